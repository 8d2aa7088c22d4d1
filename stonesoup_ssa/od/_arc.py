"""A track as arrays, and the way between that and Stone Soup's ``Track``."""

from collections import UserList
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.track import Track
from stonesoup.types.update import Update

from .._kernel import Array
from ..astro import to_seconds
from ..models import GaussianOrbitUpdate, OrbitTransitionModel, stack_vectors
from ..models._parameters import coefficients_of
from ..tracking import CATALOGUE_NUMBER
from ..tracklets._residuals import PassErrors
from ._segments import no_segments, size_of

#: The key, in a precisely fitted track's metadata, of the ``ForceParameters`` that go with its last state.
FORCE_PARAMETERS = "force_parameters"
#: The key, in a fitted track's metadata, of whether its observations alone overdetermine its orbit.
DETERMINED = "determined"


class Learnt(NamedTuple):
    """A precise fit's noise levels, its factor on the prior, the errors of passes, and its model."""

    levels: Array
    prior_inflation: float
    usual: PassErrors
    errors: Mapping[Hashable, PassErrors]
    model: OrbitTransitionModel

    def moves_as(self, model: OrbitTransitionModel) -> bool:
        """Whether the fit's integrations are sure to be those of a model."""
        ours, theirs = vars(self.model), vars(model)
        same = ours.keys() == theirs.keys() and all(ours[name] is theirs[name] for name in ours)
        return same and type(model) is type(self.model)


@dataclass(frozen=True, eq=False)
class Arc:
    """One object's detections in order of time, with a state and covariance at each.

    A fit adds ``residuals``, with a row for each point, and ``misfits``, the least residual among each
    detection's points in standard deviations. ``segments`` keeps its integrations for the next fit.
    ``filtered`` says that the states of an unfitted arc are a filter's, which a precise fit can start from.
    """

    detections: Sequence[Detection]
    states: Array
    covars: Array
    segments: Array
    metadata: dict[str, Any] = field(default_factory=dict)
    id: str | None = None
    residuals: Array | None = None
    misfits: Array | None = None
    coefficients: Array = field(default_factory=lambda: np.array([np.nan, np.nan, 0.0]))
    learnt: Learnt | None = None
    filtered: bool = False

    @classmethod
    def of(cls, track: Track) -> "Arc":
        """A track's updates. Where one has several hypotheses, the likeliest counts."""
        if isinstance(track.states, _States) and "data" not in vars(track.states):
            return track.states.arc.altered(metadata=dict(track.metadata), id=track.id)
        held = {_detection(state): state for state in track.states if isinstance(state, Update)}
        held.pop(None, None)
        updates = list(held.values())
        states = stack_vectors(updates) if held else np.zeros((0, 6))
        if states.shape[1] != 6:
            raise ValueError(f"An orbit is [x, vx, y, vy, z, vz], but a track has {states.shape[1]} values")
        covars = np.array([getattr(each, "covar", np.eye(6) * np.nan) for each in updates], dtype=float)
        arc = cls(list(held), states, covars, no_segments(len(held)), dict(track.metadata), track.id)
        return replace(Arc.join([arc]), coefficients=coefficients_of(updates[-1:])[0]) if held else arc

    @staticmethod
    def join(arcs: Sequence["Arc"]) -> "Arc":
        """The detections of several arcs in order of time, unfitted, under the first one's identity."""
        whole = Arc(
            [detection for arc in arcs for detection in arc.detections],
            np.vstack([arc.states for arc in arcs]),
            np.vstack([arc.covars for arc in arcs]),
            np.concatenate([arc.for_model(None).segments for arc in arcs]),
            arcs[0].metadata,
            arcs[0].id,
            coefficients=arcs[0].coefficients,
        )
        return whole.take(np.argsort(whole.seconds, kind="stable"))

    @cached_property
    def seconds(self) -> Array:
        return np.array([to_seconds(detection.timestamp) for detection in self.detections])

    @property
    def number(self) -> str | None:
        """The catalogue number that the arc is given, if any."""
        return self.metadata.get(CATALOGUE_NUMBER)

    @property
    def determined(self) -> bool:
        """Whether its observations alone determine its orbit, unless a fit has said that they do not."""
        return bool(self.metadata.get(DETERMINED, True))

    def take(self, indices: Array) -> "Arc":
        """Some of the detections, in the order given, unfitted."""
        chosen = [self.detections[index] for index in indices]
        own = self.states[indices], self.covars[indices], self.for_model(None).segments[indices]
        return Arc(chosen, *own, self.metadata, self.id, coefficients=self.coefficients)

    def altered(self, **changes: Any) -> "Arc":
        """The same detections with other fields replaced. Unlike ``replace``, it keeps ``seconds``."""
        other = object.__new__(Arc)
        vars(other).update(vars(self), **changes)
        return other

    def for_model(self, model: OrbitTransitionModel | None) -> "Arc":
        """The arc without the integrations of a precise fit, unless they are this model's."""
        if size_of(self.segments) == 6 or (model and self.learnt and self.learnt.moves_as(model)):
            return self
        return self.altered(segments=no_segments(len(self.segments)))

    def track(self) -> Track:
        """The arc as a track. Its states are made only if they are read, since a catalogue has millions."""
        track = Track(init_metadata=dict(self.metadata), **({} if self.id is None else {"id": self.id}))
        track.states, track.metadatas = _States(self), [track.init_metadata] * len(self.detections)
        return track


class _States(UserList[Any]):
    def __init__(self, source: Any = ()) -> None:
        if isinstance(source, Arc):
            self.arc = source
        else:
            self.data = list(source)

    def __copy__(self) -> "_States":
        return _States(self.data)

    @cached_property
    def data(self) -> list[Any]:  # type: ignore[override]
        own = tuple(self.arc.coefficients[:2].tolist())
        return [
            GaussianOrbitUpdate(mean, covar, SingleHypothesis(None, each), each.timestamp, coefficients=own)
            for each, mean, covar in zip(self.arc.detections, self.arc.states, self.arc.covars, strict=True)
        ]


def _detection(update: Update) -> Any:
    hypothesis = update.hypothesis
    if isinstance(hypothesis, MultipleHypothesis):
        hypothesis = max(hypothesis)
    return hypothesis.measurement if hypothesis else None


def arcs_of(tracks: Iterable[Track]) -> list[Arc]:
    """The arcs of the tracks that have detections."""
    return [arc for arc in map(Arc.of, tracks) if arc.detections]


def tracks_of(arcs: Iterable[Arc]) -> list[Track]:
    return [arc.track() for arc in arcs]
