"""The sea's glint as one of the solver's surface kernels. Arrays are (band, observation) or (observation)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.ground_modes import KernelModes
from cisar_core.forward.preparation import Glint
from cisar_core.forward.quadrature import COSINES, MODES, STREAMS, WEIGHTS
from cisar_core.forward.samples import listed
from cisar_core.kernels.compiler import kernel, subroutine
from cisar_core.kernels.lane_codegen import LANES
from cisar_core.observations.series import Series
from cisar_core.surface.glint import facet_of, facet_share, fresnel
from cisar_core.surface.glint_modes import GlintTables, glint_tables, set_modes
from cisar_core.surface.water import foam_cover, refractive_index


class Wind(NamedTuple):
    speed: np.ndarray  # m s⁻¹
    sigma: np.ndarray
    direction: np.ndarray  # degrees; NaN if unknown


class GlintOptics(NamedTuple):
    refractive_index: np.ndarray  # (band)
    tables: GlintTables


def wind_of(series: Series) -> Wind:
    return Wind(
        *map(np.ascontiguousarray, (series.wind_speed, series.wind_speed_sigma, series.wind_direction))
    )


@lru_cache(maxsize=16)
def glint_optics(wavelengths_um: tuple[float, ...]) -> GlintOptics:
    tables = glint_tables(wavelengths_um, tuple(COSINES), tuple(WEIGHTS), MODES)
    return GlintOptics(refractive_index(np.array(wavelengths_um)), tables)


@kernel
def glint_of(
    optics: GlintOptics,
    sza: np.ndarray,
    saa: np.ndarray,
    vza: np.ndarray,
    vaa: np.ndarray,
    wanted: np.ndarray,
    is_wet: np.ndarray,
    wind: Wind,
) -> tuple[Glint, np.ndarray]:
    """With the 1σ of its BRF, from the wind's and from the scatter around Cox and Munk's slopes."""
    brf, error = np.zeros((1, *wanted.shape)), np.zeros(wanted.shape)
    for t, speed in enumerate(wind.speed):
        known, cos_incidence, share, deviation = (np.nan, np.nan), 1.0, 0.0, 0.0
        is_directed = np.isfinite(wind.direction[t])
        upwind = wind.direction[t] if is_directed else 0.0
        for b in range(len(wanted) * is_wet[t]):
            if not wanted[b, t]:
                continue
            if vza[b, t] != known[0] or vaa[b, t] != known[1]:  # most sensors see all bands along one line
                known, facet = (
                    (vza[b, t], vaa[b, t]),
                    facet_of(sza[t], saa[t] - upwind, vza[b, t], vaa[b, t] - upwind),
                )
                cos_incidence, share = facet.cos_incidence, facet_share(facet, speed, is_directed)
                swing = facet_share(facet, speed + wind.sigma[t], is_directed)
                swing -= facet_share(facet, max(speed - wind.sigma[t], 0.0), is_directed)
                deviation = np.hypot(swing / 2, tuning.GLINT_SCATTER * share)
            reflectance = fresnel(cos_incidence, optics.refractive_index[b])
            brf[0, b, t], error[b, t] = reflectance * share, reflectance * deviation
    return Glint(brf, _modes(optics.tables, sza, vza, wanted, is_wet, wind.speed)), error


@subroutine
def _modes(
    tables: GlintTables,
    sza: np.ndarray,
    vza: np.ndarray,
    wanted: np.ndarray,
    is_wet: np.ndarray,
    wind_speed: np.ndarray,
) -> KernelModes:
    samples, open_sea = listed(wanted), np.empty(len(sza))
    shape, one = (
        (len(samples) // LANES, 1, MODES, STREAMS),
        np.empty((STREAMS + 2, MODES * STREAMS), np.float32),
    )
    streams, beams = np.empty((*shape, STREAMS, LANES), np.float32), np.empty((*shape, 2, LANES), np.float32)
    for t, speed in enumerate(wind_speed):
        open_sea[t] = 1 - foam_cover(speed) if is_wet[t] else 0.0
    for s, place in enumerate(samples):
        (b, t), (batch, lane) = divmod(int(place), len(sza)), divmod(s, LANES)
        set_modes(tables, b, (np.radians(sza[t]), np.radians(vza[b, t])), wind_speed[t], open_sea[t], one)
        for mode in range(MODES):
            for i in range(STREAMS):
                for j in range(STREAMS):
                    streams[batch, 0, mode, i, j, lane] = one[j, mode * STREAMS + i]
                for j in range(2):
                    beams[batch, 0, mode, i, j, lane] = one[STREAMS + j, mode * STREAMS + i]
    return KernelModes(streams, beams)
