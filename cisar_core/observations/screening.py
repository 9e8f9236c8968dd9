"""Which observations can be used, and which are cloudy where the file has no mask.

Clouds are bright, and they come and go: a clear sky, however hazy, changes smoothly from one image to the
next. A window is screened from its own observations alone, so every job screens it alike.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.kernels.compiler import kernel, subroutine
from cisar_core.observations.readings import at, where
from cisar_core.observations.series import LAND, SNOW, WATER, Series


@dataclass(frozen=True)
class Screening:
    """Masks over the observations. A usable one is clear, doubtful or cloudy."""

    measured: np.ndarray  # (band, observation): a reflectance at zeniths that can be used
    blank: np.ndarray
    oblique: np.ndarray
    masked: np.ndarray  # the file says whether it is cloudy
    clear: np.ndarray
    doubtful: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        return np.logical_or.reduce(self.measured)


def screen(series: Series, wavelengths_um: np.ndarray, max_zenith: float) -> tuple[Series, Screening]:
    """Also returns the series, with land that looks like snow under a clear sky marked as snow."""
    present = np.isfinite(series.brf)
    measured = present & (np.maximum(series.sza, series.band_vza) <= max_zenith)
    usable, masked = measured.any(axis=0), np.isfinite(series.cloud)
    brf = np.ascontiguousarray(np.where(measured, series.brf, np.nan))
    visible = darkest_visible(brf, wavelengths_um)
    snowy = (series.surface == LAND) & looks_like_snow(brf, wavelengths_um)

    clear, doubtful = usable & (series.cloud == 0), np.zeros(len(series), bool)
    unknown = usable & ~masked
    overcast = (visible > tuning.OVERCAST_BRF) & (series.surface != SNOW) & ~snowy
    for unit in np.unique(series.unit[unknown]):
        rows = np.flatnonzero(usable & (series.unit == unit))
        bands = measured[:, rows].any(axis=1)
        clear[rows] |= (
            unknown[rows]
            & ~overcast[rows]
            & _looks_clear(series.take(rows), brf[bands][:, rows], snowy[rows])
        )
    doubtful = unknown & ~clear & ~overcast
    if (snowy & clear).any():
        series = replace(series, surface=np.where(snowy, SNOW, series.surface))
    blank = ~present.any(axis=0)
    return series, Screening(measured, blank, ~usable & ~blank, masked, clear, doubtful)


@kernel
def looks_like_snow(brf: np.ndarray, wavelengths_um: np.ndarray) -> np.ndarray:
    """Bright in the visible and dark where ice absorbs. Thick ice cloud is, too."""
    snowy = np.empty(brf.shape[1], np.bool_)
    for t, visible in enumerate(darkest_visible(brf, wavelengths_um)):
        infrared = np.nan
        for b, wavelength in enumerate(wavelengths_um):
            infrared = np.fmax(infrared, brf[b, t]) if wavelength > tuning.SHORTWAVE_INFRARED_UM else infrared
        snowy[t] = visible > tuning.SNOW_BRF and visible - infrared > tuning.SNOW_INDEX * (visible + infrared)
    return snowy


@kernel
def darkest_visible(brf: np.ndarray, wavelengths_um: np.ndarray) -> np.ndarray:
    darkest = np.full(brf.shape[1], np.nan)
    for b, wavelength in enumerate(wavelengths_um):
        for t in range(len(darkest) if wavelength < tuning.VISIBLE_UM else 0):
            darkest[t] = np.fmin(darkest[t], brf[b, t])
    return darkest


def _looks_clear(series: Series, brf: np.ndarray, snowy: np.ndarray) -> np.ndarray:
    """For the observations of one platform and camera."""
    minutes = series.days_since(series.time[0]) * 1440
    linked = np.diff(minutes) <= tuning.NEIGHBOUR_MINUTES
    lone = ~np.append(linked, False) & ~np.insert(linked, 0, False)
    if lone.mean() > 0.5:
        return _usually_bright(series, brf) & ~snowy
    return smoothness(minutes, linked, np.ascontiguousarray(brf)).steady


class Smoothness(NamedTuple):
    """Roughness is the departure from the line through two neighbours, as a share of the BRF."""

    steady: np.ndarray  # the observation lies in a smooth hour
    roughness: np.ndarray  # against its two neighbours, over what a smooth hour may have; NaN without them


@kernel
def smoothness(minutes: np.ndarray, linked: np.ndarray, brf: np.ndarray) -> Smoothness:
    """For one platform and camera. `linked` says which observations are neighbours of the next."""
    steps = np.empty(len(linked))
    for t in range(len(linked)):
        steps[t] = minutes[t + 1] - minutes[t] if linked[t] else np.nan
    cadence, steady = max(quantile(steps, 0.5), 1e-6), np.zeros(len(minutes), np.bool_)
    lag, count = (
        max(1, round(tuning.LAG_MINUTES / cadence)),
        max(3, round(tuning.STEADY_MINUTES / cadence) - 1),
    )
    if len(minutes) < count + 2:
        return Smoothness(steady, np.full(len(minutes), np.nan))
    departures, sizes, typical = _roughness(minutes, linked, brf, lag, count)
    calmest = quantile(typical, tuning.CALMEST)
    if np.isnan(calmest):
        return Smoothness(steady, np.full(len(minutes), np.nan))
    most = max(tuning.ROUGHNESS_BOUNDS[1], _band_noise(departures))
    limit = min(max(tuning.ABOVE_CALMEST * calmest, tuning.ROUGHNESS_BOUNDS[0]), most)
    for run, roughness in enumerate(typical):
        if roughness < limit:
            steady[run : run + count + 2] = True
    for t in range(len(sizes)):
        sizes[t] /= limit
    return Smoothness(steady, sizes)


@subroutine
def _band_noise(departures: np.ndarray) -> float:
    """Cloud moves neighbouring bands together. Where even calm times do not, the sensor is noisy.

    It then gives the median of two bands' departures added up.
    """
    if len(departures) < 2:
        return 0.0
    sizes, known, calm, agreeing = np.empty(departures.shape[1]), 0, 0, 0
    for t in range(len(sizes)):
        sizes[t] = abs(departures[0, t]) + abs(departures[1, t])
        known += np.isfinite(sizes[t])
    if known < tuning.LEAST_FOR_NOISE:
        return 0.0
    median = quantile(sizes, 0.5)
    for t, size in enumerate(sizes):
        calm += size <= median
        agreeing += size <= median and departures[0, t] * departures[1, t] > 0
    return median if agreeing / calm < tuning.MOST_AGREEMENT else 0.0


@subroutine
def quantile(values: np.ndarray, share: float) -> float:
    """NumPy's, over those that are finite; NaN if there are none."""
    ranked = np.sort(at(values, where(np.isfinite(values))))
    if not len(ranked):
        return np.nan
    place = share * (len(ranked) - 1)
    low, high = ranked[int(place)], ranked[min(int(place) + 1, len(ranked) - 1)]
    return low + (place - int(place)) * (high - low)


