"""Screen a catalogue against radar tracklets, by the tube about its orbit that holds each object."""

import math
from typing import NamedTuple

import numpy as np

from ..._division import slices
from ..._kernel import Array, floats, kernel
from ...astro import DAY, MU_EARTH, POSITION, VELOCITY
from ...models import OrbitTransitionModel
from ...numerics import groups
from ...tracking._screen import FASTEST_M_S, NODE_S, SLICE_S
from ...tracking._sweep import _AXIS, _RADIUS, _SPAN, _TIME, _TOLERANCE, GRAVITY, Sweep, _interpolate
from ...tracklets._table import TrackletTable
from ._measured import Measured

_SIGMAS = 5.0
# What the rough orbit misses by, along the track and across it: at once and in a day. Chosen.
_ALONG_M, _ALONG_M_PER_DAY, _ACROSS_M, _ACROSS_M_PER_DAY = 40e3, 50e3, 25e3, 5e3
_BEND = (
    0.005  # How far the Earth's oblateness takes a path from its osculating ellipse, for each metre along.
)
_LONGEST_M = 3e6  # An object that may be further off is left to the search for new ones.
_NODES_AT_ONCE = 200_000


class Tubes(NamedTuple):
    """Orbits at their own epochs, and how far each object may be from its own along the track and across."""

    states: Array
    seconds: Array
    along: Array
    across: Array

    @classmethod
    def around(
        cls,
        states: Array,
        elements: Array,
        sigmas: Array,
        seconds: Array,
        spans: Array,
        drifts: Array,
        model: OrbitTransitionModel,
    ) -> "Tubes":
        """Tubes for so many seconds, given the sigmas of the elements and any further drift in metres."""
        eccentricity, axis = np.hypot(elements[:, 1], elements[:, 2]), np.cbrt(MU_EARTH / elements[:, 0] ** 2)
        tilts = 2 * sigmas[:, 3:5] / (1 + np.square(elements[:, 3:5]).sum(axis=1, keepdims=True))
        shape = np.c_[sigmas[:, 1:3], tilts, sigmas[:, 0] / elements[:, 0]].max(axis=1) * (1 + eccentricity)
        speeds, accelerations = model._rough_errors(states).T
        days, sunk = spans / DAY, accelerations * spans**2 / 2
        along = _SIGMAS * axis * (sigmas[:, 5] + sigmas[:, 0] * spans + 2 * shape) + drifts + sunk
        along *= np.sqrt((1 + eccentricity) / (1 - eccentricity))
        along += (_ALONG_M + _ALONG_M_PER_DAY * days) / (1 - eccentricity) + speeds * spans
        across = _SIGMAS * axis * shape + (_ACROSS_M + _ACROSS_M_PER_DAY * days) / (1 - eccentricity)
        across += speeds * spans + accelerations * spans / elements[:, 0]
        return cls(states, seconds, *np.minimum([along, across], _LONGEST_M))


