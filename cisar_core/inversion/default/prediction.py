"""Each row's AOD in the posterior, and each observation as all the others predict it."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.sky import Contamination, Prediction
from cisar_core.inversion.default.state import Weather
from cisar_core.inversion.kalman import Posterior, displaced
from cisar_core.inversion.small_matrices import invert
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import add_scaled, copied, dot, product, set_scaled, times


class AodErrors(NamedTuple):
    """How each row's AOD depends on the site and on the data. None of it depends on the posterior's mean."""

    by_site: np.ndarray  # (row, site): when the weather follows the site
    variance: np.ndarray
    # (row, band): the derivatives, in the row's own data, of
    gain: np.ndarray  # the AOD,
    daily_gain: np.ndarray  # the day's departure from the usual,
    hourly_gain: np.ndarray  # and the row's departure from the day's


@subroutine
def aod_errors(days: np.ndarray, usual_amount: int, daily: DailyAerosol, posterior: Posterior) -> AodErrors:
    by_site = displaced(posterior.system, posterior.weighted, Weather.AMOUNT.value)
    covariance = posterior.site.covariance
    for t, day in enumerate(days):
        set_scaled(-1.0, by_site[t], by_site[t])
        add_scaled(1.0, daily.amount_by_site[day], by_site[t])
    with_site = product(by_site, covariance)
    departure_with_site = product(daily.departure_by_site, covariance)
    shape, (stiffness, own_gain, _) = posterior.weighted_residual.shape, posterior.smoother
    variance = np.empty(len(days))
    gain = np.empty(shape)
    daily_gain = np.empty(shape)
    hourly_gain = np.empty(shape)
    for t, day in enumerate(days):
        with_weather = posterior.filter.covariance[t, Weather.AMOUNT]
        total = dot(by_site[t], with_site[t]) + with_weather[Weather.AMOUNT]
        for element, joint in enumerate(with_weather):
            total -= joint * dot(stiffness[t, element], with_weather)
        variance[t] = max(total, 0.0)
        for b in range(shape[1]):
            weighted = posterior.weighted[t, b]
            gain[t, b] = own_gain[t, Weather.AMOUNT, b] + dot(with_site[t], weighted)
            daily_gain[t, b] = dot(departure_with_site[day], weighted)
            hourly_gain[t, b] = gain[t, b] - daily_gain[t, b] - dot(covariance[usual_amount], weighted)
    return AodErrors(by_site, variance, gain, daily_gain, hourly_gain)


@subroutine
def found_aod(days: np.ndarray, daily: DailyAerosol, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's AOD of each day and of each row. Being linear, they may be negative."""
    daily_aod, aod = times(daily.amount_by_site, posterior.site.mean), np.empty(len(days))
    for t, day in enumerate(days):
        aod[t] = daily_aod[day] + posterior.weather[t, Weather.AMOUNT]
    return daily_aod, aod


@subroutine
def leave_one_out(
    precision: np.ndarray,
    weighted_residual: np.ndarray,
    assumed_errors: np.ndarray,
    assumed: Contamination,
    aod: np.ndarray,
    errors: AodErrors,
) -> Prediction:
    """A row's block of P is the precision of its residual left out. The fit had `assumed` what was added."""
    rows, bands = assumed.mean.shape
    covariance, surprise = np.empty((rows, bands, bands)), copied(assumed.mean)
    aod, variance = copied(aod), copied(errors.variance)
    for t in range(rows):
        for b in range(bands):
            for c in range(bands):
                covariance[t, b, c] = precision[t, b, c]
        invert(covariance, t)
        for b in range(bands):
            residual = dot(covariance[t, b], weighted_residual[t])
            surprise[t, b] += residual
            aod[t] -= errors.gain[t, b] * residual
            variance[t] += errors.gain[t, b] * dot(covariance[t, b], errors.gain[t])
            for c in range(bands):
                covariance[t, b, c] -= assumed_errors[t, b, c]
        variance[t] = max(variance[t], 0.0)
    return Prediction(surprise, covariance, aod, variance)


@subroutine
def leave_aerosol_out(
    by_weather: np.ndarray, prediction: Prediction, usual: float, log_scatter: float
) -> Prediction:
    """As if the day's aerosol were known only as `usual`. Cloud shared with the neighbours then shows."""
    variance = np.exp(2 * log_scatter) + (tuning.HOURLY_SCATTER * (usual + tuning.AOD_FLOOR)) ** 2
    surprise, covariance = copied(prediction.surprise), copied(prediction.covariance)
    rows, bands = surprise.shape
    for t in range(rows):
        for b in range(bands):
            slope = by_weather[t, b, Weather.AMOUNT]
            surprise[t, b] += slope * (prediction.aod[t] - usual)
            for c in range(bands):
                covariance[t, b, c] += variance * slope * by_weather[t, c, Weather.AMOUNT]
    # Plumes are counted in the last σ. Were it the whole, they would explain every veil.
    plume_variance = np.full(rows, variance * tuning.USUAL_PLUME**2)
    return Prediction(surprise, covariance, np.full(rows, usual), plume_variance)
