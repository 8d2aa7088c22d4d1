"""The contracts of a PHD filter's hypothesiser and updater, which work on whole mixtures."""

from typing import Any

import numpy as np
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State, TaggedWeightedGaussianState

from .._kernel import Array
from ._association import EMPTY, hypothesis_rows
from ._compare import (
    Unsuited,
    attempt,
    in_order,
    moments,
    require,
    require_any_order,
    require_state,
    unchanged,
)
from ._examples import Case


def _components(case: Case) -> list[TaggedWeightedGaussianState]:
    return [
        TaggedWeightedGaussianState(prior.mean, prior.covar, prior.timestamp, weight=0.8, tag=str(index))
        for index, prior in enumerate(case.priors())
    ]


def _groups(hypothesiser: Any, case: Case, reverse: bool = False, empty: bool = False) -> Any:
    time, detections = case.scans(reverse)[0]
    return hypothesiser.hypothesise(_components(case), set() if empty else detections, time)


def run_mixture_hypothesiser(hypothesiser: Any, case: Case, reverse: bool = False) -> list[Array]:
    return hypothesis_rows(each for group in _groups(hypothesiser, case, reverse) for each in group)


def mixture_hypothesiser_contract(case: Case) -> None:
    contract = "A mixture hypothesiser gives one group per detection, misses last. Set order_by_detection."
    components, (time, detections) = _components(case), case.scans()[0]
    with attempt(contract, Unsuited), unchanged(components=components, detections=detections):
        groups = list(case.fresh().hypothesise(components, detections, time))
    proper = len(groups) > 1 and all(isinstance(group, MultipleHypothesis) for group in groups)
    require(proper, "hypothesise gave no list of MultipleHypothesis for detections and misses", contract)
    require(len(groups[-1]) and not any(groups[-1]), "the last group is not the misses", contract)
    for group in groups[:-1]:
        alone = all(group) and len({each.measurement for each in group}) <= 1
        require(alone, "a group mixes detections or misses", contract)
    with attempt(EMPTY):
        require(
            len(_groups(case.fresh(), case, empty=True)) == 1, "an empty scan is not all misses", contract
        )
    require_any_order(run_mixture_hypothesiser, case)


def _stock_groups(case: Case, **options: bool) -> Any:
    return _groups(case.problem.build(GaussianMixtureHypothesiser), case, **options)


def run_mixture_updater(updater: Any, case: Case, reverse: bool = False) -> list[Array]:
    mixture = updater.update(_stock_groups(case, reverse=reverse))
    return in_order(np.append(moments(each), float(each.weight)) for each in mixture)


def mixture_updater_contract(case: Case) -> None:
    contract = "update(groups) gives a mixture whose weights are finite and not negative."
    groups = _stock_groups(case)
    inputs = [(each.prediction, each.measurement) for group in groups for each in group]
    with attempt(contract, Unsuited), unchanged(hypotheses=inputs):
        mixture = list(case.fresh().update(groups))
        weights = np.array([float(each.weight) for each in mixture])
    require(np.all(weights >= 0) and 0 < weights.sum() < np.inf, f"the weights are {weights}", contract)
    for component in mixture:
        require_state(component, State, case.scans()[0][0], "update")
    with attempt(EMPTY):
        case.fresh().update(_stock_groups(case, empty=True))
    require_any_order(run_mixture_updater, case)
