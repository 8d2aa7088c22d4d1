"""The orbit fitter."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from stonesoup.base import Base, Property
from stonesoup.types.detection import Detection
from stonesoup.types.state import State
from stonesoup.types.track import Track

from ..astro import to_equinoctial, to_seconds
from ..models import (
    Catalogue,
    KnownOrbit,
    OrbitTransitionModel,
    PreciseTransitionModel,
    array_model,
    stack_vectors,
)
from ..models._limits import require
from ..tracking import is_orbit, sort_detections
from ..tracklets._residuals import BIAS_DOC, POINTS_DOC, PassErrors
from ._arc import DETERMINED, FORCE_PARAMETERS, Arc, arcs_of, tracks_of
from ._correction import Settings, correct, learn_population
from ._information import DETERMINED_SIGMA, next_day_sigmas
from ._initial import AMBIGUOUS, InitialOrbitFinder
from ._learning import Population
from ._priors import priors_of
from ._segments import no_segments

# The least that the sample for learning holds, if there is as much. More changes the priors little.
_SAMPLE_NODES, _SAMPLE_ARCS = 4000, 40
_MOST_ARCS = 1000  # The arcs are independent, and the work arrays are many times their size.


class OrbitStage(Base):
    """A stage of ``track`` that moves orbits."""

    transition_model: OrbitTransitionModel | None = Property(
        default=None,
        doc="The dynamics and process noise. By default those of ``track`` when it runs the stage, and "
        "otherwise ``PreciseTransitionModel()``.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(self.transition_model, OrbitTransitionModel | None):
            kind = type(self.transition_model).__name__
            raise ValueError(
                f"transition_model must move orbits, as KeplerTransitionModel does, not be a {kind}"
            )
        for name, declared in type(self).properties.items():
            value = getattr(self, name)
            if declared.cls is timedelta and not (isinstance(value, timedelta) and value > timedelta(0)):
                raise ValueError(
                    f"{name} must be a positive timedelta, such as timedelta(days=3), not {value!r}"
                )
            if (
                declared.cls in (int, float)
                and isinstance(declared.default, int | float)
                and declared.default > 0
            ):
                require(name, value, above=name in ("max_iterations", "max_independent_points"))

    @property
    def _model(self) -> OrbitTransitionModel:
        return self.transition_model or PreciseTransitionModel()

    @property
    def _dynamics(self) -> OrbitTransitionModel:
        return array_model(self._model.for_association())


class OrbitFitter(OrbitStage):
    """Differential correction of orbits, with process noise between detections and robust weights.

    Each detection has a state of its own. Gauss-Newton solves for all of them at once, by a square-root
    information smoother in equinoctial elements. A tracklet is fitted by its raw points.

    See Bell, "The iterated Kalman smoother as a Gauss-Newton method", SIAM Journal on Optimization, 1994.

    .. rubric:: What is estimated

    .. list-table::
       :header-rows: 1

       * - Unknown
         - Model
         - Starts from
       * - The state at each tracklet
         - Joined to the next by the forces and process noise
         - The catalogue entry, if there is one
       * - Drag coefficient, :math:`C_D A/m`
         - A slow random walk
         - The value that decays the orbit as its element set does, or 0.02 m²/kg
       * - Drag offset
         - A Gauss-Markov process with a time constant of a day. It stands for errors of density and attitude.
         - Zero
       * - Radiation coefficient, :math:`C_R A/m`
         - Constant
         - 0.02 m²/kg

    An earlier ``tracks.csv`` is the prior for all of them, unless the new observations contradict its state,
    as after a manoeuvre. Only its coefficients are then kept. Gauss-Newton solves for everything at once, by
    a square-root information smoother in equinoctial elements.

    .. rubric:: What is learnt

    Four variances differ by object: white acceleration along the track, the same across it, the size of the
    drag offset, and the width of the coefficients' prior. Each is tried on a grid, where the accelerations
    run from 1e-16 to 1e-3 m²/s³, and is set to its posterior mean standard deviation under the fit's marginal
    likelihood. The prior over each grid is learnt from a sample of the run's low or high orbits. So a quiet
    satellite is predicted to metres, one that thrusts or follows SGP4 gets the noise that it needs, and one
    with a single pass gets that of its kind. A model with a stated ``noise_density`` keeps it.

    Each site's passes are taken to share a bias of 0.7 times their noise, and to count as 25 independent
    points at most. The first is replaced where another value is 20 times likelier, and the second is lifted
    where successive residuals are uncorrelated.

    The drag offset and the random walk go on acting in a prediction. That is the uncertainty of future air
    density.

    .. rubric:: Association uses less

    The tracker and the stages before the last fit use ``PreciseTransitionModel.for_association()``: the same
    thermosphere and each object's own coefficients, with the field to degree 8 and the wide process noise of
    its regime. That keeps hold of an object whose habits are not yet known. The ``phd`` tracker uses the
    model's coefficients for all.
    """

    max_iterations: int = Property(
        default=12, doc="The most Gauss-Newton steps. Most arcs need two or three."
    )
    tolerance: float = Property(default=0.1, doc="A fit has converged when a step is this many sigmas.")
    manoeuvre_threshold: float = Property(
        default=12.0,
        doc="A gap whose process noise needs a larger chi-squared, which is twice its mean, gains noise.",
    )
    max_prior_scale: float = Property(
        default=100.0,
        doc="How far a prior that disagrees may be widened. Any wider, and a short arc's bad point would be "
        "explained by a wild orbit.",
    )
    max_misfit: float = Property(
        default=8.0,
        doc="A detection whose every point misses by this many sigmas is rejected. It is wide, because real "
        "sensors are often twice as noisy as they state.",
    )
    max_lone_misfit: float = Property(
        default=50.0,
        doc="The same for one that was alone in its frames. That is what the observer aimed at, so it is "
        "more likely to be noisy than to be another object.",
    )
    max_gap: timedelta = Property(
        default=timedelta(days=10),
        doc="A track is split at a longer gap, across which process noise leaves little to learn.",
    )
    determined_sigma: float = Property(
        default=DETERMINED_SIGMA,
        doc="An orbit is determined if the information in its observations alone fixes its place a day later "
        "to this share of its size, which is about six degrees.",
    )
    shared_bias: float = Property(default=PassErrors().shared_bias, doc=BIAS_DOC)
    max_independent_points: float = Property(default=PassErrors().max_points, doc=POINTS_DOC)

    _population: Population | None = None

    def fit_detections(self, detections: Iterable[Detection], guess: State | None = None) -> Track:
        """One object's orbit, from its detections and a rough state at any time. The guess has no weight.

        Each detection needs its measurement model. Without a guess, :class:`InitialOrbitFinder` finds one,
        and leaves out the detections that are of other objects.
        """
        ordered = sort_detections(detections)
        if not ordered or None in (each.measurement_model for each in ordered):
            raise ValueError("Give at least one detection, and give each its measurement_model")
        if guess is None:
            first = InitialOrbitFinder(self.transition_model, max_gap=self.max_gap).find({"": ordered})
            if not (parts := self.fit(each for each in first if not each.metadata[AMBIGUOUS])):
                raise ValueError("These detections do not single out one orbit: add more, or give a guess")
            return parts[0] if len(parts) == 1 else Arc.join(arcs_of(parts)).track()
        seconds = np.array([to_seconds(each.timestamp) for each in ordered])
        starts = np.repeat(stack_vectors([KnownOrbit("guess", guess).state])[None], len(ordered), axis=0)
        states = self._dynamics.propagate(starts, np.full_like(seconds, to_seconds(guess.timestamp)), seconds)
        arc = Arc(ordered, states[:, 0], np.full((len(ordered), 6, 6), np.nan), no_segments(len(ordered)))
        if not (parts := self.fit([arc.track()])):
            raise ValueError("No orbit near the guess fits these detections: check its units and its time")
        return parts[0] if len(parts) == 1 else Arc.join(arcs_of(parts)).track()

    def fit(
        self,
        tracks: Iterable[Track],
        catalogue: Catalogue | None = None,
        edit: bool = True,
        precise: bool = True,
    ) -> list[Track]:
        """Fit each track to its detections, starting from its states.

        Parameters
        ----------
        tracks
            Any tracker's tracks. States that are not bound orbits are left out, with their detections.
        catalogue
            Gives a prior to each track that has a ``"catalogue_number"`` in its metadata.
        edit
            Whether to reject the detections that do not fit, and fit again without them.
        precise
            With a ``PreciseTransitionModel``, whether to use it in full, estimate each object's coefficients
            and learn its process noise. Otherwise the fit is quick, and its wide noise suits association.

        Returns
        -------
        list of Track
            A smoothed update at each detection. A track with a long gap gives one for each part. A
            precise fit leaves ``"force_parameters"`` in the metadata.
        """
        arcs = arcs_of(tracks)
        precise = precise and isinstance(self._model, PreciseTransitionModel)
        fitted = self._rough(arcs, catalogue, edit, precise)
        if precise and fitted:
            population = self._population or self._learn(fitted, catalogue)
            fitted = self._edited(fitted, catalogue, edit, population)
        known = (next_day_sigmas(fitted, self._settings.errors) < self.determined_sigma).tolist()
        return tracks_of(
            arc.altered(metadata=arc.metadata | {DETERMINED: each})
            for arc, each in zip(fitted, known, strict=True)
        )

    def _rough(self, arcs: Sequence[Arc], catalogue: Catalogue | None, edit: bool, keep: bool) -> list[Arc]:
        """Roughly fitted arcs. With ``keep``, those that are already that near stay as they are."""
        near, rough = [], []
        for arc in arcs:
            whole = arc.filtered and np.diff(arc.seconds).max(initial=0) <= self.max_gap.total_seconds()
            if keep and (whole or arc.residuals is not None):
                near.append(arc.for_model(self._model))
            else:
                rough += self._split(arc)
        return near + self._edited(rough, catalogue, edit)

    def _taught(self, arcs: Sequence[Arc], catalogue: Catalogue | None) -> Population | None:
        """What a sample says, for the ``_population`` of a fitter that is to get the arcs a few at a time."""
        precise = isinstance(self._model, PreciseTransitionModel)
        fitted = self._rough(arcs, catalogue, True, True) if precise else []
        return self._learn(fitted, catalogue) if fitted else None

    def _split(self, arc: Arc) -> list[Arc]:
        bound = np.flatnonzero(is_orbit(to_equinoctial(arc.states)))
        breaks = np.flatnonzero(np.diff(arc.seconds[bound]) > self.max_gap.total_seconds()) + 1
        return [arc.take(indices) for indices in np.split(bound, breaks) if len(indices)]

    def _correct(
        self, arcs: Sequence[Arc], catalogue: Catalogue | None, population: Population | None
    ) -> list[Arc]:
        model = self._model if population else self._model.for_association()
        priors = priors_of(arcs, catalogue, model, population is not None)
        settings, fitted = self._settings._replace(population=population), []
        for part in (slice(start, start + _MOST_ARCS) for start in range(0, len(arcs), _MOST_ARCS)):
            fitted += correct(arcs[part], priors[part], model, settings)
        return fitted if population else [arc.altered(metadata=_without_parameters(arc)) for arc in fitted]

    def _edited(
        self,
        arcs: Sequence[Arc],
        catalogue: Catalogue | None,
        edit: bool,
        population: Population | None = None,
    ) -> list[Arc]:
        fitted, edited = [], []
        for arc in self._correct(arcs, catalogue, population):
            alone = [getattr(each, "alone", True) for each in arc.detections]
            fitting = np.asarray(arc.misfits) < np.where(alone, self.max_lone_misfit, self.max_misfit)
            if fitting.all() or not edit:
                fitted.append(arc)
            elif fitting.any():
                edited.append(arc.take(np.flatnonzero(fitting)).altered(segments=arc.segments[fitting]))
        return fitted + self._correct(edited, catalogue, population)

    def _learn(self, arcs: list[Arc], catalogue: Catalogue | None) -> Population:
        """What an even sample of the arcs says about the sites and objects. Those keep their integrations."""
        sample = even_sample(arcs)
        priors = priors_of(arcs[sample], catalogue, self._model, True)
        population, arcs[sample] = learn_population(arcs[sample], priors, self._model, self._settings)
        return population

    @property
    def _settings(self) -> Settings:
        errors = PassErrors(self.shared_bias, self.max_independent_points)
        return Settings(
            self.max_iterations, self.tolerance, self.manoeuvre_threshold, self.max_prior_scale, errors
        )


def even_sample(arcs: Sequence[Arc]) -> slice:
    """The arcs from which the noise of all is learnt."""
    nodes = sum(len(arc.detections) for arc in arcs)
    return slice(None, None, max(1, min(nodes // _SAMPLE_NODES, len(arcs) // _SAMPLE_ARCS)))


def _without_parameters(arc: Arc) -> dict[str, Any]:
    return {key: value for key, value in arc.metadata.items() if key != FORCE_PARAMETERS}
