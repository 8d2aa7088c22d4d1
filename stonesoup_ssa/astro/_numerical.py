"""Numerical propagation of many states at once."""

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, kernel

from ._bodies import BODIES
from ._constants import EARTH_RADIUS, J2, MU_EARTH
from ._forces import Forces
from ._frames import check_orientation_known
from ._gravity import ORIENTATION, harmonic_weights
from ._integrator import STAGES, integrate, tableau
from ._lanes import LANES, VECTOR, WORK_SIZE
from ._layout import POSITION
from ._shapes import rows, spread
from ._threads import over_ranges, thread_count

_TOLERANCE = 1e-10  # measured to lose about a centimetre in a day of low orbit
_DEFAULT_FORCES = Forces()
_LARGEST = 1e30  # beyond this a coordinate counts as broken, like NaN
_NO_TABLE = np.empty((0, 0, 0))
_PERTURBATIONS = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
# Work is counted in states times seconds. Each group also pays for its steps and for setting out.
_SPARE_STATES, _SPARE_SECONDS = 8, 200.0
_WORTH_THREADS = 2e7  # a few milliseconds under J2


def _per_member(values: ArrayLike | None, default: float, shape: tuple[int, ...], name: str) -> Array | float:
    if values is None:
        return default
    array = np.asarray(values, dtype=np.float64)
    return spread(array[:, None] if array.ndim == 1 and len(shape) == 2 else array, shape, name)


@kernel
def _all_sound(states: Array, areas: Array, start: Array, end: Array) -> bool:
    broken = 0
    for values in states, areas, start, end:
        for i in range(len(values)):
            broken += not abs(values[i]) < _LARGEST
    return broken == 0


@kernel
def _cost(bounds: Array, start: Array, end: Array) -> float:
    total = 0.0
    for i in range(len(start)):
        total += (bounds[i + 1] - bounds[i] + _SPARE_STATES) * (abs(end[i] - start[i]) + _SPARE_SECONDS)
    return total


@kernel
def _address(block: Array) -> int:
    """NumPy's own ``ctypes`` takes microseconds."""
    return block.ctypes.data


