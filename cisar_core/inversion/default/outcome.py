"""From a window's fit to its result: values, uncertainties, status and quality."""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.preparation import extinction_of, incoming_flux, responses_of
from cisar_core.inversion.default.bands import in_all_bands, one_in_all_bands
from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.ground import ground_near, surface_parameters
from cisar_core.inversion.default.iteration import cost
from cisar_core.inversion.default.lookalikes import with_lookalikes
from cisar_core.inversion.default.plan import Reporting
from cisar_core.inversion.default.reflectances import REFLECTANCES, reflectances
from cisar_core.inversion.default.response import Sunlight, responses
from cisar_core.inversion.default.spectrum import BandAod, angstrom_errors, band_aod
from cisar_core.inversion.default.surface import found_surface
from cisar_core.inversion.default.uncertainty import ReportedAod, reported_aod
from cisar_core.inversion.default.verdicts import unfitted, verdicts
from cisar_core.inversion.default.window import Given, Problem, is_founded
from cisar_core.inversion.findings import Findings, FitLines, Names, no_response, no_surface
from cisar_core.inversion.gaussian import Belief
from cisar_core.inversion.method import FLUXES, Surface, fluxes
from cisar_core.inversion.status import Status
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import copied, set_scaled, transposed
from cisar_core.observations.readings import air_of

NAMES = Names(
    (*REFLECTANCES, *FLUXES, "aod550_sensitivity"),
    ("cod550", "cod550_uncertainty"),
    (
        ("fmf550", tuning.FMF_ERROR),
        ("ssa550", tuning.SSA_ERROR),
        ("ssa", tuning.SSA_ERROR),
        ("asymmetry", tuning.ASYMMETRY_ERROR),
    ),
)


class Request(NamedTuple):
    centre: int  # the window's, in seconds from 1970
    all_sky: bool
    with_response: bool


class ClearFit(NamedTuple):
    """What `clouds` goes on from: (-, band, row)."""

    extinction: np.ndarray
    surface: np.ndarray
    brf: np.ndarray
    gain: np.ndarray  # from FASTRE's BRF to the measured one


@subroutine
def outcome(
    given: Given,
    problem: Problem,
    fitted: Fitted,
    past: Belief,
    statistics: Belief,
    earlier_iterations: int,
    request: Request,
) -> tuple[Findings, ClearFit]:
    """With the lines of `NAMES`. `past` is the belief before the window's observations."""
    plan, fixed, reporting, site = given.plan, problem.fixed, given.plan.reporting, fitted.estimate.point.site
    bands, count, linear = plan.bands, len(reporting.log_wavelength), fitted.solved.linear
    reported = reported_aod(fixed, fitted.estimate, fitted.solved, fitted.site, statistics)
    judged = verdicts(
        fixed, given.water.glint.brf, fitted, reported, request.all_sky, is_founded(given.background)
    )
    covariance, tilts = with_lookalikes(fixed, fitted, reported), angstrom_errors(fixed.samples, fitted)
    extinction = extinction_of(
        plan.medium, responses_of(plan.medium, problem.readings.unit, np.arange(count))
    )
    in_bands = band_aod(extinction, reporting.log_wavelength, tilts, reported.by_vertex, covariance)
    ground = ground_near(fixed.world.ground, fixed.world.sea, plan.places, site)
    parameters = surface_parameters(ground, site)
    brfs, toc_by_site = reflectances(problem, fitted, ground, parameters)
    sunlight = _sunlight(given, problem, fitted, in_bands)
    clear = ClearFit(
        extinction,
        in_all_bands(parameters, bands, count, 0.0),
        one_in_all_bands(transposed(linear.brf), bands, count, 0.0),
        one_in_all_bands(transposed(linear.gain), bands, count, 0.0),
    )

    status, cloudy = unfitted(given.readings, given.screening, given.whole, Status.TOO_FEW_OBSERVATIONS.value)
    residual_cloud = np.full((2, len(status)), np.nan)
    for t, row in enumerate(given.rows):
        status[row], cloudy[row] = judged.status[t], judged.cloud_probability[t]
        residual_cloud[0, row], residual_cloud[1, row] = (
            judged.residual_cloud[0, t],
            judged.residual_cloud[1, t],
        )

    surface, diagnostics, response = no_surface(), np.empty(0), no_response()
    if judged.seen.any():
        found = found_surface(problem, fitted, ground, judged.seen, bands, reporting, request.centre)
        judged.tests[2] = found.is_possible
        if found.is_possible:
            surface = Surface(found.parameters, found.covariance, given.water.wind_speed, found.chlorophyll)
        diagnostics = _diagnostics(
            problem, fitted, past, judged.seen, reported, reporting, earlier_iterations
        )
        if request.with_response:
            response = responses(
                fitted, judged.seen, reported, in_bands.depths, sunlight, toc_by_site, found.by_site, bands
            )
    fit = FitLines(
        given.rows,
        reported.by_vertex,
        covariance,
        in_bands.depths,
        in_bands.covariance,
        judged.tests,
        _lines(in_all_bands(brfs, bands, count, np.nan), sunlight.fluxes, reported.sensitivity),
        tilts,
    )
    return Findings(status, cloudy, fit, surface, diagnostics, residual_cloud, response), clear


