"""The default method's kernels against plain NumPy and SciPy, on a small window taken as one large Gaussian.

Their parts run here as plain Python, and test_compiled.py holds the compiled whole against that. Those that
give slopes are held against finite differences in test_model.py.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax
from scipy.stats import multivariate_normal

from cisar_core import tuning
from cisar_core.inversion import kalman
from cisar_core.inversion.default import errors, events, ground_slopes, sky, state, statistics
from cisar_core.inversion.default.aerosol import daily_aerosol
from cisar_core.inversion.default.iteration import Estimate, Solved, advance, iterate
from cisar_core.inversion.default.plan import Planned
from cisar_core.inversion.default.prediction import aod_errors, leave_one_out
from cisar_core.inversion.default.radiance import no_radiance
from cisar_core.inversion.default.state import Weather
from cisar_core.inversion.default.strides import full_strides
from cisar_core.inversion.default.uncertainty import vertex_covariance
from cisar_core.inversion.default.window import Problem
from cisar_core.inversion.gaussian import Belief, as_prior, outer, predicted
from cisar_core.inversion.sparse import sparse_product
from tests.retrieval.problems import first_problem
from tests.retrieval.support import observe, states

NOTHING = Belief(np.zeros(0), np.zeros((0, 0)))


@dataclass
class Case:
    """The unknowns are the site, and then the weather row by row. Their prior has the mean 0."""

    problem: Problem
    plans: Planned
    estimate: Estimate
    solved: Solved  # with no other measurements than the data
    precision: np.ndarray
    prior: Belief
    data: np.ndarray
    jacobian: np.ndarray
    covariance: np.ndarray
    noise: np.ndarray

    def log_evidence(self, more_covariance=0.0, more_noise=0.0):
        total = (
            self.jacobian @ (self.covariance + more_covariance) @ self.jacobian.T + self.noise + more_noise
        )
        return -(self.data @ np.linalg.solve(total, self.data) + np.linalg.slogdet(total)[1]) / 2

    def of_aod(self):
        """(row, unknown)"""
        by_site = self.solved.inputs.daily.amount_by_site[self.problem.fixed.samples.day]
        return np.hstack([by_site, np.kron(np.eye(len(by_site)), np.eye(Weather.OUTSIDE)[Weather.AMOUNT])])

    def in_blocks(self, places, blocks):
        whole = np.zeros(self.covariance.shape)
        whole[places[:, :, None], places[:, None]] = blocks
        return whole


@pytest.fixture(scope="module", params=[0, 999], ids=["m-form", "n-form"])
def case(request):
    observations = observe(states(days=3, minutes=90))
    observations.loc[4, "VIS008"] = np.nan
    problem, plans, prior, estimate = first_problem(observations)
    day, places, inward = problem.fixed.samples.day, plans.layout.common, problem.inward
    for _ in range(2):
        solved, _ = iterate(problem.fixed, estimate, as_prior(prior, inward, 0), 1.0, no_radiance())
        used, (estimate, _) = estimate, advance(day, places, estimate, solved, full_strides(3))
    system, linear = solved.posterior.system, solved.linear
    data = (
        problem.fixed.samples.observed - linear.intercept - linear.by_site @ solved.point.site
    ) * solved.used
    # The parts that have priors of their own are too wide for a dense solve's rounding.
    for name in (state.USUAL_AEROSOL, state.LAND_RPV):
        inward.noise[plans.layout.places[name], np.arange(len(plans.layout.places[name]))] = 0.01
    covariance = predicted(inward, NOTHING).covariance
    prior, others = Belief(0 * prior.mean, covariance), np.zeros((0, len(covariance) + 1))
    posterior, _ = kalman.solve(system, data, as_prior(prior, inward, request.param), others)
    solved = solved._replace(
        posterior=posterior, errors=aod_errors(day, places.usual_amount, solved.inputs.daily, posterior)
    )

    persistence, variance = system.weather
    spread = np.linalg.inv(np.eye(persistence.size) - np.diag(persistence[1:].ravel(), -persistence.shape[1]))
    jacobian = np.hstack([system.by_site.reshape(data.size, -1), block_diag(*system.by_weather)])
    unknowns = block_diag(covariance, spread * variance.ravel() @ spread.T)
    return Case(
        problem,
        plans,
        used,
        solved,
        kalman.precision_blocks(posterior),
        prior,
        data.ravel(),
        jacobian,
        unknowns,
        block_diag(*system.noise),
    )


def test_events_change_the_prior_s_precision_as_they_change_its_covariance(case):
    changes, factors, sizes = case.problem.fixed.changes, np.full(len(state.Statistic), 0.5), np.zeros((2, 3))
    sizes[0, 1], sizes[1, 2] = 0.15, 0.03
    inward = case.problem.inward._replace(noise=case.problem.inward.noise.copy())
    prior = as_prior(predicted(inward, NOTHING), inward, 999)
    events.change_prior(prior, changes, factors, sizes)
    events.change_noise(inward, changes, factors, sizes)
    covariance, precision = prior.covariance, prior.precision
    np.testing.assert_array_equal(covariance, predicted(inward, NOTHING).covariance)
    np.testing.assert_allclose(precision @ covariance, np.eye(len(precision)), atol=1e-6)
    (places, default), correlation = changes.kinds[0], changes.correlations[0]
    np.testing.assert_allclose(
        covariance[np.ix_(places[1], places[1])], np.e * default[1] + 0.15**2 * correlation
    )


def given_rows(case, samples):
    """The unknowns' mean and covariance from these samples alone, and the gain."""
    jacobian, noise = case.jacobian[samples], case.noise[np.ix_(samples, samples)]
    gain = np.linalg.solve(jacobian @ case.covariance @ jacobian.T + noise, jacobian @ case.covariance).T
    return gain @ case.data[samples], case.covariance - gain @ jacobian @ case.covariance, gain


