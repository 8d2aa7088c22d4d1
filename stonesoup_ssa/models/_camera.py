"""The measurement model of a camera that may be anywhere and face any way."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.state import State

from .._kernel import Array
from ..numerics import wrap
from ._line_of_sight import direction_angles, directions
from ._mistakes import doubt_noise, doubt_radians
from ._states import add_noise, check_size, rows_of


def three(values: ArrayLike, name: str) -> Array:
    """Three finite floats."""
    result = np.asarray(values, dtype=float).ravel()
    if result.shape != (3,) or not np.isfinite(result).all():
        raise ValueError(f"{name} must be three finite numbers, not {values!r}")
    return result


def _pairs(values: ArrayLike, name: str, focal_length: float) -> Array:
    """Rows of two floats, for a camera of this focal length."""
    if not 0 < focal_length < math.inf:
        raise ValueError(f"focal_length must be a positive number of pixels, not {focal_length}")
    result = np.asarray(values, dtype=float)
    if result.shape[-1:] != (2,):
        raise ValueError(f"{name} must have shape (2,) or (N, 2), one to a row, not {result.shape}")
    return result


def euler_rotation(angles: Sequence[float]) -> Array:
    """The matrix of an intrinsic z-y-z rotation: equation 15 of Sutton and others."""
    (ca, cb, cg), (sa, sb, sg) = map(math.cos, angles), map(math.sin, angles)
    return np.array(
        [
            [ca * cb * cg - sa * sg, -cg * sa - ca * cb * sg, ca * sb],
            [ca * sg + cb * cg * sa, ca * cg - cb * sa * sg, sa * sb],
            [-cg * sb, sb * sg, cb],
        ]
    )


def euler_angles_of(rotation: Array) -> list[float]:
    """The inverse of :func:`euler_rotation`, exact along the z axis too."""
    alpha = math.atan2(rotation[1, 2], rotation[0, 2])
    beta = math.atan2(math.hypot(rotation[0, 2], rotation[1, 2]), rotation[2, 2])
    across = math.cos(alpha) * rotation[1] - math.sin(alpha) * rotation[0]
    return [alpha, beta, math.atan2(across[0], across[1])]


class LineOfSight(MeasurementModel, GaussianModel):
    r"""A camera's ``[azimuth, elevation]`` about its boresight, from a pose with six degrees of freedom.

    The camera looks along its own z axis. A point :math:`X` lies at
    :math:`(x, y, z) = \Gamma^T (X - \xi)` on the camera's axes, and is seen at

    .. math:: \theta = \operatorname{atan2}(y, z), \quad \phi = \operatorname{atan2}(x, \sqrt{y^2 + z^2})

    These are equations 14 and 9 of the paper, with :math:`\Gamma` from equation 15. Light time is ignored.

    References
    ----------
    Z. Sutton, P. Willett, T. Fair and Y. Bar-Shalom, "ML-PMH Tracking in Three Dimensions Using Cluttered
    Measurements From Multiple Two-Dimensional Sensors", Journal of Advances in Information Fusion, 2021.
    """

    noise_covar: CovarianceMatrix = Property(doc="Noise covariance of the two angles, in square radians.")
    ndim_state: int = Property(default=6, doc="Size of the state vector.")
    mapping: Sequence[int] = Property(default=(0, 2, 4), doc="Position's rows.")
    position: Sequence[float] = Property(default=(0.0, 0.0, 0.0), doc="Where the camera is.")
    euler_angles: Sequence[float] = Property(
        default=(0.0, 0.0, 0.0), doc="Intrinsic rotations about z, y and z that turn the camera, in radians."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.noise_covar = CovarianceMatrix(np.asarray(self.noise_covar, dtype=float))
        if self.noise_covar.shape != (2, 2):
            raise ValueError(f"noise_covar must be 2 by 2, not {self.noise_covar.shape}")
        if len(set(self.mapping)) != 3 or not all(0 <= row < self.ndim_state for row in self.mapping):
            raise ValueError(
                f"mapping must name three rows of a state of {self.ndim_state} values, not {self.mapping}"
            )
        self.position = three(self.position, "position").tolist()
        self.euler_angles = three(self.euler_angles, "euler_angles").tolist()
        doubt_radians("euler_angles", self.euler_angles)
        doubt_noise(self.noise_covar, 1)

    @property
    def ndim_meas(self) -> int:
        """The length of a measurement."""
        return 2

    @property
    def rotation(self) -> Array:
        """The matrix that turns the camera's axes into global ones. Its last column is the boresight."""
        return euler_rotation(self.euler_angles)

    def covar(self, **kwargs: Any) -> CovarianceMatrix:
        return self.noise_covar

    def angles(self, states: Array) -> Array:
        """Noise-free measurements (..., 2) of states (..., n): equation 9."""
        return direction_angles(self._local(states)[..., ::-1])

    def directions(self, values: Array) -> Array:
        """Global unit vectors (..., 3) from the camera along measurements (..., 2)."""
        values = np.asarray(values, dtype=float)
        return directions(values[..., 0], values[..., 1]) @ self.rotation.T[::-1]

    @staticmethod
    def from_pixels(pixels: ArrayLike, focal_length: float, centre: ArrayLike = (0.0, 0.0)) -> Array:
        """Measurements (..., 2) of points ``[column, row]`` in a pinhole camera's image: equations 4 and 5.

        Columns run along the camera's x axis and rows against its y axis. ``centre`` is where the
        boresight meets the image, and ``focal_length`` is in pixels too.
        """
        offsets = _pairs(pixels, "pixels", focal_length) - _pairs(centre, "centre", focal_length)
        x, y = offsets[..., 0], -offsets[..., 1]
        return np.stack([np.arctan2(y, focal_length), np.arctan2(x, np.hypot(y, focal_length))], axis=-1)

    @staticmethod
    def to_pixels(values: ArrayLike, focal_length: float, centre: ArrayLike = (0.0, 0.0)) -> Array:
        """The inverse of :meth:`from_pixels`. Directions behind the camera give NaN."""
        angles = _pairs(values, "values", focal_length)
        lines = directions(angles[..., 0], angles[..., 1])
        forward = np.where(lines[..., :1] > 0, lines[..., :1], np.nan)
        return focal_length * lines[..., [2, 1]] * [1, -1] / forward + _pairs(centre, "centre", focal_length)

    def as_vector(self, values: ArrayLike) -> StateVector | StateVectors:
        """One measurement, or one in each column, with the angle types that stock components need."""
        azimuth, elevation = np.asarray(values, dtype=float).reshape(2, -1)
        azimuth = azimuth + np.pi * (np.abs(wrap(elevation)) > np.pi / 2)
        typed = np.empty((2, len(azimuth)), dtype=object)
        typed[0], typed[1] = list(map(Bearing, azimuth)), list(map(Elevation, elevation))
        return StateVectors(typed)

    def function(self, state: State, noise: Any = False, **kwargs: Any) -> StateVector | StateVectors:
        values = self.angles(rows_of(state)).T
        return self.as_vector(add_noise(self, values, noise, **kwargs))

    def jacobian(self, state: State, **kwargs: Any) -> Array:
        x, y, z = self._local(rows_of(state)[0])
        flat = math.hypot(y, z)
        azimuth = np.array([0, z, -y]) / flat**2
        elevation = np.array([flat, -x * y / flat, -x * z / flat]) / (flat**2 + x**2)
        result = np.zeros((2, self.ndim_state))
        result[:, list(self.mapping)] = np.array([azimuth, elevation]) @ self.rotation.T
        return result

    def _local(self, states: Array) -> Array:
        states = np.asarray(states, dtype=float)
        check_size(self, states.shape[-1])
        return (states[..., list(self.mapping)] - self.position) @ self.rotation
