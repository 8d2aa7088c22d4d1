"""Compare the points of detections with the states of a fit."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from .._kernel import Array
from ..models import NumericalTransitionModel, OrbitTransitionModel, array_model
from ..tracking import linearise_detections
from ..tracklets._residuals import Bundles, Residuals, residuals
from ..tracklets._tracklet import table_of
from ._arc import Arc


def point_residuals(
    detections: Sequence[Detection], states: Array, seconds: Array, dynamics: OrbitTransitionModel
) -> tuple[Bundles, Residuals]:
    """The residuals of each tracklet's own points, and of any other detection as a whole."""
    tables = list(map(table_of, detections))
    members = [(0,) if table is None else each.rows for each, table in zip(detections, tables, strict=True)]
    points, sources = Bundles.of(members), defaultdict(list)
    for index, table in enumerate(tables):
        sources[table].append(index)
    width = max([4, *(detections[index].ndim for index in sources.get(None, ()))])
    shape = len(points.rows), width
    result = Residuals(np.zeros(shape), np.zeros(shape), np.zeros((*shape, 6)))
    for table, own in sources.items():
        if table is None:
            found = linearise_detections([detections[index] for index in own], states[own])[:3]
        else:
            found = residuals(table, points.take(np.array(own)), states[own], seconds[own], dynamics)
            if len(sources) == 1:
                return points, found
        for whole, part in zip(result, found, strict=True):
            whole[np.isin(points.owner, own), : part.shape[1]] = part[:, :width]
    return points, result


def residuals_of(track: Track, transition_model: OrbitTransitionModel | None = None) -> Array:
    """Observed minus fitted, with a row for each of a track's points in the order of its states.

    The columns are those of the measurement, padded with zeros, in metres, seconds and radians. Angles are
    on the sky. The model moves a tracklet's state to its points, unless the fit has left its own residuals.
    """
    arc = Arc.of(track)
    if arc.residuals is not None:
        return arc.residuals
    dynamics = array_model(transition_model or NumericalTransitionModel())
    return point_residuals(arc.detections, arc.states, arc.seconds, dynamics)[1].raw
