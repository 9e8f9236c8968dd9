"""The Kalman filter and smoother of `kalman`'s model, for a known site. V is then the data's covariance."""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.small_matrices import invert_cholesky
from cisar_core.inversion.updates import Measurements
from cisar_core.kernels.compiler import in_place, inlined, subroutine
from cisar_core.kernels.matrices import (
    add_scaled,
    combine_rows,
    copied,
    dot,
    padded,
    set_product,
    set_scaled,
)
from cisar_core.kernels.squares import add_outer, set_faded, set_padded, set_times
from cisar_core.kernels.strips import ALIGNED, NARROW


class Autoregression(NamedTuple):
    persistence: np.ndarray  # (row, element); 0 in the first row
    variance: np.ndarray  # (row, element): of the innovations, which are independent


class System(NamedTuple):
    by_site: np.ndarray  # (row, band, site)
    by_weather: np.ndarray  # (row, band, element)
    noise: np.ndarray  # (row, band, band)
    weather: Autoregression


class Filter(NamedTuple):
    """The forward pass for a known site, which does not depend on the data.

    The weather's elements are padded as `squares` has them.
    """

    whitening: np.ndarray  # (row, band, band): the inverse Cholesky factor of the prediction's covariance
    slopes: np.ndarray  # (row, band, element): `by_weather`, whitened
    gains: np.ndarray  # (row, band, element): ∂weather/∂(whitened prediction error)
    covariance: np.ndarray  # (row, element, element): of the weather, given the rows so far
    persistence: np.ndarray


class Smoother(NamedTuple):
    """The backward pass likewise."""

    stiffness: np.ndarray  # (row, element, element): what the later rows say of the weather
    own_gain: np.ndarray  # (row, band, element): ∂weather/∂data of the same row
    precision: np.ndarray  # (row, band, band): the diagonal blocks of V⁻¹


@subroutine
def filter_of(system: System) -> Filter:
    by_weather, (persistence, variance) = system.by_weather, system.weather
    count, bands, size = by_weather.shape
    width, whitening = padded(size, NARROW), copied(system.noise)
    covariance, kept = np.empty((count, width, width)), np.empty((count, width))
    slopes, gains = np.empty((count, bands, width)), np.empty((count, bands, width))
    own_slopes, joint, covariance[0] = np.empty((bands, width)), np.empty((bands, width)), 0.0
    for t in range(count):
        set_padded(persistence[t], kept[t])
        for b in range(bands):
            set_padded(by_weather[t, b], own_slopes[b])
        set_faded(kept[t], covariance[max(t - 1, 0)], covariance[t])
        for i in range(size):
            covariance[t, i, i] += variance[t, i]
        for b in range(bands):
            set_times(own_slopes[b], covariance[t], joint[b])
            for c in range(b + 1):
                whitening[t, b, c] += dot(own_slopes[c], joint[b])
        invert_cholesky(whitening, t)
        for b in range(bands):
            combine_rows(whitening[t, b, : b + 1], own_slopes, 0.0, slopes[t, b])
            combine_rows(whitening[t, b, : b + 1], joint, 0.0, gains[t, b])
            add_outer(-1.0, gains[t, b], gains[t, b], covariance[t])
    return Filter(whitening, slopes, gains, covariance, kept)


@subroutine
def smoother_of(filtered: Filter) -> Smoother:
    """Durbin and Koopman (2012), sections 4.4 and 4.5. `stiffness` is their N."""
    whitening, slopes, gains, covariance, persistence = filtered
    (count, bands, width), stiffness = slopes.shape, np.empty(covariance.shape)
    own_gain, precision, inner = np.empty(slopes.shape), np.empty(whitening.shape), np.empty((bands, bands))
    resisted, gain, rest, stiffness[-1] = (
        np.empty((bands, width)),
        np.empty((bands, width)),
        np.empty(width),
        0.0,
    )
    for t in range(count - 1, -1, -1):
        for b in range(bands):
            set_times(gains[t, b], stiffness[t], resisted[b])
            set_times(resisted[b], covariance[t], gain[b])
            add_scaled(-1.0, gains[t, b], gain[b])
            for c in range(b + 1):
                inner[b, c] = inner[c, b] = dot(resisted[b], gains[t, c]) + (b == c)
        _whitened_twice(whitening[t], inner, precision[t])
        for b in range(bands):
            combine_rows(whitening[t, b:, b], gain[b:], 0.0, rest)
            set_scaled(-1.0, rest, own_gain[t, b])
        if t:
            earlier = stiffness[t - 1]
            set_scaled(1.0, stiffness[t].ravel(), earlier.ravel())
            for b in range(bands):
                combine_rows(inner[b], slopes[t], 0.0, rest)
                add_scaled(-1.0, resisted[b], rest)
                add_outer(1.0, slopes[t, b], rest, earlier)
                add_outer(-1.0, resisted[b], slopes[t, b], earlier)
            set_faded(persistence[t], earlier, earlier)
    return Smoother(stiffness, own_gain, precision)


@inlined
def _whitened_twice(whitening: np.ndarray, inner: np.ndarray, result: np.ndarray) -> None:
    """whitening.T @ inner @ whitening"""
    for b in range(len(inner)):
        for c in range(b + 1):
            total = 0.0
            for d in range(b, len(inner)):
                for e in range(c, len(inner)):
                    total += whitening[d, b] * inner[d, e] * whitening[e, c]
            result[b, c] = result[c, b] = total


