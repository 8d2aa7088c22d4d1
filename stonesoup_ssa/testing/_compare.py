"""What all the checks assert."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from datetime import datetime
from numbers import Real
from os import PathLike, fspath
from typing import Any

import numpy as np
from stonesoup.base import Base
from stonesoup.types.prediction import Prediction

from .._kernel import Array

DETERMINISTIC = "The same input gives the same output. Draw from a generator with a seed property."


class Unsuited(AssertionError):
    """The most ordinary use failed, so the component may be meant for another kind of problem."""


def require(condition: Any, found: str, contract: str) -> None:
    if not condition:
        raise AssertionError(f"{found}. Contract: {contract}")


@contextmanager
def attempt(contract: str, failure: type[AssertionError] = AssertionError) -> Iterator[None]:
    """Report any exception as a breach of a contract."""
    try:
        yield
    except AssertionError:
        raise
    except Exception as error:
        raise failure(f"it raised {type(error).__name__}: {error}. Contract: {contract}") from error


def contents(value: Any, path: str = "", parents: tuple[int, ...] = ()) -> dict[str, Any]:
    """Every number, text and type in an object's properties, by its path."""
    if id(value) in parents:
        return {}
    found: dict[str, Any] = {}
    items: Iterable[tuple[Any, Any]]
    if isinstance(value, Base):
        found[f"{path} (type)"] = type(value).__qualname__
        names = [
            name for name in type(value).properties if name != "prior" or not isinstance(value, Prediction)
        ]
        items = [(name, getattr(value, name)) for name in names]
    elif isinstance(value, Mapping):
        items = value.items()
    elif isinstance(value, Set):
        items = enumerate(sorted(value, key=lambda item: repr(contents(item))))
    elif isinstance(value, list | tuple):
        items = enumerate(value)
    elif isinstance(value, np.ndarray):
        items = enumerate(value.tolist()) if value.ndim else [(0, value.item())]
    elif isinstance(value, Real):
        return {path: float(value)}
    else:
        # Objects that are equal only to themselves can be compared by nothing but their type.
        opaque = type(value).__eq__ is object.__eq__ and value is not None
        return {path: fspath(value) if isinstance(value, PathLike) else type(value) if opaque else value}
    for key, item in items:
        found |= contents(item, f"{path}.{key}", (*parents, id(value)))
    return found


def require_equal(before: dict[str, Any], after: dict[str, Any], found: str, contract: str) -> None:
    for path in before | after:
        old, new = before.get(path, "absent"), after.get(path, "absent")
        require(
            old == new or (old != old and new != new), f"{found} ({path[1:]}: {old}, then {new})", contract
        )


@contextmanager
def unchanged(**inputs: Any) -> Iterator[None]:
    before = contents(inputs)
    yield
    contract = "Inputs are not mutated, since other hypotheses share them. Copy before you change one."
    require_equal(before, contents(inputs), "it changed its input", contract)


def moments(state: Any) -> Array:
    """A state's mean and covariance as one row, for :func:`require_close`."""
    mean = np.asarray(getattr(state, "mean", state.state_vector), dtype=float).ravel()
    covar = np.asarray(getattr(state, "covar", np.zeros((len(mean),) * 2)), dtype=float)
    sigmas = np.sqrt(np.abs(np.diag(covar)))
    scales = np.where(sigmas > 0, sigmas, 1)
    # Correlations are raised from zero, where rounding would swamp a relative tolerance.
    return np.concatenate([mean, sigmas, 2 + (covar / np.outer(scales, scales)).ravel()])


def require_close(first: Iterable[Any], second: Iterable[Any], found: str, contract: str) -> None:
    ones, others = list(first), list(second)
    alike = len(ones) == len(others) and all(
        np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-8, atol=1e-12)
        for one, other in zip(ones, others, strict=True)
    )
    require(alike, found, contract)


def require_any_order(run: Callable[[Any, Any, bool], list[Array]], case: Any) -> None:
    """Check that a run gives the same with each scan's detections reversed."""
    contract = "Sets have no order, so no result may depend on one. Use sort_detections first."
    forwards, backwards = (run(case.fresh(), case, reverse) for reverse in (False, True))
    require_close(forwards, backwards, "the order of detections matters", contract)


def in_order(rows: Iterable[Array]) -> list[Array]:
    return sorted(rows, key=lambda row: row.tolist())


def require_state(state: Any, kind: type, timestamp: datetime | None, method: str) -> None:
    """Check a result's type, time and covariance."""
    contract = f"{method} gives a {kind.__name__}. Build it with {kind.__name__}.from_state."
    require(isinstance(state, kind), f"{method} gave a {type(state).__name__}", contract)
    contract = f"The result of {method} is stamped with the time that it describes. Pass timestamp=."
    require(timestamp in (None, state.timestamp), f"the time is {state.timestamp}, not {timestamp}", contract)
    contract = "States are finite. Look for a division by zero or the root of a negative number."
    require(np.isfinite(moments(state)).all(), f"{method} gave NaN or infinity", contract)
    if hasattr(state, "covar"):
        covar = np.asarray(state.covar, dtype=float)
        scales = np.sqrt(np.abs(np.diag(covar)))
        scaled = covar / np.maximum(np.outer(scales, scales), np.finfo(float).tiny)
        contract = "A covariance is symmetric and positive. Use Joseph's form, then (P + P.T) / 2."
        require(np.abs(scaled - scaled.T).max() < 1e-6, f"{method}'s covariance is not symmetric", contract)
        require(np.linalg.eigvalsh(scaled)[0] > -1e-9, f"{method}'s covariance is not positive", contract)
