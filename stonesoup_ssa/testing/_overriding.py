"""The contract that no fast route bypasses an override.

The component is used once with every public method of its own and of its parts overridden, which shows
the methods that the slow routes call. Each of those is then overridden alone, and must still be called.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial, wraps
from inspect import getattr_static, isfunction
from typing import Any

from stonesoup.base import Base
from stonesoup.dataassociator.base import DataAssociator
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.predictor.base import Predictor
from stonesoup.reader.base import Reader
from stonesoup.types.base import Type
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.track import Track
from stonesoup.updater.base import Updater

from ..astro import to_seconds_array
from ..models import MeasurementBatch, OrbitTransitionModel, Site, TransitionBatch, array_model, stack_vectors
from ..tracking import ScreeningHypothesiser, SparseGNN, predict_many, score_many, update_many
from ._compare import Unsuited, attempt, require
from ._examples import Case
from ._saving import Run

_Method = tuple[type, str]
_CONTRACT = (
    "An override is never bypassed. Take a fast route only where stonesoup_ssa.models.stands_in allows it, "
    "or call through array_model, TransitionBatch, MeasurementBatch or the *_many functions of tracking."
)
# Each fast route, and the ordinary method whose work it does.
_ROUTES = {
    "propagate": "function",
    "linearise": "propagate",
    "noise_covars": "covar",
    "measure": "function",
    "predict_many": "predict",
    "update_many": "update",
    "score_many": "predict_measurement",
    "hypothesise_all": "hypothesise",
}
# A route may have no need of these: they convert to or from Stone Soup's types, or are themselves a shortcut.
_OPTIONAL = {"as_vector", "from_local", "for_states", "propagate_roughly"}
_DATA = Type, Reader, Site


def _methods(cls: type) -> list[str]:
    return [name for name in dir(cls) if not name.startswith("_") and isfunction(getattr_static(cls, name))]


class _Trial(Case):
    """A case in which the chosen methods are overridden, each by a subclass that records its calls."""

    def __init__(self, case: Case, chosen: Callable[[type], Iterable[str]]) -> None:
        self.__dict__.update(case.__dict__)
        self.called: set[_Method] = set()
        self._chosen = chosen
        self._classes: dict[type, type] = {}
        self._made: list[type] = []
        self.fresh = lambda: self._rebuilt(case.fresh(), {}, True)

    def scans(self, reverse: bool = False) -> list[Any]:
        scans, known = super().scans(reverse), dict[int, Any]()
        for _, detections in scans:
            for each in detections:
                each.measurement_model = self._rebuilt(each.measurement_model, known)
        return scans

    def pairs(self) -> list[Any]:
        """The stock filter that makes the pairs must not count as a caller."""
        before = set(self.called)
        pairs = super().pairs()
        self.called &= before
        return pairs

    def _rebuilt(self, value: Any, known: dict[int, Any], top: bool = False) -> Any:
        """A copy made through the constructors, since a component may choose its routes there."""
        if type(value) in (list, tuple):
            return type(value)(self._rebuilt(each, known) for each in value)
        if not isinstance(value, Base) or (isinstance(value, _DATA) and not top):
            return value
        if id(value) not in known:
            given = {name: self._rebuilt(getattr(value, name), known) for name in type(value).properties}
            known[id(value)] = self._subclass(type(value))(**given), value
        return known[id(value)][0]

    def _subclass(self, cls: type) -> type:
        if cls not in self._classes:
            derived = cls
            for name in self._chosen(cls):
                members = {name: self._recording(cls, name), "__module__": "overriding"}
                self._made.append(derived := type(cls)(cls.__name__, (derived,), members))
            self._classes[cls] = derived
        return self._classes[cls]

    def _recording(self, cls: type, name: str) -> Callable[..., Any]:
        method = getattr(cls, name)

        @wraps(method)
        def override(part: Any, *args: Any, **kwargs: Any) -> Any:
            self.called.add((cls, name))
            return method(part, *args, **kwargs)

        return override

    def close(self) -> None:
        """Stone Soup's classes remember their subclasses."""
        for made in self._made:
            for base in made.__mro__:
                vars(base).get("_subclasses", set()).discard(made)


def _predict(predictor: Any, case: Case) -> Any:
    priors = case.priors()
    return predict_many(predictor, priors, [case.scans()[0][0]] * len(priors))


def _score(updater: Any, case: Case) -> Any:
    return score_many(updater, *map(list, zip(*case.pairs(), strict=True)))


def _update(updater: Any, case: Case) -> Any:
    return update_many(updater, [SingleHypothesis(*pair) for pair in case.pairs()])


def _associate(part: Any, case: Case) -> Any:
    associator = part if isinstance(part, DataAssociator) else SparseGNN(part)
    time, detections = case.scans()[0]
    return associator.associate({Track([prior]) for prior in case.priors()}, detections, time)


def _move(model: Any, case: Case) -> Any:
    priors = case.priors()
    batch = TransitionBatch(model, priors, [case.scans()[0][0]] * len(priors))
    return batch.noise(batch.propagate(stack_vectors(priors)[:, None])[:, 0])


def _linearise(model: Any, case: Case) -> Any:
    start = to_seconds_array([prior.timestamp for prior in case.priors()])
    return array_model(model).linearise(stack_vectors(case.priors()), start, start + 10)


def _measure(model: Any, case: Case) -> Any:
    priors = case.priors()
    return MeasurementBatch([model] * len(priors), priors).measure(stack_vectors(priors)[:, None])


# How the framework's own fast routes use each kind of component.
_USES: list[tuple[Any, Run]] = [
    (Predictor, _predict),
    (Updater, _score),
    (Updater, _update),
    (ScreeningHypothesiser | DataAssociator, _associate),
    (TransitionModel, _move),
    (OrbitTransitionModel, _linearise),
    (MeasurementModel, _measure),
]


def _called(case: Case, run: Run, chosen: Callable[[type], Iterable[str]]) -> set[_Method]:
    with closing(_Trial(case, chosen)) as trial:
        component = trial.fresh()
        trial.called.clear()
        run(component, trial)
        return trial.called


def _only(method: _Method, cls: type) -> list[str]:
    return [method[1]] if cls is method[0] else []


def _breaches(case: Case, run: Run) -> Iterator[_Method]:
    called = _called(case, run, _methods)
    for cls, name in sorted(called, key=lambda method: (method[0].__name__, method[1])):
        if hasattr(cls, ordinary := _ROUTES.get(name, name)) and (cls, ordinary) not in called:
            yield cls, ordinary
        if name not in _OPTIONAL and not _called(case, run, partial(_only, (cls, name))):
            yield cls, name


def override_contract(case: Case, run: Run) -> None:
    with attempt("The component works on the example.", Unsuited):
        run(component := case.fresh(), case)
    for use in [run, *(use for kind, use in _USES if isinstance(component, kind))]:
        with attempt("A subclass that overrides a method, and calls the original, works as before."):
            bypassed = [f"{cls.__name__}.{name}" for cls, name in _breaches(case, use)]
        require(not bypassed, f"an override of {', '.join(bypassed)} is not called", _CONTRACT)
