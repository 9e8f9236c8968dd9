"""The chain of priors, against `retrieve` on the rows that a job should have seen."""

import time

import numpy as np
import pytest
from sqlalchemy import exc, func, select

from benchmarks.load_data import as_csv
from benchmarks.load_rig import wait_for
from cisar_core import InputError, retrieve
from cisar_core.formats.results import read_result, result_bytes
from cisar_core.sites.retrieval import Retrieval
from cisar_store.tables import series_blocks, window_parts, window_states
from tests.service.support import (
    END,
    FIRST_PART_END,
    SECOND_PART,
    SECOND_PART_END,
    START,
    THIRD_PART,
    WINDOWS,
    assert_same,
    assert_same_aod,
    between,
    direct_result,
    expected_result,
    observations,
)
from tests.store.fixtures import sqlite_only
from worker import site_task, state_writer


@pytest.fixture
def inverted(monkeypatch):
    """The index of each window that is inverted from now on."""
    expected_result()
    indices, forward = [], Retrieval.forward

    def counted(self, series, window, state):
        indices.append(window.index)
        return forward(self, series, window, state)

    monkeypatch.setattr(Retrieval, "forward", counted)
    return indices


def row_count(service, table):
    with service.database.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_two_jobs_give_in_their_second_part_what_one_gives(service, inverted):
    service.retrieve("savanna", START, "2019-01-23")
    second = service.retrieve("savanna", "2019-01-24", END)
    assert_same_aod(second, expected_result())
    assert second.sizes["time"] == len(between(observations(), "2019-01-24", END))
    assert len(inverted) == WINDOWS


@sqlite_only
def test_with_no_earlier_job_a_job_starts_cold(service):
    alone = service.retrieve("savanna", THIRD_PART, END)
    assert_same(alone, direct_result(between(observations(), THIRD_PART, END)))
    assert np.abs(alone["aod550"] - expected_result()["aod550"]).max() > 1e-4


@sqlite_only
def test_overlapping_windows_chain_across_jobs_and_sensors(make_service):
    service, files = make_service(), {name: as_csv(observations(name)) for name in ("probav", "seviri")}
    for name, content in files.items():
        service.upload(content, "savanna", name)
    for sensors in (["probav"], ["seviri", "probav"]):
        service.retrieve("savanna", START, FIRST_PART_END, sensors)
        second = service.retrieve("savanna", SECOND_PART, END, sensors)
        assert_same_aod(second, retrieve([files[name] for name in sensors], sensor=sensors))
    assert service.series("savanna", sensor="probav,seviri") == service.series(
        "savanna", sensor="seviri,probav"
    )
    assert len(service.series("savanna", sensor="seviri,probav")) > len(
        service.series("savanna", sensor="probav")
    )


@sqlite_only
def test_a_band_or_mask_that_only_some_batches_have_changes_nothing(make_service, monkeypatch):
    monkeypatch.setattr("worker.site_task.BATCH_WINDOWS", 2)
    service, table = make_service(), between(observations(), START, SECOND_PART_END).copy()
    table.loc[table["time"] < SECOND_PART, ["IR_016", "cloud"]] = np.nan
    service.upload(as_csv(table), "savanna")
    assert_same(service.retrieve("savanna"), direct_result(table))


@sqlite_only
def test_another_method_does_not_disturb_the_chain(service):
    service.retrieve("savanna", START, FIRST_PART_END)
    service.retrieve("savanna", START, SECOND_PART_END, method="paper")
    assert_same_aod(service.retrieve("savanna", SECOND_PART, END), expected_result())
    assert service.series("savanna", method="paper")[-1]["time"] < THIRD_PART


@sqlite_only
def test_filling_a_gap_between_jobs_joins_the_chain_up(service):
    service.retrieve("savanna", SECOND_PART, SECOND_PART_END)
    service.retrieve("savanna", START, FIRST_PART_END)
    assert_same_aod(service.retrieve("savanna", THIRD_PART, END), expected_result())


