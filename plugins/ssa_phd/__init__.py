r"""The Gaussian-mixture PHD filter, with a probability of detection that depends on the state.

.. rubric:: Equations

Component :math:`i` has mean :math:`\bar x_i` and weight :math:`w_i` after prediction and survival. It gives a
detection :math:`z` the density :math:`q_i(z) = \mathcal{N}(z; \hat z_i, S_i)`. With
:math:`p_i = p_D(\bar x_i)` and clutter density :math:`\lambda`, it leaves the weight :math:`(1 - p_i) w_i`
where it is, and gains an updated copy for each detection, of weight

.. math::

   w_i(z) = \frac{p_i w_i q_i(z)}{\lambda + \sum_l p_l w_l q_l(z)}.

Each detection then starts a mixture over its admissible region, of total weight

.. math::

   b \left( 1 - \sum_i w_i(z) \right),

where :math:`b` is the birth rate. A measurement of a whole orbit starts one component. An unconfirmed
tracklet starts nothing. Clutter is the tracklet's own density, or else the sensor's, or else
``clutter_spatial_density``.

.. rubric:: Labels and tracks

Everything that comes of one detection takes one label. Each label has a probability of existence :math:`r`,
which follows the Bernoulli filter and changes no weight. With means taken over the label's components by
weight, a miss gives :math:`r_0` and a detection :math:`r_1`:

.. math::

   r_0 = \frac{r (1 - \bar p)}{1 - r \bar p}, \qquad
   r_1 = \frac{r_0 + o}{1 + o}, \qquad
   o = \frac{r \, \overline{p q(z)}}{\lambda (1 - r \bar p)}.

Labels and detections are paired by optimal assignment on the odds :math:`o`, and a detection left over gets a
new label. A detected label's existence is never below the weight that its detection left. A label that is
reported again after a lapse starts a new ``Track`` with the same id.

.. rubric:: Probability of detection

The first of these that is set applies. Each is a number, or a callable ``(states, timestamp, sensor)`` such
as the CCD models.

1. The updater's ``detection_probability``.
2. The model of the scan's sensor. For several sensors, yield one scan for each.
3. The updater's ``prob_detection``.
4. None: the pointing is unknown. A gap is then no evidence, and an object loses only the weight that it gains
   from detections.

A model with ``initial_belief`` and ``conditional`` learns. Each component keeps a belief over the model's
cases, and merging mixes beliefs by weight. The weight kept for a miss takes the detection's belief so far as
its object was detected. Otherwise a learned area would be too low.

.. rubric:: In a tracker of your own

**Part: role**

- ``PHDTracker``: The stock tracker with ``update_tracker``, ``initiator``, ``keep_history`` and
  ``trim_ended``, and for merged scans
- ``PHDHypothesiser``: Predicts and gates the whole mixture. Detections may differ in time and in model.
- ``StateDependentPHDUpdater``: Weights, labels and births. It also takes a stock hypothesiser's groups, which
  name no sensor.
- ``PHDReducer``: Merges, prunes, caps, and chooses the tracks
- ``BatchExtendedKalmanPredictor``, ``BatchExtendedKalmanUpdater``: The EKF on many states at once, and the
  recipe's default
- ``LabelledGaussianState``: A component, with ``label``, ``existence`` and ``belief``

Give the tracker ``extraction_threshold=0`` and a ``birth_component`` with the tag ``"birth"``, whose weight
may be zero. Read the objects from ``tracker.tracks``.

.. rubric:: Outside orbit, and with several sensors

With any other transition model, the recipe starts tracks as the MHT does, where the two are compared with
stock trackers. ``initiator=`` takes any Stone Soup initiator instead of the recipe's births. It gets the
detections that the mixture explains by less than a half, and each of its tracks becomes a component. In
orbit, use that for detections that have no admissible region, such as a radar's positions. A recipe that
holds nothing and cannot start from its detections warns, and says what to supply.

The PHD update allows a target one detection. ``PHDTracker`` therefore takes a merged scan sensor by sensor,
which gives what one scan for each sensor gives. In the stock tracker, ``PHDHypothesiser`` warns of such a
scan.

.. rubric:: On observation files

Files give no pointing. The recipe then sets ``birth_rate`` to 0.5 with at most 40 components, lets weight
decay by 0.7 a day, and reports every label. An unexplained tracklet that fits an element set is born there
instead of over its admissible region. The job then fits, joins and names the tracks, as it does for any
tracker.

.. rubric:: Against Stone Soup's filter

At constant :math:`p_D` on a linear problem, its update gives the same mixture as Stone Soup's. It differs in
these ways:

**Stone Soup 1.9.1: here**

- Weights ignore the wrap of angles: Residuals wrap
- Arcseconds beside metres raise ``LinAlgError``: Cholesky factors, and weights in logs
- Survival is applied at each call: Once for each new time, or for each ``survival_interval``
- ``order_by_detection=False`` gives wrong weights: It is refused
- A merged weight is capped at 1, and pruned weight goes to the survivors: Neither
"""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._extended import BatchExtendedKalmanPredictor, BatchExtendedKalmanUpdater
from ._hypothesiser import PHDHypothesiser
from ._recipe import phd
from ._reducer import PHDReducer
from ._tracker import PHDTracker
from ._types import LabelledGaussianState, LabelledGaussianStatePrediction, LabelledGaussianStateUpdate
from ._updater import StateDependentPHDUpdater

__all__ = [
    "BatchExtendedKalmanPredictor",
    "BatchExtendedKalmanUpdater",
    "LabelledGaussianState",
    "LabelledGaussianStatePrediction",
    "LabelledGaussianStateUpdate",
    "PHDHypothesiser",
    "PHDReducer",
    "PHDTracker",
    "StateDependentPHDUpdater",
    "phd",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = (
        BatchExtendedKalmanPredictor,
        BatchExtendedKalmanUpdater,
        PHDHypothesiser,
        PHDReducer,
        PHDTracker,
        StateDependentPHDUpdater,
    )
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"phd": phd}
