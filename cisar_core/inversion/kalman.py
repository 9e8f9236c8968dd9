"""Exact inference in a linear state-space model with regression effects, at a cost linear in the rows.

    data[t] = by_site[t] @ site + by_weather[t] @ weather[t] + an error of covariance noise[t]
    weather[t] = persistence[t] * weather[t - 1] + an innovation

The weather is a few numbers that change from row to row, and the site is a long vector that all rows share.
A Kalman filter and smoother run over the data and over each column of `by_site` at once. That integrates the
weather out, and leaves a least-squares problem in the site (de Jong 1991, Ann. Statist. 19, 1073).

The row is the first axis of every array. V is the data's covariance for a known site, and P is their inverse
covariance with the site integrated out too.
"""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion import updates
from cisar_core.inversion.gaussian import Prior
from cisar_core.inversion.updates import Measurements, Quantities, Update, is_n_form
from cisar_core.inversion.weather_filter import (
    Filter,
    Smoother,
    System,
    displaced,
    filter_of,
    smoother_of,
    weather_mean,
    weighted_columns,
    weighted_values,
    whitened,
)
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import (
    add_product,
    add_row_products,
    add_scaled,
    combine_rows,
    copied,
    dot,
    set_scaled,
)
from cisar_core.kernels.squares import set_times

UNMEASURED = 100.0  # a variance that leaves a sample no say, but still lets it be predicted


class Posterior(NamedTuple):
    system: System
    filter: Filter
    smoother: Smoother
    weighted: Quantities  # (row, band): V⁻¹ times the site's part of the data
    site: Update
    weighted_residual: np.ndarray  # (row, band): P (data - their prior mean), or noise⁻¹ (data - fit)
    weather: np.ndarray  # (row, element)


@subroutine
def solve(
    system: System, data: np.ndarray, prior: Prior, others: np.ndarray
) -> tuple[Posterior, Measurements]:
    """The posterior; and the data as measurements of the site alone, followed by such `others`.

    Each of those is a row that holds the slopes and then the value.
    """
    filtered = filter_of(system)
    rows = whitened(system, filtered, system.by_site, data, len(others))
    for i in range(len(others)):
        set_scaled(1.0, others[i, :-1], rows.slopes[data.size + i])
        rows.values[data.size + i] = others[i, -1]
    site = updates.measured(prior, rows)
    measured, misfit = updates.measured_quantities(site, updates.first_of(rows, data.size))
    residual, slopes = (
        weighted_values(system, filtered, misfit),
        weighted_columns(system, filtered, measured.slopes),
    )
    joint = slopes if is_n_form(prior) else weighted_columns(system, filtered, measured.joint)
    smoother, weather = smoother_of(filtered), weather_mean(system, residual)
    return Posterior(system, filtered, smoother, Quantities(slopes, joint), site, residual, weather), rows


@subroutine
def tilted(posterior: Posterior, tilt: np.ndarray) -> Posterior:
    """Times exp(-tiltᵀ site), where `tilt` is the `joint` of that quantity."""
    system, filtered, smoother, weighted, site = posterior[:5]
    mean, residual = copied(site.mean), copied(posterior.weighted_residual)
    add_scaled(-1.0, updates.with_state(site, tilt), mean)
    for t in range(len(residual)):
        for b in range(residual.shape[1]):
            residual[t, b] += dot(tilt, weighted.slopes[t, b])
    moved = Update(mean, *site[1:])
    return Posterior(system, filtered, smoother, weighted, moved, residual, weather_mean(system, residual))


@subroutine
def log_determinant(filtered: Filter) -> float:
    """Of V."""
    total = 0.0
    for t in range(len(filtered.whitening)):
        for b in range(filtered.whitening.shape[1]):
            total -= 2 * np.log(filtered.whitening[t, b, b])
    return total


