"""The AOD as reported: with an uncertainty beyond the posterior's, and how far it follows the prior."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.inversion import kalman
from cisar_core.inversion.default.aerosol_prior import climatology_residual, climatology_spread
from cisar_core.inversion.default.errors import unseen_variance
from cisar_core.inversion.default.events import KIND_STATISTICS, Changes
from cisar_core.inversion.default.iteration import Estimate, Solved
from cisar_core.inversion.default.layout import Places
from cisar_core.inversion.default.state import Statistic, Weather
from cisar_core.inversion.default.window import Fixed
from cisar_core.inversion.gaussian import Belief
from cisar_core.inversion.updates import is_n_form, sparse_quantities
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import add_scaled, copied, dot, set_scaled, times

OF_WEATHER = (
    (Statistic.HOURLY.value, Weather.AMOUNT.value),
    (Statistic.WETNESS.value, Weather.WETNESS.value),
    (Statistic.VEIL.value, Weather.VEIL.value),
)


class ReportedAod(NamedTuple):
    by_vertex: np.ndarray  # (vertex, row)
    covariance: np.ndarray  # (row, vertex, vertex)
    # Of the sum:
    aod: np.ndarray
    sigma: np.ndarray  # before `lookalikes` adds to it
    beyond: np.ndarray  # the variance beyond the posterior's
    sensitivity: np.ndarray


@subroutine
def reported_aod(
    fixed: Fixed, estimate: Estimate, solved: Solved, site: Belief, statistics: Belief
) -> ReportedAod:
    """`estimate` follows from `solved`."""
    days, places, climatology = fixed.samples.day, fixed.samples.places, fixed.assumptions.climatology
    daily, found, posterior = solved.inputs.daily, estimate.point, solved.posterior
    bands = solved.used.shape[1]
    rows, count, elements = len(days), daily.shares.shape[1], posterior.weather.shape[1]
    beyond = variance_from_statistics(
        days,
        fixed.changes,
        fixed.sightings.screening.alone.all(),
        estimate.events,
        solved,
        site.covariance[places.log_scatter, places.log_scatter],
        statistics,
    )
    change, daily_shares = copied(found.site), copied(daily.shares)
    add_scaled(-1.0, solved.point.site, change)
    for day in range(len(daily_shares)):
        add_scaled(1.0, times(daily.shares_by_site[day], change), daily_shares[day])

    by_weather = np.zeros((rows, count, elements))
    shares, aod = np.empty((rows, count)), np.empty(rows)
    for t, day in enumerate(days):
        for v, share in enumerate(daily.shares[day]):
            by_weather[t, v, Weather.AMOUNT], by_weather[t, v, Weather.EXCHANGE] = (
                share,
                daily.exchange[day, v],
            )
            shares[t, v] = max(
                daily_shares[day, v] * found.aod[t] + daily.exchange[day, v] * found.exchange[t], 1e-9
            )
        set_scaled(1 / shares[t].sum(), shares[t], shares[t])
        aod[t] = mean_aod(found.aod[t], solved.errors.variance[t])
        beyond[t] += variance_from_veil(solved.linear.by_weather[t], posterior.weather[t])
        if elements > Weather.UNSEEN:  # outside estimates see a part of what the fit cannot
            unseen = np.sqrt(unseen_variance(solved.point.aod[t], estimate.statistics, bands))
            for v in range(count):
                by_weather[t, v, Weather.UNSEEN] = unseen * shares[t, v]
            aod[t] = max(aod[t] + unseen * posterior.weather[t, Weather.UNSEEN], tuning.AOD_BOUNDS[0])
        else:
            beyond[t] += unseen_variance(found.aod[t], statistics.mean, bands)

    covariance = vertex_covariance(days, solved, by_weather)
    by_vertex, sigma = np.empty((count, rows)), np.empty(rows)
    for t in range(rows):
        for v in range(count):
            by_vertex[v, t] = shares[t, v] * aod[t]
            add_scaled(beyond[t] * shares[t, v], shares[t], covariance[t, v])
        sigma[t] = np.sqrt(covariance[t].sum())
    return ReportedAod(
        by_vertex,
        covariance,
        aod,
        sigma,
        beyond,
        sensitivity(places, climatology, found.aod, solved, site.covariance[places.prior_shift]),
    )


@subroutine
def vertex_covariance(days: np.ndarray, solved: Solved, by_weather: np.ndarray) -> np.ndarray:
    """(row, vertex, vertex) in the posterior, from the derivatives of the vertices' AODs in the weather."""
    posterior, (rows, count, elements) = solved.posterior, by_weather.shape
    shares_by_site, aod = solved.inputs.daily.shares_by_site, solved.errors.of_site
    shares = sparse_quantities(posterior.site, shares_by_site.reshape(-1, shares_by_site.shape[2]))
    exchange = kalman.giving_way(posterior, Weather.EXCHANGE.value)
    unseen = kalman.giving_way(posterior, Weather.UNSEEN.value) if elements > Weather.UNSEEN else exchange
    covariance, forms = (
        kalman.weather_covariance(posterior, by_weather),
        1 if is_n_form(posterior.site.prior) else 2,
    )
    sides = np.empty((forms, count, aod.slopes.shape[1]))
    for t in range(rows):
        for side in range(forms):  # the `slopes`, and the `joint` if that differs
            for v in range(count):
                result, slopes = sides[side, v], by_weather[t, v]
                set_scaled(slopes[Weather.AMOUNT], aod[side][t], result)
                add_scaled(solved.point.aod[t], shares[side][days[t] * count + v], result)
                add_scaled(-slopes[Weather.EXCHANGE], exchange[side][t], result)
                if elements > Weather.UNSEEN:
                    add_scaled(-slopes[Weather.UNSEEN], unseen[side][t], result)
        for v in range(count):
            for w in range(v + 1):
                covariance[t, v, w] = covariance[t, w, v] = covariance[t, v, w] + dot(
                    sides[0, v], sides[-1, w]
                )
    return covariance


