"""The part of a `Series` that kernels read, and how they pick rows from it."""

from typing import NamedTuple

import numpy as np

from cisar_core.kernels.compiler import inlined, subroutine


class Readings(NamedTuple):
    seconds: np.ndarray
    unit: np.ndarray
    surface: np.ndarray
    # (band, row)
    brf: np.ndarray
    sigma: np.ndarray
    band_vza: np.ndarray
    band_vaa: np.ndarray
    # (row)
    sza: np.ndarray
    saa: np.ndarray
    vza: np.ndarray
    vaa: np.ndarray
    cloud: np.ndarray
    tcwv: np.ndarray
    tco3: np.ndarray
    surface_pressure: np.ndarray
    tcwv_sigma: np.ndarray
    tco3_sigma: np.ndarray
    pressure_sigma: np.ndarray
    aod550_prior: np.ndarray
    aod550_prior_sigma: np.ndarray


class Observed(NamedTuple):
    """With what only the sea needs."""

    readings: Readings
    wind_speed: np.ndarray
    wind_speed_sigma: np.ndarray
    wind_direction: np.ndarray
    chlorophyll: np.ndarray


@inlined
def rows_between(seconds: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """The first row from `start` on, and that from `end` on."""
    return int(np.searchsorted(seconds, start)), int(np.searchsorted(seconds, end))


@subroutine
def between(whole: Readings, start: int, end: int) -> Readings:
    rows = np.arange(*rows_between(whole.seconds, start, end))
    return taken(whole, whole.surface, np.arange(len(whole.brf)), rows)


@inlined
def air_of(readings: Readings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `depths_in_bands` takes it."""
    return readings.tcwv, readings.tco3, readings.surface_pressure


@subroutine
def at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """values[rows]"""
    picked = np.empty(len(rows), values.dtype)
    for t, row in enumerate(rows):
        picked[t] = values[row]
    return picked


@subroutine
def in_bands_at(values: np.ndarray, bands: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """values[bands][:, rows]"""
    picked = np.empty((len(bands), len(rows)), values.dtype)
    for b, band in enumerate(bands):
        for t, row in enumerate(rows):
            picked[b, t] = values[band, row]
    return picked


@subroutine
def where(marked: np.ndarray) -> np.ndarray:
    """The places of those `marked`."""
    places, count = np.empty(len(marked), np.int64), 0
    for place, is_marked in enumerate(marked):
        places[count], count = place, count + is_marked
    return places[:count]


@subroutine
def taken(whole: Readings, surface: np.ndarray, bands: np.ndarray, rows: np.ndarray) -> Readings:
    """Those bands and rows, with this `surface` in place of their own."""
    return Readings(
        at(whole.seconds, rows),
        at(whole.unit, rows),
        at(surface, rows),
        in_bands_at(whole.brf, bands, rows),
        in_bands_at(whole.sigma, bands, rows),
        in_bands_at(whole.band_vza, bands, rows),
        in_bands_at(whole.band_vaa, bands, rows),
        at(whole.sza, rows),
        at(whole.saa, rows),
        at(whole.vza, rows),
        at(whole.vaa, rows),
        at(whole.cloud, rows),
        at(whole.tcwv, rows),
        at(whole.tco3, rows),
        at(whole.surface_pressure, rows),
        at(whole.tcwv_sigma, rows),
        at(whole.tco3_sigma, rows),
        at(whole.pressure_sigma, rows),
        at(whole.aod550_prior, rows),
        at(whole.aod550_prior_sigma, rows),
    )
