"""Forces written in NumPy, and how they are added to any propagator."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from stonesoup.base import Base

from .._kernel import Array
from ..astro import DAY, EARTH_RADIUS, MU_EARTH, POSITION, VELOCITY, to_equinoctial

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# A step, as a share of the time to cover one's own distance from the Earth's centre. Chosen: halving it
# moves a day of thrust at 3e-4 m/s^2 by 4 mm in low orbit, and by 11 m in a Molniya orbit.
_STEP = 0.6
_SHORTEST_STEP_S = 60.0  # Far below any orbit's step, so that a meaningless state still arrives.
_MAX_TURN = 0.005  # Radians a day: half of what the screen allows an orbit's plane.


class Force(Base):
    """Base of the forces that ``extra_forces`` adds to a transition model.

    A subclass supplies :meth:`acceleration`, and declares its settings as properties. The force must be
    small beside gravity, and change smoothly over a tenth of an orbit except at its :meth:`switch_times`.
    """

    @abstractmethod
    def acceleration(self, states: Array, seconds: Array) -> Array:
        """Accelerations (N, 3) in m/s^2 on GCRS axes, of (N, 6) states at N times in TT seconds of J2000."""

    def max_acceleration(self, states: Array) -> Array | float:
        """A bound on the acceleration anywhere on the orbits of (N, 6) states.

        Without one, no orbit can be screened out, and every track is tried against every detection.
        """
        return np.inf

    def switch_times(self) -> Sequence[float]:
        """The times, in TT seconds of J2000, at which the force jumps. No step crosses one."""
        return ()


def propagate_with_forces(
    propagate: Callable[..., Array],
    forces: Sequence[Force],
    states: Array,
    start: Array,
    end: Array,
    indexed: bool = False,
) -> Array:
    """Move (N, M, 6) states as ``propagate(states, start, end)`` does, under further forces.

    The states drift under ``propagate``, and the forces kick them at the four Gauss-Legendre nodes of each
    step h. For forces that are a share e of gravity, the error is of order e h^8 + e^2 h^2. The M members
    of a group share their steps, so the differences between them are smooth. If ``indexed``, ``propagate``
    is also given the indices of its groups whenever it gets only some.

    This is SABA4 of Laskar and Robutel, "High order symplectic integrators for perturbed Hamiltonian
    systems", Celestial Mechanics and Dynamical Astronomy 80, 2001.
    """
    if not len(forces) or not np.size(states):
        return propagate(states, start, end)
    if np.ndim(states) < 3:
        grouped = np.reshape(states, (-1, 1, 6))
        return propagate_with_forces(propagate, forces, grouped, start, end).reshape(np.shape(states))
    states, end = np.array(states, dtype=float), np.broadcast_to(end, len(states))
    now = np.array(np.broadcast_to(start, len(states)), dtype=float)
    reached, switches = now.copy(), [time for force in forces for time in force.switch_times()]
    while len(rows := np.flatnonzero(np.isfinite(end - reached) & (reached != end))):
        first, longest = reached[rows], _longest_steps(states[rows])
        last = np.clip(end[rows], first - longest, first + longest)
        for switch in switches:
            last[(switch - first) * (last - switch) > 0] = switch
        half = (last - first) / 2
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            time = first + half * (1 + node)
            moved = propagate(states[rows], now[rows], time, *[rows] * indexed)
            states[rows] = _kick(forces, moved, time, half * weight)
            now[rows] = time
        reached[rows] = last
    return propagate(states, now, end)


def _longest_steps(states: Array) -> Array:
    radii = np.maximum(np.linalg.norm(states[..., POSITION], axis=2), EARTH_RADIUS)
    speeds = np.maximum(np.linalg.norm(states[..., VELOCITY], axis=2), np.sqrt(MU_EARTH / radii))
    return np.maximum(_STEP * np.fmin.reduce(radii / speeds, axis=1, initial=np.inf), _SHORTEST_STEP_S)


def _kick(forces: Sequence[Force], states: Array, seconds: Array, intervals: Array) -> Array:
    """Change the velocities by the midpoint rule, since a force may depend on them."""
    flat, members = states.reshape(-1, 6).copy(), states.shape[1]
    sound = np.isfinite(flat).all(axis=1)
    seconds, intervals = np.repeat(seconds, members)[sound], np.repeat(intervals, members)[sound, None]
    middle = flat[sound]
    middle[:, VELOCITY] += intervals / 2 * _total(forces, flat[sound], seconds)
    flat[sound, VELOCITY] += intervals * _total(forces, middle, seconds)
    return flat.reshape(states.shape)


def _total(forces: Sequence[Force], states: Array, seconds: Array) -> Array:
    total = np.zeros((len(states), 3))
    for force in forces:
        own = np.asarray(force.acceleration(states, seconds))
        if own.shape != total.shape:
            cause = f"{type(force).__name__}.acceleration must give the shape {total.shape}, not {own.shape}"
            raise ValueError(cause)
        total += own
    return total


def force_errors(forces: Sequence[Force], states: Array) -> Array:
    """How far forces may take (N, 6) bound orbits from their rough ones: a speed and an acceleration.

    By Gauss's equations, an acceleration f changes the eccentricity at up to 2 f / (n a), and the mean
    motion n at up to 3 f / a. Their effects on the position are doubled, since the orbit itself changes.
    """
    size = sum((np.abs(force.max_acceleration(states)) for force in forces), np.zeros(len(states)))
    elements = to_equinoctial(states)
    motion, eccentricity = elements[:, 0], np.hypot(elements[:, 1], elements[:, 2])
    stretch = np.sqrt((1 + eccentricity) / (1 - eccentricity))
    slowest = np.cbrt(MU_EARTH * motion) / stretch
    size[size * DAY > _MAX_TURN * slowest] = np.inf
    return 2 * (size * stretch)[:, None] * np.c_[4 / motion, np.full(len(states), 3)]
