"""The iterations that move the state and find the events, from the better of two starts."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion import kalman
from cisar_core.inversion.default import events, statistics
from cisar_core.inversion.default.events import Changes
from cisar_core.inversion.default.iteration import Estimate, Solved, advance, cost, has_failed, iterate
from cisar_core.inversion.default.radiance import Radiance, no_radiance
from cisar_core.inversion.default.start import Start
from cisar_core.inversion.default.state import Point
from cisar_core.inversion.default.statistics import Innovations
from cisar_core.inversion.default.strides import Strides, full_strides
from cisar_core.inversion.default.window import Fixed
from cisar_core.inversion.gaussian import Prior
from cisar_core.inversion.updates import Update, shrinkage
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import copied, dot


class Search(NamedTuple):
    """What the forward pass's iterations from one start share. They change its arrays in place."""

    prior: Prior  # with the statistics and the events of the latest
    missing_share: float
    strides: Strides
    changes_left: np.ndarray  # (kind, day): how often each night's event may still change


class Iteration(NamedTuple):
    number: int
    used: Estimate
    solved: Solved
    radiance: Radiance
    said: tuple[Innovations, Innovations]  # of each kind of event's process
    moved: float
    event_gain: float
    following: Estimate


@subroutine
def best_start(fixed: Fixed, start: Start, max_iterations: int) -> tuple[Search, Iteration]:
    """A thick plume is so far from linear that at first it looks like a new ground. The evidence decides."""
    first, most = start.estimate, min(tuning.MOST_TRUSTING, max_iterations)
    search = _search_from(start, start.prior)
    _allow_events(search.changes_left, start.founds_the_chain)
    step = _trust(fixed, search, first, most)
    since_event = _since_event(step.used.events)
    if not since_event[-1] or has_failed(step.solved.aod):
        return search, step

    mean, covariance, blocks, precision, information = start.prior
    rival = _search_from(start, Prior(mean, copied(covariance), blocks, copied(precision), information))
    point = _plume(fixed, first.point, step.solved, since_event)
    other = _trust(fixed, rival, Estimate(point, *first[1:]), most)
    stays_thick = other.used.point.daily_aod.max() > tuning.PLUME_AOD / 2
    is_better = stays_thick and _improbability(other) < _improbability(step) - start.plume_margin
    if is_better or has_failed(other.solved.aod):
        _allow_events(rival.changes_left, start.founds_the_chain)
        return rival, other
    return search, step


@subroutine
def next_step(fixed: Fixed, search: Search, used: Estimate, earlier: Radiance, number: int) -> Iteration:
    day, places, changes, prior = fixed.samples.day, fixed.samples.places, fixed.changes, search.prior
    events.change_prior(prior, changes, used.statistics, used.events)
    solved, radiance = iterate(fixed, used, prior, search.missing_share, earlier)
    estimate, moved = advance(day, places, used, solved, search.strides)
    said, scatter = _daily_evidence(changes, solved.posterior.site, used.point.site[places.log_scatter])
    sudden, gain = _next_events(
        changes, day, fixed.samples.gaps, used, solved.noise.total, said, search.changes_left
    )
    following = Estimate(estimate.point, estimate.statistics, sudden, scatter, *estimate[4:])
    return Iteration(number, used, solved, radiance, said, moved, gain, following)


@subroutine
def _search_from(start: Start, prior: Prior) -> Search:
    """One that allows no events yet."""
    shape = start.estimate.events.shape
    return Search(prior, start.missing_share, full_strides(shape[1]), np.zeros(shape))


@subroutine
def _allow_events(changes_left: np.ndarray, founds_the_chain: bool) -> None:
    """Nothing can change before a site's first day. An event there would only void the calibration."""
    for kind in range(len(changes_left)):
        for day in range(int(founds_the_chain), changes_left.shape[1]):
            changes_left[kind, day] = tuning.MOST_CHANGES


@subroutine
def _trust(fixed: Fixed, search: Search, estimate: Estimate, most_iterations: int) -> Iteration:
    """Iterates on the rows that look clear, until the others can be classified."""
    radiance, number = no_radiance(), 1
    while True:
        step = next_step(fixed, search, estimate, radiance, number)
        is_rough = max(step.moved, step.event_gain) > tuning.ROUGHLY
        if number >= most_iterations or not is_rough or has_failed(step.solved.aod):
            return step
        estimate, radiance, number = step.following, step.radiance, number + 1


@subroutine
def _since_event(sizes: np.ndarray) -> np.ndarray:
    """For each day, whether an event beyond the least size has come before it."""
    since, seen = np.empty(sizes.shape[1], np.bool_), False
    for day in range(len(since)):
        since[day] = seen = seen or max(sizes[0, day], sizes[1, day]) > tuning.EVENT_SIZES[0]
    return since


@subroutine
def _plume(fixed: Fixed, start: Point, solved: Solved, since_event: np.ndarray) -> Point:
    """Thick aerosol in place of a solution's events. If they darkened the scene, it absorbs."""
    by_site, aerosol, days = solved.linear.by_site, fixed.samples.aerosol, fixed.samples.day
    sudden, brightening = np.zeros(len(start.site)), 0.0
    for steps in fixed.changes.kinds:
        for place in steps.places.flat:
            sudden[place] = solved.posterior.site.mean[place]
    for t in range(len(by_site)):
        for b in range(by_site.shape[1]):
            brightening += dot(sudden, by_site[t, b])
    site, daily, aod = copied(start.site), copied(start.daily_aod), np.empty(len(days))
    for ratio, place in enumerate(aerosol.usual_type):
        site[place] += aerosol.towards_absorption[ratio] * (brightening < 0)
    for day in range(len(daily)):
        daily[day] += tuning.PLUME_AOD * since_event[day]
    for t, day in enumerate(days):
        aod[t] = daily[day]
    return Point(site, daily, aod, start.exchange)


@subroutine
def _improbability(step: Iteration) -> float:
    """-2 ln of the evidence (Laplace's method), up to a constant of the window."""
    posterior = step.solved.posterior
    departure, volume = shrinkage(posterior.site)
    total = cost(step.solved) + departure
    total += volume + kalman.log_determinant(posterior.filter)
    for widening in step.used.widening:
        total += tuning.TAIL_DEGREES * np.log(widening)
    for size in step.used.events.flat:
        total -= 2 * tuning.EVENT_LOG_ODDS * (size > 0)
    return total


@subroutine
def _daily_evidence(
    changes: Changes, site: Update, log_scatter: float
) -> tuple[tuple[Innovations, Innovations], np.ndarray]:
    """What the data say of the days' changes: for each kind of event, and as `Estimate.scatter`."""
    amount = statistics.innovations(changes.amount.places, site)
    land = statistics.innovations(changes.kinds[0].places, site)
    gains = statistics.innovations(changes.kinds[1].places, site)
    tally, scatter = statistics.daily_tally(amount, changes.amount.default, 1.0), np.empty(2)
    scatter[0], scatter[1] = statistics.as_measurement(tally, log_scatter)
    return (land, gains), scatter


@subroutine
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
