"""Directions to the Sun and to a geostationary satellite, and the one convention for angles.

Angles are in degrees. Azimuths run clockwise from north, from the site towards the Sun or the
satellite, in [0, 360), so that `saa == vaa` is backscatter. Times are UTC. Refraction is left out.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cisar_core.observations.site import Site

_J2000 = np.datetime64("2000-01-01T12:00:00", "s")
J2000_SECONDS = int(_J2000.astype(np.int64))  # from 1970
_EQUATORIAL_RADIUS_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69438e-3
_GEOSTATIONARY_RADIUS_M = 42164160.0
_SOLAR_PARALLAX = 0.00244


def sun_position(times: ArrayLike, site: Site) -> tuple[np.ndarray, np.ndarray]:
    """The Sun's zenith and azimuth, within 0.02° of NREL's SPA from 1970 to 2100.

    The Astronomical Almanac's low-precision formulae (Michalsky 1988).
    """
    days = _days_since_j2000(times)
    x, y, z = _sun_equatorial(days)
    sidereal = np.radians((280.46062 + 360.98564737 * days + site.longitude) % 360)
    cosine, sine = np.cos(sidereal), np.sin(sidereal)
    zenith, azimuth = _local_angles(x * cosine + y * sine, y * cosine - x * sine, z, site.latitude)
    return zenith + _SOLAR_PARALLAX * np.sin(np.radians(zenith)), azimuth


def sun_distance_au(times: ArrayLike) -> np.ndarray:
    """The distance from the Earth to the Sun, in astronomical units."""
    return sun_distance_after(_days_since_j2000(times))


def sun_distance_after(days: Any) -> Any:
    """Likewise, so many days after J2000."""
    anomaly = mean_anomaly(days)
    return 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)


def noon_zenith(times: ArrayLike, site: Site) -> np.ndarray:
    """The Sun's zenith at noon of the local solar day that holds each time. Over 90° in polar night."""
    ahead = site.longitude / 360
    noon = np.round(_days_since_j2000(times) + ahead) - ahead
    return np.abs(site.latitude - np.degrees(np.arcsin(_sun_equatorial(noon)[2])))


def geostationary_view(satellite_longitude: ArrayLike, site: Site) -> tuple[np.ndarray, np.ndarray]:
    """Zenith and azimuth of a satellite over the equator, from a site on the WGS 84 ellipsoid."""
    latitude = np.radians(site.latitude)
    east_of_site = np.radians(np.asarray(satellite_longitude, float) - site.longitude)
    normal = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    outward = _GEOSTATIONARY_RADIUS_M * np.cos(east_of_site) - (normal + site.altitude) * np.cos(latitude)
    east = _GEOSTATIONARY_RADIUS_M * np.sin(east_of_site)
    polar = -(normal * (1 - _ECCENTRICITY_SQUARED) + site.altitude) * np.sin(latitude)
    return _local_angles(outward, east, polar, site.latitude)


def scattering_angle(sza: ArrayLike, saa: ArrayLike, vza: ArrayLike, vaa: ArrayLike) -> np.ndarray:
    """The angle through which sunlight turns to reach the satellite: 180° is backscatter."""
    return 180 - separation(sza, saa, vza, vaa)


def separation(zenith: ArrayLike, azimuth: ArrayLike, zenith2: ArrayLike, azimuth2: ArrayLike) -> np.ndarray:
    """The angle between two directions in the sky."""
    first, second = np.radians(zenith), np.radians(zenith2)
    turn = np.radians(azimuth) - np.radians(azimuth2)
    cosine = np.cos(first) * np.cos(second) + np.sin(first) * np.sin(second) * np.cos(turn)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def _days_since_j2000(times: ArrayLike) -> np.ndarray:
    return (np.asarray(times, "datetime64[s]") - _J2000) / np.timedelta64(86400, "s")


def mean_anomaly(days: Any) -> Any:
    return np.radians((357.529 + 0.98560028 * days) % 360)


def _sun_equatorial(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unit vector to the Sun, with x towards the equinox and z towards the north pole."""
    anomaly = mean_anomaly(days)
    centre = (1.915 + 0.040 * np.cos(anomaly)) * np.sin(anomaly)
    longitude = np.radians((280.461 + 0.98564736 * days) % 360 + centre)
    obliquity = np.radians(23.4393 - 3.6e-7 * days)
    sine = np.sin(longitude)
    return np.cos(longitude), np.cos(obliquity) * sine, np.sin(obliquity) * sine


def _local_angles(
    outward: np.ndarray, east: np.ndarray, polar: np.ndarray, latitude: float
) -> tuple[np.ndarray, np.ndarray]:
    """Zenith and azimuth of a vector given away from the Earth's axis, eastwards, and along the axis."""
    cosine, sine = np.cos(np.radians(latitude)), np.sin(np.radians(latitude))
    up, north = outward * cosine + polar * sine, polar * cosine - outward * sine
    zenith = np.degrees(np.arctan2(np.sqrt(east**2 + north**2), up))
    return zenith, (np.degrees(np.arctan2(east, north)) + 360) % 360
