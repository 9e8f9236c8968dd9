"""What an observation can be, and how likely each is once it is set against what all the others predict.

Each class adds something to the clear sky's BRF: an amount times a signature. Each class has a few amounts,
so a row's error is a mixture of Gaussians. The posterior mixture's mean and covariance stand in for it in the
next fit, much as in expectation propagation (Minka 2001).
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.model import Linearisation, Samples
from cisar_core.inversion.default.state import Weather
from cisar_core.kernels.compiler import in_place, inlined, subroutine
from cisar_core.kernels.exponential import decay
from cisar_core.kernels.matrices import add_scaled, dot, set_product, transposed


class Sky(IntEnum):
    """Snow is no class here but a surface of its own, under which the sky may be any of these."""

    CLEAR = 0
    PLUME = 1  # clear, with more aerosol than a Gaussian foresees
    NOISY = 2  # clear, with more noise than a Gaussian foresees
    WATER_CLOUD = 3  # thin
    ICE_CLOUD = 4
    PARTLY_CLOUDY = 5  # or overcast, with thick water cloud
    ANVIL = 6  # overcast with thick ice cloud
    SHADOW = 7
    FAULTY = 8


CLASS_COUNT = len(Sky)
# An amount is in σ of the prediction, in cloud optical depth, or the share of the pixel or of the sunlight.
# Those of cloud and shadow are equally likely, and a fixed ratio apart: a prior even in the logarithm.
_LADDER = tuning.RUNG ** np.arange(-4, 1)
_CLOUDY = {
    Sky.WATER_CLOUD: _LADDER[1:],
    Sky.ICE_CLOUD: _LADDER[1:],
    Sky.PARTLY_CLOUDY: _LADDER,
    Sky.ANVIL: _LADDER[-1:],
    Sky.SHADOW: _LADDER[1:-1],
}
# The mixture's components, with their weights among the clear or the cloudy ones; a fault's is among all.
_COMPONENTS = [
    (Sky.CLEAR, 0.0, 1 - sum([*tuning.PLUMES.values(), *tuning.NOISY.values()])),
    *((Sky.PLUME, *part) for part in tuning.PLUMES.items()),
    *((Sky.NOISY, *part) for part in tuning.NOISY.items()),
    *(
        (sky, amount, 1 / sum(map(len, _CLOUDY.values())))
        for sky, amounts in _CLOUDY.items()
        for amount in amounts
    ),
    (Sky.FAULTY, 1.0, tuning.FAULT_CHANCE),
]
SKIES, AMOUNTS, WEIGHTS = map(np.array, zip(*_COMPONENTS, strict=True))
# These are 1 or 0 for each component.
IS_CLEAR, IS_SHADOW, IS_FAULTY = (
    1.0 * each for each in (SKIES <= Sky.NOISY, SKIES == Sky.SHADOW, SKIES == Sky.FAULTY)
)
IS_CLOUD = (SKIES <= Sky.ANVIL) - IS_CLEAR
IS_WEATHER = IS_CLOUD + IS_SHADOW
# The optical depth at 550 nm of each, as a mean over the pixel.
DEPTHS = IS_CLOUD * AMOUNTS * np.where(SKIES >= Sky.PARTLY_CLOUDY, tuning.THICK_CLOUD[0], 1.0)
IS_VEIL, IS_VISIBLE = IS_CLOUD * (DEPTHS < tuning.ROUGH_DEPTH), IS_CLOUD * (DEPTHS > tuning.VISIBLE_DEPTH)
IS_SPOILING = IS_VISIBLE + IS_SHADOW + IS_FAULTY


class Prediction(NamedTuple):
    """Of each row from all the others, under a clear sky."""

    surprise: np.ndarray  # measured less predicted
    covariance: np.ndarray  # of the prediction, without the row's own noise
    aod: np.ndarray
    aod_variance: np.ndarray


class Contamination(NamedTuple):
    """What is added to each row's clear BRF."""

    mean: np.ndarray  # (row, band)
    covariance: np.ndarray  # (row, band, band)


class Classification(NamedTuple):
    probability: np.ndarray  # (row, component)
    contamination: Contamination


class Signatures(NamedTuple):
    """What a unit of each class adds to the BRF; 0 in a band that was not measured. The row comes last."""

    mean: np.ndarray  # (class, band, row)
    spread: np.ndarray  # (class, band, band, row): the lower half of its covariance


