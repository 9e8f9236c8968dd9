"""Stores that the first release wrote, and its client. `released/write.py` made the stores."""

import hashlib
import io
import json
import lzma
import os
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import make_url

from benchmarks.load_data import SITE, as_csv
from cisar_core.formats.own.records import unpack
from cisar_core.formats.results import read_result
from cisar_core.optics.sensors import load_sensor
from cisar_core.options import Options
from cisar_core.sites.retrieval import Retrieval
from cisar_store.database import Database
from cisar_store.schema import migrate
from cisar_store.tables import metadata
from service.timeseries import STANDARD
from tests.client.support import live_service, observations
from tests.grids.support import DAY
from tests.service.support import LocalService, assert_problem, assert_same, assert_same_aod, direct_result
from tests.support import ROOT, need_program, unavailable

RELEASE = "57ed069"

OLD_CLIENT = """
import sys
import cisar_cli.client
from cisar_cli.client import Client, JobError, ServiceError
from cisar_cli.main import main

assert not hasattr(Client, "start_feed"), cisar_cli.client.__file__
with Client(sys.argv[1]) as client:
    upload = client.upload("savanna.csv", "savanna", "seviri")
    job = client.submit("savanna", "seviri", upload.start, upload.end)
    result, series = client.result(job), client.timeseries("savanna", min_qi=0)
    assert len(series) == int(result["aod550"].count()) > 0
    assert [site.results[0].method for site in client.sites()] == ["default"]
    assert client.download(job, "json").startswith(b'{"attributes"')
    try:
        client.dismiss(job)
    except ServiceError as error:
        print(error.status)
flags = ["--site=b", "--sensor=seviri", "--url", sys.argv[1], "--output=b.nc"]
sys.exit(main(["submit", "savanna.csv", *flags]))
"""


@pytest.fixture
def old(database_url, tmp_path):
    """The answers that the release gave, and this release's service on its store."""
    url = make_url(database_url)
    kind = "sqlite" if url.drivername == "sqlite" else "postgres"
    answers = json.loads(
        lzma.decompress((Path(__file__).parent / "released" / f"{kind}.json.xz").read_bytes())
    )
    if kind == "sqlite":
        with closing(sqlite3.connect(url.database)) as connection:
            connection.executescript(answers["sql"])
    else:
        with psycopg.connect(database_url) as connection:
            connection.execute(answers["sql"])
    with closing(Database(database_url)) as database:
        service = LocalService(database, tmp_path)
        service.http.headers["Authorization"] = f"Bearer {answers['key']}"
        assert_problem(service.http.get("/v1/sites"), 503, "cisar migrate")
        migrate(database)
        yield answers, service


def includes(new, old):
    """Whether a document says all that the old one did. It may have more members."""
    if isinstance(old, dict):
        return all(name in new and includes(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(includes, new, old))
    return new == old


def assert_results_unchanged(answers, service):
    for path, digest in answers["digests"].items():
        assert hashlib.sha256(service.http.get(path).content).hexdigest() == digest, path


def test_everything_reads_as_it_did(old):
    answers, service = old
    with service.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    for path, document in answers["documents"].items():
        assert document and includes(service.http.get(path).json(), document), path
    assert_results_unchanged(answers, service)

    rows = service.series("savanna", variables="aod550,job,provisional")
    [latest] = service.latest(variables="aod550,job,provisional")
    assert includes(latest, rows[-1])
    assert {row["job"] for row in rows} == set(answers["finished"][:2])
    [stored] = (site for site in answers["documents"]["/v1/sites"] if site["name"] == "savanna")
    for name in set(STANDARD["time"]) - set(stored["results"][0]["time_variables"]):
        assert [row[name] for row in service.series("savanna", variables=f"aod550,{name}")] == [None] * len(
            rows
        )
    assert_problem(service.http.delete("/v1/sites/savanna"), 403, "admin key")


def test_unfinished_jobs_run_and_sites_go_on(old):
    answers, service = old
    unfinished, table = (
        answers["unfinished"],
        pd.read_csv(io.StringIO(answers["observations"]), parse_dates=["time"]),
    )
    assert [service.job(job)["status"] for job in unfinished.values()] == ["running", "running", "accepted"]
    service.run_tasks()
    # They keep the observations that they were accepted with, three of which have since been replaced.
    expected = direct_result(table)
    assert_same(read_result(service.result(unfinished["running"])), expected)
    assert_same_aod(read_result(service.result(unfinished["waiting"])), expected)
    assert_same(read_result(service.result(unfinished["grid"])), service.retrieve("coast", DAY, DAY))

    replaced = table.assign(cloud=np.where(table.index >= len(table) - 3, 1, table["cloud"]))
    # The release stored a file with no platform under the default one, which was not in service then.
    for again in (replaced, replaced.drop(columns="platform")):
        assert service.upload(as_csv(again), "savanna")["unchanged"] == len(table)
    assert_same(service.retrieve("savanna", "2019-01-01", "2019-01-10"), direct_result(replaced))
    rows = pd.DataFrame(service.series("savanna"))
    service.put_feed("savanna")
    service.current("savanna")
    pd.testing.assert_frame_equal(pd.DataFrame(service.series("savanna")), rows)
    assert_results_unchanged(answers, service)


def test_the_series_falls_back_on_the_release_s_results(old, tmp_path):
    answers, service = old
    with service.database.write() as connection:
        connection.exec_driver_sql("UPDATE api_keys SET is_admin = TRUE")
    for job in answers["unfinished"].values():
        service.http.delete(f"/v1/jobs/{job}")
    job = service.wait(service.submit("savanna", "2019-01-01", "2019-01-10", prior_aod=0.5))["id"]
    series = {path: rows for path, rows in answers["documents"].items() if "timeseries" in path}
    assert {path: service.http.get(path).json() for path in series} != series
    assert service.http.delete(f"/v1/jobs/{job}/results").is_success
    assert {path: service.http.get(path).json() for path in series} == series
    for site in ("savanna", "overcast", "coast"):
        assert service.http.delete(f"/v1/sites/{site}").is_success
    assert sum(path.stat().st_size for path in tmp_path.glob("cisar.sqlite*")) < 500_000


def test_the_release_s_client_works(tmp_path):
    archive = subprocess.run([need_program("git"), "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        unavailable(f"commit {RELEASE} is absent from this checkout's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(tmp_path / "release")
    (tmp_path / "savanna.csv").write_bytes(as_csv(observations()))
    with live_service(tmp_path) as service:
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "release"), "CISAR_API_KEY": ""}
        command = [sys.executable, "-c", OLD_CLIENT, service.url]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "409\n"), run.stderr
    assert_same(read_result(tmp_path / "b.nc"), direct_result(observations()))


def test_windows_that_the_release_smoothed_give_the_result_that_it_made_of_them():
    with tarfile.open(Path(__file__).parent / "released" / "parts.tar.xz") as archive:
        *parts, result = (archive.extractfile(member).read() for member in archive)
    expected = read_result(result)
    run = Retrieval([load_sensor("seviri")], SITE, Options(method="lda"))
    found = run.assemble([unpack(part) for part in parts])
    assert found.sizes["window"] > 1 and np.isfinite(expected["bhr"]).all()
    for name in expected.data_vars.keys() - {"window_bounds"}:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, err_msg=name)
    for name in ("time", "window", "window_bounds", "platform"):
        np.testing.assert_array_equal(found[name], expected[name])
    assert found["aod550_sensitivity"].isnull().all()
