"""FASTRE's kernel: the top-of-atmosphere BRF and its Jacobians (Part 1, section 4). `layout` has the arrays.

The Jacobians are analytic. Those of the surface come from the light that both beams put on it. Those of the
optical depths come from the gradient in the properties of each slab and layer, which serves all components.
"""

import math
from typing import NamedTuple

import numpy as np

from cisar_core.forward import layout
from cisar_core.forward.adjoint import add_layer_gradients, follow_importance, follow_light
from cisar_core.forward.ground_modes import (
    GROUND,
    KernelModes,
    ground_mode,
    illumination,
    kernel_mode,
    rpv_jacobian,
    tabulate_ground,
)
from cisar_core.forward.layout import EXTINCTION, OUTPUTS, PROPERTIES
from cisar_core.forward.low_orders import (
    ATTENUATIONS,
    PATH,
    add_polarised_gradient,
    polarised_path,
    single_scattering,
    trace_attenuation,
)
from cisar_core.forward.operators import DIRECTIONS, KEPT, MOST_DOUBLINGS, SUN, stack_layers, sun, view
from cisar_core.forward.quadrature import MODES, SCALE, STREAMS
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.lane_codegen import LANES
from cisar_core.kernels.lanes import (
    Batch,
    accumulate,
    beside,
    columns,
    largest,
    load,
    maximum,
    rows,
    spread,
    sqrt,
    store,
    total,
    zeros,
)
from cisar_core.surface.rpv import rpv_terms

THIN_DEPTH = 0.1  # of the layer that the first doubling gives
RAYLEIGH_MODES = 3
POLARISED_MODES = 3
# The Fourier series stops after a mode that is this small in every lane.
NEGLIGIBLE_BRF = 3e-5
PADDED = PROPERTIES + MODES  # a mode reads and writes past the last degree
# How the two outputs read the light, by direction: the BRF at the top, and the flux at the surface.
READ_BRF = np.eye(DIRECTIONS, dtype=np.float32)[0]
READ_FLUX = np.concatenate([[0], SCALE, [1]]).astype(np.float32)


class Work(NamedTuple):
    """Room for one batch of samples."""

    slabs: np.ndarray
    layers: np.ndarray
    doublings: np.ndarray
    by_slab: np.ndarray  # these three are gradients in the properties
    brf_by_layer: np.ndarray
    flux_by_layer: np.ndarray
    attenuations: np.ndarray
    path: np.ndarray
    legendre: np.ndarray
    ground: np.ndarray
    kept: np.ndarray
    light: np.ndarray
    importance: np.ndarray


@subroutine
def solve(
    geometry: np.ndarray,
    optics: np.ndarray,
    depths: np.ndarray,
    slab_shares: np.ndarray,
    layer_shares: np.ndarray,
    surface: np.ndarray,
    kernel_values: np.ndarray,
    kernel_modes: KernelModes,
    polarised: bool,
    retrieved: int,
    with_flux_slopes: bool,
) -> np.ndarray:
    """The first `retrieved` components get Jacobians. Those of the flux are 0 unless asked for.

    Any further atmosphere in `depths` shares the work on the surface. Its rows follow, without those.
    """
    kernels, work = len(kernel_values), _work(slab_shares.shape[1], layer_shares.shape[1])
    first_slope = OUTPUTS + kernels
    all_output = np.zeros((len(depths) * first_slope + 2 * retrieved, geometry.shape[1]), np.float32)
    for start in range(0, geometry.shape[1], LANES):
        cosines, rpv = load(geometry, (0,), start, 1, 2), load(surface, (0,), start, 4, 1)
        tabulate_legendre(cosines, work.legendre)
        bowl, bowl_log = tabulate_ground(
            cosines, rows(rpv, 1, 1), rows(rpv, 2, 1), rows(rpv, 3, 1), work.ground
        )
        for atmosphere in range(len(depths)):
            output = all_output[atmosphere * first_slope + 2 * retrieved * (atmosphere > 0) :]
            with_slopes = retrieved > 0 and atmosphere == 0
            mix(optics, depths[atmosphere], slab_shares, start, work.slabs)
            mix(optics, depths[atmosphere], layer_shares, start, work.layers)
            _solve_batch(
                geometry,
                surface,
                kernel_values,
                kernel_modes,
                start,
                bowl,
                bowl_log,
                polarised,
                with_slopes,
                with_flux_slopes,
                work,
                output,
            )
            for component in range(retrieved * with_slopes):
                properties = load(optics, (component,), start, PROPERTIES, 1)
                slope = by_depth(properties, slab_shares, component, work.by_slab)
                slope += by_depth(properties, layer_shares, component, work.brf_by_layer)
                store(output, (first_slope + component,), start, slope)
                if with_flux_slopes:
                    slope = by_depth(properties, layer_shares, component, work.flux_by_layer)
                    store(output, (first_slope + retrieved + component,), start, slope)
    return all_output


