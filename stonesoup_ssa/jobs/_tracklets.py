"""Turn a table of observations into scans of tracklets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.reader.base import DetectionReader

from .._kernel import Array
from ..astro import from_seconds, gcrs_to_itrs
from ..io import ObservationKind, Observations
from ..io._observations import instruments
from ..models import OrbitStateMeasurement, SiteMeasurementModel
from ..numerics import groups
from ..tracking import Tracklet
from ._linking import link, log_rate_density
from ._reduction import reduce_angles, reduce_radar
from ._residuals import Bundles

_LONGEST_SCAN_S, _BURST_S = 600.0, 60.0
_LOG_VELOCITY_DENSITY = math.log(1e-10)  # Near-circular velocities fill about 1e10 (m/s)^3.
_LOG_RANGE_RATE_DENSITY = math.log(1e-4)


def _in_bursts(seconds: Array, linked: Array) -> Array:
    """Which points lie in a quick run of frames, from a survey whose real objects do repeat."""
    times, frame = np.unique(seconds, return_inverse=True)
    near = np.searchsorted(times, times + _BURST_S, "right") - np.searchsorted(times, times - _BURST_S)
    # An observer who aims at one object, or a survey that moves between fields, has only single points.
    return (near >= 3)[frame] & (len(seconds) > 1.5 * len(times)) & (np.mean(linked) > 0.02)


class TrackletReader(DetectionReader):
    """Links observations into tracklets, and yields them scan by scan.

    A scan is the tracklets of one site that overlap in time, so that an object can be in it only once.
    Every observation is in exactly one tracklet.
    """

    observations: Observations = Property(doc="The observations, in any order.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        table = self.observations
        #: The observations, with the noise that long tracklets showed where that exceeds what was stated.
        self.weighted = replace(table, sigmas=table.sigmas.copy())
        #: Every tracklet.
        self.tracklets: list[Tracklet] = []
        # With or without a range rate, a radar's points belong together.
        merged = replace(table, kind=np.minimum(table.kind, ObservationKind.RADAR))
        order = np.lexsort((*np.nan_to_num(table.values).T, table.seconds))
        for places, model in instruments(merged, order):
            self._form(order[places], model)
        #: Each scan's time and tracklets, in order of time.
        self.scans = self._scans()

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, set[Tracklet]]]:
        """Yield each scan's time and tracklets."""
        for time, tracklets in self.scans:
            yield time, set(tracklets)

    def _form(self, rows: Array, model: SiteMeasurementModel) -> None:
        table = self.observations
        seconds, sigmas = table.seconds[rows], table.sigmas[rows]
        origins, vectors = model.sight_lines(table.values[rows, : model.ndim_meas], seconds)
        if model.ranged:
            vectors = vectors + origins[:, ::2]
            blur = np.maximum(sigmas[:, 0], sigmas[:, 1:3].max(axis=1) * table.values[rows, 0])
        else:
            vectors = (gcrs_to_itrs(seconds) @ vectors[..., None])[..., 0]
            blur = sigmas[:, :2].max(axis=1)
        labels, log_densities = link(seconds, vectors, blur, table.time_sigma[rows], model.ranged)
        chains = groups(labels)
        singles = np.array([chain[0] for chain in chains if len(chain) == 1], dtype=int)
        unconfirmed = _in_bursts(seconds, np.bincount(labels)[labels] > 2)[singles]
        self.tracklets += map(self._single, rows[singles], log_densities[singles], unconfirmed)
        if chains := [chain for chain in chains if len(chain) > 1]:
            self._reduce(rows, Bundles.of(chains), model, vectors, log_densities)

    def _single(self, row: int, log_density: float, unconfirmed: bool) -> Tracklet:
        detection = self.observations.detection(row)
        values = self.observations.values[row]
        if detection.measurement_model.ranged:
            log_density += math.log(values[0] ** 2 * math.cos(values[2]))
            log_density += _LOG_RANGE_RATE_DENSITY * (detection.ndim == 4)
        else:
            log_density += math.log(math.cos(values[1]))
        return Tracklet.from_state(
            detection,
            target_type=Tracklet,
            rows=(int(row),),
            unconfirmed=bool(unconfirmed),
            log_clutter_density=log_density,
        )

    def _reduce(
        self, rows: Array, chains: Bundles, model: SiteMeasurementModel, vectors: Array, log_densities: Array
    ) -> None:
        table, bundles = self.observations, chains._replace(rows=rows[chains.rows])
        first, last = chains.rows[chains.starts], chains.rows[chains.starts + chains.counts - 1]
        start, end = table.seconds[rows[first]], table.seconds[rows[last]]
        epochs = np.round((start + end) / 2, 3)
        log_densities = log_densities[first]
        if model.ranged:
            reduced = reduce_radar(table, bundles, epochs, vectors[chains.rows])
            models = [OrbitStateMeasurement(noise_covar=covar) for covar in reduced.covars]
            measured: Sequence[Any] = list(reduced.values)
            log_densities = log_densities + _LOG_VELOCITY_DENSITY
        else:
            with_rates = type(model)(model.site, np.eye(4), rates=True)
            reduced = reduce_angles(table, bundles, epochs, with_rates)
            models = [with_rates._with_noise(covar) for covar in reduced.covars]
            measured = [with_rates.as_vector(values) for values in reduced.values]
            rates = np.linalg.norm(vectors[last] - vectors[first], axis=1) / (end - start)
            log_densities = log_densities + [log_rate_density(rate) for rate in rates]
            log_densities += 2 * np.log(np.abs(np.cos(reduced.values[:, 1])))
        self.weighted.sigmas[bundles.rows] *= reduced.roughness
        for index, members in enumerate(np.split(bundles.rows, bundles.starts[1:])):
            self.tracklets.append(
                Tracklet(
                    measured[index],
                    timestamp=from_seconds(epochs[index]),
                    measurement_model=models[index],
                    metadata={"site": model.site.name},
                    rows=tuple(members.tolist()),
                    log_clutter_density=float(log_densities[index]),
                )
            )

    def _scans(self) -> list[tuple[datetime, list[Tracklet]]]:
        table = self.observations
        scans: list[list[Tracklet]] = []
        site, opened, closed = -1, 0.0, 0.0
        for tracklet in sorted(
            self.tracklets, key=lambda t: (table.site[t.rows[0]], table.seconds[t.rows[0]])
        ):
            start, end = table.seconds[tracklet.rows[0]], table.seconds[tracklet.rows[-1]]
            if table.site[tracklet.rows[0]] != site or start > closed or start > opened + _LONGEST_SCAN_S:
                site, opened, closed = table.site[tracklet.rows[0]], start, end
                scans.append([])
            closed = max(closed, end)
            scans[-1].append(tracklet)
        timed = [(sorted(each.timestamp for each in scan)[len(scan) // 2], scan) for scan in scans]
        return sorted(timed, key=lambda item: (item[0], item[1][0].metadata["site"]))
