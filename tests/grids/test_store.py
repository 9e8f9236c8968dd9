"""The service's grids in a folder, in a bucket and in the database."""

import shutil
import time

import pytest
import xarray as xr
from sqlalchemy import update

from cisar_core import InputError
from cisar_core.formats.results import read_result
from cisar_core.grids import zarr_maps
from cisar_core.grids.files import PLACE
from cisar_core.grids.pixels import GridRetrieval
from cisar_core.grids.variables import result_names
from cisar_core.observations.site import Site
from cisar_core.optics.sensors import load_sensor
from cisar_core.options import Options
from cisar_core.products.result import ANGLES
from cisar_core.sites.retrieval import Retrieval
from cisar_store import grid_store, tables
from cisar_store.settings import Settings
from tests.archives.conftest import _only_loopback, _s3, s3  # noqa: F401
from tests.archives.servers import s3_error
from tests.grids.support import DAY, as_netcdf, strip, strip_result
from tests.grids.test_service import post, rows
from tests.service.support import LocalService, assert_problem
from tests.store.fixtures import sqlite_only
from worker import runner

ALONE = {"spatial_constraint": False}


def shore():
    return as_netcdf(strip().isel(y=[0], x=[3, 4]))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "store").mkdir()
    return tmp_path / "store"


@pytest.fixture
def in_bucket(s3, monkeypatch):  # noqa: F811
    """Its settings. The archives' address leads nowhere, and must not be the store's."""
    s3.client.create_bucket(Bucket="grids")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "not an address")
    place = {"": f"s3://grids/{time.time_ns()}", "_endpoint": s3.url, "_key": "owner", "_secret": "owner"}
    return {f"grid_store{name}": value for name, value in place.items()}


def kinds(folder):
    return {path.relative_to(folder).parts[0] for path in folder.rglob("*") if path.is_file()}


def test_workers_share_a_bucket_and_deleting_empties_it(database, tmp_path, in_bucket, s3, monkeypatch):  # noqa: F811
    def kinds_in_bucket():
        prefix = in_bucket["grid_store"].rpartition("/")[2]
        found = s3.client.list_objects_v2(Bucket="grids", Prefix=prefix).get("Contents", [])
        return {item["Key"].split("/")[1] for item in found}

    monkeypatch.setattr(zarr_maps, "WIDEST_BLOCK", 8)
    service, other = (LocalService(database, tmp_path, slice_seconds=0.2, **in_bucket) for _ in range(2))
    service.upload(as_netcdf(strip()), "coast")
    body = {"site": "coast", "sensor": "seviri", "start": DAY, "end": DAY, "variables": ["bhr"]}
    job = service.http.post("/v1/jobs", json=body).json()["id"]
    while service.runner.run_next_task() | other.runner.run_next_task():
        pass
    result, names = read_result(service.result(job)), ["aod550", "bhr", "bhr_uncertainty", "status"]
    assert "fmf550" not in result
    xr.testing.assert_equal(result[names], strip_result()[names])
    count = int((result.status == 0).sum())
    assert service.job(job)["message"] == f"Retrieved {count} of 162 pixels and times"
    [window] = service.http.get(f"/v1/jobs/{job}/pixels/1/8?variables=bhr_IR_016").json()
    assert window["bhr_IR_016"] == pytest.approx(float(result.bhr[0, 2, 1, 8]))
    xr.testing.assert_allclose(read_result(service.result(job, "json")).aod550, result.aod550)
    assert (kinds_in_bucket(), rows(database, "grid_objects")) == ({"observations", "results"}, [0])

    assert service.http.delete(f"/v1/jobs/{job}/results").is_success
    assert kinds_in_bucket() == {"observations"}
    assert service.http.delete("/v1/sites/coast").is_success
    assert kinds_in_bucket() == set()


