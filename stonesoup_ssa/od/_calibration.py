"""What calibration found out about the sites, and how to say it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernel import Array
from ..astro import ARCSEC
from ..io import ObservationKind, Observations
from ..io._sites import NOISE_SIGMAS, write_calibrated_sites
from ..io._text import FilePath
from ..models import Site
from ..models._site import usual_sigmas
from ..numerics import chi_squared_gate
from ._bias_partials import BIASES, SWITCHES, altered, shifted

NOISES = tuple(NOISE_SIGMAS)
_NOISE_UNITS = np.array([ARCSEC, 1.0, 1.0])
_NOISE_WORDS = ("angles", "arcsec"), ("ranges", "m"), ("range rates", "m/s")
_BIAS_WORDS = (
    ("clock", "s"),
    ("range", "m"),
    *((name, "arcsec") for name in ("right ascension", "declination", "azimuth", "elevation")),
)
_SWITCH_WORDS = {
    ("aberration", False): "its residuals look like missing annual aberration, which is now applied",
    ("aberration", True): "its residuals look as if annual aberration was already applied, so now it is not",
    ("refraction", False): "its residuals look like refraction that was not removed, which is now modelled",
    (
        "refraction",
        True,
    ): "its residuals look as if refraction was already removed, so now it is not modelled",
}
_LEAST_VALUES = 30  # Fewer give the noise to worse than 15%.
_CLIP = 3.5  # Residuals beyond this many sigmas are outliers. Leaving them out loses 0.3% of a sigma.
_NOISIER = 1.3  # A site that is noisier than it states by less than this costs the fit little.


@dataclass(frozen=True, eq=False)
class Calibration:
    """The outcome of :meth:`SensorCalibrator.calibrate`.

    Attributes
    ----------
    stated
        The sites as they were given.
    offsets
        What is added to each site's clock, range, right ascension, declination, azimuth and elevation
        biases, in the units of :class:`~.Site`, and then to its switches of aberration and refraction. All
        are zero unless some sensor was shown to be off.
    covar
        The covariance of ``offsets.ravel()``. It is zero for what a site does not measure.
    noise, noise_sigmas
        Each site's measured noise of angles, ranges and range rates, and its sigma. NaN where unknown.
    effects
        For each site, the quadratic form in its offsets that gives its points' mean squared shift in sigmas.
    references
        How many tracklets were of calibration satellites.
    """

    stated: tuple[Site, ...]
    offsets: Array
    covar: Array
    noise: Array
    noise_sigmas: Array
    effects: Array
    references: int = 0

    @property
    def sites(self) -> tuple[Site, ...]:
        """The sites with their estimated biases, switches and noise."""
        return tuple(
            altered(site, **{name: x for name, x in zip(NOISES, own, strict=True) if np.isfinite(x)})
            for site, own in zip(shifted(self.stated, self.offsets), self.noise.tolist(), strict=True)
        )

    @property
    def sigmas(self) -> Array:
        """The standard deviations of ``offsets``."""
        return np.sqrt(np.diag(self.covar)).reshape(self.offsets.shape)

    def apply(self, observations: Observations) -> Observations:
        """The table as it was read, with the estimated biases, and more noise where a site understates it."""
        sigmas, factors = observations.sigmas.copy(), self._noise_factors(observations)
        for index in np.flatnonzero((factors > 1).any(axis=1)).tolist():
            rows = np.flatnonzero(observations.site == index)
            kinds = noise_kinds(observations, rows)
            # A line that states its own noise keeps it.
            usual = np.isclose(sigmas[rows], _usual(observations, index)[kinds] * _NOISE_UNITS[kinds], atol=0)
            sigmas[rows] *= np.where(usual & (kinds >= 0), factors[index, kinds], 1)
        return replace(observations, sites=shifted(self.stated, self.offsets), sigmas=sigmas)

    def change(self, earlier: "Calibration | None" = None) -> float:
        """About how many sigmas the points of any site have moved since an earlier calibration, or none."""
        steps = self.offsets - (0 if earlier is None else earlier.offsets)
        return float(np.sqrt(np.einsum("si,sij,sj->s", steps, self.effects, steps).max(initial=0)))

    def findings(self, observations: Observations) -> list[dict[str, str]]:
        """A ``site`` and a ``message`` for each thing that is wrong with a sensor of the table as read."""
        factors = self._noise_factors(observations)
        return [
            {"site": site.name, "message": f"Site {site.name}: {text}."}
            for index, site in enumerate(self.stated)
            for text in self._faults(index, factors[index])
        ]

    def write(self, path: FilePath, others: Iterable[Site] = ()) -> None:
        """Write a site list with the sigma of each estimate. ``others`` that were not used stay as stated."""
        biases = self.sigmas[:, : len(BIASES)]
        sigmas = np.hstack([np.where(biases > 0, biases, np.nan), self.noise_sigmas])
        write_calibrated_sites(path, dict(zip(self.sites, sigmas.tolist(), strict=True)), others)

    def _noise_factors(self, observations: Observations) -> Array:
        """Each site's noise over what it states, where it is surely much more, and otherwise one."""
        usual = np.array([_usual(observations, index) for index in range(len(self.stated))]).reshape(-1, 3)
        surely = self.noise - 3 * self.noise_sigmas > _NOISIER * usual
        return np.where(surely, self.noise / usual, 1.0)

    def _faults(self, index: int, factors: Array) -> Iterator[str]:
        offsets, sigmas = self.offsets[index], self.sigmas[index]
        for name, offset in zip(SWITCHES, offsets[len(BIASES) :], strict=True):
            if offset:
                yield _SWITCH_WORDS[name, bool(offset < 0)]
        own = np.flatnonzero(sigmas)
        places, scores = index * len(offsets) + own, offsets[own] / sigmas[own]
        correlations = self.covar[np.ix_(places, places)] / np.outer(sigmas[own], sigmas[own])
        if len(own) and scores @ np.linalg.pinv(correlations) @ scores > chi_squared_gate(0.99, len(own)):
            shown = own[np.abs(scores) > 2] if (np.abs(scores) > 2).any() else own
            parts = (
                f"{_BIAS_WORDS[i][0]} by {offsets[i]:+.3g} +/- {sigmas[i]:.2g} {_BIAS_WORDS[i][1]}"
                for i in shown
            )
            yield f"it is off in {', '.join(parts)}, which is now allowed for"
        for (words, unit), noise, factor in zip(_NOISE_WORDS, self.noise[index], factors, strict=True):
            if factor > 1:
                yield f"its {words} scatter by {noise:.3g} {unit}, {factor:.1f} times what was assumed"


