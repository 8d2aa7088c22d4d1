r"""The papers' experiments, as scenarios for ``stonesoup-ssa run``.

.. rubric:: The CUT filter

In ``cut-orbit``, an object at 700 km moves under J2 for three days. A radar (30 m, 72″) takes one look at the
top of each pass. The prior is good to 1 km and 1 m/s, so the first prediction is wide enough to curve. Every
filter takes every detection. The results compare these:

**Tracker: filter**

- ``ekf``, ``ukf``, ``ckf``: Stone Soup's. The cubature filter is given timestamps, unwrapped azimuths and
  centred predictions, without which it fails even for a narrow prior.
- ``ukf-iterated``: Stone Soup's unscented predictor and ``IteratedKalmanUpdater``: the baseline for
  ``cut4-iterated``
- ``cut4``, ``cut6``, ``cut8``: The plain CUT filter of that order
- ``cut4-iterated``: Up to ten iterations, in equinoctial elements, as the ``mht`` recipe has it

.. rubric:: MHT

.. list-table::
   :header-rows: 1

   * - Scenario
     - Section
     - Known + unknown objects
     - Scans
     - Detections a scan
     - Prior
   * - ``mht-known``
     - 4.5
     - 10 + 0
     - 12, every 1,050 s
     - 5 to 7
     - 1 km, 100 m/s
   * - ``mht-births``
     - 5.2
     - 10 + 2
     - 20, every 1,000 s
     - 4 to 6
     - 1 km, 10 m/s

A radar at the Earth's centre measures to 100 m and 0.02°. The paper gives that angle no unit, so the
``-hard`` variants read it as 0.02 rad, and add two false alarms a scan on average. The paper gives no orbits:
each run draws them, with semi-major axes from 6,900 to 7,800 km and eccentricities below 0.02, and draws the
known objects' true states from their priors.

**Tracker: what it is**

- ``mht``: The recipe
- ``mht-paper``: The paper's way throughout, with ten hypotheses in each cluster. The paper gives only the
  order of its densities, so :math:`\beta = 2\lambda` and a second sighting scores :math:`100\lambda`.
  :math:`\lambda` is the true one, or 10⁻⁹ per rad² m where there is no clutter.
- Either, with ``-post-filtered`` or ``-unmerged``: With the post-filter, or without merging
- ``stock-gnn``, ``stock-jpda``: Stone Soup's trackers and associators, with the filter and scores of ``mht``,
  and ``LambertInitiator`` where there are births

An object is *found* if a new track has three or more of its detections, and they are most of that track's.
Other new tracks are *extra*. Association and 3σ are of the final tracks. OSPA (cutoff 500 km) is of the
tracks as reported at each scan.

.. rubric:: GM-PHD

Each has 300 scans a minute apart, four false alarms a scan, survival 0.99, two-body motion, and births from
the unconstrained region with sigmas of 2,750 km and 1.2 km/s. The thesis leaves some values open. Ours are
noise of 2″ and 0.05″/s, clutter that is even over the field with rates within 30″/s, the dates, the CCD's
constants, and elements that hold at an object's birth.

.. list-table::
   :header-rows: 1

   * - Scenario
     - Section
     - Objects
     - True :math:`p_D`
     - Filter's :math:`p_D`
   * - ``phd-geo``, ``phd-geo-pd05``
     - 7.1.1
     - Five, over the whole sky
     - 0.9, 0.5
     - True
   * - ``phd-geo-no-clutter``, ``phd-geo-pd05-no-clutter``
     - 7.1.1
     - The same, with no false alarms
     - 0.9, 0.5
     - True
   * - ``phd-geo-fov``, ``phd-geo-fov-pd05``
     - 7.1.2
     - Two, crossing a 4° field
     - 0.9, 0.5
     - True
   * - ``phd-state-pd``
     - 7.2
     - One, crossing that field
     - CCD, 1 m²
     - True
   * - ``phd-mismatch``
     - 7.3.1
     - The same
     - 0.5
     - 0.9
   * - ``phd-mismatch-low``
     - 7.3.1
     - The same
     - 0.9
     - 0.5
   * - ``phd-mismatch-state``
     - 7.3.2
     - The same
     - CCD, 1 m²
     - 0.6

The tracker ``phd`` is the recipe. ``phd-paper`` takes the paper's way in the first three departures, and
keeps the field of view only where its :math:`p_D` depends on the state. It reports a component as many times
as its rounded weight, which gives the double estimates that the thesis describes.

Metrics are of what was reported at each scan. OSPA has a cutoff of 10,000 km and order 1. Objects that leave
the field still exist, so ``cardinality_error`` counts them. ``in_view_cardinality_error`` and its bias count
only what is in the field, as the thesis's plots do.

.. rubric:: Uncertain area

These are section 7.4, on the PHD filter's settings. Each run draws one area, of mean 1 m² and standard
deviation 0.3 m², for all its objects. The trackers ``m1`` to ``m4`` are the ``phd`` recipe with each model,
and ``m2`` has the thesis's ten bins. OSPA counts objects outside the field too.

**Scenario: content**

- ``phd-area-geo``: Two geosynchronous objects cross a field 4° square, with clutter. Also
  ``phd-area-geo-one`` and ``phd-area-geo-no-clutter``.
- ``phd-area-leo``: A field 16° square follows three low objects in turn
- ``phd-area-geo-paper``, ``phd-area-leo-paper``: The same with the thesis's births of weight 1 and threshold
  of 0.5

Births keep to the objects' orbit regime, which the thesis only recommends. ``constrained=False`` allows any
bound orbit, and is far slower. ``phd-area-geo-paper`` sets it, because otherwise that filter reports many
false objects.

.. rubric:: CJML-PDA

**Scenario: problem**

- ``cjmlpda-crossing``: Table 5.1. A platform at 500 m measures one angle to 0.02 rad, every 4 s for 75 scans,
  with :math:`p_D` 0.9 and 12 false alarms. Target 2 is born at scan 21. The search spans 1,500 m either side
  and 0 to 60 m/s.
- ``cjmlpda-amplitude``: The same detections, with Rayleigh amplitudes
- ``cjmlpda-crlb``: Target 1 alone for 14 scans, with amplitudes and no process noise
- ``cjmlpda-clutter``: No target
- ``cjmlpda-close``: Target 2 is born 3σ behind target 1, and overtakes it. No amplitudes.
- ``cjmlpda-bearings``: A zigzagging observer sees a ship 4 to 6 km off: bearings to 1° with amplitudes, 8
  false alarms in 120°, and a window of 15 scans
- ``cjmlpda-geo``: A staring telescope takes a 0.2° frame each minute: 2″, :math:`p_D` 0.6, 40 false alarms,
  no amplitudes

**Tracker: what it is**

- ``cjmlpda``: The recipe, on its defaults
- ``mlpda``: The same with ``use_neighbours=False``
- ``multi-measurement``: Stone Soup's ``MultiMeasurementInitiator`` and JPDA, with the search's bounds as
  prior and no use of amplitude. It confirms on 12 detections in 14 scans, which gave the fewest false tracks
  of five rules tried on ``cjmlpda-crossing`` with another seed. For the telescope it takes 5 in 9.

Tracks are paired with targets one to one at each scan, so one track cannot find both of two crossing targets.
The gate is 4σ of angle and 5 m/s on the ground, 4° and 30% of range for the ship, and 5σ on the sky. The
results use these metrics:

**Metric: meaning**

- ``targets_found``: The most targets held at once for three scans in a row, as a share of all
- ``time_to_first_track``: The mean seconds from the k-th birth until k targets are held
- ``wait_for_last_target``: The same for the last target. If it is never found, the wait runs to the end.
- ``share_of_time_held``: The share of true states that have a track
- ``runs_with_false_track``: Whether any track is never paired at three scans in a row
- ``handover_coverage``: The share of new tracks, false ones included, whose 95% ellipsoid holds the nearest
  target
- ``position_rmse_over_crlb``, ``velocity_rmse_over_crlb``: For each run's first track, at its window's start.
  The bound is the one that the initiator reports.

.. rubric:: ML-PMHT

These are the experiments of section V, and one orbit. The paper does not print its spiral, so the paths are
ours.

**Part: value, with u = scan / 362 and one scan a second**

- Spiral: (2000 cos 3πu, 2000 sin 3πu, 2000u) m
- Second target: (1000 − 2000u², 0, 2000u²) m
- Camera 1: At (−18000, 0, 0), aimed at (0, 0, 1000)
- Camera 2: At (0, 0, 60000), aimed at the origin
- Camera 3: Half a circle of radius 10,000 at height 12,000, from −60°, aimed at the origin
- Each camera: A 20° square field, noise 0.25°, 54 false alarms a scan, :math:`p_D` 0.45
- Batches: 70 of 18 scans, 5 apart. The speed limit is 60 m/s, and the number of targets is known.

.. list-table::
   :header-rows: 1

   * - Scenario
     - Section
     - Problem
   * - ``pmht-spiral``
     - V.C
     - The spiral
   * - ``pmht-spiral-SNR-THRESHOLD``
     - V.C
     - For ``minus1db``, ``0db`` and ``1db``, and thresholds 0.5, 1.0, 1.5 and 2.0. A threshold τ gives 400
       Q(τ) false alarms and a :math:`p_D` of Q(τ − 10^(dB/10)).
   * - ``pmht-detection``
     - V.B
     - The spiral, and then as many scans of clutter alone. ``pmht-detection-minus1db`` has 74 false alarms.
   * - ``pmht-fusion``
     - V.D
     - The spiral, with ``track-before-fuse``. The endings ``-minus1db``, ``-1db``, ``-2db`` and ``-3db`` keep
       :math:`p_D` and change the clutter.
   * - ``pmht-two-targets``
     - V.E
     - Both targets, 50 false alarms, :math:`p_D` 0.5, and batches of 12 scans, 1 apart
   * - ``pmht-orbit``
     -
     - Three telescopes, at 28° N, 47° N and 32° S, stare at a geostationary slot with 0.1° fields and 2″ of
       noise. A satellite within 12 km and 4 m/s of the slot on each axis shows in 45% of 58 frames, 30 s
       apart, among 54 false alarms each. The number of targets is not given.

**Tracker: what it is**

- ``mlpmht``, ``mlpmht-paper``: The recipe, and the same with ``search="paper"``. Both have a speed limit and
  no bounds. They start blind, except on two targets, where they get the same priors as ``jpda``.
- ``mlpmht-blind``: On two targets, the recipe without the priors
- ``track-before-fuse``: An ML-PMHT in each camera's image: a grid search, EM, and a predicted line that stays
  unless beaten by 8, the best of five margins on other seeds. It triangulates all three segments where they
  agree, and otherwise the likeliest pair.
- ``jpda``: Stone Soup's, updated by each camera in turn. Its priors are drawn about the truth with 300 m and
  30 m/s on each axis. Its process noise is six times the square of the greatest acceleration, between the
  best two of four values on other seeds. ``jpda-stiff`` has the square itself.

The results use these metrics:

**Metric: meaning**

- ``on_track``: The share of batches with an RMS error under 200 m, or 5 km for the orbit. A batch with no
  estimate is off track.
- ``first_batch_on_track``: The number of the first batch that is on track, counted from one
- ``median_batch_rmse``: Over all batches of all runs
- ``detection_probability``: The share of the target's batches above the ``log_ratio`` that 3% of clutter's
  exceed. The report has the ROC.
- ``rmse``, for two targets: Of the newest estimates, which for ML-PMHT are a batch's last points: over both
  targets, then averaged over time. ``on_track`` is there the share of single errors under 200 m.

.. rubric:: Tasking

``geo-tasking`` gives a telescope with a 2° × 2° field 72 looks in six hours, at 20 objects spread over 60° of
the geostationary belt. Their priors are good to 10 km and 1 m/s on each axis. Noise is 1″, the detection
probability is 0.9, and there is no clutter. Every policy has the same priors, ``gnn`` tracker, misses and
noise, and none sees the truth. An object is *held* if its track ends within 5 km of it.

**Policy: points at**

- ``sweep``: Overlapping fields along the belt, over the priors' span, about twice
- ``managed``: The track that the stock brute-force manager and uncertainty reward choose
- ``in-turn``: Each track in turn
"""

