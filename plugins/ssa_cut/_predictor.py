"""The CUT predictor."""

from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import LinearModel
from stonesoup.models.control.base import ControlModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import GaussianState, State
from stonesoup.types.update import Update

from stonesoup_ssa.models import TransitionBatch, latest, wrapping_rows
from stonesoup_ssa.numerics import Array, cut_rule

from ._recent import Recent
from ._spread import BLOCK, Spread, cartesian_means, rule_for, to_cartesian
from ._states import derive, detached, duplicate


class CUTPredictor(KalmanPredictor):
    r"""Kalman predictor that takes its expectations with the conjugate unscented transform.

    With points :math:`x_i` and weights :math:`w_i` for the prior, equations 2.3 and 2.4 (which omits Q) are

    .. math::

        \bar x = \sum_i w_i f(x_i), \qquad
        \bar P = \sum_i w_i (f(x_i) - \bar x)(f(x_i) - \bar x)^T + Q.

    A prediction's ``prior`` is a copy that leads back no further than the last update, so a state does
    not hold its whole history, and can be pickled alone.

    References
    ----------
    U. R. Mishra, "Multiple Hypothesis Tracking Filter with Lambert Post Filtering for Multiple Space Object
    Tracking", MS thesis, Texas A&M University, 2019. Chapter 2.
    """

    transition_model: TransitionModel = Property(doc="Any transition model with additive Gaussian noise.")
    control_model: ControlModel = Property(default=None, doc="The control model, if there is one.")
    order: int = Property(default=4, doc="4, 6 or 8: the rule is exact for polynomials one degree higher.")
    equinoctial: bool = Property(
        default=False,
        doc="Take moments in equinoctial elements, for Earth orbits whose uncertainty is long enough to "
        "curve. States stay Cartesian. Give the updater the same setting.",
    )

    screenable = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        model = self.transition_model
        cut_rule(self.order, model.ndim_state)
        if self.equinoctial and (model.ndim_state != 6 or isinstance(model, LinearModel)):
            raise ValueError(
                f"equinoctial=True needs an Earth orbit [x, vx, y, vy, z, vz], which {type(model).__name__} "
                "does not move: leave it out, or use an orbit model such as KeplerTransitionModel"
            )

    @cached_property
    def _recent(self) -> Recent:
        return Recent()

    def predict(
        self,
        prior: GaussianState,
        timestamp: datetime | None = None,
        control_input: Any = None,
        **kwargs: Any,
    ) -> Prediction:
        """Predict a state, or a track's last state, to a time."""
        prior = latest(prior)
        prediction = self._recent.get(
            prior,
            (self, id(prior), timestamp, control_input, kwargs),
            lambda: self.predict_many([prior], [timestamp], control_input, **kwargs)[0],
        )
        return detached(prediction)

    def predict_many(
        self,
        priors: Sequence[GaussianState],
        timestamps: Sequence[datetime | None],
        control_input: Any = None,
        **kwargs: Any,
    ) -> list[Prediction]:
        """Predict each prior to its own time, in one pass."""
        if len(priors) != len(timestamps):
            raise ValueError(f"Give one timestamp for each prior, not {len(timestamps)} for {len(priors)}")
        priors, predictions = [latest(prior) for prior in priors], []
        for at in range(0, len(priors), BLOCK):
            block = slice(at, at + BLOCK)
            predictions += self._predict_block(priors[block], timestamps[block], control_input, **kwargs)
        return predictions

    def _predict_block(
        self,
        priors: Sequence[GaussianState],
        timestamps: Sequence[datetime | None],
        control_input: Any,
        **kwargs: Any,
    ) -> list[Prediction]:
        batch = TransitionBatch(self.transition_model, priors, timestamps, **kwargs)
        spread = Spread(priors, self.equinoctial)
        if spread.ndim != self.transition_model.ndim_state:
            raise ValueError(
                f"The state has {spread.ndim} values, but the transition model moves "
                f"{self.transition_model.ndim_state}"
            )
        wraps = wrapping_rows(priors[0].state_vector)
        means, covars, curved = spread.moments(rule_for(self.order, spread.ndim), batch, wraps)
        noise, controls = batch.noise(cartesian_means(means, curved)), np.zeros_like(means)
        if self._controlled(control_input):
            for index, (prior, interval) in enumerate(zip(priors, batch.intervals, strict=True)):
                controls[index], added = self._control(control_input, prior, time_interval=interval, **kwargs)
                noise[index] += added
        moments = to_cartesian(means, covars, curved, noise)
        return derive(
            Prediction,
            priors,
            moments._replace(means=moments.means + controls),
            timestamp=timestamps,
            transition_model=[self.transition_model] * len(priors),
            prior=list(map(_without_history, priors)),
        )

    def _controlled(self, control_input: Any) -> bool:
        model = self.control_model
        if control_input is not None or not isinstance(model, LinearModel):
            return True
        return model.control_noise is not None and bool(np.count_nonzero(model.control_noise))

    def _control(self, control_input: Any, prior: State, **kwargs: Any) -> tuple[Array, Array]:
        model = self.control_model
        if isinstance(model, LinearModel):
            matrix = model.matrix(**kwargs)
        else:
            matrix = model.jacobian(control_input, prior, **kwargs)
        control = model.function(control_input, prior=prior, **kwargs)
        return np.asarray(control, dtype=float).ravel(), matrix @ model.covar(**kwargs) @ matrix.T


def _without_history(state: State) -> State:
    """A state that leads back no further than the last update, which stock iterated updaters look for."""
    if type(state) is GaussianState:
        return state
    if isinstance(state, Update):
        state = duplicate(state)
        state.hypothesis = SingleHypothesis(None, getattr(state.hypothesis, "measurement", None))
    if isinstance(state, Prediction) and state.prior is not None:
        origin = state.prior
        while isinstance(origin, Prediction) and origin.prior is not None:
            origin = origin.prior
        state = duplicate(state)
        state.prior = _without_history(origin)
    return state
