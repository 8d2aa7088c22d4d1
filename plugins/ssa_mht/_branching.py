"""Work out everything that may happen to each node at one scan."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track

from stonesoup_ssa.astro import as_utc
from stonesoup_ssa.models import stands_in
from stonesoup_ssa.tracking import (
    CATALOGUE_NUMBER,
    Candidates,
    CatalogueInitiator,
    hypothesise_each,
    predict_many,
    update_many,
)

from ._clusters import Alternatives, Choices, Weighted, ranked
from ._hypothesiser import MHTHypothesiser
from ._tree import Node, Target

if TYPE_CHECKING:
    from ._tracker import MHTTracker

REMEMBERED = 4  # The detections that a node keeps, for merging and the post-filter. Chosen.
_MATURE = 2  # Chosen: a track with so many detections knows its object better than any element set does.
# The chosen probability that a detected track is on a neighbour, and its object is another detection.
_LOG_MISTAGGED = math.log(0.01)
# A target with no orbit yet cannot be placed in a field of view, so its detection probability is chosen.
_UNPLACED_DETECTION_PROBABILITY = 0.2


def deadline_after(time: datetime, wait: timedelta | None) -> datetime:
    """The end of a wait, which may be None or too long to end."""
    return datetime.max if wait is None or wait > datetime.max - time else time + wait


class Branching:
    """One scan's choices. A detected child has no state until :meth:`fill` is asked for it."""

    def __init__(
        self,
        tracker: "MHTTracker",
        nodes: Sequence[Node],
        scan: int,
        time: datetime,
        detections: Sequence[Detection],
        source: set[Detection],
    ) -> None:
        sensor = getattr(source, "sensor", None)
        self._tracker, self._scan, self._time = tracker, scan, as_utc(time)
        self._timestamp = time  # As it was given, for states. Nodes keep naive UTC.
        self._detections, self._sensor = detections, sensor
        self._hits: dict[Hashable, dict[int, Alternatives]] = defaultdict(lambda: defaultdict(list))
        self._misses: dict[Node, Weighted] = {}
        self._probabilities: dict[Node, float] = {}
        self._unfilled: dict[Node, SingleHypothesis] = {}
        self._paired: set[Node] = set()
        self._false, self._new = tracker.hypothesiser._log_densities(detections, sensor)
        self._log_unassigned = np.logaddexp(self._false, self._new)

        for node in [node for node in nodes if node.deadline < self._time]:
            self._misses[node] = self._end(0.0, self._child(node, node.existence, node.state))
        tracks = [node for node in nodes if node.state is not None and self._time <= node.deadline]
        sightings = [node for node in nodes if node.state is None and self._time <= node.deadline]
        if stands_in(tracker.hypothesiser, MHTHypothesiser, "hypothesise", "hypothesise_all", "missed"):
            self._miss(tracks, sightings)
            self._detect(tracks, tracker.hypothesiser.candidates([node.state for node in tracks], detections))
        else:
            self._ask(tracks, sightings, source)
        if (listed := tracker.catalogue_initiator) is not None and stands_in(listed, "matches", "initiate"):
            self._look_up(listed)
        self._pair(sightings, self._unexplained())
        hits = {
            source: {index: ranked(ways) for index, ways in row.items()} for source, row in self._hits.items()
        }
        self.choices = Choices(hits, self._misses, {i: self._unassigned(i) for i in range(len(detections))})

    def fill(self, nodes: Sequence[Node]) -> None:
        """Run the updates that these nodes wait for."""
        waiting = [node for node in nodes if node in self._unfilled]
        hypotheses = [self._unfilled.pop(node) for node in waiting]
        for node, update in zip(
            waiting, update_many(self._tracker.hypothesiser.updater, hypotheses), strict=True
        ):
            node.state, node.added = update, (update,)
        for node in nodes:
            if node in self._paired and self._tracker.predict_missed:
                node.added = tuple(
                    self._tracker._starter.filled(node.added, self._tracker.hypothesiser.predictor)
                )

    def new_share(self, detection: Detection | None) -> float:
        """The probability that a detection which no target takes is a first sighting."""
        shares = np.exp(self._new - self._log_unassigned)
        if detection in self._detections:
            return float(shares[self._detections.index(detection)])
        return float(shares.mean()) if len(shares) else 1.0

    def _existence(self, node: Node) -> float:
        lifetime = self._tracker.mean_lifetime
        survival = self._tracker.survival_probability if self._time > node.time else 1
        ageing = math.exp(-max((self._time - node.time) / lifetime, 0)) if lifetime else 1
        return node.existence * survival * ageing

    def _log_hit(self, node: Node) -> float:
        return self._tracker.hypothesiser._log_factors(self._probabilities.get(node), self._existence(node))[
            1
        ]

    def _child(self, node: Node, existence: float, state: State | None) -> Node:
        child = Node(node.target, node, self._scan, self._time, existence, state)
        child.recent, child.deadline, child.tentative = node.recent, node.deadline, node.tentative
        return child

    def _detected(self, parent: Node | None, target: Target, index: int) -> Node:
        detection = self._detections[index]
        recent = (*(parent.recent if parent else ()), detection)[-REMEMBERED:]
        deadline = deadline_after(self._time, self._tracker.max_coast)
        return Node(
            target, parent, self._scan, self._time, 1.0, detection=detection, recent=recent, deadline=deadline
        )

    def _end(self, log_weight: float, child: Node) -> Weighted:
        child.ended, child.added = True, ()
        return Weighted(log_weight, (child,) if child.reported else ())

    def _ask(self, tracks: list[Node], sightings: list[Node], scan: set[Detection]) -> None:
        """Take misses and detections from a hypothesiser whose ordinary methods a subclass has changed."""
        hypothesiser = self._tracker.hypothesiser
        asked = [Track([node.state], node.target.name, dict(node.target.metadata)) for node in tracks]
        said = hypothesise_each(hypothesiser, asked, scan, self._detections, self._timestamp)
        self._miss(tracks, sightings, said.missed)
        # Its odds are for a target that surely exists, so they are turned back into likelihoods.
        factors = np.array([hypothesiser._log_factors(self._probabilities.get(node)) for node in tracks])
        misses, hits = factors.reshape(-1, 2)[said.state].T
        likelihoods = said.log_odds + self._log_unassigned[said.detection] + misses - hits
        self._detect(
            tracks, Candidates(said.state, said.detection, said.predictions, np.empty(0), likelihoods)
        )

    def _miss(self, tracks: list[Node], sightings: list[Node], predictions: list[Any] | None = None) -> None:
        tracker, hypothesiser = self._tracker, self._tracker.hypothesiser
        known = hypothesiser._knows_pointing(self._sensor)
        if not (known or tracker.predict_missed or tracker.survival_probability < 1):
            return
        predictions = predictions or predict_many(
            hypothesiser.predictor, [node.state for node in tracks], [self._timestamp] * len(tracks)
        )
        states = dict(zip(tracks, predictions, strict=True))
        if known:
            probability = hypothesiser.detection_probability
            unplaced = (
                _UNPLACED_DETECTION_PROBABILITY
                if probability is None or callable(probability)
                else probability
            )
            self._probabilities = dict.fromkeys(sightings, unplaced)
            self._probabilities.update(
                zip(tracks, hypothesiser._detection_probabilities(predictions, self._sensor), strict=True)
            )
        for node in tracks + sightings * known:
            before, probability = self._existence(node), self._probabilities.get(node)
            after = (
                before * (1 - (probability or 0)) / (1 - before * (probability or 0)) if before < 1 else 1.0
            )
            child = self._child(node, after, states.get(node))
            # Another sensor's scan may already have given the track its state at this time.
            again = node.time == self._time and node.scan > 0
            if tracker.predict_missed and child.state is not None and not again:
                child.added = (child.state,)
            miss = hypothesiser._log_factors(probability, before)[0]
            # A first sighting starts unlikely, so it is judged against how it started.
            faded = after < tracker.end_existence * (1 if child.reported else 1e-3)
            self._misses[node] = self._end(miss, child) if faded else Weighted(miss, (child,))

    def _detect(self, tracks: list[Node], found: Candidates) -> None:
        pairs = [
            (tracks[state], int(index)) for state, index in zip(found.state, found.detection, strict=True)
        ]
        children = [self._detected(node, node.target, index) for node, index in pairs]
        for child, prediction in zip(children, found.predictions, strict=True):
            self._unfilled[child] = SingleHypothesis(prediction, child.detection)
        rejected = np.zeros(len(pairs), dtype=bool)
        if self._tracker.post_filter is not None and pairs:
            self.fill(children)
            histories = [node.recent for node, _ in pairs]
            rejected = self._tracker.post_filter.rejects(histories, [child.state for child in children])
        for (node, index), child, likelihood, out in zip(
            pairs, children, found.log_likelihoods, rejected, strict=True
        ):
            if not out:
                self._hits[node][index].append(Weighted(self._log_hit(node) + likelihood, (child,)))

    def _look_up(self, initiator: CatalogueInitiator) -> None:
        followed: set[Any] = {
            (node.target.metadata.get(CATALOGUE_NUMBER), index)
            for node, row in self._hits.items()
            if isinstance(node, Node)
            for index, ways in row.items()
            if ways[0].log_weight > self._log_unassigned[index]
        }
        held = {number for number, _ in followed}
        # An element set adds little where its object's own track already reaches the detection. For a
        # lone detection it is cheap, and keeps hold of one that the track may later disown.
        crowded = len(self._detections) > 1
        indices = self._unexplained(_MATURE) if crowded else range(len(self._detections))
        place = {index: at for at, index in enumerate(indices)}
        skip = {(number, place[index]) for number, index in followed if index in place} if crowded else ()
        found = initiator.matches([self._detections[index] for index in indices], self._time, skip=skip)
        for number, at, hypothesis, likelihood in zip(*found, strict=True):
            index = indices[at]
            child = self._detected(None, Target({CATALOGUE_NUMBER: number}), index)
            self._unfilled[child] = hypothesis
            self._hits[number][int(index)].append(
                Weighted(likelihood + _LOG_MISTAGGED * (number in held), (child,))
            )

    def _unexplained(self, history: int = 0) -> list[int]:
        """The detections that no source with at least so many earlier ones is sure of."""
        threshold, explained = self._tracker.explained_log_ratio, set()
        if threshold is not None:
            for source, row in self._hits.items():
                if len(getattr(source, "recent", ())) < history:
                    continue
                ratios = {
                    index: ways[0].log_weight - self._log_unassigned[index] for index, ways in row.items()
                }
                best = max(ratios, key=ratios.__getitem__)
                miss = self._misses[source].log_weight if source in self._misses else 0.0
                if ratios[best] - miss > threshold:
                    explained.add(best)
        return [index for index in range(len(self._detections)) if index not in explained]

    def _pair(self, sightings: list[Node], indices: list[int]) -> None:
        constant = self._tracker.second_sighting_density
        waiting = defaultdict(list)
        for node in sightings:
            waiting[node.recent[0]].append(node)
        for method in self._tracker.initiation_methods:
            seconds = [index for index in indices if method.can_start(self._detections[index])]
            firsts = [detection for detection in waiting if method.can_start(detection)] if seconds else []
            for pairing in (
                method.pair(firsts, [self._detections[index] for index in seconds]) if firsts else []
            ):
                index = seconds[pairing.second]
                density = pairing.log_density if constant is None else math.log(constant)
                for node in waiting[firsts[pairing.first]]:
                    child = self._detected(node, node.target, index)
                    child.state, child.added = pairing.states[1], pairing.states
                    self._paired.add(child)
                    self._hits[node][index].append(Weighted(self._log_hit(node) + density, (child,)))

    def _unassigned(self, index: int) -> Alternatives:
        detection = self._detections[index]
        gaps = [each.max_gap for each in self._tracker.initiation_methods if each.can_start(detection)]
        if not gaps:
            return [Weighted(self._log_unassigned[index], ())]
        sighting = self._detected(None, Target(), index)
        sighting.deadline = deadline_after(self._time, max(gaps))
        if self._tracker.explicit_first_sightings:
            return ranked([Weighted(self._false[index], ()), Weighted(self._new[index], (sighting,))])
        sighting.existence = math.exp(self._new[index] - self._log_unassigned[index])
        return [Weighted(self._log_unassigned[index], (sighting,))]
