"""The measured properties of sea water and its foam. `tools/build_sea.py` makes the tables."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cisar_core.kernels.compiler import inlined

DATA_FOLDER = Path(__file__).parent / "data"
CHLOROPHYLL_RANGE = (0.01, 30.0)  # mg m⁻³


def refractive_index(wavelength_um: np.ndarray | float) -> np.ndarray:
    """The real part (Hale and Querry 1973, plus 0.006 for salt), which is all that glint depends on."""
    wavelengths, index, _ = _table("sea_surface")[1]
    return np.asarray(np.interp(wavelength_um, wavelengths, index))


def foam_reflectance(wavelength_um: np.ndarray) -> np.ndarray:
    """The effective reflectance of whitecaps of all ages (Koepke 1984)."""
    wavelengths, _, reflectance = _table("sea_surface")[1]
    return np.interp(wavelength_um, wavelengths, reflectance)


@inlined
def foam_cover(wind_speed: Any) -> Any:
    """The share under whitecaps, from the wind in m s⁻¹ (Monahan and O'Muircheartaigh 1980)."""
    return np.minimum(2.95e-6 * np.maximum(wind_speed, 0.0) ** 3.52, 1.0)


def water_leaving(wavelength_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Amounts of chlorophyll, and case-1 water's reflectance by amount and wavelength (Morel 1988)."""
    amounts, (wavelengths, *spectra) = _table("water_leaving")
    return np.array(amounts, float), np.array([np.interp(wavelength_um, wavelengths, row) for row in spectra])


@cache
def _table(name: str) -> tuple[list[str], np.ndarray]:
    """The headings after the first, and every column."""
    _credit, header, *rows = (DATA_FOLDER / f"{name}.csv").read_text(encoding="utf-8").splitlines()
    return header.split(",")[1:], np.loadtxt(rows, delimiter=",").T
