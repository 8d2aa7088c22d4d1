"""Turn arrays of means and covariances into Stone Soup states."""

from collections.abc import Sequence
from typing import Any

from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.prediction import GaussianStatePrediction, Prediction
from stonesoup.types.state import GaussianState
from stonesoup.types.update import GaussianStateUpdate, Update

from stonesoup_ssa.models import typed_like
from stonesoup_ssa.numerics import Array

_PLAIN = {GaussianState, GaussianStatePrediction, GaussianStateUpdate}
_PLAIN_TYPE = {Prediction: GaussianStatePrediction, Update: GaussianStateUpdate}


def derive(
    kind: type[Prediction | Update],
    sources: Sequence[GaussianState],
    means: Array,
    covars: Array,
    **columns: Sequence[Any],
) -> list[Any]:
    """``kind.from_state`` for each source. ``columns`` hold each other property of a plain Gaussian ``kind``.

    Stone Soup's constructors cost more than the filter's arithmetic, so plain Gaussians skip them.
    """
    states, plain = [], _PLAIN_TYPE[kind]
    for index, (source, covar) in enumerate(zip(sources, covars, strict=True)):
        template = source.state_vector
        if type(source) in _PLAIN and template.dtype != object:
            state = object.__new__(plain)
            state.state_vector, state.covar = (
                means[index, :, None].view(StateVector),
                covar.view(CovarianceMatrix),
            )
            for name, column in columns.items():
                setattr(state, name, column[index])
        else:
            properties = {name: column[index] for name, column in columns.items()}
            state = kind.from_state(source, typed_like(template, means[index]), covar, **properties)
        states.append(state)
    return states
