"""Limits on an orbit, and the ranges and range rates that meet them.

A *line* is (2, 6): the site's state, then the unit vector along the line of sight and its rate, laid out as
a state. An object has the state ``line[0] + range * line[1]``, plus its range rate along the line.
"""

import math
from dataclasses import dataclass

import numpy as np

from stonesoup_ssa.astro import MU_EARTH
from stonesoup_ssa.numerics import Array, floats, kernel

FURTHEST_M = 1.5e9  # The Earth's Hill sphere. A line that does not turn has bound orbits at every range.
_INTERVALS, _PIECES = 6, 8  # Room for the intervals of range rate at a range, and for those of range.
_SMALLEST_M = 1e6  # Anything less is deep inside the Earth, so a height or kilometres.
# Each scan of ranges searches what a looser one left, so that a thin piece does not fall between samples.
_SLACKS, _SAMPLES = (0.2, 0.02, 0.002, 0.0), (192, 64, 64, 64)


@dataclass(frozen=True)
class Limits:
    """What is known of an orbit besides that it is bound. None is no limit."""

    min_semi_major_axis_m: float | None = None
    max_semi_major_axis_m: float | None = None
    max_eccentricity: float | None = None
    min_perigee_m: float | None = None

    def __post_init__(self) -> None:
        for name in ("min_semi_major_axis_m", "max_semi_major_axis_m", "min_perigee_m"):
            value = getattr(self, name)
            if not (value is None or value >= _SMALLEST_M or (value == 0 and name.startswith("min"))):
                raise ValueError(
                    f"{name} is {value}, but must be None or a distance in metres from the Earth's centre, "
                    "not a height or kilometres"
                )
        smallest, largest, eccentricity, _ = self.packed
        if not smallest < largest:
            raise ValueError("min_semi_major_axis_m must be less than max_semi_major_axis_m")
        if not 0 < eccentricity <= 1:
            raise ValueError(f"max_eccentricity must be above 0 and at most 1, not {eccentricity}")

    @property
    def packed(self) -> Array:
        """The four limits as the kernels take them."""
        largest, eccentricity = self.max_semi_major_axis_m, self.max_eccentricity
        return floats(
            [
                self.min_semi_major_axis_m or 0,
                math.inf if largest is None else largest,
                1 if eccentricity is None else eccentricity,
                self.min_perigee_m or 0,
            ]
        )

    def range_pieces(self, lines: Array) -> Array:
        """The intervals (N, P, 2) of admissible range on (N, 2, 6) lines, in order, then zeros."""
        out = np.zeros((len(lines), _PIECES, 2))
        _range_pieces(floats(lines), self.packed, out)
        return out

    def rate_intervals(self, lines: Array, ranges: Array) -> Array:
        """The intervals (N, M, I, 2) of admissible range rate at (N, M) ranges, in order, then zeros."""
        out = np.zeros((*ranges.shape, _INTERVALS, 2))
        _rate_intervals(floats(lines), floats(ranges), self.packed, out)
        return out

    def range_cells(self, lines: Array, count: int) -> tuple[Array, Array]:
        """The centres (N, count) of equal cells over each region's admissible ranges, skipping gaps.

        Also returned is each cell's area, in range times range rate. It is zero where a region is empty.
        """
        pieces = self.range_pieces(lines)
        ends = np.cumsum(pieces[..., 1] - pieces[..., 0], axis=1)
        widths = ends[:, -1:] / count
        places = widths * (np.arange(count) + 0.5)
        which = (places[..., None] > ends[:, None]).sum(axis=2)
        ranges = places + np.take_along_axis(pieces[..., 1] - ends, which, axis=1)
        rates = self.rate_intervals(lines, ranges)
        return ranges, widths * (rates[..., 1] - rates[..., 0]).sum(axis=2)


@kernel
def _value(terms: Array, x: float) -> float:
    return terms[0] + x * (terms[1] + x * (terms[2] + x * (terms[3] + x * terms[4])))


@kernel
def _roots(work: Array, degree: int, edge: float) -> int:
    """Put in ``work[6]`` the roots within ±edge of the polynomial ``work[0]``, and count them.

    A polynomial is monotonic between the roots of its derivative, so each has a bracket of its own.
    """
    for order in range(1, degree + 1):
        for power in range(4):
            work[order, power] = (power + 1) * work[order - 1, power + 1]
        work[order, 4] = 0.0
    count = 0
    for order in range(degree - 1, -1, -1):
        terms, derivative, found, start = work[order], work[order + 1], 0, -edge
        for k in range(count + 1):
            low, high = start, work[6, k] if k < count else edge
            start, rising = high, _value(terms, low) < 0
            if rising == (_value(terms, high) < 0):
                continue
            x = (low + high) / 2
            for _ in range(60):
                value = _value(terms, x)
                if (value < 0) == rising:
                    low = x
                else:
                    high = x
                step = value / _value(derivative, x)
                if abs(step) < 1e-11 * edge:
                    break
                x = x - step if low < x - step < high else (low + high) / 2
            work[6, found] = x
            found += 1
        count = found
    return count


