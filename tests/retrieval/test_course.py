"""A window's vector against the laws of the processes that it stands for."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from cisar_core.inversion.default import state
from cisar_core.inversion.default.course import course_of, daily_values, on_each_day
from cisar_core.inversion.default.layout import layout_of
from cisar_core.inversion.gaussian import Belief, predicted
from cisar_core.inversion.sparse import from_dense, sparse_product
from cisar_core.observations.series import LAND, SNOW
from tests.retrieval.problems import prepared
from tests.retrieval.support import observe, states


@pytest.fixture(scope="module", params=range(3))
def window(request):
    """Land after a chain that has seen land and snow, and that knows only the stationary state."""
    model = prepared(observe(states(days=1, minutes=180)))[0].method.site_model
    random, processes = np.random.default_rng(request.param), model.processes
    chained = sorted(model.seen_by({LAND, SNOW}, {0}, False))
    elapsed = np.cumsum(random.integers(1, 6, 2 + request.param)).astype(float)
    layout = layout_of(processes, chained, model.seen_by({LAND}, {0, 1}, False), len(elapsed))
    before = Belief(
        np.concatenate([processes[name].mean for name in chained], axis=None),
        block_diag(*(processes[name].covariance for name in chained)),
    )
    course = course_of(layout.drift, elapsed)
    return processes, layout, elapsed, course, predicted(course.inward, before)


def test_what_is_stationary_stays_so_and_forgets_at_its_own_pace(window):
    processes, layout, elapsed, course, prior = window
    for name in layout.places.keys() - {state.LAND_LEVEL}:
        process, by_site = processes[name], daily_values(course, layout.places[name].ravel())
        if process.walk is not None:
            continue
        lags = np.abs(elapsed[:, None] - elapsed) * (name in layout.innovations)
        rows = by_site.reshape(-1, len(prior.mean))
        expected = np.kron(np.exp(-lags / process.memory_days), process.covariance)
        np.testing.assert_allclose(rows @ prior.covariance @ rows.T, expected, atol=1e-12, err_msg=name)
        np.testing.assert_allclose(by_site[-1] @ prior.mean, process.mean.ravel(), atol=1e-12, err_msg=name)


def test_the_land_walks_and_follows_a_trend_that_fades(window):
    processes, layout, elapsed, course, prior = window
    level, trend = processes[state.LAND_LEVEL], processes[state.LAND_TREND]
    rows = daily_values(course, layout.places[state.LAND_LEVEL]).reshape(-1, len(prior.mean))
    run = [np.trapezoid(np.exp(-t / trend.memory_days), t) for t in np.linspace(0, elapsed, 2000).T]
    expected = np.kron(np.ones((len(elapsed),) * 2), level.covariance)
    expected += np.kron(np.minimum.outer(elapsed, elapsed), level.walk) + np.kron(
        np.outer(run, run), trend.covariance
    )
    np.testing.assert_allclose(rows @ prior.covariance @ rows.T, expected, atol=1e-8)


def test_a_map_of_the_state_is_applied_on_each_day_and_the_last_is_passed_on(window):
    _, layout, _, course, prior = window
    count, identity, random = len(layout.drift.mean), np.eye(len(prior.mean)), np.random.default_rng(0)
    by_state = random.normal(size=(2, 5, count)) * (random.random((2, 5, count)) < 0.3)
    states_by_site = daily_values(course, np.arange(count))
    found = sparse_product(on_each_day(course, from_dense(by_state.reshape(-1, count)), 2), identity)
    np.testing.assert_allclose(found, (by_state[:, None] @ states_by_site).reshape(found.shape), atol=1e-12)
    np.testing.assert_array_equal(sparse_product(course.onward, identity), states_by_site[-1])