def screen(tubes: Tubes, tracklets: TrackletTable, model: OrbitTransitionModel) -> tuple[Array, Array, Array]:
    """The indices of each orbit and tracklet that may be one object, and the metres between them."""
    measured, seconds = Measured.of(tracklets), tracklets.seconds
    variances = np.diagonal(measured.covars, axis1=1, axis2=2)
    tolerances, slack = (_SIGMAS * np.sqrt(variances[:, part].sum(axis=1)) for part in (POSITION, VELOCITY))
    tolerances += 8e3 * np.abs(measured.lags)
    sites, first = tracklets.observations.site[tracklets.first_rows], seconds.min()
    parts = groups((seconds - first) // SLICE_S * (sites.max() + 1) + sites)
    sweep = Sweep(0 * measured.states, measured.states[:, POSITION], seconds, tolerances, True, parts)
    seen = floats(
        np.c_[measured.states[:, POSITION], measured.states[:, VELOCITY], tolerances, slack, seconds][
            sweep.order
        ]
    )
    times = np.linspace(first, max(seconds.max(), first + 1), int(np.ptp(seconds) // NODE_S) + 2)
    # Most orbits are ruled out of a slice by their node that is closest in time.
    closest = np.rint((sweep.seconds - first) / (times[1] - first)).astype(np.int64)
    limits = FASTEST_M_S * (np.abs(times[closest] - sweep.seconds) + sweep.slices[:, _SPAN])
    limits += sweep.slices[:, _RADIUS] + sweep.slices[:, _TOLERANCE]
    found, pairs = [np.zeros((0, 3), dtype=int)], np.empty((4 * len(seconds), 3), dtype=np.int64)
    for part in slices(len(tubes.states), _NODES_AT_ONCE // len(times) + 1):
        intervals = times - tubes.seconds[part, None]
        nodes = model.propagate_roughly(np.repeat(tubes.states[part], len(times), axis=0), intervals.ravel())
        given = (
            floats(nodes).reshape(-1, len(times), 6),
            times,
            floats(tubes.along[part]),
            floats(tubes.across[part]),
        )
        while (
            count := _sweep(*given, sweep.slices, closest, limits, sweep.bounds, seen, pairs, np.empty(6))
        ) > len(pairs):
            pairs = np.empty((count, 3), dtype=np.int64)
        found.append(pairs[:count] + np.array([part.start, 0, 0]))
    orbit, line, apart = np.vstack(found).T
    return orbit, sweep.order[line], apart


@kernel
def _sweep(
    nodes: Array,
    times: Array,
    along: Array,
    across: Array,
    parts: Array,
    closest: Array,
    limits: Array,
    bounds: Array,
    seen: Array,
    pairs: Array,
    state: Array,
) -> int:
    """Count the pairs, and write as many of them as there is room for."""
    count = 0
    for orbit in range(len(nodes)):
        path = nodes[orbit]
        for part in range(len(parts)):
            node = closest[part]
            apart = (path[node, 0] - parts[part, 0]) ** 2 + (path[node, 2] - parts[part, 1]) ** 2
            if (
                apart + (path[node, 4] - parts[part, 2]) ** 2
                > (limits[part] + along[orbit] + across[orbit]) ** 2
            ):
                continue
            _interpolate(path, times, parts[part, _TIME], state)
            x, vx, y, vy, z, vz = state[0], state[1], state[2], state[3], state[4], state[5]
            span, speed = parts[part, _SPAN], math.sqrt(vx * vx + vy * vy + vz * vz)
            near = along[orbit] + across[orbit] + span * (speed + 0.5 * GRAVITY * span)
            reach = near + parts[part, _TOLERANCE]
            apart = (x - parts[part, 0]) ** 2 + (y - parts[part, 1]) ** 2 + (z - parts[part, 2]) ** 2
            if not apart <= (reach + parts[part, _RADIUS]) ** 2:
                continue
            # The osculating ellipse: its normal and its eccentricity vector.
            wx, wy, wz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
            momentum, radius = math.sqrt(wx * wx + wy * wy + wz * wz), math.sqrt(x * x + y * y + z * z)
            ex = (vy * wz - vz * wy) / MU_EARTH - x / radius
            ey = (vz * wx - vx * wz) / MU_EARTH - y / radius
            ez = (vx * wy - vy * wx) / MU_EARTH - z / radius
            wx, wy, wz, mean_speed = wx / momentum, wy / momentum, wz / momentum, MU_EARTH / momentum
            axis, last = int(parts[part, _AXIS]), bounds[part + 1]
            centre = state[2 * axis]
            start = bounds[part] + np.searchsorted(seen[bounds[part] : last, axis], centre - reach)
            for line in range(start, last):
                if seen[line, axis] > centre + reach:
                    break
                px, py, pz, tolerance = seen[line, 0], seen[line, 1], seen[line, 2], seen[line, 6]
                apart = (px - x) ** 2 + (py - y) ** 2 + (pz - z) ** 2
                if apart > (near + tolerance) ** 2:
                    continue
                width = across[orbit] + tolerance + _BEND * math.sqrt(apart)
                if abs(wx * px + wy * py + wz * pz) > width:
                    continue
                length = math.sqrt(px * px + py * py + pz * pz)
                px, py, pz = px / length, py / length, pz / length
                if abs(momentum / mean_speed / (1 + ex * px + ey * py + ez * pz) - length) > width * speed / (
                    momentum / radius
                ):
                    continue
                px, py, pz = mean_speed * (px + ex), mean_speed * (py + ey), mean_speed * (pz + ez)
                miss = (wy * pz - wz * py - seen[line, 3]) ** 2 + (wz * px - wx * pz - seen[line, 4]) ** 2
                miss += (wx * py - wy * px - seen[line, 5]) ** 2
                if miss <= (seen[line, 7] + 2 * width * speed / radius) ** 2:
                    if count < len(pairs):
                        t = seen[line, 8] - parts[part, _TIME]
                        px, py, pz = (
                            seen[line, 0] - x - t * vx,
                            seen[line, 1] - y - t * vy,
                            seen[line, 2] - z - t * vz,
                        )
                        pairs[count, 0], pairs[count, 1] = orbit, line
                        pairs[count, 2] = max(math.sqrt(px * px + py * py + pz * pz) - tolerance, 0)
                    count += 1
    return count
