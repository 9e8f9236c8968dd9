"""The geometry, gases and optics of a scene, worked out once for all its runs (Part 1, section 5.4).

Arrays here are (band, observation), after any leading axis.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cisar_core.forward import layout
from cisar_core.forward.atmosphere import ResponseTables, Structure, response_tables
from cisar_core.forward.gas_depths import depths_in_bands
from cisar_core.forward.ground_modes import KernelModes
from cisar_core.forward.samples import Packed, gather, listed
from cisar_core.forward.surface_modes import ModeTables, interpolated_modes, joined, ross_li_tables
from cisar_core.kernels.compiler import inlined, kernel, subroutine
from cisar_core.observations import geometry
from cisar_core.observations.series import Instruments
from cisar_core.optics.rayleigh import STANDARD_PRESSURE_HPA
from cisar_core.optics.vertices import Vertex
from cisar_core.surface.ross_li import KERNELS, ross_li_terms

KERNEL_COUNT = len(KERNELS)
WATER_GROWTH = 0.6  # lines saturate, so absorption grows about as the path to this power

# Kernels may call these too.
inlined(geometry.mean_anomaly)
sun_distance_after = inlined(geometry.sun_distance_after)


class Medium(NamedTuple):
    """What scenes share if they have the same instruments, units and vertices."""

    tables: ResponseTables
    first_response: np.ndarray  # (unit): the place of its first band in the tables
    slab_shares: np.ndarray
    layer_shares: np.ndarray
    polarised: bool
    modes: ModeTables


class Directions(NamedTuple):
    cosines: np.ndarray  # `layout`'s three
    phase_angle: np.ndarray  # in radians
    air_mass: np.ndarray
    ross_li: np.ndarray  # each kernel's BRF


class Glint(NamedTuple):
    brf: np.ndarray  # with a leading axis of 1; or of 0, in a scene with no water
    modes: KernelModes


NO_GLINT = Glint(np.zeros((0, 0, 0)), KernelModes(*np.zeros((2, 0, 0, 0, 0, 0, 0), np.float32)))


class Prepared(NamedTuple):
    directions: Directions
    response: np.ndarray  # the places in the medium's tables
    kernels: np.ndarray  # the BRF of each shape that adds to RPV
    extinction: np.ndarray  # (vertex, -, -): in the band, over that at 550 nm
    air_depth: np.ndarray
    gas_depths: np.ndarray  # water vapour, ozone, mixed gases
    packed: Packed


@lru_cache(maxsize=64)
def medium_of(
    instruments: Instruments,
    units: tuple[int, ...],
    vertices: tuple[Vertex, ...],
    structure: Structure,
    ross_li: bool,
) -> Medium:
    responses = tuple(of_band[unit] for unit in units for of_band in instruments.responses)
    first = np.zeros(len(instruments.units), np.int64)
    first[list(units)] = len(instruments.bands) * np.arange(len(units))
    shares = structure.shares(tuple(vertex.kind for vertex in vertices))
    return Medium(
        response_tables(responses, vertices), first, *shares, structure.polarised, ross_li_tables(ross_li)
    )


@kernel
def directions_of(
    sza: np.ndarray, saa: np.ndarray, vza: np.ndarray, vaa: np.ndarray, wanted: np.ndarray
) -> Directions:
    """From angles in degrees. The view's are each band's."""
    bands, rows = wanted.shape
    cosines, kernels = np.empty((3, bands, rows)), np.empty((KERNEL_COUNT, bands, rows))
    phase_angle, air_mass = np.empty((bands, rows)), np.empty((bands, rows))
    for t in range(rows):
        mu_sun = np.cos(np.radians(sza[t]))
        known, mu_view, cos_azimuth, phase, terms = (np.nan, np.nan), 1.0, 1.0, 0.0, (0.0, 0.0, 0.0)
        for b in range(bands):
            view = (vza[b, t], saa[t] - vaa[b, t]) if wanted[b, t] else (0.0, 0.0)
            if view[0] != known[0] or view[1] != known[1]:  # most sensors see all bands along one line
                known, mu_view, cos_azimuth = view, np.cos(np.radians(view[0])), np.cos(np.radians(view[1]))
                sines = np.sqrt((1 - mu_sun**2) * (1 - mu_view**2))
                phase = np.arccos(min(max(mu_sun * mu_view + sines * cos_azimuth, -1.0), 1.0))
                terms = ross_li_terms(mu_sun, mu_view, cos_azimuth)
            cosines[0, b, t], cosines[1, b, t], cosines[2, b, t] = mu_sun, mu_view, cos_azimuth
            kernels[0, b, t], kernels[1, b, t], kernels[2, b, t] = terms
            phase_angle[b, t], air_mass[b, t] = phase, 1 / mu_sun + 1 / mu_view
    return Directions(cosines, phase_angle, air_mass, kernels)


@kernel
def responses_of(medium: Medium, units: np.ndarray, bands: np.ndarray) -> np.ndarray:
    response = np.empty((len(bands), len(units)), np.int64)
    for b, band in enumerate(bands):
        for t, unit in enumerate(units):
            response[b, t] = medium.first_response[unit] + band
    return response


@subroutine
def extinction_of(medium: Medium, response: np.ndarray) -> np.ndarray:
    table = medium.tables.extinction
    extinction = np.empty((len(table), *response.shape))
    for vertex in range(len(table)):
        for b in range(len(response)):
            for t in range(response.shape[1]):
                extinction[vertex, b, t] = table[vertex, response[b, t]]
    return extinction


@kernel
def prepared(
    medium: Medium,
    wanted: np.ndarray,
    directions: Directions,
    response: np.ndarray,
    pressure_hpa: np.ndarray,
    gas_depths: np.ndarray,
    glint: Glint,
    with_flux_slopes: bool,
) -> Prepared:
    samples, (bands, rows), fixed = listed(wanted), wanted.shape, medium.modes.streams.shape[1]
    air_depth, kernels = np.empty((1, bands, rows)), np.empty((fixed + len(glint.brf), bands, rows))
    for b in range(bands):
        for t in range(rows):
            air_depth[0, b, t] = medium.tables.rayleigh_depth[response[b, t]] * (
                pressure_hpa[t] / STANDARD_PRESSURE_HPA
            )
            for k in range(len(kernels)):
                kernels[k, b, t] = directions.ross_li[k, b, t] if k < fixed else glint.brf[0, b, t]
    cosines, gases = np.empty((3, len(samples)), np.float32), np.empty((3, len(samples)), np.float32)
    kernel_values = np.empty((len(kernels), len(samples)), np.float32)
    gather(directions.cosines, samples, cosines)
    gather(kernels, samples, kernel_values)
    gather(air_depth, samples, gases)
    gather(gas_depths[:1], samples, gases[1:])
    gather(gas_depths[2:], samples, gases[2:])
    modes = interpolated_modes(medium.modes, cosines)
    two_way, one_way = _through_overhead(wanted, directions.cosines, gas_depths, medium.slab_shares)
    packed = Packed(
        samples,
        cosines,
        _optics_of(medium.tables, response, directions.phase_angle, samples),
        gases,
        medium.slab_shares,
        medium.layer_shares,
        kernel_values,
        joined(modes, glint.modes) if len(glint.brf) else modes,
        medium.polarised,
        two_way,
        one_way,
        with_flux_slopes,
    )
    return Prepared(
        directions, response, kernels, extinction_of(medium, response), air_depth[0], gas_depths, packed
    )


@subroutine
def _optics_of(
    tables: ResponseTables, response: np.ndarray, phase_angle: np.ndarray, samples: np.ndarray
) -> np.ndarray:
    """`layout`'s optics."""
    properties, phase = tables.properties, tables.phase
    components, count, responses = properties.shape
    optics, angles = np.empty((components, count, len(samples)), np.float32), phase.shape[1] // responses
    which, angle, first = response.reshape(response.size), phase_angle.reshape(response.size), 0
    for stop in range(1, len(samples) + 1):
        if stop == len(samples) or which[samples[stop]] != which[samples[first]]:
            own = which[samples[first]]
            for c in range(components):
                for row in range(count):
                    for s in range(np.uint32(first), np.uint32(stop)):
                        optics[c, row, s] = properties[c, row, own]
            first = stop
    for s, place in enumerate(samples):
        position = (1 - angle[place] / np.pi) * (angles - 1)
        below = min(max(int(position), 0), angles - 2)
        for c in range(components):
            left, right = phase[c, which[place] * angles + below], phase[c, which[place] * angles + below + 1]
            optics[c, layout.PHASE, s] = left + (position - below) * (right - left)
    return optics


