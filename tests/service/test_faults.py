"""Faults in the middle of a job, with real processes and the tests' own Postgres and Redis."""

import json
from collections import Counter
from contextlib import suppress

import httpx
import numpy as np
import psutil
import pytest

from benchmarks.load_data import SITE, as_csv
from benchmarks.load_rig import wait_for
from cisar_core.formats.results import read_result
from cisar_core.observations.windows import Calendar
from cisar_store.settings import Settings
from tests.service.standing import StandingDeployment
from tests.service.support import (
    END,
    FIRST_PART_END,
    SECOND_PART,
    START,
    WINDOWS,
    assert_problem,
    assert_same,
    assert_same_aod,
    between,
    direct_result,
    expected_result,
    observations,
    show_log,
)
from worker.broker import create_celery, wake_a_worker

CALENDAR = Calendar(5, 5, SITE.longitude)
[FIRST_WINDOW] = CALENDAR.holding(np.array([START], "datetime64[s]"))
MIDDLE = FIRST_WINDOW.index + WINDOWS // 2
FORWARD, BACKWARD = f"forward {MIDDLE}", f"backward {MIDDLE}"


class Scenario:
    """A deployment whose first job, over all the simulated windows, is made to wait at one step."""

    def __init__(self, deployment):
        self.deployment, self._hold, self._steps = (
            deployment,
            deployment.folder / "hold",
            deployment.folder / "steps",
        )
        self._steps.touch()

    def begin(self, step=FORWARD):
        self._hold.write_text(step)
        self.deployment.upload(as_csv(observations()), "savanna")
        self.job = self.deployment.submit("savanna", START, END)
        self.reach(step)

    def reach(self, step):
        self.reach_with(step)
        assert self.deployment.job(self.job)["status"] == "running"

    def reach_with(self, step, action=lambda: None):
        self._hold.write_text(step)
        action()
        wait_for(lambda: self.steps()[step], f"a worker to reach {step}")

    def go_on(self):
        self._hold.unlink(missing_ok=True)

    def steps(self):
        return Counter(self._steps.read_text().splitlines())

    def assert_undisturbed(self, faults=1):
        """The job ends with the right numbers, and resumed rather than started again."""
        self.go_on()
        assert_same(read_result(self.deployment.result(self.job)), expected_result())
        assert len(self.steps()) == 2 * WINDOWS
        # With a checkpoint before each step, a fault costs only the one that it hit.
        assert self.steps().total() <= 2 * WINDOWS + faults
        assert self.steps()[f"forward {FIRST_WINDOW.index}"] == 1


@pytest.fixture(scope="module")
def standing():
    """Holds the deployment that the last test left, unless that test failed."""
    held = []
    yield held
    for deployment in held:
        deployment.close()


@pytest.fixture
def deployment(request, standing, postgres, tmp_path):
    if not standing:
        standing.append(StandingDeployment(tmp_path, postgres))
    [deployment], failures = standing, request.session.testsfailed
    deployment.reset()
    yield deployment
    show_log(deployment.log)
    if request.session.testsfailed > failures:
        standing.pop().close()


@pytest.fixture
def broker(deployment):
    return deployment.redis


@pytest.fixture
def scenario(deployment):
    return Scenario(deployment)


def family(process):
    return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]


def wait_until_gone(processes):
    def is_gone(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(is_gone, processes)), "the processes to end", 30)


def metric(deployment, name):
    [line] = [
        line for line in deployment.http.get("/metrics").text.splitlines() if line.startswith(f"{name} ")
    ]
    return float(line.split()[1])


def test_a_killed_worker_s_job_resumes_in_either_pass(scenario, deployment):
    scenario.begin()
    deployment.kill(deployment.worker)
    second = deployment.start_worker()
    scenario.reach(BACKWARD)
    [_, process] = family(second)
    process.kill()
    scenario.assert_undisturbed(faults=2)
    assert metric(deployment, "cisar_lost_runs_total") == 2

    lines = [json.loads(line) for line in deployment.log.read_text().splitlines()]
    ours = [line["message"] for line in lines if line.get("job_id") == scenario.job]
    assert {"The job succeeded", "The last run was lost: the worker stopped responding"} <= set(ours)