def test_the_aod_s_variance_and_gain(case):
    _, covariance, gain = given_rows(case, np.arange(len(case.data)))
    aod, found = case.of_aod(), case.solved.errors
    np.testing.assert_allclose(found.variance, np.diag(aod @ covariance @ aod.T), rtol=1e-5)
    own = np.einsum("ttb->tb", (aod @ gain).reshape(len(aod), len(aod), -1))
    np.testing.assert_allclose(found.gain, own, rtol=1e-4, atol=1e-6)
    hourly = gain[len(case.prior.mean) + Weather.AMOUNT :: Weather.OUTSIDE].reshape(len(aod), len(aod), -1)
    np.testing.assert_allclose(found.hourly_gain, np.einsum("ttb->tb", hourly), rtol=1e-4, atol=1e-6)


def test_the_vertices_covariance(case):
    daily, days, point = case.solved.inputs.daily, case.problem.fixed.samples.day, case.solved.point
    by_weather = np.zeros((len(days), daily.shares.shape[1], Weather.OUTSIDE))
    by_weather[..., Weather.AMOUNT], by_weather[..., Weather.EXCHANGE] = (
        daily.shares[days],
        daily.exchange[days],
    )
    by_site = daily.shares[days, :, None] * daily.amount_by_site[days, None]
    by_site += point.aod[:, None, None] * daily.shares_by_site[days]
    slopes = np.concatenate([by_site, block_diag(*by_weather).reshape(*by_weather.shape[:2], -1)], axis=2)
    expected = slopes @ given_rows(case, np.arange(len(case.data)))[1] @ slopes.mT
    np.testing.assert_allclose(
        vertex_covariance(days, case.solved, by_weather), expected, rtol=1e-4, atol=1e-10
    )


def test_the_ground_s_slopes_are_the_same_one_by_one_and_summed(case):
    ground, surface, size = case.solved.inputs.ground, case.solved.inputs.surface, len(case.prior.mean)
    own = ground_slopes.own_slopes(ground, surface, np.random.default_rng(0).normal(size=surface.shape))
    each, total = np.zeros((*own.shape[:2], size)), np.zeros(size)
    for t, b in np.ndindex(own.shape[:2]):
        ground_slopes.add_sample(ground, own, t, b, each[t, b])
    ground_slopes.add_all_samples(ground, own, total)
    listed = sparse_product(ground_slopes.by_sample(ground, own), np.eye(size))
    assert np.count_nonzero(total) > 30
    np.testing.assert_allclose(total, each.sum(axis=(0, 1)), atol=1e-12)
    np.testing.assert_allclose(listed, each.reshape(-1, size), atol=1e-12)


