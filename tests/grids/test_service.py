import io
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sqlalchemy import func, select, update

from benchmarks.grid_scene import simulated_coast
from benchmarks.load_data import as_csv
from benchmarks.load_rig import Deployment
from cisar_cli.main import main
from cisar_core import retrieve
from cisar_core.formats.results import read_result
from cisar_core.grids import zarr_maps
from cisar_core.grids.pixels import GridRetrieval
from cisar_store import grid_jobs, tables, tasks
from cisar_store.database import Now
from cisar_store.grid_jobs import Stage
from tests.client.support import observations
from tests.grids.support import DAY, as_netcdf, strip, strip_result
from tests.service.support import LocalService, assert_problem
from tests.store.fixtures import sqlite_only


def post(service, grid, site="coast", **query):
    content = as_netcdf(grid) if isinstance(grid, xr.Dataset) else grid
    return service.http.post(
        "/v1/observations", params={"site": site, "sensor": "seviri", **query}, content=content
    )


def rows(database, *names):
    with database.read() as connection:
        return [connection.scalar(select(func.count()).select_from(getattr(tables, name))) for name in names]


def test_submit_to_two_real_workers_gives_what_one_process_does(tmp_path):
    source, output = tmp_path / "coast.nc", tmp_path / "maps.nc"
    source.write_bytes(as_netcdf(strip()))
    with closing(Deployment(tmp_path, CISAR_WORKERS="2")) as deployment:
        deployment.start_api()
        flags = ["--site=coast", "--sensor=seviri", f"--url={deployment.http.base_url}", f"--output={output}"]
        assert main(["submit", str(source), *flags]) == 0
    xr.testing.assert_equal(read_result(output), strip_result())
    assert read_result(output).aod.attrs == strip_result().aod.attrs
    [store] = tmp_path.glob("cisar-data/grids/results/*.zarr")
    xr.testing.assert_equal(read_result(store), strip_result())


def test_a_lost_run_resumes_at_its_pixel_and_changes_nothing(database, tmp_path, monkeypatch):
    service, calls, result = (
        LocalService(database, tmp_path, checkpoint_seconds=1e-9),
        [],
        GridRetrieval.alone,
    )
    expected = strip_result()

    def failing_once(*arguments):
        calls.append(arguments[2:4])
        if len(calls) == 5:
            raise MemoryError
        return result(*arguments)

    monkeypatch.setattr(GridRetrieval, "alone", failing_once)
    # Sent in two parts, the later first, which the job must join.
    for times in (slice(4, None), slice(4)):
        service.upload(as_netcdf(strip().isel(time=times)), "coast")
    job_id = service.submit("coast", DAY, DAY)
    xr.testing.assert_equal(read_result(service.result(job_id)), expected)
    assert len(calls) == 2 * 9 + 1
    assert rows(database, "tasks", "grid_pixels", "grid_folders") == [0, 0, 3]
    path = f"/v1/jobs/{job_id}/map?variable=aod_IR_016&time={DAY}T11:00&min_qi=0"
    found = np.array(service.http.get(path).json()["values"], np.float32)
    np.testing.assert_array_equal(found, expected.aod.sel(band="IR_016")[2])
    assert_problem(service.http.delete(f"/v1/jobs/{job_id}"), 409, "never changes")
    assert service.http.get(path).status_code == 200


def test_a_tile_that_takes_one_turn_stores_no_pixel(database, tmp_path, monkeypatch):
    service = LocalService(database, tmp_path, checkpoint_seconds=600, slice_seconds=600)
    stored, save = [], grid_jobs.save_pixels

    def noting(connection, claim, pixels):
        stored.extend(claim.stage for _ in pixels)
        save(connection, claim, pixels)

    monkeypatch.setattr(grid_jobs, "save_pixels", noting)
    service.upload(as_netcdf(strip()), "coast")
    xr.testing.assert_equal(read_result(service.result(service.submit("coast", DAY, DAY))), strip_result())
    assert set(stored) == {Stage.RESULT}


