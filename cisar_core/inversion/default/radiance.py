"""FASTRE's output around one state, to second order in the AOD, so that small steps need no new run.

Arrays are laid out as FASTRE has them, (band, row) after any leading axis, for the measured bands alone.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.scene import Scene
from cisar_core.inversion.default.ground import Parameter
from cisar_core.kernels.compiler import kernel
from cisar_core.kernels.matrices import copied

NUDGE = tuning.NEARLY_LINEAR  # of one plus the optical depth, for the second derivatives


class Reach(NamedTuple):
    """How far a run of FASTRE is trusted."""

    depth: float  # a constant,
    depth_share: float  # plus this share of the optical depth
    level: float  # a share of ρ0
    shape: float  # in RPV's k, Θ and ρc


VALUE_REACH = Reach(*tuning.VALUE_REACH)
CURVATURE_REACH = Reach(*tuning.CURVATURE_REACH)  # the second derivatives take a run of their own


class Expansion(NamedTuple):
    depths: np.ndarray  # (vertex, band, row)
    surface: np.ndarray  # (parameter, band, row)
    brf: np.ndarray
    by_depth: np.ndarray
    by_surface: np.ndarray
    curvature: np.ndarray  # ∂²BRF/∂depth², for more of the same mixture
    fading: np.ndarray  # ∂by_surface/∂depth, likewise


class Radiance(NamedTuple):
    expansion: Expansion
    by_cloud: np.ndarray  # (water or ice, band, row): for a unit of optical depth at 550 nm
    by_air: np.ndarray  # for a unit of Rayleigh optical depth
    # In all bands, as in `Simulation`:
    downwelling: np.ndarray
    downwelling_by_depth: np.ndarray
    curved: Expansion  # the last run that gave second derivatives


def radiance_at(
    scene: Scene, bands: np.ndarray, depths: np.ndarray, surface: np.ndarray, earlier: Radiance | None
) -> Radiance:
    """Runs FASTRE for no more than what an `earlier` run cannot give at this state."""
    if earlier is not None and holds_at(earlier.expansion, depths, surface, VALUE_REACH):
        return earlier
    count, whole_surface = len(depths), in_all_bands(scene, bands, surface)
    here = scene.simulate(in_all_bands(scene, bands, depths), whole_surface, count + 3)
    brf, by_depth, by_surface = (
        in_measured_bands(part, bands) for part in (here.brf, here.by_depth, here.by_surface)
    )
    first_order = (depths, surface, brf, by_depth[:count], by_surface)
    if earlier is not None and holds_at(earlier.curved, depths, surface, CURVATURE_REACH):
        curved = earlier.curved
        expansion = Expansion(*first_order, curved.curvature, curved.fading)
    else:
        deeper = _nudged(depths)
        there = scene.simulate(in_all_bands(scene, bands, deeper), whole_surface, 0)
        curved = expansion = _to_second_order(
            Expansion(*first_order, brf, by_surface),
            deeper,
            in_measured_bands(there.brf, bands),
            in_measured_bands(there.by_surface, bands),
        )
    by_cloud = by_depth[count:-1] * in_measured_bands(scene.extinction[count:], bands)
    return Radiance(
        expansion, by_cloud, by_depth[-1], here.downwelling, here.downwelling_by_depth[:count], curved
    )


def in_all_bands(scene: Scene, bands: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(-, band, row) for the measured bands becomes the same for all of the scene's."""
    if len(bands) == len(scene.wanted):
        return values
    whole = np.zeros((len(values), *scene.wanted.shape))
    whole[:, bands] = values
    return whole


def in_measured_bands(values: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The reverse."""
    return values if len(bands) == values.shape[-2] else values.take(bands, -2)


@kernel
def _nudged(depths: np.ndarray) -> np.ndarray:
    """More of the same mixture."""
    deeper = np.empty(depths.shape)
    for b in range(depths.shape[1]):
        for t in range(depths.shape[2]):
            total = 1e-9
            for vertex in range(len(depths)):
                total += depths[vertex, b, t]
            for vertex in range(len(depths)):
                deeper[vertex, b, t] = depths[vertex, b, t] * (1 + NUDGE * (1 + total) / total)
    return deeper


@kernel
def _to_second_order(
    run: Expansion, deeper: np.ndarray, brf: np.ndarray, by_surface: np.ndarray
) -> Expansion:
    """Replaces the last two parts of `run`, from what FASTRE gives at those `deeper` depths."""
    curvature, fading = np.empty(brf.shape), np.empty(by_surface.shape)
    for b in range(brf.shape[0]):
        for t in range(brf.shape[1]):
            total, bend = 1e-9, brf[b, t] - run.brf[b, t]
            for vertex in range(len(deeper)):
                total += run.depths[vertex, b, t]
                bend -= run.by_depth[vertex, b, t] * (deeper[vertex, b, t] - run.depths[vertex, b, t])
            nudge = NUDGE * (1 + total)
            curvature[b, t] = 2 * bend / nudge**2
            for term in range(len(fading)):
                fading[term, b, t] = (by_surface[term, b, t] - run.by_surface[term, b, t]) / nudge
    return Expansion(run.depths, run.surface, run.brf, run.by_depth, run.by_surface, curvature, fading)


@kernel
def holds_at(run: Expansion, depths: np.ndarray, surface: np.ndarray, reach: Reach) -> bool:
    for b in range(depths.shape[1]):
        for t in range(depths.shape[2]):
            excess, rho0 = -reach.depth, run.surface[Parameter.RHO0, b, t]
            for vertex in range(len(depths)):
                before = run.depths[vertex, b, t]
                excess += abs(depths[vertex, b, t] - before) - reach.depth_share * before
            level_step = abs(surface[Parameter.RHO0, b, t] - rho0)
            if excess > 0 or level_step > reach.level * (abs(rho0) + tuning.DARK_LEVEL):
                return False
            for term in range(Parameter.K, Parameter.VOLUME):
                if abs(surface[term, b, t] - run.surface[term, b, t]) > reach.shape:
                    return False
    return True


@kernel
def expand(
    run: Expansion, depths: np.ndarray, surface: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The BRF, and its derivatives in the depths and in the surface."""
    brf, by_depth, by_surface = copied(run.brf), copied(run.by_depth), copied(run.by_surface)
    for b in range(depths.shape[1]):
        for t in range(depths.shape[2]):
            more = faded = 0.0
            for vertex in range(len(depths)):
                deeper = depths[vertex, b, t] - run.depths[vertex, b, t]
                brf[b, t] += by_depth[vertex, b, t] * deeper
                more += deeper
            for term in range(len(surface)):
                changed = surface[term, b, t] - run.surface[term, b, t]
                brf[b, t] += by_surface[term, b, t] * changed
                faded += run.fading[term, b, t] * changed
                by_surface[term, b, t] += run.fading[term, b, t] * more
            brf[b, t] += more * (run.curvature[b, t] * more / 2 + faded)
            for vertex in range(len(depths)):
                by_depth[vertex, b, t] += run.curvature[b, t] * more + faded
    return brf, by_depth, by_surface
