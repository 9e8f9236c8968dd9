"""FASTRE for a set of observations: all that the state does not change is computed once (Part 1, 5.4).

Arrays here are (band, observation), after any leading axis of vertices or parameters.
"""

from dataclasses import dataclass

import numpy as np

from cisar_core.forward import layout, preparation
from cisar_core.forward.atmosphere import LAYERED, Structure
from cisar_core.forward.gas_depths import depths_in_bands
from cisar_core.forward.preparation import NO_GLINT, directions_of, medium_of, prepared, responses_of
from cisar_core.forward.samples import simulated
from cisar_core.forward.sea_glint import glint_of, glint_optics, wind_of
from cisar_core.observations.series import WATER, Instruments, Series
from cisar_core.optics.vertices import Vertex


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
        angles = [
            np.ascontiguousarray(each)
            for each in (series.sza, series.saa, series.band_vza, series.band_vaa, wanted)
        ]
        directions = directions_of(*angles)
        self.angles, self.phase_angle, self.air_mass, _ = directions
        self.mu_sun, self.mu_view, self.cos_azimuth = self.angles[0], self.angles[1], self.angles[2]
        glint, self._glint_error, is_wet = NO_GLINT, np.zeros(wanted.shape), series.surface == WATER
        if (wanted & is_wet).any():
            optics = glint_optics(tuple(instruments.wavelengths.tolist()))
            glint, self._glint_error = glint_of(optics, *angles, is_wet, wind_of(series))
        self.glint = glint.brf[0] if len(glint.brf) else np.zeros(wanted.shape)

        response = responses_of(medium, series.unit, np.arange(len(wanted)))
        self._air = series.tcwv, series.tco3, series.surface_pressure
        # Water vapour, ozone, mixed gases
        self.gas_depths = depths_in_bands(medium.tables.gases, response, self.air_mass, self._air)
        self._prepared = found = prepared(
            medium, self.wanted, directions, response, self._air[2], self.gas_depths, glint, True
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
        """1σ of the glint's BRF."""
        return self._glint_error
