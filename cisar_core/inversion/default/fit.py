"""A window's fit, which finds the state, the events, the site's statistics and each row's class together.

It starts by trusting the rows that look clear, so that the aerosol and the ground may explain what they can.
Only then is each row classified. Any sooner, the first hours of a plume or of a harvest would all pass for
cloud.
"""

from dataclasses import dataclass

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import events, statistics
from cisar_core.inversion.default.assimilation import Judgement, classify
from cisar_core.inversion.default.events import KIND_STATISTICS, Changes
from cisar_core.inversion.default.iteration import Estimate, Solved, advance, iterate
from cisar_core.inversion.default.prescreening import Prescreening
from cisar_core.inversion.default.radiance import Radiance
from cisar_core.inversion.default.search import Iteration, best_start
from cisar_core.inversion.default.sky import IS_FAULTY
from cisar_core.inversion.default.state import Statistic, Weather
from cisar_core.inversion.default.statistics import Innovations, Tally, weather_tally
from cisar_core.inversion.default.strides import full_strides
from cisar_core.inversion.default.window import Problem
from cisar_core.inversion.gaussian import Evidence, Prior
from cisar_core.inversion.kalman import weather_gain
from cisar_core.kernels.compiler import inlined, kernel


@dataclass(frozen=True)
class Fitted:
    estimate: Estimate  # for one more iteration
    solved: Solved
    radiance: Radiance
    judgement: Judgement
    iterations: int
    converged: bool


@dataclass(frozen=True)
class Learnt:
    """What the forward pass finds besides the fit."""

    prior: Prior  # with the statistics and the events that it found
    statistics: Evidence


def _reclassified(estimate: Estimate, judgement: Judgement) -> Estimate:
    return estimate._replace(assimilated=judgement.assimilated, contamination=judgement.classes.contamination)


def learn(problem: Problem, max_iterations: int) -> tuple[Fitted, Learnt]:
    """The forward pass, which knows the past."""
    search, step = best_start(problem, max_iterations)
    trusting, strides, samples = search.iterations, full_strides(len(Statistic)), problem.model.samples
    while True:
        used, solved = step.used, step.solved
        judgement = classify(samples, problem.sightings, used, solved)
        tallies = _tallies(
            samples.day, problem.screening, problem.changes, used, solved, step.said, judgement
        )
        values, evidence = statistics.next_statistics(
            problem.statistics_prior, tallies, used.statistics, strides
        )
        search.estimate = _reclassified(search.estimate, judgement)._replace(statistics=values)
        settled = (
            search.iterations > trusting
            and step.event_gain <= tuning.SETTLED_EVIDENCE
            and max(step.moved, judgement.shift) < tuning.SETTLED_FORWARD
            and np.abs(values - used.statistics)[: Statistic.CLOUDINESS].max() < tuning.SETTLED_STATISTICS
        )
        if settled or search.iterations >= max_iterations:
            break
        step = search.step(step)
    _add_reshaping(problem, step, evidence)
    # The events stay those of this last fit.
    estimate = search.estimate._replace(events=used.events)
    fitted = Fitted(
        estimate, solved, step.radiance, judgement, search.iterations, step.moved < tuning.CONVERGED
    )
    return fitted, Learnt(step.prior, evidence)


def refit(
    problem: Problem, estimate: Estimate, prior: Prior, missing_share: float, max_iterations: int
) -> Fitted:
    """The backward pass, whose `prior` knows the future too. The events and the statistics stay fixed."""
    samples, strides, earlier = problem.model.samples, full_strides(len(problem.days)), None
    iterations, settled = 0, False
    while iterations < max_iterations and not settled:
        solved, radiance = iterate(problem, estimate, prior, missing_share, earlier)
        judgement = classify(samples, problem.sightings, estimate, solved)
        estimate, moved = advance(samples.day, samples.places, estimate, solved, strides)
        estimate, earlier = _reclassified(estimate, judgement), radiance
        iterations, settled = iterations + 1, max(moved, judgement.shift) < tuning.SETTLED_BACKWARD
    return Fitted(estimate, solved, radiance, judgement, iterations, moved < tuning.CONVERGED)


def is_explained(problem: Problem, fitted: Fitted) -> bool:
    """Whether the fit converged, and left no more than half of the rows that looked clear to be faulty."""
    faulty = fitted.judgement.classes.probability[problem.screening.trusted] @ IS_FAULTY
    return fitted.converged and faulty.sum() <= len(faulty) / 2


def _add_reshaping(problem: Problem, step: Iteration, evidence: Evidence) -> None:
    """What the window says of that statistic. It acts from the next window on, so once is enough."""
    names, at = problem.model.site_model.shaping(problem.background.processes), Statistic.RESHAPING
    if names and not problem.screening.alone.all():  # lone overpasses are too few to tell
        places = np.concatenate([problem.model.layout.places[name] for name in names], axis=None)
        tally = statistics.change_tally(places, problem.inward.noise, step.prior, step.solved.posterior.site)
        precision, information = statistics.as_measurement(tally, problem.statistics_prior.mean[at])
        evidence.precision[at, at] += precision
        evidence.information[at] += information


@kernel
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
    influence = judgement.influence
    tallies = np.zeros((len(estimate.statistics), 3))
    noise, jitter = statistics.noise_tallies(
        influence.precision, posterior.weighted_residual, solved.noise, solved.used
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
        gain = solved.errors.hourly_gain
        _enter(weather_tally(posterior, amount, gain, every_row), tallies[Statistic.HOURLY])
        gain = weather_gain(posterior, influence, veil)
        _enter(weather_tally(posterior, veil, gain, every_row), tallies[Statistic.VEIL])
    gain = weather_gain(posterior, influence, wetness)
    _enter(weather_tally(posterior, wetness, gain, settled), tallies[Statistic.WETNESS])
    for kind, at in enumerate(KIND_STATISTICS):
        factor = np.exp(2 * estimate.statistics[at])
        _enter(statistics.daily_tally(said[kind], changes.kinds[kind].default, factor), tallies[at])
    return tallies


@inlined
def _enter(tally: Tally, row: np.ndarray) -> None:
    row[0], row[1], row[2] = tally