def _work_space() -> tuple[Array, Array, Array, Array]:
    """The integrator's arrays. They start on a 64-byte cache line, so that no vector straddles two."""
    size = WORK_SIZE + STAGES * VECTOR
    block = np.zeros(size + 8)
    block = block[-_address(block) % 64 // 8 :][:size]
    return block[:WORK_SIZE], block[WORK_SIZE:].reshape(STAGES, VECTOR), np.empty(12), np.empty(3)


def _integrate(
    states: Array, areas: Array, bounds: Array, start: Array, end: Array, forces: Forces, tolerance: float
) -> None:
    orientation, shifts = ORIENTATION.covering(start, end)
    needs_bodies = forces.sun or forces.moon or np.count_nonzero(areas[:, 1])
    bodies = BODIES.covering(start, end)[0] if needs_bodies else _NO_TABLE
    only_j2 = (forces.degree, forces.order) == (2, 0)
    harmonics = _NO_TABLE
    if forces.degree >= 2 and not only_j2:
        harmonics = harmonic_weights(forces.degree, forces.order)
        if forces.order:
            check_orientation_known(np.maximum(start, end))
    model = orientation, bodies, harmonics, J2 if only_j2 else 0.0, bool(forces.sun), bool(forces.moon)
    weights = tableau()

    def advance(first: int, last: int) -> None:
        space = _work_space()
        groups = bounds[first : last + 1], start[first:last], end[first:last], shifts[first:last]
        arguments = states, areas, *groups, *model, tolerance, weights, *space
        integrate(*arguments)

    if thread_count() == 1 or _cost(bounds, start, end) < _WORTH_THREADS:
        advance(0, len(start))
        return
    sizes, spans = bounds[1:] - bounds[:-1], np.abs(end - start) + _SPARE_SECONDS
    # Cut long groups just where the kernel would, so that no result depends on the number of threads.
    group = np.repeat(np.arange(len(sizes)), -(-sizes // LANES))
    place = np.arange(len(group)) - np.searchsorted(group, group)
    bounds = np.append(bounds[group] + LANES * place, bounds[-1])
    start, end, shifts = start[group], end[group], shifts[group]
    over_ranges(advance, (np.diff(bounds) + _SPARE_STATES) * spans[group])


def propagate_numerical(
    states: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    forces: Forces = _DEFAULT_FORCES,
    tolerance: float = _TOLERANCE,
    *,
    drag_area_to_mass: ArrayLike | None = None,
    radiation_area_to_mass: ArrayLike | None = None,
) -> Array:
    """Integrate ``states`` from ``start`` to ``end``, forwards or backwards.

    .. list-table::
       :header-rows: 1

       * - Force
         - Model
         - Default
         - Left out
       * - Gravity field
         - EGM96, to degree and order 8
         - 4 × 4
         - Tides, relativity
       * - Sun, Moon
         - Point masses, placed by ERFA's series
         - On
         - Planets
       * - Drag
         - Static exponential atmosphere that turns with the Earth
         - Off
         - Solar activity, day and night: the real density can differ severalfold
       * - Radiation pressure
         - A sphere, with a conical shadow
         - Off
         - Attitude, light from the Earth, the Moon's shadow

    Re-entry is not modelled. Drag is capped at 1% of the airspeed each second and gravity is softened inside
    the Earth, so a state that falls in comes back finite but meaningless.

    At the default ``tolerance`` of 1e-10, a day's integration loses about a centimetre in low orbit and some
    decimetres in an eccentric one. Drag at a perigee near 200 km raises that to some ten metres.

    Parameters
    ----------
    states : (N, M, 6), (N, 6) or (6,)
        N groups of M members, such as sigma points. Members share their steps, up to 80 at a time, so the
        differences between them are smooth. Single states with equal times are pooled into groups,
        unless radiation pressure acts.
    start, end : (N,) or float
        TT seconds since J2000.
    forces : Forces
    tolerance : float
        The relative error allowed in one step. The default loses about a centimetre in a day of low orbit.
    drag_area_to_mass, radiation_area_to_mass : float, (N,) or (N, M), optional
        Values for each group, or each member, in place of those in ``forces``.

    Returns
    -------
    array shaped like ``states``
        NaN for a member whose state, times or ratios are not finite. One that enters the Earth comes back
        finite, though meaningless. Neither harms the others.
    """
    if not isinstance(forces, Forces):
        raise TypeError(f"forces must be a Forces, such as Forces(degree=2, order=0), not {forces!r}")
    if not 1e-15 <= tolerance <= 1e-3:
        raise ValueError(f"tolerance is a relative error and must be from 1e-15 to 1e-3, not {tolerance!r}")
    flat, shape = rows(states)
    if len(shape) > 2:
        raise ValueError(f"states must have shape (N, M, 6), (N, 6) or (6,), not {(*shape, 6)}")
    groups = shape[:1] or (1,)
    start, end = spread(start, groups, "start"), spread(end, groups, "end")
    areas = np.empty((len(flat), 2))
    areas[:, 0] = _per_member(drag_area_to_mass, forces.drag_area_to_mass, shape, "drag_area_to_mass")
    areas[:, 1] = _per_member(
        radiation_area_to_mass, forces.radiation_area_to_mass, shape, "radiation_area_to_mass"
    )

    size = shape[1] if len(shape) == 2 else 1
    if len(shape) == 2 and flat.size and _all_sound(flat.ravel(), areas.ravel(), start, end):
        # There is nothing to sift or to pool.
        out = np.array(flat, order="C")
        bounds = np.arange(0, len(flat) + 1, size)
        _integrate(out, areas, bounds, start, end, forces, float(tolerance))
        return out.reshape(*shape, 6)
    sound = (np.abs(flat) < _LARGEST).all(axis=1) & np.isfinite(areas).all(axis=1)
    members = np.flatnonzero(sound & np.repeat(np.isfinite(start) & np.isfinite(end), size))
    out = np.full(flat.shape, np.nan)
    if len(members):
        opens = np.ones(len(members) + 1, dtype=bool)  # where a group begins, and where the last ends
        if len(shape) == 2 or areas[:, 1].any():  # in a pool, someone is always at the shadow's edge
            group = members // size
            opens[1:-1] = group[1:] != group[:-1]
        else:  # neighbours in height want similar steps
            height = (flat[members, POSITION] ** 2).sum(axis=1)
            group = members = members[np.lexsort((height, end[members], start[members]))]
            opens[1:-1] = (start[group[1:]] != start[group[:-1]]) | (end[group[1:]] != end[group[:-1]])
        moving, group = flat[members], group[opens[:-1]]
        _integrate(
            moving, areas[members], np.flatnonzero(opens), start[group], end[group], forces, float(tolerance)
        )
        out[members] = moving
    return out.reshape(*shape, 6)


def numerical_jacobian(
    states: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    forces: Forces = _DEFAULT_FORCES,
    tolerance: float = _TOLERANCE,
    *,
    drag_area_to_mass: ArrayLike | None = None,
    radiation_area_to_mass: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """The end states (N, 6) and their derivatives (N, 6, 6) by ``states`` (N, 6).

    The derivatives are central differences between neighbours that share their steps. The arguments are
    those of :func:`propagate_numerical`.
    """
    flat, shape = rows(states)
    radius = np.fmax(np.linalg.norm(flat[:, POSITION], axis=1), EARTH_RADIUS).clip(max=_LARGEST)
    delta = 1e-6 * np.tile(np.column_stack([radius, np.sqrt(MU_EARTH / radius)]), 3)[:, None]
    moved = propagate_numerical(
        flat[:, None] + _PERTURBATIONS * delta,
        start,
        end,
        forces,
        tolerance,
        drag_area_to_mass=drag_area_to_mass,
        radiation_area_to_mass=radiation_area_to_mass,
    )
    matrices = (moved[:, 1:7] - moved[:, 7:]).swapaxes(1, 2) / (2 * delta)
    return moved[:, 0].reshape(*shape, 6).copy(), matrices.reshape(*shape, 6, 6).copy()
