"""Turn arrays of means and covariances into Stone Soup states."""

from collections.abc import Sequence
from copy import copy
from functools import cache
from typing import Any

from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.prediction import (
    GaussianMeasurementPrediction,
    GaussianStatePrediction,
    MeasurementPrediction,
    Prediction,
)
from stonesoup.types.state import GaussianState, State
from stonesoup.types.update import GaussianStateUpdate, Update

from stonesoup_ssa.models import keep_linearised_root, typed_like
from stonesoup_ssa.numerics import Array

from ._spread import Moments

_PLAIN = {GaussianState, GaussianStatePrediction, GaussianStateUpdate}
_PLAIN_TYPE = {Prediction: GaussianStatePrediction, Update: GaussianStateUpdate}


@cache
def _attributes(cls: Any, *names: str) -> list[str]:
    """Where Stone Soup keeps the values of these properties."""
    return [cls.properties[name]._property_name for name in ("state_vector", "covar", *names)]


def _assemble(cls: type, attributes: list[str], values: Sequence[Any]) -> Any:
    """Stone Soup's constructors cost more than the filter's arithmetic, so plain Gaussians skip them."""
    state: Any = object.__new__(cls)
    for index, attribute in enumerate(attributes):
        setattr(state, attribute, values[index])
    return state


def derive(
    kind: type[Prediction | Update],
    sources: Sequence[GaussianState],
    moments: Moments,
    **columns: Sequence[Any],
) -> list[Any]:
    """``kind.from_state`` for each source. ``columns`` hold the other properties of a plain Gaussian."""
    states, plain, (means, covars, curved, roots) = [], _PLAIN_TYPE[kind], moments
    attributes, vectors = _attributes(plain, *columns), means[:, :, None]
    for index, (source, *others) in enumerate(zip(sources, *columns.values(), strict=True)):
        template = source.state_vector
        if type(source) in _PLAIN and not template.dtype.hasobject:
            values = vectors[index].view(StateVector), covars[index].view(CovarianceMatrix), *others
            states.append(_assemble(plain, attributes, values))
        else:
            properties = dict(zip(columns, others, strict=True))
            states.append(
                kind.from_state(source, typed_like(template, means[index]), covars[index], **properties)
            )
    for index, root in zip(curved.tolist(), roots, strict=True):
        keep_linearised_root(states[index], root)
    return states


def derive_measurement(
    source: GaussianState, vector: StateVector, covar: Array, cross_covar: Array
) -> MeasurementPrediction:
    """``MeasurementPrediction.from_state``."""
    covar, cross_covar = covar.view(CovarianceMatrix), cross_covar.view(CovarianceMatrix)
    if type(source) not in _PLAIN:
        return MeasurementPrediction.from_state(source, vector, covar, cross_covar=cross_covar)
    attributes = _attributes(GaussianMeasurementPrediction, "timestamp", "cross_covar")
    return _assemble(
        GaussianMeasurementPrediction, attributes, (vector, covar, source.timestamp, cross_covar)
    )


def duplicate(state: State) -> Any:
    """A shallow copy."""
    if type(state) not in _PLAIN:
        return copy(state)
    twin = object.__new__(type(state))
    twin.__dict__.update(state.__dict__)
    return twin


def is_plain(state: State) -> bool:
    """Whether a state is a mean, a covariance and a time, with nothing else that a model might read."""
    return type(state) in _PLAIN


def detached(state: GaussianState) -> Any:
    """A plain state's copy, with a mean and covariance of its own. Any other state is given back."""
    if type(state) not in _PLAIN:
        return state
    twin = duplicate(state)
    own = twin.__dict__
    for attribute in _attributes(GaussianState):
        own[attribute] = own[attribute].copy()
    return twin
