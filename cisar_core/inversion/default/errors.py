"""What is random from one clear observation to the next: noise, and the weather.

All errors are scaled by the modelled reflectance: scaled by the measured one, they would favour dark samples.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.model import Inputs, Linearisation
from cisar_core.inversion.default.state import Point, Statistic, Weather
from cisar_core.inversion.weather_filter import Autoregression
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import copied, dot, transposed
from cisar_core.observations.readings import Readings

MEMORIES = np.repeat(
    [tuning.HOURS, tuning.CLOUD_MEMORY, tuning.DAYS], [Weather.VEIL, 1, Weather.OUTSIDE - Weather.VAPOUR]
)


class Budget(NamedTuple):
    """Default σ, (row, band)."""

    relative: np.ndarray  # the sensor's noise as a share of the BRF,
    absolute: np.ndarray  # and as a BRF
    fixed: np.ndarray  # a BRF that the site's statistics do not scale
    jitter: np.ndarray  # a share of the BRF, common to the bands
    glint: np.ndarray
    air_mass: np.ndarray


class Noise(NamedTuple):
    sensor: np.ndarray  # (row, band): σ that are independent
    jitter: np.ndarray  # (row, band): σ that go together
    total: np.ndarray  # (row, band, band): the covariance, with the model's errors


class WeatherModel(NamedTuple):
    day: np.ndarray  # (row)
    persistence: np.ndarray  # (row, element)
    renewal: np.ndarray  # the share of the variance that is new in each row
    near_cloud: np.ndarray  # (row), from 0 to 1


@subroutine
def noise_budget(
    terms: np.ndarray, readings: Readings, glint_error: np.ndarray, air_mass: np.ndarray
) -> Budget:
    """A σ that the file states stands for the sensor's noise and geolocation together.

    `glint_error` is (band, row), or empty with no water.
    """
    shape = air_mass.shape
    relative, absolute, fixed, jitter = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for t, unit in enumerate(readings.unit):
        for b in range(shape[1]):
            stated, own = readings.sigma[b, t], terms[unit, b]
            if np.isnan(stated):
                relative[t, b], absolute[t, b], jitter[t, b] = own[0], own[1], own[2]
            elif stated > tuning.LARGE_SIGMA:
                fixed[t, b] = stated
            else:
                absolute[t, b] = stated
            absolute[t, b] += tuning.LEAST_ERROR
    glint = transposed(glint_error) if len(glint_error) else np.zeros(shape)
    return Budget(relative, absolute, fixed, jitter, glint, air_mass)


@subroutine
def noise(
    budget: Budget,
    inputs: Inputs,
    linear: Linearisation,
    aod: np.ndarray,
    aod_variance: np.ndarray,
    statistics: np.ndarray,
) -> Noise:
    """A clear row's, for these values of the site's statistics."""
    brf, by_vertex, extinction = linear.brf, linear.by_vertex, inputs.aerosol.extinction
    noisier, shakier = np.exp(statistics[Statistic.NOISE]), np.exp(statistics[Statistic.JITTER])
    rows, bands, count = by_vertex.shape
    sensor, jitter, total = np.empty(brf.shape), np.empty(brf.shape), np.empty((rows, bands, bands))
    path, glint, even = np.empty(bands), budget.glint, np.full(count, 1 / count)
    for t in range(rows):
        for b in range(bands):
            sensor[t, b] = noisier * np.sqrt(
                (budget.relative[t, b] * brf[t, b]) ** 2 + budget.absolute[t, b] ** 2
            )
            jitter[t, b] = shakier * budget.jitter[t, b] * brf[t, b]
            opacity = -np.expm1(-dot(extinction[t, b], even) * aod[t])
            path[b] = tuning.AEROSOL_NOISE * budget.air_mass[t, b] * opacity
        for b in range(bands):
            for c in range(bands):
                total[t, b, c] = jitter[t, b] * jitter[t, c] + path[b] * path[c] + glint[t, b] * glint[t, c]
            # While the AOD is uncertain, so is the linearisation.
            curving = (
                tuning.LINEARISATION_ERROR**2
                * aod_variance[t]
                * dot(by_vertex[t, b], by_vertex[t, b])
                / count
            )
            own = (
                (tuning.MODEL_NOISE * brf[t, b]) ** 2
                + path[b] ** 2
                + (tuning.COLOUR_ERROR * glint[t, b]) ** 2
                + inputs.ground.row_error[t, b] ** 2
            )
            total[t, b, b] += sensor[t, b] ** 2 + own + curving + budget.fixed[t, b] ** 2
    return Noise(sensor, jitter, total)


@subroutine
def weather_model(day: np.ndarray, gaps: np.ndarray, near_cloud: np.ndarray) -> WeatherModel:
    persistence, renewal = np.empty((len(day), len(MEMORIES))), np.empty((len(day), len(MEMORIES)))
    for t, gap in enumerate(gaps):
        for element, memory in enumerate(MEMORIES):
            is_alike = element > 0 and memory == MEMORIES[element - 1]
            persistence[t, element] = persistence[t, element - 1] if is_alike else np.exp(-gap / memory)
            renewal[t, element] = 1 - persistence[t, element] ** 2
    return WeatherModel(day, persistence, renewal, near_cloud)


@inlined
def weather_scales(statistics: np.ndarray) -> tuple[float, float, float]:
    """The site's own hourly scatter, wetness and veil."""
    return (
        tuning.HOURLY_SCATTER * np.exp(statistics[Statistic.HOURLY]),
        tuning.LAND_CHANGE * np.exp(statistics[Statistic.WETNESS]),
        tuning.VEIL_DEPTH * np.exp(statistics[Statistic.VEIL]),
    )


