"""From a window's fit to its solution: values, uncertainties, status and quality."""

from dataclasses import replace

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import state
from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.ground import Parameter
from cisar_core.inversion.default.lookalikes import with_lookalikes
from cisar_core.inversion.default.radiance import in_all_bands
from cisar_core.inversion.default.reflectances import reflectances, surface
from cisar_core.inversion.default.response import window_response
from cisar_core.inversion.default.spectrum import angstrom_errors, band_aod
from cisar_core.inversion.default.uncertainty import ReportedAod, reported_aod
from cisar_core.inversion.default.verdicts import unfitted, verdicts
from cisar_core.inversion.default.window import Problem, WindowRows
from cisar_core.inversion.gaussian import Belief, chi_square
from cisar_core.inversion.method import Fit, Setup, Solution, flux_variables
from cisar_core.surface.albedo import bihemispherical

TYPE_ERRORS = {
    "fmf550": tuning.FMF_ERROR,
    "ssa550": tuning.SSA_ERROR,
    "ssa": tuning.SSA_ERROR,
    "asymmetry": tuning.ASYMMETRY_ERROR,
}


def outcome(
    problem: Problem, fitted: Fitted, whole: WindowRows, past: Belief, statistics: Belief, setup: Setup
) -> Solution:
    """`past` is the belief before the window's observations."""
    model = problem.model
    screening = problem.screening
    estimate = fitted.estimate
    judgement = fitted.judgement
    reported = reported_aod(
        model.day,
        model.layout.common,
        problem.changes,
        problem.assumptions.climatology,
        bool(screening.alone.all()),
        estimate,
        fitted.solved,
        judgement.influence,
        statistics,
    )
    # A row that only the last classification admitted has not moved the fit.
    had_a_say = estimate.assimilated & fitted.solved.used.any(axis=1)
    seen, row_status, row_cloudiness, row_cloud, tests = verdicts(
        model.day,
        model.gaps,
        screening.cloud_odds,
        model.scene.glint.max(axis=0),
        estimate._replace(assimilated=had_a_say),
        judgement.classes.probability,
        reported,
        setup.options.all_sky,
        bool(problem.background.processes),
    )
    tests[0] = fitted.converged
    covariance = with_lookalikes(problem, fitted, reported)
    tilts = angstrom_errors(model, fitted)
    in_bands = band_aod(model, tilts, reported.by_vertex, covariance)
    ground = model.ground.near(estimate.point.site)
    simulated = in_all_bands(model.scene, model.bands, fitted.radiance.expansion.depths)
    variables, toc_by_site = reflectances(problem, fitted, ground)
    variables |= flux_variables(model.scene, fitted.radiance, simulated, *in_bands)
    variables["aod550_sensitivity"] = reported.sensitivity
    rows, start = problem.rows, unfitted(whole)
    fit = Fit(rows, reported.by_vertex, covariance, *in_bands, tests, variables, tilts, TYPE_ERRORS)

    status = start.status
    cloud_probability = start.cloud_probability
    residual_cloud = np.full((2, len(start.status)), np.nan)
    status[rows], cloud_probability[rows], residual_cloud[:, rows] = row_status, row_cloudiness, row_cloud
    cloud_variables = dict(zip(("cod550", "cod550_uncertainty"), residual_cloud, strict=True))
    if not seen.any():
        return Solution(status, cloud_probability, fit, cloud_variables=cloud_variables)

    found, surface_by_site = surface(problem, fitted, ground, seen)
    albedo = bihemispherical(found.parameters)[0] + found.parameters[Parameter.GLINT] * tuning.GLINT_ALBEDO
    tests[2] = possible = not ((albedo < 0) | (albedo > tuning.MAX_ALBEDO)).any()
    diagnostics = _diagnostics(problem, fitted, past, seen, reported)
    response = None
    if setup.with_response:
        response = window_response(problem, fitted, fit, seen, reported.beyond, toc_by_site, surface_by_site)
    return Solution(
        status, cloud_probability, fit, found if possible else None, diagnostics, cloud_variables, response
    )


def with_all_vertices(solution: Solution, count: int) -> Solution:
    """Inland, the last vertex, sea salt, is not retrieved."""
    fit = solution.fit
    if fit is None or len(fit.aod550) == count:
        return solution

    def widened(covariance: np.ndarray) -> np.ndarray:
        wide = np.zeros((*covariance.shape[:-2], count, count))
        wide[..., :-1, :-1], wide[..., -1, -1] = covariance, tuning.INLAND_SALT**2
        return wide

    aod, depths = (np.concatenate([values, 0 * values[:1]]) for values in (fit.aod550, fit.band_aod))
    at550, in_band = widened(fit.aod550_covariance), widened(fit.band_aod_covariance)
    wide = replace(fit, aod550=aod, aod550_covariance=at550, band_aod=depths, band_aod_covariance=in_band)
    return replace(solution, fit=wide)


def _diagnostics(
    problem: Problem, fitted: Fitted, past: Belief, seen: np.ndarray, reported: ReportedAod
) -> dict[str, float]:
    solved, places, bands = fitted.solved, problem.model.layout.places, slice(len(problem.model.bands))
    posterior = solved.posterior
    noise, residual = posterior.system.noise[:, bands, bands], posterior.weighted_residual[:, bands]
    prior_sigma = np.hypot(tuning.USUAL_SPREAD[0], tuning.DAILY_SCATTER) * np.maximum(
        problem.assumptions.climatology, reported.aod
    )
    names = (state.LAND_LEVEL, state.LAND_SHAPE, state.SNOW_LEVEL, state.SNOW_SHAPE, state.WATER_OFFSET)
    ground = np.concatenate(
        [places[name][..., problem.model.bands].ravel() for name in names if name in places]
    )
    shrinkage = (posterior.site.covariance.diagonal() / past.covariance.diagonal())[ground]
    return {
        "converged": fitted.converged,
        "iterations": fitted.iterations,
        "cost": chi_square(solved.lasting, posterior.site.mean),
        "observation_count": seen.sum(),
        "degrees_of_freedom": residual.size
        - np.vdot(fitted.judgement.influence.precision[:, bands, bands], noise),
        "aerosol_entropy": np.log(prior_sigma / reported.sigma)[seen].mean(),
        "surface_entropy": -np.log(shrinkage).sum() / (2 * len(problem.model.bands)),
    }
