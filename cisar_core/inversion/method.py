"""What a retrieval method is given, and what it gives back for a window."""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from cisar_core.errors import InputError
from cisar_core.formats.own.records import Record
from cisar_core.forward.scene import Scene
from cisar_core.kernels.compiler import kernel
from cisar_core.observations.climatology import AodClimatology
from cisar_core.observations.series import Instruments, Series
from cisar_core.observations.site import Site
from cisar_core.observations.windows import Window
from cisar_core.optics.vertices import Vertex, load_vertex
from cisar_core.options import Options

FLUXES = tuple(
    f"surface_flux_{part}{suffix}" for part in ("direct", "diffuse") for suffix in ("", "_uncertainty")
)
DIAGNOSTICS = (  # stored in this order
    *("converged", "iterations", "observation_count", "cost"),
    *("degrees_of_freedom", "aerosol_entropy", "surface_entropy"),
)
RESPONDING_BANDS = ("surface_flux_direct", "surface_flux_diffuse", "toc_brf")


@dataclass(frozen=True)
class Setup:
    """All that stays the same from window to window."""

    instruments: Instruments
    site: Site
    options: Options
    climatology: AodClimatology
    with_response: bool = False  # whether solutions are to give their `Response`


class Surface(NamedTuple):
    """A window's surface at its centre: RPV's four parameters, the Ross-Li weights and the glint's."""

    parameters: np.ndarray  # (8, band); missing for a band that was not observed
    covariance: np.ndarray  # (band, 8, 8)
    wind_speed: float = 0.0
    chlorophyll: tuple[float, float] = (np.nan, np.nan)  # mg m⁻³ and its σ, where it was retrieved


class AngstromErrors(NamedTuple):
    """What the Ångström exponent of each of the first vertices gains, to match the site's particles."""

    mean: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class Fit:
    """The solution at the observations that were inverted, which lie on the last axis."""

    rows: np.ndarray  # their places among the window's observations
    aod550: np.ndarray  # (vertex, -)
    aod550_covariance: np.ndarray  # (-, vertex, vertex)
    band_aod: np.ndarray  # (vertex, band, -)
    band_aod_covariance: np.ndarray  # (band, -, vertex, vertex)
    tests: np.ndarray  # (7, -): p0 to p6 of the quality indicator
    # Result variables and their uncertainties, by name: (band, -), or one value for each observation.
    variables: dict[str, np.ndarray]
    angstrom_errors: AngstromErrors | None = None  # `band_aod` has them already
    # By a result variable's name, a σ beyond what the vertices' covariance gives it.
    type_errors: dict[str, float] = field(default_factory=dict)


class Response(NamedTuple):
    """How a solution moves when its window's mean AOD rises by 1σ. A grid's neighbours act through this."""

    sigma: float
    aod550: np.ndarray  # these two at the rows that were fitted
    in_bands: np.ndarray  # (one of `RESPONDING_BANDS`, band, -)
    surface: np.ndarray  # as `Surface.parameters`


@dataclass(frozen=True)
class Solution:
    status: np.ndarray  # for each of the window's observations
    cloud_probability: np.ndarray  # likewise
    fit: Fit | None = None
    surface: Surface | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)  # any of `DIAGNOSTICS`
    # Result variables that exist even where no aerosol was retrieved, for each of the window's observations.
    cloud_variables: dict[str, np.ndarray] = field(default_factory=dict)
    response: Response | None = None


class Downwelling(Protocol):
    """The part of a `Simulation` that gives the fluxes."""

    @property
    def downwelling(self) -> np.ndarray: ...

    @property
    def downwelling_by_depth(self) -> np.ndarray: ...


class Method(Protocol):
    """`series` holds the window's observations. Records are stored, so their content is versioned."""

    vertices: tuple[Vertex, ...]  # of aerosol
    revision: int  # goes up when old states can no longer continue a chain

    def forward(self, series: Series, window: Window, state: Record | None) -> tuple[Record, Record]:
        """The state for the next window, and this window's own solution."""
        ...

    def backward(
        self, series: Series, window: Window, fit: Record, message: Record | None
    ) -> tuple[Record, Solution]:
        """What this and later windows say to earlier ones, and the final solution."""
        ...


def aerosol_vertices(options: Options, default: tuple[str, ...]) -> tuple[Vertex, ...]:
    vertices = tuple(map(load_vertex, options.vertices)) if options.vertices else _shipped(default)
    if len({vertex.name for vertex in vertices}) < len(vertices):
        raise InputError("two of the vertices have the same name")
    for vertex in vertices:
        if vertex.kind not in ("fine", "coarse"):
            raise InputError(f"the vertex {vertex.name} is a cloud, not an aerosol: clouds come with all-sky")
    return vertices


@cache
def _shipped(names: tuple[str, ...]) -> tuple[Vertex, ...]:
    """A user's files are read for every retrieval, since they may have changed. These cannot have."""
    return tuple(map(load_vertex, names))


def flux_variables(
    scene: Scene, simulation: Downwelling, simulated: np.ndarray, depths: np.ndarray, covariance: np.ndarray
) -> dict[str, np.ndarray]:
    """Direct and diffuse flux on the horizontal surface, W m⁻² µm⁻¹. Light in the forward peak is diffuse.

    `simulation` was run for the `simulated` depths, which are close to the solution's `depths`, both
    (vertex, band, observation). `covariance` is (band, observation, vertex, vertex).
    """
    top = np.where(scene.wanted, scene.incoming_flux(), np.nan)
    clean = scene.air_depth + scene.gas_depths.sum(axis=0)
    parts = (simulation.downwelling, simulation.downwelling_by_depth, simulated, depths, covariance)
    return dict(zip(FLUXES, fluxes(top, scene.mu_sun, clean, *map(np.ascontiguousarray, parts)), strict=True))


@kernel
def fluxes(
    top: np.ndarray,
    mu_sun: np.ndarray,
    clean_depth: np.ndarray,
    downwelling: np.ndarray,
    by_depth: np.ndarray,
    simulated: np.ndarray,
    depths: np.ndarray,
    covariance: np.ndarray,
) -> np.ndarray:
    """(one of `FLUXES`, band, observation), from the sunlight at the `top`."""
    count, bands, rows = depths.shape
    found, diffuse_slopes = np.empty((len(FLUXES), bands, rows)), np.empty(count)
    for b in range(bands):
        for t in range(rows):
            unscattered, whole = clean_depth[b, t], downwelling[b, t]
            for v in range(count):
                unscattered += depths[v, b, t]
                whole += by_depth[v, b, t] * (depths[v, b, t] - simulated[v, b, t])
            direct = top[b, t] * np.exp(-unscattered / mu_sun[b, t])
            for v in range(count):
                diffuse_slopes[v] = top[b, t] * by_depth[v, b, t] + direct / mu_sun[b, t]
            variance = of_sum = 0.0
            for v in range(count):
                for w in range(count):
                    variance += diffuse_slopes[v] * covariance[b, t, v, w] * diffuse_slopes[w]
                    of_sum += covariance[b, t, v, w]
            found[0, b, t], found[2, b, t] = direct, top[b, t] * whole - direct
            found[1, b, t] = direct / mu_sun[b, t] * np.sqrt(np.maximum(of_sum, 0.0))
            found[3, b, t] = np.sqrt(np.maximum(variance, 0.0))
    return found