@subroutine
def weather_process(
    model: WeatherModel,
    point: Point,
    daily: DailyAerosol,
    scales: tuple[float, float, float],
    widening: np.ndarray,
    unsettled: np.ndarray,
) -> Autoregression:
    """`widening` multiplies the variance of the AOD's steps, and `unsettled` adds to each day's wetness."""
    variance, (hourly, wetness, veil) = copied(model.renewal), scales
    departure = 0.0
    for t, day in enumerate(model.day):
        now, level = point.aod[t] + tuning.AOD_FLOOR, point.daily_aod[day] + tuning.AOD_FLOOR
        before = max(level + model.persistence[t, Weather.AMOUNT] * departure, tuning.AOD_FLOOR)
        amount, fine, departure = hourly**2 * now * before * widening[t], daily.fine[day], now - level
        variance[t, Weather.AMOUNT] *= amount
        variance[t, Weather.EXCHANGE] *= (fine * (1 - fine)) ** 2 * amount
        variance[t, Weather.WETNESS] *= wetness**2 + unsettled[day] ** 2
        variance[t, Weather.VEIL] *= veil**2 * model.near_cloud[t]
    return Autoregression(model.persistence, variance)


@subroutine
def heavy_tails(process: Autoregression, weather: np.ndarray, widening: np.ndarray) -> np.ndarray:
    """The next widening. The AOD's steps follow Student's t: plumes arrive faster than a Gaussian allows."""
    following = np.ones(len(widening))
    for t in range(1, len(widening)):
        # After a long gap a surprise is the day's, and has to count towards the daily scatter.
        kept = process.persistence[t, Weather.AMOUNT]
        if kept > 0.5:
            step = weather[t, Weather.AMOUNT] - kept * weather[t - 1, Weather.AMOUNT]
            surprise = step**2 * widening[t] / (process.variance[t, Weather.AMOUNT] + 1e-12)
            following[t] = max((tuning.TAIL_DEGREES + surprise) / (tuning.TAIL_DEGREES + 1), 1.0)
    return following


@inlined
def unseen_variance(aod: float, statistics: np.ndarray, bands: int) -> float:
    """Errors of the AOD that no fit can see, such as the aerosol's height. They grow with those that it can.

    Each further band shows more of the model's errors, and so leaves less of the first term unseen.
    """
    least, more, share = tuning.UNSEEN_ERROR
    misfit = np.exp(2 * tuning.UNSEEN_GROWTH * statistics[Statistic.NOISE])
    return least**2 / max(bands - 1, 1) + misfit * (more**2 + (share * aod) ** 2)
