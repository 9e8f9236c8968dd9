"""The light inside the layers of `operators`, and from it the derivatives in all their properties at once.

The fields u at the layers' bounds solve a linear system K u = sunlight. For an output g·u, the importance w
solves Kᵀ w = g, and the output changes by -wᵀ δK u (Marchuk 1964, as recalled). In the layers,

    wᵀ K u = Σ ½ (w₊ᵀ even u₊ + w₋ᵀ odd u₋) + w_surfaceᵀ Y u_surface + w_topᵀ u_top

where ₊ and ₋ are the sum and the difference over a layer's two bounds. The gradients in the two admittances
are then taken back through the doubling. So any number of Jacobians costs less than the value.
"""

import numpy as np

from cisar_core.forward.layout import EXTINCTION, SCATTERING
from cisar_core.forward.operators import (
    ADDING,
    DIRECTIONS,
    UNDOUBLED,
    doubling_weight,
    half_paths,
    legendre_basis,
    recalled,
)
from cisar_core.kernels.bordered import bordered, without_corners
from cisar_core.kernels.compiler import inlined
from cisar_core.kernels.lanes import (
    Batch,
    accumulate,
    beside,
    column_sums,
    diagonal,
    load,
    store,
    total,
)

# A field is stored as (layer, SUM or DIFFERENCE, direction).
SUM, DIFFERENCE = 0, 1


@inlined
def _crossed(at_top: Batch, difference: Batch, layer: int, field: np.ndarray) -> Batch:
    store(field, (layer, SUM), 0, 2 * at_top - difference)
    store(field, (layer, DIFFERENCE), 0, difference)
    return at_top - difference


@inlined
def follow_light(at_top: Batch, kept: np.ndarray, light: np.ndarray) -> Batch:
    """Fills in the field u, and gives it at the surface."""
    u = at_top
    for layer in range(len(light)):
        loaded, resistance = recalled(kept, layer, ADDING, 0), recalled(kept, layer, ADDING, 1)
        u = _crossed(u, 2 * (resistance @ (loaded @ u)), layer, light)
    return u


@inlined
def follow_importance(
    top: Batch, read_at_top: Batch, read_at_surface: Batch, kept: np.ndarray, importance: np.ndarray
) -> Batch:
    """Fills in the field w of an output that reads u with these weights, and gives it at the surface.

    `top` is (1 + Y)⁻¹ there.
    """
    read = read_at_surface
    for layer in range(len(importance) - 1, -1, -1):
        store(importance, (layer, DIFFERENCE), 0, read)
        loaded, resistance = recalled(kept, layer, ADDING, 0), recalled(kept, layer, ADDING, 1)
        read -= 2 * (loaded.T @ (resistance.T @ read))
    w = top.T @ (read + read_at_top)
    for layer in range(len(importance)):
        read = load(importance, (layer, DIFFERENCE), 0, DIRECTIONS, 1)
        loaded, resistance = recalled(kept, layer, ADDING, 0), recalled(kept, layer, ADDING, 1)
        w = _crossed(w, 2 * (resistance.T @ (loaded.T @ w - read)), layer, importance)
    return w


@inlined
def _last_undoubled(
    importance: np.ndarray, light: np.ndarray, layer: int, doublings: int, kept: np.ndarray, scale: Batch
) -> tuple[Batch, Batch]:
    """The gradients in the admittances before a layer's last doubling.

    Those after it are each a column times a row, so this step of `_undoubled` needs no matrix product.
    """
    w_sum = load(importance, (layer, SUM), 0, DIRECTIONS, 1) * scale
    u_sum, weight = load(light, (layer, SUM), 0, DIRECTIONS, 1), doubling_weight(doublings - 1, doublings)
    even, resistance = recalled(kept, layer, doublings - 1, 0), recalled(kept, layer, doublings - 1, 1)
    left, right = weight * (resistance.T @ (even.T @ w_sum)), (resistance @ (even @ u_sum)).T
    w_difference = load(importance, (layer, DIFFERENCE), 0, DIRECTIONS, 1) * scale
    by_odd = bordered(w_difference * load(light, (layer, DIFFERENCE), 0, 1, DIRECTIONS) + left * right)
    return bordered(weight * by_odd + w_sum * (u_sum.T - weight * right) - left * u_sum.T), by_odd


@inlined
def _undoubled(
    by_even: Batch, by_odd: Batch, layer: int, doublings: int, kept: np.ndarray
) -> tuple[Batch, Batch]:
    """From those gradients to the ones in the layer's `losses` of each parity."""
    for step in range(doublings - 2, -1, -1):
        weight = doubling_weight(step, doublings)
        even, resistance = recalled(kept, layer, step, 0), recalled(kept, layer, step, 1)
        left, right = bordered(even @ resistance).T, bordered(resistance @ even).T
        by_right = bordered(by_even @ right)
        by_odd = bordered(by_odd + weight * (left @ by_right))
        by_even = bordered(by_even + weight * (by_odd - by_right - left @ by_even))
    odd = recalled(kept, layer, UNDOUBLED, 0).T
    return by_even, -(odd @ bordered(by_odd @ odd))


@inlined
def _by_scattering(by_losses: Batch, basis: Batch) -> Batch:
    """The gradient in the scattering of each degree of one parity, as a column."""
    return -column_sums(basis.T * (without_corners(by_losses) @ basis.T)).T


@inlined
def add_layer_gradients(
    mode: int,
    light: np.ndarray,
    importance: np.ndarray,
    doublings: np.ndarray,
    beams: np.ndarray,
    secants: Batch,
    kept: np.ndarray,
    weight: Batch,
    gradient: np.ndarray,
) -> None:
    """Adds `weight` times the output's derivatives in each layer's properties, (layer, property)."""
    for layer in range(len(light)):
        by_even, by_odd = _last_undoubled(importance, light, layer, doublings[layer], kept, -0.5 * weight)
        by_even, by_odd = _undoubled(by_even, by_odd, layer, doublings[layer], kept)
        by_depth = total((diagonal(by_even) + diagonal(by_odd)) * half_paths(secants))
        accumulate(gradient, (layer, EXTINCTION), 0, by_depth)
        by_degree = beside(
            _by_scattering(by_even, legendre_basis(mode, 0, beams, secants)),
            _by_scattering(by_odd, legendre_basis(mode, 1, beams, secants)),
        )
        accumulate(gradient, (layer, SCATTERING + mode), 0, by_degree)
