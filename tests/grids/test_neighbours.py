"""The neighbours' estimate, on first passes whose errors are drawn from a known distribution."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cisar_core import retrieve
from cisar_core.grids import neighbours
from cisar_core.grids.constraint import TOLD, constrained
from cisar_core.grids.neighbours import HALO, SHARED_VARIANCE, Surroundings
from cisar_core.grids.tiles import Tile, Tiling
from cisar_core.observations.reading import read_observations
from cisar_core.optics.sensors import load_sensor
from cisar_core.options import Options
from cisar_core.products.result import RESPONSE
from cisar_core.retrieval import Retrieval
from tests.retrieval.support import observe, states

SIDE, TIMES = 2 * HALO + 1, 20
WHOLE = Tile(range(SIDE), range(SIDE))
SHAPE = (TIMES, SIDE, SIDE)


def combined(aod, sigma, water=False, x=HALO):
    """The middle row's pixel, with its neighbours' estimate taken as one measurement of its offset."""
    north, east = 0.05 * np.indices(WHOLE.shape)
    fields = {"aod": aod, "sigma": sigma, "water": water}
    record = {name: np.broadcast_to(values, SHAPE).astype(float) for name, values in fields.items()}
    surroundings = Surroundings(WHOLE, [(WHOLE, record | {"latitude": north, "longitude": east})])
    near, near_sigma = surroundings.estimate(HALO, x, [slice(0, TIMES)])
    own, own_weight = record["aod"][:, HALO, x], record["sigma"][0, HALO, x] ** -2
    weight = own_weight + np.nansum(near_sigma**-2)
    return own + np.nansum((near - own) / near_sigma**2) / weight, weight**-0.5


def test_sigma_stays_true_although_errors_are_shared():
    random, errors, scaled = np.random.default_rng(0), [], []
    for _ in range(300):
        shared, own = random.normal(size=()), random.normal(size=WHOLE.shape)
        offsets = 0.1 * (SHARED_VARIANCE**0.5 * shared + (1 - SHARED_VARIANCE) ** 0.5 * own)
        aod, sigma = combined(0.4 + offsets, 0.1)
        errors.append(aod[0] - 0.4)
        scaled.append(errors[-1] / sigma)
    assert np.std(errors) < 0.08
    assert 0.85 < np.std(scaled) < 1.2


def test_a_coasts_step_becomes_a_gentle_slope():
    water = np.arange(SIDE) < 2
    aod, sigma = np.where(water, 0.2, 0.3), np.where(water, 0.02, 0.1)
    profile = [combined(aod, sigma, water, x)[0][0] for x in range(SIDE)]
    assert abs(profile[2] - profile[1]) < 0.02
    assert np.abs(np.diff(profile)).max() < 0.05
    assert abs(profile[0] - 0.2) < 0.005


def test_neither_a_passing_nor_a_standing_edge_is_blurred():
    step, _, column = np.ogrid[:TIMES, :1, :SIDE]
    for plume in (0.3 * (column < step - 6), 0.8 * (column + 0 * step < HALO)):
        assert np.abs(combined(0.2 + plume, 0.08)[0] - 0.2 - plume[:, 0, HALO]).max() < 0.01


def test_a_pixel_with_no_neighbours_is_left_alone():
    aod = np.full(SHAPE, np.nan)
    aod[:, HALO, HALO] = 0.3
    values, sigma = combined(aod, aod / 3)
    np.testing.assert_allclose([*values, 3 * sigma], 0.3)


def plain_estimate(aod, sigma, near, near_sigma, alike, km):
    """For one window. Neighbours are (neighbour, time), and `km` is (north or east, neighbour)."""
    scaled = (near - aod) / np.hypot(near_sigma, sigma)
    usual = np.nanmedian(scaled, axis=1, keepdims=True)
    same_air = np.exp(
        -0.5 * ((scaled - usual) / neighbours.PASSING_EDGE) ** 2 - (usual / neighbours.STANDING_EDGE) ** 4
    )
    trust = np.nan_to_num(neighbours.TAPER[:, None] * same_air)
    near, near_sigma = np.nan_to_num(near), np.nan_to_num(near_sigma, nan=1.0)
    per_km = (neighbours.ROUGHNESS * (aod + neighbours.AOD_FLOOR)) ** 2
    weights = trust / ((1 - SHARED_VARIANCE) * near_sigma**2 + per_km * np.hypot(*km)[:, None])

    def pooled(members):
        total = (weights * members).sum(axis=0)
        shares = weights * members / total
        shared = SHARED_VARIANCE * (shares * near_sigma).sum(axis=0) ** 2
        return (shares * near).sum(axis=0), 1 / total + per_km * np.hypot(*km @ shares), shared

    (same, same_variance, _), (other, other_variance, other_shared) = pooled(alike), pooled(~alike)
    left = SHARED_VARIANCE * sigma**2 + 1 / (1 / ((1 - SHARED_VARIANCE) * sigma**2) + 1 / same_variance)
    precisions = [
        1 / left - 1 / sigma**2,
        (trust * ~alike).max(axis=0) ** 2 / (other_variance + other_shared),
    ]
    return np.average([same, other], 0, precisions), np.sqrt(len(aod) / np.sum(precisions, axis=0))


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_gives_what_whole_arrays_do(seed):
    random, (north, east) = np.random.default_rng(seed), 0.05 * np.indices(WHOLE.shape)
    gaps = np.where(random.random(SHAPE) < 0.2, np.nan, 0)
    aod, sigma = (
        np.float32(gaps + random.uniform(*ends, SHAPE)).astype(float) for ends in ((0.25, 0.35), (0.03, 0.1))
    )
    water, windows = random.random(SHAPE) < 0.4, [slice(0, 12), slice(12, TIMES)]
    record = {
        "aod": aod,
        "sigma": sigma,
        "water": water,
        "latitude": 60 + north,
        "longitude": (east - 0.2) % 360 - 180,
    }
    found = np.array(Surroundings(WHOLE, [(WHOLE, record)]).estimate(HALO, HALO, windows))

    expected, (rows, columns) = np.full(found.shape, np.nan), (neighbours.OFFSETS + HALO).T
    km = 0.05 * neighbours.KM_PER_DEGREE * neighbours.OFFSETS.T * [[1], [np.cos(np.radians(60.2))]]
    for window in windows:
        times = window.start + np.flatnonzero(np.isfinite(aod[window, HALO, HALO]))
        own, near = (
            [each[times][:, *at].T for each in (aod, sigma, water)] for at in ((HALO, HALO), (rows, columns))
        )
        expected[:, times] = plain_estimate(*own[:2], *near[:2], near[2] == own[2], km)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(1, 20), st.integers(1, 20), st.integers(1, 9), st.data())
def test_tiles_cover_each_pixel_once_and_know_their_neighbours(height, width, side, data):
    tiling, owners = Tiling((height, width), side), np.full((height, width), -1)
    for number, tile in enumerate(tiling):
        assert (owners[tile.slices] == -1).all()
        owners[tile.slices] = number
    assert (owners >= 0).all()
    area = tiling[data.draw(st.integers(0, len(tiling) - 1))].grown(HALO)
    inside = owners[Tile(range(height), range(width)).part_shared_with(area)]
    assert tiling.touching(area) == np.unique(inside).tolist()


def test_the_constraint_does_what_an_inversion_with_the_same_measurement_would():
    """Neighbours that know the AOD all but exactly, against a site given that as an outside estimate."""
    table = states(days=5, minutes=30)
    observations = observe(table)
    read = read_observations(observations, load_sensor("seviri"))
    run = Retrieval([read.sensor], read.site, Options(), with_response=True)
    parts = run.parts(run.prepare([read.table]))
    variables = run.results.of_pixels(run.results.end_to_end(parts), [read.site], slice(None))
    tile = {name: values[..., None] for name, (_, values) in variables.items()}
    pixel = {name: values[..., 0, 0] for name, values in tile.items()}
    tile |= {TOLD + "aod": tile["aod550"], TOLD + "rows": np.array([len(table)])}
    tile |= {f"{TOLD}window of {name}": np.zeros(len(table), int) for name in ("time", "observation")}
    raised = pixel["aod550"] + 1.5 * pixel[RESPONSE + "aod550"]
    exact = SimpleNamespace(estimate=lambda *_: (raised.astype(float), np.full(len(table), 0.01)))
    found = {name: values[..., 0, 0] for name, values in constrained(tile, exact).items()}
    assert np.abs(found["aod550"] - raised).mean() < 0.003
    assert (found["aod550_uncertainty"] < 0.7 * pixel["aod550_uncertainty"]).all()
    np.testing.assert_allclose(found["aod550_vertex"].sum(axis=1), found["aod550"], rtol=1e-5)

    inverted = retrieve(observations.assign(aod550_prior=raised, aod550_prior_sigma=0.002), "seviri")
    for name in ("surface_flux_direct", "surface_flux_diffuse"):
        moved, expected = (
            (after - pixel[name])[:, 0].mean() for after in (found[name], inverted[name].values)
        )
        assert moved == pytest.approx(expected, rel=0.35), name
    # A correlation cannot pass 1, and the ground's level moves its albedo and its BRF alike
    # in the infrared, where the aerosol has little to say of its shape.
    for name in ("toc_brf", "bhr", "k"):
        assert (np.abs(pixel[RESPONSE + name]) < pixel[f"{name}_uncertainty"]).all(), name
    albedo, brf = ((found[name] / pixel[name] - 1)[:, 1:].mean(axis=0) for name in ("bhr", "toc_brf"))
    assert np.abs(brf).max() > 0.002
    np.testing.assert_allclose(albedo, brf, atol=0.5 * np.abs(brf).max())
