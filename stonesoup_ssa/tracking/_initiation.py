"""The interface of methods that start a track from two sightings."""

from abc import abstractmethod
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from stonesoup.base import Base, Property
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.types.update import GaussianStateUpdate

from .._kernel import Array
from ._priors import keep_element_moments


class Pairing(NamedTuple):
    """One way in which two sightings can be one new target.

    ``first`` and ``second`` index the sightings, and ``states`` holds the target's state at each, given
    both. ``log_density`` is the log predictive density of the second sighting, in its own coordinates,
    given the first and a prior over targets. If there are several ways, their densities add.
    """

    first: int
    second: int
    states: tuple[GaussianStateUpdate, GaussianStateUpdate]
    log_density: float


def sighted(detection: Detection, mean: Array, covar: Array, cartesian: bool = False) -> GaussianStateUpdate:
    """A state at a detection's time, as an update by that detection.

    Set ``cartesian`` for an orbit whose moments were taken on Cartesian axes, and not linearised from
    elements. A filter that works in elements is then given the moments that it has there.
    """
    hypothesis = SingleHypothesis(GaussianStatePrediction(mean, covar, detection.timestamp), detection)
    state = GaussianStateUpdate(mean, covar, hypothesis, detection.timestamp)
    if cartesian:
        keep_element_moments(state)
    return state


class InitiationMethod(Base):
    """Finds the targets that could have made two sightings. For orbits, it is initial orbit determination."""

    max_gap: timedelta = Property(default=timedelta(hours=30), doc="How long a first sighting may wait.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not (isinstance(self.max_gap, timedelta) and self.max_gap > timedelta(0)):
            raise ValueError(
                f"max_gap must be a positive timedelta, such as timedelta(hours=30), not {self.max_gap!r}"
            )

    def can_start(self, detection: Detection) -> bool:
        """Whether a detection is of a kind that the method accepts, and is not marked as unconfirmed."""
        return not getattr(detection, "unconfirmed", False) and self.accepts(detection)

    @abstractmethod
    def accepts(self, detection: Detection) -> bool:
        """Whether the method can use this kind of detection."""

    @abstractmethod
    def pair(self, firsts: Sequence[Detection], seconds: Sequence[Detection]) -> list[Pairing]:
        """Every feasible pairing of one of ``firsts`` with a later one of ``seconds``, within ``max_gap``.

        All the detections are ones that the method accepts. Either sequence may be empty.
        """