def test_a_frozen_worker_that_wakes_after_its_lease_changes_nothing(scenario, deployment):
    scenario.begin()
    [_, frozen] = family(deployment.worker)
    # Frozen inside a transaction, it keeps its locks until Postgres ends that idle session.
    frozen.suspend()
    deployment.start_worker()
    scenario.assert_undisturbed()
    result = deployment.result(scenario.job)
    lines = len(deployment.log.read_text())
    frozen.resume()
    wait_for(
        lambda: "has passed to another worker" in deployment.log.read_text()[lines:], "the worker to give up"
    )
    assert deployment.result(scenario.job) == result


@pytest.mark.parametrize("worker_dies", [False, True])
def test_redis_restarts_empty(scenario, deployment, broker, worker_dies):
    scenario.begin()
    broker.close()
    if worker_dies:
        deployment.kill(deployment.worker)
    assert_problem(deployment.http.get("/readyz"), 503, "broker: unreachable")
    scenario.go_on()
    accepted_meanwhile = deployment.submit("savanna", START, END)

    broker.start()
    if worker_dies:
        deployment.start_worker()
    for job in (scenario.job, accepted_meanwhile):
        assert_same(read_result(deployment.result(job)), expected_result())
    assert scenario.steps()[f"forward {FIRST_WINDOW.index}"] == 1
    assert deployment.http.get("/readyz").status_code == 200


def test_postgres_drops_its_connections_and_then_restarts(scenario, deployment, postgres):
    scenario.begin()
    postgres.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname LIKE 'cisar_%'")
    scenario.reach(BACKWARD)

    postgres.stop()
    try:
        scenario.go_on()
        wait_for(lambda: "Lost the database" in deployment.log.read_text(), "the worker to notice")
        for path in (f"/v1/jobs/{scenario.job}", "/v1/sites/savanna/timeseries", "/readyz"):
            response = deployment.http.get(path)
            assert_problem(response, 503, "database")
            assert int(response.headers["Retry-After"]) > 0
        assert deployment.http.get("/healthz").status_code == 200
    finally:
        postgres.start()
    scenario.assert_undisturbed(faults=2)


def test_a_feed_goes_through_the_faults_of_a_job(scenario, deployment, postgres, broker):
    table = observations()
    deployment.upload(as_csv(table[:5]), "savanna")
    deployment.put_feed("savanna")
    deployment.current("savanna")

    scenario.reach_with(FORWARD, lambda: deployment.upload(as_csv(table), "savanna"))
    broker.close()
    broker.start()
    postgres.stop()
    postgres.start()
    scenario.reach_with(BACKWARD)
    [_, frozen] = family(deployment.worker)
    frozen.suspend()
    deployment.start_worker()
    scenario.go_on()
    deployment.current("savanna")
    rows = deployment.series("savanna", min_qi=0)
    expected = expected_result()["aod550"].dropna("time")
    np.testing.assert_allclose([row["aod550"] for row in rows], expected, atol=1e-6)
    assert scenario.steps()[f"forward {FIRST_WINDOW.index + 1}"] == 1

    lines = len(deployment.log.read_text())
    frozen.resume()
    wait_for(
        lambda: "has passed to another worker" in deployment.log.read_text()[lines:], "the worker to give up"
    )
    assert deployment.series("savanna", min_qi=0) == rows


def test_the_api_dies_between_storing_a_job_and_queueing_it(deploy):
    deployment = deploy("servers", faults=True)
    deployment.start_worker()
    doomed = deployment.start_api(DIE_BEFORE_QUEUEING="1")
    deployment.upload(as_csv(observations()), "savanna")
    with suppress(httpx.TransportError):
        deployment.submit("savanna", START, END)
    assert doomed.wait(30) < 0

    wait_for(lambda: "The job succeeded" in deployment.log.read_text(), "the job to run with no API")
    deployment.start_api()
    [job] = deployment.http.get("/v1/jobs").json()["jobs"]
    assert_same(read_result(deployment.result(job["id"])), expected_result())


def test_repeated_messages_give_one_run_and_one_result(scenario, deployment, broker):
    deployment.start_worker()
    scenario.begin()
    deployment.wait_for_new_worker()
    celery = create_celery(Settings.load(broker_url=broker.url))
    for _ in range(20):
        wake_a_worker(celery)
    scenario.assert_undisturbed(faults=0)
    assert deployment.log.read_text().count("The job succeeded") == 1


