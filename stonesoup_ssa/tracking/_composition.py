"""Refuse, when a tracker is built, the parts that cannot work together."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy.stats import multivariate_normal
from stonesoup.base import Base
from stonesoup.dataassociator import neighbour, probability
from stonesoup.gater.base import Gater
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.initiator.base import GaussianInitiator, ParticleInitiator
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker import particle, simple
from stonesoup.tracker.base import Tracker
from stonesoup.tracker.pmht import PMHTTracker
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.updater.kalman import KalmanUpdater
from stonesoup.updater.pointprocess import LCCUpdater, PHDUpdater, PointProcessUpdater
from stonesoup.updater.probability import PDAUpdater

from ..models import LineOfSight, SiteMeasurementModel
from ._associator import SparseGNN
from ._hypothesiser import ScreeningHypothesiser

_Tracker = TypeVar("_Tracker", bound=Tracker)

_PARTICLE = (
    particle.SingleTargetExpectedLikelihoodParticleFilter,
    particle.MultiTargetExpectedLikelihoodParticleFilter,
)
_MIXING = (simple.SingleTargetMixtureTracker, simple.MultiTargetMixtureTracker, *_PARTICLE)
_CHOOSING = (simple.SingleTargetTracker, simple.MultiTargetTracker)
_WEIGHS = (probability.PDA, probability.JPDA)
_CHOOSES = (
    SparseGNN,
    neighbour.NearestNeighbour,
    neighbour.GlobalNearestNeighbour,
    neighbour.GNNWith2DAssignment,
)
_WRAPPED = "data_associator", "associator", "hypothesiser", "predictor", "updater"


def compose(tracker: type[_Tracker], /, **parts: Any) -> _Tracker:
    """Build ``tracker(**parts)``, having checked that the parts can work together in it.

    Stone Soup's trackers accept anything when they are built, and fail at some later scan. A part may
    add checks of its own in a method ``check_parts(tracker, parts)``, which gets these arguments.

    Raises
    ------
    TypeError
        With the part that cannot work, why, and what to use instead.
    """
    if not isinstance(tracker, type):
        raise TypeError(f"compose takes a tracker's class, such as MultiTargetTracker, not {tracker!r}")
    check_parts(tracker, parts, _loop_of(tracker))
    if _loop_of(tracker) is PointProcessMultiTargetTracker:
        for name, kind in ("updater", PointProcessUpdater), ("hypothesiser", GaussianMixtureHypothesiser):
            if name in parts and not isinstance(parts[name], kind):
                wrapper = "PHDUpdater" if name == "updater" else kind.__name__
                raise TypeError(f"{tracker.__name__} works on mixtures: wrap its {name} in a {wrapper}")
        if parts.get("birth_component") is None:
            raise TypeError(
                f"{tracker.__name__} needs a birth_component: a TaggedWeightedGaussianState with "
                'tag="birth", whose weight may be zero'
            )
    _check_measurements(tracker, parts.get("updater"))
    return tracker(**parts)


def check_parts(tracker: type[Tracker], parts: Mapping[str, Any], loop: type) -> None:
    """Refuse the parts that cannot work in a tracker which uses them as the stock tracker ``loop`` does."""
    for part in _within(parts):
        if cause := _cause(loop, part, parts):
            raise TypeError(f"{type(part).__name__} cannot work in {tracker.__name__}: {cause}")
        if hasattr(part, "check_parts"):
            part.check_parts(tracker, parts)


def _loop_of(tracker: type) -> type:
    """The class whose loop a tracker runs, or ``object`` if that is not one of Stone Soup's."""
    loop = next((each for each in tracker.__mro__ if "__next__" in vars(each)), object)
    stock = loop.__module__.startswith("stonesoup.") and loop.__module__ != Tracker.__module__
    return loop if stock else object


def _check_measurements(tracker: type[Tracker], updater: Any) -> None:
    """Some stock parts cannot take what a telescope or a radar measures."""
    model: Any = getattr(getattr(updater, "updater", updater), "measurement_model", None)
    if tracker is PMHTTracker and isinstance(model, SiteMeasurementModel | LineOfSight):
        raise TypeError(f"PMHTTracker cannot average the angles of {type(model).__name__}. Use MLPMHTTracker")
    if type(updater) in (PHDUpdater, LCCUpdater) and hasattr(model, "noise_covar"):
        try:
            multivariate_normal(cov=model.noise_covar)
        except np.linalg.LinAlgError:
            raise TypeError(
                f"{type(updater).__name__} takes this measurement noise for singular, as it does any with "
                "arcseconds beside metres. Use StateDependentPHDUpdater"
            ) from None


def _within(parts: Mapping[str, Any]) -> Iterator[Any]:
    """The parts, and those that they hand the tracker's states to. An initiator has states of its own."""
    for name, part in parts.items():
        yield part
        if name in _WRAPPED and isinstance(part, Base):
            yield from _within(
                {each: getattr(part, each) for each in _WRAPPED if each in type(part).properties}
            )


def _cause(tracker: type, part: Any, parts: Mapping[str, Any]) -> str | None:
    if isinstance(part, GaussianMixtureHypothesiser | PointProcessUpdater):
        if issubclass(tracker, PointProcessMultiTargetTracker):
            if isinstance(part, GaussianMixtureHypothesiser) and not part.order_by_detection:
                return "the weights would be wrong. Set order_by_detection=True"
        elif tracker.__module__.startswith("stonesoup."):
            return "it works on a whole mixture, not on tracks. Use PointProcessMultiTargetTracker"
    if issubclass(tracker, _PARTICLE) and isinstance(
        part, KalmanPredictor | KalmanUpdater | GaussianInitiator
    ):
        return "it works on Gaussians, and this tracker on particles. Use MultiTargetMixtureTracker"
    batched = any(hasattr(part, name) for name in ("predict_many", "update_many", "hypothesise_all"))
    # Our MHT and PHD trackers, whose loops are their own, reduce particles to a Gaussian.
    if batched and tracker is not object and isinstance(parts.get("initiator"), ParticleInitiator):
        return "it works on Gaussians, and the initiator makes particles. Use a Gaussian initiator"
    if issubclass(tracker, _MIXING) and isinstance(part, _CHOOSES):
        return "it chooses one hypothesis for a track, and this tracker mixes several. Use PDA or JPDA"
    if isinstance(part, _WEIGHS):
        mixed = tracker is simple.SingleTargetTracker and isinstance(parts.get("updater"), PDAUpdater)
        if issubclass(tracker, _CHOOSING) and not mixed:
            return "it gives several hypotheses for a track. Use MultiTargetMixtureTracker"
        hypothesiser = part.hypothesiser
        while isinstance(hypothesiser, Gater):
            hypothesiser = hypothesiser.hypothesiser
        if type(hypothesiser) in (ScreeningHypothesiser, DistanceHypothesiser):
            return (
                f"it needs probabilities, and {type(hypothesiser).__name__} gives distances. "
                "Use MHTHypothesiser or PDAHypothesiser"
            )
    return None
