"""The Rahman-Pinty-Verstraete (1993) model of a land surface's reflectance.

With g the angle between the directions to the Sun and to the satellite, and φ = saa - vaa:

    BRF = ρ0 · [μs μv (μs + μv)]^(k-1) · (1 - Θ²) / (1 + 2Θ cos g + Θ²)^(3/2) · [1 + (1 - ρc) / (1 + G)]
    G² = tan²θs + tan²θv - 2 tan θs tan θv cos φ

Θ < 0 favours backscatter, and the hot spot lies at φ = 0. The functions that the kernels share work on
NumPy arrays and on batches alike.
"""

import numpy as np

from cisar_core.kernels.compiler import inlined
from cisar_core.kernels.lanes import Batch, exp, log, maximum, sqrt

PARAMETERS = ("rho0", "k", "theta", "rhoc")
LAMBERTIAN = np.array([1.0, 1.0, 0.0, 1.0])


@inlined
def minnaert_log(mu_a: Batch, mu_b: Batch) -> Batch:
    return log(mu_a * mu_b * (mu_a + mu_b))


@inlined
def phase_and_hot_spot(mu_a: Batch, mu_b: Batch, cos_azimuth: Batch) -> tuple[Batch, Batch]:
    """cos g, and 1 / (1 + G)."""
    sin_a, sin_b = sqrt(maximum(1 - mu_a * mu_a, 0.0)), sqrt(maximum(1 - mu_b * mu_b, 0.0))
    tan_a, tan_b = sin_a / mu_a, sin_b / mu_b
    apart = tan_a - tan_b
    hot_spot = 1 / (1 + sqrt(apart * apart + 2 * tan_a * tan_b * (1 - cos_azimuth)))
    return mu_a * mu_b + sin_a * sin_b * cos_azimuth, hot_spot


@inlined
def azimuthal_terms(
    cos_phase: Batch, hot_spot: Batch, theta: Batch, rhoc: Batch
) -> tuple[Batch, Batch, Batch]:
    """The Henyey-Greenstein and hot-spot factors together, and their derivatives in Θ and ρc."""
    narrowing = 1 / (1 + theta * (2 * cos_phase + theta))
    lobe = (1 - theta * theta) * narrowing * sqrt(narrowing)
    value = lobe * (1 + (1 - rhoc) * hot_spot)
    by_theta = value * (-2 * theta / (1 - theta * theta) - 3 * (cos_phase + theta) * narrowing)
    return value, by_theta, -lobe * hot_spot


@inlined
def rpv_terms(
    mu_a: Batch, mu_b: Batch, cos_azimuth: Batch, rho0: Batch, k: Batch, theta: Batch, rhoc: Batch
) -> tuple[Batch, Batch, Batch, Batch]:
    """The BRF's derivatives in ρ0, k, Θ and ρc. The BRF is ρ0 times the first."""
    cos_phase, hot_spot = phase_and_hot_spot(mu_a, mu_b, cos_azimuth)
    value, by_theta, by_rhoc = azimuthal_terms(cos_phase, hot_spot, theta, rhoc)
    bowl_log = minnaert_log(mu_a, mu_b)
    bowl = exp((k - 1) * bowl_log)
    return bowl * value, rho0 * bowl * value * bowl_log, rho0 * bowl * by_theta, rho0 * bowl * by_rhoc


def rpv_brf(
    parameters: np.ndarray, mu_sun: np.ndarray, mu_view: np.ndarray, cos_azimuth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The BRF, and its gradient along a new first axis. `parameters` starts with an axis of four."""
    gradient = np.stack(rpv_terms(mu_sun, mu_view, cos_azimuth, *parameters))
    return parameters[0] * gradient[0], gradient
