import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cisar_core.forward.quadrature import COSINES, MODES, SCALES, STREAMS, WEIGHTS
from cisar_core.optics.sensors import load_sensor
from cisar_core.surface.glint import fresnel, glint_brf, slope_density
from cisar_core.surface.glint_modes import glint_modes
from cisar_core.surface.sea import diffuse_reflectance, glint_albedo
from cisar_core.surface.water import foam_cover, foam_reflectance
from tests.surface.sea_references import (
    ANGLES,
    ATMOSPHERE,
    NEAR_GLINT,
    SURFACE,
    disort_errors,
    line_sensor,
    rms,
    simulated,
    sixs_errors,
)

ZENITH, AZIMUTH, WIND = st.floats(0, 85), st.floats(-180, 360), st.floats(0, 60)
WINDS = [1.0, 5.0, 15.0]


def modes_at(mu_sun, mu_view, wind, wavelength=0.64):
    return glint_modes(wavelength, np.atleast_1d(mu_sun), mu_view, wind, COSINES, WEIGHTS, MODES)


def reflected(sky, zenith, wind):
    """The glint of `sky(mu, azimuth of travel)` towards one direction, summed over a fine grid."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    mu, turn = (nodes[:, None] + 1) / 2, (np.arange(360) + 0.5) / 2
    brf = glint_brf(0.64, np.degrees(np.arccos(mu)), 0.0, zenith, turn + 180, wind, np.nan)
    return weights @ (brf * mu * sky(mu, np.radians(turn))).mean(axis=1)


def sixs_geometry_glint(wind_speed):
    angles = SURFACE[ANGLES].to_numpy().T
    return glint_brf(SURFACE.wavelength_um.to_numpy(), *angles, wind_speed, SURFACE.wind_direction.to_numpy())


def test_glint_is_that_of_6s_without_skewness():
    symmetric = (SURFACE.glint + SURFACE.glint_opposite) / 2
    # 6S prints five decimals, and has no shadows.
    np.testing.assert_allclose(sixs_geometry_glint(SURFACE.wind_speed), symmetric, rtol=0.004, atol=2e-5)


def test_skewness_matters_less_than_the_error_of_a_reanalysed_wind():
    skewness = sixs_geometry_glint(SURFACE.wind_speed) - SURFACE.glint
    wind_error = (
        sixs_geometry_glint(SURFACE.wind_speed + 1.5) - sixs_geometry_glint(SURFACE.wind_speed - 1.5)
    ) / 2
    near = SURFACE.glint > NEAR_GLINT
    assert rms(skewness[near]) < rms(wind_error[near]) / 5
    assert rms(skewness[~near]) < 1e-3


def test_whitecaps_and_water_are_those_of_6s():
    foam = foam_cover(SURFACE.wind_speed) * foam_reflectance(SURFACE.wavelength_um)
    visible = SURFACE.wavelength_um < 0.7  # past which 6S interpolates Koepke's table wrongly
    np.testing.assert_allclose(foam[visible], SURFACE.foam[visible], atol=1e-5)
    bands = {wavelength: line_sensor(wavelength).band("L") for wavelength in set(SURFACE.wavelength_um)}
    total = [
        diffuse_reflectance(bands[r.wavelength_um], r.chlorophyll, r.wind_speed)[0]
        for r in SURFACE.itertuples()
    ]
    # 6S's transmission through the surface falls at slant angles, and ours is that of 45°.
    slant = np.maximum(SURFACE.sza, SURFACE.vza) > 55
    assert np.all(np.abs(total - foam - SURFACE.water) <= np.where(slant, 0.2, 0.04) * SURFACE.water + 2e-5)


def test_whitecaps_darken_in_the_infrared_as_koepke_found():
    np.testing.assert_allclose(foam_reflectance(np.array([0.55, 0.9, 1.6, 2.2])), [0.22, 0.21, 0.1, 0.065])


def test_top_of_atmosphere_against_6s():
    """6S takes twice-diffused light as isotropic, so it is the brighter under thick, coarse aerosol."""
    cases = sixs_errors()
    away, near = cases[cases.glint <= NEAR_GLINT], cases[cases.glint > NEAR_GLINT]
    assert rms(away.error[away.aod550 < 0.2]) < 0.001
    assert rms(away.error) < 0.0025
    assert rms(away.black_error) < 0.0005
    assert rms(near.error / near.brf) < 0.05


@pytest.mark.parametrize("wind", WINDS)
@pytest.mark.parametrize(
    ("wavelength", "vertex", "sza"), [(0.47, "FN", 65.0), (0.86, "FN", 15.0), (0.86, "CS", 40.0)]
)
def test_top_of_atmosphere_against_disort(wavelength, vertex, sza, wind):
    cases = disort_errors(wavelength, vertex, 0.2, wind, sza)
    away = cases.glint <= NEAR_GLINT
    # Coarse particles blur a calm sea's glint, and eight streams count their forward peak as direct.
    blurred = (vertex, wind) == ("CS", 1.0)
    assert rms(cases.error[away]) < (1e-3 if blurred else 5e-4)
    assert rms((cases.error / cases.brf)[~away]) < (0.05 if blurred else 0.01)


def test_top_of_atmosphere_is_reciprocal():
    sensor, swapped = line_sensor(0.47), {"sza": "vza", "vza": "sza", "saa": "vaa", "vaa": "saa"}
    forth, back = simulated(sensor, ATMOSPHERE), simulated(sensor, ATMOSPHERE.rename(columns=swapped))
    np.testing.assert_allclose(forth, back, rtol=1e-3)


@given(ZENITH, AZIMUTH, ZENITH, AZIMUTH, WIND, AZIMUTH | st.just(np.nan))
def test_glint_is_reciprocal_and_knows_only_the_winds_axis(sza, saa, vza, vaa, wind, direction):
    forth = glint_brf(0.64, sza, saa, vza, vaa, wind, direction)
    assert 0 <= forth < np.inf
    assert glint_brf(0.64, vza, vaa, sza, saa, wind, direction + 180) == pytest.approx(forth, rel=1e-6)


def test_glint_lies_opposite_the_sun_and_stretches_along_the_wind():
    azimuths = np.arange(360.0)
    assert np.argmax(glint_brf(0.64, 40.0, 100.0, 40.0, azimuths, 5.0, np.nan)) == 280
    assert np.argmax(glint_brf(0.64, 0.0, 0.0, 40.0, azimuths, 10.0, 30.0)) % 180 == 30


@pytest.mark.parametrize("directed", [False, True])
def test_slopes_have_unit_probability_and_cox_and_munks_variance(directed):
    up, cross = np.meshgrid(*[np.linspace(-1.5, 1.5, 301)] * 2)
    share = slope_density(up, cross, 10.0, directed) * 0.01**2
    assert share.sum() == pytest.approx(1)
    assert (share * (up**2 + cross**2)).sum() == pytest.approx(0.003 + 0.0512, rel=0.01)


@pytest.mark.parametrize("wind", WINDS)
@pytest.mark.parametrize("zenith", [0.0, 23.0, 51.0, 75.0])
def test_projection_conserves_energy(wind, zenith):
    mu, albedo = np.cos(np.radians(zenith)), reflected(lambda mu, turn: 1, zenith, wind)
    assert SCALES @ modes_at(mu, 1.0, wind)[0, :, STREAMS, 0] == pytest.approx(albedo, rel=0.005)
    assert glint_albedo(0.64, wind, mu) == pytest.approx(albedo, rel=0.005)


@pytest.mark.parametrize("wind", WINDS)
@pytest.mark.parametrize("zenith", [0.0, 23.0, 51.0, 70.0])
def test_projection_reflects_a_thin_rayleigh_sky(wind, zenith):
    def sky(mu, turn):  # under a Sun at 53°
        cosine = 0.6 * mu + 0.8 * np.sqrt(1 - mu**2) * np.cos(turn - 0.7)
        return (1 + cosine**2) * -np.expm1(-0.05 / mu)

    turns = np.arange(16) * np.pi / 8
    sky_modes = np.cos(np.outer(np.arange(MODES), turns)) @ (SCALES * sky(COSINES, turns[:, None])) / 16
    sky_modes[1:] *= 2
    projected = np.sum(sky_modes * modes_at(1.0, np.cos(np.radians(zenith)), wind)[:, :, STREAMS + 1, 0])
    exact = reflected(lambda mu, turn: (sky(mu, turn) + sky(mu, -turn)) / 2, zenith, wind)
    # Slant views mirror the horizon, where the sky saturates faster than a cubic can follow.
    assert projected == pytest.approx(exact, rel=0.05 if zenith > 45 else 0.02)


@given(st.floats(0, 1), st.floats(0, 1), WIND)
def test_modes_are_reciprocal_and_make_no_light(mu_sun, mu_view, wind):
    forth, back = modes_at(mu_sun, mu_view, wind)[..., 0], modes_at(mu_view, mu_sun, wind)[..., 0]
    between = forth[:, :, :STREAMS]
    np.testing.assert_array_equal(between, between.swapaxes(1, 2))
    np.testing.assert_array_equal(forth[:, :, STREAMS], back[:, :, STREAMS + 1])
    assert np.abs(np.linalg.eigvalsh(between)).max() < 1
    assert 0 <= glint_albedo(0.64, wind, mu_sun) < 1


def test_samples_do_not_affect_each_other():
    samples = np.array([[0.9, 0.4, 3.0, 1.6], [0.2, 1.0, 12.0, 0.47], [0.5, 0.5, np.nan, 1.6]])
    together = modes_at(*samples.T)
    assert together.shape == (MODES, STREAMS, STREAMS + 2, 3) and together.dtype == np.float32
    np.testing.assert_array_equal(together, np.concatenate([modes_at(*row) for row in samples], axis=-1))
    assert np.isnan(together[..., 2]).all()


def test_albedo_of_a_calm_sea_is_nearly_that_of_a_mirror():
    mu = np.array([1.0, 0.8, 0.6])
    np.testing.assert_allclose(glint_albedo(0.6, 0.0, mu), fresnel(mu, 1.338), rtol=0.02)
    assert glint_albedo(0.6, 0.0) == pytest.approx(0.067, abs=0.004)


@pytest.mark.parametrize("wind", WINDS)
def test_bhr_is_the_mean_of_the_dhr(wind):
    mu = (np.arange(500) + 0.5) / 500
    assert glint_albedo(0.64, wind) == pytest.approx(
        np.mean(2 * mu * glint_albedo(0.64, wind, mu)), rel=0.005
    )


@given(st.sampled_from(["BLUE", "RED", "NIR"]), st.floats(np.log(0.011), np.log(29)), WIND)
def test_chlorophyll_derivative(name, log_chlorophyll, wind):
    chlorophyll = np.exp(log_chlorophyll + np.array([-1e-4, 0, 1e-4]))
    reflectance, slope = diffuse_reflectance(load_sensor("probav").band(name), chlorophyll, np.full(3, wind))
    assert 0 <= reflectance[1] < 0.25
    assert slope[1] == pytest.approx((reflectance[2] - reflectance[0]) / 2e-4, abs=1e-9)


def test_chlorophyll_is_held_outside_its_range():
    chlorophyll = np.array([0, np.exp(np.log(0.01)), np.exp(np.log(30)), 300])
    reflectance, slope = diffuse_reflectance(load_sensor("probav").band("BLUE"), chlorophyll, np.zeros(4))
    np.testing.assert_allclose(reflectance[[0, 3]], reflectance[[1, 2]])
    assert list(np.sign(slope)) == [0, -1, -1, 0]
