"""Turn observations into tracklets."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.stats import binom
from stonesoup.base import Base, Property
from stonesoup.types.detection import Detection

from .._kernel import Array
from ..astro import POSITION, gcrs_to_itrs
from ..io import ObservationKind, Observations
from ..io._observations import instruments
from ..models import SiteMeasurementModel
from ..models._limits import require
from ..numerics import groups
from ._chains import LOG_VELOCITY_DENSITY, Limits, link, log_rate_density
from ._reduction import attributables, radar_states
from ._residuals import BIAS_DOC, POINTS_DOC, Bundles, PassErrors
from ._table import TrackletTable
from ._tracklet import Tracklet

LOG_RANGE_RATE_DENSITY = math.log(1e-4)  # Range rates in low orbit span about 10 km/s.
_DOUBT_FRAMES = 5  # Counted as missed, so that a few chance chains show no probability of detection.


class TrackletLinker(Base):
    """Links each site's points by their motion over a short arc, and reduces each chain to one measurement.

    Every observation is in exactly one tracklet. A telescope's becomes an attributable: see Milani, Gronchi,
    de' Michieli Vitturi and Knežević, "Orbit determination with very short arcs. I. Admissible regions".
    """

    max_gap_s: float = Property(
        default=300.0, doc="The longest gap inside a tracklet. Beyond it a low orbit's path is too curved."
    )
    max_span_s: float = Property(default=1200.0, doc="The longest tracklet: more than any low pass lasts.")
    max_arc: float = Property(
        default=0.35, doc="The longest arc on the sky, in radians, that an attributable's polynomial follows."
    )
    min_score: float = Property(
        default=4.0, doc="The least log-likelihood ratio of a chain against the points around it: 55 to 1."
    )
    gate: float = Property(
        default=30.0,
        doc="The largest squared Mahalanobis distance of a chain's next point. Under two in a million true "
        "points lie beyond it.",
    )
    burst_s: float = Property(
        default=60.0,
        doc="A single point is unconfirmed if the frames within this time would have repeated nine real "
        "objects in ten. A telescope's objects stay longer in view, and get three times as long.",
    )
    shared_bias: float = Property(default=PassErrors().shared_bias, doc=BIAS_DOC)
    max_independent_points: float = Property(default=PassErrors().max_points, doc=POINTS_DOC)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in TrackletLinker.properties:
            require(name, getattr(self, name), above=name not in ("shared_bias", "min_score", "burst_s"))

    def link(self, observations: Observations | Iterable[Detection]) -> list[Tracklet]:
        """The tracklets of a table, or of detections from sites on the ground, in any order.

        Their ``rows`` count the observations as they were given.
        """
        if not isinstance(observations, Observations):
            observations = Observations.from_detections(observations)
        tracklets = list(self._table(observations))
        for each in tracklets:
            if len(each.rows) > 1:
                each.metadata  # noqa: B018  Reading it frees the tracklet from the others' columns.
        return tracklets

    def _table(self, observations: Observations) -> TrackletTable:
        table = replace(observations, sigmas=observations.sigmas.copy())
        frames = np.unique(table.seconds, return_inverse=True)[1] * len(table.sites) + table.site
        frames = np.unique(frames, return_inverse=True)[1]
        alone, parts = np.bincount(frames)[frames] == 1, []
        order = np.lexsort((*np.nan_to_num(table.values).T, table.seconds))
        built_in = table.kind[order] < len(ObservationKind)
        # With or without a range rate, a radar's points belong together.
        merged = replace(table, kind=np.minimum(table.kind, ObservationKind.RADAR))
        for places, model in instruments(merged, order[built_in]):
            parts += self._form(table, order[built_in][places], model, alone[order[built_in][places]])
        # A plugin's kind of measurement is not linked, and may say too little to start a track.
        others = order[~built_in]
        densities = np.array([table.kind_of(row).log_clutter_density for row in others.tolist()], dtype=float)
        parts.append(TrackletTable.single(table, others, densities, *np.ones((2, len(others)), bool)))
        return TrackletTable.join(table, parts)

    def _form(
        self, table: Observations, rows: Array, model: SiteMeasurementModel, alone: Array
    ) -> list[TrackletTable]:
        seconds, values, sigmas = table.seconds[rows], table.values[rows], table.sigmas[rows]
        origins, vectors = model.sight_lines(values[:, : model.ndim_meas], seconds)
        if model.ranged:
            vectors = vectors + origins[:, POSITION]
            spread = np.maximum(sigmas[:, 0], sigmas[:, 1:3].max(axis=1) * values[:, 0])
            volumes = np.log(values[:, 0] ** 2 * np.cos(values[:, 2]))
            volumes += LOG_RANGE_RATE_DENSITY * np.isfinite(values[:, 3])
        else:
            vectors = (gcrs_to_itrs(seconds) @ vectors[..., None])[..., 0]
            spread, volumes = sigmas[:, :2].max(axis=1), np.log(np.cos(values[:, 1]))
        limits = Limits(*(float(getattr(self, name)) for name in Limits._fields))
        labels, log_densities = link(seconds, vectors, spread, table.time_sigma[rows], model.ranged, limits)
        parts = []
        pending = np.flatnonzero(np.bincount(labels)[labels] > 1)
        while chains := [
            chain for chain in (pending[each] for each in groups(labels[pending])) if len(chain) > 1
        ]:
            bundles = Bundles.of(chains)
            reduced, misfits = self._reduce(table, rows, bundles, model, vectors, log_densities, alone)
            # No orbit joins its points. It has most likely stepped to a neighbour at its longest gap.
            broken = (misfits > self.gate) & (bundles.counts > 2) & ~reduced.alone
            for chain in compress(chains, broken):
                for part in np.split(chain, [np.diff(seconds[chain]).argmax() + 1]):
                    labels[part] = part[0]
            pending, kept = bundles.rows[broken[bundles.owner]], np.flatnonzero(~broken)
            parts.append(replace(reduced.take(kept), points=reduced.points.take(kept)))
        single = np.bincount(labels)[labels] == 1
        unconfirmed = self._unconfirmed(seconds, labels, self.burst_s * (1 if model.ranged else 3))
        unconfirmed &= not alone.all()
        columns = rows, log_densities + volumes, unconfirmed, alone
        return [TrackletTable.single(table, *(each[single] for each in columns)), *parts]

    def _unconfirmed(self, seconds: Array, labels: Array, burst: float) -> Array:
        """Which points, were they real, would most likely have been repeated in the frames around them."""
        times, frame = np.unique(seconds, return_inverse=True)
        near = times.searchsorted(times + burst, "right") - times.searchsorted(times - burst)
        keys = np.sort(labels * (np.ptp(seconds) + 3 * burst + 1) + (seconds - times[0]))
        hits = keys.searchsorted(keys + burst, "right") - keys.searchsorted(keys - burst)
        frames = np.maximum(near[frame[np.lexsort((seconds, labels))]], hits)
        kinds, counts = np.unique((hits * (base := frames.max() + 1) + frames)[hits > 1], return_counts=True)
        # The likeliest probability of detection, given that a chain needs two points.
        (hits, frames), trials = np.divmod(kinds, base), np.linspace(0.002, 0.998, 250)[:, None]
        fits = (binom.logpmf(hits, frames, trials) - binom.logsf(1, frames, trials)) @ (counts / hits)
        detected = trials[np.argmax(fits + _DOUBT_FRAMES * np.log1p(-trials[:, 0]))]
        return (binom.pmf(1, near, detected) < 0.1 * binom.sf(0, near, detected))[frame]

    def _reduce(
        self,
        table: Observations,
        rows: Array,
        chains: Bundles,
        model: SiteMeasurementModel,
        vectors: Array,
        log_densities: Array,
        alone: Array,
    ) -> tuple[TrackletTable, Array]:
        """A tracklet of each chain, and the chi-squared of its worst point."""
        bundles = chains._replace(rows=rows[chains.rows])
        first, last = chains.rows[chains.starts], chains.rows[chains.starts + chains.counts - 1]
        start, end = table.seconds[rows[first]], table.seconds[rows[last]]
        epochs, log_densities = np.round((start + end) / 2, 3), log_densities[first]
        errors = PassErrors(self.shared_bias, self.max_independent_points)
        if model.ranged:
            reduced = radar_states(table, bundles, epochs, vectors[chains.rows], errors)
            log_densities = log_densities + LOG_VELOCITY_DENSITY
        else:
            with_rates = type(model)(model.site, np.eye(4), rates=True)
            reduced = attributables(table, bundles, epochs, with_rates, errors)
            rates = np.linalg.norm(vectors[last] - vectors[first], axis=1) / (end - start)
            log_densities = log_densities + [log_rate_density(rate) for rate in rates]
            log_densities += 2 * np.log(np.abs(np.cos(reduced.values[:, 1])))
        table.sigmas[bundles.rows] *= reduced.noise_scales
        spare = 0, 6 - reduced.values.shape[1]
        measured = np.pad(reduced.values, ((0, 0), spare)), np.pad(reduced.covars, ((0, 0), spare, spare))
        flags = np.zeros(len(epochs), bool), np.logical_and.reduceat(alone[chains.rows], chains.starts)
        return TrackletTable(table, bundles, epochs, log_densities, *flags, *measured), reduced.misfits
