"""A window's findings after the fit: with all vertices, and as a `Solution` for `clouds` to go on from."""

import numpy as np

from cisar_core import tuning
from cisar_core.inversion.default.outcome import NAMES
from cisar_core.inversion.findings import Findings, FitLines
from cisar_core.inversion.method import DIAGNOSTICS, Fit, Solution
from cisar_core.kernels.compiler import brief_kernel, inlined
from cisar_core.kernels.matrices import set_scaled
from cisar_core.kernels.parcels import Parcel


def solution_of(findings: Findings) -> Solution:
    found = findings.fit
    in_bands = found.variables[:-1].reshape(len(NAMES.variables) - 1, -1, len(found.rows))
    variables = dict(zip(NAMES.variables, (*in_bands, found.variables[-1]), strict=True))
    return Solution(
        findings.status,
        findings.cloud_probability,
        Fit(*found[:6], variables, found.angstrom_errors, dict(NAMES.type_errors)),
        findings.surface if findings.surface.parameters.size else None,
        dict(zip(DIAGNOSTICS, findings.diagnostics.tolist(), strict=False)),
        dict(zip(NAMES.cloud_variables, findings.cloud_variables, strict=True)),
        findings.response,
    )


@brief_kernel
def with_salt(parcel: Parcel[Findings]) -> Parcel[Findings]:
    """Inland, the last vertex, sea salt, is not retrieved."""
    status, cloudy, fit, surface, diagnostics, cloud, response = parcel.content
    aod, covariance, depths, in_band = _widened(
        fit.aod550, fit.aod550_covariance, fit.band_aod, fit.band_aod_covariance
    )
    wide = FitLines(fit.rows, aod, covariance, depths, in_band, fit.tests, fit.variables, fit.angstrom_errors)
    return Parcel(Findings(status, cloudy, wide, surface, diagnostics, cloud, response))


@inlined
def _widened(
    aod: np.ndarray, covariance: np.ndarray, depths: np.ndarray, in_band: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, bands, rows = depths.shape
    wide_aod, wide_depths = np.zeros((count + 1, rows)), np.zeros((count + 1, bands, rows))
    set_scaled(1.0, aod.reshape(aod.size), wide_aod.reshape(wide_aod.size))
    set_scaled(1.0, depths.reshape(depths.size), wide_depths.reshape(wide_depths.size))
    wide = np.zeros((1 + bands, rows, count + 1, count + 1))
    for b in range(1 + bands):
        for t in range(rows):
            wide[b, t, count, count] = tuning.INLAND_SALT**2
            for v in range(count):
                set_scaled(1.0, in_band[b - 1, t, v] if b else covariance[t, v], wide[b, t, v])
    return wide_aod, wide[0], wide_depths, wide[1:]
