"""From FASTRE's output to the measured BRF, and its derivatives in the state: the kernels of `model`.

Arrays are (row, band) before any further axis. Those that FASTRE reads or writes are (-, band, row).
"""

from typing import NamedTuple

import numpy as np

from cisar_core.inversion.default.aerosol import DailyAerosol
from cisar_core.inversion.default.ground import GroundMap
from cisar_core.inversion.default.ground_slopes import add_sample, by_level
from cisar_core.inversion.default.layout import Places
from cisar_core.inversion.default.optics import Optics
from cisar_core.inversion.default.state import Point, Weather
from cisar_core.inversion.sparse import add_row, row_times
from cisar_core.kernels.compiler import inlined, subroutine
from cisar_core.kernels.matrices import combine_rows, copied, dot, set_scaled


class Aerosol(NamedTuple):
    aod: np.ndarray  # (row, vertex), at 550 nm
    extinction: np.ndarray  # (row, band, vertex), with the site's Ångström errors
    depths: np.ndarray  # (vertex, band, row)


@subroutine
def aerosol_by_row(optics: Optics, places: Places, point: Point, daily: DailyAerosol) -> Aerosol:
    extinction = copied(optics.extinction)
    rows, bands, count = extinction.shape
    aod, depths = np.empty((rows, count)), np.empty((count, bands, rows))
    for vertex, kind in enumerate(optics.kind):
        for t, day in enumerate(optics.day):
            own = daily.shares[day, vertex] * point.aod[t] + daily.exchange[day, vertex] * point.exchange[t]
            aod[t, vertex] = max(own, 0.0)
        for b in range(bands):
            tilt = np.exp(-point.site[places.angstrom[kind]] * optics.log_wavelength[b])
            for t in range(rows):
                extinction[t, b, vertex] *= tilt
                depths[vertex, b, t] = extinction[t, b, vertex] * aod[t, vertex]
    return Aerosol(aod, extinction, depths)


@inlined
def escape(slant_depth: float) -> float:
    """The share of singly scattered light that leaves a layer. Half of what scatters again goes on ahead."""
    path = slant_depth / 2 + 1e-9
    return -np.expm1(-path) / path


class Seen(NamedTuple):
    """BRF = gain · FASTRE + what the errors of the phase function and of the air's depth scatter"""

    fastre: np.ndarray  # (band, row)
    gain: np.ndarray
    brf: np.ndarray
    by_vertex: np.ndarray  # in each vertex's AOD
    by_air: np.ndarray  # in the error of the air's depth
    by_angstrom: np.ndarray  # (row, band, kind)
    by_phase: np.ndarray  # (row, band, kind): in the phase function's relative error at this angle


@subroutine
def through_instrument(
    optics: Optics,
    places: Places,
    site: np.ndarray,
    aerosol: Aerosol,
    fastre: np.ndarray,
    by_depth: np.ndarray,
    by_air_depth: np.ndarray,
) -> Seen:
    rows, bands, _ = optics.extinction.shape
    gain, brf, by_air = np.empty((rows, bands)), np.empty((rows, bands)), np.empty((rows, bands))
    by_vertex, phase_error = np.empty(optics.extinction.shape), np.empty(2)
    by_angstrom, by_phase = np.zeros((rows, bands, 2)), np.zeros((rows, bands, 2))
    for t in range(rows):
        for b in range(bands):
            gain[t, b] = own_gain = 1 + row_times(optics.lasting_errors, t * bands + b, site)
            by_air[t, b] = by_air_depth[b, t] * optics.air_depth[t, b]
            total = own_gain * fastre[b, t] + by_air[t, b] * site[places.air]
            depth = optics.air_depth[t, b] + dot(aerosol.extinction[t, b], aerosol.aod[t])
            leaving = escape(optics.air_mass[t, b] * depth)
            for kind in range(2):
                phase_error[kind] = dot(optics.phase_bumps[t, b], site[places.phase[kind, 0] :])
            for vertex, kind in enumerate(optics.kind):
                aod = aerosol.aod[t, vertex]
                once = leaving * optics.scattered_once[t, b, vertex]
                slope = own_gain * by_depth[vertex, b, t] * aerosol.extinction[t, b, vertex]
                by_angstrom[t, b, kind] -= optics.log_wavelength[b] * slope * aod
                by_phase[t, b, kind] += once * aod
                by_vertex[t, b, vertex] = slope + once * phase_error[kind]
                total += once * phase_error[kind] * aod
            brf[t, b] = total
    return Seen(fastre, gain, brf, by_vertex, by_air, by_angstrom, by_phase)


