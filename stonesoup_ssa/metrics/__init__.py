r"""Metric generators for Stone Soup's ``MultiManager``, and the functions beneath them.

.. list-table::
   :header-rows: 1

   * - Generator
     - Default ``generator_name``
     - Titles
     - Value
   * - ``OSPA(c, p)``
     - ``ospa``
     - ``ospa``
     - Each time
   * - ``GOSPA(c, p)``
     - ``gospa``
     - ``gospa``, ``gospa_localisation``, ``gospa_missed``, ``gospa_false``
     - Each time
   * - ``CardinalityError()``
     - ``cardinality``
     - ``cardinality_bias`` (tracks less truths), ``cardinality_error`` (its size)
     - Each time
   * - ``Consistency(gate=inf)``
     - ``consistency``
     - ``nees``, ``within_3_sigma``, ``position_rmse``
     - Each time
   * - ``AssociationAccuracy()``
     - ``association``
     - ``association_accuracy``, ``association_purity``
     - Whole run
   * - ``TrackInitiation(gate)``
     - ``initiation``
     - ``time_to_first_track``, ``targets_found``, ``false_tracks``, ``runs_with_false_track``
     - Whole run

Each title gives a ``TimeRangeMetric``, whose value is a float for the whole run or a list of
``SingleTimeMetric``\ s. NaN means undefined. ``time_range`` is ``None`` if there are fewer than two times.

All generators take ``tracks_key="tracks"``, ``truths_key="groundtruth_paths"`` and, where they need it,
``mapping=(0, 2, 4)``, the indices of position. They score every time at which a track or a truth has a state,
and timestamps must be equal to the microsecond. Of several states at one time the last counts. No result
depends on the order of a set.

.. rubric:: OSPA and GOSPA

``c`` is the cutoff, and ``p`` is any order from 1 to infinity. GOSPA has alpha = 2 and no switching cost.
``ospa(estimates, truths, c, p)`` and ``gospa(estimates, truths, c, p)`` do the same for points given as rows.

GOSPA's three parts are lengths, so they cannot overflow: their p-th powers add up to the p-th power of
``gospa``. Stone Soup reports the powers themselves, so the parts agree only at p = 1.

.. rubric:: Matching

``match_tracks(tracks, truths, mapping, gate)`` gives a dictionary from each matched track to its truth.

1. A track whose id is a truth's id is matched to it, however far away it is.
2. At each time, the other tracks and truths are paired one to one within the gate.
3. A track is matched to its most frequent partner, if it has some partner at half or more of the times that
   those two share.

So the pieces of a broken track all match one truth, a worse duplicate matches none, and a track that swaps
objects is charged for it.

.. rubric:: Consistency

.. list-table::
   :header-rows: 1

   * - Title
     - Over the matched tracks
     - For a consistent Gaussian filter
   * - ``nees``
     - Mean normalised estimation error squared, of the whole state
     - The state's size
   * - ``within_3_sigma``
     - Share of state components whose error is inside three standard deviations
     - 0.997
   * - ``position_rmse``
     - Root mean square error in position
     -

A finite gate drops bad tracks, which flatters all three. With the default infinite gate, a false track can be
matched to a truth that has no track, so set a gate when there are many of both. A covariance that is not
positive definite gives an infinite ``nees``, except that an exact component may have zero variance.

.. rubric:: Association

Add the simulator's detections to the manager under ``detections_key="detections"``. They are recognised by
time and values, so a tracker can be given copies that hide their origin.

- **Accuracy** is the share of true detections that lie on their object's own track. An object has one: the
  track with its id, or else the one from the one-to-one assignment that gets most detections right.
- **Purity** is the share of the detections on tracks, clutter included, that come from their track's origin:
  the object with its id, or else the one that gave it most detections.

Breaking a track in two costs accuracy but not purity. Of a JPDA update's hypotheses the most probable counts,
and of a composite's, every part. Updates that follow each other at one time, as from two sensors, all count.
One that starts from the same prediction as an earlier one replaces it.

.. rubric:: Initiation

A track **follows** a truth if it is within the gate at ``consecutive_hits=3`` times in a row, of those at
which both have a state. A truth with fewer states must be hit at all of them. Following is not exclusive: a
duplicate is not false, and one track can follow two truths that are both within the gate.

**Title: meaning**

- ``targets_found``: Share of truths that some track follows
- ``time_to_first_track``: Seconds from a truth's first state until a track that follows it is first within
  the gate, averaged over those found
- ``false_tracks``: Number of tracks that follow no truth
- ``runs_with_false_track``: 1 if there is any, else 0

A track often keeps the states from before it was confirmed. To count that wait, point ``tracks_key`` at
tracks that hold only what was reported at each scan.
"""

from ._association import AssociationAccuracy
from ._consistency import Consistency
from ._distances import GOSPAParts, gospa, ospa
from ._gaps import fill_gaps
from ._initiation import TrackInitiation
from ._matching import match_tracks
from ._sets import GOSPA, OSPA, CardinalityError

__all__ = [
    "GOSPA",
    "OSPA",
    "AssociationAccuracy",
    "CardinalityError",
    "Consistency",
    "GOSPAParts",
    "TrackInitiation",
    "fill_gaps",
    "gospa",
    "match_tracks",
    "ospa",
]
