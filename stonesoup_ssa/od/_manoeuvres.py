"""Manoeuvre detection."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from stonesoup.base import Property
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import to_seconds
from ..models import Catalogue
from ..numerics import cholesky
from ..numerics._jumps import single_jumps
from ..numerics._smoother import Chains, log_likelihoods
from ._arc import Arc, Learnt, arcs_of, tracks_of
from ._burn_evidence import USUAL_NOISE, Evidence, is_low, learn_noise
from ._burn_search import SHAPES, SIZES, BurnSearch
from ._burns import burn_noise, kicks, manoeuvres_of, size_of
from ._events import EVENTS, Event
from ._fitter import OrbitFitter, OrbitStage
from ._linearisation import Estimate, Linearisation
from ._priors import priors_of

_BATCH = 500  # The most arcs that are tested together, and learn their noise from each other.
# A burn swells the noise that a fit learns. So gaps are also screened with these caps on its levels.
_CAPS = [np.full(4, np.inf), *(np.array([along, along + 2, -1.4, np.inf]) for along in range(-6, -15, -2))]
_SCREEN_SHARE = 0.3  # Of the log odds that a burn needs, which the screen must show. Weak burns give half.
# A burn's unknown time and delta-v cost more than this of the chi-squared that it explains. That rules most
# arcs out at once, if there are enough of them to show how quiet a quiet one is.
_LEAST_GAIN, _LEAST_COMPARED = 16.0, 20
_NONLINEAR = 0.003  # The share of a burn's effect that is taken to be beyond the linear model.


class _Trial(NamedTuple):
    """An arc's likeliest burn, and the evidence and the levels of noise with it."""

    event: Event
    evidence: Evidence
    levels: Array


