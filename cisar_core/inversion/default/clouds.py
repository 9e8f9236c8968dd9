"""All-sky retrieval: clouds, and the aerosol under thin ones.

It comes after the window's clear observations have fixed the surface and, through its persistence, the
aerosol at every time. So no cloud can harm the chain. Each cloudy observation is then inverted twice with
the same forward model and minimiser, as water and as ice, and the evidence weighs the two.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.scene import Scene, Simulation
from cisar_core.inversion.default.ground import Parameter
from cisar_core.inversion.default.outcome import ClearFit
from cisar_core.inversion.default.plan import Planned, cloud_vertex
from cisar_core.inversion.default.site_model import SiteModel
from cisar_core.inversion.default.spectrum import band_aod
from cisar_core.inversion.default.verdicts import aerosol_test
from cisar_core.inversion.default.window import Given, is_founded
from cisar_core.inversion.gaussian import outer
from cisar_core.inversion.levenberg_marquardt import minimise
from cisar_core.inversion.method import Fit, Solution, flux_variables
from cisar_core.inversion.normal_equations import (
    NO_DERIVATIVES,
    NO_INDEX,
    NormalEquations,
    State,
    Terms,
    propagated,
)
from cisar_core.inversion.status import Status
from cisar_core.observations.series import WATER, Series
from cisar_core.optics.vertices import REFERENCE_WAVELENGTH_UM


class Phase(NamedTuple):
    """A cloud is a mixture of two sizes. The larger's share may run a little past 1."""

    small: str
    large: str
    most_share: float


PHASES = [
    Phase(*sizes, most) for sizes, most in zip(tuning.CLOUD_SIZES, tuning.MOST_LARGE_SHARE, strict=True)
]

# An observation's state: ln optical depth, the larger size's share, AOD, and an error common to its bands.
DEPTH, SHARE, AMOUNT, COMMON = range(4)
DEPTH_PRIOR = np.log(tuning.CLOUD_DEPTH[0])
DEPTH_DEVIATION = tuning.CLOUD_DEPTH[1]
SHARE_PRIOR, SHARE_DEVIATION = tuning.LARGE_SHARE
DEPTH_BOUNDS = np.log(tuning.CLOUD_DEPTH_BOUNDS)


@dataclass(frozen=True)
class ClearSky:
    """What the clear observations say of the cloudy ones."""

    aod: np.ndarray  # (vertex, observation)
    aod_deviation: np.ndarray  # of the sum
    surface: np.ndarray
    brf: np.ndarray
    gain: np.ndarray  # from FASTRE's BRF to the measured one
    variance: np.ndarray  # of the noise
    surface_variance: np.ndarray  # relative


@dataclass(frozen=True)
class CloudPoint:
    state: State
    depths: np.ndarray
    simulation: Simulation


