"""All the processes that a site's state can hold, for one set of instruments and vertices."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import ground, ground_prior, state
from cisar_core.inversion.default.aerosol import Mixture
from cisar_core.inversion.default.aerosol_prior import UNKNOWN_AEROSOL
from cisar_core.inversion.default.state import Process, correlated, scalar_process
from cisar_core.inversion.default.thick_cloud import thick_clouds
from cisar_core.observations.series import WATER, Instruments
from cisar_core.optics.sensors import Sensor
from cisar_core.optics.vertices import Vertex

PHASE_ANGLES = np.linspace(tuning.PHASE_BUMPS[0], 180, tuning.PHASE_BUMPS[1])
PATTERN_CENTRES = tuning.PATTERN_BUMPS[0] * np.linspace(-1, 1, tuning.PATTERN_BUMPS[1])
PHASE_WIDTH, PATTERN_WIDTH = tuning.PHASE_BUMPS[2], tuning.PATTERN_BUMPS[2]


class SiteModel:
    def __init__(self, instruments: Instruments, inland: Mixture, marine: Mixture) -> None:
        self.instruments, self._inland, self._marine = instruments, inland, marine
        units, wavelengths = instruments.units, instruments.wavelengths
        # Each unit's processes. The polar orbiters of one sensor see the ground alike.
        self.gains = [f"gain of {sensor.name} on {platform}" for sensor, platform, _ in units]
        self.patterns = [f"pattern of {platform if s.geostationary else s.name}" for s, platform, _ in units]
        # (unit, band): the place of a gain in its process
        self.gain_places = np.array(
            [
                [_gain_place(s, camera, band) if owner == s else 0 for owner, band in instruments.members]
                for s, _, camera in units
            ]
        )
        phase = tuning.PHASE_ERROR**2 * np.eye(2 * len(PHASE_ANGLES))
        patterns = np.kron(
            tuning.PATTERN**2 * np.eye(len(PATTERN_CENTRES)),
            state.spectral_correlation(wavelengths, tuning.CHANGE_COMMON),
        )
        wander = correlated(np.full(len(wavelengths), tuning.WANDER), tuning.CHANGE_COMMON)
        calibrations = {sensor: _calibration(sensor) for sensor in instruments.sensors}
        self.processes = {
            state.USUAL_AEROSOL: UNKNOWN_AEROSOL,
            state.DAILY_AMOUNT: scalar_process(0.0, 1.0, tuning.DAYS, daily=True),
            state.PRIOR_SHIFT: scalar_process(0.0, tuning.PRIOR_SHIFT, np.inf),
            state.OUTSIDE_BIAS: scalar_process(0.0, 1.0, tuning.SEASON),
            state.VAPOUR: scalar_process(0.0, tuning.GAS_ERROR[0], tuning.SEASON),
            state.AIR: scalar_process(0.0, tuning.GAS_ERROR[1], tuning.YEARS),
            state.ANGSTROM: inland.angstrom_errors(),
            state.PHASE: Process(np.zeros((2, len(PHASE_ANGLES))), phase, tuning.SEASON),
            state.GAIN_WANDER: Process(np.zeros(len(wavelengths)), wander, tuning.MONTH, daily=True),
            **inland.processes(),
            **marine.processes(),
            **ground_prior.land_processes(wavelengths),
            **ground_prior.snow_processes(wavelengths),
            **ground_prior.water_processes(wavelengths),
            **dict.fromkeys(
                self.patterns,
                Process(np.zeros((len(PATTERN_CENTRES), len(wavelengths))), patterns, tuning.SEASON),
            ),
            **{name: calibrations[sensor] for name, (sensor, _, _) in zip(self.gains, units, strict=True)},
        }
        self.band_shapes = ground_prior.band_shapes(self.processes[state.LAND_SHAPE])
        # (unit, band, term of the budget)
        self.noise_terms = np.array(
            [instruments.table(name) for name in ("noise", "noise_floor", "geolocation")]
        ).T.copy()
        self.thick_clouds = thick_clouds(instruments.nominal)
        self.is_geostationary = np.array([sensor.geostationary for sensor, _, _ in units])
        self.event_correlations = np.array(
            [
                state.spectral_correlation(wavelengths, tuning.CHANGE_COMMON),
                correlated(np.ones(len(wavelengths)), tuning.SHAPE_COMMON),
            ]
        )
        self.event_roots = np.linalg.cholesky(self.event_correlations)

    def mixture(self, surfaces: set[int]) -> Mixture:
        return self._marine if WATER in surfaces else self._inland

    def shaping(self, chained: Collection[str]) -> list[str]:
        """Those of these processes that give the BRF's dependence on the angles."""
        return [name for name in chained if name in (state.LAND_SHAPE, state.SLOPE, *self.patterns)]

    def seen_by(self, surfaces: set[int], units: set[int], outside_estimates: bool) -> set[str]:
        """The processes on which such observations depend."""
        mixture = self.mixture(surfaces)
        names = {
            state.USUAL_AEROSOL,
            state.DAILY_AMOUNT,
            state.PRIOR_SHIFT,
            mixture.usual_type,
            mixture.daily_type,
        }
        names |= {state.VAPOUR, state.AIR, state.ANGSTROM, state.PHASE, state.GAIN_WANDER}
        names |= {name for unit in units for name in (self.gains[unit], self.patterns[unit])}
        names |= {name for surface in surfaces for name in ground.PROCESSES[surface]}
        return names | ({state.OUTSIDE_BIAS} if outside_estimates else set())


@lru_cache(maxsize=16)
def site_model(
    sensors: tuple[Sensor, ...], inland: tuple[Vertex, ...], marine: tuple[Vertex, ...]
) -> SiteModel:
    """It does not depend on the place, so a grid's pixels share one."""
    return SiteModel(Instruments(sensors), Mixture("inland", inland), Mixture("marine", marine))


def _gain_place(sensor: Sensor, camera: str, band: str) -> int:
    return (sensor.cameras.index(camera) if camera else 0) * len(sensor.bands) + sensor.bands.index(band)


def _calibration(sensor: Sensor) -> Process:
    """The relative error of one platform's gains, by camera and band."""
    deviations = np.array([sensor.band(name).calibration for name in sensor.bands]) + tuning.LEAST_ERROR
    cameras = correlated(np.ones(len(sensor.cameras) or 1), tuning.SHAPE_COMMON)
    covariance = np.kron(cameras, correlated(deviations, tuning.CHANGE_COMMON))
    return Process(np.zeros(len(covariance)), covariance, tuning.YEARS)
