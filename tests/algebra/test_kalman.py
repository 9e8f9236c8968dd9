"""The smoother with regression effects against plain dense matrices."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cisar_core.inversion import kalman
from cisar_core.inversion.gaussian import Belief
from cisar_core.inversion.updates import with_state
from cisar_core.inversion.weather_filter import Autoregression, System
from tests.algebra.dense import assert_same, positive_definite, prior_of


def blocks(matrix, count):
    rows, columns = (size // count for size in matrix.shape)
    return np.einsum("titj->tij", matrix.reshape(count, rows, count, columns))


@given(
    st.integers(0, 999),
    st.integers(1, 6),
    st.integers(1, 3),
    st.integers(1, 9),
    st.integers(1, 8),
    st.booleans(),
)
def test_the_posterior_is_that_of_one_large_gaussian(seed, count, bands, elements, size, n_form):
    random = np.random.default_rng(seed)
    persistence, variance = random.random((2, count, elements))
    persistence[0], persistence[2::2], variance[2::2] = 0, 1, 0  # some rows share their time
    noise = np.array([positive_definite(random, bands) for _ in range(count)])
    slopes = (random.normal(size=(count, bands, width)) for width in (size, elements))
    system, data = (
        System(*slopes, noise, Autoregression(persistence, variance)),
        random.normal(size=(count, bands)),
    )
    system.by_site[: count // 2, :, size // 2 :] = 0  # as the innovations of later days
    prior = Belief(np.zeros(size), positive_definite(random, size))
    posterior, _ = kalman.solve(system, data, prior_of(prior, n_form), np.zeros((0, size + 1)))

    response = np.linalg.inv(np.eye(count * elements) - np.diag(persistence[1:].ravel(), -elements))
    weather = response @ np.diag(variance.ravel()) @ response.T
    by_site, by_weather = system.by_site.reshape(-1, size), block_diag(*system.by_weather)
    for_a_known_site = by_weather @ weather @ by_weather.T + block_diag(*noise)
    precision = np.linalg.inv(for_a_known_site + by_site @ prior.covariance @ by_site.T)
    site_gain, weather_gain = prior.covariance @ by_site.T @ precision, weather @ by_weather.T @ precision

    assert_same(posterior.site.mean, site_gain @ data.ravel())
    assert_same(posterior.weather.ravel(), weather_gain @ data.ravel())
    assert_same(posterior.weighted_residual.ravel(), precision @ data.ravel())
    joint, counts = posterior.weighted.joint.reshape(-1, size), random.integers(2, size=count).astype(float)
    assert_same([with_state(posterior.site, each) for each in joint], site_gain.T)
    freedom = (blocks(weather_gain, count).mT * system.by_weather).sum(axis=1)
    for some in (counts, np.ones(count)):
        assert_same(
            [kalman.weather_freedom(posterior, element, some) for element in range(elements)], some @ freedom
        )
    assert_same(kalman.precision_blocks(posterior), blocks(precision, count))
    assert_same(kalman.log_determinant(posterior.filter), np.linalg.slogdet(for_a_known_site)[1])
    # The fit's covariance is the noise's, less what the residuals keep of it.
    errors = block_diag(*noise)
    fit = blocks(errors - errors @ precision @ errors, count)
    assert_same(kalman.fit_variance(noise, kalman.precision_blocks(posterior)), np.einsum("tbb->tb", fit))
    of_weather = blocks(errors - errors @ np.linalg.inv(for_a_known_site) @ errors, count)
    assert_same(kalman.weather_covariance(posterior, system.by_weather), of_weather)
    moved = kalman.response(posterior, data[..., None], -kalman.giving_way(posterior, 0).slopes, 0)
    assert_same(moved.ravel(), (weather_gain @ data.ravel())[::elements])
