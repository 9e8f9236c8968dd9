"""One iteration: from an estimate to the posterior that it leads to, and the next point to linearise at."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion import kalman
from cisar_core.inversion.default import aerosol_prior, errors, events
from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.errors import Noise
from cisar_core.inversion.default.ground import keep_in_bounds, largest_change
from cisar_core.inversion.default.ground_prior import rpv_prior
from cisar_core.inversion.default.layout import Places
from cisar_core.inversion.default.model import Inputs, Linearisation, Samples, evaluate, linearise
from cisar_core.inversion.default.occam import occam_gradient
from cisar_core.inversion.default.outside import with_outside_estimates
from cisar_core.inversion.default.prediction import AodErrors, aod_errors, found_aod
from cisar_core.inversion.default.radiance import Radiance
from cisar_core.inversion.default.sky import Contamination
from cisar_core.inversion.default.state import Point, Weather
from cisar_core.inversion.default.strides import Strides, strides_after
from cisar_core.inversion.default.window import Assumptions, Fixed
from cisar_core.inversion.gaussian import Prior
from cisar_core.inversion.kalman import UNMEASURED, Posterior
from cisar_core.inversion.updates import Measurements, chi_square, first_of
from cisar_core.inversion.weather_filter import System
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import add_scaled, copied, dot, set_scaled

LOG_AOD_BOUNDS = np.log(tuning.AOD_BOUNDS)


class Estimate(NamedTuple):
    """All that an iteration holds fixed."""

    point: Point
    statistics: np.ndarray
    events: np.ndarray
    scatter: np.ndarray  # the precision and the information of what the days say of `Usual.LOG_SCATTER`
    # By row:
    assimilated: np.ndarray
    contamination: Contamination
    widening: np.ndarray
    aod_variance: np.ndarray


class Solved(NamedTuple):
    point: Point  # where the model was linearised
    inputs: Inputs
    linear: Linearisation
    noise: Noise  # of a clear row
    used: np.ndarray  # (row, band): the samples that had a say
    posterior: Posterior
    measurements: Measurements  # of the site
    lasting: int  # the window passes on so many of them, and Occam's factor
    occam: np.ndarray
    errors: AodErrors
    daily_aod: np.ndarray  # the posterior's means, which may be negative
    aod: np.ndarray


@subroutine
def iterate(
    fixed: Fixed, estimate: Estimate, prior: Prior, missing_share: float, earlier: Radiance
) -> tuple[Solved, Radiance]:
    """`missing_share` is that of the usual aerosol's priors that neither `prior` nor this window holds."""
    samples = fixed.samples
    inputs, radiance = evaluate(samples, fixed.world, estimate.point, earlier)
    return solve(samples, fixed.assumptions, estimate, inputs, radiance, prior, missing_share), radiance


@inlined
def has_failed(aod: np.ndarray) -> bool:
    """Whether a matrix on the way to this solution's AOD was not positive definite."""
    return not np.isfinite(aod[0])


@inlined
def cost(solved: Solved) -> float:
    """The χ² of the measurements that last."""
    return chi_square(first_of(solved.measurements, solved.lasting), solved.posterior.site.mean)


@subroutine
def solve(
    samples: Samples,
    assumptions: Assumptions,
    estimate: Estimate,
    inputs: Inputs,
    radiance: Radiance,
    prior: Prior,
    missing_share: float,
) -> Solved:
    point = estimate.point
    statistics = estimate.statistics
    daily = inputs.daily
    usual = samples.places.usual_amount
    linear = linearise(samples, point, inputs, radiance)
    noise = errors.noise(assumptions.budget, inputs, linear, point.aod, estimate.aod_variance, statistics)
    scales, unsettled = errors.weather_scales(statistics), events.unsettled(estimate.events)
    weather = errors.weather_process(assumptions.weather, point, daily, scales, estimate.widening, unsettled)
    used, data, covariance = _assimilated(samples, estimate, linear.intercept, noise.total)
    system = System(linear.by_site, linear.by_weather, covariance, weather)
    if len(assumptions.outside.aod):
        system, data = with_outside_estimates(
            assumptions.outside, samples, daily, point.aod, statistics, system, data
        )

    priors, passing = _priors(samples.places, assumptions, estimate, daily, missing_share)
    posterior, rows = kalman.solve(system, data, prior, priors)
    of_aod = aod_errors(samples.day, usual, daily, posterior)
    occam, joint = occam_gradient(samples, point.aod, inputs, radiance.expansion, linear, posterior, of_aod)
    posterior = kalman.tilted(posterior, joint)
    daily_aod, aod = found_aod(samples.day, daily, posterior)
    return Solved(
        point,
        inputs,
        linear,
        noise,
        used,
        posterior,
        rows,
        len(rows.values) - passing,
        occam,
        of_aod,
        daily_aod,
        aod,
    )


