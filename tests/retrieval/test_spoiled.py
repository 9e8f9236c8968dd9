"""Simulated series, spoiled as measured ones are. A usable AOD may be uncertain, not confidently wrong."""

import numpy as np
import pandas as pd
import pytest

import cisar_core
from cisar_core.inversion.status import Status
from cisar_core.optics.sensors import load_sensor
from tests.retrieval.support import GRASS, SOIL, days_of, observe, rms, states, true_aod, usable, with_ground

DAYS = {"seviri": 10, "probav": 56}
SEEDS = range(3)
GCOS_THRESHOLD = 0.06
SERIES = {"seviri": 3, "probav": 30}  # a polar series has few values, and its errors come in runs


def missed_cloud(table, sensor, random):
    """Thin water or ice cloud in 30 % of the rows, which the mask calls clear."""
    depth = np.exp(random.uniform(np.log(0.1), np.log(4), len(table))) * (random.random(len(table)) < 0.3)
    ice = random.random(len(table)) < 0.4
    return table.assign(cod550_WS=depth * ~ice, cod550_IC=depth * ice), 1.0


def broken_cloud(table, sensor, random):
    """Cumulus over 2 to 40 % of the pixel, in 30 % of the rows."""
    share = np.exp(random.uniform(np.log(0.02), np.log(0.4), len(table))) * (random.random(len(table)) < 0.3)
    clear, overcast = (
        observe(rows, sensor, noise=0)[bands(sensor)] for rows in (table, table.assign(cod550_WL=15.0))
    )
    return table, 1 + share[:, None] * (overcast / clear - 1).to_numpy()


def shadows(table, sensor, random):
    return table, 1 - random.uniform(0.1, 0.6, (len(table), 1)) * (random.random((len(table), 1)) < 0.15)


def calibration_step(table, sensor, random):
    later = days_of(table) > random.uniform(0.3, 0.7) * DAYS[sensor] // 1
    return table, 1 + later[:, None] * (
        random.choice([-0.06, 0.06]) + random.normal(0, 0.02, len(bands(sensor)))
    )


def plume(table, sensor, random):
    """Smoke or dust that rises to about 1.5 within half a day, and clears over three."""
    since = days_of(table) - random.uniform(0.3, 0.6) * DAYS[sensor]
    added = random.uniform(1, 2) * np.clip(2 * since, 0, 1) * np.exp(-np.maximum(since - 1, 0) / 1.5)
    shares = {"DU": 1.0} if random.random() < 0.5 else {"FN": 0.55, "FA": 0.45}
    return table.assign(
        **{f"aod550_{v}": table[f"aod550_{v}"] + share * added for v, share in shares.items()}
    ), 1.0


def harvest(table, sensor, random):
    later = days_of(table) > random.uniform(0.3, 0.7) * DAYS[sensor] // 1
    cut = random.uniform(0.3, 1)
    stubble = tuple((1 - cut) * np.array(GRASS) + cut * np.array(SOIL))
    return with_ground(with_ground(table, sensor, GRASS), sensor, stubble, later), 1.0


def bands(sensor):
    return list(load_sensor(sensor).bands)


def retrieved(spoil, sensor, seed):
    random = np.random.default_rng(seed)
    clean = states(
        sensor, DAYS[sensor], aod=random.uniform(0.08, 0.35), ground=(GRASS, SOIL)[seed % 2], minutes=30
    )
    table, factor = spoil(clean, sensor, random)
    observations = observe(table, sensor, seed=seed)
    observations[bands(sensor)] *= factor
    result = cisar_core.retrieve(observations, sensor)
    error = result.aod550.values - true_aod(table)
    return pd.DataFrame({"error": error, "sigma": result.aod550_uncertainty.values, "usable": usable(result)})


@pytest.mark.parametrize("sensor", DAYS)
@pytest.mark.parametrize("spoil", [missed_cloud, broken_cloud, shadows, calibration_step, plume, harvest])
def test_under_3_per_cent_of_usable_values_lie_beyond_3_sigma(spoil, sensor):
    rows = pd.concat([retrieved(spoil, sensor, seed) for seed in range(SERIES[sensor])])
    good = rows[rows.usable]
    assert len(good) > 0.6 * len(rows)
    assert (good.error.abs() > 3 * good.sigma).mean() < 0.03
    assert good.sigma.median() < 0.12


