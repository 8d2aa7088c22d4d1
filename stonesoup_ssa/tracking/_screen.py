"""Find the orbits that could have made each detection, without propagating any covariance."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from stonesoup.types.detection import Detection

from .._kernel import Array
from .._overrides import stands_in
from .._sharing import portions, share
from ..astro import (
    DAY,
    MU_EARTH,
    POSITION,
    VELOCITY,
    inverse_equinoctial_jacobian,
    to_equinoctial,
    to_seconds,
)
from ..io import Observations
from ..io._observations import instruments
from ..models import (
    MeasurementBatch,
    OrbitStateMeasurement,
    OrbitTransitionModel,
    SiteMeasurementModel,
    array_model,
    stack_vectors,
)
from ..numerics import groups, transform_covar
from ..tracklets._tracklet import unread_source
from ._elements import is_orbit
from ._sweep import GRAVITY, Sweep

_SIGMAS, SLICE_S = 6.0, 30.0  # Chosen: wider than the filter's gate, and a slice that balances the work.
NODE_S = 400.0  # A cubic between rough states this far apart adds a kilometre or two to their error.
_LEAST_ORBITS_SENT = 5000  # Fewer are screened in less time than it takes to send them.
# What the rough orbit itself may miss by, and what lines of sight leave out: refraction at the most. Chosen.
_MARGIN_M, _MARGIN_M_PER_DAY, _MARGIN_M_S = 30e3, 50e3, 300.0
_TURN = 0.01  # Radians of the plane: at once, in a day, and for each radian along the track. Chosen.
_ABERRATION, _REFRACTION = 2e-4, 1.2e-2  # In radians: twice annual aberration, and refraction at the horizon.
FASTEST_M_S = 11.2e3  # No bound orbit passes the ground faster.


class Envelopes(NamedTuple):
    """Orbits at their own epochs, each inside a sphere that grows with the time t from then, in days.

    ``growth`` holds the factors of 1, t, t**1.5 and t**2 in its radius; of the last two terms the larger
    counts. ``tilts`` bound the errors of their planes, in radians.
    """

    states: Array
    seconds: Array
    growth: Array
    tilts: Array

    @classmethod
    def around(cls, means: Array, covars: Array, seconds: Array, model: OrbitTransitionModel) -> "Envelopes":
        """Spheres that hold Gaussian orbits and their process noise."""
        growth, tilts = np.zeros((len(means), 4)), np.full(len(means), np.inf)
        growth[:, 0] = np.inf
        elements = to_equinoctial(means)
        bound = is_orbit(elements) & _rough_orbit_holds(model)
        with np.errstate(all="ignore"):
            errors = model._rough_errors(means)[bound]
        bound[bound] = known = np.isfinite(errors).all(axis=1)
        if not bound.any():
            return cls(means, seconds, growth, tilts)
        elements, errors = elements[bound], errors[known]
        inverse = inverse_equinoctial_jacobian(elements)
        sigmas = np.sqrt(np.abs(np.diagonal(transform_covar(inverse, covars[bound]), axis1=1, axis2=2)))
        noise = array_model(model).noise_covars(means[bound], np.full(len(elements), DAY))
        noise = transform_covar(inverse, noise)
        # An error in mean longitude moves an object furthest at perigee.
        eccentricity = np.hypot(elements[:, 1], elements[:, 2])
        axis = np.cbrt(MU_EARTH / elements[:, 0] ** 2)
        reach = _SIGMAS * axis * np.sqrt((1 + eccentricity) / (1 - eccentricity))
        steady = np.linalg.norm(sigmas[:, 1:] * [2, 2, 2, 2, 1], axis=1) + sigmas[:, 0] / elements[:, 0]
        growth[bound, :3] = reach[:, None] * np.c_[steady, sigmas[:, 0] * DAY, np.sqrt(noise[:, 5, 5])]
        growth[bound, 0] += _MARGIN_M / (1 - eccentricity)
        growth[bound, 1] += np.maximum(_MARGIN_M_PER_DAY / (1 - eccentricity), errors[:, 0] * DAY)
        growth[bound, 3] = errors[:, 1] * DAY**2 / 2
        tilt = np.sqrt(sigmas[:, 3] ** 2 + sigmas[:, 4] ** 2 + 10 * (noise[:, 3, 3] + noise[:, 4, 4]))
        tilts[bound] = _SIGMAS * 2 * tilt / (1 + elements[:, 3] ** 2 + elements[:, 4] ** 2)
        return cls(means, seconds, growth, tilts)

    def at(
        self, indices: Array | slice, seconds: Array | float, model: OrbitTransitionModel
    ) -> tuple[Array, Array]:
        """Rough states and radii of some of the orbits at a time."""
        states = model.propagate_roughly(self.states[indices], seconds - self.seconds[indices])
        return states, self.radii(indices, seconds)

    def radii(self, indices: Array | slice, seconds: Array | float) -> Array:
        days = np.abs(seconds - self.seconds[indices]) / DAY
        steady, drift, noise, drag = self.growth[indices].T
        return steady + days * (drift + np.maximum(noise * np.sqrt(days), drag * days))


class _Sightings(NamedTuple):
    """Detections as lines from an origin: to a point if ``ranged``, else along a unit vector.

    ``velocities`` (N, 4) are three measured components and their tolerance, where there are any.
    """

    origins: Array
    lines: Array
    seconds: Array
    tolerances: Array
    ranged: bool
    velocities: Array | None = None


def _sightings(detections: Sequence[Detection]) -> _Sightings | None:
    model = detections[0].measurement_model
    whole = isinstance(model, OrbitStateMeasurement) and tuple(model.mapping) == tuple(range(6))
    if not (whole or isinstance(model, SiteMeasurementModel)):
        return None
    if not stands_in(
        model, OrbitStateMeasurement if whole else "sight_lines", "function", "measure", "matrix"
    ):
        return None
    values = stack_vectors(detections)
    seconds = np.array([to_seconds(detection.timestamp) for detection in detections])
    covars = np.array([detection.measurement_model.covar() for detection in detections])
    sigmas = _SIGMAS * np.sqrt(np.diagonal(covars, axis1=1, axis2=2))
    if isinstance(model, OrbitStateMeasurement):
        position, velocity = np.linalg.norm(sigmas.reshape(-1, 3, 2), axis=1).T
        velocities = np.c_[values[:, VELOCITY], velocity + _MARGIN_M_S]
        return _Sightings(0 * values, values[:, POSITION], seconds, position, True, velocities)
    sigmas *= np.abs(np.diagonal(model.local_jacobian(values), axis1=1, axis2=2))
    return _from_site(model, values, seconds, sigmas)


def _from_site(model: SiteMeasurementModel, values: Array, seconds: Array, sigmas: Array) -> _Sightings:
    """Sightings of a site's measurements, whose tolerances are given on the sky."""
    origins, lines = model.sight_lines(values, seconds)
    slack = _ABERRATION + _REFRACTION * model.site.refraction
    if not model.ranged:
        return _Sightings(origins, lines, seconds, np.hypot(*sigmas[:, :2].T) + slack, False)
    across = (np.hypot(*sigmas[:, 1:3].T) + slack) * values[:, 0]
    return _Sightings(0 * origins, origins[:, POSITION] + lines, seconds, sigmas[:, 0] + across, True)


