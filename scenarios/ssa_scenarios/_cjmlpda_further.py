"""CJML-PDA on problems beyond the thesis: bearings alone in a plane, and a faint geostationary object."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial

import numpy as np
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector

from stonesoup_ssa import Scenario, Simulation
from stonesoup_ssa.astro import ARCSEC, POSITION, join_state, to_seconds
from stonesoup_ssa.models import AzimuthElevation, KeplerTransitionModel, Site
from stonesoup_ssa.numerics import Array

from ._cjmlpda import START, FaintTargets
from ._common import geostationary, path, scan_times, two_body_path

_LEG_S, _LEG_M = 150.0, 1800.0
_SITE = Site("telescope", 28.3, -16.5, 2400.0)
_SLOT_LONGITUDE = np.radians(10.0)


def _observer(time: datetime) -> Array:
    """Zigzags along x, with legs of 1.8 km across at 12 m/s."""
    seconds = (time - START).total_seconds()
    return np.array([3 * seconds, 0, _LEG_M * (abs(seconds / _LEG_S % 2 - 1) - 0.5), 0])


def _observers_lane(time: datetime) -> Array:
    return _observer(time) * [1, 0, 0, 0]


@dataclass(frozen=True)
class CJMLPDABearings(FaintTargets):
    """A ship ahead of an observer that zigzags, seen in bearing and amplitude among 8 false alarms a scan."""

    clutter_rate: float = 8.0
    amplitude: bool = True
    window: int = 15
    scans: int = 30

    position_mapping = (0, 2)
    default_runs = 20

    def simulate(self, random: np.random.Generator) -> Simulation:
        times = scan_times(START, 30.0, self.scans)
        position, velocity = random.uniform([4000, -1000], [6000, 1000]), random.uniform([1, -2], [5, 2])
        states = join_state(position + np.outer(30.0 * np.arange(self.scans), velocity), velocity)
        sensor = partial(Cartesian2DToBearing, 4, (0, 2), np.array([[np.radians(1) ** 2]]))
        return self._observe(
            random,
            [path("ship", states, times)],
            {time: sensor(translation_offset=StateVector(_observer(time)[POSITION])) for time in times},
            np.radians([[-60.0, 60.0]]),
            CombinedLinearGaussianTransitionModel([ConstantVelocity(0.0)] * 2),
            vector=lambda point: StateVector([Bearing(point[0])]),
            bounds=np.array([[2000.0, 10000], [-8, 8], [-4000, 4000], [-8, 8]]),
            bounds_origin=_observers_lane,
        )

    def _distance(self, state: Array, true: Array, time: datetime) -> float:
        """The gate is 4 degrees of bearing, and 30% of the range."""
        ours, real = (complex(*(each - _observer(time))[POSITION]) for each in (state, true))
        return float(np.hypot(np.angle(ours / real) / np.radians(4), (abs(ours / real) - 1) / 0.3))


@cache
def _slot(time: datetime) -> Array:
    """The state of an object that stands still at the centre of the telescope's field."""
    return geostationary(_SLOT_LONGITUDE, time)


def _angles(states: Array, time: datetime) -> Array:
    return AzimuthElevation(_SITE, np.eye(2)).measure(states[None], np.array([to_seconds(time)]))[0]


@dataclass(frozen=True)
class CJMLPDAGeo(FaintTargets):
    """A staring telescope sees a faint geosynchronous object in 60% of frames, among 40 false alarms each."""

    detection_probability: float = 0.6
    clutter_rate: float = 40.0
    scans: int = 20
    angle_sigma_arcsec: float = 2.0
    field_deg: float = 0.2

    default_runs = 20
    confirmation = (5, 4)

    def simulate(self, random: np.random.Generator) -> Simulation:
        times = scan_times(START, 60.0, self.scans)
        initial = _slot(START) + random.uniform(-1, 1, 6) * np.tile([25e3, 10], 3)
        centre = _angles(_slot(START)[None], START)[0]
        secant = np.array([1 / np.cos(centre[1]), 1])
        model = AzimuthElevation(_SITE, np.diag((self.angle_sigma_arcsec * ARCSEC * secant) ** 2))
        half_widths = np.tile([100e3, 20], 3)
        return self._observe(
            random,
            [two_body_path("object", initial, times)],
            dict.fromkeys(times, model),
            centre[:, None] + np.outer(secant, [-0.5, 0.5]) * np.radians(self.field_deg),
            KeplerTransitionModel(noise_density=0),
            vector=model.as_vector,
            bounds=np.c_[-half_widths, half_widths],
            bounds_origin=_slot,
        )

    def _distance(self, state: Array, true: Array, time: datetime) -> float:
        """The gate is 5 standard deviations on the sky. So short an arc says nothing of the range."""
        ours, real = _angles(np.array([state, true]), time)
        offset = np.hypot((ours[0] - real[0]) * np.cos(real[1]), ours[1] - real[1])
        return float(offset / (5 * self.angle_sigma_arcsec * ARCSEC))


SCENARIOS: dict[str, Scenario] = {"cjmlpda-bearings": CJMLPDABearings(), "cjmlpda-geo": CJMLPDAGeo()}
