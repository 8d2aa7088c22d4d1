"""One Monte Carlo run, reduced to the arrays that its plots need."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.state import State
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import EARTH_RADIUS, POSITION, VELOCITY, as_utc, orbit_axes, to_seconds
from ..metrics import match_tracks
from ..metrics._frames import states_by_time
from ._measurements import (
    Detections,
    Innovations,
    Quantities,
    covar_of,
    detected,
    detections_of,
    deviations,
    innovations_of,
    mean_of,
)
from ._page import evenly

# Chosen to keep the page small and legible.
_MOST_PATHS, _MOST_ERROR_PLOTS, MOST_STATES, _MOST_POINTS = 20, 8, 200, 1200
_RANDOM_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


class Row(NamedTuple):
    """A track, with its error and uncertainty when it was last compared with its truth."""

    track: str
    truth: str | None
    first: float
    last: float
    updates: int
    error: float
    sigma: float


class Estimates(NamedTuple):
    """What one tracker made of the run. ``errors`` holds seconds, errors and sigmas by true object."""

    rows: list[Row]
    paths: list[Array]
    errors: dict[str, tuple[Array, Array, Array]]
    innovations: dict[Quantities, Innovations]
    innovation_count: int


@dataclass(frozen=True, eq=False)
class RunSample:
    """A small, picklable sample of one run, for :func:`write_run_report`. Build it with :meth:`from_run`."""

    _orbital: bool
    _dimensions: int
    _gate: float
    _truth_names: list[str]
    _truth_paths: list[Array]
    _truth_states: Array
    _detections: dict[Quantities, Detections]
    _detection_count: int
    _estimates: dict[str, Estimates]
    _longest_path: int

    @classmethod
    def from_run(
        cls,
        truths: Iterable[GroundTruthPath],
        scans: Iterable[tuple[datetime, set[Detection]]],
        tracks: Mapping[str, Iterable[Track]],
        position_mapping: Sequence[int],
        gate: float | None = None,
    ) -> "RunSample":
        """Sample a run.

        Parameters
        ----------
        truths
            The true paths.
        scans
            The time and the detections of each scan. Plots count time from the first.
        tracks
            Each tracker's tracks, by its name.
        position_mapping
            The rows of the state that hold position, in metres.
        gate
            How near a track must come to a truth to be compared with it, in metres. By default, a
            tenth of the size of the scene, or five times the tracks' usual uncertainty if that is more.
        """
        mapping, scans = list(position_mapping), list(scans)
        named = _named(truths, "object")
        followed = {name: _named(each, "track") for name, each in tracks.items()}
        every = [path for paths in (named, *followed.values()) for path in paths]
        times = [time for time, _ in scans[:1]] or [path.states[0].timestamp for path in every]
        start = min(map(to_seconds, times), default=0.0)
        drawn = [list(named)[index] for index in evenly(len(named), _MOST_PATHS)]
        orbital = mapping == [0, 2, 4] and bool(every) and all(_in_orbit(p.states[0]) for p in named or every)
        truth_paths = [_positions(path, mapping, len(drawn)) for path in drawn]
        if gate is None:
            gate = _gate(truth_paths, every[len(named) :], mapping)
        sampler = _Sampler(named, drawn, mapping, orbital, start, gate)
        return cls(
            orbital,
            len(mapping),
            gate,
            list(named.values()),
            truth_paths,
            np.array([mean_of(path.states[-1])[:6] for path in drawn if orbital]).reshape(-1, 6),
            detections_of(scans, mapping, start),
            sum(len(scan) for _, scan in scans),
            {name: sampler.estimates(each) for name, each in followed.items()},
            max((len(states_by_time(path)) for path in drawn or every), default=0),
        )


def _named(paths: Iterable[Any], word: str) -> dict[Any, str]:
    """Paths in a repeatable order, with numbers in place of Stone Soup's random ids."""

    def own_name(path: Any) -> str:
        return "" if _RANDOM_ID.fullmatch(str(path.id)) else str(path.id)

    def order(path: Any) -> tuple[Any, ...]:
        first, last = ((as_utc(each.timestamp), *mean_of(each)) for each in (path.states[0], path.states[-1]))
        return first[0], len(own_name(path)), own_name(path), first, last

    ordered = sorted((path for path in paths if path.states), key=order)
    return {path: own_name(path) or f"{word} {number}" for number, path in enumerate(ordered, 1)}


