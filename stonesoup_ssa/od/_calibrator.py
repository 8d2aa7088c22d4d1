"""The sensor calibrator."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.types.detection import Detection
from stonesoup.types.track import Track

from .._kernel import Array
from ..astro import ARCSEC, equinoctial_jacobian, to_seconds_array
from ..io import Observations
from ..models import Catalogue, KnownOrbit, PreciseTransitionModel, array_model
from ..numerics import transform_covar
from ..numerics._smoother import smooth
from ..tracklets._residuals import Bundles, PassErrors, normal_matrices, outlier_weights
from ..tracklets._tracklet import table_of
from ._arc import FORCE_PARAMETERS, Arc, arcs_of, tracks_of
from ._bias_partials import (
    BIASES,
    SWITCHES,
    UNKNOWNS,
    Elimination,
    bias_partials,
    measured_unknowns,
    own_copies,
    set_sites,
    shifted,
    site_indices,
)
from ._bias_posterior import pooled, posterior
from ._calibration import Calibration, measure_noise, noise_kinds
from ._correction import _step
from ._fitter import OrbitFitter, OrbitStage
from ._learning import Population, choose_levels
from ._linearisation import Estimate, Linearisation
from ._priors import priors_of
from ._reference import match_reference
from ._residuals import point_residuals

_GROUPS = np.array([0, 1, 2, 2, 2, 2, -1, -1])  # Clocks, ranges and angles, in the order of the unknowns.
_SETTLED = 0.3  # A step of the biases, in their own sigmas, that ends the iteration.
_SHARED_NOISE = 0.5  # The part of that noise which objects share at a site. Chosen.
_CHUNK = 500  # Arcs that are widened at once.


class SensorCalibrator(OrbitStage):
    """Estimates each site's clock, range and angle biases and its noise, together with the orbits.

    The orbits of a sample of tracks are eliminated from the normal equations, which leaves a small linear
    problem in the biases. The sites stay as stated unless the Bayes factor against that is large. What is
    still unknown of the biases then widens the orbits' covariance.

    See Tapley, Schutz and Born, *Statistical Orbit Determination*, 2004, on consider covariance analysis.

    .. rubric:: Method

    1. The orbits of an even sample of tracks are fitted precisely, and eliminated from the normal equations.
       What is left is a small linear problem in the biases, in which a track that disagrees with the rest
       counts for less. Orbits, process noise and biases are improved in turn.
    2. The usual sizes above are only a start. Clocks, ranges and angles each share a factor on them, from 0.1
       to 30. Each bias is its posterior mean over those factors.
    3. All biases stay as stated unless the odds are 10,000 to 1 against sound sensors, which may seem off by
       a fifth of their noise, or by half of what the learnt process noise across the track would do to a
       pass. That is because an error of the gravity field moves every object alike over one site. So sound
       sensors lose no accuracy, and a bias of less than about one sigma is left. A site's noise is raised for
       the run if it is surely 30% more than stated.
    4. Biases spoil an association. A run of 8,000 observations or more therefore starts with a pilot on the
       tracklets of its first quarter, with wide errors, unless its radars readily match the catalogue.
       Whenever the biases then move by two sigmas, the observations are associated again.
    5. What the observations cannot show keeps its prior: a clock against right ascension in geostationary
       orbit, or an error that all the clocks share. The biases' covariance is added to each orbit's, as
       consider covariance (Tapley, Schutz and Born, *Statistical Orbit Determination*).

    ``--calibrator SensorCalibrator:min_tracklets=1000000,pilot_bias=0`` leaves all sites as stated, unless a
    reference is given.
    """

    min_odds: float = Property(
        default=1e4,
        doc="The Bayes factor that shows some sensor to be off. It is high, because a false alarm "
        "moves every orbit.",
    )
    tolerance: float = Property(
        default=0.2,
        doc="A sound sensor may seem biased by about this many sigmas of its noise, through errors of the "
        "force model that all objects share.",
    )
    telescope_clock_s: float = Property(
        default=0.1, doc="The usual error of a faulty telescope's clock: about a shutter's delay."
    )
    radar_clock_s: float = Property(
        default=0.003, doc="The same for a radar, which must keep time well to measure ranges at all."
    )
    bias_scale: float = Property(
        default=1.5, doc="The usual bias of a faulty sensor's angles and ranges, as a multiple of its noise."
    )
    min_tracklets: int = Property(
        default=25,
        doc="A site needs this many tracklets in the sample, or one of a calibration satellite. With fewer, "
        "a poor orbit or a few bad passes would pass for a bias.",
    )
    max_tracklets: int = Property(default=4000, doc="About how many tracklets the sample of tracks holds.")
    max_iterations: int = Property(
        default=8, doc="The most Gauss-Newton steps. Sensors that are as stated need two."
    )
    pilot_bias: float = Property(
        default=8.0,
        doc="``track`` first calibrates on the start of a large run, in which each tracklet may be off by "
        "this many sigmas. Zero leaves that pilot out.",
    )
    max_associations: int = Property(
        default=4, doc="The most times that ``track`` associates the observations, each with better biases."
    )
    association_effect: float = Property(
        default=2.0, doc="``track`` associates again if the biases move a site's points by this many sigmas."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in "min_odds", "telescope_clock_s", "radar_clock_s", "bias_scale", "max_tracklets":
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")

    def calibrate(
        self,
        tracks: Iterable[Track],
        observations: Observations,
        catalogue: Catalogue | None = None,
        reference: Sequence[KnownOrbit] = (),
        tracklets: Iterable[Detection] = (),
        start: Calibration | None = None,
    ) -> Calibration:
        """Estimate the biases and noise of the sites.

        Parameters
        ----------
        tracks
            Any tracker's tracks of tracklets.
        observations
            The table that the tracklets were linked from, with the sites as they were stated.
        catalogue
            Its element sets give priors to the orbits, which alone show an error that all the clocks share.
        reference, tracklets
            Precise states of calibration satellites, and the tracklets in which to look for them.
        start
            An earlier calibration, if the tracklets were linked with that one applied.
        """
        sites, model = observations.sites, self._model
        shape = len(sites), len(UNKNOWNS)
        offsets = np.zeros(shape) if start is None else start.offsets.copy()
        effects = np.zeros((*shape, len(UNKNOWNS)))
        tabled = filter(table_of, tracklets if reference else ())
        sure = [each for each in tabled if not getattr(each, "unconfirmed", False)]
        table = replace(observations, sites=shifted(sites, offsets))
        known, truths = match_reference(sure, table, reference, model)
        arcs = self._fitted(self._sample(arcs_of(tracks), set(known)), catalogue)
        known, *groups = own_copies([known, *(arc.detections for arc in arcs)])
        arcs = [replace(arc, detections=own) for arc, own in zip(arcs, groups, strict=True)]
        detections = known + [each for own in groups for each in own]
        owners = site_indices(detections)
        enough = np.bincount(owners[owners >= 0], minlength=len(sites)) >= max(self.min_tracklets, 1)
        enough[owners[: len(known)]] = True
        if not enough.any():
            empty = np.zeros(shape), np.zeros((offsets.size,) * 2)
            return start or Calibration(sites, *empty, *measure_noise(observations, []), effects)

        weighted = next(filter(None, map(table_of, detections)))
        seconds = to_seconds_array([each.timestamp for each in detections])
        states = np.vstack([truths, *(arc.states for arc in arcs)])
        points = Bundles.of([(0,) if table_of(each) is None else each.rows for each in detections])
        partials = bias_partials(detections, states, seconds, table.sites)
        chosen = measured_unknowns(points, partials, owners, len(sites)) & enough[:, None]
        for site in np.flatnonzero(chosen.any(axis=1)):
            own_partials = partials[owners[points.owner] == site]
            effects[site] = (own_partials.mT @ own_partials).mean(axis=0)
        widths, flips = self._widths(observations)[chosen], np.zeros(shape)
        flips[:, len(BIASES) :] = [[1 - 2 * getattr(site, name) for name in SWITCHES] for site in sites]
        kinds = np.broadcast_to(_GROUPS, shape)[chosen]
        slight = self.tolerance / np.sqrt(np.diagonal(effects, axis1=1, axis2=2)[chosen])
        mimicked = np.zeros_like(slight)
        first, ahead = np.count_nonzero(points.owner < len(known)), slice(len(known), None)

        precise, population = isinstance(model, PreciseTransitionModel), Population({}, {})
        priors, settings = priors_of(arcs, catalogue, model, precise), OrbitFitter()._settings
        estimates = [Estimate.start(*each, precise) for each in zip(arcs, priors, strict=True)]
        for iteration in range(self.max_iterations):
            set_sites(detections, shifted(sites, offsets))
            equations, scatter = [], []
            if known:
                bundles, found = point_residuals(known, truths, seconds[: len(known)], array_model(model))
                given = bundles, found.white, partials[:first]
                equations.append(_known_equations(*given, owners[: len(known)], chosen))
                scatter.append(_scatter(bundles, found.white, np.zeros_like(found.white)))
            if arcs:
                problem = Linearisation(estimates, model, True, PassErrors(), {})
                if precise:
                    choose_levels(problem, population, min(iteration, 1), learn=True)
                    mimicked = _mimicked(problem, partials[first:], owners[ahead], len(sites))[chosen]
                reduced = Elimination(problem, partials[first:], owners[ahead], chosen)
                equations.append(reduced.normal_equations())
                scatter.append(_fitted_scatter(problem, owners[ahead]))
            matrices, vectors = map(np.concatenate, zip(*equations, strict=True))
            matrix, vector = pooled(matrices, vectors, widths)
            solved = posterior(
                matrix,
                vector + matrix @ offsets[chosen],
                widths,
                np.hypot(slight, mimicked),
                kinds,
                flips[chosen],
            )
            step = np.zeros(shape)
            step[chosen] = solved.offsets - offsets[chosen]
            offsets += step
            settled = step[chosen] @ matrix @ step[chosen] < _SETTLED**2 * len(widths)
            if iteration and (solved.evidence < np.log(self.min_odds) / 2 or (settled and iteration > 1)):
                break
            if arcs:
                moved = partials[first:] @ step[owners[points.owner[first:]], :, None]
                problem.white = problem.white - moved[..., 0]
                problem.weigh(PassErrors(), {})
                _step(problem, settings, True)

        covar = np.zeros((offsets.size,) * 2)
        covar[np.ix_(chosen.ravel(), chosen.ravel())] = solved.covar
        result = Calibration(sites, offsets, covar, *measure_noise(weighted, scatter), effects, len(known))
        if solved.evidence > np.log(self.min_odds):
            return result
        return replace(result, offsets=np.zeros(shape))

    def widen(
        self, tracks: Iterable[Track], calibration: Calibration, catalogue: Catalogue | None = None
    ) -> list[Track]:
        """Fitted tracks, each with what the uncertainty of the estimated biases adds to its covariances."""
        tracks = list(tracks)
        if not calibration.offsets.any():
            return tracks
        arcs = list(map(Arc.of, tracks))
        parts = (arcs[start : start + _CHUNK] for start in range(0, len(arcs), _CHUNK))
        return tracks_of(arc for part in parts for arc in self._widened(part, calibration, catalogue))

    def _sample(self, arcs: Iterable[Arc], taken: set[Any]) -> list[Arc]:
        """An even sample of the arcs that share no tracklet."""
        kept = []
        for arc in arcs:
            if len(arc.detections) > 2 and taken.isdisjoint(arc.detections):
                kept.append(arc)
                taken.update(arc.detections)
        kept.sort(key=lambda arc: (arc.seconds[0], arc.states[0, 0]))
        return kept[:: max(1, round(sum(len(arc.detections) for arc in kept) / self.max_tracklets))]

    def _fitted(self, arcs: Sequence[Arc], catalogue: Catalogue | None) -> list[Arc]:
        """The arcs roughly fitted, unless a filter has brought them that near."""
        # An earlier run's orbits came from these sensors and share their errors, so they give no prior.
        earlier = {orbit.name for orbit in catalogue.known_orbits} if catalogue is not None else set()
        arcs = [replace(arc, metadata={}) if arc.number in earlier else arc for arc in arcs]
        arcs = [replace(arc, residuals=None) for arc in arcs]
        fitted = OrbitFitter(self._model)._rough(arcs, catalogue, edit=False, keep=True)
        return [arc for arc in fitted if np.isfinite(arc.covars).all()]

    def _widths(self, table: Observations) -> Array:
        """The usual size of each site's unknowns, if it is faulty."""
        widths = np.ones((len(table.sites), len(UNKNOWNS)))
        for site in np.unique(table.site):
            rows = np.flatnonzero(table.site == site)
            angles, ranges = (table.sigmas[rows][noise_kinds(table, rows) == kind] for kind in (0, 1))
            widths[site, 0] = self.radar_clock_s if len(ranges) else self.telescope_clock_s
            if len(ranges):
                widths[site, _GROUPS == 1] = self.bias_scale * np.median(ranges)
            if len(angles):
                widths[site, _GROUPS == 2] = self.bias_scale * np.median(angles) / ARCSEC
        return widths

    def _widened(self, arcs: list[Arc], calibration: Calibration, catalogue: Catalogue | None) -> list[Arc]:
        precise = isinstance(self._model, PreciseTransitionModel)
        priors = priors_of(arcs, catalogue, self._model, precise)
        estimates = [Estimate.start(a.for_model(None), p, precise) for a, p in zip(arcs, priors, strict=True)]
        # Partials do not need the whole gravity field.
        problem = Linearisation(estimates, self._model.for_association(), True, PassErrors(), {})
        for levels, drag, arc in zip(problem.levels, problem.drags, arcs, strict=True):
            if own := arc.metadata.get(FORCE_PARAMETERS):
                across, along, _ = own.noise_density or (1.0, 1.0, 1.0)
                levels[:3] = np.log10(np.maximum([along, across, (own.drag_sigma / drag) ** 2], 1e-20))
        detections, chosen = [each for arc in arcs for each in arc.detections], calibration.sigmas > 0
        states, seconds = np.vstack([arc.states for arc in arcs]), np.hstack([arc.seconds for arc in arcs])
        partials = bias_partials(
            detections, states, seconds, shifted(calibration.stated, calibration.offsets)
        )
        responses = np.nan_to_num(Elimination(problem, partials, site_indices(detections), chosen).responses)
        responses[:, :6] = equinoctial_jacobian(problem.unknowns[:, :6]) @ responses[:, :6]
        added = transform_covar(responses, calibration.covar[np.ix_(chosen.ravel(), chosen.ravel())])
        widened = []
        for arc, more in zip(arcs, np.split(added, problem.nodes.starts[1:]), strict=True):
            metadata = dict(arc.metadata)
            if precise and FORCE_PARAMETERS in metadata:
                own = metadata[FORCE_PARAMETERS] = copy(metadata[FORCE_PARAMETERS])
                own.covar, own.cross_covar = own.covar + more[-1, 6:, 6:], own.cross_covar + more[-1, :6, 6:]
            widened.append(replace(arc, covars=arc.covars + more[:, :6, :6], metadata=metadata))
        return widened


