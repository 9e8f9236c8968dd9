"""Isotropic glint's Fourier modes for the solver's streams, from tables over roughness and zenith."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core.kernels.compiler import in_place, inlined, kernel
from cisar_core.surface.glint import fresnel, isotropic_density, roughness, unshadowed
from cisar_core.surface.water import foam_cover, refractive_index

# The nodes of the tables. Past the last roughness, foam covers the sea.
ZENITHS = np.linspace(0, np.pi / 2, 46)
ROUGHNESSES = np.linspace(0.07, 0.445, 16)
SLOPE_NODES = (20, 8)  # in the plane of incidence, and on one side of it
SLOPE_REACH = 3.6  # in roughnesses; 3e-5 of the facets are steeper
INCIDENT_NODES = 16


class GlintTables(NamedTuple):
    """Foam-free. The last axis runs over the modes, and within each over the streams reflected into."""

    between: np.ndarray  # (band, roughness, incident stream, -)
    from_beam: np.ndarray  # (band, roughness, zenith, -)


@lru_cache(maxsize=32)
def glint_tables(
    wavelengths_um: tuple[float, ...], cosines: tuple[float, ...], weights: tuple[float, ...], modes: int
) -> GlintTables:
    parts = zip(*(_tables(each, cosines, weights, modes) for each in wavelengths_um), strict=True)
    return GlintTables(
        *(np.array([each.reshape(*each.shape[:2], -1) for each in part], np.float32) for part in parts)
    )


def glint_modes(
    wavelength_um: np.ndarray | float,
    mu_sun: np.ndarray,
    mu_view: np.ndarray,
    wind_speed: np.ndarray,
    cosines: np.ndarray,
    weights: np.ndarray,
    modes: int,
) -> np.ndarray:
    """Isotropic glint as the solver's (mode, stream, [streams, Sun, view], sample), scaled by sqrt(2 w μ).

    The lobe is far narrower than the gaps between streams. So a stream stands for the radiance that
    interpolates it (`_stream_shapes`), and the glint is integrated against that.
    """
    wavelength_um, mu_sun, mu_view, wind_speed = np.broadcast_arrays(
        wavelength_um, mu_sun, mu_view, wind_speed
    )
    wavelengths, bands = np.unique(wavelength_um, return_inverse=True)
    tables = glint_tables(tuple(wavelengths.tolist()), tuple(cosines), tuple(weights), modes)
    zeniths = np.arccos(np.minimum(np.array([mu_sun, mu_view], float), 1))
    found = _of_samples(tables, bands, zeniths, np.array(wind_speed, float))
    return found.reshape(len(bands), -1, modes, len(cosines)).transpose(2, 3, 1, 0)


@kernel
def _of_samples(
    tables: GlintTables, bands: np.ndarray, zeniths: np.ndarray, wind_speed: np.ndarray
) -> np.ndarray:
    found = np.empty((len(bands), tables.between.shape[2] + 2, tables.between.shape[3]), np.float32)
    for s, speed in enumerate(wind_speed):
        set_modes(tables, bands[s], (zeniths[0, s], zeniths[1, s]), speed, 1 - foam_cover(speed), found[s])
    return found


@in_place
def set_modes(
    tables: GlintTables,
    band: int,
    zeniths: tuple[float, float],
    wind_speed: float,
    factor: float,
    result: np.ndarray,
) -> None:
    """Fills ([streams, Sun, view], -) for one sample, times `factor`. The beams' zeniths are in radians."""
    between, from_beam, (rough, rougher) = (
        tables.between[band],
        tables.from_beam[band],
        _bracket(roughness(wind_speed), ROUGHNESSES),
    )
    smooth, coarse, streams = (
        np.float32(factor * (1 - rougher)),
        np.float32(factor * rougher),
        len(result) - 2,
    )
    for i in range(streams):
        for j in range(result.shape[1]):
            result[i, j] = smooth * between[rough, i, j] + coarse * between[rough + 1, i, j]
    for beam, zenith in enumerate(zeniths):
        node, lower = _bracket(zenith, ZENITHS)
        for j in range(result.shape[1]):
            high = smooth * from_beam[rough, node, j] + coarse * from_beam[rough + 1, node, j]
            low = smooth * from_beam[rough, node + 1, j] + coarse * from_beam[rough + 1, node + 1, j]
            result[streams + beam, j] = high + np.float32(lower) * (low - high)


@inlined
def _bracket(value: float, nodes: np.ndarray) -> tuple[int, float]:
    """The even grid's node below the value, and the share of the way to the next (NaN for NaN)."""
    position = np.minimum(np.maximum((value - nodes[0]) / (nodes[1] - nodes[0]), 0), len(nodes) - 1)
    below = int(np.fmin(position, len(nodes) - 2))
    return below, position - below


