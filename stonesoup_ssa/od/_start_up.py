"""Associate and calibrate in turn, since each needs the other."""

import warnings
from collections.abc import Callable, Sequence

from stonesoup.types.track import Track

from ..errors import InputWarning
from ..io import Observations
from ..models import Catalogue, KnownOrbit
from ..tracklets import TrackletReader
from ._bias_partials import set_sites
from ._calibration import Calibration
from ._calibrator import SensorCalibrator


def associate_calibrated(
    observations: Observations,
    associate: Callable[[Observations], tuple[TrackletReader, list[Track]]],
    calibrator: SensorCalibrator,
    catalogue: Catalogue,
    reference: Sequence[KnownOrbit],
) -> tuple[TrackletReader, list[Track], Calibration]:
    """The last association, whose tracklets have the calibrated sites. Warns of each sensor that is off."""
    table, used = observations, None
    for _ in range(max(1, calibrator.max_associations)):
        reader, tracks = associate(table)
        found = calibrator.calibrate(tracks, observations, catalogue, reference, reader.tracklets, used)
        before, table = table, found.apply(observations)
        noisier = (table.sigmas > 1.2 * before.sigmas).any()  # Less is within the estimate's own scatter.
        if found.change(used) < calibrator.association_effect and not noisier:
            break
        used = found
    else:
        cause = "the sensors' calibration has not settled: run again with calibrated_sites.csv as the sites"
        warnings.warn(InputWarning(cause), stacklevel=3)
    if table.sites != before.sites:
        set_sites(reader.tracklets, table.sites)
    if reference and not found.references:
        cause = "no observation follows a reference orbit, so those were not used: check their dates"
        warnings.warn(InputWarning(cause), stacklevel=3)
    for finding in found.findings(observations):
        warnings.warn(InputWarning(finding["message"]), stacklevel=3)
    return reader, tracks, found