@pytest.mark.parametrize("constraint", [True, False])
def test_workers_share_the_writing_and_resume_it_block_by_block(database, tmp_path, monkeypatch, constraint):
    monkeypatch.setattr(zarr_maps, "BLOCK_BYTES", 1)  # a block for each tile
    grid = simulated_coast((1, 70), days=1, minutes=90)[0]
    expected = retrieve(grid, "seviri", spatial_constraint=constraint)
    service, written, write = LocalService(database, tmp_path), [], zarr_maps.ZarrMaps.write_block
    monkeypatch.setattr(
        zarr_maps.ZarrMaps, "write_block", lambda *given: (written.append(given[1]), write(*given))
    )
    service.upload(as_netcdf(grid), "coast")
    job_id = service.submit("coast", DAY, DAY, spatial_constraint=constraint)
    for _ in range(9):
        service.runner.run_next_task()
    with database.write() as connection:
        *claims, third = (tasks.claim_next(connection, name, 60) for name in "abc")
        assert [claim.stage for claim in claims] == [Stage.RESULT] * 2 and third is None
        for claim in claims:
            tasks.release(connection, claim)
    one_step_a_turn = LocalService(database, tmp_path, slice_seconds=1e-9)
    xr.testing.assert_equal(read_result(one_step_a_turn.result(job_id)), expected)
    assert sorted(written) == list(range(9))
    assert f"Retrieved {int((expected.status == 0).sum())} of" in service.job(job_id)["message"]


def test_tiles_go_to_several_workers_and_wait_for_their_neighbours(database, tmp_path):
    service = LocalService(database, tmp_path)
    service.upload(as_netcdf(strip()), "coast")
    job_id = service.submit("coast", DAY, DAY)
    with database.write() as connection:
        *claims, third = (tasks.claim_next(connection, name, 60) for name in "abc")
        assert [(claim.stage, claim.tile) for claim in claims] == [
            (Stage.FIRST_PASS, 0),
            (Stage.FIRST_PASS, 1),
        ]
        assert third is None
        tasks.release(connection, claims[1])
    assert service.runner.run_next_task()
    assert not service.runner.run_next_task()
    assert 0 < service.job(job_id)["progress"] < 50
    assert_problem(service.http.get(f"/v1/jobs/{job_id}/map"), 409, "it is running")

    assert rows(database, "grid_folders", "grid_objects") == [3, 5]
    assert service.http.delete(f"/v1/jobs/{job_id}").json()["status"] == "dismissed"
    assert rows(database, "tasks", "grid_folders", "grid_objects") == [0, 1, 3]


def test_a_job_that_is_behind_goes_on_with_its_tile_and_is_put_off(database, tmp_path):
    service = LocalService(database, tmp_path, slice_seconds=1e-9)
    service.upload(as_netcdf(strip()), "coast")
    service.submit("coast", DAY, DAY)
    with database.write() as connection:
        connection.execute(update(tables.tasks).values(due=tables.tasks.c.due - 1000))
    for _ in range(3):
        service.runner.run_next_task()
    with database.read() as connection:
        assert len(set(connection.scalars(select(tables.grid_pixels.c.task_id)))) == 1
        first, now = connection.execute(select(func.min(tables.tasks.c.due), Now())).one()
    assert first > now - 500


@sqlite_only
def test_a_job_keeps_the_upload_that_it_was_accepted_with(database, tmp_path):
    service, grid = LocalService(database, tmp_path), strip().isel(y=[0], x=[3, 4])
    brighter = grid.assign(VIS006=1.1 * grid.VIS006)
    assert post(service, grid).json()["added"] == 9
    assert post(service, grid).json()["unchanged"] == 9
    job_id = service.submit("coast", f"{DAY}T12:00", DAY, spatial_constraint=False)
    assert_problem(post(service, brighter), 409, "send it with replace=true")
    assert_problem(post(service, brighter.isel(time=[2]), replace=True), 409, "covers all that period")
    assert post(service, brighter, replace=True).json()["replaced"] == 9
    expected = retrieve(grid, "seviri", spatial_constraint=False).aod550[3:]
    xr.testing.assert_equal(read_result(service.result(job_id)).aod550, expected)
    [site] = service.http.get("/v1/sites").json()
    assert (site["grid"], site["observations"][0]["count"]) == ({"height": 1, "width": 2}, 9)