def _mimicked(problem: Linearisation, partials: Array, owners: Array, count: int) -> Array:
    """The size (S, U) of the biases that an error of the gravity field could pass for.

    Such an error moves every object alike over one site. The process noise across the track shows its size.
    """
    nodes = problem.points.owner
    noise = problem.chains.bases[:, 1, :6, :6] * problem.weights(problem.levels)[:, 1, None, None]
    shifts = partials[:, :4].mT @ problem.partials[:, :4]
    with np.errstate(invalid="ignore", divide="ignore"):
        sigmas = np.sqrt(np.vecdot(shifts @ noise[nodes], shifts)) / np.square(partials).sum(axis=1)
    sigmas, sizes = np.nan_to_num(sigmas, posinf=0.0), np.zeros((count, partials.shape[2]))
    later = problem.nodes.rows[nodes] > 0
    for site in np.unique(owners[nodes[later]]):
        if site >= 0:
            sizes[site] = np.median(sigmas[later & (owners[nodes] == site)], axis=0)
    return _SHARED_NOISE * sizes


def _known_equations(
    points: Bundles, white: Array, partials: Array, owners: Array, chosen: Array
) -> tuple[Array, Array]:
    """The normal equations of each tracklet whose orbit is known. Outliers are judged within the tracklet."""
    centres = np.array([np.median(each, axis=0) for each in np.split(white, points.starts[1:])])
    totals = normal_matrices(
        points, white, partials, outlier_weights(white - centres[points.owner]), PassErrors()
    )[0]
    sites, columns = np.nonzero(chosen)
    own = owners[:, None] == sites
    return totals[:, columns][:, :, columns] * own[:, None] * own[..., None], totals[:, columns, -1] * own


def _scatter(points: Bundles, white: Array, leverages: Array) -> tuple[Array, Array, Array]:
    """Rows, their residuals about their tracklet's mean or a lone point's own, and their variances."""
    counts = points.counts[points.owner, None]
    centred = white - points.sum(white)[points.owner] / counts * (counts > 1)
    return points.rows, centred[:, :4], np.where(counts > 1, 1 - 1 / counts, 1 - leverages)[:, :4]


def _fitted_scatter(problem: Linearisation, owners: Array) -> tuple[Array, Array, Array]:
    corrections, covars, _ = smooth(problem.chains, problem.weights(problem.levels))
    nodes, partials = problem.points.owner, problem.partials
    left = problem.white - (partials @ corrections[nodes, :6, None])[..., 0]
    leverages = np.vecdot(partials @ covars[nodes, :6, :6], partials)
    leverages[owners[nodes] < 0] = 1
    return _scatter(problem.points, left, leverages)
