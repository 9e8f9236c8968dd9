"""What each observation is likely to be before any fit: by the mask, its smoothness and its spectrum.

Clouds come and go, whereas a clear sky, however hazy, changes smoothly from one image to the next. A window
is judged from its own observations alone, so every job judges it alike.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.kernels.compiler import kernel
from cisar_core.observations.screening import darkest_visible, looks_like_snow, quantile, smoothness
from cisar_core.observations.series import LAND, SNOW, WATER, Series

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

    @property
    def only_glimpses(self) -> bool:
        """Whether only brief spells are trusted, which no mask calls clear. They may be a deck of cloud."""
        return bool((self.cloud_odds[self.trusted] == ODDS[BRIEF]).all())

    def take(self, rows: np.ndarray) -> "Prescreening":
        return Prescreening(*(values[rows] for values in self))


def prescreen(
    series: Series, measured: np.ndarray, wavelengths_um: np.ndarray, ground_known: bool
) -> Prescreening:
    """`measured` is (band, row). Until the ground is known, brief smooth spells will do if they are all."""
    usable, brf = measured.any(axis=0), np.where(measured, series.brf, np.nan)
    snowy = (series.surface == LAND) & looks_like_snow(brf, wavelengths_um)
    odds, alone = np.ones(len(series)), np.array(usable)
    minutes = series.days_since(series.time[0]) * 1440 if len(series) else odds
    for unit in set(series.unit[usable].tolist()):
        rows = np.flatnonzero(usable & (series.unit == unit))
        gaps = np.diff(minutes[rows])
        adjacent = (gaps > 0) & (gaps <= tuning.NEIGHBOUR_MINUTES)
        if 2 * adjacent.sum() <= len(rows):
            continue
        if len(rows) > tuning.FEWEST_FOR_SMOOTHNESS:
            bands = measured[:, rows].any(axis=1)
            odds[rows] = _odds_by_smoothness(
                minutes[rows], adjacent, brf[bands][:, rows], series.cloud[rows] != 1
            )
            alone[rows] = False
        elif (series.cloud[rows] != 0).all():  # the edge of a series: at best a brief spell
            odds[rows], alone[rows] = ODDS[BRIEF], False
    smooth, brief = odds == ODDS[SMOOTH], odds == ODDS[BRIEF]
    cloudy = ~(smooth | brief) | (series.cloud == 1)
    near_cloud = _share_nearby(minutes, usable & cloudy, usable) * ~alone
    odds[series.cloud == 0] *= tuning.MASK_ODDS
    odds[series.cloud == 1] = np.inf
    eligible = usable & np.where(alone, np.isfinite(odds), odds < 1)
    trusted = eligible & (smooth if ground_known or (eligible & smooth).any() else brief)

    if (alone := alone & eligible).any():
        if snowy[alone].mean() <= 0.5:  # snow lasts, and so most overpasses would show it
            snowy &= ~alone | (series.cloud == 0)
        trusted = trusted | _usually_bright(series, brf, wavelengths_um, alone, snowy)
    surface = np.where(snowy & (snowy & trusted).any(), SNOW, series.surface)
    after_cloud = _fading_mean(minutes, near_cloud, usable) * ~alone
    return Prescreening(surface, odds, eligible, trusted, alone, near_cloud, after_cloud)


@kernel
def _share_nearby(minutes: np.ndarray, some: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The share that `some` have `among` the rows, with weights that fade with time."""
    shares, reach = np.zeros(len(minutes)), 1440 * tuning.HOURS
    for t, minute in enumerate(minutes):
        total = 1e-9
        for other in range(
            np.searchsorted(minutes, minute - reach), np.searchsorted(minutes, minute + reach)
        ):
            weight = among[other] * (1 - abs(minutes[other] - minute) / reach) ** 3
            shares[t] += weight * some[other]
            total += weight
        shares[t] /= total
    return shares


@kernel
def _fading_mean(minutes: np.ndarray, values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Over each row and those before it."""
    means, total, weight = np.empty(len(minutes)), 0.0, 0.0
    for t, minute in enumerate(minutes):
        kept = np.exp((minutes[max(t - 1, 0)] - minute) / (1440 * tuning.DAYS))
        total, weight = kept * total + among[t] * values[t], kept * weight + among[t]
        means[t] = total / (weight + 1e-9)
    return means


def _odds_by_smoothness(
    minutes: np.ndarray, adjacent: np.ndarray, brf: np.ndarray, unmasked: np.ndarray
) -> np.ndarray:
    """For the rows of one platform and camera. A neighbour that the mask calls cloudy tells nothing."""
    steady, roughness = smoothness(minutes, adjacent, brf)
    return ODDS[_textures(minutes, adjacent, steady, roughness, unmasked)]


@kernel
def _textures(
    minutes: np.ndarray, adjacent: np.ndarray, steady: np.ndarray, roughness: np.ndarray, unmasked: np.ndarray
) -> np.ndarray:
    """Each row's place in `ODDS`."""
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


def _usually_bright(
    series: Series, brf: np.ndarray, wavelengths_um: np.ndarray, among: np.ndarray, snowy: np.ndarray
) -> np.ndarray:
    """Bright ground, such as salt, is as bright each time. Cloud is not."""
    darkest = np.fmin.reduce(brf, axis=0)
    visible = darkest_visible(brf, wavelengths_um)
    brightness = np.where((series.surface == WATER) | np.isnan(visible), darkest, visible)
    surfaces, usual = np.where(snowy, SNOW, series.surface), np.zeros(len(series))
    for surface in (LAND, SNOW):
        if (alike := among & (surfaces == surface)).any():
            usual[alike] = quantile(brightness[alike], tuning.USUAL_QUANTILE)
    # Twice as much will do with a mask.
    margin = np.take(tuning.ABOVE_USUAL, surfaces == WATER) * (1 + (series.cloud == 0))
    return among & (brightness < usual + margin)
