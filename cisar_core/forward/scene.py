"""FASTRE for a set of observations: all that the state does not change is computed once (Part 1, 5.4).

Arrays here are (band, observation), after any leading axis of vertices or parameters.
"""

from dataclasses import dataclass

import numpy as np

from cisar_core import tuning
from cisar_core.forward import layout
from cisar_core.forward.atmosphere import LAYERED, Structure, response_tables
from cisar_core.forward.gas_depths import depths_in_bands
from cisar_core.forward.quadrature import COSINES, MODES, STREAMS, WEIGHTS
from cisar_core.forward.samples import angles_of, gather, optics_of, scatter
from cisar_core.forward.solver import solve
from cisar_core.forward.surface_modes import ross_li_modes
from cisar_core.kernels.lane_codegen import LANES
from cisar_core.observations.geometry import sun_distance_au
from cisar_core.observations.series import WATER, Instruments, Series
from cisar_core.optics.rayleigh import STANDARD_PRESSURE_HPA
from cisar_core.optics.vertices import Vertex
from cisar_core.surface.glint import glint_brf, glint_modes

WATER_GROWTH = 0.6  # lines saturate, so absorption grows about as the path to this power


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
        self.wanted, self.structure = wanted, structure
        samples = np.flatnonzero(wanted)
        self._samples = np.concatenate([samples, np.full(-len(samples) % LANES, samples[-1])])
        self._places = np.where(wanted.ravel(), np.cumsum(wanted) - 1, -1)

        angles = (series.sza, series.saa, series.band_vza, series.band_vaa, wanted)
        self.angles, self.phase_angle, self.air_mass, kernels = angles_of(*map(np.ascontiguousarray, angles))
        self.mu_sun, self.mu_view, self.cos_azimuth = self.angles

        self._geometry = self._gather(self.angles)
        self._slabs, self._layers = structure.shares(tuple(vertex.kind for vertex in vertices))
        self._prepare_optics()
        self._prepare_kernels(kernels if ross_li else kernels[:0])

    def simulate(self, depths: np.ndarray, surface: np.ndarray, jacobians: int | None = None) -> Simulation:
        """`depths` is each vertex's optical depth in the band. The first `jacobians` of them get one."""
        retrieved = len(depths) if jacobians is None else jacobians
        gather(np.ascontiguousarray(depths, float), self._samples, self._depths)
        gather(np.ascontiguousarray(surface, float), self._samples, self._surface)
        found = solve(
            self._geometry,
            self._optics,
            self._depths,
            self._slabs,
            self._layers,
            self._surface,
            self._kernel_values,
            self._kernel_modes,
            self.structure.polarised,
            retrieved,
        )
        output = scatter(found, self._places, self._two_way, self._one_way, retrieved)
        slopes = layout.BY_SURFACE + len(self._surface)
        return Simulation(
            brf=output[layout.BRF],
            by_depth=output[slopes : slopes + retrieved],
            by_surface=output[layout.BY_SURFACE : slopes],
            downwelling=output[layout.DOWNWELLING],
            downwelling_by_depth=output[slopes + retrieved :],
        )

    def _gather(self, array: np.ndarray) -> np.ndarray:
        gathered = np.empty((len(array), len(self._samples)), np.float32)
        gather(array, self._samples, gathered)
        return gathered

    def _prepare_optics(self) -> None:
        series, in_use = self.series, np.bincount(self.series.unit) > 0
        units, bands = np.flatnonzero(in_use), np.arange(len(self.wanted))
        responses = tuple(self.instruments.responses[band][unit] for unit in units for band in bands)
        self._tables = tables = response_tables(responses, self.vertices)
        self._response = (np.cumsum(in_use) - 1)[series.unit] * len(bands) + bands[:, None]
        self._air = np.array([series.tcwv, series.tco3, series.surface_pressure])

        self.extinction = tables.extinction.take(self._response, axis=1)  # in the band, over that at 550 nm
        self.air_depth = tables.rayleigh_depth[self._response] * (
            series.surface_pressure / STANDARD_PRESSURE_HPA
        )
        # Water vapour, ozone, mixed gases
        self.gas_depths = depths_in_bands(tables.gases, self._response, self.air_mass, self._air)
        water, ozone, mixed = self.gas_depths
        self._depths = self._gather(
            np.concatenate([self.extinction, self.air_depth[None], self.gas_depths[::2]])
        )
        self._depths[: len(self.vertices)] = 0.0
        water_inside, mixed_inside = self._slabs[-2:].sum(axis=1)
        overhead = ozone + (1 - water_inside) * water + (1 - mixed_inside) * mixed
        self._two_way = np.exp(-overhead * self.air_mass) * self.wanted
        self._one_way = np.exp(-overhead / self.mu_sun) * self.wanted

        self._optics = optics_of(
            tables.properties, tables.phase, self._response, self.phase_angle, self._samples
        )

    def scattered_once(self) -> np.ndarray:
        """ω P(Θ) / (4 μs μv) of each vertex: the BRF of a thin layer over black, per unit optical depth."""
        phase = self._optics[: len(self.vertices), layout.PHASE].take(self._places, axis=1)
        return phase.reshape(-1, *self.wanted.shape) * self.wanted / (4 * self.mu_sun * self.mu_view)

    def incoming_flux(self) -> np.ndarray:
        """Sunlight on the horizontal at the top, W m⁻² µm⁻¹, corrected for the gases' path being one-way."""
        secant, response = 1 / self.mu_sun, self._response
        missing = (depths_in_bands(self._tables.gases, response, secant, self._air) - self.gas_depths).sum(
            axis=0
        )
        flux = self._tables.solar_irradiance[response] / secant * np.exp(-missing * secant)
        return flux / sun_distance_au(self.series.time) ** 2

    def water_vapour_error(self) -> np.ndarray:
        """The share of the BRF that 1σ more water vapour absorbs (Part 2, Eq. 4)."""
        relative = self.series.tcwv_sigma / np.maximum(self.series.tcwv, 1e-3)
        return WATER_GROWTH * self.gas_depths[0] * self.air_mass * relative

    def glint_error(self) -> np.ndarray:
        """1σ of the glint's BRF, from the wind's and from the scatter around Cox and Munk's slopes."""
        if not self.glint.any():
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

    def _prepare_kernels(self, ross_li: np.ndarray) -> None:
        self.kernels = ross_li  # each one's BRF
        self._kernel_modes = np.zeros((0, MODES, STREAMS, STREAMS + 2, len(self._samples)), np.float32)
        if len(ross_li):
            self._kernel_modes = ross_li_modes(self._geometry[:2])
        self.glint = np.zeros(self.wanted.shape)
        if (self.wanted & (self.series.surface == WATER)).any():
            bands, rows = np.divmod(self._samples, self.wanted.shape[1])
            self.glint, wet = self.glint_at(self.series.wind_speed), self.series.surface[rows] == WATER
            wavelengths, wind = self.instruments.wavelengths[bands], self.series.wind_speed[rows]
            mu_sun, mu_view, _ = self._geometry
            modes = glint_modes(wavelengths, mu_sun, mu_view, wind, COSINES, WEIGHTS, MODES) * wet
            self.kernels = np.concatenate([self.kernels, [self.glint]])
            self._kernel_modes = np.ascontiguousarray(
                np.concatenate([self._kernel_modes, [modes]]), np.float32
            )
        self._kernel_values = self._gather(self.kernels)
        self._surface = np.ones((4 + len(self.kernels), len(self._samples)), np.float32)
