"""A site's own statistics, by restricted maximum likelihood (Patterson and Thompson 1971; MacKay 1992).

For a random part of the model whose σ is multiplied by exp(λ), the evidence changes with λ as the χ² that the
fit spent on that part, less the degrees of freedom that the part took. A window gives one Newton step of
that, as a Gaussian measurement of λ, and the chain adds them up.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.errors import Noise
from cisar_core.inversion.default.sky import IS_WEATHER, chance
from cisar_core.inversion.default.strides import Strides, strides_after
from cisar_core.inversion.gaussian import Belief, Evidence, Transition
from cisar_core.inversion.kalman import Posterior, weather_freedom
from cisar_core.inversion.small_matrices import invert
from cisar_core.inversion.updates import Update, covariance_at, is_n_form, quantities
from cisar_core.kernels.cholesky import inverse
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import (
    add_product,
    add_scaled,
    add_small_product,
    copied,
    dot,
    product,
    set_scaled,
    times,
    transposed,
)

BOUNDS = tuning.MOST_SIGMAS * tuning.STATISTICS_SPREAD * np.array([-1, 1])


class Tally(NamedTuple):
    chi_square: float
    freedom: float
    information: float  # Fisher's, of λ


class Innovations(NamedTuple):
    """What the data alone say of a daily process's innovations, beyond their prior."""

    pull: np.ndarray  # (day, element): the gradient of the log evidence in their prior mean
    stiffness: np.ndarray  # its curvature, over the flattened (day, element)


@subroutine
def innovations(places: np.ndarray, site: Update) -> Innovations:
    """For those at `places`, which the prior has independent of each other."""
    days, size = places.shape
    precision, pull = np.empty((days, size, size)), np.empty(places.shape)
    for day in range(days):
        for i in range(size):
            for j in range(size):
                precision[day, i, j] = site.prior.covariance[places[day, i], places[day, j]]
        invert(precision, day)
        for i in range(size):
            pull[day, i] = dot(precision[day, i], site.mean[places[day, 0] :])
    half = transposed(_by_day(precision, covariance_at(site, places.reshape(places.size)), 1.0))
    stiffness = _by_day(precision, half, -1.0)
    for day in range(days):
        for i in range(size):
            add_scaled(1.0, precision[day, i], stiffness[day * size + i, day * size :])
    return Innovations(pull, stiffness)


@subroutine
def _by_day(blocks: np.ndarray, matrix: np.ndarray, factor: float) -> np.ndarray:
    """The factor, times the matrix that has these blocks along its diagonal, times `matrix`."""
    result, size = np.zeros(matrix.shape), blocks.shape[1]
    for day in range(len(blocks)):
        part = slice(day * size, (day + 1) * size)
        add_small_product(blocks[day], matrix[part], factor, result[part])
    return result


@inlined
def _traces(averaging: np.ndarray) -> tuple[float, float]:
    """An averaging kernel's degrees of freedom, tr A, and its information on ln σ, 2 tr A²."""
    freedom = information = 0.0
    for i in range(len(averaging)):
        freedom += averaging[i, i]
        for j in range(len(averaging)):
            information += 2 * averaging[i, j] * averaging[j, i]
    return freedom, information


@subroutine
def daily_tally(said: Innovations, covariance: np.ndarray, factor: float) -> Tally:
    """For the part of the innovations that has this covariance, (day, element, element), times the factor."""
    (days, size), spent = said.pull.shape, 0.0
    for day in range(days):
        own = 0.0
        for i in range(size):
            own += factor * said.pull[day, i] * dot(covariance[day, i], said.pull[day])
        spent += own * (tuning.TAIL_DEGREES + 1) / (tuning.TAIL_DEGREES + max(own, 1.0))
    freedom, information = _traces(_by_day(covariance, said.stiffness, factor))
    return Tally(spent, freedom, information)


@subroutine
def noise_tallies(
    precision: np.ndarray, residual: np.ndarray, noise: Noise, used: np.ndarray
) -> tuple[Tally, Tally]:
    """The sensor's and the jitter's, from the blocks of P and the weighted residual."""
    rows, bands = used.shape
    sums, sensor, jitter = np.zeros((2, 3)), np.empty((rows, bands)), np.empty((rows, bands))
    for t in range(rows):
        for b in range(bands):
            sensor[t, b], jitter[t, b] = noise.sensor[t, b] * used[t, b], noise.jitter[t, b] * used[t, b]
    for t in range(rows):
        spent = freedom = common_freedom = 0.0
        for b in range(bands):
            spent += (sensor[t, b] * residual[t, b]) ** 2
            freedom += sensor[t, b] ** 2 * precision[t, b, b]
            common_freedom += jitter[t, b] * dot(jitter[t], precision[t, b])
            for c in range(bands):
                sums[0, 2] += 2 * (sensor[t, b] * sensor[t, c] * precision[t, b, c]) ** 2
        sums[0, 0] += spent
        sums[0, 1] += freedom
        sums[1, 0] += dot(jitter[t], residual[t]) ** 2
        sums[1, 1] += common_freedom
        sums[1, 2] += 2 * common_freedom**2
    return Tally(sums[0, 0], sums[0, 1], sums[0, 2]), Tally(sums[1, 0], sums[1, 1], sums[1, 2])