@subroutine
def _through_overhead(
    wanted: np.ndarray, cosines: np.ndarray, gas_depths: np.ndarray, slab_shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both ways, and on the way down. Ozone lies above the slabs, with what they leave out of other gases."""
    two_way, one_way = np.zeros(wanted.shape), np.zeros(wanted.shape)
    water_above, mixed_above = 1 - slab_shares[-2].sum(), 1 - slab_shares[-1].sum()
    for b in range(len(wanted)):
        for t in range(wanted.shape[1]):
            if wanted[b, t]:
                water, ozone, mixed = gas_depths[0, b, t], gas_depths[1, b, t], gas_depths[2, b, t]
                depth = ozone + water_above * water + mixed_above * mixed
                one_way[b, t] = np.exp(-depth / cosines[0, b, t])
                two_way[b, t] = one_way[b, t] * np.exp(-depth / cosines[1, b, t])
    return two_way, one_way


@inlined
def vapour_error(slant_depth: np.ndarray, tcwv: np.ndarray, tcwv_sigma: np.ndarray) -> np.ndarray:
    """The share of the BRF that 1σ more water vapour absorbs (Part 2, Eq. 4)."""
    return WATER_GROWTH * slant_depth * (tcwv_sigma / np.maximum(tcwv, 1e-3))


@kernel
def incoming_flux(
    tables: ResponseTables, scene: Prepared, air: Sequence[np.ndarray], seconds: np.ndarray
) -> np.ndarray:
    """Sunlight on the horizontal at the top, W m⁻² µm⁻¹, corrected for the gases' path being one-way.

    `air` is as `depths_in_bands` takes it, and `seconds` count from 1970.
    """
    mu_sun, response = scene.directions.cosines[0], scene.response
    secants, flux = np.empty(mu_sun.shape), np.empty(mu_sun.shape)
    for b in range(len(flux)):
        for t in range(len(seconds)):
            secants[b, t] = 1 / mu_sun[b, t]
    one_way = depths_in_bands(tables.gases, response, secants, air)
    for t, second in enumerate(seconds):
        distance = sun_distance_after((second - geometry.J2000_SECONDS) / 86400)
        for b in range(len(flux)):
            missing = 0.0
            for gas in range(len(one_way)):
                missing += one_way[gas, b, t] - scene.gas_depths[gas, b, t]
            top = tables.solar_irradiance[response[b, t]] * mu_sun[b, t] / distance**2
            flux[b, t] = top * np.exp(-missing * secants[b, t])
    return flux
