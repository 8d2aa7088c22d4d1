"""Link radar passes that have each been reduced to a whole state."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.types.detection import Detection

from stonesoup_ssa.astro import (
    EARTH_RADIUS,
    MU_EARTH,
    POSITION,
    VELOCITY,
    to_equinoctial,
    to_keplerian,
    to_seconds,
)
from stonesoup_ssa.models import OrbitStateMeasurement, OrbitTransitionModel, array_model, stack_vectors
from stonesoup_ssa.numerics import Array, chi_squared_gate, wrap
from stonesoup_ssa.tracking import InitiationMethod, Pairing, fit_sightings, sighted

from ._transfers import check_orbit_model, norm

_SIGMAS = 5.0  # Chosen: wider than the gate that follows.
_ROUGH = 4e-3  # The rough orbit's error in osculating elements, as a share or in radians: about 4 J2.
_MOST_REVOLUTION_COUNTS = 25  # Chosen, to bound the fits of one pair.


class _Passes:
    """Measured states, with relative errors of the orbit's plane, shape and mean motion."""

    def __init__(self, detections: Sequence[Detection]) -> None:
        self.states = stack_vectors(detections)
        self.seconds = np.array([to_seconds(each.timestamp) for each in detections])
        covars = np.array([each.measurement_model.covar() for each in detections])[:, VELOCITY, VELOCITY]
        velocities = self.states[:, VELOCITY]
        squared = (velocities**2).sum(axis=1)
        self.plane_sigmas = np.sqrt(np.trace(covars, axis1=1, axis2=2) / squared)
        axes = 1 / (2 / np.linalg.norm(self.states[:, POSITION], axis=1) - squared / MU_EARTH)
        along = np.sqrt(np.einsum("ni,nij,nj->n", velocities, covars, velocities))
        self.motion_sigmas = 3 * np.abs(axes) * along / MU_EARTH
        self.elements = to_equinoctial(self.states)


def _normals(states: Array) -> Array:
    momenta = np.cross(states[:, POSITION], states[:, VELOCITY])
    return momenta / np.linalg.norm(momenta, axis=1, keepdims=True)


def _with_motion(states: Array, motions: Array) -> Array:
    """The states with their speeds changed to give these mean motions."""
    squared = 2 * MU_EARTH / np.linalg.norm(states[:, POSITION], axis=1) - np.cbrt(MU_EARTH * motions) ** 2
    result = states.copy()
    result[:, VELOCITY] *= np.sqrt(np.maximum(squared, 1.0) / (states[:, VELOCITY] ** 2).sum(axis=1))[:, None]
    return result


