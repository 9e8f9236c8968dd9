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
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import dot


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
IS_CLEAR = SKIES <= Sky.NOISY
IS_CLOUD = ~IS_CLEAR & (SKIES <= Sky.ANVIL)
# The optical depth at 550 nm of each, as a mean over the pixel.
DEPTHS = IS_CLOUD * AMOUNTS * np.where(SKIES >= Sky.PARTLY_CLOUDY, tuning.THICK_CLOUD[0], 1.0)
IS_VEIL = IS_CLOUD & (DEPTHS < tuning.ROUGH_DEPTH)
IS_VISIBLE = DEPTHS > tuning.VISIBLE_DEPTH
IS_SPOILING = IS_VISIBLE | (SKIES >= Sky.SHADOW)
IS_SHADOW, IS_FAULTY = SKIES == Sky.SHADOW, SKIES == Sky.FAULTY
IS_WEATHER = IS_CLOUD | IS_SHADOW  # cloud, or its shadow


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
    total = 0.0
    for component in range(len(probability)):
        total += probability[component] * components[component]
    return total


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

    density, chi_square = np.ones((len(SKIES), rows)), np.zeros((len(SKIES), rows))
    covariance, error, amount = np.empty(clear.shape), np.empty(surprise.shape), np.empty(rows)
    for component, sky in enumerate(SKIES):
        for t in range(rows):
            amount[t] = AMOUNTS[component] * (
                np.sqrt(prediction.aod_variance[t]) if sky == Sky.PLUME.value else 1.0
            )
        for b in range(bands):
            for t in range(rows):
                error[b, t] = surprise[b, t] - amount[t] * added.mean[sky, b, t]
            for c in range(b + 1):
                for t in range(rows):
                    covariance[b, c, t] = clear[b, c, t] + amount[t] ** 2 * added.spread[sky, b, c, t]
        _gaussian(covariance, error, density[component], chi_square[component])

    probability = np.empty((rows, len(SKIES)))
    for t in range(rows):
        least, total = np.inf, 0.0
        for component in range(len(SKIES)):
            least = min(least, chi_square[component, t])
        for component, sky in enumerate(SKIES):
            odds = 1 - cloud_chance[t] if IS_CLEAR[component] else cloud_chance[t]
            prior = WEIGHTS[component] * (1.0 if sky == Sky.FAULTY.value else odds) + 1e-30
            probability[t, component] = (
                prior * density[component, t] * np.exp((least - chi_square[component, t]) / 2)
            )
            total += probability[t, component]
        for component in range(len(SKIES)):
            probability[t, component] /= total
    return probability


@inlined
def _gaussian(covariance: np.ndarray, error: np.ndarray, density: np.ndarray, chi_square: np.ndarray) -> None:
    """Multiplies `density` by det(covariance)^-½, and adds to χ². It conditions on one band after another.

    The rows are the last axis, so that the loops over them vectorise. The first two arrays are overwritten.
    """
    bands, rows = error.shape
    for b in range(bands):
        precision, known = covariance[b, b], error[b]
        for t in range(rows):
            precision[t] = 1 / max(precision[t], 1e-14)
            density[t] *= np.sqrt(precision[t])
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
    mean, covariance = np.zeros((rows, bands)), np.zeros((rows, bands, bands))
    amount, square = np.zeros((rows, CLASS_COUNT)), np.zeros((rows, CLASS_COUNT))
    for t in range(rows):
        for component, sky in enumerate(SKIES):
            amount[t, sky] += probability[t, component] * AMOUNTS[component]
            square[t, sky] += probability[t, component] * AMOUNTS[component] ** 2
        for b in range(bands):
            for sky in range(Sky.NOISY, CLASS_COUNT):
                mean[t, b] += amount[t, sky] * added.mean[sky, b, t]
            for c in range(b + 1):
                total = -mean[t, b] * mean[t, c]
                for sky in range(Sky.NOISY, CLASS_COUNT):
                    total += square[t, sky] * (
                        added.spread[sky, b, c, t] + added.mean[sky, b, t] * added.mean[sky, c, t]
                    )
                covariance[t, b, c] = covariance[t, c, b] = total
    return Contamination(mean, covariance)
