"""Each row's AOD in the posterior, and each observation as all the others predict it."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.sky import Contamination, Prediction
from cisar_core.inversion.default.state import Weather
from cisar_core.inversion.kalman import Posterior, giving_way
from cisar_core.inversion.small_matrices import invert
from cisar_core.inversion.updates import Quantities, is_n_form, sparse_quantities
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import combine_rows, copied, dot, set_scaled, times


class AodErrors(NamedTuple):
    """How each row's AOD depends on the site and on the data. None of it depends on the posterior's mean."""

    of_site: Quantities  # (row): when the weather follows the site
    variance: np.ndarray
    usual_variance: float
    # (row, band): the derivatives, in the row's own data, of
    gain: np.ndarray  # the AOD,
    daily_gain: np.ndarray  # the day's departure from the usual,
    hourly_gain: np.ndarray  # and the row's departure from the day's


@subroutine
def aod_errors(days: np.ndarray, usual_amount: int, daily: DailyAerosol, posterior: Posterior) -> AodErrors:
    parts = np.zeros((len(daily.fine) + 1, len(posterior.site.mean)))  # each day's departure, and the usual
    for day in range(len(daily.fine)):
        set_scaled(1.0, daily.departure_by_site[day], parts[day])
    parts[-1, usual_amount] = 1.0
    of_days, aod = sparse_quantities(posterior.site, parts), giving_way(posterior, Weather.AMOUNT.value)
    _complete(days, of_days.slopes, aod.slopes)
    if not is_n_form(posterior.site.prior):
        _complete(days, of_days.joint, aod.joint)
    shape, (stiffness, own_gain, _) = posterior.weighted_residual.shape, posterior.smoother
    variance, gain, daily_gain, hourly_gain = (
        np.empty(len(days)),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
    )
    for t, day in enumerate(days):
        with_weather = posterior.filter.covariance[t, Weather.AMOUNT]
        total = dot(aod.slopes[t], aod.joint[t]) + with_weather[Weather.AMOUNT]
        for element in range(stiffness.shape[1]):
            total -= with_weather[element] * dot(stiffness[t, element], with_weather)
        variance[t] = max(total, 0.0)
        for b in range(shape[1]):
            weighted = posterior.weighted.slopes[t, b]
            gain[t, b] = own_gain[t, b, Weather.AMOUNT] + dot(aod.joint[t], weighted)
            daily_gain[t, b] = dot(of_days.joint[day], weighted)
            hourly_gain[t, b] = gain[t, b] - daily_gain[t, b] - dot(of_days.joint[-1], weighted)
    usual_variance = dot(of_days.slopes[-1], of_days.joint[-1])
    return AodErrors(aod, variance, usual_variance, gain, daily_gain, hourly_gain)


@inlined
def _complete(days: np.ndarray, of_days: np.ndarray, given_way: np.ndarray) -> None:
    """Turns what the hour's AOD makes up for into the row's AOD."""
    weights = np.ones(2)
    for t, day in enumerate(days):
        combine_rows(
            weights, of_days[day :: len(of_days) - 1 - day], -1.0, given_way[t]
        )  # the day and the usual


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
