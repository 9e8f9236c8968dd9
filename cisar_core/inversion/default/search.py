"""The iterations that move the state and find the events, from the better of two starts."""

from dataclasses import dataclass

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import events, state, statistics
from cisar_core.inversion.default.events import Changes
from cisar_core.inversion.default.ground import keep_in_bounds
from cisar_core.inversion.default.iteration import Estimate, Solved, advance, iterate
from cisar_core.inversion.default.radiance import Radiance
from cisar_core.inversion.default.sky import Contamination
from cisar_core.inversion.default.state import Point, Usual
from cisar_core.inversion.default.statistics import Innovations
from cisar_core.inversion.default.strides import full_strides
from cisar_core.inversion.default.window import Problem
from cisar_core.inversion.gaussian import (
    NOT_NEEDED,
    Belief,
    Prior,
    Transition,
    as_prior,
    chi_square,
    predicted,
)
from cisar_core.kernels.compiler import kernel, subroutine


@dataclass(frozen=True)
class Iteration:
    used: Estimate
    prior: Prior
    solved: Solved
    radiance: Radiance
    said: tuple[Innovations, Innovations]  # of each kind of event's process
    moved: float
    event_gain: float

    @property
    def improbability(self) -> float:
        """-2 ln of the evidence (Laplace's method), up to a constant of the window."""
        posterior = self.solved.posterior
        departure = posterior.site.mean - self.prior.mean
        misfit = chi_square(self.solved.lasting, posterior.site.mean)
        misfit += departure @ np.linalg.solve(self.prior.covariance, departure)
        volume = np.linalg.slogdet(self.prior.covariance)[1] - np.linalg.slogdet(posterior.site.covariance)[1]
        tails = tuning.TAIL_DEGREES * np.log(self.used.widening).sum()
        sudden = -2 * tuning.EVENT_LOG_ODDS * np.count_nonzero(self.used.events)
        return float(misfit + volume + posterior.log_determinant + tails + sudden)


def first_estimate(problem: Problem, prior: Belief) -> Estimate:
    """The prior's mean, given the last estimates of the parts whose own priors it lacks."""
    model, trusted, background = problem.model, problem.screening.trusted, problem.background
    site, places = model.ground.first_guess(prior, trusted), model.layout.places
    known, values = places[state.USUAL_AEROSOL], problem.usual_guess
    if len(background.rpv):
        known, values = np.append(known, places[state.LAND_RPV]), np.append(values, background.rpv)
    joint = prior.covariance[known]
    site += np.linalg.solve(joint[:, known], values - site[known]) @ joint
    daily, rows = np.full(len(problem.days), values[Usual.AMOUNT]), np.zeros(len(trusted))
    keep_in_bounds(model.ground.map, model.layout.common, site)
    return Estimate(
        Point(site, daily, daily[model.day], rows),
        problem.statistics_prior.mean,
        np.zeros((len(events.KINDS), len(daily))),
        np.zeros(2),
        trusted,
        Contamination(0 * model.observed, np.zeros((*model.observed.shape, len(model.bands)))),
        rows + 1,
        rows,
    )


@kernel
def _revised(default: Prior, changes: Changes, statistics: np.ndarray, sudden: np.ndarray) -> Prior:
    """With these statistics and events."""
    covariance = events.with_changes(default.covariance, changes, statistics, sudden, False)
    precision = default.precision
    if len(precision):
        precision = events.with_changes(precision, changes, statistics, sudden, True)
    return Prior(default.mean, covariance, precision)


def inward(problem: Problem, estimate: Estimate) -> Transition:
    """The problem's, with the estimate's statistics and events."""
    _, offset, noise = problem.inward
    new = _revised(Prior(offset, noise, NOT_NEEDED), problem.changes, estimate.statistics, estimate.events)
    return problem.inward._replace(noise=new.covariance)


class Search:
    """The forward pass's iterations from one start. After each `step`, `estimate` is the next one's."""

    def __init__(self, problem: Problem, default: Prior, estimate: Estimate, sudden: bool) -> None:
        """`default` is the prior with the default statistics and no events. `sudden` allows events."""
        self.problem, self.default, self.estimate = problem, default, estimate
        self.iterations, self._strides = 0, full_strides(len(problem.days))
        self._missing_share, self._changes_left = 1 - problem.prior_share, np.zeros(estimate.events.shape)
        if sudden:
            self.allow_events()

    def allow_events(self) -> None:
        self._changes_left[self.estimate.events == 0] = tuning.MOST_CHANGES
        if not self.problem.background.processes:
            # Nothing can change before a site's first day. An event there would only void the calibration.
            self._changes_left[:, 0] = 0

    def step(self, earlier: Iteration | None) -> Iteration:
        problem, used = self.problem, self.estimate
        day, gaps, places = problem.model.day, problem.model.gaps, problem.model.layout.common
        prior = _revised(self.default, problem.changes, used.statistics, used.events)
        solved, radiance = iterate(
            problem, used, prior, self._missing_share, earlier.radiance if earlier else None
        )
        estimate, moved = advance(day, places, used, solved, self._strides)
        site = solved.posterior.site
        said, scatter = _daily_evidence(
            problem.changes, prior.covariance, site, used.point.site[places.log_scatter]
        )
        sudden, gain = _next_events(
            problem.changes, day, gaps, used, solved.noise.total, said, self._changes_left
        )
        self.estimate = estimate._replace(events=sudden, scatter=scatter)
        self.iterations += 1
        return Iteration(used, prior, solved, radiance, said, moved, gain)

    def trust(self, most_iterations: int) -> Iteration:
        step = self.step(None)
        while self.iterations < most_iterations and max(step.moved, step.event_gain) > tuning.ROUGHLY:
            step = self.step(step)
        return step