@inlined
def chance(probability: np.ndarray, components: np.ndarray) -> float:
    """That of one row for the components marked; or the mean of a number that each of them has."""
    return dot(probability, components)


@subroutine
def signatures(samples: Samples, linear: Linearisation, noise: np.ndarray) -> Signatures:
    """`noise` is a clear row's covariance. A plume's unit is an AOD of 1."""
    rows, bands = linear.brf.shape
    brf = linear.brf
    by_vertex = linear.by_vertex
    thick = samples.optics.thick_clouds
    mean, spread = np.zeros((CLASS_COUNT, bands, rows)), np.zeros((CLASS_COUNT, bands, bands, rows))
    colour, brightness = tuning.COLOUR_ERROR**2, tuning.THICK_CLOUD[1] ** 2
    overcast, fault = np.empty((len(thick), bands)), np.empty(bands)
    for t in range(rows):
        for b in range(bands):
            if not samples.measured[t, b]:
                continue
            fault[b] = tuning.FAULT_SIZE * (brf[t, b] + tuning.DARK_BRF)
            mean[Sky.PLUME, b, t] = linear.by_weather[t, b, Weather.AMOUNT]
            mean[Sky.SHADOW, b, t] = -linear.by_level[t, b]
            for phase in range(len(thick)):
                albedo, through = thick[phase, 0, b], thick[phase, 2, b]  # bright ground shines through
                overcast[phase, b] = albedo + through**2 * brf[t, b] / (1 - albedo * min(brf[t, b], 1.0))
                mean[Sky.WATER_CLOUD + phase, b, t] = linear.by_cloud[phase, b, t]
                mean[Sky.PARTLY_CLOUDY + phase, b, t] = overcast[phase, b] - brf[t, b]
            for c in range(b + 1):
                if not samples.measured[t, c]:
                    continue
                own, any_type = colour * (b == c), colour * dot(by_vertex[t, b], by_vertex[t, c])
                spread[Sky.PLUME, b, c, t] = mean[Sky.PLUME, b, t] * mean[Sky.PLUME, c, t] + any_type
                spread[Sky.NOISY, b, c, t] = noise[t, b, c]
                for phase in range(len(thick)):
                    spread[Sky.WATER_CLOUD + phase, b, c, t] = own * linear.by_cloud[phase, b, t] ** 2
                    by_depth = (1 + own) * brightness * overcast[phase, b] * overcast[phase, c]
                    spread[Sky.PARTLY_CLOUDY + phase, b, c, t] = (
                        by_depth + thick[phase, 1, b] * thick[phase, 1, c]
                    )
                spread[Sky.SHADOW, b, c, t] = own * brf[t, b] ** 2
                spread[Sky.FAULTY, b, c, t] = fault[b] * fault[c] * (1 + (b == c)) / 2
    for sky in range(CLASS_COUNT):
        for b in range(bands):
            for c in range(b + 1):
                for t in range(rows):
                    spread[sky, b, c, t] += tuning.RUNG_WIDTH**2 * mean[sky, b, t] * mean[sky, c, t]
    return Signatures(mean, spread)


@subroutine
def class_probabilities(
    added: Signatures,
    prediction: Prediction,
    noise: np.ndarray,
    measured: np.ndarray,
    cloud_chance: np.ndarray,
) -> np.ndarray:
    """Bayes' rule over the components: (row, component). `cloud_chance` is the prior's."""
    rows, bands = measured.shape
    clear, surprise = np.zeros((bands, bands, rows)), np.zeros((bands, rows))
    for t in range(rows):
        for b in range(bands):
            surprise[b, t] = prediction.surprise[t, b] * measured[t, b]
            for c in range(b + 1):
                both = measured[t, b] and measured[t, c]
                clear[b, c, t] = prediction.covariance[t, b, c] + noise[t, b, c] if both else 1.0 * (b == c)

    weight, chi_square = np.ones((len(SKIES), rows)), np.zeros((len(SKIES), rows))
    covariance, error, amount = np.empty(clear.shape), np.empty(surprise.shape), np.empty(rows)
    for component, sky in enumerate(SKIES):
        amount[:] = AMOUNTS[component]
        for t in range(rows if sky == Sky.PLUME.value else 0):
            amount[t] *= np.sqrt(prediction.aod_variance[t])
        for b in range(bands):
            _with_amount(surprise[b], added.mean[sky, b], amount, error[b])
            for c in range(b + 1):
                _with_square(clear[b, c], added.spread[sky, b, c], amount, covariance[b, c])
        _gaussian(covariance, error, weight[component], chi_square[component])
    _weigh(chi_square, cloud_chance, weight)
    return transposed(weight)


