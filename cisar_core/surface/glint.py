"""Sun and sky glint: Fresnel reflection from wave facets with the slopes of Cox and Munk (1954).

Angles are in degrees, azimuths point from the site to the Sun or the satellite, and winds are in m s⁻¹.
All but `glint_brf` take arrays, or in kernels numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cisar_core.kernels.compiler import in_kernels, in_place, inlined
from cisar_core.surface.water import foam_cover, refractive_index

CALM = 0.5  # m s⁻¹; the upwind slopes' variance would vanish with the wind
PEAKEDNESS = (0.40, 0.12, 0.23)  # Gram-Charlier's c40 (crosswind), c22 and c04 (upwind)

_RISES = np.linspace(0, 4, 401)
_HIDDEN = np.array([math.exp(-a * a) / math.sqrt(math.pi) - a * math.erfc(a) for a in _RISES]) / 2


class Facet(NamedTuple):
    """The one that mirrors the Sun into the view."""

    upwind: Any  # its slopes
    crosswind: Any
    cos_incidence: Any
    mu_sun: Any
    mu_view: Any


def glint_brf(
    wavelength_um: np.ndarray | float,
    sza: np.ndarray,
    saa: np.ndarray,
    vza: np.ndarray,
    vaa: np.ndarray,
    wind_speed: np.ndarray,
    wind_direction: np.ndarray,
) -> np.ndarray:
    """π R(χ) p S / (4 μs μv cos⁴β) times the foam-free share, for facets of tilt β lit at the angle χ.

    Only the axis of `wind_direction` matters. Where it is NaN, the slopes are isotropic.
    """
    directed = np.isfinite(wind_direction)
    upwind = np.where(directed, wind_direction, 0.0)
    facet = facet_of(sza, saa - upwind, vza, vaa - upwind)
    return fresnel(facet.cos_incidence, refractive_index(wavelength_um)) * facet_share(
        facet, wind_speed, directed
    )


@inlined
def facet_of(sza: Any, saa: Any, vza: Any, vaa: Any) -> Facet:
    """Here the azimuths count from the wind's."""
    sun, view = _unit_vector(sza, saa), _unit_vector(vza, vaa)
    along, across, up = sun[0] + view[0], sun[1] + view[1], sun[2] + view[2]
    return Facet(along / up, across / up, np.sqrt(along**2 + across**2 + up**2) / 2, sun[2], view[2])


@in_place
def facet_share(facet: Facet, wind_speed: Any, directed: Any) -> Any:
    """The BRF of a sea whose facets reflect all light."""
    density = slope_density(facet.upwind, facet.crosswind, wind_speed, directed)
    seen = unshadowed(facet.mu_sun, facet.mu_view, roughness(wind_speed))
    secant_squared = 1 + facet.upwind**2 + facet.crosswind**2
    return np.pi / 4 * density * seen * secant_squared**2 * (1 - foam_cover(wind_speed))


@inlined
def roughness(wind_speed: np.ndarray) -> np.ndarray:
    """The root mean square slope."""
    return np.sqrt(0.003 + 0.00512 * np.maximum(wind_speed, CALM))


@inlined
def slope_density(
    upwind: np.ndarray, crosswind: np.ndarray, wind_speed: np.ndarray, directed: np.ndarray
) -> np.ndarray:
    """Cox and Munk's Gram-Charlier series without its skewness; isotropic where not `directed`."""
    wind = np.maximum(wind_speed, CALM)
    up_variance, cross_variance = 0.00316 * wind, 0.003 + 0.00192 * wind
    up, cross = upwind**2 / up_variance, crosswind**2 / cross_variance
    c40, c22, c04 = PEAKEDNESS
    series = 1 + c40 / 24 * (cross**2 - 6 * cross + 3) + c04 / 24 * (up**2 - 6 * up + 3)
    series += c22 / 4 * (cross - 1) * (up - 1)
    density = series * np.exp(-(up + cross) / 2) / (2 * np.pi * np.sqrt(up_variance * cross_variance))
    return directed * density + (1 - directed) * isotropic_density(upwind**2 + crosswind**2, roughness(wind))


@inlined
def fresnel(cos_incidence: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The reflectance of unpolarised light."""
    refracted = np.sqrt(index**2 - 1 + cos_incidence**2)
    perpendicular = (cos_incidence - refracted) / (cos_incidence + refracted)
    parallel = (index**2 * cos_incidence - refracted) / (index**2 * cos_incidence + refracted)
    return (perpendicular**2 + parallel**2) / 2


@inlined
def _unit_vector(zenith: np.ndarray, azimuth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    zenith, azimuth = np.radians(zenith), np.radians(azimuth)
    return np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)


@inlined
def isotropic_density(slope_squared: np.ndarray, rms_slope: np.ndarray) -> np.ndarray:
    """The peakedness is the directed one's mean over azimuth."""
    c40, c22, c04 = PEAKEDNESS
    x = slope_squared / rms_slope**2
    return (1 + (c40 + 2 * c22 + c04) / 8 * (x**2 / 2 - 2 * x + 1)) * np.exp(-x) / (np.pi * rms_slope**2)


@inlined
def unshadowed(mu_in: np.ndarray, mu_out: np.ndarray, rms_slope: np.ndarray) -> np.ndarray:
    """S / (μ μ'), with the share S = 1 / (1 + Λ + Λ') of facets that no wave hides (Smith 1967; Sancer 1969).

    Without it, a low Sun would reflect more light than it brings.
    """
    return 1 / (mu_in * mu_out + _hidden(mu_in, rms_slope) * mu_out + _hidden(mu_out, rms_slope) * mu_in)


@inlined
def _hidden(mu: Any, rms_slope: Any) -> Any:
    """μ Λ, which is finite at the horizon."""
    spread = rms_slope * np.sqrt(np.maximum(1 - mu**2, 1e-12))
    return spread * _hidden_at(mu / spread)


def _hidden_at(rise: Any) -> Any:
    return np.interp(rise, _RISES, _HIDDEN)


@in_kernels(_hidden_at)
def _hidden_at_one(rise: float) -> float:
    position = np.fmin(np.fmax(rise / _RISES[1], 0), len(_RISES) - 1)
    below = min(int(position), len(_RISES) - 2)
    return _HIDDEN[below] + (position - below) * (_HIDDEN[below + 1] - _HIDDEN[below])
