"""Initial orbit determination for detections whose object is already stated."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import count, islice
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import EARTH_RADIUS, J2, MU_EARTH, from_equinoctial
from ..models import Catalogue, NumericalTransitionModel, OrbitTransitionModel
from ..models._limits import require
from ..tracking import CATALOGUE_NUMBER, in_elements, is_orbit, sort_detections
from ._arc import Arc
from ._rough import LISTED, RoughFitter
from ._search import Found, Search, attach, grow
from ._segments import no_segments
from ._sightings import Sightings

#: Keys in a track's metadata: its object, and whether another orbit is nearly as likely.
OBJECT, AMBIGUOUS = "object", "ambiguous"

_BIN_S = 300.0  # A search takes one detection from each such time, about half a low pass.
_MOST_BINS = 500
_OVERRULING_VALUES = 12  # Twice the six elements: fewer may fit an orbit by chance.
_CONVINCING = 3.0  # An orbit ends the search only at odds of 20 to 1 for each detection that it holds.
_MANOEUVRE = 0.02  # The most that one changes mean motion, as a share, or another element: about 50 m/s.


@dataclass
class _Stretch:
    """One object's detections between long gaps, those of them that are searched, and what has been found."""

    name: str
    nodes: Array
    searched: Array
    listed: bool
    tried: list[int] = field(default_factory=list)
    found: list[Found] = field(default_factory=list)


