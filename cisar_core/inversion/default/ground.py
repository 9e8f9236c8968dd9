"""The surface under each observation, as a function of the site's state.

Land and snow have BRF = exp(level) · [RPV(1, k, Θ, ρc) + the Ross-Li kernels times their weights]. The level
includes what a slope does. Parameters are laid out as FASTRE has them, (parameter, band, row).
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.preparation import Prepared
from cisar_core.inversion.default import state
from cisar_core.inversion.default.course import Course, on_each_day
from cisar_core.inversion.default.layout import Layout, Places
from cisar_core.inversion.gaussian import Belief
from cisar_core.inversion.sparse import PLACE, Sparse, from_dense, row_times
from cisar_core.kernels.compiler import in_place, inlined, subroutine
from cisar_core.kernels.matrices import copied
from cisar_core.observations.readings import Readings
from cisar_core.observations.screening import quantile
from cisar_core.observations.series import LAND, SNOW, WATER
from cisar_core.optics.sensors import Band
from cisar_core.surface.rpv import LAMBERTIAN
from cisar_core.surface.sea import with_foam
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


class Patches(NamedTuple):
    """The part of a `GroundMap` that many windows share."""

    first: np.ndarray  # (surface): its patch on the first day
    is_water: np.ndarray
    fixed: np.ndarray
    kinds: int  # of surface
    by_state: Sparse  # the rows (kind, band, term), in a day's state
    # Places in the measured bands; none if the window lacks that process:
    slope: np.ndarray  # (east or north, band)
    land_level: np.ndarray


def patches_of(layout: Layout, responses: tuple[Band, ...], kinds: list[int], bands: np.ndarray) -> Patches:
    """For these kinds of surface, in order, and the `bands` that were measured."""
    days, places = layout.days, layout.places
    shape = (len(kinds), len(bands), Parameter.GLINT + (WATER in kinds))
    fixed, by_state = np.zeros(shape), np.zeros((*shape, len(layout.drift.mean)))
    for i, kind in enumerate(kinds):
        if kind == LAND:
            _land(places, bands, by_state[i])
        elif kind == SNOW:
            _snow(places, bands, [responses[band] for band in bands], fixed[i], by_state[i])
        else:
            _water(places, bands, fixed[i], by_state[i])
    return Patches(
        days * np.searchsorted(kinds, sorted(PROCESSES)),
        np.repeat(np.equal(kinds, WATER), days),
        np.repeat(fixed, days, axis=0),
        len(kinds),
        from_dense(by_state.reshape(fixed.size, -1)),
        places[state.SLOPE].take(bands, 1) if state.SLOPE in places else np.zeros((2, 0), np.int64),
        places[state.LAND_LEVEL][bands] if state.LAND_LEVEL in places else bands[:0],
    )


def _land(places: dict[str, np.ndarray], bands: np.ndarray, by_state: np.ndarray) -> None:
    _add_level(places[state.LAND_LEVEL][bands], by_state)
    _add_shape(places[state.LAND_SHAPE][:, bands], by_state)
    by_state[:, SHAPE, places[state.LAND_RPV]] = RPV_DIRECTIONS.T


def _snow(
    places: dict[str, np.ndarray],
    bands: np.ndarray,
    responses: list[Band],
    fixed: np.ndarray,
    by_state: np.ndarray,
) -> None:
    """Snow is the RPV nearest to its physical reflectance, which the size of its grains changes."""
    root, spread = tuning.GRAIN_ROOT_MM
    finer, coarser = (
        np.array([snow_rpv(response, (root + nudge) ** 2) for response in responses])
        for nudge in (-spread, spread)
    )
    fixed[:, RPV] = (finer + coarser) / 2
    by_state[:, RPV, places[state.SNOW_GRAIN][0]] = (coarser - finer) / (2 * spread)
    _add_level(places[state.SNOW_LEVEL][bands], by_state)
    _add_level(places[state.SNOW_PASSING][bands], by_state)
    _add_shape(places[state.SNOW_SHAPE][:, bands], by_state)


def _water(places: dict[str, np.ndarray], bands: np.ndarray, fixed: np.ndarray, by_state: np.ndarray) -> None:
    fixed[:, RPV_SHAPE] = LAMBERTIAN[RPV_SHAPE]
    _add_level(places[state.WATER_OFFSET][bands], by_state)
    by_state[:, Parameter.GLINT, places[state.GLINT][0]] = 1.0


def _add_level(places: np.ndarray, by_state: np.ndarray) -> None:
    by_state[np.arange(len(by_state)), Parameter.RHO0, places] = 1.0


def _add_shape(places: np.ndarray, by_state: np.ndarray) -> None:
    by_state[np.arange(len(by_state)), np.arange(SHAPE.start, SHAPE.stop)[:, None], places] = 1.0


class Sea(NamedTuple):
    """What sets the colour of the rows of water."""

    rows: np.ndarray
    chlorophyll: np.ndarray  # NaN where it is retrieved
    foam: np.ndarray  # (row of water, band): the whitecaps' reflectance
    coefficients: np.ndarray  # (band, -, -): see `band_model`


NO_SEA = Sea(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 0)))


@subroutine
def ground_map(patches: Patches, readings: Readings, days: np.ndarray, course: Course) -> GroundMap:
    """A slope changes the sunlight in proportion to tan(SZA). Each sample has an entry for east and north."""
    rows, bands = len(days), patches.fixed.shape[1]
    patch, nothing, starts = (
        np.empty(rows, np.int64),
        np.zeros((rows, bands)),
        np.zeros(rows * bands + 1, PLACE),
    )
    columns, weights = np.zeros(2 * rows * bands, PLACE), np.zeros(2 * rows * bands)
    for t, surface in enumerate(readings.surface):
        patch[t] = patches.first[surface] + days[t]
        steepness, azimuth = np.tan(np.radians(readings.sza[t])), np.radians(readings.saa[t])
        east, north = steepness * np.sin(azimuth), steepness * np.cos(azimuth)
        for b in range(bands):
            first = 2 * (t * bands + b)
            starts[t * bands + b + 1] = first + 2
            if surface != WATER:
                columns[first], columns[first + 1] = patches.slope[0, b], patches.slope[1, b]
                weights[first], weights[first + 1] = east, north
    by_site, on_slope = on_each_day(course, patches.by_state, patches.kinds), Sparse(starts, columns, weights)
    return GroundMap(patch, patches.is_water, patches.fixed, by_site, nothing, on_slope, nothing)


@subroutine
def first_guess(
    levels: np.ndarray, readings: Readings, scene: Prepared, prior: Belief, trusted: np.ndarray
) -> np.ndarray:
    """The prior, but for a level that is barely known: that is the trusted rows', less the air."""
    site, cosines, ground = copied(prior.mean), scene.directions.cosines, np.empty(len(trusted))
    for b, place in enumerate(levels):
        if prior.covariance[place, place] <= tuning.NEARLY_LINEAR**2:
            continue
        for t, brf in enumerate(readings.brf[b]):
            air = tuning.AIR_BRF * (scene.air_depth[b, t] / (cosines[0, b, t] * cosines[1, b, t]))
            counts = readings.surface[t] == LAND and trusted[t] and scene.packed.two_way[b, t] > 0
            ground[t] = max(brf - air, tuning.MOST_FALL * brf) if counts else np.nan
        level = tuning.AIR_LOSS * quantile(ground, 0.5)
        if np.isfinite(level):
            site[place] = np.log(min(max(level, tuning.LEVEL_BOUNDS[0]), 1.0))
    return site