@pytest.mark.parametrize("row", [0, 7])
def test_a_row_left_out_is_predicted_as_by_a_fit_without_it(case, row):
    posterior, samples = case.solved.posterior, np.arange(len(case.data))
    aod = case.of_aod() @ given_rows(case, samples)[0]
    found = leave_one_out(
        case.precision,
        posterior.weighted_residual,
        posterior.system.noise,
        case.estimate.contamination,
        aod,
        case.solved.errors,
    )
    own = samples // 3 == row
    mean, covariance, _ = given_rows(case, samples[~own])
    slopes, of_aod = case.jacobian[own], case.of_aod()[row]
    np.testing.assert_allclose(found.surprise[row], case.data[own] - slopes @ mean, rtol=1e-4)
    np.testing.assert_allclose(found.covariance[row], slopes @ covariance @ slopes.T, rtol=1e-4)
    np.testing.assert_allclose(
        [found.aod[row], found.aod_variance[row]], [of_aod @ mean, of_aod @ covariance @ of_aod], rtol=1e-4
    )


def slope_of_evidence(case, **parts):
    """In λ, where a part's σ is multiplied by exp(λ)."""
    more, less = (
        case.log_evidence(**{name: step * part for name, part in parts.items()}) for step in (2e-3, -2e-3)
    )
    return (more - less) / 2e-3


def land_innovations(case):
    places, site = case.plans.layout.innovations[state.LAND_LEVEL], case.solved.posterior.site
    return places, statistics.innovations(places, site)


def test_each_tally_is_the_slope_of_the_evidence(case):
    posterior, noise, used = case.solved.posterior, case.solved.noise, case.solved.used
    tallies = statistics.noise_tallies(case.precision, posterior.weighted_residual, noise, used)
    parts = np.diag((noise.sensor * used).ravel() ** 2), block_diag(*outer(noise.jitter * used))
    for tally, part in zip(tallies, parts, strict=True):
        assert tally.chi_square - tally.freedom == pytest.approx(
            slope_of_evidence(case, more_noise=part), rel=1e-3
        )

    places, said = land_innovations(case)
    default = case.problem.fixed.changes.kinds[0].default
    tally, slope = (
        statistics.daily_tally(said, default, 1.0),
        slope_of_evidence(case, more_covariance=case.in_blocks(places, default)),
    )
    assert tally.chi_square - tally.freedom == pytest.approx(slope, rel=1e-3)

    wetness = np.zeros(len(case.covariance), bool)
    wetness[len(case.prior.mean) + Weather.WETNESS :: Weather.OUTSIDE] = True
    tally = statistics.weather_tally(posterior, Weather.WETNESS, np.ones(len(used)))
    slope = slope_of_evidence(case, more_covariance=case.covariance * outer(wetness))
    assert tally.chi_square - tally.freedom == pytest.approx(slope, rel=1e-3)


def test_an_event_s_evidence_is_that_of_a_fit_with_it(case):
    (places, said), changes = land_innovations(case), case.problem.fixed.changes
    found = events.event_evidence(said, changes.roots[0], np.zeros(3))
    for size, day in np.ndindex(found.shape):
        event = case.in_blocks(places[[day]], events.SIZES[size] ** 2 * changes.correlations[0])
        assert found[size, day] == pytest.approx(case.log_evidence(event) - case.log_evidence(), abs=1e-3)


