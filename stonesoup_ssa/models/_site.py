"""A place on the ground from which objects are observed."""

import math
from typing import Any

from stonesoup.base import Base, Property

from .._class_paths import pickle_by_public_name

pickle_by_public_name()


def _setting(default: Any, doc: str) -> Any:
    return Property(default=default, readonly=True, doc=doc)


class Site(Base):
    """An observing site, with the habits of its instrument.

    Every bias follows one rule: what the site reports is the true value plus the bias.
    """

    name: str = Property(readonly=True, doc="The name that observation files use.")
    latitude_deg: float = Property(readonly=True, doc="WGS-84 geodetic latitude, north positive.")
    longitude_deg: float = Property(readonly=True, doc="Longitude, east positive.")
    height_m: float = _setting(0.0, "Height above the WGS-84 ellipsoid.")
    angle_sigma_arcsec: float | None = _setting(None, "Noise of each angle, on the sky.")
    range_sigma_m: float | None = _setting(None, "Noise of a range.")
    range_rate_sigma_m_s: float | None = _setting(None, "Noise of a range rate.")
    time_sigma_s: float | None = _setting(None, "Noise of a time tag.")
    time_bias_s: float = _setting(0.0, "Time tag minus true time: negative for a clock that is slow.")
    range_bias_m: float = _setting(0.0, "Reported minus true range.")
    ra_bias_arcsec: float = _setting(0.0, "Reported minus true right ascension.")
    dec_bias_arcsec: float = _setting(0.0, "Reported minus true declination.")
    azimuth_bias_arcsec: float = _setting(0.0, "Reported minus true azimuth.")
    elevation_bias_arcsec: float = _setting(0.0, "Reported minus true elevation.")
    aberration: bool = _setting(
        False,
        "True where right ascension and declination were measured against catalogue stars and still "
        "need annual aberration added.",
    )
    refraction: bool = _setting(False, "True where the atmosphere's refraction has not been removed.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in self._properties:
            value = getattr(self, name)
            if name == "name" or value is None:
                continue
            if not math.isfinite(value):
                raise ValueError(f"{name} must be finite, not {value}")
            if "sigma" in name and (value < 0 or (value == 0 and name != "time_sigma_s")):
                raise ValueError(f"{name} must be positive, not {value}")
        limits = {"latitude_deg": (-90, 90), "longitude_deg": (-360, 360), "height_m": (-1000, 20000)}
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} must lie between {low} and {high}, not {getattr(self, name)}")
