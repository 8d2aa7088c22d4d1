"""Propagation good to metres, with each orbit's own times and coefficients."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from stonesoup_ssa._kernel import Array, floats, kernel

from ._bodies import BODIES
from ._constants import EARTH_RADIUS, MU_MOON, MU_SUN
from ._egm2008 import MAX_DEGREE, field_weights, oblateness
from ._frames import check_orientation_known
from ._gravity import ORIENTATION
from ._precise_integrator import SPACE, integrate_precisely, perigee_of
from ._shapes import rows, spread
from ._space_weather import SpaceWeather
from ._thermosphere import TOP, density_table
from ._threads import over_ranges, thread_count

_LARGEST = 1e30  # beyond this a number counts as broken, like NaN
_FINEST, _COARSEST = 1e-3, 1e4  # metres. Rounding alone costs a tenth of the first in a day.
_NO_PARTIALS = np.empty((0, 0, 6, 9))
# Work is counted in seconds of orbit. Setting out costs as much as a step, and an output a tenth of one.
_STEP_SECONDS = 400.0
_WORTH_THREADS = 1e6  # some milliseconds


@dataclass(frozen=True)
class PreciseForces:
    """The forces of :func:`propagate_precise`. Drag and radiation pressure follow each orbit's coefficients.

    .. rubric:: Method

    The integrator is Gauss-Legendre collocation of order 16, with a step's eight nodes side by side in the
    processor's vector registers. A step is solved under J2, the other forces are evaluated along that path,
    and it is solved again until the path stops moving. That usually takes one evaluation of the whole field.
    There is no start-up, and times within a step come from its polynomial.

    A step's length follows from the orbit's curve, the field's shortest wave that matters and the air's scale
    height. The degree follows from the perigee by Kaula's rule, with a share of the last degree. Both are
    continuous in the state, so results are smooth to a centimetre. Sunlight is summed on a finer grid, so no
    step stops at the shadow's edge. An orbit's result is the same to the bit in any batch and on any number
    of threads.

    The partials solve the variational equations on the same steps. They use the field's gradient to degree
    12, and take the rest of it to turn with the orbit.

    Parameters
    ----------
    degree : int, optional
        The degree and order of the EGM2008 field, up to 100. By default each orbit gets what its perigee
        and ``accuracy_m`` call for. Degree 0 is a point mass.
    max_degree : int
        The most that an orbit gets when ``degree`` is None.
    accuracy_m : float
        About the error in metres that a day may bring, from the steps and from the choice of degree,
        unless ``max_degree`` is too low for it.
    sun, moon : bool
        Whether each attracts, as a point mass.
    tides : bool
        Whether the solid Earth has the tides of degree 2 that both raise.
    weather : SpaceWeather, optional
        The indices that drive the thermosphere. By default, those of the shipped table.
    """

    degree: int | None = None
    max_degree: int = 70
    accuracy_m: float = 1.0
    _: KW_ONLY
    sun: bool = True
    moon: bool = True
    tides: bool = True
    weather: SpaceWeather | None = None

    def __post_init__(self) -> None:
        for name in ("max_degree",) if self.degree is None else ("degree", "max_degree"):
            value = getattr(self, name)
            if not (isinstance(value, Integral) and 0 <= int(value) <= MAX_DEGREE):
                raise ValueError(f"{name} must be a whole number from 0 to {MAX_DEGREE}, not {value!r}")
        if not (isinstance(self.accuracy_m, Real) and _FINEST <= self.accuracy_m <= _COARSEST):
            raise ValueError(
                f"accuracy_m must be from {_FINEST:g} to {_COARSEST:g} metres, not {self.accuracy_m!r}"
            )
        for name in ("sun", "moon", "tides"):
            if getattr(self, name) not in (True, False):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not (self.weather is None or isinstance(self.weather, SpaceWeather)):
            raise TypeError(f"weather must be None or come from SpaceWeather.from_file, not {self.weather!r}")


_DEFAULT_FORCES = PreciseForces()


@kernel
def _survey(
    states: Array,
    start: Array,
    times: Array,
    coefficients: Array,
    partials: bool,
    counts: Array,
    spans: Array,
    in_air: Array,
) -> tuple[int, float]:
    """Find how many of each orbit's times can be reached, their span, and whether it meets the air.

    Returns the first row whose times are out of order, or -1, and the work to be done. An orbit that goes
    nowhere is given another's time for its span, so that it adds nothing to any table.
    """
    work, spare = 0.0, 0.0
    for orbit in range(len(states)):
        sound = abs(start[orbit]) < math.inf
        for i in range(6):
            sound = sound and abs(states[orbit, i]) < _LARGEST and abs(coefficients[orbit, i // 2]) < _LARGEST
        count, reached = 0, start[orbit]
        while sound and count < times.shape[1] and abs(times[orbit, count]) < math.inf:
            if (times[orbit, count] - reached) * (reached - start[orbit]) < 0:
                return orbit, 0.0
            count, reached = count + 1, times[orbit, count]
        counts[orbit], spans[0, orbit], spans[1, orbit] = count, start[orbit], reached
        drags = partials or coefficients[orbit, 0] != 0 or coefficients[orbit, 2] != 0
        in_air[orbit] = count > 0 and drags and perigee_of(states[orbit]) < EARTH_RADIUS + 1.1 * TOP
        if count:
            work, spare = work + abs(reached - start[orbit]) + _STEP_SECONDS * (1 + 0.1 * count), reached
    for orbit in range(len(states)):
        if counts[orbit] == 0:
            spans[0, orbit] = spans[1, orbit] = spare
    return -1, work


@overload
def propagate_precise(
    states: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    coefficients: ArrayLike,
    forces: PreciseForces = ...,
    partials: Literal[False] = ...,
) -> Array: ...


@overload
def propagate_precise(
    states: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    coefficients: ArrayLike,
    forces: PreciseForces,
    partials: Literal[True],
) -> tuple[Array, Array]: ...


def propagate_precise(
    states: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    coefficients: ArrayLike,
    forces: PreciseForces = _DEFAULT_FORCES,
    partials: bool = False,
) -> Array | tuple[Array, Array]:
    """Integrate each orbit from its own ``start`` to its own ``end``, forwards or backwards.

    An orbit's result is the same to the bit whatever else is in the batch, and on any number of threads.

    Parameters
    ----------
    states : (N, 6)
    start : (N,) or float
        TT seconds since J2000.
    end : (N,), (N, K) or float
        The K times of a row lead away from its start, and may repeat. They cost far less than K calls.
    coefficients : (N, 3) or (3,)
        In m^2/kg, of either sign: drag coefficient times area over mass; reflectivity coefficient times area
        over mass; and an offset that adds ``offset * exp(-abs(t - start) / DRAG_OFFSET_TIME)`` to the first.
    forces : PreciseForces
    partials : bool
        Whether to return the partials too.

    Returns
    -------
    states : (N, 6) or (N, K, 6)
        NaN from the time that an orbit falls below 80 km, or meets an input that is not finite.
    partials : (N, 6, 9) or (N, K, 6, 9)
        If asked for: the derivatives by the first state and then by the coefficients.
    """
    if not isinstance(forces, PreciseForces):
        raise TypeError(f"forces must be a PreciseForces, such as PreciseForces(degree=40), not {forces!r}")
    flat, shape = rows(states)
    if len(shape) != 1:
        raise ValueError(f"states must have shape (N, 6), not {(*shape, 6)}")
    size, ends, given = len(flat), floats(end), floats(coefficients)
    if given.shape not in ((size, 3), (1, 3), (3,)):
        raise ValueError(f"coefficients must have shape ({size}, 3) or (3,), not {given.shape}")
    first, given = spread(start, shape, "start"), spread(given, (size, 3), "coefficients").reshape(size, 3)
    width = ends.shape[1] if ends.ndim == 2 else 1
    shape = (size, width) if ends.ndim == 2 else shape
    times = spread(ends, shape, "end").reshape(size, width)

    counts, spans, in_air = np.empty(size, dtype=np.int64), np.empty((2, size)), np.empty(size, dtype=bool)
    disordered, work = _survey(flat, first, times, given, bool(partials), counts, spans, in_air)
    if disordered >= 0:
        raise ValueError(f"the times in row {disordered} of end must lead away from its start; sort them")
    if work == 0:  # no orbit has a time to reach
        lost = np.full((*shape, 6), np.nan)
        return (lost, np.full((*shape, 6, 9), np.nan)) if partials else lost
    orientation, shifts = ORIENTATION.covering(spans[0], spans[1])
    bodies = BODIES.covering(spans[0], spans[1])[0]
    check_orientation_known(spans)
    most = forces.max_degree if forces.degree is None else forces.degree
    field = field_weights(), oblateness() if most >= 2 else 0.0, float(most), forces.degree is None
    options = (
        float(forces.accuracy_m),
        MU_SUN * bool(forces.sun),
        MU_MOON * bool(forces.moon),
        bool(forces.tides),
    )
    out = np.empty((size, width, 6))
    matrices = np.empty((size, width, 6, 9)) if partials else _NO_PARTIALS

    def advance(low: int, high: int) -> None:
        part = slice(low, high)
        orbits = flat[part], first[part], times[part], counts[part], given[part], in_air[part], shifts[part]
        results = out[part], matrices[part], np.empty(SPACE)
        arguments = *orbits, orientation, bodies, air, *field, *options, *results
        if not integrate_precisely(*arguments):
            unfinished.append(low)

    while True:  # twice, if the Sun and Moon lower a perigee into the air
        unfinished: list[int] = []
        air = density_table(spans[0][in_air], spans[1][in_air], forces.weather)
        if work < _WORTH_THREADS or thread_count() == 1:
            advance(0, size)
        else:
            over_ranges(advance, np.abs(spans[1] - spans[0]) + _STEP_SECONDS * (1 + 0.1 * counts))
        if not unfinished:
            break
    return (out.reshape(*shape, 6), matrices.reshape(*shape, 6, 9)) if partials else out.reshape(*shape, 6)