@subroutine
def _lines(brfs: np.ndarray, light: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    lines = np.empty((brfs.shape[1] * (len(brfs) + len(light)) + 1, len(sensitivity)))
    set_scaled(1.0, brfs.ravel(), lines.ravel())
    set_scaled(1.0, light.ravel(), lines.ravel()[brfs.size :])
    set_scaled(1.0, sensitivity, lines[-1])
    return lines


@subroutine
def _sunlight(given: Given, problem: Problem, fitted: Fitted, in_bands: BandAod) -> Sunlight:
    scene, readings, radiance = problem.scene, problem.readings, fitted.radiance
    top = incoming_flux(given.plan.medium.tables, scene, air_of(readings), readings.seconds)
    clean, bands, count = copied(scene.air_depth), given.plan.bands, len(in_bands.covariance)
    for b in range(len(top)):
        for t in range(top.shape[1]):
            top[b, t] = top[b, t] if problem.fixed.samples.measured[t, b] else np.nan
            clean[b, t] += scene.gas_depths[0, b, t] + scene.gas_depths[1, b, t] + scene.gas_depths[2, b, t]
    top, mu_sun = (
        one_in_all_bands(top, bands, count, np.nan),
        one_in_all_bands(scene.directions.cosines[0], bands, count, 1.0),
    )
    by_depth = in_all_bands(radiance.downwelling_by_depth, bands, count, 0.0)
    found = fluxes(
        top,
        mu_sun,
        one_in_all_bands(clean, bands, count, 0.0),
        one_in_all_bands(radiance.downwelling, bands, count, 0.0),
        by_depth,
        in_all_bands(radiance.expansion.depths, bands, count, 0.0),
        in_bands.depths,
        in_bands.covariance,
    )
    return Sunlight(top, mu_sun, by_depth, found)


@subroutine
def _diagnostics(
    problem: Problem,
    fitted: Fitted,
    past: Belief,
    seen: np.ndarray,
    reported: ReportedAod,
    reporting: Reporting,
    earlier_iterations: int,
) -> np.ndarray:
    """In the order of `DIAGNOSTICS`."""
    (rows, bands), noise = fitted.solved.used.shape, fitted.solved.posterior.system.noise
    spread, climatology = (
        np.hypot(tuning.USUAL_SPREAD[0], tuning.DAILY_SCATTER),
        problem.fixed.assumptions.climatology,
    )
    count = freedom = of_aerosol = of_surface = 0.0
    for t in range(rows):
        for b in range(bands):
            freedom += 1.0
            for c in range(bands):
                freedom -= fitted.judgement.precision[t, b, c] * noise[t, b, c]
        if seen[t]:
            count += 1.0
            of_aerosol += np.log(spread * max(climatology, reported.aod[t]) / reported.sigma[t])
    for place in reporting.ground:
        of_surface += np.log(past.covariance[place, place] / fitted.site.covariance[place, place]) / (
            2 * bands
        )
    converged, iterations = 1.0 * fitted.converged, 1.0 * (earlier_iterations + fitted.iterations)
    return np.array(
        (converged, iterations, count, cost(fitted.solved), freedom, of_aerosol / count, of_surface)
    )