class ManoeuvreDetector(OrbitStage):
    """Finds the burns in precisely fitted tracks, with the time and delta-v of each.

    The test compares a burn with none. It averages the likelihood over the burn's time, duration and delta-v,
    and over the process noise, whose prior is learnt from the tracks that are tested together. See Willsky
    and Jones, "A generalized likelihood ratio approach to the detection and estimation of jumps in linear
    systems", 1976.

    .. rubric:: Method

    A burn swells the process noise that a fit learns, which hides it. So the test averages the likelihood
    over the noise, with a burn and without. The noise's prior is learnt from up to 500 tracks at a time, low
    and high orbits apart, and each track counts with its own burn or without, by the probability of either.
    One object in ten is taken to be unlike the rest.

    1. A forward and a backward filter say how far the orbit jumps in each gap. Most tracks end here.
    2. Around the worst gap, it tries impulses at 64 times in each revolution, and steady burns of up to eight
       hours. The prior of the delta-v spans 3 mm/s to 30 m/s, and is along the track, across it or in any
       direction.
    3. The burn is reported if the Bayes factor exceeds one over ``false_alarm_probability``, which is 0.01
       for each track. With Gaussian errors of known size, that bounds the false-alarm rate. The noise is
       learnt, so the bound is approximate. The window holds the whole burn with a probability of 99%.
    4. The search goes on for another burn. The track is then fitted again with each delta-v free, so that its
       noise and its predictions are those of a quiet object.

    ``OrbitFitter`` leaves free any manoeuvre that is an ``Event`` in a track's ``metadata["events"]``, also
    one of your own.
    """

    false_alarm_probability: float = Property(
        default=0.01,
        doc="The most probability that a track with no burn is given one, if its errors are Gaussian. A burn "
        "needs a Bayes factor of one over this.",
    )
    max_duration: timedelta = Property(default=timedelta(hours=8), doc="The longest burn that is tried.")
    min_passes: int = Property(
        default=2,
        doc="The passes that a burn needs on each side. One alone that disagrees may be of another object.",
    )
    pass_gap_s: float = Property(
        default=1200.0, doc="The gap that separates passes: more than a low one lasts."
    )
    max_manoeuvres: int = Property(default=5, doc="The most burns that are sought in one track.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not 0 < self.false_alarm_probability < 1:
            raise ValueError(
                f"false_alarm_probability must lie between 0 and 1, not {self.false_alarm_probability}"
            )

    def detect(self, tracks: Iterable[Track], catalogue: Catalogue | None = None) -> list[Track]:
        """The tracks, with an :class:`Event` for each burn in their metadata's ``"events"``.

        Only tracks that come straight from a precise fit are tested, and ``catalogue`` should be that fit's.
        One that gains a burn should be fitted again: :class:`OrbitFitter` then leaves its delta-v free.
        """
        arcs = arcs_of(tracks)
        alike = defaultdict(list)
        for index, arc in enumerate(arcs):
            if arc.learnt and self._testable(arc).any():
                alike[is_low(arc), arc.learnt.usual, frozenset(arc.learnt.errors.items())].append(index)
        counts = [(own, -(-len(own) // _BATCH)) for own in alike.values()]
        for batch in (own[first::count] for own, count in counts for first in range(count)):
            estimates = self._estimates([arcs[i] for i in batch], catalogue)
            for index, found in zip(batch, self._search(estimates), strict=True):
                if found:
                    events = sorted([*arcs[index].metadata.get(EVENTS, ()), *found], key=lambda e: e.time)
                    arcs[index] = replace(arcs[index], metadata=arcs[index].metadata | {EVENTS: events})
        return tracks_of(arcs)

    def _testable(self, arc: Arc) -> Array:
        """Whether the gap before each node has enough passes on each side, and no burn that is known."""
        seconds = arc.seconds
        passes = np.cumsum(np.diff(seconds, prepend=-np.inf) > self.pass_gap_s)
        free = (passes[:-1] >= self.min_passes) & (passes[-1] - passes[1:] + 1 >= self.min_passes)
        for each in manoeuvres_of(arc):
            free &= (seconds[1:] < to_seconds(each.earliest)) | (seconds[:-1] > to_seconds(each.latest))
        return np.append(False, free & (np.diff(seconds) > 0))

    def _estimates(self, arcs: Sequence[Arc], catalogue: Catalogue | None) -> list[Estimate]:
        """The arcs as their fits left them, but with no gap's noise inflated."""
        estimates = []
        for arc, prior in zip(arcs, priors_of(arcs, catalogue, self._model, True), strict=True):
            each, learnt = Estimate.start(arc.for_model(self._model), prior, True), _learnt(arc)
            each.arc, each.levels, each.inflation[0] = arc, learnt.levels, learnt.prior_inflation
            each.coefficients[:] = np.where(np.isnan(arc.coefficients), each.coefficients, arc.coefficients)
            estimates.append(each)
        return estimates

    def _linearised(self, estimates: Sequence[Estimate]) -> Linearisation:
        learnt = _learnt(estimates[0].arc)
        problem = Linearisation(estimates, self._model, True, learnt.usual, learnt.errors)
        for each, segments in zip(
            estimates, np.split(problem.segments, problem.nodes.starts[1:]), strict=True
        ):
            each.segments = segments
        return problem

    def _search(self, estimates: Sequence[Estimate]) -> list[list[Event]]:
        """Each arc's burns, judged by the noise that the arcs have once theirs are free."""
        problem = self._linearised(estimates)
        if not (sound := np.isfinite(_likelihoods(problem))).all():
            found = iter(self._search(list(compress(estimates, sound))) if sound.any() else ())
            return [next(found) if each else [] for each in sound]
        quiet = _quiet(problem, USUAL_NOISE)
        trials, suspects = list[_Trial | None]([None] * len(quiet)), self._suspects(problem)
        if len(suspects):
            if len(suspects) < len(estimates):
                problem = self._linearised([estimates[index] for index in suspects])
            tried = self._trials(
                problem, [quiet[i] for i in suspects], learn_noise(quiet, [None] * len(quiet))
            )
            for index, trial in zip(suspects, tried, strict=True):
                trials[index] = trial
        prior = learn_noise(quiet, [each and each.evidence for each in trials])
        return [self._burns(*each, prior) for each in zip(estimates, quiet, trials, strict=True)]

    def _suspects(self, problem: Linearisation) -> Array:
        """The arcs in which some jump at a gap would help, were they as quiet as the quieter ones."""
        if len(problem.estimates) < _LEAST_COMPARED:
            return np.arange(len(problem.estimates))
        levels = problem.levels.copy()
        levels[:, :3] = np.minimum(levels[:, :3], np.quantile(levels[:, :3], 0.25, axis=0))
        testable = np.concatenate([self._testable(each.arc) for each in problem.estimates])
        jumps = np.nan_to_num(single_jumps(problem.chains, problem.weights(levels)))
        gains = np.square(jumps[..., -1]).sum(axis=1) * testable
        return np.flatnonzero(np.maximum.reduceat(gains, problem.nodes.starts) > _LEAST_GAIN)

    def _burns(self, estimate: Estimate, quiet: Evidence, trial: _Trial | None, prior: Array) -> list[Event]:
        """The strongest burn if it passes the test, then the strongest that is left, and so on."""
        found: list[Event] = []
        known, least = manoeuvres_of(estimate.arc), -np.log(self.false_alarm_probability)
        while trial and trial.evidence.marginal(prior) - quiet.marginal(prior) > least:
            found.append(trial.event)
            estimate.levels = trial.levels
            estimate.arc = replace(estimate.arc, metadata={EVENTS: known + found})
            if len(found) >= self.max_manoeuvres or not self._testable(estimate.arc).any():
                break
            problem = self._linearised([estimate])
            (quiet,) = _quiet(problem, prior)
            (trial,) = self._trials(problem, [quiet], prior)
        return found

    def _trials(self, problem: Linearisation, quiet: Sequence[Evidence], prior: Array) -> list[_Trial | None]:
        """The likeliest burn of each arc that passes a quick screen."""
        arcs = [each.arc for each in problem.estimates]
        gaps = np.concatenate([np.diff(arc.seconds, prepend=arc.seconds[0]) for arc in arcs])
        states, at = np.vstack([arc.states for arc in arcs]), gaps > 0
        shaped = np.zeros((len(SHAPES), len(gaps), 9, 9))
        shaped[:, at, :6, :6] = kicks(states[at], gaps[at], SHAPES**2) / gaps[at, None, None]
        screened = _screen(problem, np.concatenate(list(map(self._testable, arcs))), shaped)
        spreads, trials = np.split(shaped[-1], problem.nodes.starts[1:]), list[_Trial | None]()
        for each, null, spread, (score, node, size, levels) in zip(
            problem.estimates, quiet, spreads, screened, strict=True
        ):
            passed = score - null.marginal(prior) > _SCREEN_SHARE * -np.log(self.false_alarm_probability)
            trials.append(
                self._strongest(self._linearised([each]), spread, prior, node, size, levels)
                if passed
                else None
            )
        return trials

    def _strongest(
        self, problem: Linearisation, spread: Array, prior: Array, node: int, size: float, levels: Array
    ) -> _Trial | None:
        arc, chain = problem.estimates[0].arc, problem.chains
        search = BurnSearch(
            arc, chain, node, self.max_duration.total_seconds(), self._model.for_association()
        )

        def posterior(size: float) -> tuple[float, Event]:
            problem.chains = _with_noise(chain, spread * (_NONLINEAR * size) ** 2, [node])
            factor, event = search.posterior(problem.chains, problem.weights(problem.levels))
            return factor + _likelihoods(problem)[0], event

        problem.levels[:] = levels
        event = posterior(size)[1]
        problem.chains = _with_noise(chain, burn_noise(arc, [event]), slice(None))
        changes = Evidence.of(problem, prior)[0].changes
        score, event = posterior(size_of(event))
        return _Trial(event, Evidence(score, changes), problem.levels[0]) if np.isfinite(score) else None


def with_manoeuvres(
    arcs: Sequence[Arc], catalogue: Catalogue | None, detector: ManoeuvreDetector, fitter: OrbitFitter
) -> list[Arc]:
    """Precisely fitted arcs, with those in which the detector finds a burn fitted again."""
    tested = arcs_of(detector.detect(tracks_of(arcs), catalogue))
    known = {arc.detections[0]: len(manoeuvres_of(arc)) for arc in arcs}
    burnt = [arc for arc in tested if len(manoeuvres_of(arc)) > known.get(arc.detections[0], 0)]
    return [arc for arc in tested if arc not in burnt] + arcs_of(fitter.fit(tracks_of(burnt), catalogue))


def _learnt(arc: Arc) -> Learnt:
    assert arc.learnt is not None
    return arc.learnt


def _likelihoods(problem: Linearisation) -> Array:
    return log_likelihoods(problem.chains, problem.weights(problem.levels))


def _quiet(problem: Linearisation, prior: Array) -> list[Evidence]:
    """The evidence of each arc with no further burn. Their levels stay as they were."""
    levels = problem.levels.copy()
    evidence = Evidence.of(problem, prior)
    problem.levels[:] = levels
    return evidence


def _with_noise(chain: Chains, noise: Array, nodes: list[int] | slice) -> Chains:
    """The chain with more noise at some nodes, in the basis of known manoeuvres."""
    burns = chain.bases[:, 3:].sum(axis=1, keepdims=True)
    burns[nodes, 0] += noise[nodes]
    return chain._replace(bases=np.concatenate([chain.bases[:, :3], burns], axis=1))


def _screen(problem: Linearisation, testable: Array, shaped: Array) -> list[tuple[float, int, float, Array]]:
    """Each arc's best log-likelihood with more noise around one gap; and its node, delta-v and levels.

    ``shaped`` holds the covariance that a unit of delta-v of each shape gives, at any time in each gap.
    """
    nodes, starts, owner = np.flatnonzero(testable), problem.nodes.starts, problem.nodes.owner
    firsts, counts = np.unique(owner[nodes], return_index=True, return_counts=True)[1:]
    roots = cholesky(shaped[:, nodes, :6, :6].reshape(-1, 6, 6)).reshape(len(shaped), -1, 6, 6)
    trials = []
    for cap in _CAPS:
        weights = problem.weights(levels := np.minimum(problem.levels, cap))
        jumps = np.nan_to_num(single_jumps(problem.chains, weights)[nodes])
        axes, gains, _ = np.linalg.svd(jumps[..., :6] @ roots, full_matrices=False)
        ratios, squares = np.square(SIZES[:, None, None, None] * gains), np.square(axes.mT @ jumps[..., -1:])
        factors = (squares[..., 0] * ratios / (1 + ratios) - np.log1p(ratios)).sum(axis=-1) / 2
        factors = factors.reshape(-1, len(nodes))
        places = np.lexsort((-factors.max(axis=0), owner[nodes]))[firsts]
        row, shape = np.divmod(factors[:, places].argmax(axis=0), len(SHAPES))
        total = np.logaddexp.reduceat(np.logaddexp.reduce(factors), firsts)
        scores = [log_likelihoods(problem.chains, weights) + total]
        # A long burn may go on through the passes at either end of the gap.
        weights, every = np.c_[weights[:, :3], np.ones(len(weights))], np.arange(len(owner))
        noise, offsets = (
            shaped[shape[owner], every] * SIZES[row[owner], None, None] ** 2 / 4,
            every - nodes[places][owner],
        )
        for first, last in (-1, 0), (0, 1), (-2, 2):
            spread = _with_noise(
                problem.chains, noise, np.flatnonzero((offsets >= first) & (offsets <= last)).tolist()
            )
            scores.append(log_likelihoods(spread, weights))
        best = np.nan_to_num(scores, nan=-np.inf).max(axis=0) - np.log(len(factors) * counts)
        trials.append(
            zip(best.tolist(), (nodes[places] - starts).tolist(), SIZES[row].tolist(), levels, strict=True)
        )
    return [max(own, key=lambda trial: trial[0]) for own in zip(*trials, strict=True)]