class PassInitiation(InitiationMethod):
    """Links two radar passes, hours apart, under J2 or fuller dynamics.

    This is Lambert's problem with both velocities roughly measured. They rule out most pairs at once,
    and leave only the number of revolutions open. Each number that they allow fixes the period, and so
    starts a least-squares fit to both passes. The velocities also fix the plane where the positions
    cannot, as when a site sees an object at the same point of its orbit on each pass.
    """

    transition_model: OrbitTransitionModel = Property(doc="The dynamics and process noise between passes.")
    gate_probability: float = Property(default=0.99999, doc="The share of true pairs that pass the gate.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_orbit_model(self.transition_model)
        chi_squared_gate(self.gate_probability, 6)

    @classmethod
    def conformance_example(cls, problem: Any) -> Self | None:
        """An instance for the orbital problem, the only one that it suits."""
        return problem.build(cls) if problem.name == "orbital" else None

    def accepts(self, detection: Detection) -> bool:
        """Whether a detection is a whole state, as a radar's tracklet is."""
        return isinstance(detection.measurement_model, OrbitStateMeasurement)

    def pair(self, firsts: Sequence[Detection], seconds: Sequence[Detection]) -> list[Pairing]:
        """The orbits that fit one of ``firsts`` and a later one of ``seconds``."""
        if not (len(firsts) and len(seconds)):
            return []
        early, late = _Passes(firsts), _Passes(seconds)
        first, second, guesses = self._guesses(early, late, *self._alike(early, late))
        ours, theirs = [firsts[index] for index in first], [seconds[index] for index in second]
        gate = chi_squared_gate(self.gate_probability, 6)
        fits = fit_sightings(ours, theirs, guesses, self.transition_model, gate)
        found = np.flatnonzero(fits.squared_distances < gate)
        axes, eccentricities = to_keplerian(fits.means[found, 0])[:, :2].T
        pairings: dict[Any, Pairing] = {}
        for row in found[axes * (1 - eccentricities) > EARTH_RADIUS]:
            states = (
                sighted(ours[row], fits.means[row, 0], fits.covars[row, 0]),
                sighted(theirs[row], fits.means[row, 1], fits.covars[row, 1]),
            )
            # The first pass measures the whole state, so the prior over orbits cancels.
            pairing = Pairing(int(first[row]), int(second[row]), states, float(fits.log_evidences[row]))
            pairings.setdefault((*pairing[:2], round(pairing.log_density, 1)), pairing)
        return list(pairings.values())

    def _alike(self, early: _Passes, late: _Passes) -> tuple[Array, Array]:
        """The pairs whose planes and periods agree."""
        time = float(np.median(late.seconds))
        carried = array_model(self.transition_model).propagate_roughly(early.states, time - early.seconds)
        intervals = late.seconds - early.seconds[:, None]
        sigmas = np.hypot(early.plane_sigmas[:, None], late.plane_sigmas)
        slack = _ROUGH + 2e-6 * np.abs(late.seconds - time)  # J2 turns a plane no faster than this.
        tilt = np.arccos(np.clip(_normals(carried) @ _normals(late.states).T, -1, 1))
        stretch = np.abs(np.log(early.elements[:, 0, None] / late.elements[:, 0]))
        alike = (
            (intervals > 0) & (intervals <= self.max_gap.total_seconds()) & (tilt < _SIGMAS * sigmas + slack)
        )
        alike &= stretch < _SIGMAS * np.hypot(early.motion_sigmas[:, None], late.motion_sigmas) + 2 * _ROUGH
        first, second = np.nonzero(alike)
        return first, second

    def _guesses(
        self, early: _Passes, late: _Passes, first: Array, second: Array
    ) -> tuple[Array, Array, Array]:
        """A state at the first pass for each number of revolutions that the measured periods allow."""
        intervals = late.seconds[second] - early.seconds[first]

        def lag(states: Array, pairs: Array) -> Array:
            # True longitude, since each pass fixes that far better than the mean one.
            arrived = array_model(self.transition_model).propagate_roughly(states, intervals[pairs])
            ours, theirs = arrived[:, POSITION], late.states[second[pairs], POSITION]
            sines = np.vecdot(np.cross(ours, theirs), _normals(arrived))
            return wrap(np.arctan2(sines, np.vecdot(ours, theirs)))

        turns = np.arange(_MOST_REVOLUTION_COUNTS) - _MOST_REVOLUTION_COUNTS // 2
        behind = lag(early.states[first], np.arange(len(first)))[:, None] + 2 * np.pi * turns
        motions = early.elements[first, 0, None] + behind / intervals[:, None]
        # An eccentric orbit's true longitude runs ahead of and behind the mean one.
        swing = 4 * np.hypot(*early.elements[first, 1:3].T) / intervals
        allowed = motions > 0
        for side, index in (early, first), (late, second):
            measured = side.elements[index, 0]
            reach = measured * (_SIGMAS * side.motion_sigmas[index] + 2 * _ROUGH) + swing + _ROUGH / intervals
            allowed &= np.abs(motions - measured[:, None]) < reach[:, None]
        pairs, motions = np.nonzero(allowed)[0], motions[allowed]
        states, theirs = early.states[first[pairs]], late.states[second[pairs]]
        rates = norm(np.cross(theirs[:, POSITION], theirs[:, VELOCITY])) / norm(theirs[:, POSITION]) ** 2
        for _ in range(4):
            # Within a fraction of a revolution the measured velocity is the better guess.
            long = motions * intervals[pairs] > 3
            guesses = np.where(long[:, None], _with_motion(states, motions), states)
            motions = np.abs(motions * (1 + lag(guesses, pairs) / (rates * intervals[pairs])))
        return first[pairs], second[pairs], guesses
