"""How many targets one batch holds, and where they are."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.base import Base, Property
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.state import GaussianState, State

from stonesoup_ssa.astro import as_utc
from stonesoup_ssa.numerics import Array, floats
from stonesoup_ssa.tracking import calibrated_threshold

from ._batch import BatchLikelihood
from ._frames import AngleFrame, blank, frames_of, sensors_of
from ._likelihood import RATE, REACH, SIGMA, Stack
from ._motion import ApparentMotion
from ._unnamed import identify_sensors

_CARRIED = 10  # Local maxima that start the next batch's search. It is chosen, as is the next.
_LEAST_THRESHOLD = 1.0  # Clutter too sparse to give any maximum calibrates to zero.
_SEARCH_VERSION = "ml-pmht 1"  # Change it with the search, so that stored calibrations are not reused.

Scans = Iterable[tuple[datetime, Any]]


@dataclass(frozen=True, eq=False)
class BatchEstimate:
    """The targets of one batch.

    Attributes
    ----------
    timestamps
        The batch's distinct scan times.
    means, covars
        Each target's state (targets, times, n) and its covariance (targets, times, n, n).
    positions
        The rows of position in ``means``.
    log_ratio
        The log-likelihood ratio of the best single target, accepted or not. With no maximum it is zero.
    joint_log_ratio
        That of the accepted targets together.
    increments
        What each target adds to the ratio of the others.
    threshold
        The increment that a new target needed, or None if their number was given.
    labels
        A number for each target, which it keeps from batch to batch.
    """

    timestamps: list[datetime]
    means: Array
    covars: Array
    positions: Array
    log_ratio: float
    joint_log_ratio: float
    increments: Array
    threshold: float | None
    labels: list[int]
    _rivals: Array = field(repr=False)
    _failures: list[int] = field(repr=False)
    _issued: int = field(repr=False)

    def states(self, target: int) -> list[GaussianState]:
        """One target's state at each time."""
        parts = zip(self.means[target], self.covars[target], self.timestamps, strict=True)
        return [GaussianState(mean.copy(), covar.copy(), time) for mean, covar, time in parts]