@subroutine
def whitened(
    system: System, filtered: Filter, columns: np.ndarray, data: np.ndarray, spare: int
) -> Measurements:
    """The prediction errors of `data`, and those of the (row, band, column) slopes, each taken as data.

    Their variance is 1. Some `spare` ones follow, to be filled.
    """
    (count, bands, width), persistence = columns.shape, system.weather.persistence
    samples, elements = count * bands + spare, persistence.shape[1]
    rows = Measurements(np.empty((samples, width)), np.empty(samples), np.full(samples, width))
    weather, predicting, reach = np.zeros((elements, width)), np.empty(filtered.slopes.shape[2]), 0
    for t in range(count):
        errors, reach = rows.slopes[t * bands : (t + 1) * bands], _reach(columns[t], reach)
        for b in range(bands):
            rows.reach[t * bands + b] = reach
            errors[b, reach:] = 0.0
            set_product(-1.0, filtered.slopes[t, b], persistence[t], predicting)
            combine_rows(filtered.whitening[t, b, : b + 1], columns[t, :, :reach], 0.0, errors[b])
            combine_rows(predicting[:elements], weather[:, :reach], 1.0, errors[b])
        for i in range(elements):
            combine_rows(filtered.gains[t, :, i], errors[:, :reach], persistence[t, i], weather[i])
    _whiten_values(system, filtered, data, rows.values, np.zeros(len(predicting)))
    return rows


@inlined
def _reach(slopes: np.ndarray, so_far: int) -> int:
    """The leading columns that hold all but zeros, if those are more than `so_far`."""
    reach, width = so_far, slopes.shape[1]
    for b in range(len(slopes)):
        while dot(slopes[b, reach:], slopes[b, reach:]) != 0:
            reach = min(reach + ALIGNED, width)
    return reach


@in_place
def _whiten_values(
    system: System, filtered: Filter, data: np.ndarray, errors: np.ndarray, weather: np.ndarray
) -> None:
    count, bands = data.shape
    for t in range(count):
        set_product(1.0, weather, system.weather.persistence[t], weather)
        for b in range(bands):
            errors[t * bands + b] = dot(filtered.whitening[t, b], data[t]) - dot(
                filtered.slopes[t, b], weather
            )
        combine_rows(errors[t * bands : (t + 1) * bands], filtered.gains[t], 1.0, weather)


@subroutine
def weighted_columns(system: System, filtered: Filter, whitened: np.ndarray) -> np.ndarray:
    """(row, band, column): V⁻¹ times the columns, which takes the place of their `whitened` errors.

    `pull` is Durbin and Koopman's r, before it fades.
    """
    (count, bands, _), persistence = filtered.slopes.shape, system.weather.persistence
    elements, width = persistence.shape[1], whitened.shape[1]
    weighted = whitened.reshape(count, bands, width)
    pull, resisting = np.zeros((elements, width)), np.empty(filtered.gains.shape[2])
    for t in range(count - 1, -1, -1):
        kept, errors, whitening = persistence[min(t + 1, count - 1)], weighted[t], filtered.whitening[t]
        for b in range(bands):
            set_product(-1.0, filtered.gains[t, b], kept, resisting)
            combine_rows(resisting[:elements], pull, 1.0, errors[b])
        for i in range(elements):
            combine_rows(filtered.slopes[t, :, i], errors, kept[i], pull[i])
        for b in range(bands):
            combine_rows(whitening[b + 1 :, b], errors[b + 1 :], whitening[b, b], errors[b])
    return weighted


@subroutine
def weighted_values(system: System, filtered: Filter, whitened: np.ndarray) -> np.ndarray:
    """Likewise for one column, into a new array."""
    (count, bands, width), persistence = filtered.slopes.shape, system.weather.persistence
    weighted, errors, pull = np.zeros((count, bands)), np.empty(bands), np.zeros(width)
    for t in range(count - 1, -1, -1):
        for b in range(bands):
            errors[b] = error = whitened[t * bands + b] - dot(filtered.gains[t, b], pull)
            for c in range(b + 1):
                weighted[t, c] += filtered.whitening[t, b, c] * error
        combine_rows(errors, filtered.slopes[t], 1.0, pull)
        set_product(1.0, pull, persistence[t], pull)
    return weighted


@subroutine
def displaced(system: System, weighted: np.ndarray, element: int) -> np.ndarray:
    """(row, column): how much of an element of the weather gives way to each column.

    That is its prior covariance, times its slopes, times `weighted`: one pass back and one forward.
    """
    (rows, _, width), (persistence, variance) = weighted.shape, system.weather
    weather = np.empty((rows, width))
    for t in range(rows - 1, -1, -1):
        combine_rows(system.by_weather[t, :, element], weighted[t], 0.0, weather[t])
        if t < rows - 1:
            combine_rows(persistence[t + 1, element : element + 1], weather[t + 1 :], 1.0, weather[t])
    set_scaled(variance[0, element], weather[0], weather[0])
    for t in range(1, rows):
        combine_rows(
            persistence[t, element : element + 1], weather[t - 1 :], variance[t, element], weather[t]
        )
    return weather


@subroutine
def weather_mean(system: System, residual: np.ndarray) -> np.ndarray:
    """(row, element), from V⁻¹ times the residual, by the passes of `displaced`."""
    (rows, bands, size), (persistence, variance) = system.by_weather.shape, system.weather
    weather = np.empty((rows, size))
    for t in range(rows - 1, -1, -1):
        for i in range(size):
            pull = persistence[t + 1, i] * weather[t + 1, i] if t < rows - 1 else 0.0
            for b in range(bands):
                pull += residual[t, b] * system.by_weather[t, b, i]
            weather[t, i] = pull
    for t in range(rows):
        for i in range(size):
            weather[t, i] *= variance[t, i]
            weather[t, i] += persistence[t, i] * weather[t - 1, i] if t else 0.0
    return weather
