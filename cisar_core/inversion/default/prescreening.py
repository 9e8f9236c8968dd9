"""What each observation is likely to be before any fit: by the mask, its smoothness and its spectrum.

Clouds come and go, whereas a clear sky, however hazy, changes smoothly from one image to the next. A window
is judged from its own observations alone, so every job judges it alike.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.observations.readings import Readings, at, in_bands_at, where
from cisar_core.observations.screening import darkest_visible, looks_like_snow, quantile, smoothness
from cisar_core.observations.series import LAND, SNOW, WATER
from cisar_core.observations.windows import DAY_SECONDS

SMOOTH, BRIEF, CALM_ROWS, ROUGH = range(4)  # textures, and their odds of cloud
ODDS = np.append(np.reciprocal(tuning.CLOUD_ODDS), tuning.CLOUD_ODDS[::-1])


class Prescreening(NamedTuple):
    """By row."""

    surface: np.ndarray  # the file's, but for land that lies under snow
    cloud_odds: np.ndarray  # infinite where the mask says cloud
    eligible: np.ndarray  # it may be assimilated. Rough rows' errors are alike, and would not average out
    trusted: np.ndarray  # the fit starts from it
    alone: np.ndarray  # no other image lies near in time
    near_cloud: np.ndarray  # the share of cloudy rows in the hours around it
    after_cloud: np.ndarray  # likewise, in the days before it


@subroutine
def only_glimpses(screening: Prescreening, rows: np.ndarray) -> bool:
    """Whether only brief spells are trusted, which no mask calls clear. They may be a deck of cloud."""
    others = 0
    for row in rows:
        others += screening.trusted[row] and screening.cloud_odds[row] != ODDS[BRIEF]
    return others == 0


@subroutine
def of_rows(whole: Prescreening, rows: np.ndarray) -> Prescreening:
    return Prescreening(
        at(whole.surface, rows),
        at(whole.cloud_odds, rows),
        at(whole.eligible, rows),
        at(whole.trusted, rows),
        at(whole.alone, rows),
        at(whole.near_cloud, rows),
        at(whole.after_cloud, rows),
    )


@inlined
def is_measured(brf: float, sza: float, vza: float, max_zenith: float) -> bool:
    """Whether there is a reflectance, at zeniths that can be used."""
    return np.isfinite(brf) and sza <= max_zenith and vza <= max_zenith


@subroutine
def prescreen(
    readings: Readings, wavelengths_um: np.ndarray, max_zenith: float, ground_known: bool
) -> Prescreening:
    """Until the ground is known, brief smooth spells will do if they are all."""
    (bands, rows), cloud = readings.brf.shape, readings.cloud
    brf, usable, minutes = np.full((bands, rows), np.nan), np.zeros(rows, np.bool_), np.empty(rows)
    for t in range(rows):
        minutes[t] = (readings.seconds[t] - readings.seconds[0]) / DAY_SECONDS * 1440
        for b in range(bands):
            if is_measured(readings.brf[b, t], readings.sza[t], readings.band_vza[b, t], max_zenith):
                brf[b, t], usable[t] = readings.brf[b, t], True
    odds, alone = _odds(readings, minutes, brf, usable)
    eligible, cloudy = np.empty(rows, np.bool_), np.empty(rows, np.bool_)
    smooth, brief = np.empty(rows, np.bool_), np.empty(rows, np.bool_)
    for t in range(rows):
        is_smooth, is_brief = odds[t] == ODDS[SMOOTH], odds[t] == ODDS[BRIEF]
        cloudy[t] = usable[t] and (cloud[t] == 1 or not (is_smooth or is_brief))
        odds[t] = np.inf if cloud[t] == 1 else odds[t] * (tuning.MASK_ODDS if cloud[t] == 0 else 1.0)
        eligible[t] = usable[t] and odds[t] < (np.inf if alone[t] else 1.0)
        smooth[t], brief[t] = eligible[t] and is_smooth, eligible[t] and is_brief
    trusted = smooth if ground_known or smooth.any() else brief
    near_cloud = _share_nearby(minutes, cloudy, usable)
    for t in range(rows):
        near_cloud[t] *= not alone[t]
        alone[t] &= eligible[t]
    surface = _with_snow(readings, brf, wavelengths_um, alone)
    _trust_the_usually_bright(readings, brf, wavelengths_um, alone, surface, trusted)
    after_cloud, snow_seen = _fading_mean(minutes, near_cloud, usable), False
    for t in range(rows):
        after_cloud[t] *= not alone[t]
        snow_seen |= trusted[t] and surface[t] != readings.surface[t]
    return Prescreening(
        surface if snow_seen else readings.surface.copy(),
        odds,
        eligible,
        trusted,
        alone,
        near_cloud,
        after_cloud,
    )


@subroutine
def _odds(
    readings: Readings, minutes: np.ndarray, brf: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of cloud, by the smoothness of each platform's and camera's rows; and which rows are lone."""
    odds, alone, of_unit = np.ones(len(usable)), usable.copy(), np.empty(len(usable), np.bool_)
    for unit in range(readings.unit.max() + 1 if len(usable) else 0):
        for t in range(len(usable)):
            of_unit[t] = usable[t] and readings.unit[t] == unit
        rows = where(of_unit)
        times, adjacent, called_clear = at(minutes, rows), np.empty(max(len(rows) - 1, 0), np.bool_), False
        for t in range(len(adjacent)):
            adjacent[t] = 0 < times[t + 1] - times[t] <= tuning.NEIGHBOUR_MINUTES
        if 2 * len(where(adjacent)) <= len(rows):
            continue
        unmasked, seen = np.empty(len(rows), np.bool_), np.zeros(len(brf), np.bool_)
        for t, row in enumerate(rows):
            unmasked[t], called_clear = readings.cloud[row] != 1, called_clear or readings.cloud[row] == 0
            for b in range(len(brf)):
                seen[b] |= np.isfinite(brf[b, row])
        if len(rows) > tuning.FEWEST_FOR_SMOOTHNESS:
            steady, roughness = smoothness(times, adjacent, in_bands_at(brf, where(seen), rows))
            for t, texture in enumerate(_textures(times, adjacent, steady, roughness, unmasked)):
                odds[rows[t]], alone[rows[t]] = ODDS[texture], False
        elif not called_clear:  # the edge of a series: at best a brief spell
            for row in rows:
                odds[row], alone[row] = ODDS[BRIEF], False
    return odds, alone