def test_late_observations_are_worked_in_from_their_window_on(make_service, inverted):
    service, late = make_service(), between(observations(), "2019-01-11", "2019-01-17")
    service.upload(as_csv(observations().drop(late.index)), "savanna")
    first = service.submit("savanna", START, SECOND_PART_END)
    finished = service.result(first)

    service.upload(as_csv(late), "savanna")
    inverted.clear()
    assert_same_aod(service.retrieve("savanna", THIRD_PART, END), expected_result())
    assert len(inverted) == WINDOWS - 2
    assert service.result(first) == finished
    assert (row_count(service, window_states), row_count(service, window_parts)) == (WINDOWS, 0)


@sqlite_only
def test_turns_of_one_step_give_the_same_numbers_and_a_rising_progress(service, make_service):
    service = make_service(slice_seconds=1e-9)
    job, progress = service.submit("savanna", START, END), []
    while service.runner.run_next_task():
        progress.append(service.job(job)["progress"])
    assert len(progress) > 2 * WINDOWS
    assert progress == sorted(progress)
    assert progress[-1] == 100
    assert_same(read_result(service.result(job)), expected_result())


@sqlite_only
def test_a_window_with_too_few_clear_observations_gets_a_status_and_the_job_goes_on(make_service):
    service, table = make_service(), between(observations(), START, FIRST_PART_END).copy()
    overcast = between(table, "2019-01-06", "2019-01-10").index
    table.loc[overcast[2:], "cloud"] = 1
    service.upload(as_csv(table), "savanna")
    result = service.retrieve("savanna")
    assert (result["status"].isel(time=overcast) != 0).all()
    assert (result["status"].sel(time=slice("2019-01-11", None)) == 0).any()


@sqlite_only
@pytest.mark.parametrize(("error", "tries"), [(InputError("no good"), 1), (ZeroDivisionError("no good"), 4)])
def test_an_error_in_the_core_fails_the_job_with_its_cause(service, make_service, monkeypatch, error, tries):
    service, calls = make_service(checkpoint_seconds=1e-9), []

    def broken(*_arguments):
        calls.append(1)
        raise error

    monkeypatch.setattr(Retrieval, "backward", broken)
    job = service.wait(service.submit("savanna", START, FIRST_PART_END))
    assert (job["status"], len(calls)) == ("failed", tries)
    assert "no good" in job["message"]


def test_states_reach_the_database_between_checkpoints(service, make_service, monkeypatch):
    service, forward, seen = make_service(checkpoint_seconds=3600, slice_seconds=3600), Retrieval.forward, []

    def watching(self, *arguments):
        seen.append(None)
        if len(seen) == WINDOWS:
            seen[-1] = wait_for(lambda: row_count(service, window_states), "the first states", 30)
        return forward(self, *arguments)

    expected = expected_result()
    monkeypatch.setattr(Retrieval, "forward", watching)
    assert_same(service.retrieve("savanna"), expected)
    assert seen[-1] >= state_writer.WORTH_A_TRANSACTION and row_count(service, window_states) == WINDOWS


@pytest.mark.parametrize("error", [exc.OperationalError("", None, OSError()), ZeroDivisionError()])
def test_states_that_could_not_be_sent_ahead_are_stored_all_the_same(service, monkeypatch, error):
    calls = []

    def failing(_connection):
        calls.append(1)
        raise error

    monkeypatch.setattr(state_writer, "WORTH_A_TRANSACTION", 1)
    monkeypatch.setattr(state_writer, "commit_lazily", failing)
    assert_same(service.retrieve("savanna"), expected_result())
    assert calls and row_count(service, window_states) == WINDOWS


def test_a_result_file_that_outlasts_the_lease_does_not_lose_the_job(service, make_service, monkeypatch):
    def slow(*arguments):
        time.sleep(1.5)
        return result_bytes(*arguments)

    service = make_service(lease_seconds=1)
    monkeypatch.setattr(site_task, "result_bytes", slow)
    job = service.submit("savanna", START, FIRST_PART_END)
    service.runner.run_next_task()
    assert service.job(job)["status"] == "successful"


def test_a_result_file_that_cannot_be_written_publishes_nothing(service, monkeypatch):
    def full(*_arguments):
        raise OSError("no space left")

    monkeypatch.setattr(site_task, "result_bytes", full)
    job = service.wait(service.submit("savanna", START, FIRST_PART_END))
    assert job["status"] == "failed" and "no space left" in job["message"]
    assert row_count(service, series_blocks) == 0
