r"""Orbits from two sightings, by Lambert's problem.

.. rubric:: Parts

**For: use**

- New tracks in ``MultiTargetTracker`` or ``SparseTracker``: ``LambertInitiator``, a ``PairInitiator`` with
  the next two methods and the CUT filter
- Scored pairs of single points, as the MHT takes: ``LambertInitiation``
- Scored pairs of passes that have been reduced to whole states: ``PassInitiation``
- The mean and covariance of each orbit through two detections: ``uncertain_lambert``
- The velocities that join two positions, for arrays of problems: ``solve_lambert``

.. rubric:: Equations

.. rubric:: Two noisy positions

The measurements :math:`z_1` and :math:`z_2` have six errors in all. Each point of a CUT rule over them gives
two positions, and Lambert's problem gives the state :math:`x_i` that joins them. For each number of
revolutions, sense and branch,

.. math::

   \hat x = \sum_i w_i x_i, \qquad P = \sum_i w_i (x_i - \hat x)(x_i - \hat x)^T.

A solution is kept if it is bound, with perigee above ``min_perigee_m``, at some of the points;
``feasible_share`` is their weight. Points keep their solution's sense of motion and swept angle, so polar
planes and whole revolutions cause no flip. Where two branches meet, a point with no solution takes about the
nearest orbit that exists.

Range rates refine the states, and process noise and time-tag noise widen them. Under dynamics other than
Kepler's, each solution is corrected by shooting, and the points follow the motion linearised about it.

.. rubric:: Scoring a pair

An orbit through the first position is fixed by its heading :math:`\psi` and its eccentricity vector
:math:`e`. The prior is

.. math::

   p(e, \psi) \propto (1 - w) \, \mathcal{N}(e; 0, \sigma^2 I) + w \, \mathcal{N}(e; 0,
   \sigma_{\mathrm{tail}}^2 I),

normalised over bound orbits with perigee above ``min_perigee_m``. Without noise, a solution gives the second
detection the predictive density

.. math::

   p(z_2 \mid z_1) = p(e, \psi) \left| \det \frac{\partial z_2}{\partial (e, \psi)} \right|^{-1}.

The code linearises about the solution and adds the noise and any range rates, so the density stays finite
where the determinant vanishes. Its log is a ``Pairing``\ 's ``log_density``. The prior does not affect the
states.

.. rubric:: Radar passes

A pass of several points measures the velocity too, roughly. ``PassInitiation`` first keeps the pairs whose
planes and periods agree, allowing for J2. Each number of revolutions that the periods allow then starts a
least-squares fit to both passes, under the full dynamics and process noise. The density of the second pass is
the fit's evidence, which needs no prior over orbits.

.. rubric:: Starting tracks

The initiator holds unassociated detections for ``max_gap``. It scores a pair and its further sightings
against the clutter density :math:`\lambda`,

.. math::

   \Lambda = \sum_{k \ge 2} \ln \frac{p(z_k \mid z_1, \dots, z_{k-1})}{\lambda},

and releases the likeliest tracks that share no detection.
"""

from stonesoup_ssa import hookimpl

from ._initiation import LambertInitiation
from ._initiator import LambertInitiator
from ._passes import PassInitiation
from ._uncertain import UncertainOrbit, uncertain_lambert

__all__ = ["LambertInitiation", "LambertInitiator", "PassInitiation", "UncertainOrbit", "uncertain_lambert"]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = LambertInitiation, LambertInitiator, PassInitiation
    return {each.__name__: each for each in components}