@kernel
def _rates_at(line: Array, distance: float, limits: Array, slack: float, work: Array, out: Array) -> int:
    """The admissible intervals of range rate at one range, with the limits loosened by ``slack``.

    In terms of s, the velocity along the line, twice the energy is s² + base and the squared angular
    momentum is quadratic. So the limits on size and perigee are quadratic, and on eccentricity quartic.
    The limit on size is Sanaga's 5.28, whose F takes a plus sign.
    """
    ux, uy, uz = line[1, 0], line[1, 2], line[1, 4]
    x, y, z = line[0, 0] + distance * ux, line[0, 2] + distance * uy, line[0, 4] + distance * uz
    vx, vy = line[0, 1] + distance * line[1, 1], line[0, 3] + distance * line[1, 3]
    vz = line[0, 5] + distance * line[1, 5]
    carried = vx * ux + vy * uy + vz * uz
    vx, vy, vz = vx - carried * ux, vy - carried * uy, vz - carried * uz
    square, across = x * x + y * y + z * z, vx * vx + vy * vy + vz * vz
    radius, eccentricity, perigee = math.sqrt(square), limits[2] + slack, limits[3] * (1 - slack)
    base = across - 2 * MU_EARTH / radius
    outer = -MU_EARTH / (limits[1] * (1 + slack)) - base
    inner = -MU_EARTH / (limits[0] * (1 - slack)) - base
    if not (0 < outer < math.inf and radius >= perigee and distance >= 0):
        return 0
    along, radial = x * ux + y * uy + z * uz, x * vx + y * vy + z * vz
    h0, h1, h2 = square * across - radial * radial, -2 * along * radial, square - along * along
    e0 = h0 * base + MU_EARTH**2 * (1 - eccentricity * eccentricity)
    p0, p2 = h0 - perigee * (perigee * base + 2 * MU_EARTH), h2 - perigee * perigee
    edge, cuts, count = math.sqrt(outer), work[5], 2
    cuts[0], cuts[1] = -edge, edge
    if inner > 0:
        cuts[2], cuts[3], count = -math.sqrt(inner), math.sqrt(inner), 4
    terms = work[0]
    for degree in range(2, 5, 2):
        if degree == 2 and perigee > 0:
            terms[0], terms[1], terms[2], terms[3], terms[4] = p0, h1, p2, 0.0, 0.0
        elif degree == 4 and eccentricity < 1:
            terms[0], terms[1], terms[2], terms[3], terms[4] = e0, h1 * base, h0 + h2 * base, h1, h2
        else:
            continue
        for k in range(_roots(work, degree, edge)):
            cuts[count] = work[6, k]
            count += 1
    for k in range(1, count):
        for j in range(k, 0, -1):
            if cuts[j] < cuts[j - 1]:
                cuts[j], cuts[j - 1] = cuts[j - 1], cuts[j]
    found, joined = 0, False
    for k in range(1, count):
        s = (cuts[k - 1] + cuts[k]) / 2
        allowed = (
            s * s >= inner
            and (perigee == 0 or p0 + s * (h1 + s * p2) >= 0)
            and (eccentricity >= 1 or _value(terms, s) <= 0)
        )
        if allowed:
            if not joined:
                out[found, 0] = cuts[k - 1] - carried
                found += 1
            out[found - 1, 1] = cuts[k] - carried
        joined = allowed
    return found


@kernel
def _rate_intervals(lines: Array, ranges: Array, limits: Array, out: Array) -> None:
    work = np.empty((7, 10))
    for k in range(ranges.shape[0]):
        for j in range(ranges.shape[1]):
            _rates_at(lines[k], ranges[k, j], limits, 0.0, work, out[k, j])


@kernel
def _furthest(line: Array, largest: float) -> float:
    """A range beyond which the speed across the line escapes, or the orbit is too large."""
    radius = math.sqrt(line[0, 0] ** 2 + line[0, 2] ** 2 + line[0, 4] ** 2)
    speed = math.sqrt(line[0, 1] ** 2 + line[0, 3] ** 2 + line[0, 5] ** 2)
    turn = math.sqrt(line[1, 1] ** 2 + line[1, 3] ** 2 + line[1, 5] ** 2)
    far = min(FURTHEST_M, 2 * largest + radius)
    while 0.9 * far > radius and 0.9 * far * turn - speed > math.sqrt(2 * MU_EARTH / (0.9 * far - radius)):
        far *= 0.9
    return far


@kernel
def _range_pieces(lines: Array, limits: Array, out: Array) -> None:
    work, rates, spans = np.empty((7, 10)), np.empty((_INTERVALS, 2)), np.empty((_PIECES, 2))
    for k in range(len(lines)):
        line, pieces, count = lines[k], out[k], 1
        pieces[0, 1] = _furthest(line, limits[1])
        for stage in range(len(_SLACKS)):
            slack, samples, searched, count = _SLACKS[stage], _SAMPLES[stage], count, 0
            for j in range(searched):
                spans[j, 0], spans[j, 1], pieces[j, 0], pieces[j, 1] = pieces[j, 0], pieces[j, 1], 0.0, 0.0
            for j in range(searched):
                before, was_in = spans[j, 0], False
                for step in range(samples + 1):
                    share = step / samples
                    here = spans[j, 0] + (spans[j, 1] - spans[j, 0]) * (share if stage else share * share)
                    is_in = _rates_at(line, here, limits, slack, work, rates) > 0
                    inside, outside = (here, before) if is_in else (before, here)
                    if is_in != was_in and slack == 0:
                        for _ in range(24):
                            middle = (inside + outside) / 2
                            if _rates_at(line, middle, limits, slack, work, rates) > 0:
                                inside = middle
                            else:
                                outside = middle
                    if is_in and not was_in and count < _PIECES:
                        pieces[count, 0] = outside
                        count += 1
                    if is_in or was_in:
                        pieces[count - 1, 1] = here if is_in else outside
                    before, was_in = here, is_in
