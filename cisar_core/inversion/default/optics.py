"""What the geometry, the gases and the vertices fix for a window, laid out for the kernels of `slopes`.

Arrays are (row, band) before any further axis, for the bands that the window measured.
"""

from typing import NamedTuple

import numpy as np

from cisar_core import tuning
from cisar_core.forward.scene import Scene
from cisar_core.inversion.default import state
from cisar_core.inversion.default.aerosol import Mixture
from cisar_core.inversion.default.layout import Layout
from cisar_core.inversion.default.site_model import (
    PATTERN_CENTRES,
    PATTERN_WIDTH,
    PHASE_ANGLES,
    PHASE_WIDTH,
    SiteModel,
)
from cisar_core.inversion.sparse import Sparse
from cisar_core.kernels.compiler import kernel
from cisar_core.kernels.matrices import dot, set_scaled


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


def window_optics(
    site_model: SiteModel, mixture: Mixture, scene: Scene, layout: Layout, day: np.ndarray, bands: np.ndarray
) -> Optics:
    series, count = scene.series, len(mixture.vertices)
    vapour, ozone = scene.gas_depths[:2] * scene.air_mass
    errors = [
        -scene.water_vapour_error(),
        ozone * (-series.tco3_sigma / series.tco3),
        scene.air_depth * (series.pressure_sigma / series.surface_pressure),
    ]
    extinction = scene.extinction[:count]
    return Optics(
        day,
        mixture.kind,
        np.log(scene.instruments.wavelengths[bands] / tuning.ANGSTROM_PIVOT_UM),
        by_row(scene.air_mass, bands),
        by_row(scene.air_depth, bands),
        by_row(extinction, bands),
        by_row(scene.scattered_once()[:count] * extinction, bands),
        _phase_bumps(by_row(scene.phase_angle, bands)),
        by_row(np.array(errors), bands),
        site_model.thick_clouds.take(bands, 2),
        _lasting_errors(site_model, scene, layout, day, bands, by_row(vapour, bands)),
    )


def by_row(values: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """From the scene's (-, band, row) to (row, measured band, -)."""
    return values.T.take(bands, 1)


@kernel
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


def _lasting_errors(
    site_model: SiteModel,
    scene: Scene,
    layout: Layout,
    day: np.ndarray,
    bands: np.ndarray,
    vapour_depth: np.ndarray,
) -> Sparse:
    """For each sample, the share of the BRF that the gains, the patterns and the vapour's error add.

    Patterns are what the surface's model and FASTRE miss. They repeat whenever the geometry does, so they
    are retrieved rather than taken for noise. Under a geostationary platform the Sun moves; under a polar
    one, the view.
    """
    series, places = scene.series, layout.places
    wander = np.concatenate([places[state.GAIN_WANDER][None], layout.innovations[state.GAIN_WANDER]])
    # (unit, entry, band): the wander's start and steps, the patterns, the gain and the vapour
    entries = np.zeros(
        (len(site_model.gains), len(wander) + len(PATTERN_CENTRES) + 2, wander.shape[1]), np.int64
    )
    entries[:, : len(wander)], entries[:, -1] = wander, places[state.VAPOUR]
    for unit in set(series.unit.tolist()):
        entries[unit, len(wander) : -2] = places[site_model.patterns[unit]]
        entries[unit, -2] = places[site_model.gains[unit]][site_model.gain_places[unit]]
    moving = np.where(
        site_model.is_geostationary[series.unit], (series.sza, series.saa), (series.vza, series.vaa)
    )
    left = layout.daily[state.GAIN_WANDER][:, 0].take(wander[:, 0], 1)
    return _lasting_rows(entries.take(bands, 2), series.unit, day, left, moving, vapour_depth)


@kernel
def _lasting_rows(
    entries: np.ndarray,
    units: np.ndarray,
    days: np.ndarray,
    left: np.ndarray,
    moving: np.ndarray,
    vapour_depth: np.ndarray,
) -> Sparse:
    """`left` is what each day has of the wander's entries. `moving` is a zenith and azimuth in degrees."""
    (rows, bands), count = vapour_depth.shape, entries.shape[1]
    columns = np.empty(rows * bands * count, np.int64)
    values = np.empty(rows * bands * count)
    weights = np.ones(count)
    starts = np.zeros(rows * bands + 1, np.int64)
    for t, day in enumerate(days):
        eastward = np.degrees(np.arcsin(np.sin(np.radians(moving[0, t])) * np.sin(np.radians(moving[1, t]))))
        set_scaled(1.0, left[day], weights)
        for i, centre in enumerate(PATTERN_CENTRES):
            weights[left.shape[1] + i] = np.exp(-0.5 * ((eastward - centre) / PATTERN_WIDTH) ** 2)
        for b in range(bands):
            weights[-1], end = -vapour_depth[t, b], starts[t * bands + b]
            for i, weight in enumerate(weights):
                columns[end], values[end] = entries[units[t], i, b], weight
                end += weight != 0
            starts[t * bands + b + 1] = end
    return Sparse(starts, columns, values)
