"""Simulated series with a known state, made with the product's own forward model over an RPV surface."""

import numpy as np
import pandas as pd

import cisar_core
from cisar_core.observations.geometry import sun_position
from cisar_core.observations.site import Site
from cisar_core.optics.sensors import load_sensor

SITE = Site(30.0, 0.0, 100.0)
START = pd.Timestamp("2015-06-06")  # a SEVIRI window starts here
SPECTRUM_UM = (0.46, 0.64, 0.82, 1.6)
GRASS, SOIL, SNOW = (0.025, 0.05, 0.17, 0.14), (0.07, 0.15, 0.2, 0.26), (0.8, 0.8, 0.72, 0.07)


def states(sensor="seviri", days=10, aod=0.2, ground=GRASS, start=START, minutes=15):
    """Clear daytime states. Half of the AOD is FN; the rest is FA and dust."""
    if load_sensor(sensor).geostationary:
        times = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min")
        table = pd.DataFrame({"time": times})
    else:
        across = np.arange(days) * 0.232 % 1 * 2 - 1
        times = start + pd.to_timedelta(np.round(np.arange(days) * 1440 + 650 + 45 * across), "min")
        table = pd.DataFrame(
            {"time": times, "vza": 55 * np.abs(across), "vaa": np.where(across > 0, 284, 100)}
        )
    table = table[sun_position(times.to_numpy("datetime64[s]"), SITE)[0] < 69].reset_index(drop=True)
    table = table.assign(**vars(SITE), tcwv=20.0, tco3=300.0, surface_pressure=1000.0, cloud=0)
    elapsed = days_of(table, start)
    amount = aod * np.exp(0.4 * np.sin(1.3 * elapsed) + 0.25 * np.sin(2.9 * elapsed))
    table = table.assign(aod550_FN=0.5 * amount, aod550_FA=0.2 * amount, aod550_DU=0.3 * amount)
    return with_ground(table, sensor, ground)


def sea(sensor, days, **columns):
    table = states(sensor, days, aod=0.12)
    table = table.drop(columns=table.filter(regex="^(rho0|k|theta|rhoc)_").columns)
    return table.assign(surface="water", wind_speed=6.0, aod550_SS=0.05, **columns)


def days_of(table, start=START):
    return ((table.time - start) / pd.Timedelta(days=1)).to_numpy()


def with_ground(table, sensor, ground, rows=slice(None)):
    table, described = table.copy(), load_sensor(sensor)
    shape = (0.97, 0.05, 0.95) if ground is SNOW else (0.75, -0.1, 0.4)
    for band in described.bands:
        level = np.interp(described.band(band).wavelength_um, SPECTRUM_UM, ground)
        table.loc[rows, [f"{name}_{band}" for name in ("rho0", "k", "theta", "rhoc")]] = (level, *shape)
    return table


def true_aod(table):
    return table.filter(regex="^aod550_").sum(axis=1).to_numpy()


def observe(table, sensor="seviri", noise=0.005, seed=0, vertices=()):
    observations = cisar_core.simulate(table, sensor, vertices=vertices).to_dataframe().reset_index()
    bands = [band for band in load_sensor(sensor).bands if band in observations]
    observations[bands] *= np.random.default_rng(seed).normal(1, noise, (len(table), len(bands)))
    return observations


def usable(result):
    return (result.qi >= 0.2).to_numpy()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
