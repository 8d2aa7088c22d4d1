"""Conformance checks for the authors of components. They need no test framework.

Each takes a class, an instance or an :class:`Example`, and raises ``AssertionError`` with the contract
that is broken and how to mend it. Each returns the names of the problems on which it ran.
"""

from ._checks import (
    check_component,
    check_hypothesiser,
    check_initiator,
    check_overrides,
    check_predictor,
    check_serialisation,
    check_updater,
)
from ._examples import Example
from ._problems import ExampleProblem

__all__ = [
    "Example",
    "ExampleProblem",
    "check_component",
    "check_hypothesiser",
    "check_initiator",
    "check_overrides",
    "check_predictor",
    "check_serialisation",
    "check_updater",
]
