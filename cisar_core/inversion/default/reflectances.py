"""The fitted reflectances, with their uncertainties."""

import numpy as np

from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.ground import GroundMap, Parameter
from cisar_core.inversion.default.ground_slopes import by_sample, own_slopes
from cisar_core.inversion.default.sky import AMOUNTS, SKIES, Sky, chance
from cisar_core.inversion.default.window import Problem
from cisar_core.inversion.kalman import fit_variance
from cisar_core.inversion.sparse import Sparse
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import dot
from cisar_core.surface.rpv import rpv_terms

REFLECTANCES = (
    "toa_brf_fitted",
    "toa_brf_fitted_uncertainty",
    "toa_brf_uncertainty",
    "toc_brf",
    "toc_brf_uncertainty",
)
MORE_NOISE = (SKIES == Sky.NOISY) * AMOUNTS**2


@subroutine
def reflectances(
    problem: Problem, fitted: Fitted, ground: GroundMap, surface: np.ndarray
) -> tuple[np.ndarray, Sparse]:
    """(one of `REFLECTANCES`, measured band, row); and the surface BRF's slopes in the site."""
    solved, judgement, angles = fitted.solved, fitted.judgement, problem.scene.directions.cosines
    linear, posterior, kernels = solved.linear, solved.posterior, problem.scene.kernels
    (rows, bands), by_parameter = linear.brf.shape, np.empty(surface.shape)
    values = np.empty((len(REFLECTANCES), bands, rows))
    fitted_variance = fit_variance(posterior.system.noise, judgement.precision)
    for t in range(rows):
        noisier = 1 + chance(judgement.classes.probability[t], MORE_NOISE)
        for b in range(bands):
            weather = dot(posterior.system.by_weather[t, b], posterior.weather[t])
            values[0, b, t] = (
                linear.intercept[t, b] + dot(linear.by_site[t, b], posterior.site.mean) + weather
            )
            values[1, b, t] = np.sqrt(max(fitted_variance[t, b], 0.0))
            values[2, b, t] = np.sqrt(solved.noise.total[t, b, b] * noisier)
            rho0, k, theta, rhoc = surface[0, b, t], surface[1, b, t], surface[2, b, t], surface[3, b, t]
            slopes = rpv_terms(angles[0, b, t], angles[1, b, t], angles[2, b, t], rho0, k, theta, rhoc)
            for term, slope in enumerate(slopes):
                by_parameter[term, b, t] = slope
            values[3, b, t] = rho0 * by_parameter[Parameter.RHO0, b, t]
            for term in range(Parameter.VOLUME, len(surface)):
                by_parameter[term, b, t] = kernels[term - Parameter.VOLUME, b, t]
                values[3, b, t] += surface[term, b, t] * by_parameter[term, b, t]

    by_site = by_sample(ground, own_slopes(ground, surface, by_parameter))
    for t in range(rows):
        for b in range(bands):
            values[4, b, t] = np.sqrt(max(_variance(by_site, t * bands + b, fitted.site.covariance), 0.0))
            if not problem.fixed.samples.measured[t, b]:
                values[:, b, t] = np.nan
    return values, by_site


@inlined
def _variance(slopes: Sparse, row: int, covariance: np.ndarray) -> float:
    total, (starts, columns, values) = 0.0, slopes
    for entry in range(starts[row], starts[row + 1]):
        with_others = covariance[columns[entry]]
        joint = values[entry] * with_others[columns[entry]] / 2
        for other in range(starts[row], entry):
            joint += values[other] * with_others[columns[other]]
        total += 2 * values[entry] * joint
    return total