def test_the_classes_follow_bayes_rule(case):
    samples, noise, random = case.problem.fixed.samples, case.solved.noise.total, np.random.default_rng(0)
    added, rows = sky.signatures(samples, case.solved.linear, noise), len(noise)
    surprise, chance = random.normal(0.004, 0.006, (rows, 3)), random.random(rows)
    prediction = sky.Prediction(surprise, noise / 2, np.zeros(rows), np.full(rows, 0.03**2))
    probability = sky.class_probabilities(added, prediction, noise, samples.measured, chance)
    mixed = sky.contamination(added, probability)

    amounts = sky.AMOUNTS * np.where(sky.SKIES == sky.Sky.PLUME, 0.03, 1)
    for row in (0, 4, 9):
        bands, lower = samples.measured[row], added.spread[sky.SKIES, :, :, row]
        means = (amounts[:, None] * added.mean[sky.SKIES, :, row])[:, bands]
        spreads = (amounts[:, None, None] ** 2 * (lower + np.tril(lower, -1).mT))[:, bands][..., bands]
        clear = 1.5 * noise[row][np.ix_(bands, bands)]
        logs = [
            multivariate_normal.logpdf(surprise[row, bands], mean, clear + spread)
            for mean, spread in zip(means, spreads, strict=True)
        ]
        prior = np.select([sky.IS_CLEAR > 0, sky.SKIES == sky.Sky.FAULTY], [1 - chance[row], 1], chance[row])
        expected = softmax(logs + np.log(prior * sky.WEIGHTS))
        np.testing.assert_allclose(probability[row], expected, atol=1e-9)
        shares = expected * (sky.SKIES >= sky.Sky.NOISY)
        covariance = np.tensordot(shares, spreads + outer(means), 1) - outer(shares @ means)
        np.testing.assert_allclose(mixed.mean[row, bands], shares @ means, atol=1e-12)
        np.testing.assert_allclose(mixed.covariance[row][np.ix_(bands, bands)], covariance, atol=1e-12)


def test_the_days_aerosol(case):
    layout, point = case.plans.layout, case.estimate.point._replace(daily_aod=np.array([0.05, 0.3, 1.2]))
    aerosol, (usual, log_scatter) = (
        case.problem.fixed.samples.aerosol,
        point.site[layout.places[state.USUAL_AEROSOL]],
    )
    found = daily_aerosol(aerosol, layout.common, point)
    hazy = np.maximum((point.daily_aod + tuning.AOD_FLOOR) / (usual + tuning.AOD_FLOOR), 1)
    departure = np.exp(log_scatter) * hazy * (aerosol.daily_amount @ point.site)
    np.testing.assert_allclose(found.amount_by_site @ point.site, usual + departure)
    ratios = point.site[aerosol.usual_type] + np.minimum(hazy, 6)[:, None] * (aerosol.daily_type @ point.site)
    np.testing.assert_allclose(
        found.shares, softmax(np.log(aerosol.prior_shares) + ratios @ aerosol.contrasts, 1)
    )
    np.testing.assert_allclose(found.exchange @ case.plans.mixture.kinds.T, [[1, -1]] * 3)


def test_steady_weather_has_the_scatter_that_the_site_s_statistics_say(case):
    problem, rows = case.problem, len(case.estimate.widening)
    point = case.estimate.point._replace(daily_aod=np.full(3, 0.4), aod=np.full(rows, 0.4))
    near = problem.fixed.assumptions.weather._replace(near_cloud=np.full(rows, 0.25))
    process = errors.weather_process(
        near, point, case.solved.inputs.daily, (0.1, 0.003, 0.05), np.ones(rows), np.full(3, 0.004)
    )
    sigma = np.sqrt(process.variance / (1 - process.persistence**2))
    expected = [0.1 * (0.4 + tuning.AOD_FLOOR), 0.005, 0.025, 1.0]
    np.testing.assert_allclose(
        sigma[:, [Weather.AMOUNT, Weather.WETNESS, Weather.VEIL, Weather.OZONE]], [expected] * rows
    )

    weather = np.zeros(process.variance.shape)
    weather[2, Weather.AMOUNT] = 5 * process.variance[2, Weather.AMOUNT] ** 0.5
    widening = errors.heavy_tails(process, weather, np.ones(rows))
    # The inverse of the weight that Student's t gives a step of 5σ in reweighted least squares.
    assert widening[:3] == pytest.approx([1, 1, (tuning.TAIL_DEGREES + 25) / (tuning.TAIL_DEGREES + 1)])