@subroutine
def _share_nearby(minutes: np.ndarray, some: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The share that `some` have `among` the rows, with weights that fade with time."""
    shares, reach, first = np.zeros(len(minutes)), 1440 * tuning.HOURS, 0
    for t, minute in enumerate(minutes):
        total = 1e-9
        while minutes[first] < minute - reach:
            first += 1
        for other in range(first, len(minutes)):
            if minutes[other] >= minute + reach:
                break
            weight = among[other] * (1 - abs(minutes[other] - minute) / reach) ** 3
            shares[t] += weight * some[other]
            total += weight
        shares[t] /= total
    return shares


@subroutine
def _fading_mean(minutes: np.ndarray, values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Over each row and those before it."""
    means, total, weight = np.empty(len(minutes)), 0.0, 0.0
    for t, minute in enumerate(minutes):
        kept = np.exp((minutes[max(t - 1, 0)] - minute) / (1440 * tuning.DAYS))
        total, weight = kept * total + among[t] * values[t], kept * weight + among[t]
        means[t] = total / (weight + 1e-9)
    return means


@subroutine
def _textures(
    minutes: np.ndarray, adjacent: np.ndarray, steady: np.ndarray, roughness: np.ndarray, unmasked: np.ndarray
) -> np.ndarray:
    """Each row's place in `ODDS`. A neighbour that the mask calls cloudy tells nothing."""
    rows, start = len(minutes), 0
    textures = np.empty(rows, np.int64)
    for t in range(rows):
        tested = calm = False
        for near in range(max(t - 1, 1), min(t + 2, rows - 1)):
            if np.isfinite(roughness[near]) and unmasked[near - 1] and unmasked[near] and unmasked[near + 1]:
                tested, calm = True, calm or roughness[near] < tuning.CALM
        textures[t] = ROUGH if tested and not calm else CALM_ROWS
        goes_on = t < rows - 1 and adjacent[t]
        if not goes_on or steady[t + 1] != steady[t]:  # a spell ends
            between_clouds = goes_on or (start > 0 and adjacent[start - 1])
            if steady[t]:
                brief = between_clouds and minutes[t] - minutes[start] < tuning.BRIEF_MINUTES
                textures[start : t + 1] = BRIEF if brief else SMOOTH
            start = t + 1
    return textures


@subroutine
def _with_snow(
    readings: Readings, brf: np.ndarray, wavelengths_um: np.ndarray, alone: np.ndarray
) -> np.ndarray:
    """The surfaces, with land that looks like snow taken for it."""
    surface, snowy, excess = readings.surface.copy(), looks_like_snow(brf, wavelengths_um), 0.0
    for t in range(len(surface)):
        snowy[t] &= surface[t] == LAND
        excess += alone[t] * (snowy[t] - 0.5)
    for t in range(len(surface)):
        # Snow lasts, and so most overpasses would show it.
        if snowy[t] and (excess > 0 or not alone[t] or readings.cloud[t] == 0):
            surface[t] = SNOW
    return surface


@subroutine
def _trust_the_usually_bright(
    readings: Readings,
    brf: np.ndarray,
    wavelengths_um: np.ndarray,
    alone: np.ndarray,
    surfaces: np.ndarray,
    trusted: np.ndarray,
) -> None:
    """Among the lone rows. Bright ground, such as salt, is as bright each time. Cloud is not."""
    brightness, alike = darkest_visible(brf, wavelengths_um), np.empty(len(alone), np.bool_)
    for t in range(len(alone)):
        if surfaces[t] == WATER or np.isnan(brightness[t]):
            for b in range(len(brf)):
                brightness[t] = np.fmin(brightness[t], brf[b, t])
    for surface in (LAND, SNOW, WATER):
        for t in range(len(alone)):
            alike[t] = alone[t] and surfaces[t] == surface
        rows = where(alike)
        usual = 0.0 if surface == WATER else quantile(at(brightness, rows), tuning.USUAL_QUANTILE)
        for t in rows:
            margin = tuning.ABOVE_USUAL[int(surface == WATER)] * (
                1 + (readings.cloud[t] == 0)
            )  # twice with a mask
            trusted[t] |= brightness[t] < usual + margin
