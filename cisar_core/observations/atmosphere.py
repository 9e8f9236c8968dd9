"""Typical pressure, water vapour and ozone, for rows that give none.

The gases are smooth zonal curves, with a σ that has to cover both weather and the difference
between a desert and a rain forest. docs/input.md sets them against measurements.
"""

from typing import Any

import numpy as np

from cisar_core.observations.site import Site

SEA_LEVEL_PRESSURE_HPA = 1013.25
WATER_SCALE_HEIGHT_M = 2200.0

# Round zonal values at sea level, at the top and bottom of the yearly cycle.
_LATITUDES = (0.0, 15.0, 30.0, 45.0, 60.0, 90.0)
_SUMMER_WATER = (46.0, 44.0, 29.0, 26.0, 21.0, 11.0)
_WINTER_WATER = (46.0, 24.0, 13.0, 9.0, 4.5, 2.0)
_NORTHERN_OZONE = ((262.0, 272.0, 310.0, 372.0, 410.0, 430.0), (262.0, 255.0, 272.0, 292.0, 295.0, 290.0))
_SOUTHERN_OZONE = ((262.0, 272.0, 305.0, 345.0, 330.0, 200.0), (262.0, 255.0, 268.0, 282.0, 295.0, 280.0))
_WETTEST_DAY = 210
_NORTHERN_SPRING_DAY = 100
_SOUTHERN_SPRING_DAY = 275
_YEAR_DAYS = 365.2425


def standard_pressure(altitude: float) -> float:
    """Surface pressure in hPa at an altitude in metres (US Standard Atmosphere 1976, troposphere)."""
    return SEA_LEVEL_PRESSURE_HPA * (1 - 2.25577e-5 * altitude) ** 5.25588


def typical_water_vapour(times: np.ndarray, site: Site) -> np.ndarray:
    """The water vapour column above the site, kg m⁻²."""
    peak = _WETTEST_DAY + (_YEAR_DAYS / 2 if site.latitude < 0 else 0)
    sea_level = _yearly_cycle(times, site, _SUMMER_WATER, _WINTER_WATER, peak)
    return sea_level * np.exp(-site.altitude / WATER_SCALE_HEIGHT_M)


def typical_ozone(times: np.ndarray, site: Site) -> np.ndarray:
    """The ozone column, Dobson units."""
    if site.latitude < 0:
        return _yearly_cycle(times, site, *_SOUTHERN_OZONE, _SOUTHERN_SPRING_DAY)
    return _yearly_cycle(times, site, *_NORTHERN_OZONE, _NORTHERN_SPRING_DAY)


def year_fraction(times: np.ndarray) -> np.ndarray:
    """0 at the start of January and 1 at the end of December, to within a day."""
    return year_fraction_at(np.asarray(times, "datetime64[s]").astype(np.int64))


def year_fraction_at(seconds: Any) -> Any:
    """Likewise, for seconds from 1970."""
    return seconds / 86400 / _YEAR_DAYS % 1


def _yearly_cycle(
    times: np.ndarray, site: Site, at_peak: tuple[float, ...], opposite: tuple[float, ...], peak_day: float
) -> np.ndarray:
    """A cosine in the logarithm, between the values on `peak_day` and half a year later."""
    high, low = (np.interp(abs(site.latitude), _LATITUDES, np.log(values)) for values in (at_peak, opposite))
    phase = np.cos(2 * np.pi * (year_fraction(times) - peak_day / _YEAR_DAYS))
    return np.exp((high + low) / 2 + (high - low) / 2 * phase)
