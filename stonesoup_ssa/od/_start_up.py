"""Associate and calibrate in turn, since each needs the other."""

import warnings
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
from stonesoup.types.track import Track

from ..errors import InputWarning
from ..io import Observations
from ..models import Catalogue, KnownOrbit
from ..tracklets import TrackletLinker, TrackletReader
from ._bias_partials import set_sites
from ._calibration import Calibration
from ._calibrator import SensorCalibrator

# A pilot takes this share of the observations, up to a limit. A small run is as quick without one.
_PILOT_SHARE, _PILOT_ROWS = 0.25, range(2000, 30001)


def associate_calibrated(
    observations: Observations,
    associate: Callable[[Observations, TrackletLinker], tuple[TrackletReader, list[Track]]],
    linker: TrackletLinker,
    calibrator: SensorCalibrator,
    catalogue: Catalogue,
    reference: Sequence[KnownOrbit],
) -> tuple[TrackletReader, list[Track], Calibration]:
    """The last association, whose tracklets have the calibrated sites. Warns of each sensor that is off."""
    table, used = observations, None
    if calibrator.pilot_bias and hasattr(linker, "shared_bias") and len(early := _pilot(table, linker)):
        lenient = copy(linker)
        lenient.shared_bias = calibrator.pilot_bias
        reader, tracks = associate(early, lenient)
        used = calibrator.calibrate(tracks, early, catalogue, reference, reader.tracklets, None)
        table = used.apply(observations)
    for _ in range(max(1, calibrator.max_associations)):
        reader, tracks = associate(table, linker)
        found = calibrator.calibrate(tracks, observations, catalogue, reference, reader.tracklets, used)
        before, table = table, found.apply(observations)
        reweighted = (np.abs(np.log(table.sigmas / before.sigmas)) > 0.2).any()  # Less matters little.
        if found.change(used) < calibrator.association_effect and not reweighted:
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


def _pilot(table: Observations, linker: TrackletLinker) -> Observations:
    """The start of a large run, without the stray points that take most of a tracker's time."""
    if (count := min(int(_PILOT_SHARE * len(table)), _PILOT_ROWS[-1])) not in _PILOT_ROWS:
        return table.take(slice(0))
    early = table.take(table.seconds <= np.sort(table.seconds)[count])
    return early.take(sorted(row for each in linker.link(early) if len(each.rows) > 2 for row in each.rows))