class CloudProblem:
    """Observations that are independent of each other. The scene's vertices start with the two sizes."""

    def __init__(self, scene: Scene, phase: Phase, clear: ClearSky) -> None:
        self.scene, self.clear = scene, clear
        amount = clear.aod.sum(axis=0) + 1e-9
        self.shares = clear.aod / amount
        self.mean = np.stack(np.broadcast_arrays(DEPTH_PRIOR, SHARE_PRIOR, amount, 0.0))
        self.deviations = np.stack(
            np.broadcast_arrays(DEPTH_DEVIATION, SHARE_DEVIATION, clear.aod_deviation, 1.0)
        )
        self.bounds = np.array([DEPTH_BOUNDS, (0, phase.most_share), (0, np.inf), (-np.inf, np.inf)]).T[
            :, :, None
        ]
        self.lower, self.upper = (State(limit + 0 * self.mean, np.zeros(0)) for limit in self.bounds)
        self.observed = np.where(scene.wanted, scene.series.brf, 0.0)

    def first_guess(self) -> State:
        """In the darkest band, from a cloud's two-stream albedo: R / (1 - R) = (1 - g) τ / 2."""
        darkest = (
            np.where(self.scene.wanted, self.clear.brf, np.inf).argmin(axis=0),
            np.arange(len(self.mean[0])),
        )
        odds = np.maximum(self.observed - self.clear.brf, 1e-9) / np.maximum(1 - self.observed, 1e-9)
        turned = 1 - self.scene.vertices[0].at(REFERENCE_WAVELENGTH_UM).asymmetry
        departure = np.log(2 * odds[darkest] / turned) - DEPTH_PRIOR
        local = self.mean.copy()
        local[DEPTH] += departure.clip(-2 * DEPTH_DEVIATION, 2 * DEPTH_DEVIATION)
        return State(local, np.zeros(0))

    def evaluate(self, state: State) -> CloudPoint:
        depth, share = np.exp(state.local[DEPTH]), state.local[SHARE]
        at550 = np.concatenate([[depth * (1 - share), depth * share], self.shares * state.local[AMOUNT]])
        depths = self.scene.extinction * at550[:, None]
        return CloudPoint(state, depths, self.scene.simulate(depths, self.clear.surface))

    def depths_by_state(self, point: CloudPoint) -> np.ndarray:
        """∂(each vertex's optical depth in the band)/∂(element): (element, vertex, band, observation)."""
        by_state, extinction = np.zeros((4, *point.depths.shape)), self.scene.extinction
        by_state[DEPTH, :2], by_state[AMOUNT, 2:] = point.depths[:2], extinction[2:] * self.shares[:, None]
        by_state[SHARE, :2] = (
            np.exp(point.state.local[DEPTH]) * extinction[:2] * np.array([-1, 1])[:, None, None]
        )
        return by_state

    def linearise(self, point: CloudPoint) -> tuple[NormalEquations, float]:
        local, simulation, clear = point.state.local, point.simulation, self.clear
        brf = clear.gain * simulation.brf
        # A thick cloud's signal is the whole BRF, even where the ground is as bright.
        signal = np.maximum(
            np.abs(brf - clear.brf), brf * -np.expm1(-np.exp(local[DEPTH]) / tuning.THICK_CLOUD[0])
        )
        from_ground = simulation.by_surface[0] * clear.surface[0]
        self.variance = (
            clear.variance + (tuning.SLAB_ERROR * signal) ** 2 + clear.surface_variance * from_ground**2
        )
        self.weights = self.scene.wanted / np.sqrt(self.variance)
        self.by_local = clear.gain * (self.depths_by_state(point) * simulation.by_depth).sum(axis=1)
        self.by_local[COMMON] = tuning.SLAB_ERROR * signal * self.scene.wanted
        # Each observation has a trust region of its own, so that one wild step does not hold the rest back.
        self.lower.local[DEPTH], self.upper.local[DEPTH] = np.clip(
            local[DEPTH] + [[-tuning.LOG_REACH], [tuning.LOG_REACH]], *DEPTH_BOUNDS
        )
        misfit, departure = self.residuals(point)
        equations = NormalEquations(local.shape[1], len(local), 0)
        equations.add(Terms(misfit, self.by_local * self.weights, NO_DERIVATIVES, NO_INDEX, NO_DERIVATIVES))
        equations.add_autoregression(0, departure, 0 * departure, self.deviations)
        return equations, self.cost(point)

    def residuals(self, point: CloudPoint) -> tuple[np.ndarray, np.ndarray]:
        local = point.state.local
        modelled = self.clear.gain * point.simulation.brf + local[COMMON] * self.by_local[COMMON]
        return (modelled - self.observed) * self.weights, (local - self.mean) / self.deviations

    def cost(self, point: CloudPoint) -> float:
        return float(sum(np.vdot(part, part) for part in self.residuals(point)))

    def reach(self, state: State, step: State) -> float:
        return 1.0