@subroutine
def precision_blocks(posterior: Posterior) -> np.ndarray:
    """(row, band, band): the diagonal blocks of P."""
    (slopes, joint), precision = posterior.weighted, copied(posterior.smoother.precision)
    for t in range(len(slopes)):
        for b in range(slopes.shape[1]):
            for c in range(b + 1):
                precision[t, b, c] -= dot(slopes[t, b], joint[t, c])
                precision[t, c, b] = precision[t, b, c]
    return precision


@subroutine
def giving_way(posterior: Posterior, element: int) -> Quantities:
    """For each row, the part of the site that an element of the weather makes up for."""
    slopes = displaced(posterior.system, posterior.weighted.slopes, element)
    if is_n_form(posterior.site.prior):
        return Quantities(slopes, slopes)
    return Quantities(slopes, displaced(posterior.system, posterior.weighted.joint, element))


@subroutine
def weather_freedom(posterior: Posterior, element: int, counts: np.ndarray) -> float:
    """The degrees of freedom that an element of the weather takes, in the rows whose `counts` is 1, not 0.

    That is its slopes times ∂element/∂data, less what it gives way to the site: see `displaced`.
    """
    (slopes, joint), (persistence, variance) = posterior.weighted, posterior.system.weather
    by_weather, own_gain, freedom, kept = posterior.system.by_weather, posterior.smoother.own_gain, 0.0, 0.0
    pull = np.zeros(slopes.shape[2])
    is_alike = is_n_form(posterior.site.prior) and counts.all()
    counted, weights = pull if is_alike else np.zeros(len(pull)), np.empty(slopes.shape[1])
    for t in range(len(slopes) - 1, -1, -1):
        for b in range(len(weights)):
            weights[b] = by_weather[t, b, element] * counts[t]
            freedom += weights[b] * own_gain[t, b, element]
        combine_rows(by_weather[t, :, element], slopes[t], kept, pull)
        if not is_alike:
            combine_rows(weights, joint[t], kept, counted)
        freedom, kept = freedom - variance[t, element] * dot(pull, counted), persistence[t, element]
    return freedom


@subroutine
def weather_covariance(posterior: Posterior, by_weather: np.ndarray) -> np.ndarray:
    """(row, quantity, quantity) for a known site, from their derivatives, (row, quantity, element)."""
    (count, quantities, _), width = by_weather.shape, posterior.filter.covariance.shape[2]
    covariance = np.empty((count, quantities, quantities))
    with_weather, resisted = np.empty((quantities, width)), np.empty(width)
    for t in range(count):
        for q in range(quantities):
            combine_rows(by_weather[t, q], posterior.filter.covariance[t], 0.0, with_weather[q])
            set_times(with_weather[q], posterior.smoother.stiffness[t], resisted)
            for other in range(q + 1):
                total = dot(by_weather[t, q], with_weather[other]) - dot(resisted, with_weather[other])
                covariance[t, q, other] = covariance[t, other, q] = total
    return covariance


@subroutine
def fit_variance(noise: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """(row, band): the noise's, less what the residuals keep of it."""
    variance = np.empty(noise.shape[:2])
    for t in range(len(noise)):
        for b in range(noise.shape[1]):
            variance[t, b] = noise[t, b, b]
            for c in range(noise.shape[1]):
                variance[t, b] -= noise[t, b, c] * dot(precision[t, c], noise[t, b])
    return variance


@subroutine
def response(posterior: Posterior, signals: np.ndarray, total: np.ndarray, element: int) -> np.ndarray:
    """(row, signal): how a quantity moves when (row, band, signal) is added to the data.

    It is an element of the weather plus a part of the site, and `total` is its `slopes` in each row.
    """
    (count, bands, width), system = signals.shape, posterior.system
    site, gain = np.zeros((width, total.shape[1])), posterior.weighted.joint.reshape(count * bands, -1)
    add_product(signals.reshape(count * bands, width).T, gain, 1.0, site)
    errors = whitened(system, posterior.filter, signals, np.zeros((count, bands)), 0).slopes
    moved = displaced(system, weighted_columns(system, posterior.filter, errors), element)
    add_row_products(total, site, 1.0, moved)
    return moved
