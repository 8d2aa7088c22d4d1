"""Checks that several components make when they are built."""

import math

from stonesoup.base import Base
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.updater.particle import ParticleUpdater
from stonesoup.updater.pointprocess import PointProcessUpdater


def check_clutter_density(density: float | None) -> None:
    """Refuse what is neither None nor a density."""
    if density is not None and not 0 <= density < math.inf:
        raise ValueError(f"clutter_density must be finite and at least 0, not {density}")


def check_gaussian_filter(component: Base) -> None:
    """Raise ``TypeError`` if a component's ``predictor`` or ``updater`` cannot take one Gaussian."""
    name = type(component).__name__
    for part in getattr(component, "predictor", None), getattr(component, "updater", None):
        if isinstance(part, ParticlePredictor | ParticleUpdater):
            raise TypeError(
                f"{name} works on Gaussians, not on particles: in place of {type(part).__name__} use a "
                "Kalman or CUT one. For particles, use Stone Soup's PDAHypothesiser"
            )
        if isinstance(part, PointProcessUpdater):
            raise TypeError(
                f"{name} updates one Gaussian at a time: give it the updater inside the "
                f"{type(part).__name__}, which itself goes to PointProcessMultiTargetTracker"
            )
