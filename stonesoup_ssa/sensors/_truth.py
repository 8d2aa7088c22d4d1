"""Ground truth for objects in orbit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import count as counter
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.models.transition.base import TransitionModel
from stonesoup.simulator.base import GroundTruthSimulator
from stonesoup.types.array import StateVector
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import State

from .._kernel import Array
from .._overrides import stands_in
from ..astro import (
    EARTH_RADIUS,
    MU_EARTH,
    POSITION,
    as_utc,
    from_keplerian,
    propagate_sgp4,
    to_keplerian,
    to_seconds,
)
from ..astro._time import matching
from ..models import ElementSet, KeplerTransitionModel, TransitionBatch, stack_vectors
from ..models._limits import require
from ..models._mistakes import check_elements, check_states, state_advice
from ..numerics import cholesky
from ._population import OrbitPopulation
from ._scan import Paths
from ._seeds import Seed, plain_seed, stream


def _six_columns(values: ArrayLike, name: str) -> Array:
    rows = np.array(values, dtype=float)
    if rows.size and rows.shape[-1:] != (6,) and rows.shape[-2:] != (6, 1):
        raise ValueError(f"{name} must have six values for each object, not shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise ValueError(f"{name} must be finite")
    return rows.reshape(-1, 6)


def _states_at(element_sets: Sequence[ElementSet], time: datetime) -> Array:
    """States (N, 6), with NaN where SGP4 has none."""
    states = propagate_sgp4([each.satrec for each in element_sets], to_seconds(time))
    for state, each in zip(states, element_sets, strict=True):
        if not stands_in(each, ElementSet, "state_at") and np.isfinite(state).all():
            state[:] = np.asarray(each.state_at(time).state_vector, dtype=float).ravel()
    return states


def _unique(ids: list[str], prefix: str) -> Iterator[str]:
    taken = set(ids)
    return (name for number in counter(1) if (name := f"{prefix}-{number}") not in taken)


class OrbitalTruth(GroundTruthSimulator):
    """Yields ``(time, paths)`` for the objects that are alive at each timestamp.

    Every iteration builds new paths with the same ids and states. ``epochs``, ``births``, ``deaths``
    and ``metadata`` each take a list with an entry for every object, or a dictionary by index or id.
    """

    timestamps: Sequence[datetime] = Property(
        doc="The times to yield, in increasing order. They come in UTC, and aware only if all are."
    )
    states: Array = Property(default=None, doc="GCRS states (N, 6), which the transition model moves.")
    element_sets: Sequence[ElementSet] = Property(
        default=(), doc="Further objects, which follow SGP4 and die if it fails, as it does after decay."
    )
    ids: Sequence[str] = Property(
        default=None, doc="By default object-1, object-2 and so on, or an element set's catalogue number."
    )
    epochs: Any = Property(
        default=None, doc="When each state holds. By default its birth, or else the first timestamp."
    )
    births: Any = Property(default=None, doc="Each object is absent before its time.")
    deaths: Any = Property(default=None, doc="Each object is absent from its time on.")
    metadata: Any = Property(default=None, doc="A dictionary that each of an object's states carries.")
    transition_model: TransitionModel = Property(default=None, doc="By default, two-body motion.")
    process_noise: bool = Property(default=False, doc="Whether to draw the transition model's noise.")
    birth_rate: float = Property(default=0.0, doc="Mean number of random births at each later timestamp.")
    death_probability: float = Property(default=0.0, doc="Of each object, at each later timestamp.")
    population: OrbitPopulation | None = Property(
        default=None,
        doc="The orbits of random births. By default they span the given objects' semi-major axes, "
        "eccentricities and inclinations.",
    )
    seed: Seed = Property(default=None, doc="An integer, or a generator from which one is drawn.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        given = list(self.timestamps)
        self.timestamps = [as_utc(time) for time in given]
        if all(time.utcoffset() is not None for time in given):
            self.timestamps = [matching(time, time) for time in given]
        if not self.timestamps or any(early >= late for early, late in pairwise(self.timestamps)):
            raise ValueError("timestamps must hold at least one time, each later than the one before")
        self.states = _six_columns(() if self.states is None else self.states, "states")
        self.element_sets = list(self.element_sets)
        if not all(isinstance(each, ElementSet) for each in self.element_sets):
            raise TypeError("element_sets must hold ElementSet objects: ElementSet(line1, line2)")
        if self.transition_model is None:
            self.transition_model = KeplerTransitionModel()
        mu = getattr(self.transition_model, "mu", MU_EARTH)
        inside = np.linalg.norm(self.states[:, POSITION], axis=1) < 0.9 * EARTH_RADIUS
        if mu == MU_EARTH and inside.any():
            cause = "An object is inside the Earth: a state is [x, vx, y, vy, z, vz], in metres"
            raise ValueError(cause + state_advice(self.states[inside][0]))
        for state in self.states:
            check_states(state[None], mu)
        if self.process_noise and self.element_sets:
            raise ValueError(
                "SGP4 has no process noise: use from_states([each.state_at(time) for each in element_sets])"
            )
        self._settle_objects()
        self.death_probability = float(self.death_probability)
        require("birth_rate", self.birth_rate)
        require("death_probability", self.death_probability, 0, 1)
        if self.birth_rate and self.population is None:
            self.population = self._spanning_population()
        self.seed = plain_seed(self.seed)

    @classmethod
    def from_states(cls, states: Any, timestamps: Iterable[datetime], **kwargs: Any) -> Self:
        """From an (N, 6) array, or from Stone Soup states, whose timestamps are their epochs."""
        states = [states] if isinstance(states, State) else list(states)
        if states and isinstance(states[0], State):
            kwargs.setdefault("epochs", [state.timestamp for state in states])
            kwargs.setdefault("metadata", [getattr(state, "metadata", None) for state in states])
            states = stack_vectors(states)
        return cls(timestamps, states, **kwargs)

    @classmethod
    def from_elements(
        cls, elements: ArrayLike, timestamps: Iterable[datetime], *, degrees: bool = False, **kwargs: Any
    ) -> Self:
        """From rows of semi-major axis, eccentricity, inclination, node, argument of perigee, true anomaly.

        Lengths are in metres, and angles in radians unless ``degrees`` is set.
        """
        rows = _six_columns(elements, "elements")
        mu = getattr(kwargs.get("transition_model"), "mu", MU_EARTH)
        check_elements(rows, degrees, mu)
        if degrees:
            rows[:, 2:] = np.radians(rows[:, 2:])
        if (np.abs(rows[:, 2]) > np.pi).any():
            raise ValueError("An inclination is more than half a turn: it is the third of the elements")
        states = from_keplerian(rows, mu)
        if not (good := np.isfinite(states).all(axis=1)).all():
            raise ValueError(f"These elements describe no orbit: {rows[~good][0].tolist()}")
        return cls(timestamps, states, **kwargs)

    @classmethod
    def from_element_sets(
        cls, element_sets: Iterable[ElementSet], timestamps: Iterable[datetime], **kwargs: Any
    ) -> Self:
        """From two-line element sets, which SGP4 itself moves."""
        sets = [element_sets] if isinstance(element_sets, ElementSet) else element_sets
        return cls(timestamps, element_sets=sets, **kwargs)

    @classmethod
    def from_population(cls, count: int, timestamps: Iterable[datetime], **kwargs: Any) -> Self:
        """From random orbits. Give the ranges of :class:`OrbitPopulation` by name, or a ``population``."""
        ranges = {name: kwargs.pop(name) for name in OrbitPopulation.properties if name in kwargs}
        if ranges and "population" in kwargs:
            raise ValueError("Give a population or the ranges of its elements, not both")
        population = kwargs.setdefault("population", OrbitPopulation(**ranges))
        seed = kwargs["seed"] = plain_seed(kwargs.get("seed"))
        return cls(timestamps, population.draw(count, stream(seed, "population")), **kwargs)

    def paths(self) -> list[GroundTruthPath]:
        """The whole path of every object that ever lives, in order of birth."""
        return list({path.id: path for _, paths in self.groundtruth_paths_gen() for path in paths}.values())

    @BufferedGenerator.generator_method
    def groundtruth_paths_gen(self) -> Iterator[tuple[datetime, set[GroundTruthPath]]]:
        """Yield each timestamp with the paths that are alive at it."""
        fate, noise = stream(self.seed, "births and deaths"), stream(self.seed, "process noise")
        names = _unique(list(self.ids), "born")
        first = self.timestamps[0]
        waiting = sorted(range(len(self.ids)), key=lambda index: self.births[index] or first, reverse=True)
        # Each living path's index among the given objects, or None for a random birth.
        alive: dict[GroundTruthPath, int | None] = {}
        for time in self.timestamps:
            priors = {path: path.states[-1] for path in alive}
            if self.death_probability:
                spared = fate.random(len(alive)) >= self.death_probability
                alive = dict(entry for entry, lives in zip(alive.items(), spared, strict=True) if lives)
            while waiting and (self.births[waiting[-1]] or first) <= time:
                given = waiting.pop()
                alive[path := GroundTruthPath(id=self.ids[given])] = given
                if given < len(self.states):
                    priors[path] = State(
                        self.states[given], self.epochs[given] or self.births[given] or first
                    )
            born = fate.poisson(self.birth_rate) if self.birth_rate and time > first else 0
            if born and self.population:
                for vector in self.population.draw(born, fate):
                    alive[path := GroundTruthPath(id=next(names))] = None
                    priors[path] = State(vector, time)
            alive = {
                path: index
                for path, index in alive.items()
                if index is None or self.deaths[index] is None or time < self.deaths[index]
            }
            vectors = self._advance(alive, priors, time, noise)
            for (path, index), vector, good in zip(
                list(alive.items()), vectors[..., None], np.isfinite(vectors.sum(axis=1)), strict=True
            ):
                if not good:
                    del alive[path]
                    continue
                metadata = {} if index is None else dict(self.metadata[index] or {})
                path.states.append(GroundTruthState(vector.view(StateVector), time, metadata))
            yield time, Paths(alive)

    def _advance(
        self,
        alive: dict[GroundTruthPath, int | None],
        priors: dict[GroundTruthPath, State],
        time: datetime,
        generator: np.random.Generator,
    ) -> Array:
        """The state of each living object at a time, or NaN where SGP4 has none."""
        sets = [-1 if index is None else index - len(self.states) for index in alive.values()]
        by_sgp4 = np.array(sets) >= 0
        vectors = np.empty((len(alive), 6))
        if by_sgp4.any():
            vectors[by_sgp4] = _states_at([self.element_sets[index] for index in sets if index >= 0], time)
        if paths := [path for path, index in zip(alive, sets, strict=True) if index < 0]:
            starts = [priors[path] for path in paths]
            batch = TransitionBatch(self.transition_model, starts, [time] * len(starts))
            moved = batch.propagate(stack_vectors(starts)[:, None])[:, 0]
            if not (good := np.isfinite(moved).all(axis=1)).all():
                raise ValueError(
                    f"{paths[good.argmin()].id} cannot be moved to {time}: if it has decayed, give it a death"
                )
            if self.process_noise and (begun := np.array([bool(path.states) for path in paths])).any():
                if stands_in(self.transition_model, None, "rvs"):
                    roots = cholesky(batch.noise(moved)[begun])
                    moved[begun] += (roots @ generator.standard_normal((len(roots), 6, 1)))[..., 0]
                else:
                    for row in np.flatnonzero(begun):
                        step = {"time_interval": batch.intervals[row], "random_state": generator}
                        moved[row] += np.asarray(self.transition_model.rvs(**step), dtype=float).ravel()
            vectors[~by_sgp4] = moved
        return vectors

    def _settle_objects(self) -> None:
        """Give every object an id, and an entry in each list."""
        if self.ids is None:
            self.ids = [f"object-{index + 1}" for index in range(len(self.states))]
            self.ids += [each.number for each in self.element_sets]
        self.ids = [str(name) for name in self.ids]
        total = len(self.states) + len(self.element_sets)
        if not len(set(self.ids)) == len(self.ids) == total:
            raise ValueError(f"Each of the {total} objects needs an id of its own: pass them as ids=[...]")
        for name in "epochs", "births", "deaths":
            times = [time and matching(time, self.timestamps[0]) for time in self._each(name)]
            setattr(self, name, times)
        self.metadata = [None if each is None else dict(each) for each in self._each("metadata")]
        for name, birth, death in zip(self.ids, self.births, self.deaths, strict=True):
            if birth and death and death <= birth:
                raise ValueError(f"{name} must die after its birth at {birth}, not at {death}")

    def _each(self, name: str) -> list[Any]:
        given, ids = getattr(self, name), self.ids
        if given is None or isinstance(given, datetime):
            return [given] * len(ids)
        if isinstance(given, Mapping):
            if unknown := [key for key in given if key not in ids and key not in range(len(ids))]:
                raise ValueError(f"{name} names {unknown[0]!r}, which is no object's index or id")
            return [given.get(index, given.get(key)) for index, key in enumerate(ids)]
        if len(given) != len(ids):
            raise ValueError(f"{name} needs an entry, or None, for each of the {len(ids)} objects")
        return list(given)

    def _spanning_population(self) -> OrbitPopulation:
        states = np.vstack([self.states, _states_at(self.element_sets, self.timestamps[0])])
        elements = to_keplerian(states)
        if not len(elements := elements[elements[:, 1] < 1]):
            raise ValueError("birth_rate needs orbits to draw from: pass population=OrbitPopulation(...)")
        elements[:, 2] = np.degrees(elements[:, 2])
        return OrbitPopulation(*([float(each.min()), float(each.max())] for each in elements.T[:3]))
