"""The public checks, and which contract belongs to which kind of component."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from stonesoup.hypothesiser.base import Hypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.initiator.base import Initiator
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.predictor.base import Predictor
from stonesoup.sensor.sensor import Sensor
from stonesoup.simulator.base import GroundTruthSimulator
from stonesoup.tracker.base import Tracker
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.updater.base import Updater
from stonesoup.updater.pointprocess import PointProcessUpdater

from .._kernel import Array
from ..errors import PluginWarning
from . import _association as association
from . import _filters as filters
from . import _mixtures as mixtures
from ._compare import DETERMINISTIC, Unsuited, attempt, in_order, moments, require_close
from ._examples import Case, Example, cases
from ._overriding import override_contract
from ._saving import Run, saving_contract


class _Role(NamedTuple):
    """``run`` puts a component to ordinary use, and gives numbers by which two runs can be compared."""

    run: Run
    contract: Callable[[Case], None] | None = None


def _run_transition(model: Any, case: Case) -> list[Array]:
    prior = case.priors()[0]
    return [np.asarray(model.function(prior, time_interval=case.scans()[0][0] - prior.timestamp), float)]


def _run_measurement(model: Any, case: Case) -> list[Array]:
    return [np.asarray(model.function(case.priors()[0]), float)]


def _run_sensor(sensor: Any, case: Case) -> list[Array]:
    if sensor.movement_controller is None:
        return []  # It waits for a platform.
    truths = {GroundTruthState(prior.state_vector, prior.timestamp) for prior in case.priors()}
    return in_order(map(moments, sensor.measure(truths, noise=False)))


def _run_truth(simulator: Any, case: Case) -> list[Array]:
    return [row for _, paths in islice(simulator, 3) for row in in_order(moments(path[-1]) for path in paths)]


# The first base that fits decides.
_ROLES: dict[type, _Role] = {
    Predictor: _Role(filters.run_predictor, filters.predictor_contract),
    PointProcessUpdater: _Role(mixtures.run_mixture_updater, mixtures.mixture_updater_contract),
    Updater: _Role(filters.run_updater, filters.updater_contract),
    GaussianMixtureHypothesiser: _Role(
        mixtures.run_mixture_hypothesiser, mixtures.mixture_hypothesiser_contract
    ),
    Hypothesiser: _Role(association.run_hypothesiser, association.hypothesiser_contract),
    Initiator: _Role(association.run_initiator, association.initiator_contract),
    Tracker: _Role(association.run_tracker, association.tracker_contract),
    TransitionModel: _Role(_run_transition),
    MeasurementModel: _Role(_run_measurement),
    Sensor: _Role(_run_sensor),
    GroundTruthSimulator: _Role(_run_truth),
    object: _Role(lambda component, case: []),
}


def check_predictor(predictor: Any) -> list[str]:
    """Check a predictor's results, that it takes a ``Track``, and that it leaves its prior alone."""
    return _check(predictor, (Predictor,), _behaviour)


def check_updater(updater: Any) -> list[str]:
    """Check an updater's measurement predictions and posteriors, or a PHD updater's mixture."""
    return _check(updater, (Updater, PointProcessUpdater), _behaviour)


def check_hypothesiser(hypothesiser: Any) -> list[str]:
    """Check the hypotheses for one track, or a mixture hypothesiser's groups."""
    return _check(hypothesiser, (Hypothesiser,), _behaviour)


def check_initiator(initiator: Any) -> list[str]:
    """Feed an initiator scan after scan, and check the tracks that it must start."""
    return _check(initiator, (Initiator,), _behaviour)


def check_serialisation(component: Any) -> list[str]:
    """Check that a component is the same, and works the same, after YAML, pickle and deepcopy."""
    return _check(component, (object,), _saving)


def check_overrides(component: Any) -> list[str]:
    """Check that no fast route bypasses an override of any public method of a component or of its parts."""
    return _check(component, (object,), _overriding)


def check_component(component: Any) -> list[str]:
    """Run the check for a component's kind, :func:`check_serialisation` and :func:`check_overrides`."""
    return _check(component, (object,), _behaviour, _saving, _overriding)


def _behaviour(case: Case, role: _Role) -> None:
    # Randomness would break every comparison in the contract, so it comes first. A crash is the contract's.
    runs = []
    with suppress(Exception):
        runs = [role.run(case.fresh(), case) for _ in range(2)]
    if runs and not any(np.isnan(row).any() for row in runs[0]):
        require_close(runs[0], runs[1], "two runs differ", DETERMINISTIC)
    if role.contract is not None:
        role.contract(case)


def _saving(case: Case, role: _Role) -> None:
    saving_contract(case, role.run)


def _overriding(case: Case, role: _Role) -> None:
    override_contract(case, role.run)


def _check(subject: Any, bases: tuple[type, ...], *steps: Callable[[Case, _Role], None]) -> list[str]:
    component = subject.component if isinstance(subject, Example) else subject
    cls = component if isinstance(component, type) else type(component)
    if not issubclass(cls, bases):
        raise AssertionError(f"{cls.__name__} must subclass Stone Soup's {bases[0].__name__}")
    role = next(role for base, role in _ROLES.items() if issubclass(cls, base))
    with attempt(f"The models of {cls.__name__} work on a standard problem, and have a covar."):
        found, reasons = cases(subject)
    passed, unsuited = [], {}
    for case in found:
        try:
            with attempt("The component works on all of the example's data."):
                for step in steps:
                    step(case, role)
        except Unsuited as error:
            unsuited[case.problem.name] = error
        except AssertionError as error:
            raise AssertionError(f"{cls.__name__}, {case.problem.name} problem: {error}") from error.__cause__
        else:
            passed.append(case.problem.name)
    if not passed:
        lines = "".join(f"\n  {name} problem: {why}" for name, why in {**reasons, **unsuited}.items())
        raise AssertionError(
            f"{cls.__name__} works on no standard problem.{lines}\nIf it needs other settings or data, give "
            "it a classmethod conformance_example(cls, problem) that returns an instance or an Example."
        ) from next((why.__cause__ for why in unsuited.values()), None)
    for name, why in unsuited.items():
        message = (
            f"{cls.__name__} was not checked on the {name} problem: {why} If it is not meant for that "
            "problem, return None for it from conformance_example."
        )
        warnings.warn(message, PluginWarning, stacklevel=3)
    return list(dict.fromkeys(passed))
