"""Turn a class or an instance into components and data to check them on."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

from stonesoup.base import Base
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ..models import Catalogue, OrbitTransitionModel, Site
from ..sensors import Scan
from ..tracking import sort_detections
from ._compare import attempt
from ._problems import ExampleProblem, TimedScan, linear, orbital


@dataclass(frozen=True)
class Example:
    """A component, with the data to check it on where the standard data will not do.

    Attributes
    ----------
    component
        The instance to check.
    scans
        Pairs of a time and its detections, in order. An initiator must start a track by the last.
    priors
        States of the targets from before the first scan.
    """

    component: Any
    scans: Sequence[TimedScan] | None = None
    priors: Sequence[State] | None = None


class Ordered(set):
    """A set that iterates in the order given, so that a check can choose the order."""

    def __init__(self, items: Any = ()) -> None:
        self._order = list(items)
        super().__init__(self._order)

    def __iter__(self) -> Iterator[Any]:
        members = list(set.__iter__(self))
        rank = {id(item): index for index, item in enumerate(self._order)}
        return iter(sorted(members, key=lambda item: rank.get(id(item), len(rank))))


class OrderedScan(Ordered, Scan):
    """The same, for a scan that names its sensor."""

    def __init__(self, items: Any = (), sensor: Any = None) -> None:
        super().__init__(items)
        self.sensor = sensor


class Case:
    """A source of fresh components and inputs. Stock filters cache by identity, so nothing is reused."""

    def __init__(self, problem: ExampleProblem, make: Callable[[], Any], example: Example) -> None:
        self.problem, self.fresh = problem, make
        self._priors = list(problem.priors if example.priors is None else example.priors)
        scans = problem.scans if example.scans is None else example.scans
        self._scans = [
            (time, sort_detections(found), getattr(found, "sensor", None)) for time, found in scans
        ]

    def priors(self) -> list[State]:
        return deepcopy(self._priors)

    def scans(self, reverse: bool = False) -> list[TimedScan]:
        scans: list[TimedScan] = []
        for time, found, sensor in deepcopy(self._scans):
            found = found[::-1] if reverse else found
            scans.append((time, Ordered(found) if sensor is None else OrderedScan(found, sensor)))
        return scans

    def pairs(self) -> list[tuple[State, Detection]]:
        """Each prior's prediction by a stock filter, with the detection of the first scan nearest to it."""
        parts, (_, detections), pairs = self.problem.parts, self.scans()[0], []
        for prior in self.priors():
            options = []
            for each in detections:
                prediction = parts["predictor"].predict(prior, timestamp=each.timestamp)
                expected = parts["updater"].predict_measurement(prediction, each.measurement_model)
                options.append((parts["measure"](expected, each), prediction, each))
            pairs.append(min(options, key=lambda option: option[0])[1:])
        return pairs


def cases(subject: Any) -> tuple[list[Case], dict[str, str]]:
    """The cases for a class, instance or example, and why any problem gave none."""
    if not isinstance(subject, type):
        example = _as_example(subject)
        return [Case(_problem_for(example.component), partial(_copy, example.component), example)], {}
    found, reasons = [], {}
    for problem in (orbital(), linear()):
        make = partial(_make, subject, problem)
        try:
            example = make()
        except Exception as error:
            reasons[problem.name] = f"cannot be built: {type(error).__name__}: {error}"
            continue
        if example.component is None:
            reasons[problem.name] = "conformance_example returned None"
        else:
            # Its own models may differ from the problem's, and the data must suit them.
            suited = _problem_for(example.component, problem.name)
            found.append(Case(suited, partial(lambda make: make().component, make), example))
    return found, reasons


def _as_example(value: Any) -> Example:
    return value if isinstance(value, Example) else Example(value)


def _make(cls: type, problem: ExampleProblem) -> Example:
    if hasattr(cls, "conformance_example"):
        return _as_example(cls.conformance_example(deepcopy(problem)))
    return Example(problem.build(cls))


def _copy(component: Any) -> Any:
    with attempt("A component can be deep-copied. Leave open files and generators out of __getstate__."):
        return deepcopy(component)


def _problem_for(component: Any, name: str = "linear") -> ExampleProblem:
    parts = [component]
    for part in parts:
        values = [getattr(part, each) for each in getattr(type(part), "properties", ())]
        parts += [value for value in values if isinstance(value, Base) and value not in parts]
    motion = next((part for part in parts if isinstance(part, TransitionModel)), None)
    sensor = next((part for part in parts if isinstance(part, MeasurementModel)), None)
    in_orbit = any(isinstance(part, OrbitTransitionModel | Site | Catalogue) for part in parts)
    if any(model is not None and model.ndim_state != 6 for model in (motion, sensor)):
        return linear(motion, sensor)
    return (orbital if in_orbit or name == "orbital" else linear)(motion, sensor)