@inlined
def mean_aod(median: float, variance: float) -> float:
    """The fit gives about the median of a posterior that is skewed like a lognormal. Its mean lies higher."""
    return np.sqrt(median**2 + variance)


@inlined
def sensitivity(
    places: Places, climatology: float, aod: np.ndarray, solved: Solved, with_shift: np.ndarray
) -> np.ndarray:
    """One less the share of a shift in the prior AOD, at all times, that would pass into each row's.

    The shift is an element of the state that is all but fixed, so the posterior's regression on it gives that
    share for Gaussian priors. But this prior's spread changes with the shift, and so does `mean_aod`'s skew.
    """
    site, unit = solved.point.site, np.zeros((1, len(with_shift)))
    unit[0, places.prior_shift] = 1.0
    shift = sparse_quantities(solved.posterior.site, unit).joint[0]
    residual = climatology_residual(places, site, climatology)
    lower, upper = residual - tuning.PRIOR_SHIFT, residual + tuning.PRIOR_SHIFT
    pulls = upper / climatology_spread(upper) ** 2 - lower / climatology_spread(lower) ** 2
    stiffening = max(pulls / (upper - lower) * climatology_spread(residual) ** 2, tuning.LEAST_STIFFNESS)
    following = with_shift[places.usual_amount] / with_shift[places.prior_shift]
    prior_share = min(max(following / (site[places.usual_amount] + tuning.AOD_FLOOR), 0.0), 1.0)
    scale = stiffening / (1 + (stiffening - 1) * prior_share) / with_shift[places.prior_shift]

    kept = np.empty(len(aod))
    for t, variance in enumerate(solved.errors.variance):
        mean_by_median = (aod[t] + variance / (aod[t] + tuning.AOD_FLOOR)) / mean_aod(aod[t], variance)
        passed = (
            mean_by_median
            * scale
            * dot(solved.errors.of_site.slopes[t], shift)
            / (climatology + tuning.AOD_FLOOR)
        )
        kept[t] = min(max(1 - passed, 0.0), 1.0)
    return kept


@subroutine
def variance_from_statistics(
    days: np.ndarray,
    changes: Changes,
    all_alone: bool,
    events: np.ndarray,
    solved: Solved,
    scatter_variance: float,
    statistics: Belief,
) -> np.ndarray:
    """What the AOD's variance gains because the site's statistics are uncertain (Kass and Steffey 1989).

    If a random part's σ grows by the share ε, the fit gives it 2ε more of what it had, and the rest of the
    fit answers as if that had been taken from the data. The days' scatter counts as one more statistic.
    """
    posterior, noise, scatter = solved.posterior, solved.noise, len(statistics.mean)
    site, residual, system = posterior.site.mean, posterior.weighted_residual, posterior.system
    departure, quiet = times(solved.inputs.daily.departure_by_site, site), np.zeros((len(events), len(site)))
    for kind, steps in enumerate(changes.kinds):
        for day in range(len(steps.places)):
            for place in steps.places[day]:
                quiet[kind, place] = site[place] * (events[kind, day] == 0)
    signals = np.zeros((*residual.shape, scatter + 1))
    for t, day in enumerate(days):
        for b in range(solved.used.shape[1]):
            signals[t, b, Statistic.NOISE] = noise.sensor[t, b] ** 2 * residual[t, b]
            signals[t, b, Statistic.JITTER] = noise.jitter[t, b] * dot(noise.jitter[t], residual[t])
        for b in range(residual.shape[1]):
            for statistic, element in OF_WEATHER:
                signals[t, b, statistic] = system.by_weather[t, b, element] * posterior.weather[t, element]
            for kind, statistic in enumerate(KIND_STATISTICS):
                signals[t, b, statistic] = dot(system.by_site[t, b], quiet[kind])
            signals[t, b, scatter] = system.by_weather[t, b, Weather.AMOUNT] * departure[day]

    answers = kalman.response(posterior, signals, solved.errors.of_site.slopes, Weather.AMOUNT.value)
    variance = np.empty(len(days))
    for t, day in enumerate(days):
        answers[t, Statistic.HOURLY] -= posterior.weather[t, Weather.AMOUNT]
        answers[t, Statistic.HOURLY] *= not all_alone  # then the hours' scatter is a part of the days'
        total = (answers[t, scatter] - departure[day]) ** 2 * scatter_variance
        for statistic in range(scatter):
            total += answers[t, statistic] ** 2 * statistics.covariance[statistic, statistic]
        variance[t] = 4 * total
    return variance


@inlined
def variance_from_veil(by_weather: np.ndarray, weather: np.ndarray) -> float:
    """What was taken for a veil may be coarse aerosol, of an AOD that is as bright."""
    by_veil = by_amount = 0.0
    for b in range(len(by_weather)):
        by_veil += by_weather[b, Weather.VEIL] ** 2
        by_amount += by_weather[b, Weather.AMOUNT] ** 2
    return (tuning.VEIL_AS_AEROSOL * max(weather[Weather.VEIL], 0.0)) ** 2 * by_veil / (by_amount + 1e-6)
