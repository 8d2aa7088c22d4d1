"""Sweep moving spheres past a scan's detections, a slice of time at a time."""

import math

import numpy as np

from .._kernel import Array, floats, kernel

# Columns of a slice. Its detections lie in a ball about the first three, and are sorted along _AXIS.
_RADIUS, _AXIS, _TIME, _SPAN, _TOLERANCE, _ORIGIN = range(3, 9)
GRAVITY = 10.0  # m/s^2. Nothing above the ground falls faster.


@kernel
def _interpolate(nodes: Array, times: Array, time: float, state: Array) -> None:
    """The cubic through the positions and velocities of the two nodes about a time."""
    if len(times) == 1:
        for j in range(6):
            state[j] = nodes[0, j]
        return
    step = times[1] - times[0]
    node = min(max(int((time - times[0]) / step), 0), len(times) - 2)
    u = (time - times[node]) / step
    for j in range(0, 6, 2):
        start, tangent, gain = nodes[node, j], step * nodes[node, j + 1], nodes[node + 1, j] - nodes[node, j]
        cubic = tangent + step * nodes[node + 1, j + 1] - 2 * gain
        square = gain - tangent - cubic
        state[j] = start + u * (tangent + u * (square + u * cubic))
        state[j + 1] = (tangent + u * (2 * square + 3 * u * cubic)) / step


@kernel
def _gap(points: Array, row: int, centre: Array) -> float:
    """The distance from a centre to the first three values of a row."""
    total = 0.0
    for axis in range(3):
        total += (points[row, axis] - centre[axis]) ** 2
    return math.sqrt(total)


@kernel
def _sweep(
    nodes: Array,
    times: Array,
    radii: Array,
    slices: Array,
    bounds: Array,
    lines: Array,
    ranged: bool,
    pairs: Array,
    work: Array,
) -> int:
    """Count the pairs, and write as many of them as there is room for."""
    count, state, centre = 0, work[:6], work[6:]
    for orbit in range(len(nodes)):
        for part in range(len(slices)):
            _interpolate(nodes[orbit], times, slices[part, _TIME], state)
            distance, speed, span = 0.0, 0.0, slices[part, _SPAN]
            for axis in range(3):
                centre[axis] = state[2 * axis] - slices[part, _ORIGIN + 2 * axis]
                distance += centre[axis] ** 2
                speed += (state[2 * axis + 1] - slices[part, _ORIGIN + 2 * axis + 1]) ** 2
            reach = radii[orbit] + span * (math.sqrt(speed) + 0.5 * GRAVITY * span)
            if not ranged:
                distance = math.sqrt(distance)
                reach = math.asin(reach / distance) if reach < distance else math.pi
                for axis in range(3):
                    centre[axis] /= distance
            reach += slices[part, _TOLERANCE]
            if not _gap(slices, part, centre) <= reach + slices[part, _RADIUS]:
                continue
            along, line, high = int(slices[part, _AXIS]), bounds[part], bounds[part + 1]
            while line < high:
                middle = (line + high) // 2
                if lines[middle, along] < centre[along] - reach:
                    line = middle + 1
                else:
                    high = middle
            while line < bounds[part + 1] and lines[line, along] <= centre[along] + reach:
                if _gap(lines, line, centre) <= reach:
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = orbit, line
                    count += 1
                line += 1
    return count


class Sweep:
    """Detections, as points or as unit vectors from their origins, ready to be compared with orbits.

    ``parts`` holds the indices of the detections in each slice of time.
    """

    def __init__(
        self,
        origins: Array,
        lines: Array,
        seconds: Array,
        tolerances: Array,
        ranged: bool,
        parts: list[Array],
    ) -> None:
        rows, order = [], []
        for members in parts:
            own, times = lines[members], seconds[members]
            middle = members[np.abs(times - (times.min() + times.max()) / 2).argmin()]
            low, high = own.min(axis=0), own.max(axis=0)
            hub, axis = (low + high) / 2, (high - low).argmax()
            span, radius = np.abs(times - seconds[middle]).max(), np.linalg.norm(own - hub, axis=1).max()
            rows.append(
                [*hub, radius, axis, seconds[middle], span, tolerances[members].max(), *origins[middle]]
            )
            order.append(members[np.argsort(own[:, axis])])
        self.slices, self.order, self._ranged = floats(rows), np.concatenate(order), bool(ranged)
        self.bounds, self._lines = np.cumsum([0, *map(len, parts)]), floats(lines[self.order])
        #: The time at the middle of each slice.
        self.seconds = self.slices[:, _TIME]

    def pairs(self, nodes: Array, times: Array, radii: Array) -> tuple[Array, Array]:
        """Indices of each orbit and detection that may meet.

        ``nodes`` (N, K, 6) are the orbits' states at K evenly spaced ``times``, and ``radii`` their errors.
        """
        given = floats(nodes), floats(times), floats(radii), self.slices, self.bounds, self._lines
        pairs = np.empty((8 * (len(nodes) + len(self._lines)), 2), dtype=np.int64)
        while (count := _sweep(*given, self._ranged, pairs, np.empty(9))) > len(pairs):
            pairs = np.empty((count, 2), dtype=np.int64)
        return pairs[:count, 0], self.order[pairs[:count, 1]]