@subroutine
def _roughness(
    minutes: np.ndarray, linked: np.ndarray, brf: np.ndarray, lag: int, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Departures from the next neighbours, their mean size, and the RMS roughness of each run of `count`."""
    departures, sizes = _departures(minutes, brf, 1)
    lagged, typical = _departures(minutes, brf, lag)[1], np.zeros(len(minutes) - 1 - count)
    for t in range(1, len(minutes) - 1):
        # The Sun's own motion bends the line more over a longer lag.
        roughness = np.fmax(sizes[t], lagged[t] / lag**0.5)
        square = roughness**2 if linked[t - 1] and linked[t] and np.isfinite(roughness) else np.inf
        for run in range(max(t - count, 0), min(t, len(typical))):
            typical[run] += square / count
    for run, mean_square in enumerate(typical):
        typical[run] = np.sqrt(mean_square)
    return departures, sizes, typical


@subroutine
def _departures(minutes: np.ndarray, brf: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """From the line through the neighbours `lag` places away, and their mean size over the bands; or NaN."""
    departures, sizes = np.full(brf.shape, np.nan), np.full(len(minutes), np.nan)
    for t in range(lag, len(minutes) - lag):
        before, after, total, bands = minutes[t] - minutes[t - lag], minutes[t + lag] - minutes[t], 0.0, 0
        for b in range(len(brf) if max(before, after) <= tuning.NEIGHBOUR_MINUTES else 0):
            line = (brf[b, t - lag] * after + brf[b, t + lag] * before) / (before + after)
            departures[b, t] = (brf[b, t] - line) / (abs(line) + tuning.DARK_BRF)
            if np.isfinite(departures[b, t]):
                total, bands = total + abs(departures[b, t]), bands + 1
        sizes[t] = total / bands if bands else np.nan
    return departures, sizes


def _usually_bright(series: Series, brf: np.ndarray) -> np.ndarray:
    darkest_band = np.fmin.reduce(brf, axis=0)
    usual = np.zeros(len(series))
    for surface in np.unique(series.surface):
        alike = series.surface == surface
        usual[alike] = 0.0 if surface == WATER else quantile(darkest_band[alike], tuning.USUAL_QUANTILE)
    return darkest_band < usual + tuning.ABOVE_USUAL[0]
