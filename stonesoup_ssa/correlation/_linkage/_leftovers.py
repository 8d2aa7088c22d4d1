"""Choose what a tracker leaves to the search for new objects, and merge what the two found."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations, filterfalse
from statistics import mode

from stonesoup.types.detection import Detection

from ...astro import MU_EARTH
from ...models import OrbitTransitionModel
from ...od._arc import Arc
from ...tracking import CATALOGUE_NUMBER
from ...tracking._screen import _rough_orbit_holds
from .._compare import gap_between
from ._search import LIKELY, LOG_ODDS


def is_ordinary(model: OrbitTransitionModel) -> bool:
    """Whether dynamics stay near the search's analytic orbit. Under others the tracker must search too."""
    usual = abs(getattr(model, "mu", MU_EARTH) / MU_EARTH - 1) < 1e-6
    return usual and _rough_orbit_holds(model) and not getattr(model, "extra_forces", ())


def with_new_objects(
    arcs: Sequence[Arc], search: Callable[[list[Arc]], list[Arc]], model: OrbitTransitionModel
) -> list[Arc]:
    """A tracker's arcs and those of a search, in order of precedence. They may share tracklets.

    The search also gets the tracklets of doubtful tracks. Those are the tracker's own new ones, and any that
    share a catalogue number: one after another, as after a burn, or at once, as among an object's fragments.
    A new track of the tracker's in which the search links nothing is dropped as chance.
    """
    claims = defaultdict(list)
    for arc in arcs:
        claims[arc.number].append(arc)
    unnamed, taken, numbers = claims.pop(None, []), [], dict[Detection, str | None]()
    for number, own in claims.items():
        if all(gap_between(*pair) > 0 for pair in combinations(own, 2)):
            taken.append(max(own, key=lambda arc: len(arc.detections)))
            numbers |= {each: number for arc in own for each in arc.detections}
    found, ordinary = search(taken), is_ordinary(model)
    owners = {each: index for index, arc in enumerate(found) for each in arc.detections}

    def is_linked(arc: Arc) -> bool:
        own = [owners[each] for each in arc.detections if each in owners]
        return len(set(own)) < len(own) or not ordinary

    def with_number(arc: Arc) -> Arc:
        """The number that the tracker gave to most of its tracklets stays a candidate."""
        number = mode(numbers.get(each) for each in arc.detections)
        return replace(arc, metadata=arc.metadata | {CATALOGUE_NUMBER: number}) if number else arc

    named, likely = (
        [arc for arc in arcs if arc.number is not None],
        map(with_number, filter(is_likely, found)),
    )
    return [*filter(is_linked, unnamed), *likely, *named, *filterfalse(is_likely, found)]


def is_likely(arc: Arc) -> bool:
    """Whether an arc's detections are one object beyond doubt, as far as a search has said."""
    return len(arc.detections) > 1 and arc.metadata.get(LOG_ODDS, math.inf) > LIKELY
