"""Scenarios, and Monte Carlo studies that compare trackers on them."""

from ._result import RunResult
from ._scenario import Outcome, Scenario, Simulation

__all__ = ["Outcome", "RunResult", "Scenario", "Simulation"]