@subroutine
def site_slopes(
    optics: Optics,
    places: Places,
    point: Point,
    daily: DailyAerosol,
    aerosol: Aerosol,
    seen: Seen,
    ground: GroundMap,
    by_ground: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`Linearisation`'s by_site and intercept. `by_ground` holds the slopes in the ground's own terms."""
    (count, size), (rows, bands) = daily.shares_by_site.shape[1:], seen.brf.shape
    by_site, intercept = np.empty((rows, bands, size)), np.empty((rows, bands))
    # The slopes of the day's shares, but for the last, which is what the others leave; and of its amount.
    basis, weights, amount, last = np.empty((count, size)), np.empty((bands, count)), 0.0, count - 1
    for t, day in enumerate(optics.day):
        if not t or day != optics.day[t - 1]:
            for vertex in range(last):
                set_scaled(1.0, daily.shares_by_site[day, vertex], basis[vertex])
            set_scaled(1.0, daily.amount_by_site[day], basis[last])
            amount = dot(basis[last], point.site)
        for b in range(bands):
            for vertex in range(last):
                weights[b, vertex] = point.aod[t] * (
                    seen.by_vertex[t, b, vertex] - seen.by_vertex[t, b, last]
                )
            weights[b, last] = dot(seen.by_vertex[t, b], daily.shares[day])
            combine_rows(weights[b], basis, 0.0, by_site[t, b])
            _add_lasting(optics, places, seen, t, b, by_site[t, b])
            add_sample(ground, by_ground, t, b, by_site[t, b])
        for b in range(bands):
            # The amount is linear in the state, so its own part is taken off whole.
            others = dot(by_site[t, b], point.site) - weights[b, last] * amount
            intercept[t, b] = seen.brf[t, b] - others - dot(seen.by_vertex[t, b], aerosol.aod[t])
    return by_site, intercept


@inlined
def _add_lasting(optics: Optics, places: Places, seen: Seen, t: int, b: int, slopes: np.ndarray) -> None:
    """One sample's, in the errors of the instrument, the gases and the vertices' optics."""
    add_row(optics.lasting_errors, t * seen.brf.shape[1] + b, seen.fastre[b, t], slopes)
    slopes[places.air] = seen.by_air[t, b]
    for kind in range(2):
        slopes[places.angstrom[kind]] = seen.by_angstrom[t, b, kind]
        set_scaled(seen.by_phase[t, b, kind], optics.phase_bumps[t, b], slopes[places.phase[kind, 0] :])


@subroutine
def weather_slopes(
    optics: Optics,
    daily: DailyAerosol,
    ground: GroundMap,
    surface: np.ndarray,
    brf: np.ndarray,
    by_vertex: np.ndarray,
    by_surface: np.ndarray,
    by_cloud: np.ndarray,
    by_air: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """(row, band, element of `Weather`), and the slope in ln level."""
    rows, bands = brf.shape
    slopes, from_ground = np.empty((rows, bands, Weather.OUTSIDE.value)), np.empty((rows, bands))
    for t, day in enumerate(optics.day):
        for b in range(bands):
            from_ground[t, b] = by_level(surface, by_surface, b, t)
            slopes[t, b, Weather.AMOUNT] = dot(by_vertex[t, b], daily.shares[day])
            slopes[t, b, Weather.EXCHANGE] = dot(by_vertex[t, b], daily.exchange[day])
            slopes[t, b, Weather.WETNESS] = 0.0 if ground.is_water[ground.patch[t]] else from_ground[t, b]
            slopes[t, b, Weather.VEIL] = (by_cloud[0, b, t] + by_cloud[1, b, t]) / 2
            slopes[t, b, Weather.VAPOUR] = optics.gas_errors[t, b, 0] * brf[t, b]
            slopes[t, b, Weather.OZONE] = optics.gas_errors[t, b, 1] * brf[t, b]
            slopes[t, b, Weather.PRESSURE] = optics.gas_errors[t, b, 2] * by_air[b, t]
    return slopes, from_ground