@subroutine
def _assimilated(
    samples: Samples, estimate: Estimate, intercept: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples that have a say, all the data, and a covariance that leaves the others none."""
    (rows, bands), measured, added = intercept.shape, samples.measured, estimate.contamination
    used, data, covariance = np.empty((rows, bands), np.bool_), np.empty((rows, bands)), np.empty(noise.shape)
    for t in range(rows):
        for b in range(bands):
            used[t, b] = measured[t, b] and estimate.assimilated[t]
            data[t, b] = (samples.observed[t, b] - added.mean[t, b] - intercept[t, b]) * measured[t, b]
            for c in range(bands):
                both = used[t, b] and measured[t, c]
                covariance[t, b, c] = (
                    noise[t, b, c] + added.covariance[t, b, c] if both else UNMEASURED * (b == c)
                )
    return used, data, covariance


@subroutine
def _priors(
    places: Places,
    assumptions: Assumptions,
    estimate: Estimate,
    daily: DailyAerosol,
    missing_share: float,
) -> tuple[np.ndarray, int]:
    """Those that are not Gaussian, linearised; and how many of them, the last, the chain does not keep."""
    point, site, days = estimate.point, estimate.point.site, len(daily.fine)
    lasting, passing = 3 + days, 2 + len(places.rpv)
    rows = np.zeros((lasting + passing, len(site) + 1))
    for first, share in ((0, assumptions.running_share), (lasting, missing_share)):
        aerosol_prior.climatology_prior(places, site, assumptions.climatology, share, rows[first])
        aerosol_prior.scatter_prior(places, site, share, rows[first + 1])
    aerosol_prior.scatter_found(places, estimate.scatter[0], estimate.scatter[1], rows[2])
    aerosol_prior.cleanest_day_prior(places, point, daily, rows[3:])
    rpv_prior(places, site, rows[lasting + 2 :])
    return _not_blank(rows, lasting)


@inlined
def _not_blank(rows: np.ndarray, lasting: int) -> tuple[np.ndarray, int]:
    """Those with any slope, and how many of them come after the `lasting` ones."""
    count = passing = 0
    for i in range(len(rows)):
        if dot(rows[i, :-1], rows[i]) != 0:
            set_scaled(1.0, rows[i], rows[count])
            count, passing = count + 1, passing + (i >= lasting)
    return rows[:count], passing


@subroutine
def advance(
    days: np.ndarray, places: Places, estimate: Estimate, solved: Solved, strides: Strides
) -> tuple[Estimate, float]:
    """The estimate with the next point, and how far that lies in units of the AODs' variance."""
    point = estimate.point
    posterior = solved.posterior
    variance = solved.errors.variance
    ground = solved.inputs.ground
    daily_steps, exchange, moved, count = np.zeros(len(point.daily_aod)), np.empty(len(days)), 0.0, 0
    for t, day in enumerate(days):
        exchange[t] = posterior.weather[t, Weather.EXCHANGE]
        if estimate.assimilated[t]:
            step = max(solved.aod[t], 0.0) - point.aod[t]
            daily_steps[day] += step
            moved, count = moved + step**2 / (variance[t] + tuning.CLEAN_AOD**2), count + 1
    change = copied(posterior.site.mean)
    add_scaled(-1.0, point.site, change)
    level_step = largest_change(ground, change)
    found = Point(posterior.site.mean, solved.daily_aod, solved.aod, exchange)
    shares = strides_after(strides, daily_steps)
    point = _next_point(
        days, places, solved.inputs.daily, solved.used, point, found, change, shares, level_step
    )
    keep_in_bounds(ground, places, point.site)
    following = Estimate(
        point,
        estimate.statistics,
        estimate.events,
        estimate.scatter,
        estimate.assimilated,
        estimate.contamination,
        errors.heavy_tails(posterior.system.weather, posterior.weather, estimate.widening),
        variance,
    )
    return following, moved / max(count, 1) + tuning.ROUGHLY * (level_step > tuning.NEARLY_LINEAR)


@inlined
def _towards(now: float, found: float, share: float) -> float:
    """An AOD's next value."""
    reached = min(max(found, tuning.MOST_FALL * now), tuning.AOD_REACH + 2 * now)
    return min(max(now + share * (reached - now), tuning.AOD_BOUNDS[0]), tuning.AOD_BOUNDS[1])


@subroutine
def _next_point(
    days: np.ndarray,
    places: Places,
    daily: DailyAerosol,
    used: np.ndarray,
    now: Point,
    found: Point,
    change: np.ndarray,
    strides: np.ndarray,
    level_step: float,
) -> Point:
    """Goes each day's share `strides` of the way to what was found, within the linearisation's reach."""
    stride, too_far = strides.sum() / len(strides), max(1.0, level_step / tuning.LEVEL_REACH)
    for day in range(len(strides)):
        for vertex, share in enumerate(daily.shares[day]):
            type_step = abs(dot(daily.shares_by_site[day, vertex], change)) / share
            too_far = max(too_far, type_step / tuning.TYPE_REACH)
    site, usual, scatter = copied(now.site), places.usual_amount, places.log_scatter
    add_scaled(stride / too_far, change, site)
    site[usual] = _towards(now.site[usual], found.site[usual], stride)
    site[scatter] = now.site[scatter] + min(
        max(stride * change[scatter], -tuning.LOG_REACH), tuning.LOG_REACH
    )
    site[scatter] = min(max(site[scatter], LOG_AOD_BOUNDS[0]), LOG_AOD_BOUNDS[1])

    aod, exchange, seen = np.empty(len(days)), np.empty(len(days)), np.zeros(len(strides))
    for t, day in enumerate(days):
        aod[t] = _towards(now.aod[t], found.aod[t], strides[day])
        exchange[t] = min(max(found.exchange[t], -daily.fine[day] * aod[t]), (1 - daily.fine[day]) * aod[t])
        for b in range(used.shape[1]):
            seen[day] += used[t, b]
    daily_aod = np.empty(len(strides))
    for day, value in enumerate(found.daily_aod):
        # A day that no row speaks for must not widen its own scatter.
        daily_aod[day] = _towards(
            now.daily_aod[day], value if seen[day] else min(value, site[usual]), strides[day]
        )
    return Point(site, daily_aod, aod, exchange)
