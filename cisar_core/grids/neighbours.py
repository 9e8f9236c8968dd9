"""The spatial constraint: what the pixels around say of a pixel's AOD, after each was retrieved alone.

A pixel's AOD error is mostly an offset that lasts through a window. Part of it is the pixel's own, from its
surface; part is shared by all pixels of its kind, land or water, from calibration and the aerosol's optics.
Only the first averages out over neighbours, and neither does over time. So the estimate's 1σ states just
the precision that the neighbours add, spread over the window's observations.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cisar_core.formats.own.records import Record
from cisar_core.grids.tiles import Tile
from cisar_core.kernels.compiler import inlined, outermost_kernel, subroutine

HALO = 4  # pixels
SHARED_VARIANCE = 0.3  # the share of a pixel's error variance that no neighbour of its kind can remove
# True AOD differs between two places by this share of (AOD + AOD_FLOOR), times the root of their km apart.
ROUGHNESS, AOD_FLOOR = 0.01, 0.1
# An edge lies between two pixels when their difference leaves its usual value by this many of its σ, or
# when that usual value is itself so large.
PASSING_EDGE, STANDING_EDGE = 0.5, 2.5
KM_PER_DEGREE = 111.2

_WITHIN = np.argwhere(np.hypot(*np.ogrid[-HALO : HALO + 1, -HALO : HALO + 1]) < HALO + 0.5) - HALO
OFFSETS = _WITHIN[np.abs(_WITHIN).sum(axis=1) > 0]
# Influence fades towards the halo's rim, which would otherwise become a new step inland of a coast.
TAPER = np.cos(np.pi / 2 * np.hypot(*OFFSETS.T) / (HALO + 1)) ** 2


class _Fields(NamedTuple):
    aod: np.ndarray  # these three are (y, x, observation)
    sigma: np.ndarray
    water: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray


class _Pool(IntEnum):
    """What the neighbours of one kind add up to: their weights, then four things times those."""

    WEIGHT = 0
    AOD = 1
    SIGMA = 2
    NORTH = 3  # km from the pixel
    EAST = 4
    MOST_TRUST = 5  # no sum: that of the one most trusted


POOLED = len(_Pool)


class Surroundings:
    """The first pass of a tile and its halo.

    A first pass is a Record with `aod` and `sigma` (NaN where unusable) and `water` over (observation, y, x),
    and `latitude` and `longitude` over (y, x).
    """

    def __init__(self, tile: Tile, first_passes: Iterable[tuple[Tile, Record]]) -> None:
        area, fields = tile.grown(HALO), {}
        for other, record in first_passes:
            for name, values in record.items():
                if name not in fields:
                    precision = np.float32 if values.ndim > 2 else np.float64
                    fields[name] = np.full((*area.shape, *values.shape[:-2]), np.nan, precision)
                shared = values[..., *other.part_shared_with(area)]
                fields[name][area.part_shared_with(other)] = np.moveaxis(shared, (-2, -1), (0, 1))
        self._fields = _Fields(**fields)

    def estimate(self, y: int, x: int, windows: Iterable[slice]) -> tuple[np.ndarray, np.ndarray]:
        """The neighbours' AOD and its 1σ, for a pixel counted from the tile's corner."""
        rows = np.array([window.indices(self._fields.aod.shape[2])[:2] for window in windows], np.int64)
        return _estimate(self._fields, y + HALO, x + HALO, rows.reshape(-1, 2))


@outermost_kernel
def _estimate(fields: _Fields, y: int, x: int, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    own, own_sigma = fields.aod[y, x], fields.sigma[y, x]
    aod, sigma = np.full(len(own), np.nan), np.full(len(own), np.nan)
    pools = np.zeros((len(own), 2, POOLED))  # of the pixel's own kind, and of the other
    for first, stop in windows:
        for neighbour in range(len(OFFSETS)):
            _add_neighbour(fields, y, x, neighbour, first, stop, pools)
        count = 0
        for t in range(first, stop):
            if np.isfinite(own[t]):
                aod[t], sigma[t] = _combined(np.float64(own[t]), np.float64(own_sigma[t]), pools[t])
                count += np.isfinite(sigma[t])
        for t in range(first, stop):
            sigma[t] *= np.sqrt(count)
    return aod, sigma


@subroutine
def _add_neighbour(
    fields: _Fields, y: int, x: int, neighbour: int, first: int, stop: int, pools: np.ndarray
) -> None:
    """At the times of one window when both have an AOD."""
    row, column = y + OFFSETS[neighbour, 0], x + OFFSETS[neighbour, 1]
    own, near, near_sigma = fields.aod[y, x], fields.aod[row, column], fields.sigma[row, column]
    times, scaled, count = np.empty(stop - first, np.int64), np.empty(stop - first), 0
    for t in range(first, stop):
        variance = np.float64(near_sigma[t]) ** 2 + np.float64(fields.sigma[y, x, t]) ** 2
        times[count], scaled[count] = t, (np.float64(near[t]) - np.float64(own[t])) / np.sqrt(variance)
        count += np.isfinite(scaled[count])
    if not count:
        return
    usual, (north, east) = np.median(scaled[:count]), _km_apart(fields, y, x, row, column)
    km = np.hypot(north, east)
    for i, t in enumerate(times[:count]):
        trust, sigma = TAPER[neighbour] * _same_air(scaled[i], usual), np.float64(near_sigma[t])
        weight = trust / ((1 - SHARED_VARIANCE) * sigma**2 + _variance_per_km(np.float64(own[t])) * km)
        kind = int(fields.water[row, column, t] != fields.water[y, x, t])
        for what, value in enumerate((1.0, np.float64(near[t]), sigma, north, east)):
            pools[t, kind, what] += weight * value
        pools[t, kind, _Pool.MOST_TRUST] = max(pools[t, kind, _Pool.MOST_TRUST], trust)


@inlined
def _km_apart(fields: _Fields, y: int, x: int, row: int, column: int) -> tuple[float, float]:
    """Northwards and eastwards."""
    latitude, east = (
        fields.latitude[y, x],
        (fields.longitude[row, column] - fields.longitude[y, x] + 180) % 360 - 180,
    )
    return KM_PER_DEGREE * (fields.latitude[row, column] - latitude), KM_PER_DEGREE * east * np.cos(
        np.radians(latitude)
    )


@inlined
def _same_air(difference: float, usual: float) -> float:
    """From 1 to 0, for a difference in units of its σ.

    An error lasts while a plume moves on, so an edge shows long before it exceeds the σ.
    """
    return np.exp(-0.5 * ((difference - usual) / PASSING_EDGE) ** 2 - (usual / STANDING_EDGE) ** 4)


@inlined
def _variance_per_km(aod: float) -> float:
    return (ROUGHNESS * (aod + AOD_FLOOR)) ** 2


@inlined
def _combined(aod: float, sigma: float, pools: np.ndarray) -> tuple[float, float]:
    """What both kinds of neighbour say at one time, with its 1σ; NaN if they add next to nothing."""
    same, same_variance, _ = _pooled(pools[0], aod)
    other, other_variance, other_shared = _pooled(pools[1], aod)
    own_variance = (1 - SHARED_VARIANCE) * sigma**2
    left = SHARED_VARIANCE * sigma**2 + 1 / (1 / own_variance + 1 / same_variance)
    same_precision = max(1 / left - 1 / sigma**2, 0.0)
    other_precision = pools[1, _Pool.MOST_TRUST] ** 2 / (other_variance + other_shared)
    precision = same_precision + other_precision
    if precision * sigma**2 < 1e-3:
        return np.nan, np.nan
    return (same * same_precision + other * other_precision) / precision, 1 / np.sqrt(precision)


@inlined
def _pooled(pool: np.ndarray, aod: float) -> tuple[float, float, float]:
    """The mean of one kind, the variance that the pixel does not share, and that which its kind does."""
    total = max(pool[_Pool.WEIGHT], 1e-12)
    # Neighbours that all lie on one side are all wrong by the same gradient.
    aside = np.sqrt(pool[_Pool.NORTH] ** 2 + pool[_Pool.EAST] ** 2) / total
    shared = SHARED_VARIANCE * (pool[_Pool.SIGMA] / total) ** 2
    return pool[_Pool.AOD] / total, 1 / total + _variance_per_km(aod) * aside, shared
