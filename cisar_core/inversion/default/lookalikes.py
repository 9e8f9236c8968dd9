"""What looks so much like a change of AOD that a fit cannot weigh it. It widens σ, and leaves the value."""

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.fit import Fitted
from cisar_core.inversion.default.state import Weather
from cisar_core.inversion.default.uncertainty import ReportedAod
from cisar_core.inversion.default.window import Fixed
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import copied


@subroutine
def with_lookalikes(fixed: Fixed, fitted: Fitted, reported: ReportedAod) -> np.ndarray:
    """The vertices' covariance, widened. An outside estimate's σ limits what each cause adds."""
    samples, outside, screening = fixed.samples, fixed.assumptions.outside, fixed.sightings.screening
    likeness = likeness_to_rain(samples.day, fitted.solved.linear.by_weather, fitted.solved.used)
    daily_aod, usual = (
        fitted.estimate.point.daily_aod,
        fitted.estimate.point.site[samples.places.usual_amount],
    )
    looks, passing, limit = np.zeros(len(daily_aod)), np.empty(len(likeness)), np.inf
    for t, aod in enumerate(outside.aod):
        limit = min(limit, outside.sigma[t]) if np.isfinite(aod) else limit
    for t, day in enumerate(samples.day):
        looks[day] += 1440 * samples.gaps[t] > tuning.NEIGHBOUR_MINUTES
    for t, day in enumerate(samples.day):
        passing[t] = sigma_from_rain(reported.aod[t], usual, screening.after_cloud[t] * likeness[t])
        if screening.alone[t]:
            beside = cleaner_neighbour(daily_aod, day, usual)
            passing[t] = np.hypot(
                passing[t], sigma_from_lone_cloud(reported.aod[t], beside, max(looks[day], 1.0))
            )
    return _widened(reported, samples.aerosol.kind, passing, limit)


@subroutine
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


@inlined
def sigma_from_rain(aod: float, usual: float, suspicion: float) -> float:
    """Haze dims bright ground, as does rain. After cloudy days, the AOD above the usual may be wet soil."""
    return suspicion * max(aod - usual, 0.0)


@inlined
def cleaner_neighbour(daily_aod: np.ndarray, day: int, usual: float) -> float:
    """The lesser AOD of the observed days before and after; the usual one for a window's only day."""
    if len(daily_aod) == 1:
        return usual
    return min(
        daily_aod[day - 1] if day else np.inf, daily_aod[day + 1] if day + 1 < len(daily_aod) else np.inf
    )


@inlined
def sigma_from_lone_cloud(aod: float, beside: float, looks: float) -> float:
    """No smoothness vouches for a lone overpass. What it has beyond a day's usual change may be cloud.

    This is the RMS of an error that is all of that excess if each of the day's `looks` is veiled, or else 0.
    """
    return np.sqrt(tuning.VEIL_CHANCE**looks) * max(aod - beside * np.exp(tuning.DAILY_SCATTER), 0.0)


@inlined
def sigma_from_size(fine_aod: float) -> float:
    """Larger fine particles scatter less backward, as do fewer. Over dark ground the fit claims too much."""
    return tuning.SIZE_ERROR * fine_aod


@subroutine
def _widened(reported: ReportedAod, kind: np.ndarray, passing: np.ndarray, limit: float) -> np.ndarray:
    """The σ from `passing` rain and cloud adds. The size's is a floor: the fit's own holds a part of it."""
    covariance, by_vertex = copied(reported.covariance), reported.by_vertex
    for t, aod in enumerate(reported.aod):
        fine_aod = 1e-9
        for v in range(len(kind)):
            fine_aod += (kind[v] == 0) * by_vertex[v, t]
        added = min(passing[t], limit) ** 2
        size = max(min(sigma_from_size(fine_aod), limit) ** 2 - reported.sigma[t] ** 2, 0.0)
        for v in range(len(kind)):
            for w in range(len(kind)):
                relative = added / aod**2 + (kind[v] == kind[w] == 0) * size / fine_aod**2
                covariance[t, v, w] += relative * by_vertex[v, t] * by_vertex[w, t]
    return covariance
