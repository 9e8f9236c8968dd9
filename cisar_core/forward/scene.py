"""FASTRE for a set of observations: all that the state does not change is computed once (Part 1, 5.4).

Arrays here are (band, observation), after any leading axis of vertices or parameters.
"""

from dataclasses import dataclass

import numpy as np

from cisar_core import tuning
from cisar_core.forward import layout, preparation
from cisar_core.forward.atmosphere import LAYERED, Structure
from cisar_core.forward.gas_depths import depths_in_bands
from cisar_core.forward.ground_modes import KernelModes
from cisar_core.forward.preparation import NO_GLINT, Glint, directions_of, medium_of, prepared, responses_of
from cisar_core.forward.quadrature import COSINES, MODES, STREAMS, WEIGHTS
from cisar_core.forward.samples import listed, simulated
from cisar_core.kernels.lane_codegen import LANES
from cisar_core.observations.series import WATER, Instruments, Series
from cisar_core.optics.vertices import Vertex
from cisar_core.surface.glint import glint_brf, glint_modes


@dataclass(frozen=True)
class Simulation:
    """FASTRE's output. It is 0 where nothing was asked for."""

    brf: np.ndarray
    by_depth: np.ndarray  # ∂BRF/∂(each vertex's optical depth in the band)
    by_surface: np.ndarray  # ∂BRF/∂(each surface parameter)
    downwelling: np.ndarray  # flux on the surface over that on the top, with the two-way gas depths
    downwelling_by_depth: np.ndarray


class Scene:
    """The geometry, gases and optics of the samples that `wanted` marks.

    The surface parameters are RPV's four; then, with `ross_li`, the weights of the three Ross-Li kernels;
    then, if any observation is of water, the weight of its glint, which is 1 when left out.
    """

    def __init__(
        self,
        series: Series,
        instruments: Instruments,
        vertices: tuple[Vertex, ...],
        wanted: np.ndarray,
        structure: Structure = LAYERED,
        ross_li: bool = False,
    ) -> None:
        self.series, self.instruments, self.vertices = series, instruments, vertices
        self.wanted, self.structure = np.ascontiguousarray(wanted), structure
        units = tuple(sorted(set(series.unit.tolist())))
        self._medium = medium = medium_of(instruments, units, vertices, structure, ross_li)
        angles = (series.sza, series.saa, series.band_vza, series.band_vaa, wanted)
        directions = directions_of(*map(np.ascontiguousarray, angles))
        self.angles, self.phase_angle, self.air_mass, _ = directions
        self.mu_sun, self.mu_view, self.cos_azimuth = self.angles[0], self.angles[1], self.angles[2]
        self.has_glint = bool((wanted & (series.surface == WATER)).any())
        self.glint = self.glint_at(series.wind_speed) if self.has_glint else np.zeros(wanted.shape)
        self.glint_kernel = Glint(self.glint[None], self._glint_modes()) if self.has_glint else NO_GLINT

        response = responses_of(medium, series.unit, np.arange(len(wanted)))
        self._air = series.tcwv, series.tco3, series.surface_pressure
        # Water vapour, ozone, mixed gases
        self.gas_depths = depths_in_bands(medium.tables.gases, response, self.air_mass, self._air)
        self._prepared = found = prepared(
            medium, self.wanted, directions, response, self._air[2], self.gas_depths, self.glint_kernel, True
        )
        self.kernels, self.air_depth = found.kernels, found.air_depth  # each kernel's BRF
        self.extinction = found.extinction  # in the band, over that at 550 nm

    def simulate(self, depths: np.ndarray, surface: np.ndarray, jacobians: int | None = None) -> Simulation:
        """`depths` is each vertex's optical depth in the band. The first `jacobians` of them get one."""
        retrieved = len(depths) if jacobians is None else int(jacobians)
        output = simulated(
            self._prepared.packed,
            *(np.ascontiguousarray(each, float) for each in (depths[None], surface)),
            retrieved,
        )
        slopes = layout.OUTPUTS + len(self.kernels)
        return Simulation(
            brf=output[layout.BRF],
            by_depth=output[slopes : slopes + retrieved],
            by_surface=output[layout.BY_SURFACE : slopes],
            downwelling=output[layout.DOWNWELLING],
            downwelling_by_depth=output[slopes + retrieved :],
        )

    def incoming_flux(self) -> np.ndarray:
        """Sunlight on the horizontal at the top, W m⁻² µm⁻¹."""
        return preparation.incoming_flux(self._medium.tables, self._prepared, self._air, self.series.seconds)

    def water_vapour_error(self) -> np.ndarray:
        """The share of the BRF that 1σ more water vapour absorbs."""
        return preparation.vapour_error(
            self.gas_depths[0] * self.air_mass, self.series.tcwv, self.series.tcwv_sigma
        )

    def glint_error(self) -> np.ndarray:
        """1σ of the glint's BRF, from the wind's and from the scatter around Cox and Munk's slopes."""
        if not self.has_glint:
            return self.glint
        wind, sigma = self.series.wind_speed, self.series.wind_speed_sigma
        swing = self.glint_at(wind + sigma) - self.glint_at(np.maximum(wind - sigma, 0))
        return np.hypot(swing / 2, tuning.GLINT_SCATTER * self.glint)

    def glint_at(self, wind_speed: np.ndarray) -> np.ndarray:
        """The sea's glint BRF for this wind; 0 over land."""
        series, glint = self.series, np.zeros(self.wanted.shape)
        bands, rows = np.nonzero(self.wanted & (series.surface == WATER))
        if len(rows):
            sun = series.sza[rows], series.saa[rows]
            view = series.band_vza[bands, rows], series.band_vaa[bands, rows]
            wind = wind_speed[rows], series.wind_direction[rows]
            glint[bands, rows] = glint_brf(self.instruments.wavelengths[bands], *sun, *view, *wind)
        return glint

    def _glint_modes(self) -> KernelModes:
        bands, rows = np.divmod(listed(self.wanted), self.wanted.shape[1])
        wavelengths, wind = self.instruments.wavelengths[bands], self.series.wind_speed[rows]
        mu_sun, mu_view = self.angles[:2, bands, rows].astype(np.float32)
        modes = glint_modes(wavelengths, mu_sun, mu_view, wind, COSINES, WEIGHTS, MODES)
        modes = (modes * (self.series.surface[rows] == WATER)).reshape(1, *modes.shape[:-1], -1, LANES)
        parts = np.split(np.moveaxis(modes, -2, 0), [STREAMS], axis=-2)
        return KernelModes(*(np.ascontiguousarray(part, np.float32) for part in parts))
