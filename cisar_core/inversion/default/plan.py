"""All of a window's model that does not depend on what its observations read.

Windows with the same number of observed days mostly have the same plan.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core.forward.atmosphere import LAYERED
from cisar_core.forward.preparation import Medium, medium_of
from cisar_core.inversion.default import state
from cisar_core.inversion.default.aerosol import AerosolPlan, Mixture
from cisar_core.inversion.default.course import Drift
from cisar_core.inversion.default.events import KINDS, Nights
from cisar_core.inversion.default.ground import Patches, patches_of
from cisar_core.inversion.default.layout import Layout, Places, layout_of
from cisar_core.inversion.default.optics import Instrument, instrument_of
from cisar_core.inversion.default.site_model import SiteModel
from cisar_core.kernels.parcels import Parcel
from cisar_core.observations.series import SURFACES
from cisar_core.optics.vertices import REFERENCE_WAVELENGTH_UM, load_vertex

THIN_CLOUDS = ("WS", "IC")
GROUND = (state.LAND_LEVEL, state.LAND_SHAPE, state.SNOW_LEVEL, state.SNOW_SHAPE, state.WATER_OFFSET)
NOWHERE = np.zeros(0, np.int64)

cloud_vertex = cache(load_vertex)


class Reporting(NamedTuple):
    """What only the result needs."""

    log_wavelength: np.ndarray  # of all bands, over 550 nm
    ground: np.ndarray  # the places whose entropy counts as the surface's
    slope: np.ndarray  # the places of that process
    land_shape: np.ndarray  # likewise
    band_shapes: np.ndarray  # see `ground_prior`


class Plan(NamedTuple):
    """The part that kernels read."""

    bands: np.ndarray  # those measured
    places: Places
    medium: Medium  # its vertices end with a water and an ice cloud
    aerosol: AerosolPlan
    patches: Patches
    instrument: Instrument
    nights: Nights
    drift: Drift
    shaping: np.ndarray  # the places that `Statistic.RESHAPING` acts on
    outside_bias: int  # its place
    reporting: Reporting


@dataclass(frozen=True)
class Planned:
    plan: Parcel[Plan]
    layout: Layout
    mixture: Mixture
    processes: tuple[str, ...]  # the names of those that the window passes on


@lru_cache(maxsize=64)
def planned(
    site_model: SiteModel,
    chained: tuple[str, ...],
    days: int,
    bands: tuple[int, ...],
    units: tuple[int, ...],
    has_outside_estimates: bool,
    surfaces: int,
    fitted_surfaces: int,
) -> Planned:
    """For so many observed `days`. The rest is as in `Outline`.

    The layout does not depend on the surfaces of the rows that are fitted, so both passes share it.
    """
    instruments, measured, kinds = site_model.instruments, np.array(bands), set(_members(surfaces))
    seen, mixture = site_model.seen_by(kinds, set(units), has_outside_estimates), site_model.mixture(kinds)
    layout = layout_of(site_model.processes, chained, seen, days)
    places, vertices = layout.places, (*mixture.vertices, *map(cloud_vertex, THIN_CLOUDS))
    reporting = Reporting(
        np.log(instruments.wavelengths / REFERENCE_WAVELENGTH_UM),
        np.concatenate([places[name][..., measured] for name in GROUND if name in places], axis=None),
        places.get(state.SLOPE, NOWHERE).ravel(),
        places.get(state.LAND_SHAPE, NOWHERE).ravel(),
        site_model.band_shapes,
    )
    plan = Plan(
        measured,
        layout.common,
        medium_of(instruments, units, vertices, LAYERED, True),
        mixture.in_window(layout),
        patches_of(layout, instruments.nominal, _members(fitted_surfaces), measured),
        instrument_of(site_model, layout, units, measured),
        _nights(site_model, layout),
        layout.drift,
        np.concatenate([NOWHERE, *(places[name] for name in site_model.shaping(chained))], axis=None),
        int(places[state.OUTSIDE_BIAS][0]) if has_outside_estimates else 0,
        reporting,
    )
    return Planned(Parcel(plan), layout, mixture, tuple(places))


def _members(surfaces: int) -> list[int]:
    return [surface for surface in range(len(SURFACES)) if surfaces >> surface & 1]


def _nights(site_model: SiteModel, layout: Layout) -> Nights:
    unseen = np.zeros((0, len(site_model.instruments.bands)), np.int64)
    amount, land, gains = (layout.innovations.get(name, unseen) for name in (state.DAILY_AMOUNT, *KINDS))
    return Nights(amount, (land, gains), site_model.event_correlations, site_model.event_roots)
