r"""CJML-PDA: start faint tracks in heavy clutter, beside the tracks that JPDA already holds.

.. rubric:: The recipe and its tracks

The recipe uses ``AmplitudePDAHypothesiser``, which gives the same hypotheses for a whole scan at once and can
weigh amplitudes, under ``JPDAwithEHM2``. Its filter is the extended Kalman filter, or the CUT filter for
orbits.

A started track has one state, at the window's last scan. Its metadata holds:

**Key: value**

- ``window_start``: The time of the window's first scan
- ``estimate``: The ``GaussianState`` at that time. Its covariance is the Cramér-Rao bound at the estimate.
- ``handover``: The ``GaussianState`` given to JPDA
- ``log_ratio``: What the target adds to the window's log-likelihood ratio

``LikelihoodRatioDeleter`` ends a track once its log-likelihood ratio has fallen by ``threshold`` (12) from
its peak: six empty scans at :math:`p_D` 0.9. Of two tracks on one target, it ends one.

A detection's own measurement model wins, so the platform may move. ``clutter_density`` may be ``None`` where
scans carry a sensor. Models are called with many states as columns: one of your own is fastest if its
``function`` returns plain floats. A row wraps if it is an ``Angle`` in the detections. Where
``bounds_origin`` makes every window look alike, as for a platform at constant velocity, the search's table is
built only once.

.. rubric:: Calibration

To find :math:`\gamma`, the first full window is refilled with clutter alone and searched many times, which
can take a minute. ``initiator.threshold`` is the level in force. As the geometry changes, it follows the log
of the number of resolution cells, and it is calibrated again when that has moved by 2.

The maxima are stored in ``$STONESOUP_SSA_CACHE``, or else in ``stonesoup-ssa`` under ``$XDG_CACHE_HOME`` or
``~/.cache``. The folder may be deleted or read-only: results are the same. Other batch methods can use
``calibrated_threshold`` and ``ScanWindow`` from ``stonesoup_ssa.tracking``, and ``DeterministicMotion`` from
``stonesoup_ssa.models``.

.. rubric:: Equations

.. rubric:: The likelihood

A new target has the state :math:`x` at the window's start, and then moves without noise, so that frame
:math:`k` would see it at :math:`h_k(x)`. Against clutter of density :math:`\lambda`, detection :math:`j` of
that frame has the ratio

.. math::

   \ell_{kj} = \frac{p_D \, a_{kj}}{\lambda} \, \mathcal{N}(z_{kj}; h_k(x), R), \qquad
   a_{kj} = \frac{p_{FA}}{p_D (1 + d)} \exp\left( \frac{A_{kj}^2 \, d}{2 (1 + d)} \right).

:math:`A` is a Rayleigh amplitude, and :math:`d = \ln p_{FA} / \ln p_D - 1` is the signal-to-noise ratio.
Without amplitudes, :math:`a = 1`. A track that JPDA holds has the same ratio, about its predicted measurement
with covariance :math:`S`. An event :math:`\theta` gives each target :math:`t` a detection of its own or a
miss, for which :math:`\ell = 1 - p_D`. The window's ratio (``log_likelihood_ratio``) is

.. math::

   \Lambda = \sum_k \ln \sum_\theta \prod_t \ell^{t}_{k \theta(t)}.

Events are summed exactly in each cluster of up to 16 targets that share detections. If :math:`c_{kj}` is the
probability that no other target made a detection, one more target adds exactly

.. math::

   \Delta\Lambda(x) = \sum_k \ln \left( 1 - p_D + \sum_j c_{kj} \, \ell_{kj} \right).

.. rubric:: Search and validation

A table of linearised trajectories fills the bounds. Those nearest to a detection are shifted to pass through
it; with amplitudes, only the brightest detections direct. The best are maximised, and then refined on the
models themselves. Each new target is followed by a search for one more, and all the new ones are refined in
turn, until one fails

.. math::

   \Delta\Lambda \ge \max\left( \gamma, \; \sum_k \mu_k + \Phi^{-1}(p_{\mathrm{miss}}) \sqrt{\sum_k
   \sigma_k^2} \right).

Clutter alone passes :math:`\gamma` at ``false_track_rate``. The other term is the thesis's test:
:math:`\mu_k` and :math:`\sigma_k^2` are the moments of a true target's term, and :math:`\Phi` is the normal
distribution function.

With amplitudes, a few bright detections could start a target long before it fills the window, and clutter
from before its birth would bias the fit. So it must also be detected in as many frames as a true one is, bar
``miss_probability``, and in the window's first tenth. That costs about three scans.

.. rubric:: Hand-over

:math:`H_k` is the Jacobian of :math:`h_k`, and :math:`q_k` is the frame's information reduction factor at the
nearest neighbour's distance. The Cramér-Rao bound is :math:`J^{-1}`, and JPDA is given :math:`P`:

.. math::

   J = \sum_k q_k H_k^T R^{-1} H_k, \qquad
   P = F \left( J^{-1} + \sum_k J^{-1} J_k U_k J_k J^{-1} \right) F^T.

:math:`F` is the transition over the window, :math:`J_k` the information from before frame :math:`k`, and
:math:`U_k` that step's process noise, mapped back to the start. Frames before the first detection count for
nothing. Where the window cannot see a direction, such as range from a short arc, the covariance comes from
the bounds.
"""

from stonesoup_ssa import hookimpl
from stonesoup_ssa.tracking import Recipe

from ._handover import crlb, handover_covariance
from ._information import information_reduction_factor, log_ratio_moments
from ._initiator import CJMLPDAInitiator
from ._likelihood import log_likelihood_ratio
from ._maintenance import AmplitudePDAHypothesiser, LikelihoodRatioDeleter, RecordingAssociator
from ._recipe import cjmlpda

__all__ = [
    "AmplitudePDAHypothesiser",
    "CJMLPDAInitiator",
    "LikelihoodRatioDeleter",
    "RecordingAssociator",
    "cjmlpda",
    "crlb",
    "handover_covariance",
    "information_reduction_factor",
    "log_likelihood_ratio",
    "log_ratio_moments",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = AmplitudePDAHypothesiser, CJMLPDAInitiator, LikelihoodRatioDeleter, RecordingAssociator
    return {each.__name__: each for each in components}


@hookimpl
def ssa_trackers() -> dict[str, Recipe]:
    return {"cjmlpda": cjmlpda}
