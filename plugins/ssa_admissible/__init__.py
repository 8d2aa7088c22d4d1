r"""New orbits from angles alone, by the admissible region.

.. rubric:: Parts

**For: use**

- New tracks in ``MultiTargetTracker`` or ``SparseTracker``: ``AdmissibleRegionInitiator``
- Scored pairs of sightings, for the MHT or a ``PairInitiator``: ``AdmissibleRegionInitiation``
- Birth components for a PHD filter: ``AdmissibleRegionBirth``
- One detection's region, its Gaussian mixture, and a plot: ``AdmissibleRegion``

``AdmissibleRegionInitiator(transition_model)`` releases a pair once a third sighting confirms it. It has the
parameters of ``LambertInitiator``. To set limits, pass
``initiation_methods=[AdmissibleRegionInitiation(...)]``. It filters the third sighting in Cartesian axes,
which suit a young orbit.

.. rubric:: Birth

``mixtures`` gives arrays whose weights add up to one. ``components`` gives ``TaggedWeightedGaussianState``\ s
for any PHD filter. Add them after the scan's update, since they have used their detection already. Make each
detection's weight the birth rate times the share of it that no existing component explains.

.. rubric:: Equations

.. rubric:: The region

A site at :math:`q` looks along the unit vector :math:`u`. At range :math:`\rho` and range rate
:math:`\dot\rho`, the object has position, velocity, energy and angular momentum

.. math::

   r = q + \rho u, \qquad v = \dot q + \rho \dot u + \dot\rho u, \qquad
   E = \frac{|v|^2}{2} - \frac{\mu}{|r|}, \qquad h = |r \times v|.

The region is where :math:`E < 0` and the limits on semi-major axis, eccentricity and perigee :math:`r_p`
hold:

.. math::

   -\frac{\mu}{2 a_{\min}} \le E \le -\frac{\mu}{2 a_{\max}}, \qquad
   1 + \frac{2 E h^2}{\mu^2} \le e_{\max}^2, \qquad
   h^2 \ge 2 r_p (r_p E + \mu), \quad |r| \ge r_p.

At one range these are quadratic or quartic in :math:`\dot\rho`, so the edges in range rate are exact roots.
States are at the detection's time tag, with light time and the site's biases, refraction and aberration
undone.

.. rubric:: The mixture

A uniform density on :math:`[0, 1]` is replaced by :math:`L` evenly spaced Gaussians, of the width
(``uniform_sigma``) that minimises

.. math::

   \int \left( U(t) - \frac{1}{L} \sum_{i=1}^{L} \mathcal{N}\left(t; \frac{i}{L + 1}, \sigma^2\right)
   \right)^2 dt.

Range is filled in that way, with weights fitted by least squares to the region's width. Range rate is then
filled at each of the means. The Cartesian covariances are linearised, and include measurement and time-tag
noise.

.. rubric:: Pairing two sightings

``AdmissibleRegionInitiation`` finds the orbits that lie in one sighting's region and explain another. It is
how the ``mht`` tracker finds new objects from angles alone.

1. Each pair is tried near each region's circular orbit, in equinoctial elements. Each sighting keeps its
   ``max_pairings`` best partners.
2. A sighting with no near-circular partner is tried over its whole region, by Lambert's problem on the two
   ranges, for up to two revolutions and the 4,000 pairs nearest in time.
3. Each orbit is fitted to both sightings under the full dynamics.

The score is the second sighting's predictive density, :math:`p(z_2 \mid z_1)`. Its prior over the region is
85% Gaussian in the eccentricity vector, with sigmas of 0.001, 0.01 and 0.08, and 15% even.
"""

from stonesoup_ssa import hookimpl

from ._birth import AdmissibleRegionBirth
from ._initiation import AdmissibleRegionInitiation
from ._initiator import AdmissibleRegionInitiator
from ._library import uniform_sigma
from ._region import AdmissibleRegion, RegionMixture

__all__ = [
    "AdmissibleRegion",
    "AdmissibleRegionBirth",
    "AdmissibleRegionInitiation",
    "AdmissibleRegionInitiator",
    "RegionMixture",
    "uniform_sigma",
]


@hookimpl
def ssa_components() -> dict[str, type]:
    components = AdmissibleRegionBirth, AdmissibleRegionInitiation, AdmissibleRegionInitiator
    return {each.__name__: each for each in components}
