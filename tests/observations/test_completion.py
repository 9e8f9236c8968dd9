"""Filled-in values and climatologies, against pvlib, measurements and made-up MAC files."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

from cisar_core import InputError
from cisar_core.observations.atmosphere import standard_pressure
from cisar_core.observations.climatology import AodClimatology, aod_climatology, aod_from_linke_turbidity
from cisar_core.observations.completion import complete
from cisar_core.observations.reading import read_observations
from cisar_core.observations.site import Site
from cisar_core.observations.world_maps import lookup_altitude, monthly_linke_turbidity
from cisar_core.optics.sensors import load_sensor
from tests.observations.samples import ANGLES, SITE, clean, csv, probav_table, read

SIGMAS = ["tcwv_sigma", "tco3_sigma", "pressure_sigma"]
MID_MONTHS = np.arange("2017-01", "2018-01", dtype="datetime64[M]") + np.timedelta64(15, "D")


def test_gaps_are_filled_and_given_values_kept():
    given = clean().table
    gappy = given.copy()
    gappy.loc[::2, [*ANGLES, "tcwv", "tco3", "surface_pressure"]] = np.nan
    filled, whole = (complete(table, clean().sensor, SITE) for table in (gappy, given))
    pd.testing.assert_frame_equal(whole[given.columns], given)
    pd.testing.assert_frame_equal(filled[1::2], whole[1::2])
    np.testing.assert_allclose(filled[ANGLES], given[ANGLES], atol=0.01)
    assert (filled[SIGMAS][::2] > whole[SIGMAS][::2]).all(axis=None)
    assert gappy.sza.isna().any()
    for rows in (slice(4, 5), slice(0, 0)):
        pd.testing.assert_frame_equal(complete(gappy[rows], clean().sensor, SITE), filled[rows])


def test_a_row_takes_its_first_bands_view_if_it_has_none():
    table = probav_table()
    own = {f"{band}_vza": table.vza + shift for shift, band in enumerate(["BLUE", "RED", "NIR"])}
    observations = read(csv(table.drop(columns="vza").assign(**own)), "probav")
    np.testing.assert_array_equal(complete(observations.table, observations.sensor, SITE).vza, table.vza)


@pytest.mark.parametrize("name", ["scenes/seviri_dual.csv", "data/real/abi_desert_rock.csv"])
def test_computed_angles_match_the_reference_files(name, shared):
    observations = read_observations(shared / name, load_sensor(name.rpartition("/")[2].split("_")[0]))
    filled = complete(observations.table.drop(columns=ANGLES), observations.sensor, observations.site)
    np.testing.assert_allclose(filled[ANGLES], observations.table[ANGLES], atol=0.05)


@pytest.mark.parametrize("name", ["vgt_libya4.csv", "vgt_boussole.csv"])
def test_the_sigma_of_the_typical_gases_covers_real_values(name, shared):
    observations = read_observations(shared / "data/real" / name, load_sensor("vgt"))
    typical = complete(
        observations.table.drop(columns=["tcwv", "tco3"]), observations.sensor, observations.site
    )
    for gas in ("tcwv", "tco3"):
        errors = (typical[gas] - observations.table[gas]).abs() / typical[f"{gas}_sigma"]
        assert (errors < 1).mean() > 0.68


def test_maps_and_pressure_agree_with_pvlib():
    july = pd.DatetimeIndex(["2017-07-16"], tz="UTC")
    for latitude, longitude in [(36.62, -116.02), (-15.26, 23.151), (43.35, 7.9), (90, -180), (-90, 179.99)]:
        assert lookup_altitude(latitude, longitude) == pvlib.location.lookup_altitude(latitude, longitude)
        turbidity = pvlib.clearsky.lookup_linke_turbidity(july, latitude, longitude, interp_turbidity=False)
        assert monthly_linke_turbidity(latitude, longitude)[6] == turbidity.iloc[0]
    for altitude in (-400, 0, 1007, 5000):
        assert standard_pressure(altitude) == pytest.approx(
            pvlib.atmosphere.alt2pres(altitude) / 100, abs=0.05
        )


@pytest.mark.parametrize("aod550", [0.05, 0.2, 0.4])
def test_the_turbidity_inverts_to_about_the_aod_of_kastens_formula(aod550):
    # Another fit to other spectra, through the AOD at 700 nm, so only rough agreement is due.
    turbidity = pvlib.atmosphere.kasten96_lt(2.0, 2.0, aod550 * (700 / 550) ** -1.3)
    assert aod_from_linke_turbidity(turbidity, 20.0, 1013.25) == pytest.approx(aod550, abs=0.03)


def test_the_default_prior_knows_the_sahel_from_the_mojave():
    sahel, mojave = aod_climatology(Site(15.3, -1.5, 305)), aod_climatology(Site(36.6, -116.0, 1007))
    assert 0.25 < sahel.aod550(MID_MONTHS).mean() < 0.7
    assert 0.03 <= mojave.aod550(MID_MONTHS).mean() < 0.15
    assert np.isnan(sahel.fine_fraction(MID_MONTHS)).all()


@pytest.fixture
def mac():
    place = {"time": np.arange(1, 13), "lat": np.arange(89.5, -90, -1), "lon": np.arange(0.5, 360)}
    aod = xr.DataArray(np.full((12, 180, 360), 0.05, np.float32), place)
    aod.loc[{"lat": 38.5, "lon": 355.5}] = np.arange(1, 13) / 20
    return xr.Dataset({"aod": aod, "aod_fine": aod / 4})


def test_a_mac_file_gives_its_nearest_cell(mac, tmp_path):
    mac.to_netcdf(tmp_path / "gt_t_00550nm.nc")
    climatology = aod_climatology(SITE, tmp_path / "gt_t_00550nm.nc")
    np.testing.assert_allclose(climatology.aod550(MID_MONTHS), np.arange(1, 13) / 20, atol=0.003)
    assert climatology.aod550(np.array(["2020-01-01"], "datetime64[s]")) == pytest.approx(0.325, abs=0.01)
    np.testing.assert_allclose(climatology.fine_fraction(MID_MONTHS), 0.25, rtol=1e-6)


def test_one_time_of_a_climatology_is_as_among_many():
    random = np.random.default_rng(0)
    climatology, seconds = AodClimatology(*random.random((2, 12))), random.integers(0, 2 * 10**9, 300)
    times = seconds.astype("datetime64[s]")
    expected = np.column_stack([climatology.aod550(times), climatology.fine_fraction(times)])
    np.testing.assert_allclose([climatology.at(each) for each in seconds.tolist()], expected)


def test_a_mac_file_that_does_not_fit_is_refused(mac, tmp_path):
    for name, maps, cause in [
        ("gt_t_00870nm.nc", mac, "870 nm"),
        ("ssa.nc", mac.rename(aod="ssa"), "no variable of AOD"),
        ("south.nc", mac.sel(lat=slice(0, -90)), "does not cover"),
        ("seasons.nc", mac.isel(time=slice(4)), "twelve months"),
        ("holes.nc", mac.where(mac.lat < 0), "missing"),
    ]:
        maps.to_netcdf(tmp_path / name)
        with pytest.raises(InputError, match=cause):
            aod_climatology(SITE, tmp_path / name)