def _usual(observations: Observations, index: int) -> Array:
    """The noise of angles, ranges and range rates that a site's lines get unless they state their own."""
    site, kinds = observations.sites[index], observations.kind[observations.site == index]
    radar = np.isin(kinds, [ObservationKind.RADAR, ObservationKind.RADAR_WITH_RATE]).any()
    ranges, _, _, rates = usual_sigmas(site, True)
    return np.array([usual_sigmas(site, bool(radar))[1] / ARCSEC, ranges, rates])


def noise_kinds(observations: Observations, rows: Array) -> Array:
    """Which of ``NOISES`` each value of the rows has, or -1."""
    kinds = np.array([[0, 0, -1, -1], [0, 0, -1, -1], [1, 0, 0, -1], [1, 0, 0, 2], [-1] * 4])
    return kinds[np.minimum(observations.kind[rows], len(ObservationKind))]


def measure_noise(table: Observations, parts: Sequence[tuple[Array, Array, Array]]) -> tuple[Array, Array]:
    """Each site's noise and its sigma, from rows, their residuals in sigmas and the variances of those."""
    noise, sigmas = np.full((2, len(table.sites), len(NOISES)), np.nan)
    if not parts:
        return noise, sigmas
    rows, white, variances = map(np.concatenate, zip(*parts, strict=True))
    kinds = np.where(variances > 0.4, noise_kinds(table, rows), -1)
    values = np.abs(white * table.sigmas[rows]) / np.sqrt(np.fmax(variances, 0.4)) / _NOISE_UNITS[kinds]
    for site, kind in np.ndindex(noise.shape):
        own = (table.site[rows, None] == site) & (kinds == kind) & np.isfinite(values)
        if (count := variances[own].sum()) >= _LEAST_VALUES and (size := 1.48 * np.median(values[own])) > 0:
            for _ in range(3):
                size = np.sqrt(np.mean(np.square(values[own][values[own] < _CLIP * size])))
            noise[site, kind], sigmas[site, kind] = size, size / np.sqrt(2 * count)
    return noise, sigmas
