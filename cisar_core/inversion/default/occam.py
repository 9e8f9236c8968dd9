"""Occam's factor (MacKay 1992): what integrating over the aerosol's changes adds to the cost.

Whatever makes a change show more in the BRF, such as a higher gain or a whiter mixture, needs smaller changes
to fit the same data. The most probable state takes that for evidence. The volume of the changes' posterior
shrinks as much, which cancels it. These are that volume's gradients in the state. Each is scaled to the
changes that were found, since their true size is not known apart from how much they show.
"""

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.ground_slopes import add_all_samples, own_slopes
from cisar_core.inversion.default.model import Inputs, Linearisation, Samples
from cisar_core.inversion.default.optics import Optics
from cisar_core.inversion.default.prediction import AodErrors
from cisar_core.inversion.default.radiance import Expansion
from cisar_core.inversion.default.slopes import Aerosol
from cisar_core.inversion.default.state import Weather
from cisar_core.inversion.kalman import Posterior
from cisar_core.inversion.sparse import add_row
from cisar_core.inversion.updates import quantities, with_state
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import add_scaled, copied, dot, set_scaled, times, weighted_sum


@subroutine
def occam_gradient(
    samples: Samples,
    aod: np.ndarray,
    inputs: Inputs,
    expansion: Expansion,
    linear: Linearisation,
    posterior: Posterior,
    errors: AodErrors,
) -> tuple[np.ndarray, np.ndarray]:
    """Of half the logarithm of the Hessian's determinant; and its `joint`, taken as a quantity."""
    daily, site, residual = inputs.daily, posterior.site.mean, posterior.weighted_residual
    gain = _gain(
        samples.day,
        times(daily.departure_by_site, site),
        posterior.weather,
        linear.by_weather,
        residual,
        errors,
    )
    gradient, fading = _of_amount(
        samples.optics, samples.aerosol.optical, daily, inputs.aerosol, aod, gain, linear, expansion
    )
    add_all_samples(inputs.ground, own_slopes(inputs.ground, inputs.surface, fading), gradient)
    departures = copied(site)
    for place in samples.aerosol.usual_type:
        departures[place] = 0.0
    _add_type(samples.day, daily, departures, linear.by_vertex, residual, gradient)
    joint = quantities(posterior.site, gradient.reshape(1, len(site))).joint[0]
    shift = abs(with_state(posterior.site, joint)[samples.places.usual_amount]) / np.sqrt(
        errors.usual_variance
    )
    share = 1 / max(shift / tuning.MOST_SHIFT, 1.0)
    set_scaled(share, gradient, gradient)
    set_scaled(share, joint, joint)
    return gradient, joint


@subroutine
def _gain(
    days: np.ndarray,
    daily_departure: np.ndarray,
    weather: np.ndarray,
    by_weather: np.ndarray,
    residual: np.ndarray,
    errors: AodErrors,
) -> np.ndarray:
    """∂(the AOD's changes)/∂BRF. The days' and the hours' are each scaled to the size that was found."""
    rows, bands, _ = by_weather.shape
    daily_found = hourly_found = daily_expected = hourly_expected = 0.0
    for t, day in enumerate(days):
        for b in range(bands):
            slope = by_weather[t, b, Weather.AMOUNT]
            daily_found += daily_departure[day] * slope * residual[t, b]
            hourly_found += weather[t, Weather.AMOUNT] * slope * residual[t, b]
            daily_expected += errors.daily_gain[t, b] * slope
            hourly_expected += errors.hourly_gain[t, b] * slope
    daily, hourly = _size(daily_found, daily_expected), _size(hourly_found, hourly_expected)
    gain = np.empty((rows, bands))
    for t in range(rows):
        for b in range(bands):
            gain[t, b] = daily * errors.daily_gain[t, b] + hourly * errors.hourly_gain[t, b]
    return gain


@inlined
def _size(found: float, expected: float) -> float:
    """The variance of the changes over their prior's, from the degrees of freedom found and expected."""
    few = tuning.FEW_DEGREES
    return min(max((found + few) / (max(expected, 0.0) + few), 0.0), tuning.TAIL_DEGREES)


@subroutine
def _of_amount(
    optics: Optics,
    optical: np.ndarray,
    daily: DailyAerosol,
    aerosol: Aerosol,
    aod: np.ndarray,
    gain: np.ndarray,
    linear: Linearisation,
    expansion: Expansion,
) -> tuple[np.ndarray, np.ndarray]:
    """Σ gain · ∂²BRF/∂AOD∂state over the samples, but for the ground; and that in FASTRE's parameters."""
    bands, by_site, by_weather = gain.shape[1], linear.by_site, linear.by_weather
    gradient, fading, by_day = np.zeros(by_site.shape[2]), copied(expansion.fading), np.zeros(len(daily.fine))
    per_aod = np.empty(gain.size)
    for t, day in enumerate(optics.day):
        for b in range(bands):
            extinction = dot(aerosol.extinction[t, b], daily.shares[day])
            for term in range(len(fading)):
                fading[term, b, t] *= gain[t, b] * extinction
            by_day[day] += gain[t, b] * expansion.curvature[b, t] * extinction**2
            add_row(
                optics.lasting_errors, t * bands + b, gain[t, b] * by_weather[t, b, Weather.AMOUNT], gradient
            )
            per_aod[t * bands + b] = gain[t, b] / aod[t]
    whole = weighted_sum(per_aod, by_site.reshape(gain.size, len(gradient)))
    for place in optical:
        gradient[place] += whole[place]
    for day, weight in enumerate(by_day):
        add_scaled(weight, daily.amount_by_site[day], gradient)
    return gradient, fading


@subroutine
def _add_type(
    days: np.ndarray,
    daily: DailyAerosol,
    departures: np.ndarray,
    by_vertex: np.ndarray,
    residual: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """A day's change of type shows in proportion to its AOD. `departures` lacks the usual type."""
    pull = np.zeros(daily.shares.shape)
    for t, day in enumerate(days):
        for b in range(by_vertex.shape[1]):
            for vertex in range(by_vertex.shape[2]):
                pull[day, vertex] += residual[t, b] * by_vertex[t, b, vertex]
    for day in range(len(pull)):
        for vertex in range(len(pull[day])):
            change = dot(daily.shares_by_site[day, vertex], departures)
            add_scaled(pull[day, vertex] * change, daily.amount_by_site[day], gradient)