@sqlite_only
def test_refusals_store_nothing(database, tmp_path):
    service, table = LocalService(database, tmp_path, max_grid_rows=100), as_csv(observations())
    early, late = (strip().isel(time=times) for times in (slice(5), slice(5, None)))
    service.upload(table, "savanna")
    for grid in (early, late):
        service.upload(as_netcdf(grid), "coast")
    assert_problem(post(service, strip(), "new"), 413, "162 rows (pixels times images)")
    assert_problem(post(service, early.assign(tcwv=10 * early.tcwv), "new"), 422, "180 is outside")
    assert_problem(post(service, early, "savanna"), 409, "is a single place")
    assert_problem(post(service, early.assign(latitude=early.latitude + 0.05)), 409, "other pixels")
    assert_problem(post(service, table), 409, "is a grid")
    assert_problem(
        service.http.put("/v1/sites/coast", json={"latitude": 0, "longitude": 0}), 409, "is a grid"
    )
    assert_problem(service.http.get("/v1/sites/coast/timeseries"), 409, "a pixel's series")
    for day, cause in ((DAY, "split it into several jobs"), ("2020-03-08", "has no observations")):
        body = {"site": "coast", "sensor": "seviri", "start": day, "end": day}
        assert_problem(service.http.post("/v1/jobs", json=body), 422, cause)
    assert rows(database, "sites", "grid_uploads", "grid_folders", "jobs", "tasks") == [2, 2, 2, 0, 0]


def test_maps_and_pixels_hold_the_results_numbers(mapped):
    expected, path = strip_result(), f"/v1/jobs/{mapped.job_id}"
    grid = mapped.http.get(f"{path}/grid").json()
    assert (grid["height"], grid["width"], grid["times"][2]) == (2, 9, f"{DAY}T11:00:00Z")
    assert "aod_VIS006" in grid["time_variables"]
    least = float(expected.qi[2].median())
    for query, values in (
        ({"time": f"{DAY}T11:20", "min_qi": least}, expected.aod550.where(expected.qi >= least)[2]),
        ({"variable": "status", "min_qi": 1}, expected.status[-1]),
        ({"variable": "bhr_VIS008"}, expected.bhr[0, 1]),
        ({"variable": "longitude"}, expected.longitude),
    ):
        found = mapped.http.get(f"{path}/map", params=query).json()["values"]
        np.testing.assert_allclose(np.array(found, float), values, rtol=1e-6)

    pixel = expected.isel(y=1, x=8)
    text = mapped.http.get(f"{path}/pixels/1/8?variables=aod_VIS006&format=csv").text
    table = pd.read_csv(io.StringIO(text))
    assert list(table) == ["time", "aod_VIS006", "aod_VIS006_uncertainty", "qi"]
    assert len(table)
    np.testing.assert_allclose(table.aod_VIS006, pixel.aod[pixel.qi.values >= 0.2, 0], rtol=1e-6)
    [window] = mapped.http.get(f"{path}/pixels/1/8?variables=bhr_IR_016").json()
    assert window["bhr_IR_016"] == pytest.approx(float(pixel.bhr[0, 2]))
    np.testing.assert_allclose(read_result(mapped.result(mapped.job_id, "csv")).aod550, expected.aod550, 1e-6)


@pytest.mark.parametrize(
    ("route", "status", "cause"),
    [
        ("pixels/2/0", 404, "the grid is 2 by 9"),
        ("pixels/-1/0", 422, "y"),
        ("pixels/0/0?variables=aod550,bhr_VIS006", 422, "all by time"),
        ("map?variable=aod", 422, "unknown variable 'aod'"),
        ("map?time=noon", 422, "ISO 8601"),
    ],
)
def test_a_bad_request_says_why(mapped, route, status, cause):
    assert_problem(mapped.http.get(f"/v1/jobs/{mapped.job_id}/{route}"), status, cause)
