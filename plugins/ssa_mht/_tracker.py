"""The multiple hypothesis tracker."""

import math
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from typing import Any

from stonesoup.base import Base, Property
from stonesoup.initiator.base import Initiator
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from stonesoup_ssa.astro import as_utc
from stonesoup_ssa.models import stands_in
from stonesoup_ssa.tracking import (
    CatalogueInitiator,
    InitiationMethod,
    ScanTracker,
    SensorSplitter,
    TrackStarter,
    forget_coasting,
    forget_prior,
    forget_states,
    sort_detections,
    sort_tracks,
)

from . import _clusters as clusters
from ._branching import REMEMBERED, Branching, deadline_after
from ._clusters import Alternatives, Choices, Weighted
from ._growth import Group, grow
from ._hypothesiser import MHTHypothesiser
from ._merging import merge_alike
from ._ranking import GlobalHypothesis
from ._tree import Node, Target, detections_of

_ADVICE = "or a Stone Soup initiator as initiator=, or initiation_methods that accept them"


class _Cluster:
    """Hypotheses about some targets, independent of all the others."""

    def __init__(self, hypotheses: Alternatives) -> None:
        self.hypotheses = hypotheses
        self.nodes = [node for node in clusters.nodes_of(hypotheses) if not node.ended]
        self.tracks = [n.target.track for n in hypotheses[0].nodes if n.reported and not n.ended]


def _assigned(nodes: Sequence[Node]) -> set[Detection | None]:
    """The detections that some nodes have taken, where that may yet be undone."""
    return {step.detection for node in nodes for step in node.open_steps()}


