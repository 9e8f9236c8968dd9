"""What the geometry, the gases and the vertices fix for a window, laid out for the kernels of `slopes`.

Arrays are (row, band) before any further axis, for the bands that the window measured.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.layout import PHASE
from cisar_core.forward.preparation import Prepared, vapour_error
from cisar_core.inversion.default import state
from cisar_core.inversion.default.course import Course, daily_values
from cisar_core.inversion.default.layout import Layout
from cisar_core.inversion.default.site_model import (
    PATTERN_CENTRES,
    PATTERN_WIDTH,
    PHASE_ANGLES,
    PHASE_WIDTH,
    SiteModel,
)
from cisar_core.inversion.sparse import PLACE, Sparse
from cisar_core.kernels.compiler import subroutine
from cisar_core.kernels.matrices import dot, set_scaled, transposed
from cisar_core.observations.readings import Readings


class Optics(NamedTuple):
    day: np.ndarray  # (row)
    kind: np.ndarray  # (vertex): fine or coarse
    log_wavelength: np.ndarray  # (band): ln(λ / `tuning.ANGSTROM_PIVOT_UM`)
    air_mass: np.ndarray
    air_depth: np.ndarray
    extinction: np.ndarray  # (row, band, vertex): optical depth in the band, over that at 550 nm
    scattered_once: np.ndarray  # (row, band, vertex): the BRF of a thin layer over black, for unit AOD
    phase_bumps: np.ndarray  # (row, band, angle): the basis of the phase function's error
    gas_errors: np.ndarray  # (row, band, 3): 1σ of vapour and ozone as shares of the BRF; of the air's depth
    thick_clouds: np.ndarray  # see `thick_cloud`
    lasting_errors: Sparse  # one row for each sample: the share of the BRF that the site's errors add


class Instrument(NamedTuple):
    """What many windows share of that."""

    log_wavelength: np.ndarray
    thick_clouds: np.ndarray
    noise_terms: np.ndarray  # (unit, band, term of the budget)
    is_geostationary: np.ndarray  # (unit)
    # (unit, entry, band): the places of the wander's start and steps, the patterns, the gain and the vapour
    entries: np.ndarray
    wander: np.ndarray  # the places of its start and steps in one band


def instrument_of(
    site_model: SiteModel, layout: Layout, units: Sequence[int], bands: np.ndarray
) -> Instrument:
    places = layout.places
    wander = np.concatenate([places[state.GAIN_WANDER][None], layout.innovations[state.GAIN_WANDER]])
    entries = np.zeros(
        (len(site_model.gains), len(wander) + len(PATTERN_CENTRES) + 2, wander.shape[1]), PLACE
    )
    entries[:, : len(wander)], entries[:, -1] = wander, places[state.VAPOUR]
    for unit in units:
        entries[unit, len(wander) : -2] = places[site_model.patterns[unit]]
        entries[unit, -2] = places[site_model.gains[unit]][site_model.gain_places[unit]]
    return Instrument(
        np.log(site_model.instruments.wavelengths[bands] / tuning.ANGSTROM_PIVOT_UM),
        site_model.thick_clouds.take(bands, 2),
        site_model.noise_terms.take(bands, 1),
        site_model.is_geostationary,
        entries.take(bands, 2),
        wander[:, 0].copy(),
    )


@subroutine
def window_optics(
    instrument: Instrument,
    kind: np.ndarray,
    readings: Readings,
    scene: Prepared,
    day: np.ndarray,
    course: Course,
) -> Optics:
    mass, air, gases = transposed(scene.directions.air_mass), transposed(scene.air_depth), scene.gas_depths
    vapour, errors = np.empty(mass.shape), np.empty((*mass.shape, 3))
    extinction, once = np.empty((*mass.shape, len(kind))), np.zeros((*mass.shape, len(kind)))
    for t in range(len(mass)):
        for b in range(mass.shape[1]):
            vapour[t, b] = gases[0, b, t] * mass[t, b]
            errors[t, b, 0] = -vapour_error(vapour[t, b], readings.tcwv[t], readings.tcwv_sigma[t])
            errors[t, b, 1] = -gases[1, b, t] * mass[t, b] * (readings.tco3_sigma[t] / readings.tco3[t])
            errors[t, b, 2] = air[t, b] * (readings.pressure_sigma[t] / readings.surface_pressure[t])
            for vertex in range(len(kind)):
                extinction[t, b, vertex] = scene.extinction[vertex, b, t]
    for s, place in enumerate(scene.packed.samples):
        b, t = divmod(int(place), len(mass))
        slant = 1 / (4 * scene.directions.cosines[0, b, t] * scene.directions.cosines[1, b, t])
        for vertex in range(len(kind)):
            once[t, b, vertex] = scene.packed.optics[vertex, PHASE, s] * slant * extinction[t, b, vertex]
    return Optics(
        day,
        kind,
        instrument.log_wavelength,
        mass,
        air,
        extinction,
        once,
        _phase_bumps(transposed(scene.directions.phase_angle)),
        errors,
        instrument.thick_clouds,
        _lasting_errors(instrument, readings, day, vapour, course),
    )


@subroutine
def _phase_bumps(phase_angle: np.ndarray) -> np.ndarray:
    """Gaussians in the scattering angle, whose squares add up to 1."""
    bumps = np.empty((*phase_angle.shape, len(PHASE_ANGLES)))
    for t in range(len(bumps)):
        for b in range(bumps.shape[1]):
            if b and phase_angle[t, b] == phase_angle[t, b - 1]:
                set_scaled(1.0, bumps[t, b - 1], bumps[t, b])
                continue
            for i, centre in enumerate(PHASE_ANGLES):
                bumps[t, b, i] = np.exp(
                    -0.5 * ((180 - np.degrees(phase_angle[t, b]) - centre) / PHASE_WIDTH) ** 2
                )
            set_scaled(1 / np.sqrt(dot(bumps[t, b], bumps[t, b])), bumps[t, b], bumps[t, b])
    return bumps


@subroutine
def _lasting_errors(
    instrument: Instrument, readings: Readings, days: np.ndarray, vapour: np.ndarray, course: Course
) -> Sparse:
    """For each sample, the share of the BRF that the gains, the patterns and the `vapour`'s slant depth add.

    Patterns are what the surface's model and FASTRE miss. They repeat whenever the geometry does, so they
    are retrieved rather than taken for noise. Under a geostationary platform the Sun moves; under a polar
    one, the view.
    """
    entries, wander, (rows, bands) = instrument.entries, instrument.wander, vapour.shape
    left = daily_values(course, wander[:1])
    room, weights = rows * bands * entries.shape[1], np.ones(entries.shape[1])
    starts, columns, values, end = np.zeros(rows * bands + 1, PLACE), np.empty(room, PLACE), np.empty(room), 0
    for t, unit in enumerate(readings.unit):
        is_sun = instrument.is_geostationary[unit]
        zenith, azimuth = (readings.sza[t], readings.saa[t]) if is_sun else (readings.vza[t], readings.vaa[t])
        eastward = np.degrees(np.arcsin(np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth))))
        for i, place in enumerate(wander):
            weights[i] = left[days[t], 0, place]
        for i, centre in enumerate(PATTERN_CENTRES):
            weights[len(wander) + i] = np.exp(-0.5 * ((eastward - centre) / PATTERN_WIDTH) ** 2)
        for b in range(bands):
            weights[-1] = -vapour[t, b]
            for i, weight in enumerate(weights):
                columns[end], values[end] = entries[unit, i, b], weight
                end += weight != 0
            starts[t * bands + b + 1] = end
    return Sparse(starts, columns, values)