@subroutine
def ground_near(ground: GroundMap, sea: Sea, places: Places, site: np.ndarray) -> GroundMap:
    """The sea's colour is not linear in ln chlorophyll, so it is linearised at this state."""
    if not len(sea.rows):
        return ground
    (starts, columns, weights), place = ground.row_by_site, places.chlorophyll[0]
    rows, bands = ground.row_fixed.shape
    fixed, error = np.zeros((rows, bands)), np.zeros((rows, bands))
    columns, weights = columns.copy(), copied(weights)
    for i, t in enumerate(sea.rows):
        is_given = np.isfinite(sea.chlorophyll[i])
        chlorophyll = sea.chlorophyll[i] if is_given else np.exp(site[place])
        for b in range(bands):
            reflectance, slope = with_foam(sea.foam[i, b], chlorophyll, sea.coefficients[b])
            entry = starts[t * bands + b]
            columns[entry], weights[entry] = place, slope * (not is_given)
            fixed[t, b] = reflectance - weights[entry] * site[place]
            error[t, b] = tuning.GIVEN_CHLOROPHYLL_ERROR * slope * is_given
    by_row = Sparse(starts, columns, weights)
    return GroundMap(ground.patch, ground.is_water, ground.fixed, ground.by_site, fixed, by_row, error)


@in_place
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


@subroutine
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
