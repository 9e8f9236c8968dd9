"""What looks so much like a change of AOD that a fit cannot weigh it. It widens σ, and leaves the value."""

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.state import Weather
from cisar_core.inversion.default.uncertainty import ReportedAod
from cisar_core.inversion.default.window import Problem
from cisar_core.kernels.compiler import inlined, kernel
from cisar_core.kernels.matrices import copied


def with_lookalikes(problem: Problem, fitted: Fitted, reported: ReportedAod) -> np.ndarray:
    """The vertices' covariance, widened. An outside estimate's σ limits what each cause adds."""
    model, outside = problem.model, problem.assumptions.outside
    likeness = likeness_to_rain(model.day, fitted.solved.linear.by_weather, fitted.solved.used)
    usual = fitted.estimate.point.site[model.layout.common.usual_amount]
    limit = outside.sigma[np.isfinite(outside.aod)].min(initial=np.inf)
    passing = sigma_from_rain(reported.aod, usual, problem.screening.after_cloud * likeness)
    if problem.screening.alone.any():
        beside = cleaner_neighbour(fitted.estimate.point.daily_aod, usual)[model.day]
        looks = np.bincount(model.day, 1440 * model.gaps > tuning.NEIGHBOUR_MINUTES)[model.day]
        from_cloud = sigma_from_lone_cloud(reported.aod, beside, np.maximum(looks, 1))
        passing = np.hypot(passing, from_cloud * problem.screening.alone)
    return _widened(reported, model.mixture.fine, passing, limit)


@kernel
def likeness_to_rain(days: np.ndarray, by_weather: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each row, the cosine between what aerosol and what a darker ground do to its day's BRFs, or 0."""
    together, of_aerosol, of_ground = np.zeros(days[-1] + 1), np.zeros(days[-1] + 1), np.zeros(days[-1] + 1)
    for t, day in enumerate(days):
        for b in range(used.shape[1]):
            aerosol, ground = by_weather[t, b, Weather.AMOUNT], by_weather[t, b, Weather.WETNESS]
            together[day] -= used[t, b] * aerosol * ground
            of_aerosol[day] += used[t, b] * aerosol**2
            of_ground[day] += used[t, b] * ground**2
    likeness = np.empty(len(days))
    for t, day in enumerate(days):
        likeness[t] = max(together[day], 0.0) / np.sqrt(of_aerosol[day] * of_ground[day] + 1e-20)
    return likeness


def sigma_from_rain(aod: np.ndarray, usual: float, suspicion: np.ndarray) -> np.ndarray:
    """Haze dims bright ground, as does rain. After cloudy days, the AOD above the usual may be wet soil."""
    return suspicion * np.maximum(aod - usual, 0.0)


def cleaner_neighbour(daily_aod: np.ndarray, usual: float) -> np.ndarray:
    """The lesser AOD of the observed days before and after each; the usual one for a window's only day."""
    padded = np.concatenate([[np.inf], daily_aod, [np.inf if len(daily_aod) > 1 else usual]])
    return np.minimum(padded[:-2], padded[2:])


def sigma_from_lone_cloud(aod: np.ndarray, beside: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """No smoothness vouches for a lone overpass. What it has beyond a day's usual change may be cloud.

    This is the RMS of an error that is all of that excess if each of the day's `looks` is veiled, or else 0.
    """
    excess = np.maximum(aod - beside * np.exp(tuning.DAILY_SCATTER), 0.0)
    return np.sqrt(tuning.VEIL_CHANCE**looks) * excess


@inlined
def sigma_from_size(fine_aod: float) -> float:
    """Larger fine particles scatter less backward, as do fewer. Over dark ground the fit claims too much."""
    return tuning.SIZE_ERROR * fine_aod


@kernel
def _widened(reported: ReportedAod, fine: np.ndarray, passing: np.ndarray, limit: float) -> np.ndarray:
    """The σ from `passing` rain and cloud adds. The size's is a floor: the fit's own holds a part of it."""
    covariance, by_vertex = copied(reported.covariance), reported.by_vertex
    for t, aod in enumerate(reported.aod):
        fine_aod = 1e-9
        for v in range(len(fine)):
            fine_aod += fine[v] * by_vertex[v, t]
        added = min(passing[t], limit) ** 2
        size = max(min(sigma_from_size(fine_aod), limit) ** 2 - reported.sigma[t] ** 2, 0.0)
        for v in range(len(fine)):
            for w in range(len(fine)):
                relative = added / aod**2 + fine[v] * fine[w] * size / fine_aod**2
                covariance[t, v, w] += relative * by_vertex[v, t] * by_vertex[w, t]
    return covariance