@subroutine
def weather_tally(posterior: Posterior, element: int, counts: np.ndarray) -> Tally:
    """`counts` is 1 or 0 for each row."""
    spent, freedom = 0.0, weather_freedom(posterior, element, counts)
    for t, count in enumerate(counts):
        for b, residual in enumerate(posterior.weighted_residual[t]):
            spent += (
                posterior.weather[t, element] * posterior.system.by_weather[t, b, element] * count * residual
            )
    spent = min(spent, tuning.TAIL_DEGREES * freedom)
    return Tally(spent, freedom, freedom)  # a random walk's information; white noise has twice as much


@subroutine
def change_tally(places: np.ndarray, change: Transition, site: Update) -> Tally:
    """For the covariance that the elements at `places` gained by the `change` since the window before."""
    prior = site.prior
    whole = prior.precision if is_n_form(prior) else inverse(prior.covariance)
    count, shift = len(places), copied(site.mean)
    precision = np.empty((count, len(whole)))
    gained, stiffness = np.zeros((count, count)), np.empty((count, count))
    for i, place in enumerate(places):
        set_scaled(1.0, whole[place], precision[i])
        for j, other in enumerate(places):
            stiffness[i, j] = whole[place, other]
            if change.blocks[place, 0] == change.blocks[other, 0]:
                gained[i, j] = change.noise[place, other - change.blocks[place, 0]]
    add_scaled(-1.0, prior.mean, shift)
    pulls = quantities(site, precision)
    add_product(pulls.slopes, transposed(pulls.joint), -1.0, stiffness)
    pull, averaging = times(precision, shift), product(stiffness, gained, 0)
    spent, (freedom, information) = dot(pull, times(gained, pull)), _traces(averaging)
    return Tally(min(spent, tuning.TAIL_DEGREES * freedom), freedom, information)


@subroutine
def cloud_tally(
    days: np.ndarray, expected: np.ndarray, probability: np.ndarray, eligible: np.ndarray
) -> Tally:
    """From the chance of cloud before the fit, and the classes after."""
    counts, before, after, information = np.zeros(days[-1] + 1), 0.0, 0.0, 0.0
    for t, day in enumerate(days):
        counts[day] += eligible[t]
    for t, day in enumerate(days):
        weight = eligible[t] / max(counts[day] / tuning.CLOUDS_PER_DAY, 1.0)
        found = chance(probability[t], IS_WEATHER)
        before += weight * expected[t]
        after += weight * found
        information += weight * (expected[t] * (1 - expected[t]) - found * (1 - found))
    return Tally(after, before, information)


@inlined
def as_measurement(tally: Tally, value: float) -> tuple[float, float]:
    """The precision and the information of a Gaussian with the evidence's slope at λ = `value`."""
    spent, freedom = max(tally.chi_square, 0.0), max(tally.freedom, 1e-9)
    precision = max(tally.information, 0.0) + max(spent - freedom, 0.0)
    return precision, spent - freedom + precision * value


@subroutine
def next_statistics(
    prior: Belief, tallies: np.ndarray, statistics: np.ndarray, strides: Strides
) -> tuple[np.ndarray, Evidence]:
    """The next iteration's values, and the window's evidence, from a `Tally` in each statistic's row."""
    count = len(statistics)
    precision, information = np.zeros((count, count)), np.empty(count)
    step, values = np.empty(count), np.empty(count)
    for i, value in enumerate(statistics):
        tally, known = Tally(tallies[i, 0], tallies[i, 1], tallies[i, 2]), 1 / prior.covariance[i, i]
        precision[i, i], said = as_measurement(tally, value)
        # A part that is small beside the others is poorly known, and its plain Newton step would overshoot.
        pull = said + known * prior.mean[i] - (precision[i, i] + known) * value
        step[i] = pull / (precision[i, i] + known + max(tally.freedom, 0.0) / 2)
        step[i] = min(max(step[i], -tuning.LEVEL_REACH), tuning.LEVEL_REACH)
    for i, share in enumerate(strides_after(strides, step)):
        values[i] = min(max(statistics[i] + share * step[i], BOUNDS[0]), BOUNDS[1])
        # So the evidence is centred where the steps have led, which at convergence is the same.
        information[i] = precision[i, i] * values[i] + (values[i] - prior.mean[i]) / prior.covariance[i, i]
    return values, Evidence(precision, information)