class InitialOrbitFinder(Base):
    """Finds a first orbit for each object, near enough for :class:`OrbitFitter` at every detection.

    It starts from the object's catalogue entry. Failing that, it solves Lambert's problem between the ends
    of a tracklet, or two single points, over a grid of ranges and revolutions. The orbits then grow pass by
    pass. Each branches on how many revolutions lead to the next pass, and on whether that pass is of
    the object at all, and the likeliest branches are kept. All objects are searched at once.
    """

    transition_model: OrbitTransitionModel | None = Property(
        default=None, doc="Only its rough motion is used. By default, ``NumericalTransitionModel()``."
    )
    mislabelled_share: float = Property(
        default=0.05,
        doc="The prior probability that a detection is of another object. Chosen; not sensitive.",
    )
    max_hypotheses: int = Property(
        default=60, doc="The most orbits that a search keeps. Only its first few passes need many."
    )
    max_starts: int = Property(
        default=5, doc="How many detections to start from in turn, while many others fit no orbit yet."
    )
    max_gap: timedelta = Property(
        default=timedelta(days=10),
        doc="Detections further apart are searched apart, as the fitter fits them.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in ("max_hypotheses", "max_starts"):
            require(name, getattr(self, name), above=True)
        if not 0 < self.mislabelled_share < 1:
            raise ValueError(f"mislabelled_share must lie between 0 and 1, not {self.mislabelled_share}")

    def find(
        self, objects: Mapping[str, Iterable[Detection]], catalogue: Catalogue | None = None
    ) -> list[Track]:
        """Rough tracks of the detections that fit each named object. Its other detections are left out.

        An object has one track for each stretch between long gaps in which an orbit was found. The metadata
        give its ``"object"``, whether it is ``"ambiguous"`` (another orbit is about as likely), and its
        ``"catalogue_number"`` if it agrees with the catalogue's entry of that name.
        """
        ordered = {name: sort_detections(own) for name, own in objects.items()}
        if not (detections := [each for own in ordered.values() for each in own]):
            return []
        seen, names = Sightings.of(detections), [name for name, own in ordered.items() for _ in own]
        breaks = (np.diff(seen.epochs) > self.max_gap.total_seconds()) | (np.array(names[1:]) != names[:-1])
        parts = np.split(np.arange(len(names)), np.flatnonzero(breaks) + 1)
        runs = [_runs(nodes, seen, detections) for nodes in parts]
        every_run, further = [run for own in runs for run in own], count(len(detections))
        seen = seen.with_runs(every_run)
        listed = _listed(names + [names[run[0]] for run in every_run], seen.epochs, catalogue)
        fitter = RoughFitter(seen, listed, self.transition_model or NumericalTransitionModel())
        stretches = []
        for nodes, own in zip(parts, runs, strict=True):
            joined = np.fromiter(islice(further, len(own)), int)
            rest = np.setdiff1d(nodes, np.concatenate([nodes[:0], *own]))
            if len(searched := _thinned(np.r_[rest, joined], seen)):
                known = bool(np.isfinite(listed[0][np.r_[nodes, joined]]).all())
                stretches.append(_Stretch(names[nodes[0]], nodes, searched, known))
        odds = np.log(1 / self.mislabelled_share - 1)
        with np.errstate(all="ignore"):  # A wild guess may overflow, and is then dropped.
            for start in range(self.max_starts + 1):
                searches = [(each, _next_search(each, seen, start == 0)) for each in stretches]
                if due := [(each, search) for each, search in searches if search]:
                    results = grow([search for _, search in due], fitter, self.max_hypotheses, odds)
                    for (each, _), found in zip(due, results, strict=True):
                        each.found += [found] if found else []
            solved = [(each, best) for each in stretches if (best := _choose(each, fitter))]
            others = [np.setdiff1d(each.nodes[seen.points[each.nodes] > 0], b.nodes) for each, b in solved]
            grown = attach([best for _, best in solved], others, fitter, odds) if solved else []
        return [
            _track(each, best, fitter, detections)
            for (each, _), best in zip(solved, grown, strict=True)
            if best.nodes.min() < len(detections)
        ]


def _listed(names: list[str], epochs: Array, catalogue: Catalogue | None) -> tuple[Array, Array]:
    """The catalogue's elements and their covariance at each detection, or NaN."""
    means, covars = np.full((len(names), 6), np.nan), np.full((len(names), 6, 6), np.nan)
    if catalogue is not None:
        known = set(catalogue.names)
        entries = {
            node: entry
            for node, name in enumerate(names)
            if name in known
            for entry in catalogue.current(epochs[node], name)
        }
        if nodes := list(entries):
            states = catalogue.gaussians(np.array([*entries.values()]), epochs[nodes])
            means[nodes], covars[nodes] = in_elements(*states)
    return np.where(is_orbit(means)[:, None], means, np.nan), covars


def _runs(nodes: Array, seen: Sightings, detections: list[Detection]) -> list[Array]:
    """Single points that one sensor took within minutes. Together they show how the object moves."""
    runs: dict[Any, list[list[int]]] = defaultdict(list)
    ranged = seen.ranged
    for node in nodes[seen.points[nodes] == 1].tolist():
        own = runs[detections[node].measurement_model.site, ranged[node]]
        if not own or seen.epochs[node] > seen.epochs[own[-1][0]] + _BIN_S:
            own.append([node])
        elif seen.epochs[node] > seen.epochs[own[-1][-1]]:
            own[-1].append(node)
    return [np.array(run) for own in runs.values() for run in own if len(run) > 1]


def _thinned(nodes: Array, seen: Sightings) -> Array:
    """The detections to search: the largest of each few minutes, and no single point if tracklets will do."""
    nodes = nodes[seen.points[nodes] > 0]
    linked = nodes[seen.points[nodes] > 1]
    if (
        seen.values[linked].sum() >= _OVERRULING_VALUES
        and 2 * seen.points[linked].sum() > seen.points[nodes].sum()
    ):
        nodes = linked
    if len(nodes) <= _OVERRULING_VALUES:
        return nodes
    nodes = nodes[np.argsort(-seen.points[nodes], kind="stable")]
    span = np.ptp(seen.epochs[nodes])
    width = max(min(_BIN_S, span / _OVERRULING_VALUES), span / _MOST_BINS, 1e-3)
    return nodes[np.unique(seen.epochs[nodes] // width, return_index=True)[1]]


def _next_search(stretch: _Stretch, seen: Sightings, listed: bool) -> Search | None:
    """A search from the best detection that no orbit holds yet, unless too few are left to matter."""
    nodes = left = stretch.searched
    if listed and not stretch.listed:
        return None
    best = min(stretch.found, key=lambda each: each.cost, default=None)
    if best and best.cost < -_CONVINCING * len(best.nodes):
        left = np.setdiff1d(nodes, best.nodes)
        if seen.values[best.nodes].sum() >= max(_OVERRULING_VALUES, 2 * seen.values[left].sum()):
            nodes = left = np.setdiff1d(left, np.concatenate([each.nodes for each in stretch.found]))
            if len(left) < 2:
                return None
    if not len(left := np.setdiff1d(left, stretch.tried)):
        return None
    # A long arc fixes an orbit best, and a near neighbour leaves the fewest revolutions in doubt.
    gaps = np.abs(seen.epochs[nodes] - seen.epochs[left, None])
    nearest = np.where(nodes == left[:, None], np.inf, gaps).min(axis=1)
    merits = (seen.half_arcs[left] + 1e-6) * np.minimum(seen.points[left], 3) / np.sqrt(nearest + _BIN_S)
    first = merits.argmax()
    stretch.tried += [] if listed else [left[first]]
    return Search(nodes[np.lexsort((gaps[first], nodes != left[first]))], listed)


def _choose(stretch: _Stretch, fitter: RoughFitter) -> Found | None:
    """The likeliest orbit, joined with any that continues it after a manoeuvre."""
    seen = fitter.seen
    found = [
        each
        for each in sorted(stretch.found, key=lambda each: each.cost)
        if each.kind >= LISTED or not stretch.listed or seen.values[each.nodes].sum() >= _OVERRULING_VALUES
    ]
    if not found:
        return None
    best = found[0]
    for other in found[1:] * 2:  # One part may be the link to another.
        own = ~np.isin(other.nodes, best.nodes)
        nodes, orbits, held = other.nodes[own], other.orbits[own], seen.epochs[best.nodes]
        times = seen.epochs[nodes]
        if len(nodes) < 2 or other.ambiguous or ((held > times.min()) & (held < times.max())).any():
            continue
        near, far = np.unravel_index(np.abs(held[:, None] - times).argmin(), (len(held), len(times)))
        change = fitter.move(best.orbits[[near]], best.nodes[[near]], nodes[None, [far]])[0, 0] - orbits[far]
        change[0] /= orbits[far, 0]
        # The phase can part only as fast as the mean motions differ. Another object would be anywhere.
        motion = orbits[far, 0]
        slack = 3 * J2 * EARTH_RADIUS**2 / np.cbrt(MU_EARTH / motion**2) ** 2  # J2's short-period terms.
        drift = (
            abs(held[near] - times[far]) * motion * (abs(change[0]) + slack) + 4 * np.abs(change[:5]).max()
        )
        if np.abs(change[:5]).max() < _MANOEUVRE and np.cos(change[5]) >= np.cos(min(drift, np.pi)):
            best = best._replace(nodes=np.r_[best.nodes, nodes], orbits=np.r_[best.orbits, orbits])
    # An orbit with few values to spare may be a chance fit, if as many values disagree with it. A few
    # stray points, under a fifth of all, are more likely to be mislabelled.
    values = seen.values[best.nodes].sum()
    outvoted = values < _OVERRULING_VALUES and 2 * values <= seen.values[stretch.searched].sum()
    outvoted &= seen.points[best.nodes].sum() < 0.8 * seen.points[stretch.searched].sum()
    return best._replace(ambiguous=best.ambiguous or bool(outvoted))


def _track(stretch: _Stretch, found: Found, fitter: RoughFitter, detections: list[Detection]) -> Track:
    """The orbit at its detections, and at those that give no line of sight and so could not be judged."""
    epochs, blind = fitter.seen.epochs, stretch.nodes[fitter.seen.points[stretch.nodes] == 0]
    near = np.abs(epochs[found.nodes] - epochs[blind, None]).argmin(axis=1)
    orbits = np.r_[found.orbits, fitter.move(found.orbits[near], found.nodes[near], blind[:, None])[:, 0]]
    nodes, order = np.unique(np.r_[found.nodes, blind], return_index=True)
    nodes, order = nodes[nodes < len(detections)], order[nodes < len(detections)]  # Runs only stood in.
    metadata = {OBJECT: stretch.name, AMBIGUOUS: found.ambiguous}
    metadata |= {CATALOGUE_NUMBER: stretch.name} if found.kind >= LISTED else {}
    states, covars = from_equinoctial(orbits[order, :6]), np.full((len(nodes), 6, 6), np.nan)
    return Arc(
        [detections[node] for node in nodes], states, covars, no_segments(len(nodes)), metadata
    ).track()
