"""After an iteration: what each row is, and which rows are assimilated in the next."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import sky
from cisar_core.inversion.default.iteration import Estimate, Solved
from cisar_core.inversion.default.model import Samples
from cisar_core.inversion.default.prediction import leave_aerosol_out, leave_one_out
from cisar_core.inversion.default.sky import (
    IS_CLOUD,
    IS_SPOILING,
    IS_VEIL,
    Classification,
    Contamination,
    chance,
)
from cisar_core.inversion.default.state import Statistic, Usual
from cisar_core.inversion.default.window import Sightings
from cisar_core.inversion.kalman import precision_blocks
from cisar_core.kernels.compiler import inlined, subroutine

IS_PLAIN_CLOUD = IS_CLOUD - IS_VEIL


class Judgement(NamedTuple):
    precision: np.ndarray  # (row, band, band): see `precision_blocks`
    cloud_chance: np.ndarray  # before the fit: the prescreening's, as cloudy as the site has been
    classes: Classification
    assimilated: np.ndarray  # from now on
    shift: float  # how far that moves the samples, in units of their variance


@subroutine
def classify(samples: Samples, sightings: Sightings, estimate: Estimate, solved: Solved) -> Judgement:
    linear = solved.linear
    screening = sightings.screening
    posterior = solved.posterior
    noise = solved.noise.total
    precision, added = precision_blocks(posterior), sky.signatures(samples, linear, noise)
    prediction = leave_one_out(
        precision,
        posterior.weighted_residual,
        posterior.system.noise,
        estimate.contamination,
        solved.aod,
        solved.errors,
    )
    rows, cloudiness = len(samples.day), np.exp(estimate.statistics[Statistic.CLOUDINESS])
    before, views, raised = np.empty(rows), np.zeros(rows), np.empty(rows)
    for overpass in sightings.overpass:
        views[overpass] += 1
    for t, overpass in enumerate(sightings.overpass):
        before[t] = 1 - 1 / (1 + screening.cloud_odds[t] * cloudiness)
        raised[t] = max(before[t], tuning.VEIL_CHANCE * (not screening.alone[t] or views[overpass] > 1))

    # Rows under one cloud bear each other out as aerosol, so they are classified apart from it too.
    site, places, most = solved.point.site, samples.places, sightings.most_usual
    usual = min(site[places.usual_amount], most[Usual.AMOUNT])
    log_scatter = min(site[places.log_scatter], most[Usual.LOG_SCATTER])
    from_the_usual = leave_aerosol_out(linear.by_weather, prediction, usual, log_scatter)
    apart = sky.class_probabilities(added, from_the_usual, noise, samples.measured, raised)
    covered = _covered(sightings, views, apart)

    for t in range(rows):
        raised[t] = 1.0 if covered[t] and screening.alone[t] else before[t]
    probability = sky.class_probabilities(added, prediction, noise, samples.measured, raised)
    contamination, assimilated, changed = sky.contamination(added, probability), np.empty(rows, np.bool_), 0
    for t in range(rows):
        admitted = (
            estimate.assimilated[t]
            or screening.alone[t]
            or _proven_clear(probability[t], sightings.called_clear[t])
        )
        assimilated[t] = screening.eligible[t] and admitted and not covered[t]
        changed += assimilated[t] != estimate.assimilated[t]
    shift = tuning.CLASS_WEIGHT * (
        _shift(estimate.contamination, contamination, noise, solved.used) + changed / rows
    )
    return Judgement(precision, before, Classification(probability, contamination), assimilated, shift)


@subroutine
def _covered(sightings: Sightings, views: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """The views of a lone overpass vote together on cloud. Other rows need only be told from a veil."""
    votes, covered = np.zeros(len(views)), np.empty(len(views), np.bool_)
    for t, overpass in enumerate(sightings.overpass):
        votes[overpass] += chance(probability[t], IS_PLAIN_CLOUD)
    for t, overpass in enumerate(sightings.overpass):
        if sightings.screening.alone[t]:
            covered[t] = votes[overpass] > tuning.RISK * views[overpass]
        else:
            covered[t] = chance(probability[t], IS_VEIL) > 1 - tuning.RISK
    return covered


@inlined
def _proven_clear(probability: np.ndarray, called_clear: bool) -> bool:
    """By the fit, without a mask's word, whose misses would otherwise do harm."""
    spoiled, by_mask = chance(probability, IS_SPOILING), tuning.MASK_ODDS if called_clear else 1.0
    return spoiled / by_mask < (1 - spoiled) * (tuning.RISK / (1 - tuning.RISK))


@subroutine
def _shift(old: Contamination, new: Contamination, noise: np.ndarray, used: np.ndarray) -> float:
    total = 0.0
    for t in range(len(used)):
        for b in range(used.shape[1]):
            variance = noise[t, b, b] + old.covariance[t, b, b] + new.covariance[t, b, b]
            total += used[t, b] * (new.mean[t, b] - old.mean[t, b]) ** 2 / variance
    return total / used.size
