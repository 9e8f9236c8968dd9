"""A window's `Outcome` as the `Solution` that every method gives."""

from dataclasses import replace

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.outcome import DIAGNOSTICS, Outcome
from cisar_core.inversion.default.reflectances import REFLECTANCES
from cisar_core.inversion.default.response import RESPONDING
from cisar_core.inversion.method import FLUXES, Fit, Response, Solution, Surface
from cisar_core.kernels.compiler import kernel
from cisar_core.kernels.matrices import set_scaled

TYPE_ERRORS = {
    "fmf550": tuning.FMF_ERROR,
    "ssa550": tuning.SSA_ERROR,
    "ssa": tuning.SSA_ERROR,
    "asymmetry": tuning.ASYMMETRY_ERROR,
}


def solution_of(outcome: Outcome, rows: np.ndarray, wind_speed: float) -> Solution:
    variables = dict(zip((*REFLECTANCES, *FLUXES), (*outcome.reflectances, *outcome.fluxes), strict=True))
    variables["aod550_sensitivity"] = outcome.sensitivity
    aerosol = (outcome.aod550, outcome.aod550_covariance, *outcome.in_bands)
    fit = Fit(rows, *aerosol, outcome.tests, variables, outcome.angstrom_errors, TYPE_ERRORS)
    cloud = {"cod550": outcome.residual_cloud[0], "cod550_uncertainty": outcome.residual_cloud[1]}
    if not len(outcome.diagnostics):
        return Solution(outcome.status, outcome.cloud_probability, fit, cloud_variables=cloud)
    found, (sigma, aod, in_bands, of_surface) = outcome.surface, outcome.response
    responding = dict(zip(RESPONDING, in_bands, strict=True), aod550=aod) if len(aod) else {}
    return Solution(
        outcome.status,
        outcome.cloud_probability,
        fit,
        Surface(found.parameters, found.covariance, wind_speed, found.chlorophyll)
        if found.is_possible
        else None,
        dict(zip(DIAGNOSTICS, outcome.diagnostics.tolist(), strict=True)),
        cloud,
        Response(sigma, responding, of_surface) if responding else None,
    )


def with_all_vertices(solution: Solution, count: int) -> Solution:
    """Inland, the last vertex, sea salt, is not retrieved."""
    fit = solution.fit
    if fit is None or len(fit.aod550) == count:
        return solution
    aod, at550, depths, in_band = _with_salt(
        fit.aod550, fit.aod550_covariance, fit.band_aod, fit.band_aod_covariance
    )
    wide = Fit(
        fit.rows, aod, at550, depths, in_band, fit.tests, fit.variables, fit.angstrom_errors, fit.type_errors
    )
    return replace(solution, fit=wide)


@kernel
def _with_salt(
    aod: np.ndarray, covariance: np.ndarray, depths: np.ndarray, in_band: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, bands, rows = depths.shape
    wide_aod, wide_depths = np.zeros((count + 1, rows)), np.zeros((count + 1, bands, rows))
    set_scaled(1.0, aod.reshape(aod.size), wide_aod.reshape(wide_aod.size))
    set_scaled(1.0, depths.reshape(depths.size), wide_depths.reshape(wide_depths.size))
    wide = np.zeros((1 + bands, rows, count + 1, count + 1))
    for b in range(1 + bands):
        for t in range(rows):
            wide[b, t, count, count] = tuning.INLAND_SALT**2
            for v in range(count):
                set_scaled(1.0, in_band[b - 1, t, v] if b else covariance[t, v], wide[b, t, v])
    return wide_aod, wide[0], wide_depths, wide[1:]