def _instruments(detections: Sequence[Detection]) -> Iterator[tuple[Array, _Sightings | None, float]]:
    """The indices of the detections that are measured alike, their sightings, and their noise in time."""
    unread: dict[Observations, list[tuple[int, int]]] = defaultdict(list)
    others = []
    for index, source in enumerate(map(unread_source, detections)):
        if source is not None and detections[index].observations is not None:
            unread[source[0]].append((index, source[1]))
        else:
            others.append(index)
    for table, own in unread.items():
        indices, rows = np.array(own).T
        for places, model in instruments(table, rows):
            values, sigmas = (each[rows[places], : model.ndim_meas] for each in (table.values, table.sigmas))
            seen = _from_site(model, values, table.seconds[rows[places]], _SIGMAS * sigmas)
            yield indices[places], seen, table.time_sigma[rows[places]].max()
    for places in MeasurementBatch.group([detections[index].measurement_model for index in others]):
        members = [detections[others[place]] for place in places.tolist()]
        lag = max(getattr(each.measurement_model, "time_sigma_s", 0.0) for each in members)
        yield np.array(others)[places], _sightings(members), lag


def _in_reach(envelopes: Envelopes, pairs: Array, seen: _Sightings, model: OrbitTransitionModel) -> Array:
    """Whether each pair's sphere holds its detection, at that detection's own time."""
    orbits, detections = pairs
    states, radii = envelopes.at(orbits, seen.seconds[detections], model)
    offsets, reach = (states - seen.origins[detections])[:, POSITION], radii
    distances = np.linalg.norm(offsets, axis=1)
    if not seen.ranged:
        offsets = offsets / distances[:, None]
        reach = np.where(radii < distances, np.arcsin(np.minimum(radii / distances, 1)), np.pi)
    near = np.linalg.norm(offsets - seen.lines[detections], axis=1) <= reach + seen.tolerances[detections]
    if not seen.ranged:
        return near
    in_plane = [(seen.lines[detections], seen.tolerances[detections])]
    if seen.velocities is not None:
        # Any error changes the velocity by less than twice the circular angular rate times its size.
        velocities, tolerances = seen.velocities[detections, :3], seen.velocities[detections, 3]
        reach = 2 * radii * np.sqrt(MU_EARTH / distances**3) + tolerances
        near &= np.linalg.norm(states[:, VELOCITY] - velocities, axis=1) <= reach
        in_plane.append((velocities, tolerances))
    # However far along its track an object is lost, it stays close to its plane, which turns only slowly.
    normals = np.cross(offsets, states[:, VELOCITY])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    days = np.abs(seen.seconds[detections] - envelopes.seconds[orbits]) / DAY
    tilts = envelopes.tilts[orbits] + _TURN * (1 + days + radii / distances)
    for vectors, slack in in_plane:
        near &= np.abs(np.vecdot(normals, vectors)) <= tilts * np.linalg.norm(vectors, axis=1) + slack
    return near


