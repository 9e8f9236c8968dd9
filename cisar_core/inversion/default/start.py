"""Where a window's iterations start."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.aerosol_prior import expected_log_scatter
from cisar_core.inversion.default.events import KINDS
from cisar_core.inversion.default.ground import first_guess, keep_in_bounds
from cisar_core.inversion.default.iteration import Estimate
from cisar_core.inversion.default.sky import Contamination
from cisar_core.inversion.default.state import Point, Usual
from cisar_core.inversion.default.window import USUAL, Given, Problem, is_founded
from cisar_core.inversion.gaussian import Belief, Prior, as_prior, predicted
from cisar_core.kernels.cholesky import inverse
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import add_scaled, set_scaled, times
from cisar_core.observations.readings import at

KIND_COUNT = len(KINDS)
(FEW_ROWS, FEW_ROWS_MARGIN), (MANY_ROWS, MANY_ROWS_MARGIN) = tuning.PLUME_MARGIN.items()


class Start(NamedTuple):
    """Of the forward pass."""

    estimate: Estimate
    prior: Prior  # with the default statistics and no events
    missing_share: float  # see `iterate`
    founds_the_chain: bool
    plume_margin: float


@subroutine
def start_of(given: Given, problem: Problem) -> Start:
    past = predicted(problem.inward, given.background.site)
    many = min(max((len(given.rows) - FEW_ROWS) / (MANY_ROWS - FEW_ROWS), 0.0), 1.0)
    return Start(
        first_estimate(given, problem, past),
        as_prior(past, problem.inward, problem.fixed.samples.observed.size),
        1 - problem.prior_share,
        not is_founded(given.background),
        FEW_ROWS_MARGIN + many * (MANY_ROWS_MARGIN - FEW_ROWS_MARGIN),
    )


@subroutine
def first_estimate(given: Given, problem: Problem, prior: Belief) -> Estimate:
    """The prior's mean, given the last estimates of the parts whose own priors it lacks."""
    samples, background, trusted = (
        problem.fixed.samples,
        given.background,
        problem.fixed.sightings.screening.trusted,
    )
    site = first_guess(given.plan.patches.land_level, problem.readings, problem.scene, prior, trusted)
    known, values = np.empty(USUAL + len(background.rpv), np.int64), np.empty(USUAL + len(background.rpv))
    known[Usual.AMOUNT], known[Usual.LOG_SCATTER] = samples.places.usual_amount, samples.places.log_scatter
    values[Usual.AMOUNT], values[Usual.LOG_SCATTER] = (
        given.climatology,
        expected_log_scatter(given.climatology),
    )
    if is_founded(background):
        set_scaled(1.0, background.usual, values)
    for i, value in enumerate(background.rpv):
        known[USUAL + i], values[USUAL + i] = samples.places.rpv[i], value
    _move_to(values, known, prior.covariance, site)
    keep_in_bounds(problem.fixed.world.ground, samples.places, site)
    daily, (rows, bands) = np.full(len(given.whole.days), values[Usual.AMOUNT]), samples.observed.shape
    return Estimate(
        Point(site, daily, at(daily, samples.day), np.zeros(rows)),
        problem.statistics_prior.mean,
        np.zeros((KIND_COUNT, len(daily))),
        np.zeros(2),
        trusted,
        Contamination(np.zeros((rows, bands)), np.zeros((rows, bands, bands))),
        np.ones(rows),
        np.zeros(rows),
    )


@subroutine
def _move_to(values: np.ndarray, places: np.ndarray, covariance: np.ndarray, site: np.ndarray) -> None:
    """Gives the site these values at these places. The rest follows by regression."""
    among, change = np.empty((len(places), len(places))), np.empty(len(places))
    for i, place in enumerate(places):
        change[i] = values[i] - site[place]
        for j, other in enumerate(places):
            among[i, j] = covariance[place, other]
    for i, weight in enumerate(times(inverse(among), change)):
        add_scaled(weight, covariance[places[i]], site)


@subroutine
def over_all_rows(given: Given, days: np.ndarray, found: Estimate, statistics: np.ndarray) -> Estimate:
    """With these statistics. The forward pass fitted the eligible rows; others start from their day's AOD."""
    point, (rows, bands), t = found.point, (len(days), found.contamination.mean.shape[1]), 0
    aod, exchange, assimilated = at(point.daily_aod, days), np.zeros(rows), np.zeros(rows, np.bool_)
    added = Contamination(np.zeros((rows, bands)), np.zeros((rows, bands, bands)))
    widening, variance = np.ones(rows), np.zeros(rows)
    for fitted, row in enumerate(given.whole.eligible):
        while given.rows[t] != row:
            t += 1
        aod[t], exchange[t], assimilated[t] = (
            point.aod[fitted],
            point.exchange[fitted],
            found.assimilated[fitted],
        )
        widening[t], variance[t] = found.widening[fitted], found.aod_variance[fitted]
        set_scaled(1.0, found.contamination.mean[fitted], added.mean[t])
        for b in range(bands):
            set_scaled(1.0, found.contamination.covariance[fitted, b], added.covariance[t, b])
    point = Point(point.site, point.daily_aod, aod, exchange)
    return Estimate(point, statistics, found.events, found.scatter, assimilated, added, widening, variance)
