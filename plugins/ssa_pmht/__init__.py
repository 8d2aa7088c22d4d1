r"""ML-PMHT: track in three dimensions from the cluttered angles of several cameras or telescopes.

.. rubric:: Scans and batches

Scans come in order of time, and each detection carries its own model. A ``Camera`` or a ``Telescope`` needs a
field of view and a ``clutter_rate``. It is named by a ``Scan``\ 's ``.sensor``, or by a detection's
``metadata["sensor"]``. Times may be uneven, and sensors need not be synchronised. A batch is closed when
every sensor known so far has reported at its last time, or else when a later scan comes.

Tracks hold a ``GaussianState`` at every scan time, from the start of the batch that found them. Between
batches a track gains predictions, and each batch revises it from just before the batch's middle onwards.
``estimate(scans, previous)`` follows the targets of an earlier batch. ``tracker.batches`` lists each
``BatchEstimate``:

**Attribute: meaning**

- ``timestamps``: The batch's distinct scan times
- ``positions``: (targets, times, 3) of the accepted targets. ``means`` and ``covars`` are their whole states.
- ``labels``: The targets' names across batches
- ``log_ratio``: The log-likelihood ratio of the best single target, accepted or not
- ``joint_log_ratio``, ``increments``: The ratio of the targets together, and what each adds to the others
- ``threshold``: What a new target needed

.. rubric:: Stone Soup's own sensors

Detections with a ``CartesianToElevationBearing`` model, such as those of ``PassiveElevationBearing``, need no
sensor named. Nor do those with a ``LineOfSight``. The sensors may have any position, rotation and mapping,
and may move. Their scans may come apart or merged, and beside those of cameras.

Only ``max_speed`` must be supplied. What a camera would state is found as follows:

**What: how**

- Which sensor: Detections that share a time and a pose are one scan. Within a batch, each scan is continued
  by the nearest later one.
- The field of view: Every direction
- :math:`p_D`: The problem's ``detection_probability``, or else one
- The density of clutter: At each detection, from the circle on the sky that holds three of that sensor's
  detections a scan. Stock clutter is even in space, and so uneven in angle. The problem's ``clutter_density``
  is not used.
- The threshold: From clutter drawn about the batch's own detections. It is calibrated again if their rate or
  density changes twofold.
- Other platforms: The stock simulator has sensors detect each other. The detection that points at another
  sensor is left out, so platforms are not tracked.

.. rubric:: Equations

.. rubric:: The likelihood

Target :math:`t` has the state :math:`x_t`, and moves without noise within a batch, so that scan :math:`k`
would see it at :math:`h_k(x_t)`. Each detection comes from clutter or from a target, independently of the
others. The scan has :math:`m_k` detections, and expects :math:`n_k` false alarms, of density
:math:`\lambda_k`. ``log_likelihood_ratio`` gives

.. math::

   \Lambda = \sum_k \left( \sum_{j=1}^{m_k} \ln \left( 1 + \sum_t \frac{p_{kt}}{\lambda_k}
   \mathcal{N}(z_{kj}; h_k(x_t), R) \right) - m_k \ln \left( 1 + \sum_t \frac{p_{kt}}{n_k} \right) \right),

which is the paper's 23 with the priors of 25 and 26. :math:`p_{kt}` is the sensor's :math:`p_D`, or zero
where the target is outside its field of view or below its least elevation.

A target's covariance is the inverse negative Hessian of :math:`\Lambda`, plus the model's noise from the
batch's middle.

.. rubric:: Composite points

Two lines of sight, with angle noise :math:`\sigma_a` and :math:`\sigma_b`, pass closest at :math:`r_a` and
:math:`r_b`, at ranges :math:`\rho_a` and :math:`\rho_b`. They give the point :math:`r` and the statistic
:math:`\epsilon`, which is :math:`\chi^2_1` for a true pair:

.. math::

   r = r_a + \frac{\sigma_a^2 \rho_a^2}{\sigma_a^2 \rho_a^2 + \sigma_b^2 \rho_b^2} (r_b - r_a), \qquad
   \epsilon = \frac{|r_b - r_a|^2}{\sigma_a^2 \rho_a^2 + \sigma_b^2 \rho_b^2}.

``composite_points`` computes these for every pair, or refines them by iterated least squares.

.. rubric:: The search

1. Pairs of lines of sight become composite points. Where sensors are not synchronised, each scan is paired
   with every other sensor's nearest, and the gate widens for the motion between them.
2. Each time keeps its 300 best points. Points at least 0.3 of the batch apart are joined into segments that
   respect ``max_speed``, best points first.
3. A coarse likelihood picks 40 segments. They start the maximiser, with the ten highest peaks of the last
   batch. Beyond ``max_speed`` and ``bounds`` there is a steep penalty, which ``log_ratio`` includes.
4. Further targets are sought in what the others leave unexplained, and then all are maximised together.

A non-linear model is searched about the path nearest the centres of the fields. Each peak is then maximised
again about itself, with the telescopes' light time and biases. A measurement model that overrides its
``function`` is treated likewise: the function places the target in each scan, while the partials stay those
of a line of sight.

.. rubric:: The number of targets

A new target must add more than a threshold to :math:`\Lambda`. The threshold comes from the same search on
sliding batches of simulated clutter, in the first batch's geometry. That takes several seconds once, and is
then stored. It is repeated if the sensors change, or the number of scans in a batch does by a fifth.

A track moves to another peak, and keeps its id, if that is higher by ``switch_margin``, lies within a batch's
travel at ``max_speed``, and leaves the old peak under the threshold. With ``targets`` given, the margin alone
decides.
"""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._composite import composite_points
from ._estimator import BatchEstimate, MLPMHTEstimator
from ._feeder import CompositeFeeder
from ._recipe import mlpmht
from ._tracker import MLPMHTTracker

__all__ = [
    "BatchEstimate",
    "CompositeFeeder",
    "MLPMHTEstimator",
    "MLPMHTTracker",
    "composite_points",
    "mlpmht",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = CompositeFeeder, MLPMHTEstimator, MLPMHTTracker
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"mlpmht": mlpmht}
