"""Find the orbits that could have made each detection, without propagating any covariance."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from stonesoup.types.detection import Detection

from .._kernel import Array
from ..astro import MU_EARTH, equinoctial_jacobian, to_equinoctial, to_seconds
from ..models import (
    MeasurementBatch,
    OrbitStateMeasurement,
    OrbitTransitionModel,
    SiteMeasurementModel,
    stack_vectors,
)
from ..numerics import groups, transform_covar
from ._elements import is_orbit

_DAY_S = 86400.0
_SIGMAS, _SLICE_S = 6.0, 30.0
# What the rough orbit itself may miss by, and what sight lines leave out: refraction at the most.
_MARGIN_M, _MARGIN_M_PER_DAY = 30e3, 50e3
_ABERRATION, _REFRACTION = 2e-4, 1.2e-2


class Envelopes(NamedTuple):
    """Orbits at their own epochs, each inside a sphere of radius ``growth @ [1, t, t**1.5]``, t in days."""

    states: Array
    seconds: Array
    growth: Array

    @classmethod
    def around(cls, means: Array, covars: Array, seconds: Array, model: OrbitTransitionModel) -> "Envelopes":
        """Spheres that hold Gaussian orbits and their process noise."""
        growth = np.zeros((len(means), 3))
        growth[:, 0] = np.inf
        elements = to_equinoctial(means)
        bound = is_orbit(elements)
        elements = elements[bound]
        inverse = np.linalg.inv(equinoctial_jacobian(elements))
        sigmas = np.sqrt(np.abs(np.diagonal(transform_covar(inverse, covars[bound]), axis1=1, axis2=2)))
        noise = transform_covar(inverse, model.noise_covars(means[bound], np.full(len(elements), _DAY_S)))
        # An error in mean longitude moves an object furthest at perigee.
        eccentricity = np.hypot(elements[:, 1], elements[:, 2])
        axis = np.cbrt(MU_EARTH / elements[:, 0] ** 2)
        reach = _SIGMAS * axis * np.sqrt((1 + eccentricity) / (1 - eccentricity))
        steady = np.linalg.norm(sigmas[:, 1:] * [2, 2, 2, 2, 1], axis=1) + sigmas[:, 0] / elements[:, 0]
        growth[bound] = reach[:, None] * np.c_[steady, sigmas[:, 0] * _DAY_S, np.sqrt(noise[:, 5, 5])]
        growth[bound, :2] += np.array([_MARGIN_M, _MARGIN_M_PER_DAY]) / (1 - eccentricity[:, None])
        return cls(means, seconds, growth)

    def at(
        self, indices: Array | slice, seconds: Array | float, model: OrbitTransitionModel
    ) -> tuple[Array, Array]:
        """Rough states and radii of some of the orbits at a time."""
        intervals = seconds - self.seconds[indices]
        days = np.abs(intervals) / _DAY_S
        steady, drift, noise = self.growth[indices].T
        return model.propagate_roughly(
            self.states[indices], intervals
        ), steady + drift * days + noise * days**1.5


class _Sightings(NamedTuple):
    """Detections as lines from an origin: to a point if ``ranged``, else along a unit vector."""

    origins: Array
    lines: Array
    seconds: Array
    tolerances: Array
    ranged: bool


def _sightings(detections: Sequence[Detection]) -> _Sightings | None:
    model = detections[0].measurement_model
    if not isinstance(model, SiteMeasurementModel | OrbitStateMeasurement):
        return None
    values = stack_vectors(detections)
    seconds = np.array([to_seconds(detection.timestamp) for detection in detections])
    covars = np.array([detection.measurement_model.noise_covar for detection in detections])
    sigmas = _SIGMAS * np.sqrt(np.diagonal(covars, axis1=1, axis2=2))
    if isinstance(model, OrbitStateMeasurement):
        return _Sightings(0 * values, values[:, ::2], seconds, np.linalg.norm(sigmas[:, ::2], axis=1), True)
    origins, lines = model.sight_lines(values, seconds)
    sigmas *= np.abs(np.diagonal(model.local_jacobian(values), axis1=1, axis2=2))
    slack = _ABERRATION + _REFRACTION * model.site.refraction
    if not model.ranged:
        return _Sightings(origins, lines, seconds, np.hypot(*sigmas[:, :2].T) + slack, False)
    across = (np.hypot(*sigmas[:, 1:3].T) + slack) * values[:, 0]
    return _Sightings(0 * origins, origins[:, ::2] + lines, seconds, sigmas[:, 0] + across, True)


def _reach(seen: _Sightings, offsets: Array, radii: Array, tolerances: Array | float) -> tuple[Array, Array]:
    """Spheres as the detections see them: in metres, or as chords between unit vectors."""
    if seen.ranged:
        return offsets, radii + tolerances
    distances = np.linalg.norm(offsets, axis=1)
    angles = np.where(radii < distances, np.arcsin(np.minimum(radii / distances, 1)), np.pi)
    return offsets / distances[:, None], angles + tolerances


def _in_reach(
    envelopes: Envelopes, orbits: Array, seen: _Sightings, model: OrbitTransitionModel
) -> tuple[Array, Array, Array]:
    """Those of the orbits that come near the ball which holds the detections, and their spheres there."""
    middle = np.abs(seen.seconds - (seen.seconds.min() + seen.seconds.max()) / 2).argmin()
    span = np.abs(seen.seconds - seen.seconds[middle]).max()
    states, radii = envelopes.at(orbits, seen.seconds[middle], model)
    relative = states - seen.origins[middle]
    radii = radii + span * (np.linalg.norm(relative[:, 1::2], axis=1) + 5 * span)
    centres, reach = _reach(seen, relative[:, ::2], radii, seen.tolerances.max())
    hub = seen.lines.mean(axis=0)
    near = np.linalg.norm(centres - hub, axis=1) <= reach + np.linalg.norm(seen.lines - hub, axis=1).max()
    return orbits[near], centres[near], np.minimum(reach[near], 1e12)


def _near(envelopes: Envelopes, seen: _Sightings, model: OrbitTransitionModel) -> tuple[Array, Array]:
    orbits, pairs = np.arange(len(envelopes.states)), []
    # Low orbits move far during a long scan, so a radar's is taken a slice of time at a time.
    slices = groups((seen.seconds - seen.seconds.min()) // (_SLICE_S if seen.ranged else np.inf))
    if len(slices) > 2:
        orbits = _in_reach(envelopes, orbits, seen, model)[0]
    for members in slices:
        part = _Sightings(
            seen.origins[members],
            seen.lines[members],
            seen.seconds[members],
            seen.tolerances[members],
            seen.ranged,
        )
        near, centres, reach = _in_reach(envelopes, orbits, part, model)
        found = cKDTree(part.lines).query_ball_point(centres, reach)
        places = np.fromiter(chain.from_iterable(found), dtype=int)
        pairs.append((np.repeat(near, [len(each) for each in found]), members[places]))
    orbit, detection = np.hstack(pairs)
    # Again, now at each detection's own time.
    states, radii = envelopes.at(orbit, seen.seconds[detection], model)
    offsets = (states - seen.origins[detection])[:, ::2]
    centres, reach = _reach(seen, offsets, radii, seen.tolerances[detection])
    kept = np.linalg.norm(centres - seen.lines[detection], axis=1) <= reach
    return orbit[kept], detection[kept]


def all_pairs(count: int, indices: Array) -> tuple[Array, Array]:
    """Every pair of one of ``count`` orbits with one of the detections at ``indices``."""
    return np.repeat(np.arange(count), len(indices)), np.tile(indices, count)


def screen(
    envelopes: Envelopes, detections: Sequence[Detection], model: OrbitTransitionModel
) -> tuple[Array, Array]:
    """Indices of the orbit and the detection in each pair worth a closer look.

    A detection whose model does not say where it points is paired with every orbit.
    """
    pairs = [np.zeros((2, 0), dtype=int)]
    if len(envelopes.states):
        for indices in MeasurementBatch.group([detection.measurement_model for detection in detections]):
            seen = _sightings([detections[index] for index in indices])
            if seen is None:
                pairs.append(np.array(all_pairs(len(envelopes.states), indices)))
            else:
                orbit, detection = _near(envelopes, seen, model)
                pairs.append(np.array([orbit, indices[detection]]))
    orbit, detection = np.hstack(pairs)
    return orbit, detection