def _in_orbit(state: State) -> bool:
    """Whether a state is above the ground and, at 500 m/s, faster than the equator turns."""
    vector, norm = mean_of(state)[:6], np.linalg.norm
    return bool(len(vector) == 6 and norm(vector[POSITION]) > EARTH_RADIUS and norm(vector[VELOCITY]) > 500)


def _positions(path: Any, mapping: list[int], among: int) -> Array:
    states = list(states_by_time(path).values())
    kept = evenly(len(states), min(MOST_STATES, _MOST_POINTS // among))
    return np.array([mean_of(states[index])[mapping] for index in kept])


def _sigma(state: State, mapping: list[int]) -> float:
    return float(np.linalg.norm(deviations(covar_of(state))[mapping]))


def _gate(truth_paths: list[Array], tracks: list[Track], mapping: list[int]) -> float:
    scene = np.linalg.norm(np.ptp(np.vstack(truth_paths), axis=0)) if truth_paths else 0.0
    sigmas = np.array([_sigma(tracks[index].states[-1], mapping) for index in evenly(len(tracks), 200)])
    usual = np.median(sigmas[np.isfinite(sigmas)]) if np.isfinite(sigmas).any() else 0.0
    return float(f"{max(scene / 10, 5 * usual) or 1.0:.2g}")


@dataclass
class _Sampler:
    truths: dict[Any, str]
    drawn: list[Any]
    mapping: list[int]
    orbital: bool
    start: float
    gate: float

    def __post_init__(self) -> None:
        self.true_states = {path: states_by_time(path) for path in self.truths}

    def estimates(self, tracks: dict[Track, str]) -> Estimates:
        matches = {}
        if tracks and self.truths:
            matches = match_tracks(list(tracks), list(self.truths), self.mapping, self.gate)
        rows, hypotheses = [], []
        best: dict[GroundTruthPath, Track] = {}
        for track, name in tracks.items():
            own = [each for state in track.states if (each := detected(state)) is not None]
            hypotheses += own
            truth = matches.get(track)
            rows.append(self._row(name, track, truth, len(own)))
            if truth is not None and (truth not in best or len(track) > len(best[truth])):
                best[truth] = track
        # The tracks of the truths that are drawn, and some that follow nothing.
        stray = [track for track in tracks if track not in matches]
        shown = [track for track in tracks if matches.get(track) in self.drawn]
        shown = [each[i] for each in (shown, stray) for i in evenly(len(each), _MOST_PATHS)]
        examined = [self.drawn[index] for index in evenly(len(self.drawn), _MOST_ERROR_PLOTS)]
        return Estimates(
            rows,
            [_positions(track, self.mapping, len(shown)) for track in shown],
            {self.truths[path]: self._errors(best[path], path) for path in examined if path in best},
            *innovations_of(hypotheses, self.mapping, self.start),
        )

    def _row(self, name: str, track: Track, truth: GroundTruthPath | None, updates: int) -> Row:
        true_states = self.true_states.get(truth, {})
        state = next(
            (each for each in reversed(track.states) if as_utc(each.timestamp) in true_states), track.state
        )
        error = np.nan
        if as_utc(state.timestamp) in true_states:
            error = float(np.linalg.norm(self._difference(state, true_states[as_utc(state.timestamp)])))
        first, last = (to_seconds(track.states[index].timestamp) - self.start for index in (0, -1))
        return Row(name, self.truths.get(truth), first, last, updates, error, _sigma(state, self.mapping))

    def _difference(self, state: State, truth: State) -> Array:
        return mean_of(state)[self.mapping] - mean_of(truth)[self.mapping]

    def _errors(self, track: Track, truth: GroundTruthPath) -> tuple[Array, Array, Array]:
        true_states, size = self.true_states[truth], len(self.mapping)
        shared = [state for time, state in states_by_time(track).items() if time in true_states]
        states = [shared[index] for index in evenly(len(shared), MOST_STATES)]
        errors, sigmas = np.empty((2, len(states), size))
        for row, state in enumerate(states):
            true = true_states[as_utc(state.timestamp)]
            axes = orbit_axes(mean_of(true)[:6]) if self.orbital else np.eye(size)
            errors[row] = axes @ self._difference(state, true)
            sigmas[row] = deviations(axes @ covar_of(state)[np.ix_(self.mapping, self.mapping)] @ axes.T)
        return np.array([to_seconds(state.timestamp) - self.start for state in states]), errors, sigmas