@lru_cache(maxsize=128)
def _tables(
    wavelength_um: float, cosines: tuple[float, ...], weights: tuple[float, ...], modes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Foam-free glint by (roughness, stream, mode, stream), and by (roughness, zenith, mode, stream)."""
    nodes, node_weights = _gauss(INCIDENT_NODES)
    cos_incidence, harmonics, shapes = _facets(cosines, weights, modes)
    reflectance = fresnel(cos_incidence, refractive_index(wavelength_um).astype(np.float32))
    projected = np.stack(
        [
            np.einsum("rzf,rzfs->rzs", harmonic * reflectance, shapes[_order(m)])
            for m, harmonic in enumerate(harmonics)
        ],
        axis=2,
    )
    from_beam, from_nodes = np.split(projected, [len(ZENITHS)], axis=1)
    incident = _stream_shapes(nodes, cosines, weights)[[_order(m) for m in range(modes)]]
    between = np.einsum("n,mni,rnms->rims", node_weights, incident, from_nodes)
    between = (between + between.swapaxes(1, 3)) / 2  # reciprocal already, but for the quadrature's error
    return between, from_beam


@lru_cache(maxsize=2)
def _facets(
    cosines: tuple[float, ...], weights: tuple[float, ...], modes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A quadrature over (roughness, incident direction, facet) for all that the wavelength does not change.

    Returns cos χ; the weights, by mode, that turn R(χ) into ∫ K_m dμ'; and the streams' shapes at μ'.
    """
    mu = np.concatenate([np.maximum(np.cos(ZENITHS), 1e-3), _gauss(INCIDENT_NODES)[0]])[:, None, None]
    sine, rms_slope = np.sqrt(1 - mu**2), ROUGHNESSES[:, None, None, None]
    (x, x_weights), (y, y_weights) = map(_gauss, SLOPE_NODES)
    # The facets that reflect upwards have slopes within sec θ of (tan θ, 0), with x towards the light.
    side = np.minimum(SLOPE_REACH * rms_slope, 1)
    y = side * y
    chord = np.sqrt(1 / mu**2 - y**2)
    first = np.maximum(sine / mu - chord, -SLOPE_REACH * rms_slope)
    span = np.maximum(np.minimum(sine / mu + chord, SLOPE_REACH * rms_slope) - first, 0)
    x = first + span * x[:, None]
    share = 2 * side * y_weights * span * x_weights[:, None] * isotropic_density(x**2 + y**2, rms_slope)

    secant_squared, lit = 1 + x**2 + y**2, mu + sine * x
    mirror = 2 * lit / secant_squared
    mu_out = np.maximum(mirror - mu, 1e-6)
    cos_azimuth = np.cos(np.arctan2(mirror * y, sine - mirror * x))  # between the directions of travel
    weight = share * np.maximum(lit, 0) * unshadowed(mu, mu_out, rms_slope) / 2

    def flat(array: np.ndarray) -> np.ndarray:
        return array.reshape(len(ROUGHNESSES), len(mu), -1).astype(np.float32)

    cos_azimuth = flat(cos_azimuth)
    harmonics = [flat(weight), flat(weight) * cos_azimuth]
    while len(harmonics) < modes:
        harmonics.append(2 * cos_azimuth * harmonics[-1] - harmonics[-2])
    cos_incidence = flat(np.maximum(lit, 0) / np.sqrt(secant_squared))
    return cos_incidence, np.array(harmonics[:modes]), _stream_shapes(flat(mu_out), cosines, weights)


def _stream_shapes(mu: np.ndarray, cosines: tuple[float, ...], weights: tuple[float, ...]) -> np.ndarray:
    """2 μ I(μ) for a unit of scaled radiance in one stream, by (`_order`, ..., stream).

    Lagrange's polynomials interpolate μ I and not I, since a thin sky brightens as 1 / μ. That is exact
    for a uniform sky too, so energy is conserved.
    """
    nodes = np.array(cosines)
    coefficients = np.linalg.inv(np.vander(nodes)) * np.sqrt(2 * nodes / weights)
    lagrange = np.vander(mu.ravel(), len(nodes)) @ coefficients
    sines = np.sqrt(np.maximum(1 - mu.reshape(-1, 1) ** 2, 0) / (1 - nodes**2))
    return np.array([lagrange, lagrange * sines, lagrange * sines**2], mu.dtype).reshape(3, *mu.shape, -1)


def _order(mode: int) -> int:
    """The power of sin θ that is taken out of a mode's radiance, to leave it smooth at the zenith."""
    return 2 - mode % 2 if mode else 0


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
