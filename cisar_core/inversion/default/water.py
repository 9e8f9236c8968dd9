"""What the wind and the geometry fix for a window's rows of water: the glint and the whitecaps."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core.forward.preparation import NO_GLINT, Glint
from cisar_core.forward.sea_glint import GlintOptics, Wind, glint_of, glint_optics
from cisar_core.inversion.default.ground import NO_SEA, Sea
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import set_scaled
from cisar_core.observations.readings import Observed, Readings, at, in_bands_at, where
from cisar_core.observations.series import WATER, Instruments
from cisar_core.surface.sea import band_model
from cisar_core.surface.water import foam_cover


class Water(NamedTuple):
    """For the rows that are fitted, and the measured bands."""

    glint: Glint
    glint_error: np.ndarray  # (band, row)
    sea: Sea
    wind_speed: float  # their mean, m s⁻¹


NO_WATER = Water(NO_GLINT, np.zeros((0, 0)), NO_SEA, 0.0)


class SeaTables(NamedTuple):
    glint: GlintOptics
    whitecaps: np.ndarray  # these two are `band_model`'s, for each band
    coefficients: np.ndarray


@lru_cache(maxsize=16)
def sea_tables(instruments: Instruments, bands: tuple[int, ...]) -> SeaTables:
    responses = [instruments.nominal[band] for band in bands]
    whitecaps, coefficients = map(np.array, zip(*map(band_model, responses), strict=True))
    return SeaTables(glint_optics(tuple(each.wavelength_um for each in responses)), whitecaps, coefficients)


@subroutine
def water_of(
    tables: SeaTables,
    series: Observed,
    first: int,
    readings: Readings,
    surface: np.ndarray,
    measured: np.ndarray,
    bands: np.ndarray,
    rows: np.ndarray,
) -> Water:
    """For these `rows` of a window, whose `first` is that one of the series."""
    is_wet = np.empty(len(rows), np.bool_)
    for t, row in enumerate(rows):
        is_wet[t] = surface[row] == WATER
    own_wind = Wind(
        at(series.wind_speed[first:], rows),
        at(series.wind_speed_sigma[first:], rows),
        at(series.wind_direction[first:], rows),
    )
    wet = where(is_wet)
    glint, error = glint_of(
        tables.glint,
        at(readings.sza, rows),
        at(readings.saa, rows),
        in_bands_at(readings.band_vza, bands, rows),
        in_bands_at(readings.band_vaa, bands, rows),
        in_bands_at(measured, bands, rows),
        is_wet,
        own_wind,
    )
    foam = np.empty((len(wet), len(bands)))
    for i, t in enumerate(wet):
        set_scaled(foam_cover(own_wind.speed[t]), tables.whitecaps, foam[i])
    sea = Sea(wet, at(series.chlorophyll[first:], at(rows, wet)), foam, tables.coefficients)
    return Water(glint, error, sea, own_wind.speed.mean())
