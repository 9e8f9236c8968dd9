"""What a window's observations should be, for a state: the model, and its linearisation.

Arrays are (row, band) before any further axis, for the bands that the window measured.
"""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default.aerosol import AerosolModel, DailyAerosol, daily_aerosol
from cisar_core.inversion.default.ground import GroundMap, Sea, ground_near, surface_parameters
from cisar_core.inversion.default.ground_slopes import own_slopes
from cisar_core.inversion.default.layout import Places
from cisar_core.inversion.default.optics import Optics
from cisar_core.inversion.default.radiance import Atmosphere, Radiance, expand, radiance_at
from cisar_core.inversion.default.slopes import (
    Aerosol,
    aerosol_by_row,
    site_slopes,
    through_instrument,
    weather_slopes,
)
from cisar_core.inversion.default.state import Point
from cisar_core.kernels.compiler import subroutine


class Samples(NamedTuple):
    """What the state does not change."""

    day: np.ndarray  # (row)
    gaps: np.ndarray  # (row): the days since the row before
    measured: np.ndarray
    observed: np.ndarray
    places: Places
    optics: Optics
    aerosol: AerosolModel


class World(NamedTuple):
    """Likewise, what it takes to run FASTRE."""

    atmosphere: Atmosphere
    ground: GroundMap
    sea: Sea


class Inputs(NamedTuple):
    """FASTRE's at a point, and how they follow from the site."""

    daily: DailyAerosol
    aerosol: Aerosol
    ground: GroundMap
    surface: np.ndarray


class Linearisation(NamedTuple):
    """BRF = intercept + by_site @ site + by_weather @ weather, near the point."""

    gain: np.ndarray  # from FASTRE's BRF to the measured one
    brf: np.ndarray  # at the point
    intercept: np.ndarray
    by_site: np.ndarray
    by_weather: np.ndarray
    by_vertex: np.ndarray  # ∂BRF/∂(each vertex's AOD at 550 nm)
    by_level: np.ndarray  # ∂BRF/∂(ln level): the light that comes from the ground
    by_cloud: np.ndarray  # (water or ice, band, row): for a unit of optical depth at 550 nm


@subroutine
def evaluate(samples: Samples, world: World, point: Point, earlier: Radiance) -> tuple[Inputs, Radiance]:
    """FASTRE runs again only if the point lies too far from its `earlier` run."""
    daily = daily_aerosol(samples.aerosol, samples.places, point)
    aerosol = aerosol_by_row(samples.optics, samples.places, point, daily)
    ground = ground_near(world.ground, world.sea, samples.places, point.site)
    surface = surface_parameters(ground, point.site)
    return Inputs(daily, aerosol, ground, surface), radiance_at(
        world.atmosphere, aerosol.depths, surface, earlier
    )


@subroutine
def linearise(samples: Samples, point: Point, inputs: Inputs, radiance: Radiance) -> Linearisation:
    optics, (daily, aerosol, ground, surface) = samples.optics, inputs
    fastre, by_depth, by_surface = expand(radiance.expansion, aerosol.depths, surface)
    seen = through_instrument(optics, samples.places, point.site, aerosol, fastre, by_depth, radiance.by_air)
    gain, brf, by_vertex = seen.gain, seen.brf, seen.by_vertex
    for term in range(len(by_surface)):
        for b in range(gain.shape[1]):
            for t in range(len(gain)):
                by_surface[term, b, t] *= gain[t, b]
    by_ground = own_slopes(ground, surface, by_surface)
    by_site, intercept = site_slopes(optics, samples.places, point, daily, aerosol, seen, ground, by_ground)
    by_weather, by_level = weather_slopes(
        optics, daily, ground, surface, brf, by_vertex, by_surface, radiance.by_cloud, radiance.by_air
    )
    return Linearisation(gain, brf, intercept, by_site, by_weather, by_vertex, by_level, radiance.by_cloud)
