"""Associate and calibrate in turn, since each needs the other."""

import warnings
from collections.abc import Callable, Sequence
from copy import copy
from typing import Protocol, TypeVar

import numpy as np

from ..errors import InputWarning
from ..io import Observations
from ..models import KnownOrbit
from ..tracklets import TrackletLinker
from ..tracklets._spans import link
from ..tracklets._table import TrackletTable
from ._calibration import Calibration
from ._calibrator import SensorCalibrator

# A pilot takes this share of the observations, up to a limit. A small run is as quick without one.
_PILOT_SHARE, _PILOT_ROWS = 0.25, range(2000, 30001)


class Association(Protocol):
    """The tracklets of some observations, and the tracks among them."""

    tracklets: TrackletTable

    @property
    def sound(self) -> bool:
        """Whether most of each site's tracklets readily found a catalogue object."""

    def calibrate(
        self, observations: Observations, reference: Sequence[KnownOrbit], start: Calibration | None
    ) -> Calibration: ...


_Found = TypeVar("_Found", bound=Association)


def associate_calibrated(
    observations: Observations,
    associate: Callable[[Observations, TrackletLinker], _Found],
    linker: TrackletLinker,
    calibrator: SensorCalibrator,
    reference: Sequence[KnownOrbit],
    hopeful: bool,
) -> tuple[_Found, Calibration]:
    """The last association, whose tracklets have the calibrated sites. Warns of each sensor that is off.

    If ``hopeful``, the sensors are first tried as stated, and there is a pilot only if that goes badly.
    """
    table, used, own = observations, None, associate(observations, linker) if hopeful else None
    piloted = calibrator.pilot_bias and hasattr(linker, "shared_bias") and not (own and own.sound)
    if piloted and len(early := _pilot(table, linker)):
        lenient = copy(linker)
        lenient.shared_bias = calibrator.pilot_bias
        used = associate(early, lenient).calibrate(early, reference, None)
        table, own = used.apply(observations), None
    for turn in range(max(1, calibrator.max_associations)):
        if turn or own is None:
            own = associate(table, linker)
        found = own.calibrate(observations, reference, used)
        before, table = table, found.apply(observations)
        reweighted = (np.abs(np.log(table.sigmas / before.sigmas)) > 0.2).any()  # Less matters little.
        if found.change(used) < calibrator.association_effect and not reweighted:
            break
        used = found
    else:
        cause = "the sensors' calibration has not settled: run again with calibrated_sites.csv as the sites"
        warnings.warn(InputWarning(cause), stacklevel=3)
    assert own is not None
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
