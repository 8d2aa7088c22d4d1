"""How likely a telescope is to detect a sunlit sphere."""

import math
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.base import Property

from .._kernel import Array
from ..astro import POSITION, SPEED_OF_LIGHT, sun_position, sunlit_fraction, to_seconds
from ._ccd_equation import Pixel, table
from ._detection import DetectionProbability, Metadata
from ._limits import require

_SOLAR_CONSTANT = 1367.7  # W/m^2
_PLANCK = 6.62607015e-34


def _not_negative(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=float)
    if not (array >= 0).all():
        raise ValueError(f"{name} must be zero or more, not {values!r}")
    return array


class CCDDetectionProbability(DetectionProbability):
    r"""The probability that the brightest pixel of a sunlit, matt sphere passes a CCD's threshold.

    A sphere of cross-section :math:`A`, at range :math:`\rho` and phase angle :math:`\alpha`, gives the
    irradiance :math:`I_0 A \frac{2 C_d}{3 \pi^2} (\sin\alpha + (\pi - \alpha) \cos\alpha) / \rho^2`. The
    Earth's shadow and the air dim it, and the CCD equation, 6.2, turns it into a probability. That is zero by
    day and where no light arrives. The field of view and the horizon mask are the sensor's. The defaults of
    the optics and the CCD are chosen to describe a small telescope.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis,
    Purdue University, 2019.

    .. rubric:: The CCD model

    A matt sphere of cross-section :math:`A` and reflectivity :math:`C`, at range :math:`\rho`, phase angle
    :math:`\alpha` and zenith angle :math:`\zeta`, puts in the brightest pixel the mean count

    .. math::

       s = k \, \eta \, e^{-\tau \sec\zeta} \, \frac{I_0 A}{\rho^2} \, \frac{2 C}{3 \pi^2}
       \left( \sin\alpha + (\pi - \alpha) \cos\alpha \right).

    :math:`I_0` is 1,367.7 W/m², :math:`\tau` is the extinction, and :math:`\eta` is the share of the Sun that
    the Earth leaves uncovered. :math:`k` is the product of collecting area, exposure, quantum efficiency,
    peak fraction and gain :math:`g`, over a photon's energy.

    The pixel's count is Poisson, with the background :math:`b = b_{\mathrm{sky}} + b_{\mathrm{dark}}` added.
    Readout noise :math:`\sigma_R`, and the background's estimate from :math:`n_B` pixels, add noise to the
    level :math:`\ell` that it must pass:

    .. math::

       p_D = \sum_n \Pr[\mathrm{Poisson}(s + b) > n]
       \left( \Phi\left(\frac{n + 1 - \ell}{\sigma}\right) - \Phi\left(\frac{n - \ell}{\sigma}\right) \right),
       \qquad \ell = g \left(t N + \frac{1}{2}\right) + b,

    .. math::

       \sigma^2 = \frac{b}{n_B} + g \sigma_R^2, \qquad
       N^2 = \frac{s}{g^2} + \left(1 + \frac{1}{n_B}\right)
       \left( \frac{b_{\mathrm{sky}} + (g^2 - 1) / 12}{g^2} + \sigma_R^2 \right).

    :math:`\Phi` is the normal distribution function, and :math:`t` the threshold. The sum is tabulated once
    for each CCD. ``signal_per_m2`` gives :math:`s / A`, and ``for_signal`` and ``for_areas`` give :math:`p_D`
    or its derivative.

    .. rubric:: Uncertain area

    The area is normal, with mean :math:`\bar A` and standard deviation :math:`\sigma_A`. M2 to M4 are
    weighted means:

    .. math::

       p_D = \sum_i w_i \, p_D(A_i), \qquad A_i = \max(\bar A + \sigma_A u_i, 0).

    **Model: points u_i and weights w_i**

    - M2: Random normal draws, equally weighted
    - M3: The means and weights of a split Gaussian. ``mixture`` gives the distribution of :math:`p_D` itself.
    - M4: An even grid, weighted by each object's belief. A detection multiplies :math:`w_i` by
      :math:`p_D(A_i)`, and a miss by :math:`1 - p_D(A_i)`.

    ``split_gaussian`` finds the mixture :math:`\tilde p`, of one shared variance :math:`\tilde\sigma^2`, that
    minimises :math:`\int (\mathcal{N}(u; 0, 1) - \tilde p(u))^2 \, du + \gamma \tilde\sigma^2`. The default
    ``penalty`` :math:`\gamma` is 0.001 up to three components, and 0.0025 beyond.
    """

    area_m2: float = Property(
        default=1.0, doc='The cross-section. A true object\'s metadata "area_m2" takes its place.'
    )
    reflectivity: float = Property(default=0.2, doc="The Lambertian coefficient, from 0 to 1.")
    aperture_m: float = Property(default=0.2, doc="The diameter of the aperture.")
    obstruction_m: float = Property(default=0.0, doc="The diameter of the central obstruction.")
    wavelength_m: float = Property(default=600e-9, doc="The mean wavelength.")
    extinction: float = Property(default=0.2, doc="The optical depth at the zenith. Zero in space.")
    quantum_efficiency: float = Property(default=0.6, doc="Electrons for each photon.")
    exposure_s: float = Property(default=0.1, doc="The length of an exposure.")
    peak_fraction: float = Property(default=0.4, doc="The share of the light in the brightest pixel.")
    sky_electrons: float = Property(default=100.0, doc="The sky's mean count in a pixel in one exposure.")
    dark_electrons: float = Property(default=5.0, doc="The mean dark count in a pixel in one exposure.")
    gain: float = Property(default=1.0, doc="The gain, g of the CCD equation.")
    read_noise: float = Property(default=5.0, doc="The standard deviation of the readout, in counts.")
    background_pixels: int = Property(default=1000, doc="How many pixels the background is estimated from.")
    threshold: float = Property(default=3.0, doc="The threshold, as a multiple of the noise: equation 6.4.")
    max_sun_elevation_deg: float = Property(
        default=-6.0, doc="With the Sun higher at the sensor, nothing is seen. 90 ignores daylight."
    )
    shadow: bool = Property(default=True, doc="Whether the Earth casts a shadow.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in ("area_m2", "extinction", "sky_electrons", "dark_electrons", "threshold"):
            require(name, getattr(self, name))
        for name in ("aperture_m", "exposure_s", "gain", "read_noise"):
            require(name, getattr(self, name), above=True)
        for name in ("reflectivity", "quantum_efficiency", "peak_fraction"):
            require(name, getattr(self, name), high=1)
        require("wavelength_m", self.wavelength_m, high=1e-4, above=True)
        require("obstruction_m", self.obstruction_m, high=self.aperture_m)
        require("background_pixels", self.background_pixels, 1)
        require("max_sun_elevation_deg", self.max_sun_elevation_deg, -90, 90)

    def __call__(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        return self.for_areas(states, timestamp, sensor, [self.area_m2])[:, 0]

    def for_truths(self, states: Array, timestamp: datetime, sensor: Any, metadata: Metadata) -> Array:
        areas = [known.get("area_m2", self.area_m2) for known in metadata]
        for area in areas:
            require('A truth\'s metadata "area_m2"', area)
        return self.for_areas(states, timestamp, sensor, np.reshape(areas, (-1, 1)))[:, 0]

    def for_areas(
        self, states: Array, timestamp: datetime, sensor: Any, areas_m2: ArrayLike, derivative: bool = False
    ) -> Array:
        """The probabilities (N, K) at areas (K,) or (N, K), or their derivatives by the area."""
        areas = _not_negative("areas_m2", areas_m2)
        unit = self.signal_per_m2(states, timestamp, sensor)[:, None]
        return self.for_signal(unit * areas, derivative) * (unit if derivative else unit > 0)

    def for_signal(self, electrons: ArrayLike, derivative: bool = False) -> Array:
        """The CCD equation at an object's mean count in its brightest pixel, or its derivative by that."""
        signal = _not_negative("electrons", electrons)
        noise = self.sky_electrons, self.dark_electrons, self.gain, self.read_noise
        spline = table(Pixel(*noise, self.background_pixels, self.threshold))
        top = spline.x[-1]
        if derivative:
            return np.where(signal < top, spline(np.minimum(signal, top), 1), 0.0)
        return np.clip(spline(np.minimum(signal, top)), 0.0, 1.0)

    def signal_per_m2(self, states: Array, timestamp: datetime, sensor: Any) -> Array:
        """The mean count (N,) in the brightest pixel for each square metre of cross-section.

        It is equation 6.11's factor, from 6.6, 6.7 and 6.10, with 6.7 divided by pi to suit a cross-section.
        """
        states = np.asarray(states, dtype=float)
        if states.ndim != 2 or states.shape[1] < 6:
            raise ValueError(f"states must be rows of [x, vx, y, vy, z, vz], not of shape {states.shape}")
        if not hasattr(sensor, "position_at"):
            raise TypeError(
                f"{type(self).__name__} needs the sensor that took the scan, such as a Telescope, not "
                f"{sensor!r}. For detections that come without one, give a constant detection probability."
            )
        positions, place = states[:, :6][:, POSITION], sensor.position_at(timestamp)
        sun, up = sun_position(to_seconds(timestamp)), sensor.horizon_axes(timestamp)[2]
        sun_sine = up @ (sun - place) / np.linalg.norm(sun - place)
        if not len(states) or min(sun_sine, 1.0) > math.sin(math.radians(self.max_sun_elevation_deg)):
            return np.zeros(len(states))
        lines, light = positions - place, positions - sun
        with np.errstate(divide="ignore", invalid="ignore"):
            ranges = np.linalg.norm(lines, axis=1)
            cosine = np.clip((lines * light).sum(axis=1) / (ranges * np.linalg.norm(light, axis=1)), -1, 1)
            signal = (np.sqrt(1 - cosine**2) + np.arccos(-cosine) * cosine) / ranges**2
            if self.extinction:
                signal *= np.exp(-self.extinction * ranges / np.maximum(lines @ up, 1e-9))
        if self.shadow:
            signal *= sunlit_fraction(positions, sun)
        # A filter's stray component may have no finite state: it gives no light.
        return np.where(signal > 0, self._scale * signal, 0.0)

    @property
    def _scale(self) -> float:
        collector = math.pi / 4 * (self.aperture_m**2 - self.obstruction_m**2)
        photons = _SOLAR_CONSTANT * self.wavelength_m / (_PLANCK * SPEED_OF_LIGHT) * self.exposure_s
        counted = self.quantum_efficiency * self.peak_fraction * self.gain
        return 2 * self.reflectivity / (3 * math.pi**2) * collector * photons * counted