class MLPMHTEstimator(Base):
    r"""The maximum-likelihood PMHT estimate from one batch of scans.

    It maximises, over the states of all targets,

    .. math:: \sum_s \sum_m \ln\Big(\pi_{s0} + V_s \sum_j \pi_{sj} \mathcal{N}(z_{sm}; h_s(x_j), R_{sm})\Big)

    where a target's prior :math:`\pi_{sj}` is zero in a scan that cannot see it. This is equation 23,
    with the priors of 25 and 26. The paper takes the number of targets as known, so the defaults of the test
    for it, and of the screened search, are chosen.

    References
    ----------
    Z. Sutton, P. Willett, T. Fair and Y. Bar-Shalom, "ML-PMH Tracking in Three Dimensions Using Cluttered
    Measurements From Multiple Two-Dimensional Sensors", Journal of Advances in Information Fusion, 2021.
    """

    transition_model: TransitionModel = Property(doc="How targets move. Its noise only widens covariances.")
    max_speed: float = Property(doc="The greatest mean speed over a batch.")
    detection_probability: float | None = Property(
        default=None, doc="By default each sensor's own, which for Stone Soup's passive sensors is one."
    )
    bounds: Array | None = Property(default=None, doc="The least and greatest position (3, 2).")
    targets: int | None = Property(default=None, doc="The number of targets. By default it is tested for.")
    false_track_rate: float = Property(default=0.01, doc="The probability that clutter gives a target.")
    threshold: float | None = Property(
        default=None, doc="The ratio that a new target must add, in place of one from false_track_rate."
    )
    calibration_windows: int = Property(default=300, doc="Windows of clutter simulated for the threshold.")
    max_targets: int = Property(default=20, doc="The most targets that the test may find.")
    search: str = Property(
        default="all", doc='"all" screens segments from any two times. "paper" samples 20 from end to end.'
    )
    segments: int = Property(default=20000, doc='The most segments that the "all" search screens.')
    climber: str = Property(default="gradient", doc='"gradient" for BFGS, or "em".')
    switch_margin: float = Property(
        default=5.0,
        doc="How far another peak must beat a predicted one to replace it. The paper's search always "
        "takes the higher.",
    )
    patience: int = Property(
        default=2,
        doc="A tested target ends when it adds under half the threshold in so many batches running.",
    )
    mapping: Sequence[int] | None = Property(
        default=None,
        doc="Position's rows. By default the start of each third, or else the first three. In a non-linear "
        "model each is followed by its velocity.",
    )
    seed: int = Property(default=0, doc="For the paper's sampling of segments.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._check()
        self._motion = ApparentMotion(self.transition_model, self.mapping)
        self._calibrations: list[tuple[Any, int, Array, float]] = []

    def _check(self) -> None:
        if self.max_speed is None or not 0 < self.max_speed < math.inf:
            raise ValueError(f"max_speed must be positive and finite, not {self.max_speed}")
        if self.detection_probability is not None and not 0 < self.detection_probability <= 1:
            raise ValueError(f"detection_probability must lie in (0, 1], not {self.detection_probability}")
        if not 0 < self.false_track_rate < 1:
            raise ValueError(f"false_track_rate must lie between 0 and 1, not {self.false_track_rate}")
        least = {"calibration_windows": 50, "max_targets": 1, "segments": 1, "patience": 1, "seed": 0}
        for name, floor in (least if self.targets is None else {**least, "targets": 0}).items():
            if not (isinstance(value := getattr(self, name), Integral) and int(value) >= floor):
                raise ValueError(f"{name} must be a whole number from {floor} up, not {value!r}")
        for name, choices in {"search": ("all", "paper"), "climber": ("gradient", "em")}.items():
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        if self.bounds is not None:
            self.bounds = bounds = floats(self.bounds)
            if bounds.shape != (3, 2) or not (bounds[:, 0] < bounds[:, 1]).all():
                raise ValueError(f"bounds must be [least, greatest] for x, y and z, not {bounds.tolist()}")

    @classmethod
    def conformance_example(cls, problem: Any) -> "MLPMHTEstimator | None":
        """An instance for :mod:`stonesoup_ssa.testing`."""
        return cls(problem.parts["transition_model"], 8000.0) if problem.name == "orbital" else None

    def estimate(
        self, scans: Scans, previous: BatchEstimate | None = None, priors: Sequence[State] = ()
    ) -> BatchEstimate:
        """Find the targets in ``(time, scan)`` pairs, following an earlier batch or else any priors."""
        self._check_priors(priors)
        frames = self._frames(scans)
        if previous is None and not priors and len(sensors_of(frames)) < 2:
            raise ValueError("ML-PMHT finds targets where lines of sight cross: give it two sensors or more")
        return self._estimate(frames, previous, priors)

    def log_likelihood_ratio(
        self, scans: Scans, states: ArrayLike, timestamp: datetime
    ) -> tuple[float, Array]:
        """The joint ratio of targets that have (N, n) states at a time, and its gradient (N, n)."""
        batch, rows = self._batch(self._frames(scans)), np.atleast_2d(floats(states))
        if rows.ndim != 2 or rows.shape[1] != self._motion.size:
            raise ValueError(f"states must have shape (N, {self._motion.size}), not {rows.shape}")
        moves = [self._motion.linearise(row, as_utc(timestamp), [batch.epoch]) for row in rows]
        value, gradient = batch.evaluate(np.array([moved[0] for moved, _ in moves]))
        return value, np.array([row @ move[1][0] for row, move in zip(gradient, moves, strict=True)])

    def _read(self, time: datetime, scan: Any) -> list[AngleFrame]:
        return frames_of(time, scan, self.detection_probability, self._motion.rows)

    def _frames(self, scans: Scans) -> list[AngleFrame]:
        read = [(time, self._read(time, scan)) for time, scan in scans]
        frames = [frame for _, found in read for frame in found]
        frames += [frame for time, found in read if not found for frame in blank(time, frames)]
        return identify_sensors(sorted(frames, key=lambda frame: frame.time))

    def _batch(self, frames: Sequence[AngleFrame]) -> BatchLikelihood:
        if len({frame.time for frame in frames}) < 2:
            raise ValueError("A batch needs scans at two different times or more")
        return BatchLikelihood(frames, self._motion, self.max_speed, self.bounds, self.climber == "em")

    def _search(
        self, batch: BatchLikelihood, scans: Stack, carried: Array, generator: Any
    ) -> tuple[Array, Array]:
        """One target's peaks, highest first, and their log ratios."""
        if self.search == "paper":
            starts = np.vstack([batch.sampled_starts(generator), carried[:1]])
        else:
            starts = np.vstack([batch.screened_starts(scans, self.segments), carried])
        peaks, llrs = batch.peaks(starts, scans)
        return peaks[:_CARRIED], llrs[:_CARRIED]

    def _threshold(self, batch: BatchLikelihood) -> float:
        """Calibrated again if the sensors change, the scans do by a fifth, or learnt clutter does twofold."""
        if self.threshold is not None:
            return self.threshold
        kinds = {tuple(frame.view[:REACH]) for frame in batch.frames if frame.named}
        learnt = [[*each.view[[RATE, SIGMA]], each.density] for each in batch.frames if each.clutter]
        load = np.log(learnt).mean(axis=0) if learnt else np.zeros(3)
        for known, count, was, threshold in self._calibrations:
            alike = known == kinds and np.abs(load - was).max() < math.log(2)
            if alike and abs(len(batch.frames) - count) <= count / 5:
                return threshold

        def simulate(generator: np.random.Generator) -> list[float]:
            # As in a sliding window, a third of the scans are new each time and the peaks are carried on.
            frames = [frame.cluttered(generator) for frame in batch.frames]
            empty, peaks, maxima = self._batch(frames), np.empty((0, self._motion.size)), []
            thirds = np.unique(empty.seconds, return_inverse=True)[1] * 3 // len(empty.times)
            for trial in range(self.calibration_windows):
                for index in np.flatnonzero(thirds == trial % 3):
                    frames[index] = frames[index].cluttered(generator)
                empty.replace(frames)
                peaks, llrs = self._search(empty, empty.scans, peaks, generator)
                maxima.append(llrs.max(initial=0.0))
            return maxima

        scans = batch.scans
        key = [_SEARCH_VERSION, self.search, self.climber, self.segments, self.calibration_windows]
        key += [scans.poses, scans.views[:, :REACH], [frame.density for frame in batch.frames]]
        key += [batch.seconds, batch.limits, *batch.path]
        key += [frame.hits for frame in batch.frames if frame.clutter]
        threshold = max(calibrated_threshold(simulate, self.false_track_rate, key), _LEAST_THRESHOLD)
        self._calibrations.append((kinds, len(batch.frames), load, threshold))
        return threshold

    def _predict(self, states: Array, start: datetime, end: datetime) -> Array:
        moved = [self._motion.linearise(state, start, [end])[0][0] for state in states]
        return np.reshape(moved, (-1, self._motion.size))

    def _check_priors(self, priors: Sequence[State]) -> None:
        most = self.max_targets if self.targets is None else self.targets
        if len(priors) > most:
            raise ValueError(f"There are {len(priors)} priors, but targets or max_targets allows only {most}")
        if not all(isinstance(getattr(each, "timestamp", None), datetime) for each in priors) or any(
            each.ndim != self._motion.size for each in priors
        ):
            raise ValueError(
                f"priors must be a list of states with timestamps and {self._motion.size} values"
            )

    def _estimate(
        self, frames: Sequence[AngleFrame], previous: BatchEstimate | None, priors: Sequence[State] = ()
    ) -> BatchEstimate:
        batch = self._batch(frames)
        generator = np.random.default_rng([self.seed, len(batch.scans.hits)])
        if previous is None:
            carried = np.empty((0, self._motion.size))
            given = [(floats(prior.state_vector).T, as_utc(prior.timestamp)) for prior in priors]
            states = np.vstack([carried, *(self._predict(*each, batch.epoch) for each in given)])
            failures, issued = dict.fromkeys(range(1, len(priors) + 1), 0), len(priors)
        else:
            middle = len(previous.timestamps) // 2
            span = previous.timestamps[middle], batch.epoch
            states = self._predict(previous.means[:, middle], *span)
            carried = self._predict(previous._rivals, *span)
            failures, issued = dict(zip(previous.labels, previous._failures, strict=True)), previous._issued
        predicted, states = states, batch.refine(states)[0]
        candidates = self._search(batch, batch.scans, np.vstack([states, carried]), generator)[0]
        single = batch.refine(candidates[:1])[1]

        def best_beside(others: Array) -> tuple[Array, float]:
            """The best further target, as one row or none, and what it adds."""
            scans = batch.given(others)
            peaks = self._search(batch, scans, candidates, generator)[0] if len(others) else candidates
            return batch.refine(peaks[:1], scans)

        threshold = self._threshold(batch) if self.targets is None else None
        margin = 0.0 if self.search == "paper" else self.switch_margin
        for index in range(len(states)):
            held, others = predicted[[index]], np.delete(states, index, axis=0)
            peak, llr = best_beside(others)
            better = len(peak) and llr > batch.refine(states[[index]], batch.given(others))[1] + margin
            if better and (threshold is None or self._supersedes(batch, peak, held, others, threshold)):
                states[index] = peak[0]
        if threshold is not None:
            states = self._prune(batch, states, failures, threshold / 2)
        while len(states) < (self.max_targets if self.targets is None else self.targets):
            peak, llr = best_beside(states)
            if not len(peak) or (threshold is not None and llr < threshold):
                break
            states, issued = np.vstack([states, peak]), issued + 1
            failures[issued] = 0
        states = batch.refine(states)[0]
        shape = len(states), len(batch.times), self._motion.size
        means, covars = np.empty(shape), np.empty((*shape, shape[-1]))
        for index, covar in enumerate(batch.covariances(states)):
            means[index], covars[index] = self._motion.predict(states[index], covar, batch.epoch, batch.times)
        return BatchEstimate(
            timestamps=batch.times,
            means=means,
            covars=covars,
            positions=means[..., self._motion.rows],
            log_ratio=single,
            joint_log_ratio=batch.evaluate(states)[0],
            increments=np.array([_increment(batch, states, index) for index in range(len(states))]),
            threshold=threshold,
            labels=list(failures),
            _rivals=candidates[: 1 if self.search == "paper" else None],
            _failures=list(failures.values()),
            _issued=issued,
        )

    def _supersedes(
        self, batch: BatchLikelihood, peak: Array, held: Array, others: Array, threshold: float
    ) -> bool:
        """Whether a higher peak is the same target: within reach, and leaving it little to explain."""
        if np.linalg.norm((peak - held)[0, self._motion.rows]) > self.max_speed * batch.duration:
            return False
        return batch.refine(held, batch.given(np.vstack([others, peak])))[1] < threshold

    def _prune(self, batch: BatchLikelihood, states: Array, failures: dict[int, int], least: float) -> Array:
        """Count each target's failures, newest first, so that of two at one maximum the older stays."""
        for index, label in reversed(list(enumerate(failures))):
            failures[label] = failures[label] + 1 if _increment(batch, states, index) < least else 0
            if failures[label] >= self.patience:
                states = np.delete(states, index, axis=0)
                del failures[label]
        return states


def _increment(batch: BatchLikelihood, states: Array, index: int) -> float:
    """What one target adds to the log ratio of the others."""
    return batch.evaluate(states)[0] - batch.evaluate(np.delete(states, index, axis=0))[0]
