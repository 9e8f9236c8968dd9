"""An estimate of the AOD from elsewhere, `aod550_prior`, which joins the bands as one more measurement."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.errors import unseen_variance
from cisar_core.inversion.default.model import Samples
from cisar_core.inversion.default.state import Weather
from cisar_core.inversion.kalman import UNMEASURED
from cisar_core.inversion.weather_filter import Autoregression, System
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import set_scaled
from cisar_core.observations.readings import Readings

ELEMENTS = len(Weather)


class Outside(NamedTuple):
    """By row; or empty, in a window that has no such estimate."""

    aod: np.ndarray  # NaN where there is none
    sigma: np.ndarray
    bias: int  # its place in the site


@inlined
def outside_estimates(readings: Readings, bias: int) -> Outside:
    count = len(readings.aod550_prior) * np.isfinite(readings.aod550_prior).any()
    return Outside(readings.aod550_prior[:count], readings.aod550_prior_sigma[:count], bias)


@subroutine
def with_outside_estimates(
    outside: Outside,
    samples: Samples,
    daily: DailyAerosol,
    aod: np.ndarray,
    statistics: np.ndarray,
    system: System,
    data: np.ndarray,
) -> tuple[System, np.ndarray]:
    """It measures the true AOD, which differs by what no fit sees from the one that explains the BRFs.

    So one day's disagreement is not all taken for the site's. Most of its own error lasts a day or longer.
    Were that independent, a model's value repeated in every slot would pass for a hundred measurements.
    """
    (rows, bands, size), (lasting, for_days) = system.by_site.shape, tuning.OUTSIDE_ERROR
    by_site, by_weather = np.zeros((rows, bands + 1, size)), np.zeros((rows, bands + 1, ELEMENTS))
    noise, values = np.zeros((rows, bands + 1, bands + 1)), np.zeros((rows, bands + 1))
    persistence, variance = np.empty((rows, ELEMENTS)), np.empty((rows, ELEMENTS))
    for t, day in enumerate(samples.day):
        kept = np.exp(-samples.gaps[t] / tuning.DAYS)
        persistence[t], variance[t] = kept, 1 - kept**2
        set_scaled(1.0, system.weather.persistence[t], persistence[t])
        set_scaled(1.0, system.weather.variance[t], variance[t])
        set_scaled(1.0, data[t], values[t])
        for b in range(bands):
            set_scaled(1.0, system.by_site[t, b], by_site[t, b])
            set_scaled(1.0, system.by_weather[t, b], by_weather[t, b])
            set_scaled(1.0, system.noise[t, b], noise[t, b])
        noise[t, bands, bands] = UNMEASURED
        if np.isfinite(outside.aod[t]):
            sigma = outside.sigma[t]
            set_scaled(1.0, daily.amount_by_site[day], by_site[t, bands])
            by_site[t, bands, outside.bias] = np.sqrt(lasting) * sigma
            by_weather[t, bands, Weather.AMOUNT] = 1.0
            by_weather[t, bands, Weather.UNSEEN] = np.sqrt(unseen_variance(aod[t], statistics, bands))
            by_weather[t, bands, Weather.OUTSIDE] = np.sqrt(for_days) * sigma
            noise[t, bands, bands], values[t, bands] = (1 - lasting - for_days) * sigma**2, outside.aod[t]
    return System(by_site, by_weather, noise, Autoregression(persistence, variance)), values
