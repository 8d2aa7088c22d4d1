"""Whether tracks are as good as their covariances say."""

from math import inf, nan
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.metricgenerator.base import MetricManager
from stonesoup.types.metric import TimeRangeMetric
from stonesoup.types.state import State

from .._kernel import Array
from ._frames import frames, in_order, mean_of
from ._generator import PositionGenerator
from ._matching import check_gate, match_indices


class _Gated(Base):
    """Makes the gate the first argument: Stone Soup puts inherited properties before new ones."""

    gate: float = Property(
        default=inf, doc="The gate for matching. A finite one drops bad tracks, which flatters the rest."
    )


class Consistency(PositionGenerator, _Gated):
    """Gives ``nees``, ``within_3_sigma`` and ``position_rmse`` at each time, over matched tracks.

    ``nees`` is the mean normalised estimation error squared of the whole state, which for a consistent
    filter is the state's size. ``within_3_sigma`` is the share of state components whose error is at most
    three standard deviations. Both leave out states with no covariance. Tracks are matched by
    :func:`match_tracks`, and a time with no match gives NaN.
    """

    generator_name: str = Property(default="consistency", doc="The key of the results in the manager.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_gate(self.gate)

    def compute_metric(self, manager: MetricManager, **kwargs: Any) -> list[TimeRangeMetric]:
        tracks, truths = (in_order(self._data(manager, key)) for key in (self.tracks_key, self.truths_key))
        scenes = frames(tracks, truths, self.mapping).items()
        matches = match_indices(tracks, truths, scenes, self.gate)
        rows = {}
        for time, (held, real) in scenes:
            present = dict(zip(real.owners.tolist(), real.states, strict=True))
            pairs = [
                (state, present[matches[track]])
                for track, state in zip(held.owners.tolist(), held.states, strict=True)
                if matches.get(track) in present
            ]
            rows[time] = self._score(pairs) if pairs else (nan, nan, nan)
        return self._series(["nees", "within_3_sigma", "position_rmse"], rows)

    def _score(self, pairs: list[tuple[State, State]]) -> tuple[float, float, float]:
        sizes = {state.ndim for pair in pairs for state in pair}
        if len(sizes) > 1:
            raise ValueError(
                f"Consistency compares whole states, but these have sizes {sorted(sizes)}: "
                "give tracks and truths the same components"
            )
        errors = np.array([mean_of(state) - mean_of(truth) for state, truth in pairs], dtype=float)
        # A track that has blown up must spoil the figures, not vanish from them as undefined.
        errors[np.isnan(errors)] = inf
        rmse = np.sqrt((errors[:, list(self.mapping)] ** 2).sum(axis=1).mean())
        covars = {row: state.covar for row, (state, _) in enumerate(pairs) if hasattr(state, "covar")}
        if not covars:
            return nan, nan, rmse
        errors, stacked = errors[list(covars)], np.array(list(covars.values()), dtype=float)
        inside = errors**2 <= 9 * np.diagonal(stacked, axis1=1, axis2=2)
        return _mean_nees(errors, stacked), inside.mean(), rmse


def _mean_nees(errors: Array, covars: Array) -> float:
    """A component with no variance adds nothing if it is exact. Any other singularity gives infinity."""
    certain = np.diagonal(covars, axis1=1, axis2=2) == 0
    if errors[certain].any() or not (np.isfinite(errors).all() and np.isfinite(covars).all()):
        return inf
    try:
        roots = np.linalg.cholesky(covars + certain[:, None] * np.eye(errors.shape[1]))
    except np.linalg.LinAlgError:
        return inf
    return float((np.linalg.solve(roots, errors[..., None]) ** 2).sum() / len(errors))