class MHTTracker(ScanTracker):
    """Keeps Reid's global hypotheses, and starts tracks from two sightings or by any initiator.

    It yields the tracks of the best hypothesis. When another becomes the best, a track's past is
    rewritten in place, or the track is taken back; :meth:`final_tracks` has the last word.

    Probabilities follow equations 4.18 and 5.1. The limits on hypotheses are chosen, not the paper's.

    References
    ----------
    U. R. Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object
    Tracking", MS thesis, Texas A&M University, 2019. Chapters 4 and 5.
    """

    hypothesiser: MHTHypothesiser = Property(
        doc="Gates and scores detections, with its predictor and updater."
    )
    initiation_methods: Sequence[InitiationMethod] = Property(
        default=(), doc="Ways to start a track from two sightings."
    )
    initial_tracks: Sequence[Track] = Property(default=(), doc="Tracks that exist before the first scan.")
    catalogue_initiator: CatalogueInitiator | None = Property(
        default=None, doc="Offers a catalogue's objects as the origins of detections."
    )
    post_filter: Base | None = Property(
        default=None, doc="Has ``rejects(histories, updates)``, which says what updates to rule out."
    )
    max_hypotheses: int = Property(default=50, doc="The most that a cluster keeps.")
    min_probability: float = Property(
        default=1e-6, doc="The least probability that is kept, as a share of the best's."
    )
    depth: int | None = Property(default=6, doc="N-scan pruning: the scans until a decision is final.")
    merge_distance: float | None = Property(
        default=0.5, doc="Hypotheses merge if their tracks are within this Mahalanobis distance."
    )
    mean_lifetime: timedelta | None = Property(default=None, doc="Of a target. By default none dies.")
    end_existence: float = Property(default=0.01, doc="A track ends if it is less likely to exist.")
    max_coast: timedelta | None = Property(default=None, doc="A track ends when undetected for longer.")
    second_sighting_density: float | None = Property(
        default=None,
        doc="The paper's constant score of a second sighting. By default, its predictive density.",
    )
    explicit_first_sightings: bool = Property(
        default=False,
        doc="Keep a false alarm and a first sighting as two hypotheses, as the paper does. By default they "
        "are one, with a probability of existence: the sums are the same, from far fewer hypotheses.",
    )
    explained_log_ratio: float | None = Property(
        default=None,
        doc="A detection is not tried as a second sighting if it is a known target's best, with a log "
        "likelihood ratio above this. That saves time, and keeps clusters small.",
    )
    predict_missed: bool = Property(default=True, doc="Whether an undetected track gains its prediction.")
    keep_history: bool = Property(
        default=True,
        doc="Whether to keep every scan, state and ended track, for :meth:`hypotheses` and "
        ":meth:`final_tracks`. Turn it off for an endless stream: a track then starts at its last state "
        "that no later scan can change.",
    )
    initiator: Initiator | None = Property(
        default=None,
        doc="Any Stone Soup initiator. It gets the detections that the best hypothesis leaves over and no "
        "initiation method accepts.",
    )
    survival_probability: float = Property(
        default=1.0, doc="That a target lasts from one scan's time to the next, however long that is."
    )
    trim_ended: bool = Property(
        default=False,
        doc="Whether a track that ends loses the predictions that follow its last detection, since its "
        "target had most likely gone by then.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(self.hypothesiser, MHTHypothesiser):
            raise TypeError(f"MHTTracker needs an MHTHypothesiser, not a {type(self.hypothesiser).__name__}")
        if self.max_hypotheses < 1 or (self.depth or 0) < 0 or not 0 <= self.min_probability <= 1:
            raise ValueError(
                "max_hypotheses must be at least 1, depth at least 0, and min_probability in [0, 1]"
            )
        for name in "end_existence", "survival_probability":
            if not 0 <= (value := getattr(self, name)) <= 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {value}")
        if any(isinstance(each, Initiator) for each in self.initiation_methods):
            raise TypeError("initiation_methods pair two sightings. Give an Initiator as initiator=")
        for name in "second_sighting_density", "merge_distance":
            if (value := getattr(self, name)) is not None and not value > 0:
                raise ValueError(f"{name} must be positive, or None to do without it, not {value}")
        for name in "mean_lifetime", "max_coast":
            value = getattr(self, name)
            if value is not None and not (isinstance(value, timedelta) and value > timedelta(0)):
                raise ValueError(f"{name} must be a positive timedelta, or None, not {value!r}")
        listed = self.catalogue_initiator
        self._starter = TrackStarter(
            [None if stands_in(listed, "matches", "initiate") else listed, self.initiator],
            self.initiation_methods,
        )
        self._splitter = SensorSplitter()
        self._scan, self._named = 0, 0
        self._history: list[tuple[datetime, list[Detection]]] = []
        self._finished: list[Track] = []
        self._clusters = []
        for track in sort_tracks(self.initial_tracks):
            target = Target(dict(track.metadata), track, len(track), track.id)
            time = as_utc(track.timestamp)
            node = Node(target, None, 0, time, 1.0, track.state, settled=True)
            node.deadline = deadline_after(time, self.max_coast)
            self._clusters.append(_Cluster([Weighted(0.0, (node,))]))

    @property
    def tracks(self) -> set[Track]:
        """The tracks of the best hypothesis that have not ended."""
        return {track for cluster in self._clusters for track in cluster.tracks}

    def final_tracks(self) -> set[Track]:
        """Every track of the best hypothesis, those that have ended included."""
        best = [node for cluster in self._clusters for node in cluster.hypotheses[0].nodes]
        return {*self._finished, *(node.target.track for node in best if node.reported)}

    def hypotheses(self, count: int = 10) -> list[GlobalHypothesis]:
        """The best global hypotheses, in order, each with its account of every scan."""
        result = []
        for each in clusters.best_products([cluster.hypotheses for cluster in self._clusters], count):
            tracks = [Track(list(track.states), track.id, track.init_metadata) for track in self._finished]
            tracks += [
                Track(node.states(), self._name(node.target), dict(node.target.metadata))
                for node in each.nodes
                if node.reported
            ]
            names = {detection: track.id for track in tracks for detection in detections_of(track.states)}
            history = [(time, {each: names.get(each) for each in scan}) for time, scan in self._history]
            waiting = sort_detections(
                node.recent[0] for node in each.nodes if not node.reported and node.recent
            )
            result.append(GlobalHypothesis(math.exp(each.log_weight), tracks, history, waiting))
        return result

    def update_tracker(self, time: datetime, detections: set[Detection]) -> tuple[datetime, set[Track]]:
        """Take in one scan, and return its time and the tracks now held."""
        self._starter.add_scan(time)
        if self.keep_history:
            self._history.append((time, sort_detections(detections)))
        for scan in self._splitter.split(detections):
            self._take(time, scan)
        if not (self._clusters or self._named or self.initial_tracks or self.catalogue_initiator):
            self._starter.cannot_start(self._unpaired(sort_detections(detections)), _ADVICE)
        return time, self.tracks

    def _take(self, time: datetime, detections: set[Detection]) -> None:
        """Take in one sensor's detections."""
        self._scan += 1
        ordered = sort_detections(detections)
        home = {node: cluster for cluster in self._clusters for node in cluster.nodes}
        branching = Branching(self, list(home), self._scan, time, ordered, detections)
        choices = branching.choices
        touched = dict.fromkeys(
            home[node] for node in (*choices.misses, *choices.hits) if isinstance(node, Node)
        )
        grown = self._grow(list(touched), choices)
        branching.fill([node for hypotheses in grown for node in clusters.nodes_of(hypotheses)])
        self._clusters = [cluster for cluster in self._clusters if cluster not in touched]
        for hypotheses in grown:
            for part in clusters.split(clusters.normalised(hypotheses)):
                self._clusters += self._reduce(part)
        if self._starter.initiators:
            self._initiate(time, detections, branching)

    def _unpaired(self, detections: list[Detection]) -> list[Detection]:
        return [each for each in detections if not any(m.can_start(each) for m in self.initiation_methods)]

    def _initiate(self, time: datetime, detections: set[Detection], branching: Branching) -> None:
        """Give each of the initiator's tracks a cluster, and rule out what else uses its detections."""
        best = [node for cluster in self._clusters for node in cluster.hypotheses[0].nodes]
        taken = {detection for node in best for detection in node.recent} | _assigned(best)
        spare = set(self._unpaired(list(detections))) - taken
        now, used, fresh = as_utc(time), set[Detection](), []
        for track, existence in self._starter.start(detections - (set(detections) - spare), time):
            states = list(track.states)
            while len(states) > 1 and not taken.isdisjoint(detections_of(states)):
                del states[0]  # The best hypothesis has since given that detection to another track.
            if self.predict_missed:
                states = self._starter.filled(states, self.hypothesiser.predictor)
            own = tuple(detections_of(states))
            existence = existence or branching.new_share(own[-1] if own else None)
            node = Node(Target(dict(track.metadata)), None, self._scan, now, existence, states[-1])
            node.added, node.recent, node.tentative = tuple(states), own[-REMEMBERED:], existence < 0.5
            node.deadline = deadline_after(now, self.max_coast)
            fresh += self._reduce([Weighted(0.0, (node,))])
            used.update(() if node.tentative else own)
        for cluster in list(self._clusters) if used else ():
            first, *others = cluster.hypotheses
            free = [each for each in others if used.isdisjoint(_assigned(each.nodes))]
            if len(free) < len(others):
                self._clusters.remove(cluster)
                fresh += self._reduce([first, *free])
        self._clusters += fresh

    def _grow(self, touched: list[_Cluster], choices: Choices) -> list[Alternatives]:
        """Join the clusters that compete for detections, and find each group's best children."""
        listed = [source for source in choices.hits if not isinstance(source, Node)]
        members: list[Any] = [*touched, *listed, *range(len(choices.unassigned))]
        keys: list[Sequence[Hashable]] = [
            *(
                [index for node in cluster.nodes for index in choices.hits.get(node, ())]
                for cluster in touched
            ),
            *(list(choices.hits[source]) for source in listed),
            *([index] for index in range(len(choices.unassigned))),
        ]
        excess = -math.log(self.min_probability) if self.min_probability else math.inf
        groups = []
        for group in clusters.connect(keys):
            joined, sources, indices = (
                [members[i] for i in group if isinstance(members[i], kind)] for kind in (_Cluster, str, int)
            )
            groups.append(Group([cluster.hypotheses for cluster in joined], indices, sources))
        return grow(groups, choices, self.max_hypotheses, excess)

    def _reduce(self, hypotheses: Alternatives) -> list[_Cluster]:
        """Merge and prune one cluster, bring its tracks up to date, and settle what is now agreed."""
        before = len(hypotheses)
        if before > 1 and self.merge_distance is not None:
            hypotheses = merge_alike(hypotheses, self.merge_distance)
        if before > 1 and self.depth is not None:
            hypotheses = clusters.n_scan_prune(hypotheses, self.depth)
        for node in hypotheses[0].nodes:
            if node.state is not None:
                self._show(node)
        for step in clusters.agreed_steps(hypotheses):
            step.target.settled += len(step.added)
            step.settled, step.parent, step.added = True, None, ()
            if not self.keep_history and step.target.track is not None:
                forget_prior(step.state)
                forget_states(step.target.track, step.target.settled - 1)
                step.target.settled = min(step.target.settled, 1)
        result = []
        for part in clusters.split(clusters.normalised(hypotheses)):
            nodes = clusters.nodes_of(part)
            if all(node.ended for node in nodes):  # Nothing can change its best hypothesis now.
                for node in part[0].nodes if self.trim_ended else ():
                    forget_coasting(node.target.track)
                self._finished += [node.target.track for node in part[0].nodes if self.keep_history]
            else:
                result.append(_Cluster(part))
        return result

    def _show(self, node: Node) -> None:
        """Make the target's track follow this node."""
        target = node.target
        if target.track is None:
            target.track = Track(id=self._name(target), init_metadata=dict(target.metadata))
        del target.track.states[target.settled :], target.track.metadatas[target.settled :]
        for state in node.open_states():
            target.track.append(state)

    def _name(self, target: Target) -> str:
        if target.name is None:
            self._named += 1
            target.name = f"new-{self._named}"
        return target.name