def test_jobs_that_share_a_chain_give_what_their_order_of_acceptance_gives(scenario, deployment):
    deployment.start_worker()
    scenario.begin(f"forward {FIRST_WINDOW.index + 2}")
    continuing = deployment.submit("savanna", SECOND_PART, END)
    overlapping = deployment.submit("savanna", START, FIRST_PART_END)
    wait_for(lambda: deployment.job(overlapping)["status"] == "running", "the second worker")
    assert deployment.job(continuing)["status"] == "accepted"
    scenario.go_on()

    assert_same(read_result(deployment.result(scenario.job)), expected_result())
    assert_same_aod(read_result(deployment.result(continuing)), expected_result())
    first_part = direct_result(between(observations(), START, FIRST_PART_END))
    assert_same(read_result(deployment.result(overlapping)), first_part)


def test_a_window_that_always_crashes_fails_its_job_and_no_other(scenario, deployment):
    (deployment.folder / "crash").write_text(FORWARD)
    deployment.upload(as_csv(observations()), "cursed", altitude=666)
    deployment.upload(as_csv(observations()), "savanna")
    cursed, bystander = deployment.submit("cursed", START, END), deployment.submit("savanna", START, END)

    job = deployment.wait(cursed)
    window_start = np.datetime_as_string(CALENDAR.window(MIDDLE).start, "m")
    assert job["status"] == "failed"
    for words in ("4 tries", f"window from {window_start}", "signal 9"):
        assert words in job["message"]
    assert_problem(deployment.http.get(f"/v1/jobs/{cursed}/results"), 409, "signal 9")
    assert_same(read_result(deployment.result(bystander)), expected_result())
    assert metric(deployment, "cisar_job_failures_total") == 1


def test_a_window_that_hangs_is_ended(deploy):
    deployment = deploy("servers", faults=True)
    deployment.environment |= {"CISAR_STALL_SECONDS": "4", "CISAR_MAX_TRIES": "1"}
    deployment.start_worker()
    deployment.start_api()
    scenario = Scenario(deployment)
    scenario.begin()
    job = deployment.wait(scenario.job)
    assert job["status"] == "failed"
    assert "one step took too long" in job["message"]


def test_sigterm_stops_a_worker_and_the_api_cleanly(scenario, deployment):
    scenario.begin()
    processes = family(deployment.worker)
    deployment.worker.terminate()
    wait_for(lambda: "Stopping after this step" in deployment.log.read_text(), "the worker to hear it")
    scenario.go_on()
    assert deployment.worker.wait(30) == 0
    wait_until_gone(processes)
    assert scenario.steps().total() == WINDOWS // 2 + 1

    deployment.start_worker()
    scenario.assert_undisturbed(faults=0)
    assert metric(deployment, "cisar_lost_runs_total") == 0
    deployment.api.terminate()
    assert deployment.api.wait(30) == 0


def test_deleting_a_running_job_stops_it_and_leaves_a_sound_chain(scenario, deployment):
    scenario.begin()
    assert deployment.http.delete(f"/v1/jobs/{scenario.job}").json()["status"] == "dismissed"
    scenario.go_on()
    wait_for(lambda: "the job was dismissed" in deployment.log.read_text(), "the worker to stop")
    assert scenario.steps().total() == WINDOWS // 2 + 1
    assert_problem(deployment.http.get(f"/v1/jobs/{scenario.job}/results"), 409, "dismissed")
    assert deployment.series("savanna") == []

    scenario.job = deployment.submit("savanna", START, END)
    scenario.assert_undisturbed()


def test_observations_replaced_during_a_job_reach_only_the_next_one(scenario, deployment):
    scenario.begin()
    replacement = observations(seed=1)
    deployment.upload(as_csv(replacement), "savanna", replace=True)
    scenario.assert_undisturbed(faults=0)
    finished = deployment.result(scenario.job)

    following = deployment.submit("savanna", SECOND_PART, END)
    assert_same_aod(read_result(deployment.result(following)), direct_result(replacement))
    assert deployment.result(scenario.job) == finished


def test_the_embedded_service_survives_a_kill_and_leaves_no_process_behind(deploy):
    deployment = deploy("embedded", faults=True)
    scenario = Scenario(deployment)
    first = deployment.start_api("--workers", "1")
    scenario.begin()
    deployment.kill(first)

    second = deployment.start_api("--workers", "1")
    scenario.reach(BACKWARD)
    processes = family(second)
    assert len(processes) == 2
    second.kill()
    scenario.go_on()
    wait_until_gone(processes)

    third = deployment.start_api("--workers", "1")
    scenario.assert_undisturbed(faults=2)
    processes = family(third)
    third.terminate()
    assert third.wait(30) == 0
    assert not any(process.is_running() for process in processes)