@inlined
def _with_amount(surprise: np.ndarray, mean: np.ndarray, amount: np.ndarray, error: np.ndarray) -> None:
    for t in range(len(amount)):
        error[t] = surprise[t] - amount[t] * mean[t]


@inlined
def _with_square(clear: np.ndarray, spread: np.ndarray, amount: np.ndarray, covariance: np.ndarray) -> None:
    for t in range(len(amount)):
        covariance[t] = clear[t] + amount[t] ** 2 * spread[t]


@subroutine
def _weigh(chi_square: np.ndarray, cloud_chance: np.ndarray, weight: np.ndarray) -> None:
    """Turns each (component, row)'s `weight` from its 1 / det(covariance) into its probability."""
    rows = len(cloud_chance)
    least, total = np.full(rows, np.inf), np.zeros(rows)
    for component in range(len(SKIES)):
        for t in range(rows):
            least[t] = min(least[t], chi_square[component, t])
    for component in range(len(SKIES)):
        if_clear = WEIGHTS[component] * (1 - IS_WEATHER[component])
        if_cloudy = WEIGHTS[component] * (1 - IS_CLEAR[component])
        own, misfit = weight[component], chi_square[component]
        for t in range(rows):
            prior = if_clear * (1 - cloud_chance[t]) + if_cloudy * cloud_chance[t] + 1e-30
            own[t] = prior * np.sqrt(own[t]) * decay((misfit[t] - least[t]) / 2)
        add_scaled(1.0, own, total)
    for t in range(rows):
        total[t] = 1 / total[t]
    for component in range(len(SKIES)):
        set_product(1.0, weight[component], total, weight[component])


@in_place
def _gaussian(covariance: np.ndarray, error: np.ndarray, density: np.ndarray, chi_square: np.ndarray) -> None:
    """Divides `density` by det(covariance), and adds to χ². It conditions on one band after another.

    The rows are the last axis, so that the loops over them vectorise. The first two arrays are overwritten.
    """
    bands, rows = error.shape
    for b in range(bands):
        precision, known = covariance[b, b], error[b]
        for t in range(rows):
            precision[t] = 1 / max(precision[t], 1e-14)
            density[t] *= precision[t]
            chi_square[t] += precision[t] * known[t] ** 2
        for c in range(b + 1, bands):
            shared, later = covariance[c, b], error[c]
            for t in range(rows):
                later[t] -= shared[t] * precision[t] * known[t]
            for d in range(b + 1, c + 1):
                left, other = covariance[c, d], covariance[d, b]
                for t in range(rows):
                    left[t] -= shared[t] * precision[t] * other[t]


@subroutine
def contamination(added: Signatures, probability: np.ndarray) -> Contamination:
    """The mixture's mean and covariance, over the components that are not the fit's to explain."""
    _, bands, rows = added.mean.shape
    amount, square = np.zeros((CLASS_COUNT, rows)), np.zeros((CLASS_COUNT, rows))
    chances = transposed(probability)
    for component, sky in enumerate(SKIES):
        add_scaled(AMOUNTS[component], chances[component], amount[sky])
        add_scaled(AMOUNTS[component] ** 2, chances[component], square[sky])
    mean, covariance, total = np.zeros((bands, rows)), np.empty((rows, bands, bands)), np.empty(rows)
    for b in range(bands):
        for sky in range(Sky.NOISY, CLASS_COUNT):
            for t in range(rows):
                mean[b, t] += amount[sky, t] * added.mean[sky, b, t]
        for c in range(b + 1):
            set_product(-1.0, mean[b], mean[c], total)
            for sky in range(Sky.NOISY, CLASS_COUNT):
                spread, left, right = added.spread[sky, b, c], added.mean[sky, b], added.mean[sky, c]
                for t in range(rows):
                    total[t] += square[sky, t] * (spread[t] + left[t] * right[t])
            for t in range(rows):
                covariance[t, b, c] = covariance[t, c, b] = total[t]
    return Contamination(transposed(mean), covariance)