@inlined
def _solve_batch(
    geometry: np.ndarray,
    surface: np.ndarray,
    kernel_values: np.ndarray,
    kernel_modes: KernelModes,
    start: int,
    bowl: Batch,
    bowl_log: Batch,
    polarised: bool,
    with_slopes: bool,
    with_flux_slopes: bool,
    work: Work,
    output: np.ndarray,
) -> None:
    """For the mixture in `work`. Fills in the output up to the depths' slopes, and `work`'s gradients."""
    slabs, layers, doublings, by_slab, brf_by_layer, flux_by_layer = work[:6]
    attenuations, path, legendre, ground, kept, light, importance = work[6:]
    cosines, cos_azimuth = load(geometry, (0,), start, 1, 2), load(geometry, (2,), start, 1, 1)
    secants, kernels, rpv = 1 / cosines, len(kernel_values), load(surface, (0,), start, 4, 1)
    rho0, k, theta, rhoc = rows(rpv, 0, 1), rows(rpv, 1, 1), rows(rpv, 2, 1), rows(rpv, 3, 1)
    count_doublings(layers, doublings)
    if polarised:
        trace_attenuation(slabs, secants, attenuations)
    if with_slopes:
        _clear(by_slab)
        _clear(brf_by_layer)
        _clear(flux_by_layer)

    terms = rpv_terms(sun(cosines), view(cosines), cos_azimuth, rho0, k, theta, rhoc)
    surface_brf = rho0 * terms[0]
    for j in range(kernels):
        surface_brf += load(surface, (4 + j,), start, 1, 1) * load(kernel_values, (j,), start, 1, 1)
    brf, direct = single_scattering(slabs, secants, surface_brf, by_slab)
    for j in range(kernels):
        store(output, (OUTPUTS + j,), start, direct * load(kernel_values, (j,), start, 1, 1))
    by_surface = direct * beside(beside(terms[0], terms[1]), beside(terms[2], terms[3]))

    # cos mφ of the directions of travel, by Chebyshev's recurrence
    harmonic, previous = zeros(1, 1) + 1, -cos_azimuth
    for mode in range(MODES):
        weight = harmonic * (2.0 if mode else 1.0)
        harmonic, previous = -2 * cos_azimuth * harmonic - previous, harmonic
        shape = bowl * ground_mode(ground, mode, 0)
        floor = rho0 * shape
        for j in range(kernels):
            of_kernel = kernel_mode(kernel_modes, start // LANES, j, mode)
            floor += load(surface, (4 + j,), start, 1, 1) * of_kernel

        top, downward = stack_layers(mode, layers, doublings, floor, legendre, secants, kept)
        at_top = 2 * columns(top, SUN, 1)
        in_mode, from_sun = rows(at_top, 0, 1), downward @ follow_light(at_top, kept, light)
        read_flux = spread(READ_FLUX, (0,), DIRECTIONS, 1)
        if mode == 0:
            store(output, (layout.DOWNWELLING,), start, total(read_flux * from_sun))
        # The flux, which has no other mode, goes first, so that the BRF's importance is left at the end.
        at_surface = zeros(DIRECTIONS, 1)
        for of_flux in range(int(mode == 0 and with_slopes and with_flux_slopes), -1, -1):
            read_at_top = spread(READ_BRF, (0,), DIRECTIONS, 1) * (1 - of_flux)
            read_at_surface = (downward.T @ read_flux) * of_flux
            at_surface = follow_importance(top, read_at_top, read_at_surface, kept, importance)
            if with_slopes:
                gradient = flux_by_layer if of_flux else brf_by_layer
                add_layer_gradients(
                    mode, light, importance, doublings, legendre, secants, kept, weight, gradient
                )
        if polarised and mode < POLARISED_MODES:
            in_mode += polarised_path(mode, slabs, attenuations, legendre, secants, path)
            if with_slopes:
                add_polarised_gradient(mode, path, attenuations, legendre, secants, weight, by_slab)
        brf += weight * in_mode

        lit = illumination(from_sun, (downward.T @ at_surface) * (2 * weight))
        by_surface += rpv_jacobian(lit, ground, mode, shape, rho0 * bowl, rho0 * bowl_log)
        for j in range(kernels):
            of_kernel = kernel_mode(kernel_modes, start // LANES, j, mode)
            accumulate(output, (OUTPUTS + j,), start, total(lit * of_kernel))
        if mode >= RAYLEIGH_MODES - 1 and largest(in_mode) < NEGLIGIBLE_BRF:
            break

    store(output, (layout.BRF,), start, brf)
    store(output, (layout.BY_SURFACE,), start, by_surface)


@subroutine
def _work(slabs: int, layers: int) -> Work:
    legendre = _room((MODES, 2, STREAMS, 2))
    legendre[:] = 0.0
    return Work(
        _room((slabs, PADDED)),
        _room((layers, PADDED)),
        np.zeros(layers, np.int64),
        _room((slabs, PADDED)),
        _room((layers, PADDED)),
        _room((layers, PADDED)),
        _room((slabs, ATTENUATIONS)),
        _room((2, slabs, *PATH)),
        legendre,
        _room(GROUND),
        _room((layers, *KEPT)),
        _room((layers, 2, DIRECTIONS)),
        _room((layers, 2, DIRECTIONS)),
    )


@inlined
def _room(shape: tuple[int, ...]) -> np.ndarray:
    return np.empty((*shape, LANES), np.float32)


@inlined
def _clear(gradient: np.ndarray) -> None:
    for slab in range(len(gradient)):
        store(gradient, (slab,), 0, zeros(PADDED, 1))


@inlined
def mix(optics: np.ndarray, depths: np.ndarray, shares: np.ndarray, start: int, slabs: np.ndarray) -> None:
    """The external mixture (Part 1, Eq. 7 to 9) in each slab or layer."""
    for slab in range(shares.shape[1]):
        mixture = zeros(PROPERTIES, 1)
        for component in range(shares.shape[0]):
            depth = shares[component, slab] * load(depths, (component,), start, 1, 1)
            mixture += depth * load(optics, (component,), start, PROPERTIES, 1)
        store(slabs, (slab,), 0, beside(mixture.T, zeros(1, MODES)))


@inlined
def by_depth(properties: Batch, shares: np.ndarray, component: int, gradient: np.ndarray) -> Batch:
    """The derivative in the depth of a component that has these properties: the reverse of `mix`."""
    slope = zeros(1, 1)
    for slab in range(len(gradient)):
        slope += shares[component, slab] * total(properties * load(gradient, (slab,), 0, PROPERTIES, 1))
    return slope


@inlined
def count_doublings(layers: np.ndarray, doublings: np.ndarray) -> None:
    """The thickest lane's count."""
    for layer in range(doublings.size):
        depth = largest(load(layers, (layer, EXTINCTION), 0, 1, 1))
        doublings[layer] = min(1 + max(math.frexp(depth / THIN_DEPTH)[1], 0), MOST_DOUBLINGS)


@inlined
def tabulate_legendre(cosines: Batch, legendre: np.ndarray) -> None:
    """The normalised associated Legendre functions of the two beams, by upward recurrence."""
    sines = sqrt(maximum(1 - cosines * cosines, 0.0))
    sectoral = zeros(1, 2) + 1
    for m in range(MODES):
        value, previous = sectoral, zeros(1, 2)
        for n in range(m, MODES):
            store(legendre, (m, (n - m) % 2, (n - m) // 2), 0, value)
            following = (2 * n + 1) * cosines * value - math.sqrt(n * n - m * m) * previous
            value, previous = following * (1 / math.sqrt((n + 1) ** 2 - m * m)), value
        sectoral *= sines * math.sqrt((2 * m + 1) / (2 * m + 2))
