"""A surface's albedos, and the RPV parameters that describe it best."""

from functools import cache

import numpy as np

from cisar_core.kernels.cholesky import inverse
from cisar_core.kernels.compiler import kernel, subroutine
from cisar_core.kernels.matrices import (
    add_row_products,
    add_scaled,
    add_small_product,
    copied,
    dot,
    set_product,
    set_scaled,
    times,
)
from cisar_core.surface.ross_li import ross_li_kernels, ross_li_terms
from cisar_core.surface.rpv import PARAMETERS, azimuthal_terms, minnaert_log, phase_and_hot_spot
from cisar_core.surface.sea import glint_albedo

FIT_ZENITH = 70.0  # RPV is fitted over the zeniths that observations can have
FIT_ITERATIONS = 6
BHR_NODES = (8, 6, 0.0)  # zeniths, azimuths and the lowest cosine
FIT_NODES = (5, 5, np.cos(np.radians(FIT_ZENITH)))
FIT_START = np.array([0.6, 0.75, -0.1, 0.4])
FIT_BOUNDS = np.array([[1e-5, 0.0, -0.9, -2.0], [2.0, 2.0, 0.9, 2.0]])
NOON_NODES = (12, 8)
# The rows of a table of nodes: three of RPV's, the weight, and from `ROSS_LI` on those three kernels.
BOWL_LOG, COS_PHASE, HOT_SPOT, WEIGHT, ROSS_LI = range(5)