def with_clouds(
    solution: Solution,
    clear_fit: ClearFit,
    fitted: Series,
    given: Given,
    plans: Planned,
    site_model: SiteModel,
) -> Solution:
    """`fitted` holds the rows of the solution's fit."""
    fit = solution.fit
    assert fit is not None and fit.angstrom_errors is not None
    cloudy = np.flatnonzero(solution.cloud_probability[fit.rows] > 0.5)
    if not len(cloudy):
        return solution
    series, wanted = fitted.take(cloudy), given.whole.measured.take(fit.rows[cloudy], 1)
    clear = _clear_sky(clear_fit, fit, cloudy, bool((series.surface == WATER).any()))
    evidence, found = [], []
    for phase in PHASES:
        vertices = (cloud_vertex(phase.small), cloud_vertex(phase.large), *plans.mixture.vertices)
        scene = Scene(series, site_model.instruments, vertices, wanted, ross_li=True)
        log_evidence, variables = _invert(CloudProblem(scene, phase, clear))
        evidence.append(log_evidence)
        found.append(variables)
    ice = _ice_probability(evidence[1] - evidence[0], series.days_since(series.time[0]))
    variables = _blend(found[0], found[1], ice)
    variables |= {"ice_fraction": ice, "ice_fraction_uncertainty": np.sqrt(ice * (1 - ice))}

    misfit, _ = variables.pop("misfit"), variables.pop("misfit_uncertainty")
    amount, deviation = variables.pop("aod550"), variables.pop("aod550_uncertainty")
    doubt = sigma_from_cloud(variables["cod550"], _days_from_known_aod(solution, fitted, fit.rows)[cloudy])
    _widen(variables, doubt)
    aod, covariance, tests = fit.aod550.copy(), fit.aod550_covariance.copy(), fit.tests.copy()
    shares = clear.aod / (clear.aod.sum(axis=0) + 1e-9)
    aod[:, cloudy] = amount * shares
    covariance[cloudy] *= ((deviation / clear.aod_deviation) ** 2)[:, None, None]
    covariance[cloudy] += outer((doubt * shares).T)
    tests[3, cloudy] = 1 - tuning.QUALITY_LOSS
    tests[5, cloudy] = aerosol_test(amount, np.hypot(deviation, doubt))
    log_wavelength = given.plan.reporting.log_wavelength
    in_bands = band_aod(clear_fit.extinction, log_wavelength, fit.angstrom_errors, aod, covariance)
    fit = replace(
        fit,
        aod550=aod,
        aod550_covariance=covariance,
        band_aod=in_bands.depths,
        band_aod_covariance=in_bands.covariance,
        tests=tests,
    )

    rows, status = fit.rows[cloudy], solution.status.copy()
    thin = variables["cod550"] <= tuning.THIN_CLOUD_LIMIT[1]
    known = (
        Status.RETRIEVED if solution.surface or is_founded(given.background) else Status.TOO_FEW_OBSERVATIONS
    )
    status[rows] = np.select(
        [status[rows] == Status.SUN_GLINT, ~thin, misfit > tuning.MOST_SIGMAS**2],
        [Status.SUN_GLINT, Status.THICK_CLOUD, Status.POOR_FIT],
        known,
    )
    placed = {}
    for name, values in variables.items():
        placed[name] = solution.cloud_variables.get(name, np.full((*values.shape[:-1], len(status)), np.nan))
        placed[name][..., rows] = values
    return replace(solution, status=status, fit=fit, cloud_variables=placed)


def sigma_from_cloud(depth: np.ndarray, days_from_known_aod: np.ndarray) -> np.ndarray:
    """What was taken for cloud may be aerosol, if that has had the time to arrive unseen."""
    return np.minimum(depth, tuning.CLOUD_AS_AEROSOL) * -np.expm1(-days_from_known_aod / tuning.HOURS)


def _days_from_known_aod(solution: Solution, series: Series, rows: np.ndarray) -> np.ndarray:
    """For each row that was fitted: to the nearest that is clear or has an outside estimate."""
    is_clear = (solution.status[rows] == Status.RETRIEVED) & (solution.cloud_probability[rows] <= 0.5)
    days = series.days_since(series.time[0])
    known = np.concatenate([[-np.inf], days[is_clear | np.isfinite(series.aod550_prior)], [np.inf]])
    following = np.searchsorted(known, days)
    return np.minimum(known[following] - days, days - known[following - 1])


def _widen(variables: dict[str, np.ndarray], doubt: np.ndarray) -> None:
    """Adds the errors of the cloud that its fit cannot see."""
    for name, as_aerosol in (("cod550", doubt), ("effective_radius", 0.0)):
        unseen = np.hypot(tuning.CLOUD_ERROR * variables[name], as_aerosol)
        variables[f"{name}_uncertainty"] = np.hypot(variables[f"{name}_uncertainty"], unseen)


