"""The default method on simulated series whose true state is known."""

import miepython
import numpy as np
import pandas as pd
import pytest

import cisar_core
from cisar_core.inversion.status import Status
from cisar_core.surface.albedo import bihemispherical
from tests.retrieval.support import (
    GRASS,
    SNOW,
    SOIL,
    days_of,
    observe,
    rms,
    sea,
    states,
    true_aod,
    usable,
    with_ground,
)  # fmt: skip
from tools.build_vertices import PAPER_VERTICES

GCOS_THRESHOLD = 0.06


def true_bhr(table, band, row=0):
    rpv = [table[f"{name}_{band}"].iloc[row] for name in ("rho0", "k", "theta", "rhoc")]
    return bihemispherical(np.array([*rpv, 0, 0, 0, 0])[:, None])[0][0]


def errors(result, table):
    return result.aod550.values - true_aod(table)


@pytest.mark.parametrize(("sensor", "days"), [("seviri", 10), ("probav", 48), ("abi", 5), ("vgt", 48)])
def test_a_known_state_is_recovered_from_noisy_data(sensor, days):
    table = states(sensor, days)
    if sensor == "abi":
        table = table.assign(vza=60.0, vaa=262.0)
    result = cisar_core.retrieve(observe(table, sensor), sensor)
    assert usable(result).mean() > 0.95
    assert rms(errors(result, table)[usable(result)]) < 0.04
    assert (np.abs(errors(result, table)) < 2 * result.aod550_uncertainty.values).mean() > 0.9
    for band in result.band.values:
        albedo = result.bhr.sel(band=band).dropna("window")
        assert np.allclose(albedo, true_bhr(table, band), rtol=0.05, atol=0.004)


@pytest.mark.parametrize("masked", [True, False])
def test_data_noisier_than_the_budget_widen_sigma_rather_than_pass_for_cloud(masked):
    table = states(ground=SOIL)
    noisy = cisar_core.retrieve(observe(table, noise=0.02).drop(columns=[] if masked else "cloud"), "seviri")
    assert usable(noisy).mean() > 0.95
    # The budget alone would say about 1 %.
    assert float((noisy.toa_brf_uncertainty / noisy.toa_brf).mean()) == pytest.approx(0.02, rel=0.3)
    assert np.nanmean(np.abs(errors(noisy, table)) < 2 * noisy.aod550_uncertainty.values) > 0.9


@pytest.mark.parametrize("all_sky", [False, True])
@pytest.mark.parametrize(("ground", "vertex"), [(GRASS, "DU"), (SOIL, "DU"), (SOIL, "CL")])
def test_a_dust_storm_that_reaches_three_within_hours_stays_coarse_aerosol(ground, vertex, all_sky):
    table = states(ground=ground)
    days = days_of(table)
    storm = 3 * np.clip((days - 6.36) / 0.125, 0, 1) * np.exp(-np.maximum(days - 6.7, 0))
    table[f"aod550_{vertex}"] = table.get(f"aod550_{vertex}", 0) + storm
    observations = observe(table).drop(columns="cloud" if all_sky else [])
    peak = cisar_core.retrieve(observations, "seviri", all_sky=all_sky).isel(time=storm > 2)
    assert usable(peak).mean() > 0.9
    assert float(peak.aod550.mean()) == pytest.approx(true_aod(table)[storm > 2].mean(), rel=0.2)
    assert peak.fmf550.mean() < 0.25
    assert (peak.cloud_probability < 0.5).mean() > 0.9


@pytest.mark.parametrize(("before", "after"), [(GRASS, SOIL), (SOIL, tuple(0.6 * x for x in SOIL))])
def test_a_surface_that_changes_overnight_does_not_become_aerosol(before, after):
    table = states(ground=before)
    changed = days_of(table) > 6
    table = with_ground(table, "seviri", after, changed)
    result = cisar_core.retrieve(observe(table), "seviri")
    assert usable(result)[changed].mean() > 0.9
    assert rms(errors(result, table)[usable(result)]) < GCOS_THRESHOLD
    expected = [true_bhr(table, "VIS006", row) for row in (0, -1)]
    assert np.allclose(result.bhr.sel(band="VIS006"), expected, rtol=0.06)


@pytest.mark.parametrize("told", ["surface", "mask", "nothing"])
def test_snowfall_and_melt_spoil_neither_the_aerosol_nor_the_snow_free_prior(told):
    table = states(days=15)
    snowy = (days_of(table) > 4) & (days_of(table) < 9)
    table = with_ground(table, "seviri", SNOW, snowy)
    observations = observe(table).drop(columns="cloud" if told == "nothing" else [])
    if told == "surface":
        observations["surface"] = np.where(snowy, "snow", "land")
    result = cisar_core.retrieve(observations, "seviri")
    assert rms(errors(result, table)[usable(result)]) < GCOS_THRESHOLD
    sigma = result.aod550_uncertainty
    assert sigma[snowy].mean() > 1.3 * sigma[~snowy].mean()
    grass, snow = true_bhr(table, "VIS006"), true_bhr(table[snowy], "VIS006")
    assert np.allclose(result.bhr.sel(band="VIS006"), [grass, snow, grass], rtol=0.06)


def test_thin_cloud_that_the_mask_missed_is_not_taken_for_aerosol():
    table = states()
    missed = np.arange(len(table)) % 23 == 11
    observations = observe(table.assign(cod550_WS=0.5 * missed))
    result = cisar_core.retrieve(observations, "seviri")
    assert (result.cloud_probability[missed] > 0.5).all()
    assert np.nanmax(np.abs(errors(result, table))) < GCOS_THRESHOLD
    assert result.qi[missed].fillna(0).max() < result.qi[~missed].median()


