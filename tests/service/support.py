"""Simulated data, and the service inside the test's own process."""

import os
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr
from fastapi.testclient import TestClient

from benchmarks.load_data import as_csv, simulated_table
from benchmarks.load_rig import Api
from cisar_core import retrieve
from cisar_core.formats.results import read_result, result_bytes
from cisar_store.settings import Settings
from service.app import create_app
from worker.broker import embedded_broker_url
from worker.runner import Runner

# At the simulated site a window starts on each of these days.
START, SECOND_PART, THIRD_PART, END = "2019-01-01", "2019-01-21", "2019-02-10", "2019-03-01"
FIRST_PART_END, SECOND_PART_END = "2019-01-20", "2019-02-09"
WINDOWS = 12


@cache
def observations(sensor="seviri", seed=0):
    return simulated_table(START, 5 * WINDOWS, sensor=sensor, minutes=60, seed=seed)


@cache
def expected_result():
    return direct_result(observations())


def between(table, first, last):
    return table[(table["time"] >= first) & (table["time"] < pd.Timestamp(last) + pd.Timedelta(days=1))]


def direct_result(table, **options):
    """What a user gets with no service, once it has been through a file."""
    return read_result(result_bytes(retrieve(as_csv(table), sensor="seviri", **options), "netcdf"))


def assert_same(result, expected):
    """Equal but for rounding: the service prepares rows in other batches than one process does."""
    assert result["aod550"].notnull().any()
    xr.testing.assert_allclose(result, expected, rtol=1e-5, atol=1e-6)


def assert_same_aod(result, expected):
    assert result["aod550"].notnull().any()
    xr.testing.assert_allclose(
        result["aod550"], expected["aod550"].sel(time=result["time"]), rtol=0, atol=1e-6
    )


def assert_problem(response, status, cause):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    document = response.json()
    assert document.keys() == {"type", "title", "status", "detail"}
    assert document["status"] == status
    assert cause in document["detail"], document


def with_faults():
    """The environment in which processes load `faults/sitecustomize.py`.

    Every step is stored, turns are short, and a dead worker is soon given up on.
    """
    paths = [str(Path(__file__).with_name("faults")), os.environ.get("PYTHONPATH")]
    return {
        "CISAR_CHECKPOINT_SECONDS": "1e-9",
        "CISAR_SLICE_SECONDS": "0.5",
        "CISAR_LEASE_SECONDS": "4",
        "CISAR_SWEEP_SECONDS": "0.2",
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
    }


def show_log(path):
    """pytest shows it if the test failed."""
    lines = path.read_text().splitlines() if path.exists() else []
    print(*[line for line in lines if "uvicorn.access" not in line][-40:], sep="\n")


class LocalService(Api):
    """The real API and the real task runner, without Celery between them."""

    def __init__(self, database, folder, **settings):
        self.database = database
        self.settings = Settings.load(broker_url=embedded_broker_url(folder), **settings)
        self.app = create_app(self.settings, database)
        self.runner = Runner(self.settings, database, wake=lambda: None)
        super().__init__(TestClient(self.app, base_url="http://localhost"))

    def run_tasks(self):
        while self.runner.run_next_task():
            pass

    def wait(self, job_id):
        self.run_tasks()
        return self.job(job_id)

    def current(self, site, sensor="seviri"):
        self.run_tasks()
        feed = self.feed(site, sensor)
        assert not feed["pending"], feed["message"]
        return feed

    def retrieve(self, site, start=START, end=END, sensor="seviri", **options):
        return read_result(self.result(self.submit(site, start, end, sensor, **options)))
