"""Start tracks among clutter, from any detections that can be inverted."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.initiator.base import GaussianInitiator
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.detection import Detection
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import as_utc
from ..errors import InputWarning
from ..models import OrbitTransitionModel
from ..numerics import cholesky, kalman_gain, log_gaussian
from ._batch import sort_detections
from ._checks import check_clutter_density
from ._hypothesiser import log_clutter_densities
from ._initiation import sighted
from ._inversion import Inverse, invert
from ._rate_prior import SCALES, Motion, rates_of
from ._starter import INITIAL_EXISTENCE
from ._types import Problem

_LEAST_SHARE = 1e-3  # Of a first sighting's weight. Lighter tentative tracks are dropped. Chosen.
_MERGE = 4.0  # A squared Mahalanobis distance: two standard deviations. Chosen.
_CLEAR_LEAD = 0.9  # A pair fits any speed, so it must hold this share of its detection's weight. Chosen.


class _Tentative(NamedTuple):
    """A track that is not yet released, at one scan. ``before`` is the same track a scan earlier."""

    weight: float
    mean: Array
    covar: Array
    time: datetime
    detection: Detection | None
    before: "_Tentative | None"
    sightings: tuple[Detection, ...]

    def track(self) -> Track:
        states: list[Any] = []
        step: _Tentative | None = self
        while step is not None:
            mean, covar = step.mean.copy(), step.covar.copy()
            if step.detection is not None:
                states.append(sighted(step.detection, mean, covar))
            elif as_utc(step.time) != as_utc(states[-1].timestamp):
                states.append(GaussianStatePrediction(mean, covar, step.time))
            step = step.before
        return Track(states[::-1], init_metadata={INITIAL_EXISTENCE: min(self.weight, 1.0)})


class SequentialInitiator(GaussianInitiator):
    r"""Starts a track once a run of detections is more likely a target than clutter. It needs no prior state.

    A detection is inverted to give a position. Its velocity gets a mixture of Gaussians, from one that
    moves it by a standard deviation before the next scan to one that moves it by a million, so the result
    does not depend on units or cadence. Tentative tracks then follow the PHD recursion: one of weight
    :math:`w_i` keeps :math:`(1 - p_D) w_i`, and takes from each detection

    .. math:: \frac{p_D w_i q_i(z)}{\lambda + \sum_l p_D w_l q_l(z)}.

    A released track has a state at every scan since its first detection, and its weight as the metadata
    ``initial_existence``.
    """

    transition_model: TransitionModel = Property(doc="How the targets move. Not an orbit model.")
    measurement_model: MeasurementModel | None = Property(default=None, doc="For detections that carry none.")
    clutter_density: float | None = Property(
        default=None, doc="Of false alarms in measurement space. By default the scan's sensor's, or none."
    )
    detection_probability: float = Property(default=0.9, doc="Of a new target in one scan.")
    births_per_scan: float = Property(default=0.2, doc="The mean number of new targets in a scan.")
    velocity_sigma: float | None = Property(
        default=None, doc="Of a new target on each axis, if it is known. Tracks then start a little sooner."
    )
    confirm_existence: float = Property(default=0.5, doc="A track is released when it is surer than this.")
    max_tentative: int = Property(default=5000, doc="The most tentative tracks. The likeliest are kept.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if isinstance(self.transition_model, OrbitTransitionModel):
            raise TypeError("SequentialInitiator cannot start orbits. Use LambertInitiator")
        check_clutter_density(self.clutter_density)
        if not (0 <= self.detection_probability <= 1 and 0 < self.confirm_existence < 1):
            raise ValueError("detection_probability must lie in [0, 1], and confirm_existence in (0, 1)")
        for name in "births_per_scan", "velocity_sigma", "max_tentative":
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} must be positive, not {value}")
        self._firsts: list[tuple[float, Detection, Inverse]] = []
        self._tentative: list[_Tentative] = []
        self._rates: dict[bytes, Array | None] = {}
        self._refused: set[str] = set()

    @classmethod
    def for_problem(cls, problem: Problem, clutter_density: float | None, detection_probability: Any) -> Self:
        """The initiator of a recipe. A probability of detection counts only if it is a number."""
        known = not (detection_probability is None or callable(detection_probability))
        probability = {"detection_probability": detection_probability} if known else {}
        return cls(problem.transition_model, problem.measurement_model, clutter_density, **probability)

    @classmethod
    def conformance_example(cls, problem: Any) -> Self | None:
        """An instance for :mod:`stonesoup_ssa.testing`."""
        motion = problem.parts["transition_model"]
        return None if isinstance(motion, OrbitTransitionModel) else cls(motion)

    def initiate(self, detections: set[Detection], timestamp: datetime, **kwargs: Any) -> set[Track]:
        """Take in a scan's unassociated detections, and return the tracks that are now released."""
        usable = {each: seen for each in sort_detections(detections) if (seen := self._invert(each))}
        sensor = getattr(detections, "sensor", None) if self.clutter_density is None else None
        clutter = log_clutter_densities(list(usable), self.clutter_density, sensor)
        birth = self.births_per_scan / (self.births_per_scan + max(len(usable), 1))
        self._begin(timestamp)
        held = self._tentative
        moved = {t: self._predict(held, t) for t in {timestamp, *(each.timestamp for each in usable)} if held}
        weights = np.array([each.weight for each in held])
        grown, ready = [], []
        for (detection, seen), density in zip(usable.items(), clutter, strict=True):
            # Even with no clutter, a detection may be a new target anywhere within the widest prior.
            density = np.logaddexp(density, seen.log_scale - detection.ndim * np.log(SCALES[-1]))
            found = []
            if held:
                ahead = moved[detection.timestamp]
                found = list(self._detect(detection, seen, density, weights, *ahead, _LEAST_SHARE * birth))
            total = sum(each.weight for each in found)
            self._firsts.append((birth * max(1 - total, 0), detection, seen))
            grown += found
            ready += [
                each
                for each in found
                if each.weight > self.confirm_existence
                and (len(each.sightings) > 2 or each.weight > _CLEAR_LEAD * total)
            ]
        for index, each in enumerate(held):
            if (weight := each.weight * (1 - self.detection_probability)) > _LEAST_SHARE * birth:
                mean, covar = (moments[index] for moments in moved[timestamp])
                grown.append(_Tentative(weight, mean, covar, timestamp, None, each, each.sightings))
        tracks: set[Track] = set()
        used: set[Detection] = set()
        for each in sorted(ready, key=lambda each: -each.weight):
            if used.isdisjoint(each.sightings):
                used.update(each.sightings)
                tracks.add(each.track())
        self._firsts = [each for each in self._firsts if each[1] not in used]
        free = [each for each in grown if used.isdisjoint(each.sightings)]
        self._tentative = sorted(free, key=lambda each: -each.weight)[: self.max_tentative]
        return tracks

    def _invert(self, detection: Detection) -> Inverse | None:
        if (model := detection.measurement_model or self.measurement_model) is None:
            raise ValueError("A detection carries no measurement model: give measurement_model=")
        seen = invert(detection, model)
        if seen is not None:
            if (key := seen.fixed.tobytes()) not in self._rates:
                self._rates[key] = rates_of(self.transition_model, seen.fixed, detection.timestamp)
            if self._rates[key] is not None:
                return seen
        if (name := type(model).__name__) not in self._refused:
            self._refused.add(name)
            cause = (
                f"A detection by {name} does not fix a position with some noise, so it starts no track. Give "
                "the problem priors, or give the tracker an initiator that has a prior state, such as "
                "initiator=SinglePointInitiator(prior_state)"
            )
            warnings.warn(InputWarning(cause), stacklevel=2)
        return None

    def _begin(self, time: datetime) -> None:
        """Give the first sightings their velocities, now that the time to the next scan is known."""
        waiting, self._firsts, motions = self._firsts, [], {}
        for weight, detection, seen in waiting:
            start, rates = detection.timestamp, self._rates[seen.fixed.tobytes()]
            if as_utc(start) >= as_utc(time) or rates is None:
                self._firsts.append((weight, detection, seen))
                continue
            if start not in motions:
                motions[start] = Motion(self.transition_model, start, time)
            mixture = motions[start].rate_prior(seen, rates, self.velocity_sigma)
            self._tentative += [
                _Tentative(weight * share, mean, covar, start, detection, None, (detection,))
                for share, mean, covar in zip(*mixture, strict=True)
            ]
        del self._firsts[: -self.max_tentative]

    def _predict(self, held: Sequence[_Tentative], time: datetime) -> tuple[Array, Array]:
        means, covars = np.array([each.mean for each in held]), np.array([each.covar for each in held])
        starts = defaultdict(list)
        for index, each in enumerate(held):
            starts[each.time].append(index)
        for start, rows in starts.items():
            if as_utc(start) != as_utc(time):
                motion = Motion(self.transition_model, start, time)
                means[rows], covars[rows] = motion.predict(means[rows], cholesky(covars[rows]))
        return means, covars

    def _detect(
        self,
        detection: Detection,
        seen: Inverse,
        log_clutter: float,
        weights: Array,
        means: Array,
        covars: Array,
        least: float,
    ) -> Iterator[_Tentative]:
        """The tentative tracks that take a detection. Those that then agree are merged."""
        jacobian, identity = seen.jacobian, np.eye(len(seen.jacobian))
        squares = means**2 + np.diagonal(covars, axis1=1, axis2=2)
        noise = (seen.variances + squares @ seen.coupling.T)[:, None] * identity
        residuals, spreads = (seen.state - means) @ jacobian.T, jacobian @ covars @ jacobian.T + noise
        with np.errstate(divide="ignore"):
            terms = np.log(weights * self.detection_probability) + seen.log_scale
        terms = np.nan_to_num(terms + log_gaussian(residuals, cholesky(spreads))[1], nan=-np.inf)
        weights = np.exp(terms - np.logaddexp.reduce(terms, initial=log_clutter))
        rows = np.flatnonzero(weights > least)
        rows = rows[np.argsort(-weights[rows], kind="stable")]
        gains, covars, _ = kalman_gain(covars[rows], np.tile(jacobian, (len(rows), 1, 1)), noise[rows])
        weights, means = weights[rows], means[rows] + (gains @ residuals[rows, :, None])[..., 0]
        while len(rows):
            near = log_gaussian(means - means[0], cholesky(covars + covars[0]))[0] <= _MERGE
            near[0] = True
            shares = weights[near] / (weight := float(weights[near].sum()))
            spread = means[near] - (mean := shares @ means[near])
            covar = np.tensordot(shares, covars[near], 1) + spread.T * shares @ spread
            before = self._tentative[rows[0]]
            sightings = (*before.sightings, detection)
            yield _Tentative(weight, mean, covar, detection.timestamp, detection, before, sightings)
            rows, weights, means, covars = rows[~near], weights[~near], means[~near], covars[~near]
