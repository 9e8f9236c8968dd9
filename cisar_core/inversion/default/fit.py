"""A window's fit, which finds the state, the events, the site's statistics and each row's class together.

It starts by trusting the rows that look clear, so that the aerosol and the ground may explain what they can.
Only then is each row classified. Any sooner, the first hours of a plume or of a harvest would all pass for
cloud.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import events, statistics
from cisar_core.inversion.default.assimilation import Judgement, classify
from cisar_core.inversion.default.events import KIND_STATISTICS, Changes
from cisar_core.inversion.default.iteration import Estimate, Solved, advance, has_failed, iterate
from cisar_core.inversion.default.prescreening import Prescreening
from cisar_core.inversion.default.radiance import Radiance, no_radiance
from cisar_core.inversion.default.search import best_start, next_step
from cisar_core.inversion.default.sky import IS_FAULTY, chance
from cisar_core.inversion.default.start import Start
from cisar_core.inversion.default.state import Statistic, Weather
from cisar_core.inversion.default.statistics import Innovations, Tally, weather_tally
from cisar_core.inversion.default.strides import full_strides
from cisar_core.inversion.default.window import Fixed
from cisar_core.inversion.gaussian import Belief, Evidence, Prior, Transition
from cisar_core.inversion.updates import Update, belief_of
from cisar_core.kernels.compiler import inlined, subroutine


class Learnt(NamedTuple):
    """What the forward pass finds."""

    is_explained: bool
    iterations: int
    estimate: Estimate  # for one more iteration
    statistics: Evidence
    solved: Solved


class Fitted(NamedTuple):
    """What the backward pass finds."""

    estimate: Estimate  # for one more iteration
    solved: Solved
    site: Belief  # its posterior
    radiance: Radiance
    judgement: Judgement
    iterations: int
    converged: bool


@subroutine
def learn(fixed: Fixed, start: Start, known: Belief, max_iterations: int) -> Learnt:
    """The forward pass, which knows the past. `known` is what that says of the statistics."""
    search, step = best_start(fixed, start, max_iterations)
    trusting, strides, screening = step.number, full_strides(len(known.mean)), fixed.sightings.screening
    while True:
        used, solved = step.used, step.solved
        judgement = classify(fixed.samples, fixed.sightings, used, solved)
        tallies = _tallies(fixed.samples.day, screening, fixed.changes, used, solved, step.said, judgement)
        values, evidence = statistics.next_statistics(known, tallies, used.statistics, strides)
        settled = (
            step.number > trusting
            and step.event_gain <= tuning.SETTLED_EVIDENCE
            and max(step.moved, judgement.shift) < tuning.SETTLED_FORWARD
            and _largest_step(used.statistics, values) < tuning.SETTLED_STATISTICS
        )
        if settled or step.number >= max_iterations or has_failed(solved.aod):
            break
        estimate = _reclassified(step.following, judgement, values, step.following.events)
        step = next_step(fixed, search, estimate, step.radiance, step.number + 1)

    converged = step.moved < tuning.CONVERGED and not has_failed(solved.aod)
    is_explained = converged and _is_mostly_sound(screening.trusted, judgement.classes.probability)
    estimate = _reclassified(step.following, judgement, values, used.events)  # those of this last fit
    return Learnt(is_explained, step.number, estimate, evidence, solved)


@subroutine
def refit(
    fixed: Fixed, estimate: Estimate, prior: Prior, missing_share: float, max_iterations: int
) -> Fitted:
    """The backward pass, whose `prior` knows the future too. The events and the statistics stay fixed."""
    strides, radiance, iterations = full_strides(len(estimate.point.daily_aod)), no_radiance(), 1
    while True:
        solved, radiance = iterate(fixed, estimate, prior, missing_share, radiance)
        judgement = classify(fixed.samples, fixed.sightings, estimate, solved)
        following, moved = advance(fixed.samples.day, fixed.samples.places, estimate, solved, strides)
        estimate = _reclassified(following, judgement, following.statistics, following.events)
        settled = max(moved, judgement.shift) < tuning.SETTLED_BACKWARD
        if settled or iterations >= max_iterations or has_failed(solved.aod):
            site = belief_of(solved.posterior.site)
            return Fitted(estimate, solved, site, radiance, judgement, iterations, moved < tuning.CONVERGED)
        iterations += 1


@inlined
def _reclassified(
    estimate: Estimate, judgement: Judgement, values: np.ndarray, sizes: np.ndarray
) -> Estimate:
    """With that judgement, these `values` of the statistics and these `sizes` of the events."""
    return Estimate(
        estimate.point,
        values,
        sizes,
        estimate.scatter,
        judgement.assimilated,
        judgement.classes.contamination,
        estimate.widening,
        estimate.aod_variance,
    )


@subroutine
def _largest_step(before: np.ndarray, after: np.ndarray) -> float:
    """Among the statistics that scale a σ."""
    largest = 0.0
    for statistic in range(Statistic.CLOUDINESS.value):
        largest = max(largest, abs(after[statistic] - before[statistic]))
    return largest


@subroutine
def _is_mostly_sound(trusted: np.ndarray, probability: np.ndarray) -> bool:
    """Whether no more than half of the rows that looked clear are left to be faulty."""
    excess = 0.0
    for t in range(len(trusted)):
        excess += trusted[t] * (chance(probability[t], IS_FAULTY) - 0.5)
    return excess <= 0


@subroutine
def add_reshaping(
    places: np.ndarray, inward: Transition, site: Update, value: float, evidence: Evidence
) -> None:
    """What the change at these places says of that statistic. It acts from the next window on."""
    precision, information = statistics.as_measurement(statistics.change_tally(places, inward, site), value)
    evidence.precision[Statistic.RESHAPING, Statistic.RESHAPING] += precision
    evidence.information[Statistic.RESHAPING] += information


@subroutine
def _tallies(
    days: np.ndarray,
    screening: Prescreening,
    changes: Changes,
    estimate: Estimate,
    solved: Solved,
    said: tuple[Innovations, Innovations],
    judgement: Judgement,
) -> np.ndarray:
    """A `Tally` in each statistic's row. Zeros say nothing."""
    posterior = solved.posterior
    tallies = np.zeros((len(estimate.statistics), 3))
    noise, jitter = statistics.noise_tallies(
        judgement.precision, posterior.weighted_residual, solved.noise, solved.used
    )
    cloudiness = statistics.cloud_tally(
        days, judgement.cloud_chance, judgement.classes.probability, screening.eligible
    )
    _enter(noise, tallies[Statistic.NOISE])
    _enter(jitter, tallies[Statistic.JITTER])
    _enter(cloudiness, tallies[Statistic.CLOUDINESS])

    unsettled, every_row, settled = events.unsettled(estimate.events), np.ones(len(days)), np.empty(len(days))
    for t, day in enumerate(days):
        settled[t] = unsettled[day] == 0
    amount, veil, wetness = Weather.AMOUNT.value, Weather.VEIL.value, Weather.WETNESS.value
    if not screening.alone.all():  # lone overpasses cannot tell the hours from the days
        _enter(weather_tally(posterior, amount, every_row), tallies[Statistic.HOURLY])
        _enter(weather_tally(posterior, veil, every_row), tallies[Statistic.VEIL])
    _enter(weather_tally(posterior, wetness, settled), tallies[Statistic.WETNESS])
    for kind, at in enumerate(KIND_STATISTICS):
        factor = np.exp(2 * estimate.statistics[at])
        _enter(statistics.daily_tally(said[kind], changes.kinds[kind].default, factor), tallies[at])
    return tallies


@inlined
def _enter(tally: Tally, row: np.ndarray) -> None:
    row[0], row[1], row[2] = tally