def _screen_orbits(envelopes: Envelopes, seen: _Sightings, model: OrbitTransitionModel) -> Array:
    """The pairs (2, N) of an orbit and a detection that pass, in the order of the orbits."""
    first, last = seen.seconds.min(), seen.seconds.max()
    orbits, everything = np.arange(len(envelopes.states)), slice(None)
    radii = np.maximum(envelopes.radii(everything, first), envelopes.radii(everything, last))
    # Low orbits move far during a long scan, so it is taken a slice of time at a time.
    parts = groups((seen.seconds - first) // SLICE_S)
    if len(parts) > 1 and seen.ranged:
        hub = (seen.lines.min(axis=0) + seen.lines.max(axis=0)) / 2
        states, span = envelopes.at(everything, (first + last) / 2, model)[0], (last - first) / 2
        speeds = np.linalg.norm(states[:, VELOCITY], axis=1)
        reach = radii + span * (speeds + GRAVITY * span / 2) + seen.tolerances.max()
        reach += np.linalg.norm(seen.lines - hub, axis=1).max()
        orbits = orbits[np.linalg.norm(states[:, POSITION] - hub, axis=1) <= reach]
    sweep = Sweep(seen.origins, seen.lines, seen.seconds, seen.tolerances, seen.ranged, parts)
    times = np.linspace(first, last, int((last - first) // NODE_S) + 2) if len(parts) > 1 else sweep.seconds
    nodes = np.stack([envelopes.at(orbits, time, model)[0] for time in times], axis=1)
    orbit, detection = sweep.pairs(nodes, times, radii[orbits])
    pairs = np.array([orbits[orbit], detection])
    return pairs[:, _in_reach(envelopes, pairs, seen, model)]


def _shared(envelopes: Envelopes, seen: _Sightings, model: OrbitTransitionModel) -> Array:
    """The same pairs, with the orbits divided among a cluster's workers if there are any."""
    if not (parts := portions(len(envelopes.states), _LEAST_ORBITS_SENT)):
        return _screen_orbits(envelopes, seen, model)
    found = share(
        _screen_orbits, [(Envelopes(*(each[part] for each in envelopes)), seen, model) for part in parts]
    )
    return np.hstack(
        [pairs + np.array([[part.start], [0]]) for part, pairs in zip(parts, found, strict=True)]
    )


def _with_time_noise(envelopes: Envelopes, time_sigma_s: float) -> Envelopes:
    """The envelopes, widened by how far their orbits move within the noise of the detections' time tags."""
    lag = _SIGMAS * time_sigma_s
    if lag * FASTEST_M_S < _MARGIN_M / 2:
        return envelopes
    return envelopes._replace(growth=envelopes.growth + np.array([lag * FASTEST_M_S, 0, 0, 0]))


def is_screenable(part: Any, *methods: str) -> bool:
    """Whether a predictor's or updater's ``methods`` are known to follow the models and nothing else.

    One that is not Stone Soup's own says so with a class attribute, ``screenable = True``.
    """
    return (stands_in(part, "screenable", *methods) and part.screenable) or stands_in(part, None, *methods)


def can_screen(predictor: Any, updater: Any) -> bool:
    """Whether a filter's gate is sure to lie inside the envelopes."""
    model = getattr(predictor, "transition_model", None)
    return (
        isinstance(model, OrbitTransitionModel)
        and is_screenable(predictor, "predict", "predict_many")
        and is_screenable(updater, "predict_measurement", "score_many")
    )


def _rough_orbit_holds(model: OrbitTransitionModel) -> bool:
    """``propagate_roughly`` speaks for the motion of the class that defines it, and for no subclass's."""
    author = next(each for each in type(model).__mro__ if "propagate_roughly" in vars(each))
    return author is not OrbitTransitionModel and stands_in(model, author, "propagate", "function")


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
        for indices, seen, time_sigma_s in _instruments(detections):
            if seen is None:
                pairs.append(np.array(all_pairs(len(envelopes.states), indices)))
            else:
                orbit, detection = _shared(_with_time_noise(envelopes, time_sigma_s), seen, model)
                pairs.append(np.array([orbit, indices[detection]]))
    orbit, detection = np.hstack(pairs)
    return orbit, detection