def test_sigma_allows_for_cloud_that_passes_for_aerosol_in_a_lone_overpass():
    rows = pd.concat([retrieved(broken_cloud, "probav", seed) for seed in range(30, 50)])
    good = rows[rows.usable]
    too_high = good[good.error > 0.15]
    assert len(too_high) > 20
    assert (too_high.error > 3 * too_high.sigma).mean() < 0.25


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mask_that_misses_cloud_is_no_worse_than_none(seed):
    random = np.random.default_rng(seed)
    table, _ = missed_cloud(states(days=10), "seviri", random)
    observations = observe(table, seed=seed)
    cloudy = table.filter(like="cod550").sum(axis=1).to_numpy() > 0
    leaky = observations.assign(cloud=(cloudy & (random.random(len(table)) < 0.5)).astype(int))
    masked, unmasked = (cisar_core.retrieve(rows, "seviri") for rows in (leaky, leaky.drop(columns="cloud")))
    assert usable(masked)[~cloudy].sum() >= usable(unmasked)[~cloudy].sum()
    assert rms((masked.aod550.values - true_aod(table))[usable(masked)]) < 0.04


@pytest.mark.parametrize("all_sky", [False, True])
@pytest.mark.parametrize("sensor", DAYS)
def test_an_observation_darkened_to_7_per_cent_is_not_usable(sensor, all_sky):
    observations = observe(states(sensor, DAYS[sensor] // 2), sensor)
    observations.loc[17, bands(sensor)] *= 0.07
    result = cisar_core.retrieve(observations, sensor, all_sky=all_sky)
    assert result.qi[17] < 0.2 and result.status[17] in (Status.POOR_FIT, Status.SHADOW)
    assert usable(result).mean() > 0.95


def test_a_window_that_cannot_be_explained_is_reported_and_left_out_of_the_chain():
    observations = observe(states(days=15, minutes=30))
    middle = (days_of(observations) > 5) & (days_of(observations) < 10)
    swapped = observations.copy()
    hours = 24 * days_of(observations)[middle, None]
    swapped.loc[middle, bands("seviri")] *= np.exp(0.5 * np.sin(hours / 4 + np.array([0, 2, 4])))
    result, without = (cisar_core.retrieve(rows, "seviri") for rows in (swapped, observations[~middle]))
    assert not usable(result)[middle].any()
    assert result.converged.values.tolist() == [1, 0, 1]
    np.testing.assert_allclose(result.aod550[~middle], without.aod550, atol=1e-6)


def test_a_glimpse_of_even_cloud_does_not_start_the_chain():
    table = states(days=10, ground=SOIL)
    table = table[days_of(table) > 4.62].reset_index(drop=True)
    glimpse = days_of(table) < 5
    result = cisar_core.retrieve(
        observe(table.assign(cod550_WS=8.0 * glimpse)).drop(columns="cloud"), "seviri"
    )
    assert 2 < glimpse.sum() <= 12
    assert not usable(result)[glimpse].any()
    later = cisar_core.retrieve(observe(table).drop(columns="cloud")[~glimpse], "seviri")
    np.testing.assert_allclose(result.aod550[~glimpse], later.aod550, atol=1e-4)


def test_a_glimpse_is_retrieved_if_it_is_all_that_there_is():
    table = states(days=1).iloc[15:23]
    result = cisar_core.retrieve(observe(table).drop(columns="cloud"), "seviri")
    assert (result.status == Status.RETRIEVED).all()
    assert (np.abs(result.aod550 - true_aod(table)) < 2 * result.aod550_uncertainty).all()


@pytest.mark.parametrize("cloud_depth", [0.0, 8.0])
@pytest.mark.parametrize("count", [3, 10])
def test_the_first_images_of_a_new_window_are_judged_by_the_known_ground(count, cloud_depth):
    """As a feed meets them."""
    table = states(days=6)
    table = table.iloc[: (days_of(table) < 5).sum() + count]
    new = days_of(table) > 5
    observations = observe(table.assign(cod550_WS=cloud_depth * new)).drop(columns="cloud")
    result = cisar_core.retrieve(observations, "seviri")
    assert usable(result)[new].mean() == (0 if cloud_depth else 1)
    assert not (np.abs(result.aod550 - true_aod(table)) > GCOS_THRESHOLD).any()