def _clear_sky(clear: ClearFit, fit: Fit, rows: np.ndarray, has_glint: bool) -> ClearSky:
    variables = fit.variables
    relative = np.nan_to_num(variables["toc_brf_uncertainty"] / np.maximum(variables["toc_brf"], 1e-9))
    return ClearSky(
        aod=fit.aod550[:, rows],
        aod_deviation=np.sqrt(fit.aod550_covariance[rows].sum(axis=(1, 2))),
        surface=clear.surface[: Parameter.GLINT + has_glint, :, rows],
        brf=clear.brf[:, rows],
        gain=clear.gain[:, rows],
        variance=np.nan_to_num(variables["toa_brf_uncertainty"][:, rows], nan=1.0) ** 2,
        surface_variance=np.minimum(relative[:, rows], 1.0) ** 2,
    )


def _invert(problem: CloudProblem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each observation's log evidence (Laplace's method), and its result variables."""
    scene = problem.scene
    tolerance = tuning.CLOUD_TOLERANCE * len(scene.series)
    minimum = minimise(problem, problem.first_guess(), tuning.CLOUD_ITERATIONS, tolerance)
    point, covariance = minimum.point, minimum.factors.local_covariance()
    local, deviations = point.state.local, np.sqrt(np.einsum("tii->it", covariance))
    cost = sum((part**2).sum(axis=0) for part in problem.residuals(point))
    volume = np.linalg.slogdet(covariance)[1] - 2 * np.log(problem.deviations).sum(axis=0)
    log_evidence = (volume - cost - (np.log(problem.variance) * scene.wanted).sum(axis=0)) / 2

    by_state = problem.depths_by_state(point)
    depth_covariance = np.einsum("evbt,tef,fwbt->btvw", by_state, covariance, by_state, optimize=True)
    small, large = (vertex.effective_radius_um for vertex in scene.vertices[:2])
    missing = np.where(scene.wanted, 1.0, np.nan)
    variables = {
        "cod550": np.exp(local[DEPTH]),
        "cod550_uncertainty": np.exp(local[DEPTH]) * deviations[DEPTH],
        "effective_radius": small + (large - small) * local[SHARE],
        "effective_radius_uncertainty": (large - small) * deviations[SHARE],
        "aod550": local[AMOUNT],
        "aod550_uncertainty": deviations[AMOUNT],
        "toa_brf_fitted": problem.clear.gain * point.simulation.brf * missing,
        "toa_brf_fitted_uncertainty": propagated(problem.by_local, covariance) * missing,
    }
    variables["misfit"], variables["misfit_uncertainty"] = cost / scene.wanted.sum(axis=0), 0 * cost
    return log_evidence, variables | flux_variables(
        scene, point.simulation, point.depths, point.depths, depth_covariance
    )


def _ice_probability(log_odds: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A cloud deck keeps its phase for hours: a two-state Markov chain, forward and backward."""
    log_odds = np.nan_to_num(log_odds)
    memory = tuning.PHASE_KEPT * np.exp(-np.diff(days) / tuning.CLOUD_MEMORY)

    def passed_on(evidence: np.ndarray, kept: np.ndarray) -> np.ndarray:
        prior = np.zeros(len(evidence))
        for t, share in enumerate(kept):
            prior[t + 1] = 2 * np.arctanh(share * np.tanh((prior[t] + evidence[t]) / 2))
        return prior

    total = log_odds + passed_on(log_odds, memory) + passed_on(log_odds[::-1], memory[::-1])[::-1]
    return (1 + np.tanh(total / 2)) / 2


def _blend(
    water: dict[str, np.ndarray], ice: dict[str, np.ndarray], ice_probability: np.ndarray
) -> dict[str, np.ndarray]:
    """The mean and σ over the two phases."""
    blended = {}
    for name in (name for name in water if not name.endswith("_uncertainty")):
        sigma, difference = name + "_uncertainty", ice[name] - water[name]
        within = water[sigma] ** 2 + ice_probability * (ice[sigma] ** 2 - water[sigma] ** 2)
        blended[name] = water[name] + ice_probability * difference
        blended[sigma] = np.sqrt(within + ice_probability * (1 - ice_probability) * difference**2)
    return blended