def test_wrong_gains_show_in_the_albedo_and_its_sigma_not_in_the_aod():
    table = states()
    observations = observe(table)
    observations[["VIS006", "VIS008", "IR_016"]] *= [1.025, 0.975, 1.025]
    result = cisar_core.retrieve(observations, "seviri")
    assert abs(errors(result, table).mean()) < 0.03
    near_infrared = result.sel(band="VIS008")
    assert (np.abs(near_infrared.bhr - true_bhr(table, "VIS008")) < 2 * near_infrared.bhr_uncertainty).all()


def test_samples_marked_as_very_uncertain_do_not_make_the_others_look_better():
    table = states(ground=SOIL, minutes=30)
    observations, poor = observe(table, noise=0.015), np.arange(len(table)) % 3 == 0
    marked = observations.assign(
        **{f"{band}_sigma": np.where(poor, 0.2, np.nan) for band in ("VIS006", "VIS008", "IR_016")}
    )
    plain, found = (
        cisar_core.retrieve(rows, "seviri").toa_brf_uncertainty for rows in (observations, marked)
    )
    assert float(found[~poor].mean()) == pytest.approx(float(plain[~poor].mean()), rel=0.15)
    assert float(found[poor].min()) > 0.199


def test_later_windows_inform_earlier_ones():
    observations = observe(states(days=15, ground=SOIL))
    first_days = days_of(observations) < 5
    alone, helped = (cisar_core.retrieve(rows, "seviri") for rows in (observations[first_days], observations))
    assert (helped.bhr_uncertainty[0] < 0.97 * alone.bhr_uncertainty[0]).all()


def test_two_sensors_share_one_aerosol():
    frequent, daily = states(days=10, ground=SOIL), states("probav", 10, ground=SOIL)
    alone = cisar_core.retrieve(observe(daily, "probav"), "probav")
    both = cisar_core.retrieve([observe(frequent), observe(daily, "probav")], ["seviri", "probav"])
    assert {"seviri_VIS006", "probav_BLUE"} <= set(both.band.values)
    assert both.attrs["window_days"] == 5
    assert both.sizes["observation"] == len(frequent) + len(daily)
    shared = both.sel(time=daily.time.values)
    assert rms(errors(shared, daily)) < 0.04
    assert shared.aod550_uncertainty.mean() < 0.7 * alone.aod550_uncertainty.mean()


def test_a_second_satellite_at_the_same_times_narrows_the_aod():
    table = states(days=5, ground=SOIL)
    west, east = (
        observe(table.assign(platform=platform, vza=vza, vaa=vaa), seed=vza)
        for platform, vza, vaa in (("Meteosat-10", 35, 180), ("Meteosat-8", 56, 120))
    )
    one, two = (cisar_core.retrieve(rows, "seviri") for rows in (west, pd.concat([west, east])))
    assert (two.sizes["time"], two.sizes["observation"]) == (len(table), 2 * len(table))
    assert two.aod550_uncertainty.mean() < 0.85 * one.aod550_uncertainty.mean()
    assert rms(errors(two, table)) < 0.04


def test_over_the_sea_glint_is_flagged_and_the_rest_retrieved():
    table = sea("probav", 48)
    result = cisar_core.retrieve(observe(table, "probav"), "probav")
    glinting = result.status.values == Status.SUN_GLINT
    assert 0.05 < glinting.mean() < 0.6
    assert result.toa_brf.sel(band="SWIR")[glinting].min() > 0.05
    assert rms(errors(result, table)[usable(result)]) < 0.03


def test_chlorophyll_is_retrieved_when_it_is_not_given():
    blue, amounts = [], []
    for chlorophyll in (0.03, 3.0):
        observations = observe(sea("probav", 48, chlorophyll=chlorophyll), "probav")
        given, found = (
            cisar_core.retrieve(rows, "probav")
            for rows in (observations, observations.drop(columns="chlorophyll"))
        )
        blue.append(float(found.rho0.sel(band="BLUE").mean()))
        assert blue[-1] == pytest.approx(float(given.rho0.sel(band="BLUE").mean()), abs=0.005)
        assert given.chlorophyll.isnull().all()
        amounts.append(float(found.chlorophyll.median()))
        relative = found.chlorophyll_uncertainty / found.chlorophyll
        assert np.abs(np.log(found.chlorophyll / chlorophyll) / relative).median() < 2.5
    assert blue[0] > blue[1] + 0.005  # the true difference is 0.016, and aerosol looks much alike
    assert amounts[1] > 5 * amounts[0]


def test_the_effective_radius_is_that_of_the_particles_mixed():
    """The truth sums the areas and volumes of Part 1's size distributions, by Mie theory."""
    table = states(days=5).assign(aod550_DU=0.0)
    table["aod550_CL"] = 0.8 * true_aod(table)
    areas, volumes = 0.0, 0.0
    for name in ("FN", "FA", "CL"):
        _, _, mode, n, k = PAPER_VERTICES[name]
        deviations = np.linspace(-3.5, 4.5, 120)
        radii = mode.median_radius_um * np.exp(mode.sigma * deviations)
        area = np.exp(-(deviations**2) / 2) * radii**2
        number = table[f"aod550_{name}"] / (
            area @ miepython.efficiencies(n[1] - 1j * k[1], 2 * radii, 0.55)[0]
        )
        areas, volumes = areas + number * area.sum(), volumes + number * (area @ radii)
    result = cisar_core.retrieve(observe(table), "seviri", vertices=["FN", "FA", "CL"])
    np.testing.assert_allclose(result.aerosol_effective_radius, volumes / areas, rtol=0.25)
    assert (
        np.abs(result.aerosol_effective_radius - (volumes / areas).values)
        < 2 * result.aerosol_effective_radius_uncertainty
    ).all()
    assert result.chlorophyll.isnull().all()
