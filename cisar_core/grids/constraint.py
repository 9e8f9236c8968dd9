"""Brings the neighbours' estimate into a tile's result, with no second inversion.

That estimate is one linear measurement of each window's mean AOD. Its Kalman update moves every quantity
along one direction, the `Response`, which the pixel's own inversion has left beside its result.
"""

from itertools import pairwise

import numpy as np

from cisar_core.formats.own.records import Record
from cisar_core.grids.neighbours import Surroundings
from cisar_core.kernels.compiler import outermost_kernel
from cisar_core.kernels.parcels import as_kernels_take
from cisar_core.products.parts import RESPONDING, RESPONSE
from cisar_core.products.result import ROW_VARIABLES, SURFACE

TOLD = "told."  # before the names of what a pixel tells its neighbours
IN_PROPORTION = ("aod", "aod550_vertex")  # to aod550: the aerosol's type stays the pixel's own
MOST_FALL = 0.9  # of an AOD


def told(record: Record) -> Record:
    """The part of a tile's record that `Surroundings` takes."""
    return {name: record[TOLD + name] for name in ("aod", "sigma", "water", "latitude", "longitude")}


def reported(tile: Record) -> Record:
    """The variables of a result, without what only the constraint needs."""
    return {name: values for name, values in tile.items() if not name.startswith((TOLD, RESPONSE))}


def constrained(tile: Record, surroundings: Surroundings) -> Record:
    """A tile's result, from its pixels as retrieved alone. Variables that it lacks are passed over."""
    shift, gain = _updates(tile, surroundings)
    result = reported(tile)
    with_aod = (tile[RESPONSE + "aod550"] / tile["aod550"])[:, None]
    for name in result.keys() & {*RESPONDING, *IN_PROPORTION, *SURFACE}:
        value, uncertainty = tile[name], tile[f"{name}_uncertainty"]
        response = value * with_aod if name in IN_PROPORTION else tile[RESPONSE + name]
        window = (
            np.arange(len(shift)) if name in SURFACE else tile[f"{TOLD}window of {ROW_VARIABLES[name][0]}"]
        )
        flat = (
            as_kernels_take(each, np.float32).reshape(len(value), -1, shift.shape[1])
            for each in (value, uncertainty, response)
        )
        moved = _moved(*flat, window, shift, gain, name == "aod550" or name in IN_PROPORTION)
        result[name], result[f"{name}_uncertainty"] = (each.reshape(value.shape) for each in moved)
    return result


def _updates(tile: Record, surroundings: Surroundings) -> np.ndarray:
    """By window and pixel: how many of its σ the mean AOD moves, and the share of its variance that goes."""
    windows = [slice(*ends) for ends in pairwise([0, *np.cumsum(tile[TOLD + "rows"])])]
    aod, sigma = (tile[name].reshape(len(tile[name]), -1) for name in (TOLD + "aod", RESPONSE + "sigma"))
    estimates = [surroundings.estimate(y, x, windows) for y, x in np.ndindex(tile["aod550"].shape[1:])]
    nearby, nearby_sigma = np.stack(estimates, axis=1)
    by_row = np.nan_to_num([nearby_sigma**-2, (nearby - aod.T) / nearby_sigma**2])
    precision, pull = np.stack([by_row[..., rows].sum(axis=-1) for rows in windows], axis=1)
    return np.array([pull * sigma, precision * sigma**2] / (1 + precision * sigma**2), order="C")


@outermost_kernel
def _moved(
    value: np.ndarray,
    uncertainty: np.ndarray,
    response: np.ndarray,
    window: np.ndarray,
    shift: np.ndarray,
    gain: np.ndarray,
    is_aod: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The value and its σ after the update, all (row, label, pixel). `window` is each row's."""
    moved, left = np.empty_like(value), np.empty_like(value)
    for t, own in enumerate(window):
        for label in range(value.shape[1]):
            for p in range(value.shape[2]):
                before, slope = np.float64(value[t, label, p]), np.float64(response[t, label, p])
                after, variance = before + shift[own, p] * slope, np.float64(uncertainty[t, label, p]) ** 2
                moved[t, label, p] = np.maximum(after, (1 - MOST_FALL) * before) if is_aod else after
                left[t, label, p] = np.sqrt(variance - gain[own, p] * np.minimum(slope**2, variance))
    return moved, left
