"""Associate and calibrate in turn, since each needs the other."""

import warnings
from collections.abc import Callable, Sequence
from copy import copy
from typing import Protocol, TypeVar

import numpy as np
from stonesoup.types.track import Track

from ..errors import InputWarning
from ..io import Observations
from ..models import Catalogue, KnownOrbit
from ..tracklets import TrackletLinker
from ..tracklets._spans import link
from ..tracklets._table import TrackletTable
from ._calibration import Calibration
from ._calibrator import SensorCalibrator

# A pilot takes this share of the observations, up to a limit. A small run is as quick without one.
_PILOT_SHARE, _PILOT_ROWS = 0.25, range(2000, 30001)


class Association(Protocol):
    """The tracklets of some observations, and enough tracks among them to calibrate every site."""

    tracklets: TrackletTable

    @property
    def tracks(self) -> list[Track]: ...


_Found = TypeVar("_Found", bound=Association)


def associate_calibrated(
    observations: Observations,
    associate: Callable[[Observations, TrackletLinker], _Found],
    linker: TrackletLinker,
    calibrator: SensorCalibrator,
    catalogue: Catalogue,
    reference: Sequence[KnownOrbit],
) -> tuple[_Found, Calibration]:
    """The last association, whose tracklets have the calibrated sites. Warns of each sensor that is off."""
    table, used = observations, None
    if calibrator.pilot_bias and hasattr(linker, "shared_bias") and len(early := _pilot(table, linker)):
        lenient = copy(linker)
        lenient.shared_bias = calibrator.pilot_bias
        own = associate(early, lenient)
        used = calibrator.calibrate(own.tracks, early, catalogue, reference, own.tracklets, None)
        table = used.apply(observations)
    for _ in range(max(1, calibrator.max_associations)):
        own = associate(table, linker)
        found = calibrator.calibrate(own.tracks, observations, catalogue, reference, own.tracklets, used)
        before, table = table, found.apply(observations)
        reweighted = (np.abs(np.log(table.sigmas / before.sigmas)) > 0.2).any()  # Less matters little.
        if found.change(used) < calibrator.association_effect and not reweighted:
            break
        used = found
    else:
        cause = "the sensors' calibration has not settled: run again with calibrated_sites.csv as the sites"
        warnings.warn(InputWarning(cause), stacklevel=3)
    if table.sites != before.sites:
        own.tracklets = own.tracklets.seen_from(table.sites)
    if reference and not found.references:
        cause = "no observation follows a reference orbit, so those were not used: check their dates"
        warnings.warn(InputWarning(cause), stacklevel=3)
    for finding in found.findings(observations):
        warnings.warn(InputWarning(finding["message"]), stacklevel=3)
    return own, found


def _pilot(table: Observations, linker: TrackletLinker) -> Observations:
    """The start of a large run, without the stray points that take most of a tracker's time."""
    if (count := min(int(_PILOT_SHARE * len(table)), _PILOT_ROWS[-1])) not in _PILOT_ROWS:
        return table.take(slice(0))
    early = table.take(table.seconds <= np.sort(table.seconds)[count])
    linked = link(early, linker)
    return early.take(np.sort(linked.points.rows[(linked.counts > 2)[linked.points.owner]]))
