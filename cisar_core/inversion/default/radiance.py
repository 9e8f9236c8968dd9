"""FASTRE's output around one state, to second order in the AOD, so that small steps need no new run.

Arrays are laid out as FASTRE has them, (band, row) after any leading axis, for the measured bands alone.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.layout import BRF, BY_SURFACE, DOWNWELLING
from cisar_core.forward.samples import Packed, simulated
from cisar_core.inversion.default.ground import Parameter
from cisar_core.kernels.compiler import in_place, subroutine
from cisar_core.kernels.matrices import add_scaled, copied, set_scaled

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
    downwelling: np.ndarray  # as in `Simulation`
    downwelling_by_depth: np.ndarray
    curved: Expansion  # the last run that gave second derivatives


class Atmosphere(NamedTuple):
    """A window's scene, of the aerosol's vertices, a water and an ice cloud, and the gases."""

    packed: Packed
    cloud_extinction: np.ndarray  # (water or ice, band, row)


@subroutine
def no_radiance() -> Radiance:
    """Before FASTRE's first run."""
    flat, deep = np.empty((0, 0)), np.empty((0, 0, 0))
    nothing = Expansion(deep, deep, flat, deep, deep, flat, deep)
    return Radiance(nothing, deep, flat, flat, deep, nothing)


@subroutine
def radiance_at(
    atmosphere: Atmosphere, depths: np.ndarray, surface: np.ndarray, earlier: Radiance
) -> Radiance:
    """Runs FASTRE for no more than what an `earlier` run cannot give at this state."""
    if holds_at(earlier.expansion, depths, surface, VALUE_REACH):
        return earlier
    count, slopes, curved = len(depths), BY_SURFACE + len(surface), earlier.curved
    atmospheres = _atmospheres(depths, not holds_at(curved, depths, surface, CURVATURE_REACH))
    here, retrieved = simulated(atmosphere.packed, atmospheres, surface, count + 3), count + 3
    by_depth, flux_by_depth = here[slopes : slopes + retrieved], here[slopes + retrieved :]
    run = Expansion(
        depths, surface, here[BRF], by_depth[:count], here[BY_SURFACE:slopes], curved.curvature, curved.fading
    )
    if len(atmospheres) > 1:
        there = here[slopes + 2 * retrieved :]
        curved = run = _to_second_order(run, atmospheres[1], there[BRF], there[BY_SURFACE:])
    by_cloud = by_depth[count:-1]
    for phase in range(len(by_cloud)):
        for b in range(by_cloud.shape[1]):
            for t in range(by_cloud.shape[2]):
                by_cloud[phase, b, t] *= atmosphere.cloud_extinction[phase, b, t]
    return Radiance(run, by_cloud, by_depth[-1], here[DOWNWELLING], flux_by_depth[:count], curved)


@subroutine
def _atmospheres(depths: np.ndarray, with_deeper: bool) -> np.ndarray:
    """These depths, and then, if asked, more of the same mixture."""
    both = np.empty((1 + with_deeper, *depths.shape))
    set_scaled(1.0, depths.reshape(depths.size), both.reshape(both.size))
    for b in range(depths.shape[1] * with_deeper):
        for t in range(depths.shape[2]):
            total = 1e-9
            for vertex in range(len(depths)):
                total += depths[vertex, b, t]
            for vertex in range(len(depths)):
                both[1, vertex, b, t] = depths[vertex, b, t] * (1 + NUDGE * (1 + total) / total)
    return both


@subroutine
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


@in_place
def holds_at(run: Expansion, depths: np.ndarray, surface: np.ndarray, reach: Reach) -> bool:
    if not len(run.depths):
        return False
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


@subroutine
def expand(
    run: Expansion, depths: np.ndarray, surface: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The BRF, and its derivatives in the depths and in the surface."""
    brf, by_depth, by_surface = copied(run.brf), copied(run.by_depth), copied(run.by_surface)
    value, curvature = brf.ravel(), run.curvature.ravel()  # by sample, so that the loops vectorise
    more, faded = np.zeros(brf.size), np.zeros(brf.size)
    for vertex in range(len(depths)):
        now, before, slope = depths[vertex].ravel(), run.depths[vertex].ravel(), by_depth[vertex].ravel()
        for s in range(brf.size):
            value[s] += slope[s] * (now[s] - before[s])
            more[s] += now[s] - before[s]
    for term in range(len(surface)):
        now, before = surface[term].ravel(), run.surface[term].ravel()
        slope, fading = by_surface[term].ravel(), run.fading[term].ravel()
        for s in range(brf.size):
            value[s] += slope[s] * (now[s] - before[s])
            faded[s] += fading[s] * (now[s] - before[s])
        for s in range(brf.size):
            slope[s] += fading[s] * more[s]
    for s in range(brf.size):
        value[s] += more[s] * (curvature[s] * more[s] / 2 + faded[s])
        faded[s] += curvature[s] * more[s]
    for vertex in range(len(depths)):
        add_scaled(1.0, faded, by_depth[vertex].ravel())
    return brf, by_depth, by_surface