from math import degrees

from stonesoup_ssa import Scenario, hookimpl

from ._cjmlpda import SCENARIOS as _CJMLPDA_SCENARIOS
from ._cjmlpda import CJMLPDACrossing
from ._cjmlpda_further import SCENARIOS as _FURTHER_SCENARIOS
from ._cjmlpda_further import CJMLPDABearings, CJMLPDAGeo
from ._cut_orbit import CUTOrbit
from ._mht import MHTBirths, MHTKnown
from ._phd import SCENARIOS as _PHD_SCENARIOS
from ._phd import PHDGeo, PHDGeoField
from ._phd_area import SCENARIOS as _AREA_SCENARIOS
from ._phd_area import PHDAreaGeo, PHDAreaLeo
from ._pmht import SCENARIOS as _PMHT_SCENARIOS
from ._pmht import PMHTDetection, PMHTFusion, PMHTOrbit, PMHTSpiral
from ._pmht_two_targets import PMHTTwoTargets
from ._tasking import GeoTasking

__all__ = [
    "CJMLPDABearings",
    "CJMLPDACrossing",
    "CJMLPDAGeo",
    "CUTOrbit",
    "GeoTasking",
    "MHTBirths",
    "MHTKnown",
    "PHDAreaGeo",
    "PHDAreaLeo",
    "PHDGeo",
    "PHDGeoField",
    "PMHTDetection",
    "PMHTFusion",
    "PMHTOrbit",
    "PMHTSpiral",
    "PMHTTwoTargets",
]


@hookimpl
def ssa_scenarios() -> dict[str, Scenario]:
    return {
        "cut-orbit": CUTOrbit(),
        "geo-tasking": GeoTasking(),
        "mht-known": MHTKnown(),
        "mht-known-hard": MHTKnown(angle_sigma_deg=degrees(0.02), clutter_rate=2.0),
        "mht-births": MHTBirths(),
        "mht-births-hard": MHTBirths(angle_sigma_deg=degrees(0.02), clutter_rate=2.0),
        **_PHD_SCENARIOS,
        **_AREA_SCENARIOS,
        **_CJMLPDA_SCENARIOS,
        **_FURTHER_SCENARIOS,
        **_PMHT_SCENARIOS,
        "pmht-two-targets": PMHTTwoTargets(),
    }
