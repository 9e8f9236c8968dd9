"""Between a scene's arrays, (band, observation) after any leading axis, and the solver's list of samples."""

from typing import NamedTuple

import numpy as np

from cisar_core.forward import layout
from cisar_core.forward.ground_modes import KernelModes
from cisar_core.forward.solver import solve
from cisar_core.kernels.compiler import kernel, subroutine
from cisar_core.kernels.lane_codegen import LANES


class Packed(NamedTuple):
    """All that the state does not change, as the solver takes it: see `layout`."""

    samples: np.ndarray  # flat places among the bands and observations; the last fills up the lanes
    geometry: np.ndarray
    optics: np.ndarray
    gases: np.ndarray  # the depths of the last three components
    slab_shares: np.ndarray
    layer_shares: np.ndarray
    kernel_values: np.ndarray
    kernel_modes: KernelModes
    polarised: bool
    # (band, observation): what the gases overhead let through; 0 where nothing is wanted
    two_way: np.ndarray
    one_way: np.ndarray
    with_flux_slopes: bool


@kernel
def listed(wanted: np.ndarray) -> np.ndarray:
    """`Packed`'s samples."""
    samples, count = np.empty(wanted.size + LANES, np.uint32), 0
    for place, is_wanted in enumerate(wanted.reshape(wanted.size)):
        samples[count], count = place, count + is_wanted
    while count % LANES:
        samples[count], count = samples[count - 1], count + 1
    return samples[:count]


@subroutine
def gather(values: np.ndarray, samples: np.ndarray, gathered: np.ndarray) -> None:
    """Fills the first rows of `gathered`."""
    flat = values.reshape(len(values), values.shape[1] * values.shape[2])
    for i in range(len(flat)):
        for s, place in enumerate(samples):
            gathered[i, s] = flat[i, place]


@kernel
def simulated(packed: Packed, depths: np.ndarray, surface: np.ndarray, retrieved: int) -> np.ndarray:
    """`layout`'s output, (-, band, observation). Depths that are left out are 0, and kernels' weights 1.

    `depths` has a leading axis of atmospheres: see `solve`.
    """
    samples, gases, components = packed.samples, packed.gases, len(packed.optics)
    all_depths = np.zeros((len(depths), components, len(samples)), np.float32)
    whole_surface = np.ones((4 + len(packed.kernel_values), len(samples)), np.float32)
    gather(surface, samples, whole_surface)
    for atmosphere in range(len(depths)):
        gather(depths[atmosphere], samples, all_depths[atmosphere])
        for gas in range(len(gases)):
            for s in range(len(samples)):
                all_depths[atmosphere, components - len(gases) + gas, s] = gases[gas, s]
    found = solve(
        packed.geometry,
        packed.optics,
        all_depths,
        packed.slab_shares,
        packed.layer_shares,
        whole_surface,
        packed.kernel_values,
        packed.kernel_modes,
        packed.polarised,
        retrieved,
        packed.with_flux_slopes,
    )
    output = np.zeros((len(found), packed.two_way.size))
    plain = layout.OUTPUTS + len(packed.kernel_values)
    for i in range(len(found)):
        row = i if i < plain + 2 * retrieved else (i - 2 * retrieved) % plain
        is_flux = row == layout.DOWNWELLING or row >= plain + retrieved
        through = (packed.one_way if is_flux else packed.two_way).reshape(output.shape[1])
        for s, place in enumerate(samples):
            output[i, place] = found[i, s] * through[place]
    return output.reshape((len(found), *packed.two_way.shape))
