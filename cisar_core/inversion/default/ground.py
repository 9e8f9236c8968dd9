"""The surface under each observation, as a function of the site's state.

Land and snow have BRF = exp(level) · [RPV(1, k, Θ, ρc) + the Ross-Li kernels times their weights]. The level
includes what a slope does. Parameters are laid out as FASTRE has them, (parameter, band, row).
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.scene import Scene
from cisar_core.inversion.default import state
from cisar_core.inversion.default.layout import Layout, Places
from cisar_core.inversion.gaussian import Belief
from cisar_core.inversion.sparse import Sparse, add_row, from_dense, from_entries, row_times
from cisar_core.kernels.compiler import inlined, kernel, subroutine
from cisar_core.kernels.matrices import copied
from cisar_core.observations.series import LAND, SNOW, WATER
from cisar_core.optics.sensors import Band
from cisar_core.surface.rpv import LAMBERTIAN
from cisar_core.surface.sea import diffuse_reflectance
from cisar_core.surface.snow import snow_rpv
from cisar_core.surface.water import CHLOROPHYLL_RANGE


class Parameter(IntEnum):
    RHO0 = 0
    K = 1
    THETA = 2
    RHOC = 3
    VOLUME = 4
    GEOMETRIC = 5
    HOT_SPOT = 6
    GLINT = 7


RPV, RPV_SHAPE = slice(Parameter.VOLUME), slice(Parameter.K, Parameter.VOLUME)
SHAPE, KERNELS = slice(Parameter.K, Parameter.GLINT), slice(Parameter.VOLUME, Parameter.GLINT)
USUAL_SHAPE = np.append(LAMBERTIAN[RPV_SHAPE], tuning.KERNEL_WEIGHTS)
# (element of `LAND_RPV`, part of the shape): from the usual shape of land to a pure RPV, and among those
RPV_DIRECTIONS = np.vstack(
    [
        np.pad(tuning.RPV_SHAPE, (0, 3)) - USUAL_SHAPE,
        np.pad(np.diag(tuning.RPV_SPREAD), ((0, 0), (0, 3))),
    ]
)
LOG_LEVEL_BOUNDS = np.log(tuning.LEVEL_BOUNDS)
LOG_CHLOROPHYLL_RANGE = np.log(CHLOROPHYLL_RANGE)

PROCESSES = {
    LAND: (state.LAND_LEVEL, state.LAND_TREND, state.LAND_SHAPE, state.LAND_RPV, state.SLOPE),
    SNOW: (state.SNOW_LEVEL, state.SNOW_PASSING, state.SNOW_GRAIN, state.SNOW_SHAPE, state.SLOPE),
    WATER: (state.WATER_OFFSET, state.CHLOROPHYLL, state.GLINT),
}


class GroundMap(NamedTuple):
    """The surface's own terms are linear in the site: ln level, RPV's shape, and weights over the level.

    Over water the first is the Lambertian reflectance itself. A patch is one kind of surface on one day.
    """

    patch: np.ndarray  # (row)
    is_water: np.ndarray  # (patch)
    fixed: np.ndarray  # (patch, band, term)
    by_site: Sparse  # one row for each element of `fixed`
    # What differs from row to row in the first term: the light on a slope, or the sea's colour.
    row_fixed: np.ndarray  # (row, band)
    row_by_site: Sparse
    row_error: np.ndarray  # (row, band): the σ that a given chlorophyll leaves


@lru_cache(maxsize=16)
def _patches(
    layout: Layout, responses: tuple[Band, ...], kinds: tuple[int, ...], measured: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, Sparse]:
    """`is_water`, `fixed` and `by_site` for these kinds of surface and bands. Many windows share them."""
    days, bands = len(layout.gaps), np.array(measured)
    shape = (len(kinds), days, len(bands), Parameter.GLINT + (WATER in kinds))
    fixed, by_site = np.zeros(shape), np.zeros((*shape, layout.size))
    for i, kind in enumerate(kinds):
        if kind == LAND:
            _land(layout, bands, by_site[i])
        elif kind == SNOW:
            _snow(layout, bands, [responses[band] for band in measured], fixed[i], by_site[i])
        else:
            _water(layout, bands, fixed[i], by_site[i])
    is_water = np.repeat(np.equal(kinds, WATER), days)
    return is_water, fixed.reshape(-1, *shape[2:]), from_dense(by_site.reshape(-1, layout.size))


def _land(layout: Layout, bands: np.ndarray, by_site: np.ndarray) -> None:
    by_site[:, :, Parameter.RHO0] = layout.daily[state.LAND_LEVEL][:, bands]
    _add_shape(layout, bands, state.LAND_SHAPE, by_site)
    by_site[:, :, SHAPE, layout.places[state.LAND_RPV]] = RPV_DIRECTIONS.T


def _snow(
    layout: Layout, bands: np.ndarray, responses: list[Band], fixed: np.ndarray, by_site: np.ndarray
) -> None:
    """Snow is the RPV nearest to its physical reflectance, which the size of its grains changes."""
    daily, (root, spread) = layout.daily, tuning.GRAIN_ROOT_MM
    finer, coarser = (
        np.array([snow_rpv(response, (root + nudge) ** 2) for response in responses])
        for nudge in (-spread, spread)
    )
    fixed[..., RPV], by_grain = (finer + coarser) / 2, (coarser - finer) / (2 * spread)
    by_site[:, :, RPV] = by_grain[..., None] * daily[state.SNOW_GRAIN][:, None]
    by_site[:, :, Parameter.RHO0] += (daily[state.SNOW_LEVEL] + daily[state.SNOW_PASSING])[:, bands]
    _add_shape(layout, bands, state.SNOW_SHAPE, by_site)


def _water(layout: Layout, bands: np.ndarray, fixed: np.ndarray, by_site: np.ndarray) -> None:
    places, each = layout.places, np.arange(len(bands))
    fixed[..., RPV_SHAPE] = LAMBERTIAN[RPV_SHAPE]
    by_site[:, each, Parameter.RHO0, places[state.WATER_OFFSET][bands]] = 1.0
    by_site[:, :, Parameter.GLINT, places[state.GLINT][0]] = 1.0


def _add_shape(layout: Layout, bands: np.ndarray, process: str, by_site: np.ndarray) -> None:
    terms = np.arange(SHAPE.start, SHAPE.stop)[:, None]
    by_site[:, np.arange(len(bands)), terms, layout.places[process][:, bands]] = 1.0


class Ground:
    def __init__(self, scene: Scene, layout: Layout, day: np.ndarray, bands: np.ndarray) -> None:
        """`day` is each row's, and `bands` are those that were measured."""
        self.scene, self.layout, self.bands = scene, layout, bands
        surface, days = scene.series.surface, len(layout.gaps)
        self.land, self.water = np.flatnonzero(surface == LAND), np.flatnonzero(surface == WATER)
        kinds = np.flatnonzero(np.bincount(surface))
        patches = _patches(layout, scene.instruments.nominal, tuple(kinds.tolist()), tuple(bands.tolist()))
        self.map = GroundMap(
            np.searchsorted(kinds, surface) * days + day,
            *patches,
            np.zeros((len(day), len(bands))),
            from_entries(*self._slope()),
            np.zeros((len(day), len(bands))),
        )

    def _slope(self) -> tuple[np.ndarray, np.ndarray]:
        """The places and weights, (row, band, 2): a slope changes the sunlight in proportion to tan(SZA)."""
        series, shape = self.scene.series, (len(self.scene.series), len(self.bands), 2)
        places, weights = np.zeros(shape, np.int64), np.zeros(shape)
        if state.SLOPE in self.layout.places:
            sza, saa = np.radians(series.sza), np.radians(series.saa)
            places[:] = self.layout.places[state.SLOPE][:, self.bands].T
            weights[:] = (np.tan(sza) * (series.surface != WATER) * [np.sin(saa), np.cos(saa)]).T[:, None]
        return places, weights

    def near(self, site: np.ndarray) -> GroundMap:
        """The sea's colour is not linear in ln chlorophyll, so it is linearised at this state."""
        if not len(rows := self.water):
            return self.map
        (reflectance, by_chlorophyll), place = self.sea(site).mT, self.layout.places[state.CHLOROPHYLL][0]
        places, weights = (part.reshape(-1, len(self.bands), 2).copy() for part in self.map.row_by_site[1:])
        fixed, error = np.zeros((2, *self.map.row_fixed.shape))
        given = np.isfinite(self.scene.series.chlorophyll[rows, None])
        error[rows] = tuning.GIVEN_CHLOROPHYLL_ERROR * by_chlorophyll * given
        by_chlorophyll = by_chlorophyll * ~given
        places[rows, :, 0], weights[rows, :, 0] = place, by_chlorophyll
        fixed[rows] = reflectance - by_chlorophyll * site[place]
        return self.map._replace(row_fixed=fixed, row_by_site=from_entries(places, weights), row_error=error)

    def sea(self, site: np.ndarray) -> np.ndarray:
        """The sea's Lambertian reflectance, and its slope in ln chlorophyll: (2, band, row of water)."""
        series, nominal = self.scene.series, self.scene.instruments.nominal
        retrieved = np.exp(site[self.layout.places[state.CHLOROPHYLL][0]])
        given, wind = series.chlorophyll[self.water], series.wind_speed[self.water]
        chlorophyll = np.where(np.isnan(given), retrieved, given)
        return np.array(
            [diffuse_reflectance(nominal[band], chlorophyll, wind) for band in self.bands]
        ).swapaxes(0, 1)

    def first_guess(self, prior: Belief, trusted: np.ndarray) -> np.ndarray:
        """The prior, but for a level that is barely known: that is the trusted rows', less the air."""
        site, scene = prior.mean.copy(), self.scene
        for band in self.bands if len(self.land) else ():
            at = self.layout.places[state.LAND_LEVEL][band]
            rows = self.land[trusted[self.land] & scene.wanted[band, self.land]]
            if len(rows) and prior.covariance[at, at] > tuning.NEARLY_LINEAR**2:
                brf = scene.series.brf[band, rows]
                air = tuning.AIR_BRF * (scene.air_depth / (scene.mu_sun * scene.mu_view))[band, rows]
                level = tuning.AIR_LOSS * np.median(np.maximum(brf - air, tuning.MOST_FALL * brf))
                site[at] = np.log(np.clip(level, tuning.LEVEL_BOUNDS[0], 1.0))
        return site