def _plume(problem: Problem, start: Point, step: Iteration, since_event: np.ndarray) -> Point:
    """Thick aerosol in place of the step's events. If they darkened the scene, it absorbs."""
    model, site = problem.model, start.site.copy()
    sudden = np.concatenate([steps.places for steps in problem.changes.kinds], axis=None)
    if (step.solved.linear.by_site[..., sudden] @ step.solved.posterior.site.mean[sudden]).sum() < 0:
        site[model.layout.places[model.mixture.usual_type]] += model.mixture.towards_absorption
    daily = start.daily_aod + tuning.PLUME_AOD * since_event
    return Point(site, daily, daily[model.day], start.exchange)


def best_start(problem: Problem, max_iterations: int) -> tuple[Search, Iteration]:
    """A thick plume is so far from linear that at first it looks like a new ground. The evidence decides."""
    default = as_prior(predicted(problem.inward, problem.background.site), problem.model.observed.size)
    start = first_estimate(problem, default.belief)
    search = Search(problem, default, start, sudden=True)
    step = search.trust(min(tuning.MOST_TRUSTING, max_iterations))
    since_event = np.cumsum((step.used.events > tuning.EVENT_SIZES[0]).any(axis=0)) > 0
    if not since_event.any():
        return search, step
    rival = Search(
        problem, default, start._replace(point=_plume(problem, start.point, step, since_event)), sudden=False
    )
    other = rival.trust(min(tuning.MOST_TRUSTING, max_iterations))
    margin = state.interpolated(tuning.PLUME_MARGIN, len(problem.rows))
    stays_thick = other.used.point.daily_aod.max() > tuning.PLUME_AOD / 2
    if stays_thick and other.improbability < step.improbability - margin:
        rival.allow_events()
        return rival, other
    return search, step


@kernel
def _daily_evidence(
    changes: Changes, prior: np.ndarray, site: Belief, log_scatter: float
) -> tuple[tuple[Innovations, Innovations], np.ndarray]:
    """What the data say of the days' changes: for each kind of event, and as `Estimate.scatter`."""
    amount = statistics.innovations(changes.amount.places, prior, site.mean, site.covariance)
    land = statistics.innovations(changes.kinds[0].places, prior, site.mean, site.covariance)
    gains = statistics.innovations(changes.kinds[1].places, prior, site.mean, site.covariance)
    tally, scatter = statistics.daily_tally(amount, changes.amount.default, 1.0), np.empty(2)
    scatter[0], scatter[1] = statistics.as_measurement(tally, log_scatter)
    return (land, gains), scatter


@kernel
def _next_events(
    changes: Changes,
    days: np.ndarray,
    gaps: np.ndarray,
    estimate: Estimate,
    noise: np.ndarray,
    said: tuple[Innovations, Innovations],
    changes_left: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Also gives the gain in ln evidence, and counts the change. Only land has events."""
    before = estimate.events
    if not len(changes.kinds[0].places):
        return before, 0.0
    land = events.event_evidence(said[0], changes.roots[0], before[0])
    gains = events.event_evidence(said[1], changes.roots[1], before[1])
    after, gain = events.best_change(
        before, (land, gains), _witnesses(days, gaps, estimate, noise), changes_left
    )
    if gain <= tuning.SETTLED_EVIDENCE:
        return before, gain
    for kind in range(len(before)):
        for day in range(before.shape[1]):
            changes_left[kind, day] -= after[kind, day] != before[kind, day]
    return after, gain


@subroutine
def _witnesses(days: np.ndarray, gaps: np.ndarray, estimate: Estimate, noise: np.ndarray) -> np.ndarray:
    """The number of times on each day at which the ground was plainly seen."""
    witnesses = np.zeros(estimate.events.shape[1])
    for t, day in enumerate(days):
        excess = 0.0
        for b in range(noise.shape[1]):
            excess += estimate.contamination.covariance[t, b, b] - tuning.WITNESS_VARIANCE * noise[t, b, b]
        witnesses[day] += estimate.assimilated[t] and excess < 0 and gaps[t] > 0
    return witnesses
