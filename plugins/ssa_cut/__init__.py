r"""The conjugate unscented Kalman filter.

.. rubric:: Equations

A rule has points :math:`u_i` and weights :math:`w_i` for a standard normal. For a state of mean
:math:`\hat x` and covariance :math:`P = LL^T`, the points are :math:`x_i = \hat x + L u_i`. With motion
:math:`f` and process noise :math:`Q`, the prediction is

.. math::

   \bar x = \sum_i w_i f(x_i), \qquad \bar P = \sum_i w_i (f(x_i) - \bar x)(f(x_i) - \bar x)^T + Q.

The update draws points from the prediction, and fits the measurement function :math:`h` over them by weighted
least squares as :math:`Hx + b`. The fit's residuals have covariance :math:`\Omega`, which adds to the
measurement noise :math:`R`:

.. math::

   S = H \bar P H^T + \Omega + R, \qquad K = \bar P H^T S^{-1}, \qquad
   \hat x = \bar x + K(z - H \bar x - b), \qquad P = \bar P - K S K^T.

One pass is the usual sigma-point update. Each further pass fits :math:`H`, :math:`b` and :math:`\Omega` over
the last posterior, and updates the same prediction afresh. :math:`P` is computed in Joseph's form.

With ``equinoctial=True``, moments are taken in equinoctial elements. States stay Cartesian. The mean lies on
the orbit, and the covariance is the first-order image of the Gaussian in elements. Where the orbit's curve
would add more than 0.5 to the mean NEES, the covariance gains the mean square of that curve, so that it holds
the truth. The state keeps a square root of the image for the filter's next step, and so loses nothing. A
covariance that you give or change is read as such an image.

``cut_rule(order, ndim)`` gives the points and weights. All weights are positive. In one dimension the rules
are Gauss-Hermite's.

.. list-table::
   :header-rows: 1

   * - Order
     - Exact to degree
     - Dimensions
     - Points in 6-D
   * - 4
     - 5
     - 1 to 16
     - 76
   * - 6
     - 7
     - 1 to 9
     - 137
   * - 8
     - 9
     - 1 to 6
     - 745

.. rubric:: Covariances and memory

The predictor and updater accept any finite covariance: one that is indefinite by more than rounding gives a
warning, and loses its negative part. A stock hypothesiser asks for one prediction many times, so they
remember their last four results, and compare the values of the state and the models before they reuse one.
"""

from stonesoup_ssa import hookimpl

from ._predictor import CUTPredictor
from ._updater import CUTUpdater

__all__ = ["CUTPredictor", "CUTUpdater"]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = CUTPredictor, CUTUpdater
    return {each.__name__: each for each in components}
