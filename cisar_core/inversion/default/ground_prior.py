"""What is known of a surface before any observation, and how fast it changes."""

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default import state
from cisar_core.inversion.default.ground import RPV_DIRECTIONS, SHAPE, USUAL_SHAPE, Parameter
from cisar_core.inversion.default.layout import Places
from cisar_core.inversion.default.state import Process, interpolated, scalar_process, spectral_correlation
from cisar_core.inversion.gaussian import outer
from cisar_core.kernels.compiler import inlined
from cisar_core.observations.series import TYPICAL_CHLOROPHYLL
from cisar_core.optics.vertices import REFERENCE_WAVELENGTH_UM


def _shape_spreads(of_rpv: float) -> np.ndarray:
    return np.diag(
        np.append(
            np.multiply(of_rpv, tuning.RPV_SPREAD), np.multiply(tuning.SHAPE_SPREAD[1], tuning.KERNEL_WEIGHTS)
        )
    )


def land_processes(wavelengths_um: np.ndarray) -> dict[str, Process]:
    nothing = np.zeros(len(wavelengths_um))
    shadows, growth, colour = (
        spectral_correlation(wavelengths_um, common)
        for common in (tuning.SHAPE_COMMON, tuning.CHANGE_COMMON, 0)
    )
    level = np.log(interpolated(tuning.LAND_LEVEL, wavelengths_um))
    leaves_absorb = (wavelengths_um < tuning.VISIBLE_UM) | (wavelengths_um > tuning.SHORTWAVE_INFRARED_UM)
    level_covariance = tuning.LEVEL_SPREAD[0] ** 2 + tuning.LEVEL_SPREAD[1] ** 2 * colour
    level_covariance += outer(tuning.BARENESS * leaves_absorb)

    shape, spreads = USUAL_SHAPE, _shape_spreads(tuning.SHAPE_SPREAD[0])
    volume, hot_spot = Parameter.VOLUME - SHAPE.start, Parameter.HOT_SPOT - SHAPE.start
    spreads[hot_spot, volume] = spreads[volume, volume]  # the hot spot grows with the leaves
    shape_covariance = np.kron(spreads @ spreads.T, shadows)
    return {
        state.LAND_LEVEL: Process(
            level, level_covariance, np.inf, daily=True, walk=tuning.LAND_CHANGE**2 * growth
        ),
        state.LAND_TREND: Process(nothing, tuning.LAND_CHANGE**2 * growth, tuning.MONTH),
        state.LAND_SHAPE: Process(shape[:, None] + nothing, shape_covariance, tuning.YEARS),
        # Too wide to matter: `rpv_prior` takes its place.
        state.LAND_RPV: Process(np.zeros(len(RPV_DIRECTIONS)), np.eye(len(RPV_DIRECTIONS)), np.inf),
        state.SLOPE: Process(
            np.zeros((2, len(nothing))), np.kron(tuning.SLOPE**2 * np.eye(2), shadows), tuning.YEARS
        ),
    }


def band_shapes(land_shape: Process) -> np.ndarray:
    """The 1σ by which RPV's parameters differ from band to band, as columns, times the shape's precision."""
    differences = np.repeat(tuning.RPV_SPREAD, land_shape.mean.shape[1]) * np.sqrt(1 - tuning.SHAPE_COMMON)
    columns = np.eye(land_shape.mean.size, len(differences)) * differences
    return np.ascontiguousarray(np.linalg.solve(land_shape.covariance, columns))


@inlined
def rpv_spread(leaning: float) -> float:
    """The σ of the Gaussian that stands in for Student's t, at this share of the way to a pure RPV shape.

    Only the way towards RPV has the long tail.
    """
    return min(np.hypot(tuning.RPV_LEANING, max(leaning, 0.0)), 1.0)


@inlined
def rpv_prior(places: Places, site: np.ndarray, rows: np.ndarray) -> None:
    """Most land has the kernels' shape, and a tight prior on that is what tells aerosol from ground.

    Some is nearer to RPV. Held to the kernels, its shape would pass for a thick and steady aerosol. So this
    prior has long tails. Like the usual aerosol's, it is linearised anew in each window.
    """
    for i, place in enumerate(places.rpv):
        rows[i, place] = 1 / rpv_spread(site[places.rpv[0]])


def snow_processes(wavelengths_um: np.ndarray) -> dict[str, Process]:
    """Departures from deep, clean snow. Where ice absorbs, whatever stands out of the snow shows most."""
    nothing = np.zeros(len(wavelengths_um))
    shadows = spectral_correlation(wavelengths_um, tuning.SHAPE_COMMON)
    exposed = outer(tuning.SNOW_EXPOSURE * (wavelengths_um > tuning.SHORTWAVE_INFRARED_UM)) * shadows
    level = tuning.SNOW_LEVEL_SPREAD**2 * (shadows + exposed)
    shape = np.kron(_shape_spreads(1.0) ** 2, shadows)
    return {
        state.SNOW_LEVEL: Process(nothing, level, tuning.SEASON, daily=True),
        state.SNOW_PASSING: Process(nothing, tuning.SNOW_PASSING**2 * shadows, tuning.DAYS, daily=True),
        state.SNOW_GRAIN: scalar_process(0.0, tuning.GRAIN_ROOT_MM[1], tuning.MONTH, daily=True),
        state.SNOW_SHAPE: Process(np.zeros((len(USUAL_SHAPE), len(nothing))), shape, tuning.SEASON),
    }


def water_processes(wavelengths_um: np.ndarray) -> dict[str, Process]:
    """The reflectance that the sea's model lacks, ln chlorophyll, and the glint's weight."""
    offsets = tuning.WATER_OFFSET * (REFERENCE_WAVELENGTH_UM / wavelengths_um) ** 2
    return {
        state.WATER_OFFSET: Process(0 * offsets, np.diag(offsets**2), tuning.MONTH),
        state.CHLOROPHYLL: scalar_process(
            np.log(TYPICAL_CHLOROPHYLL), tuning.CHLOROPHYLL_SPREAD, tuning.MONTH
        ),
        state.GLINT: scalar_process(1.0, tuning.GLINT_SPREAD, tuning.MONTH),
    }