def _gauss(count: int, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


@cache
def _hemisphere(
    zeniths: int, azimuths: int, lowest_mu: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat μ, cos φ and weights of ∫∫ μ dμ dφ / π, with the nodes even in √μ to follow RPV's bowl."""
    roots, root_weights = _gauss(zeniths, np.sqrt(lowest_mu), 1)
    angles, angle_weights = _gauss(azimuths, 0, np.pi)
    weights = np.outer(4 * roots**3 * root_weights, angle_weights / np.pi)
    return np.repeat(roots**2, azimuths), np.tile(np.cos(angles), zeniths), weights.ravel()


@cache
def both_hemispheres(
    zeniths: int, azimuths: int, lowest_mu: float
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """The Sun's nodes differ in number from the view's, so that none falls on the hot spot's cusp."""
    mu_sun, _, sun_weights = _hemisphere(zeniths - 1, 1, lowest_mu)
    mu_view, cos_azimuth, weights = _hemisphere(zeniths, azimuths, lowest_mu)
    angles = np.repeat(mu_sun, len(mu_view)), np.tile(mu_view, len(mu_sun)), np.tile(cos_azimuth, len(mu_sun))
    return angles, np.outer(sun_weights, weights).ravel()


def _nodes(zeniths: int, azimuths: int, lowest_mu: float) -> np.ndarray:
    angles, weights = both_hemispheres(zeniths, azimuths, lowest_mu)
    return np.array(
        [minnaert_log(*angles[:2]), *phase_and_hot_spot(*angles), weights, *ross_li_kernels(*angles)]
    )


WHITE_SKY, FITTED = _nodes(*BHR_NODES), _nodes(*FIT_NODES)


def bihemispherical(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The albedo under uniform light, without glint, and its gradient (surface, parameter)."""
    return _integrals(np.ascontiguousarray(parameters.T, float), WHITE_SKY[None])


@subroutine
def white_sky(surface: np.ndarray) -> float:
    """That albedo alone, of one surface."""
    nodes = copied(WHITE_SKY)
    return dot(nodes[WEIGHT], _brf(surface, nodes)[0])


def surface_variables(
    parameters: np.ndarray,
    covariance: np.ndarray,
    mu_noon: np.ndarray,
    wavelength_um: np.ndarray,
    wind_speed: np.ndarray,
) -> dict[str, np.ndarray]:
    """BHR, DHR and RPV's parameters, with their 1σ, for a flat list of surfaces.

    `parameters` is (8, surface) and `covariance` (surface, 8, 8), as in `inversion.method.Surface`.
    """
    bhr, bhr_gradient = bihemispherical(parameters)
    surfaces = np.ascontiguousarray(parameters.T, float)
    dhr, dhr_gradient = _integrals(surfaces, _under_suns(np.array(mu_noon, float), *_hemisphere(*NOON_NODES)))
    wet = parameters[7] != 0
    if wet.any():
        for albedo, gradient, mu in ((bhr, bhr_gradient, None), (dhr, dhr_gradient, mu_noon[wet])):
            gradient[wet, 7] = glint_albedo(wavelength_um[wet], wind_speed[wet], mu)
            albedo += gradient[:, 7] * parameters[7]
    rpv, rpv_gradient = _nearest_rpv(surfaces, FITTED)
    gradients = np.concatenate([rpv_gradient, bhr_gradient[:, None], dhr_gradient[:, None]], axis=1)
    sigmas = np.sqrt(np.maximum(((gradients @ covariance) * gradients).sum(axis=2), 0)).T
    names = (*PARAMETERS, "bhr", "dhr")
    values = dict(zip(names, (*rpv.T, bhr, dhr), strict=True))
    return values | {f"{name}_uncertainty": sigma for name, sigma in zip(names, sigmas, strict=True)}


@kernel
def _under_suns(
    mu_sun: np.ndarray, mu_view: np.ndarray, cos_azimuth: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """A table of nodes for each Sun."""
    nodes = np.empty((len(mu_sun), ROSS_LI + 3, len(weights)))
    for s, sun in enumerate(mu_sun):
        if s and sun == mu_sun[s - 1]:  # as in the bands of one window
            set_scaled(1.0, nodes[s - 1].ravel(), nodes[s].ravel())
            continue
        for n, view in enumerate(mu_view):
            angles = (sun, view, cos_azimuth[n])
            for i, value in enumerate(
                (minnaert_log(sun, view), *phase_and_hot_spot(*angles), weights[n], *ross_li_terms(*angles))
            ):
                nodes[s, i, n] = value
    return nodes


@subroutine
def _brf(surface: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each node, without glint, and its gradient (parameter, node). The surface may be RPV alone."""
    rho0, k, theta, rhoc, bowl_log = surface[0], surface[1], surface[2], surface[3], nodes[BOWL_LOG]
    brf, gradient = np.empty(len(bowl_log)), np.empty((len(surface), len(bowl_log)))
    bowl, by_k, by_theta, by_rhoc = gradient[0], gradient[1], gradient[2], gradient[3]
    cos_phase, hot_spot = nodes[COS_PHASE], nodes[HOT_SPOT]
    for n in range(len(brf)):  # the azimuth changes fastest
        bowl[n] = bowl[n - 1] if n and bowl_log[n] == bowl_log[n - 1] else np.exp((k - 1) * bowl_log[n])
    for n in range(len(brf)):
        brf[n], by_theta[n], by_rhoc[n] = azimuthal_terms(cos_phase[n], hot_spot[n], theta, rhoc)
    set_product(rho0, by_theta, bowl, by_theta)
    set_product(rho0, by_rhoc, bowl, by_rhoc)
    set_product(1.0, brf, bowl, gradient[0])
    set_scaled(rho0, gradient[0], brf)
    set_product(1.0, brf, bowl_log, by_k)
    for term in range(4, len(surface)):
        gradient[term] = 0.0
        if term < len(nodes):
            set_scaled(1.0, nodes[ROSS_LI + term - 4], gradient[term])
            add_scaled(surface[term], gradient[term], brf)
    return brf, gradient


@kernel
def _integrals(surfaces: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`nodes` holds one table for each surface, or one for all."""
    albedo, gradient = np.empty(len(surfaces)), np.empty(surfaces.shape)
    for s in range(len(surfaces)):
        own = nodes[min(s, len(nodes) - 1)]
        brf, slopes = _brf(surfaces[s], own)
        albedo[s] = dot(own[WEIGHT], brf)
        set_scaled(1.0, times(slopes, own[WEIGHT]), gradient[s])
    return albedo, gradient


@kernel
def _nearest_rpv(surfaces: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares RPV of each surface, and its gradient (surface, 4, 8). An RPV surface is its own."""
    rpv, gradient = np.empty((len(surfaces), 4)), np.zeros((len(surfaces), 4, surfaces.shape[1]))
    for s in range(len(surfaces)):
        if not surfaces[s, 4:7].any():
            for i in range(4):
                rpv[s, i], gradient[s, i, i] = surfaces[s, i], 1.0
            continue
        (wanted, by_parameter), scale, fitted = _brf(surfaces[s], nodes), surfaces[s, 0], rpv[s]
        set_scaled(1.0, FIT_START, fitted)
        for _ in range(FIT_ITERATIONS):
            brf, slopes = _brf(fitted, nodes)
            weighted, covariance = _least_squares(slopes, nodes[WEIGHT])
            add_scaled(-1 / scale, wanted, brf)
            step, longest = times(covariance, times(weighted, brf)), 1.0
            for change in step:
                longest = max(longest, abs(change))
            for i in range(4):
                fitted[i] = min(max(fitted[i] - step[i] / longest, FIT_BOUNDS[0, i]), FIT_BOUNDS[1, i])
        pulls = np.zeros(gradient[s].shape)
        add_row_products(weighted, by_parameter, 1.0, pulls)
        add_small_product(covariance, pulls, 1 / scale, gradient[s])
        fitted[0] *= scale
        set_scaled(scale, gradient[s, 0], gradient[s, 0])
    return rpv, gradient


@subroutine
def _least_squares(slopes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (parameter, node) slopes times the weights, and the inverse of the normal matrix."""
    weighted, normal = np.empty(slopes.shape), np.zeros((4, 4))
    for i in range(4):
        normal[i, i] = 1e-9
        set_product(1.0, slopes[i], weights, weighted[i])
    add_row_products(weighted, slopes, 1.0, normal)
    return weighted, inverse(normal)
