r"""Multiple hypothesis tracking, with delayed initiation from two sightings.

.. rubric:: Equations

A hypothesis has its parent's probability times one factor for each target, and one for each detection left
over (the paper's 4.18 and 5.1). A target exists with probability :math:`r`, and is detected with probability
:math:`p_D`. False alarms have density :math:`\lambda`, and first sightings :math:`\beta`.

.. list-table::
   :header-rows: 1

   * - Event
     - Factor
     - Then :math:`r` becomes
   * - A target is missed
     - :math:`1 - r p_D`
     - :math:`r (1 - p_D) / (1 - r p_D)`
   * - A track takes a detection :math:`z`
     - :math:`r p_D \, \mathcal{N}(z; \hat z, S)`
     - 1
   * - A first sighting :math:`z_1` takes its second, :math:`z`
     - :math:`r p_D \, p(z \mid z_1)`
     - 1
   * - A detection is left over
     - :math:`\lambda + \beta`
     - :math:`\beta / (\lambda + \beta)`

:math:`\hat z` and :math:`S` are the predicted measurement and its covariance, and :math:`p(z \mid z_1)` is
the pair's density. A track is offered only the detections inside its gate,

.. math::

   (z - \hat z)^T S^{-1} (z - \hat z) \le \chi^2_m(p_G),

the quantile for :math:`m` measured values at the gate probability :math:`p_G`. Over an interval
:math:`\Delta t`, :math:`r` decays by :math:`e^{-\Delta t / \tau}`, where :math:`\tau` is the mean lifetime,
and by ``survival_probability`` at each new time.

Targets that dispute no detection are kept in separate clusters. Murty's algorithm (``murty``) finds each
cluster's best children without listing the rest.

The optional ``LambertPostFilter`` keeps an update only if its velocity :math:`v` fits the velocity
:math:`v_L` of some Lambert solution through the track's last two detections:

.. math::

   (v - v_L)^T (P_v + P_L)^{-1} (v - v_L) \le \chi^2_3(p_G).

.. rubric:: Starting tracks outside orbit

The unmeasured velocity gets a mixture of eleven Gaussians, which move a target by 1, 4, 16 and so on up to a
million standard deviations of a detection before the next scan. So units and cadence do not matter. An
acceleration or a turn rate gets the variance that process noise would build up in 100 scans. A track is
released once it is more likely a target than clutter, with a state at every scan since its first detection.
Targets age by the scan and not by the clock, and a track that ends loses the predictions after its last
detection.

``initiator=`` takes any Stone Soup initiator instead, in orbit too. It gets the detections that the best
hypothesis leaves over. Particles, ensembles and mixtures are reduced to their moments. A track of one
detection exists only as surely as a first sighting does, and while that is under a half it is not reported.
"""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._hypothesiser import MHTHypothesiser
from ._post_filter import LambertPostFilter
from ._ranking import GlobalHypothesis
from ._recipe import mht
from ._tracker import MHTTracker

__all__ = ["GlobalHypothesis", "LambertPostFilter", "MHTHypothesiser", "MHTTracker", "mht"]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = LambertPostFilter, MHTHypothesiser, MHTTracker
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"mht": mht}
