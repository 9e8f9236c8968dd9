"""The named parts of a site's state, and how such a part changes with time."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cisar_core import tuning
from cisar_core.inversion.gaussian import outer

# Processes that every site has. `aerosol.Mixture` and `site_model.SiteModel` name those of types and
# platforms.
USUAL_AEROSOL = "usual aerosol"  # see `Usual`
DAILY_AMOUNT = "daily amount"  # the day's departure from the usual AOD, in units of its scatter
PRIOR_SHIFT = "prior shift"  # of ln climatology; all but fixed, it traces how the result follows the prior
OUTSIDE_BIAS = "outside bias"  # of `aod550_prior`, in units of its σ
ANGSTROM, PHASE = "angstrom", "phase function"  # errors of the vertices' optics
VAPOUR, AIR = "vapour absorption", "air depth"  # lasting errors of the gases'
LAND_LEVEL, LAND_TREND, LAND_SHAPE = "land level", "land trend", "land shape"
LAND_RPV = "land rpv"  # the share of the way to a pure RPV shape; then that RPV's own k, Θ and ρc
SNOW_LEVEL, SNOW_PASSING, SNOW_GRAIN, SNOW_SHAPE = "snow level", "snow passing", "snow grain", "snow shape"
SLOPE = "slope"
GAIN_WANDER = "gain wander"  # how each band's gain, on all platforms, changes within weeks
WATER_OFFSET, CHLOROPHYLL, GLINT = "water offset", "chlorophyll", "glint"


class Usual(IntEnum):
    AMOUNT = 0  # the season's median AOD at 550 nm
    LOG_SCATTER = 1  # ln of the day-to-day scatter around it, as an AOD


class Weather(IntEnum):
    """What changes from one observation to the next."""

    AMOUNT = 0  # the AOD's departure from the day's
    EXCHANGE = 1  # AOD that is fine where the day's mixture has it coarse
    WETNESS = 2  # the departure of the ground's ln level
    VEIL = 3  # the optical depth of cloud that is too thin and smooth to stand out
    VAPOUR = 4  # the errors of these five, in units of their σ
    OZONE = 5
    PRESSURE = 6
    OUTSIDE = 7  # of `aod550_prior`. This and the next exist only in a window that has one
    UNSEEN = 8  # the true AOD less the one that explains the reflectances


class Statistic(IntEnum):
    """What a site sets for itself. Each is the logarithm of a factor on a default."""

    NOISE = 0  # the σ of each band's own noise
    JITTER = 1  # that of noise common to the bands, such as geolocation's
    HOURLY = 2  # the AOD's scatter within a day
    WETNESS = 3  # the ground's scatter within a day
    DRIFT = 4  # its lasting change from day to day
    WANDER = 5  # that of the gains
    VEIL = 6  # the veil's depth near cloud
    RESHAPING = 7  # how fast the land's shape and the patterns change
    CLOUDINESS = 8  # the odds of cloud


class Point(NamedTuple):
    """Where the model is linearised. The AODs are given outright, so that they can be kept above 0."""

    site: np.ndarray
    daily_aod: np.ndarray  # (day)
    aod: np.ndarray  # (row)
    exchange: np.ndarray  # (row): see `Weather.EXCHANGE`


@dataclass(frozen=True)
class Process:
    """A Gauss-Markov process: its stationary mean and covariance, and the time over which it forgets.

    A `daily` one takes a new value on each day of a window, and has the mean 0 unless it never forgets. The
    others keep one value for the whole window.
    """

    mean: np.ndarray
    covariance: np.ndarray  # of the flattened values
    memory_days: float
    daily: bool = False
    walk: np.ndarray | None = None  # if it never forgets, the covariance that it gains in a day


def scalar_process(mean: float, deviation: float, memory_days: float, daily: bool = False) -> Process:
    return Process(np.array([mean]), np.array([[deviation**2]]), memory_days, daily)


def correlated(deviations: np.ndarray, common: float) -> np.ndarray:
    """The covariance of quantities that share the part `common` of their variance."""
    return outer(deviations) * (common + (1 - common) * np.eye(len(deviations)))


def spectral_correlation(wavelengths_um: np.ndarray, common: float) -> np.ndarray:
    """A share is common to all bands; most of the rest fades with distance in wavelength."""
    distance = np.abs(np.subtract.outer(np.log(wavelengths_um), np.log(wavelengths_um)))
    return common + (1 - common) * (
        (1 - tuning.BAND_OWN) * np.exp(-distance / tuning.SPECTRAL_REACH)
        + tuning.BAND_OWN * np.eye(len(distance))
    )


def interpolated(table: Mapping[Any, float], at: ArrayLike) -> np.ndarray:
    """Linearly between the entries of a table in `tuning`, and constant beyond them."""
    return np.interp(np.asarray(at, float), list(table), list(table.values()))
