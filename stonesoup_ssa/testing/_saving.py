"""The contracts of YAML, pickles and copies."""

import pickle
import sys
import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any

from stonesoup.hypothesiser.base import Hypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.predictor.base import Predictor
from stonesoup.serialise import YAML
from stonesoup.tracker.base import Tracker
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.track import Track
from stonesoup.updater.base import Updater

from .._kernel import Array
from ..errors import PluginWarning
from ._association import feed
from ._compare import Unsuited, attempt, contents, require, require_close, require_equal
from ._examples import Case

Run = Callable[[Any, Case], list[Array]]

_YAML = (
    "A component round-trips through Stone Soup's YAML. Define it at a module's top level, declare every "
    "setting as a Property that holds data or components, and let __init__ accept what it stores."
)
_PICKLE = (
    "A component can be pickled and deep-copied, even after work on a long track. Define it at a module's "
    "top level, and leave caches, lambdas and generators out of __getstate__."
)


def _through_yaml(component: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* is not loaded as an object", PluginWarning)
        return YAML().load(YAML().dumps(component))


def _through_pickle(component: Any) -> Any:
    return pickle.loads(pickle.dumps(component))


def saving_contract(case: Case, run: Run) -> None:
    with attempt("The component works on the example.", Unsuited):
        expected = run(case.fresh(), case)
    for route, contract in ((_through_yaml, _YAML), (_through_pickle, _PICKLE), (deepcopy, _PICKLE)):
        original = case.fresh()
        with attempt(contract):
            restored = route(original)
            require(type(restored) is type(original), f"it came back as {type(restored).__name__}", contract)
            require_equal(contents(original), contents(restored), "a property changed", contract)
            require_close(run(restored, case), expected, "the copy gives other results", contract)
    for route in (_through_pickle, deepcopy):
        used = case.fresh()
        with attempt(_PICKLE):
            if isinstance(used, Tracker):
                half = len(case.scans()) // 2
                feed(used, case.scans()[:half])
                resumed, direct = (feed(each, case.scans()[half:]) for each in (route(used), used))
                require_close(resumed, direct, "a copy made mid-run gives other results", _PICKLE)
            else:
                run(used, case)
                _work_on_long_track(used, case)
                route(used)


def _work_on_long_track(component: Any, case: Case) -> None:
    """Show a component a state whose history is too deep to pickle, as stock predictors make them."""
    if isinstance(component, GaussianMixtureHypothesiser):
        return
    time, detections = case.scans()[0]
    if isinstance(component, Updater):
        state, detection = case.pairs()[0]
        component.update(SingleHypothesis(_long_track(state).state, detection))
    elif isinstance(component, Predictor):
        component.predict(_long_track(case.priors()[0]), timestamp=time)
    elif isinstance(component, Hypothesiser):
        component.hypothesise(_long_track(case.priors()[0]), detections, time)


def _long_track(state: Any) -> Track:
    states = [state]
    for _ in range(min(sys.getrecursionlimit(), 5000)):
        states.append(Prediction.from_state(state, prior=states[-1]))
    return Track(states)
