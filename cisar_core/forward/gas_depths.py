"""`optics.gases.absorption_depths`, compiled, for all the samples of a scene at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cisar_core.kernels.compiler import inlined, kernel
from cisar_core.optics.gases import MAX_OVERLAP_DEPTH, PATH_SCALES, PRESSURE_RANGE_HPA
from cisar_core.optics.rayleigh import STANDARD_PRESSURE_HPA
from cisar_core.optics.sensors import Band


class GasTables(NamedTuple):
    """The coefficients of several bands."""

    polynomials: np.ndarray  # (band, absorber, power of s, power of ln p), filled up with zeros
    overlap: np.ndarray  # (band, 3)


def gas_tables(bands: Sequence[Band]) -> GasTables:
    each = [(band.gases.water, band.gases.ozone, band.gases.mixed) for band in bands]
    polynomials = np.zeros((len(bands), 3, *np.max([part.shape for parts in each for part in parts], axis=0)))
    for tables, parts in zip(polynomials, each, strict=True):
        for table, part in zip(tables, parts, strict=True):
            table[: len(part), : part.shape[1]] = part
    return GasTables(polynomials, np.array([band.gases.overlap for band in bands]))


@kernel
def depths_in_bands(
    tables: GasTables, which: np.ndarray, air_mass: np.ndarray, air: Sequence[np.ndarray]
) -> np.ndarray:
    """(absorber, band, observation), as in `GasDepths`.

    `which` is each sample's band in the tables. `air` holds the observations' tcwv, tco3 and pressure.
    """
    depths = np.empty((3, *which.shape))
    for t in range(which.shape[1]):
        pressure = np.minimum(np.maximum(air[2][t], PRESSURE_RANGE_HPA[0]), PRESSURE_RANGE_HPA[1])
        log_pressure, columns = np.log(pressure / STANDARD_PRESSURE_HPA), (air[0][t], air[1][t], 1.0)
        for b in range(len(which)):
            mass, overlap = air_mass[b, t], tables.overlap[which[b, t]]
            for absorber in range(3):
                path = _scaled(mass * columns[absorber], PATH_SCALES[absorber])
                terms = tables.polynomials[which[b, t], absorber]
                depths[absorber, b, t] = columns[absorber] * np.exp(_polynomial(path, log_pressure, terms))
            by_water = np.minimum(mass * depths[0, b, t], MAX_OVERLAP_DEPTH)
            by_ozone = np.minimum(mass * depths[1, b, t], MAX_OVERLAP_DEPTH)
            depths[1, b, t] *= np.exp(overlap[0] * by_water)
            depths[2, b, t] *= np.exp(overlap[1] * by_water + overlap[2] * by_ozone)
    return depths


@inlined
def _scaled(path: float, scale: tuple[float, float, float]) -> float:
    """s(x). Past the fitted range it stays put, which continues the fit by Beer's law."""
    knee, low, high = scale
    return np.minimum(np.maximum((2 * np.log(path + knee) - low - high) / (high - low), -1.0), 1.0)


@inlined
def _polynomial(x: float, y: float, coefficients: np.ndarray) -> float:
    value = 0.0
    for i in range(len(coefficients) - 1, -1, -1):
        along_y = 0.0
        for j in range(coefficients.shape[1] - 1, -1, -1):
            along_y = along_y * y + coefficients[i, j]
        value = value * x + along_y
    return value
