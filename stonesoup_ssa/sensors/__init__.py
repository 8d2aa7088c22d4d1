"""Simulated sensors and orbital ground truth, for Stone Soup's own simulators.

.. rubric:: Sensors

.. list-table::
   :header-rows: 1

   * - Sensor
     - Measures
     - Own settings
     - Default noise
   * - ``Telescope(site)``
     - Right ascension, declination
     - ``rates``, ``rate_sigma_arcsec_s``
     - 5″, 0.05″/s
   * - ``Radar(site)``
     - Range, azimuth, elevation
     - ``range_rate``, ``min_range_m``, ``max_range_m``
     - 100 m, 100″, 1 m/s
   * - ``Camera()``
     - Two angles about its boresight
     - ``angle_sigma_arcsec`` or ``noise_covar``, ``euler_angles``, ``ndim_state``, ``mapping``
     - 5″

A telescope or radar takes its noise, clock noise and biases from its ``Site``. Angle noise is round on the
sky, so each detection carries a model with the covariance for its own declination or elevation.

.. list-table::
   :header-rows: 1

   * - Setting of every sensor
     - Default
     - Meaning
   * - ``field_of_view``
     - Every direction
     - See below
   * - ``horizon_mask``
     - 0; none for a camera
     - The least elevation in **radians**, a mask, or ``None``
   * - ``clutter_rate``
     - 0
     - Poisson mean a scan
   * - ``detection_probability``
     - 1
     - A number or a model
   * - ``seed``
     - Random
     - An integer, or a NumPy generator from which one is drawn

The same seed gives the same detections, whatever the order of the truths. A sensor's stream runs on from scan
to scan: build it again to repeat a run. One integer gives independent streams to the truth, to each kind of
sensor and to each site name. For several cameras, or two telescopes at one site, pass them all one generator.

A subclass of a sensor may override ``measurement_model``. That model's own ``function``, ``rvs`` and
``covar`` then make the detections, as a transition model's make the truth.

``sensor.measure(truths)`` returns a ``Scan``: a set that iterates in order of measured value and names its
``.sensor`` even when empty. Outside a simulator, pass ``timestamp=`` for a scan with no truths, or to scan
whole paths at an earlier time.

``sensor.platform()`` gives a platform for the simulator; ``SitePlatform(site, [telescope, radar])`` carries
several. Stone Soup offers platforms to each other as targets. These sensors ignore a ``SitePlatform``, and
any platform whose state has another size. Set ``platforms_detectable=False`` to hide the rest.

.. rubric:: Fields of view and masks

``CircularFieldOfView(radius_deg, pointing)`` is a cone.
``RectangularFieldOfView(width_deg, height_deg, pointing)`` limits longitude and latitude about its centre,
and ``roll_deg`` turns it.

.. list-table::
   :header-rows: 1

   * - Pointing
     - Centre
     - Top of the field
   * - None
     - The zenith, or a camera's boresight
     -
   * - ``GroundPointing(azimuth_deg, elevation_deg)``
     - Fixed to the ground
     - The zenith
   * - ``StarPointing(ra_deg, dec_deg)``
     - Fixed to the stars
     - North
   * - ``ObjectPointing(target)``
     - A path, an ``ElementSet``, or a point ``[x, y, z]``
     - North; for a radar, the zenith
   * - ``ObjectPointing(state, transition_model)``
     - The state's prediction
     - The same

A path with gaps is crossed in straight lines unless a ``transition_model`` is given. For another rule,
subclass ``Pointing``.

**Mask: hides**

- ``HorizonMask(10)``: Elevations below 10°
- ``HorizonMask([5, 20, 5], [0, 90, 180])``: What is below a skyline: elevations, then their azimuths
- ``EarthLimb(height_m)``: What is behind a spherical Earth, or seen against it
- ``GroundPlane(height_m)``: What is below flat ground

.. rubric:: Tasking

.. list-table::
   :header-rows: 1

   * - Setting
     - Default
     - Meaning
   * - ``slew_rate_deg_s``
     - 2
     - The fastest slew, along a great circle and against the ground. ``None`` sets no limit.
   * - ``pointings``
     - A grid in azimuth and elevation
     - What a manager chooses from. Set it again as tracks come and go.
   * - ``pointing_step_deg``
     - The side of a square inside the field
     - The grid's spacing

The actions are to keep the present pointing, and to take up each pointing that is clear of the mask and in
reach by the time asked for. Until its clock starts, a sensor has no time to slew in. To point it yourself,
ask the generator from ``sensor.actions(time)`` for ``action_from_value(pointing)``, which is ``None`` out of
reach. A sensor remembers each pointing that an action replaced, so a tracker can ask what an earlier scan
could see.

The random, brute-force, greedy, optimising and tree-search managers all work, with
``UncertaintyRewardFunction`` or ``ExpectedKLDivergence``. Their limits:

- Rewards copy the sensor and scan every track for each action. The grid for a 1° × 1° field has 20,000
  pointings above the horizon, so list ``pointings`` for a narrow field.
- The optimising managers search one number for each sensor. Here 0 to 1 runs through the actions in order, so
  give ``OptimizeBruteSensorManager`` as many ``n_grid_points`` as there are actions.
- Rewards offer tracks' means to ``measure`` as truths, with the tracks' metadata. With a detection
  probability below 1 a reward is therefore random, though independent of the misses that the sensor then has.
- A slew has no acceleration or settling time. A pointing that has been taken up is followed at any speed.

.. rubric:: The camera

A camera works in any three-dimensional Cartesian problem. Its model, ``LineOfSight``, follows Sutton,
Willett, Fair and Bar-Shalom's ML-PMHT (2021). The pose is a position and intrinsic z-y-z ``euler_angles``,
and the boresight is the camera's z axis. Azimuth is atan2(y, z), and elevation rises towards x. There is no
light time. ``LineOfSight.from_pixels`` and ``to_pixels`` convert between those angles and a pinhole image.

``camera.platform`` takes coordinates, a ``Site``, a path, or a state and a transition model; any stock
platform serves too. Stone Soup moves a platform with process noise, so give an orbit's model
``noise_density=0``.

The field's pointing turns the camera. Without one it keeps its ``euler_angles``, and without those it faces
along its platform's heading plus ``rotation_offset``. Away from a site, east, north and up are the x, y and z
axes.

.. rubric:: What a tracker can ask

**Method: gives**

- ``detection_probabilities(states, timestamp)``: For (N, n) states: zero out of view, else the model's value.
  ``measure`` draws from this.
- ``in_view(states, timestamp)``: For (N, n) states: whether field of view, horizon and range let each be seen
- ``clutter_densities(values, timestamp)``: For (M, m) measurements: false alarms per unit of their own
  coordinates
- ``position_at``, ``horizon_axes``, ``lines_of_sight``: The geometry that a detection model needs

Clutter is uniform over the part of the field that the mask leaves: on the sky for a telescope or radar, and
in the two angles for a camera. It is also uniform in range, in range rate within
``clutter_range_rate_limit_m_s`` (8,000), and in each rate on the sky within ``clutter_rate_limit_arcsec_s``
(30). Where a mask cuts a field, the area left is found from 6,765 points, so a sliver below about 1/6,765 of
the field may have no clutter.

A true detection can lie where the density is zero: noise may carry it over an edge, or it may be faster than
the clutter. A tracker that divides by the density should pass ``bounded=False``, which continues it past the
edges.

A detection model is any callable ``(states, timestamp, sensor)`` that returns N probabilities. It is given
only the states in view. Subclass ``DetectionProbability``, from ``stonesoup_ssa.models``, for YAML, for
products with ``*``, and to read the truths' metadata in ``for_truths``, which no tracker sees.

.. rubric:: Ground truth

``OrbitalTruth`` yields ``(time, paths)`` at its timestamps, even or uneven. Each iteration gives the same ids
and states. ``truth.paths()`` returns every whole path, for metrics or for ``ObjectPointing``.

**Constructor: objects**

- ``from_states(states, timestamps)``: An (N, 6) array, or Stone Soup states
- ``from_elements(rows, timestamps, degrees=False)``: Semi-major axis, eccentricity, inclination, node,
  argument of perigee, true anomaly
- ``from_element_sets(sets, timestamps)``: Moved by SGP4, and named by catalogue number. One dies when SGP4
  fails.
- ``from_population(count, timestamps)``: Uniform in ``semi_major_axis_m``, ``eccentricity``,
  ``inclination_deg``, ``node_deg``, ``perigee_argument_deg`` and ``mean_anomaly_deg``, each a number or
  ``(low, high)``. Low orbits by default.

**Setting: meaning**

- ``transition_model``: Two-body motion by default
- ``process_noise``: ``True`` draws the model's noise
- ``births``, ``deaths``: An object lives from its birth until just before its death
- ``epochs``: When each state holds: by default its birth, or else the first timestamp
- ``ids``, ``metadata``: Each path's name, and a dictionary that its states carry
- ``birth_rate``, ``death_probability``: At each timestamp after the first
- ``population``: The ``OrbitPopulation`` of random births. By default it spans the given orbits.

``births``, ``deaths``, ``epochs`` and ``metadata`` take a list with an entry for each object, or a dictionary
by index or id: ``births={1: times[20]}``.
"""

from ._camera import Camera
from ._field import CircularFieldOfView, RectangularFieldOfView
from ._ground import Radar, Telescope
from ._mask import EarthLimb, GroundPlane, HorizonMask
from ._platform import SitePlatform
from ._pointing import GroundPointing, ObjectPointing, Pointing, StarPointing
from ._population import OrbitPopulation
from ._scan import Scan
from ._sensor import ScanSensor
from ._truth import OrbitalTruth

__all__ = [
    "Camera",
    "CircularFieldOfView",
    "EarthLimb",
    "GroundPlane",
    "GroundPointing",
    "HorizonMask",
    "ObjectPointing",
    "OrbitPopulation",
    "OrbitalTruth",
    "Pointing",
    "Radar",
    "RectangularFieldOfView",
    "Scan",
    "ScanSensor",
    "SitePlatform",
    "StarPointing",
    "Telescope",
]