@subroutine
def largest_change(ground: GroundMap, change: np.ndarray) -> float:
    """Of ln level, for this change of the site."""
    (patches, bands, count), largest = ground.fixed.shape, 0.0
    for level in range(patches * bands):
        if not ground.is_water[level // bands]:
            largest = max(largest, abs(row_times(ground.by_site, level * count, change)))
    return largest


@inlined
def keep_in_bounds(ground: GroundMap, places: Places, site: np.ndarray) -> None:
    """Moves to the nearest state at which the surface can be linearised."""
    if ground.is_water.any():
        at = places.chlorophyll[0]
        site[at] = min(max(site[at], LOG_CHLOROPHYLL_RANGE[0]), LOG_CHLOROPHYLL_RANGE[1])


@kernel
def surface_parameters(ground: GroundMap, site: np.ndarray) -> np.ndarray:
    """FASTRE's, (parameter, band, row)."""
    own = copied(ground.fixed)
    terms = own.reshape(own.size)
    for term in range(own.size):
        terms[term] += row_times(ground.by_site, term, site)
    (rows, bands), count = ground.row_fixed.shape, own.shape[2]
    parameters = np.empty((count, bands, rows))
    for t, patch in enumerate(ground.patch):
        for b in range(bands):
            level = (
                own[patch, b, 0] + ground.row_fixed[t, b] + row_times(ground.row_by_site, t * bands + b, site)
            )
            if not ground.is_water[patch]:
                level = np.exp(min(max(level, LOG_LEVEL_BOUNDS[0]), LOG_LEVEL_BOUNDS[1]))
            parameters[Parameter.RHO0, b, t] = level
            for term in range(Parameter.K, count):
                value = own[patch, b, term]
                if term < Parameter.VOLUME:
                    most = tuning.MOST_RPV[term - Parameter.K]
                    value = min(max(value, -most), most)
                parameters[term, b, t] = (
                    value * level if Parameter.VOLUME <= term < Parameter.GLINT else value
                )
    return parameters


@subroutine
def surface_of_row(ground: GroundMap, site: np.ndarray, t: int) -> tuple[np.ndarray, np.ndarray]:
    """FASTRE's parameters, (parameter, band), and their slopes in the site, (band, parameter, site).

    For a site with no slope of the ground, they hold at any geometry.
    """
    everywhere, patch = surface_parameters(ground, site), ground.patch[t]
    count, bands, _ = everywhere.shape
    parameters, by_site = np.empty((count, bands)), np.zeros((bands, count, len(site)))
    for b in range(bands):
        first, is_water = (patch * bands + b) * count, ground.is_water[patch]
        for term in range(count):
            parameters[term, b] = everywhere[term, b, t]
            scaled = not is_water and (term == 0 or Parameter.VOLUME <= term < Parameter.GLINT)
            if scaled:
                add_row(ground.by_site, first, parameters[term, b], by_site[b, term])
            if term or not scaled:
                add_row(ground.by_site, first + term, parameters[0, b] if scaled else 1.0, by_site[b, term])
        if is_water:
            add_row(ground.row_by_site, t * bands + b, 1.0, by_site[b, Parameter.RHO0])
    return parameters, by_site


@inlined
def by_level(parameters: np.ndarray, by_parameter: np.ndarray, b: int, t: int) -> float:
    """A derivative in ln level, from those in FASTRE's parameters."""
    total = parameters[Parameter.RHO0, b, t] * by_parameter[Parameter.RHO0, b, t]
    for term in range(Parameter.VOLUME, Parameter.GLINT):
        total += parameters[term, b, t] * by_parameter[term, b, t]
    return total


@subroutine
def add_ground_slopes(
    ground: GroundMap, parameters: np.ndarray, by_parameter: np.ndarray, by_site: np.ndarray
) -> None:
    """Adds derivatives in the site, from those in FASTRE's parameters.

    `by_site` is (row, band, site); or (1, 1, site) for the sum over all samples.
    """
    count, bands, _ = parameters.shape
    for t, patch in enumerate(ground.patch):
        for b in range(bands):
            result = by_site[min(t, len(by_site) - 1), min(b, by_site.shape[1] - 1)]
            first = (patch * bands + b) * count
            slope = (
                by_parameter[0, b, t] if ground.is_water[patch] else by_level(parameters, by_parameter, b, t)
            )
            add_row(ground.row_by_site, t * bands + b, slope, result)
            add_row(ground.by_site, first, slope, result)
            for term in range(Parameter.K, count):
                scale = (
                    parameters[Parameter.RHO0, b, t] if Parameter.VOLUME <= term < Parameter.GLINT else 1.0
                )
                add_row(ground.by_site, first + term, scale * by_parameter[term, b, t], result)
