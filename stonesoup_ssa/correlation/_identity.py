"""Doubt about identity: the probability that each catalogue track has the right name."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from stonesoup.base import Property
from stonesoup.types.track import Track

from ..astro import to_equinoctial
from ..models import Catalogue
from ..numerics import groups
from ..od._arc import Arc, arcs_of, tracks_of
from ..od._fitter import OrbitFitter, OrbitStage
from ..tracklets._tracklet import table_of
from ._likelihood import compare, log_odds, nearby_pairs
from ._marginals import marginals

#: The keys, in a catalogue track's metadata, of the probability that its name is right, and of the likeliest
#: other name: a catalogue number, ``"new"`` for an unlisted object, or None.
NAME_PROBABILITY, RUNNER_UP = "name_probability", "runner_up"
_NEGLIGIBLE_LOG_ODDS = -12.0


class IdentityAssessor(OrbitStage):
    """Gives each catalogue track the probability that its name is right, and the runner-up.

    The probabilities are the marginals of the joint assignment of objects to entries, in which any object may
    be unlisted and any entry unseen. No name is changed.

    .. rubric:: Method

    Each final orbit is compared with its eight nearest entries in equinoctial elements. A short arc is first
    fitted again without its entry, which it would otherwise be bound to agree with.

    - **A listed object** differs from its entry by the catalogue's error mixture. The run's own matches
      measure the mixture's shares, so a stale catalogue gives more doubt.
    - **An unlisted object** is either a companion of a listed one or a stranger. The run's new objects
      measure how many there are of each. An entry beside a seen object is taken to go unseen one time in ten.

    The probabilities are the marginals over all one-to-one assignments of objects to entries. They are exact
    unless more than about a dozen entries can all be confused, when only the heaviest terms are summed.

    ``CatalogueCorrelator`` names determined orbits by the best assignment under the same model. An entry that
    no nearer track explains may go to an orbit up to 60 sigmas away, so station-keeping since the element
    set's epoch does not make a new object.
    """

    neighbours: int = Property(default=8, doc="How many of the nearest entries an object might be.")
    max_separation_m: float = Property(
        default=300e3, doc="How far away those may be: several times the error of a poor element set."
    )
    min_probability: float = Property(default=1e-4, doc="A runner-up less probable than this is not given.")

    def assess(self, tracks: Iterable[Track], catalogue: Catalogue) -> list[Track]:
        """The tracks, with ``"name_probability"`` and ``"runner_up"`` in the metadata of catalogue tracks.

        Give the uncorrelated tracks too, since they are rivals for the names. Of several tracks with one
        number, the earliest is judged. One whose entry cannot be propagated to it has the probability 0.
        """
        arcs = arcs_of(tracks)
        earliest = sorted(enumerate(arcs), key=lambda each: -each[1].seconds[0])
        objects = list({arc.number or index: arc for index, arc in earliest}.values())
        verdicts = self._verdicts(objects, catalogue) if any(arc.number for arc in objects) else {}
        unknown = {NAME_PROBABILITY: 0.0, RUNNER_UP: "new"}
        return tracks_of(
            replace(arc, metadata=arc.metadata | verdicts.get(arc.number, unknown)) if arc.number else arc
            for arc in arcs
        )

    def _verdicts(self, arcs: Sequence[Arc], catalogue: Catalogue) -> dict[str, dict[str, object]]:
        everyone = np.ones(len(arcs), bool)
        near = nearby_pairs(arcs, everyone, catalogue, self.neighbours, self.max_separation_m)
        pairs = compare(self._without_priors(arcs), near, catalogue)
        own = pairs.numbers == np.array([arc.number for arc in arcs], dtype=object)[pairs.arcs]
        odds = log_odds(pairs, own, everyone, catalogue)
        kept, shares = odds > _NEGLIGIBLE_LOG_ODDS, np.zeros(len(odds))
        shares[kept] = marginals(pairs.arcs[kept], pairs.numbers[kept], odds[kept])
        verdicts = {}
        for members in groups(pairs.arcs):
            if number := arcs[pairs.arcs[members[0]]].number:
                names = dict(zip(pairs.numbers[members], shares[members].tolist(), strict=True))
                names["new"] = 1 - sum(names.values())
                probability, rival = names.pop(number, 0.0), max(names, key=names.__getitem__)
                verdicts[number] = {
                    NAME_PROBABILITY: probability,
                    RUNNER_UP: rival if names[rival] >= self.min_probability else None,
                }
        return verdicts

    def _without_priors(self, arcs: Sequence[Arc]) -> list[Arc]:
        """The arcs, with the short ones fitted again, since they lean on their entries and so agree."""
        short = tracks_of(
            replace(arc, id=str(i)) for i, arc in enumerate(arcs) if arc.number and _is_short(arc)
        )
        fitted = arcs_of(OrbitFitter(self.transition_model).fit(short, edit=False, precise=False))
        again = {arc.id: arc for arc in reversed(fitted)}
        return [again.get(str(index), arc) for index, arc in enumerate(arcs)]


def _is_short(arc: Arc) -> bool:
    """Whether an arc is not determined, or spans less than half a revolution, and can be fitted again."""
    if any(table_of(each) is None and each.measurement_model is None for each in arc.detections):
        return False
    turned = np.ptp(arc.seconds) * to_equinoctial(arc.states[0])[0]
    return not (arc.determined and turned > np.pi)
