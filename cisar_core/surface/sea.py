"""The sea as the retrieval sees it: a Lambertian part that chlorophyll sets, and the glint's albedo."""

from functools import lru_cache
from typing import Any

import numpy as np

from cisar_core.kernels.compiler import inlined
from cisar_core.optics.sensors import Band
from cisar_core.surface.glint_modes import glint_modes
from cisar_core.surface.water import CHLOROPHYLL_RANGE, foam_cover, foam_reflectance, water_leaving

DEGREE = 7  # of the water's reflectance in ln chlorophyll

# One stream at μ = 1/2 would interpolate μ I by a constant; two are exact for uniform light.
_COSINES, _WEIGHTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), np.array([0.5, 0.5])


def diffuse_reflectance(
    band: Band, chlorophyll: np.ndarray, wind_speed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whitecaps and the light that leaves the water, ρf + (1 - ρf) ρw; and its derivative in ln chlorophyll.

    Chlorophyll is in mg m⁻³, and is held at the ends of CHLOROPHYLL_RANGE. The wind is in m s⁻¹.
    """
    whitecap, coefficients = band_model(band)
    return with_foam(whitecap * foam_cover(wind_speed), chlorophyll, coefficients)


@inlined
def with_foam(foam: Any, chlorophyll: Any, coefficients: np.ndarray) -> tuple[Any, Any]:
    """The same for numbers or arrays, from the whitecaps' part and `band_model`'s coefficients."""
    held = np.minimum(np.maximum(chlorophyll, CHLOROPHYLL_RANGE[0]), CHLOROPHYLL_RANGE[1])
    inside = np.abs(held - chlorophyll) <= 1e-9 * held  # a bound may come back as exp(ln bound)
    logarithm, value, slope = np.log(held), 0.0, 0.0
    for power in range(DEGREE, -1, -1):
        value, slope = value * logarithm + coefficients[power, 0], slope * logarithm + coefficients[power, 1]
    return foam + (1 - foam) * value, (1 - foam) * slope * inside


def glint_albedo(
    wavelength_um: np.ndarray | float, wind_speed: np.ndarray, mu_sun: np.ndarray | None = None
) -> np.ndarray:
    """The glint's part of the DHR for a Sun at `mu_sun`, or of the BHR if that is None."""
    wavelength, wind, mu = np.broadcast_arrays(wavelength_um, wind_speed, 1.0 if mu_sun is None else mu_sun)
    kernel = glint_modes(wavelength.ravel(), mu.ravel(), mu.ravel(), wind.ravel(), _COSINES, _WEIGHTS, 1)[0]
    uniform = np.sqrt(2 * _WEIGHTS * _COSINES)
    # With BLAS, a sample's last digits would depend on how many others there are.
    reflected = uniform[0] * kernel[0].astype(float) + uniform[1] * kernel[1].astype(float)
    white_sky = uniform[0] * reflected[0] + uniform[1] * reflected[1]
    return (white_sky if mu_sun is None else reflected[2]).reshape(wind.shape)


@lru_cache(maxsize=256)
def band_model(band: Band) -> tuple[float, np.ndarray]:
    """The band's means: the whitecaps' reflectance, and the coefficients of the water's and of its slope."""
    amounts, spectra = water_leaving(band.wavelengths_um)
    water = np.polynomial.polynomial.polyfit(np.log(amounts), spectra @ band.weights, DEGREE)
    slope = np.append(water[1:] * np.arange(1, DEGREE + 1), 0.0)
    return float(foam_reflectance(band.wavelengths_um) @ band.weights), np.column_stack([water, slope])