@sqlite_only
def test_an_outage_of_the_store_loses_nothing(database, tmp_path, in_bucket, s3, monkeypatch):  # noqa: F811
    monkeypatch.setattr(runner, "STORE_RETRY_SECONDS", 0)
    service = LocalService(database, tmp_path, **in_bucket)
    service.upload(shore(), "coast")
    job = service.submit("coast", DAY, DAY, **ALONE)
    s3.fail("grids", s3_error(403, "AccessDenied"))
    assert_problem(post(service, shore(), "other"), 503, "the grid store is unavailable")
    for _ in range(service.settings.max_tries + 1):
        assert service.runner.run_next_task()
    assert service.job(job)["message"].startswith("Waiting for the grid store")
    s3.heal()
    assert service.wait(job)["status"] == "successful"

    s3.fail("grids", s3_error(403, "AccessDenied"))
    assert_problem(service.http.get(f"/v1/jobs/{job}/map"), 503, "the grid store is unavailable")
    assert service.http.delete("/v1/sites/coast").is_success
    s3.heal()
    monkeypatch.setattr(grid_store, "SECOND_CLEARING_SECONDS", -1)
    with database.write() as connection:
        connection.execute(update(tables.grid_folders).values(kept_until=0))
    for _ in range(2):
        service.app.state.context.free_space()
    assert rows(database, "grid_folders") == [0]
    assert not s3.client.list_objects_v2(Bucket="grids", Prefix=in_bucket["grid_store"][11:])["KeyCount"]


@sqlite_only
def test_a_store_can_be_named_later_and_keeps_no_rubbish(database, tmp_path, folder):
    before, after = LocalService(database, tmp_path), LocalService(database, tmp_path, grid_store=str(folder))
    early, late = (strip().isel(y=[0], x=[3, 4], time=times) for times in (slice(5), slice(5, None)))
    before.upload(as_netcdf(early), "coast")
    old = before.submit("coast", DAY, DAY, **ALONE)
    expected = before.result(old)
    assert post(after, late.assign(tcwv=10 * late.tcwv)).status_code == 422
    assert post(after, early).json()["unchanged"] == 5
    assert kinds(folder) == set()

    after.upload(as_netcdf(late), "coast")
    after.upload(as_netcdf(late.assign(tcwv=late.tcwv + 1)), "coast", replace=True)
    assert len(list(folder.glob("observations/*"))) == 1
    assert after.retrieve("coast", DAY, DAY, **ALONE).sizes["time"] == 9
    assert after.result(old) == expected
    dismissed = after.submit("coast", DAY, DAY)
    assert after.runner.run_next_task()
    assert "work" in kinds(folder)
    after.http.delete(f"/v1/jobs/{dismissed}")
    assert kinds(folder) == {"observations", "results"}


@sqlite_only
def test_missing_objects_are_an_error_and_never_a_map(database, tmp_path, folder):
    service = LocalService(database, tmp_path, grid_store=str(folder))
    service.upload(shore(), "coast")
    job = service.wait(service.submit("coast", DAY, DAY, **ALONE))["id"]
    (folder / "results" / f"{job}.zarr" / "status" / "0.0.0").unlink()
    assert_problem(service.http.get(f"/v1/jobs/{job}/map?variable=status"), 503, "grid store")
    shutil.rmtree(folder / "observations")
    failed = service.wait(service.submit("coast", DAY, DAY))
    assert (failed["status"], "missing from the grid store" in failed["message"]) == ("failed", True)


def test_a_job_that_an_older_method_began_starts_again(database, tmp_path, monkeypatch):
    service, alone = LocalService(database, tmp_path), GridRetrieval.alone
    service.upload(as_netcdf(strip()), "coast")
    job, expected = service.submit("coast", DAY, DAY), strip_result()
    method = Retrieval([load_sensor("seviri")], Site(0, 0, 0), Options()).method
    with monkeypatch.context() as older:
        older.setattr(type(method), "revision", method.revision - 1)
        older.setattr(
            GridRetrieval, "alone", lambda *given: dict(own := alone(*given)) | {"qi": 0 * own["qi"]}
        )
        while rows(database, "tasks")[0] > 2:
            service.runner.run_next_task()
    xr.testing.assert_equal(read_result(service.result(job)), expected)


@sqlite_only
def test_variables_are_checked_on_acceptance(database, tmp_path):
    service = LocalService(database, tmp_path)
    service.upload(shore(), "coast")
    body = {"site": "coast", "sensor": "seviri", "start": DAY, "end": DAY, "variables": ["cod550"]}
    assert_problem(service.http.post("/v1/jobs", json=body), 422, "unknown variable 'cod550'")
    assert service.http.post("/v1/jobs", json=body | {"options": {"all_sky": True}}).json()["variables"] == [
        "cod550"
    ]
    known = result_names(Retrieval([load_sensor("seviri")], Site(0, 0, 0), Options()))
    assert set(known) == {*strip_result().data_vars, *ANGLES, *PLACE}


@pytest.mark.parametrize("place", ["no/such/folder", "nonsense://bucket"])
def test_a_bad_store_is_refused_at_the_start(place):
    with pytest.raises(InputError, match="CISAR_GRID_STORE"):
        Settings.load(grid_store=place)
