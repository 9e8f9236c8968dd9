"""A frozen Postgres, and one behind PgBouncer. Both servers are the tests' own."""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import pytest
from sqlalchemy import exc, select, text

from benchmarks.load_data import as_csv
from benchmarks.load_rig import LOOPBACK, free_port, plain_client, wait_for
from cisar_core.formats.results import read_result
from cisar_store import postgres as watch
from cisar_store.database import UNAVAILABLE, Database, insert_many
from cisar_store.tables import series_blocks, sites
from tests.service.support import END, START, assert_problem, assert_same, expected_result, observations
from tests.store.fixtures import MIGRATED
from tests.support import need_program


@contextmanager
def frozen(processes):
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


@contextmanager
def frozen_server(postgres):
    """The postmaster first, so that it starts no process that would go on."""
    postmaster = psutil.Process(postgres.pid)
    with frozen([postmaster]), frozen(postmaster.children()):
        yield


@pytest.fixture
def pooler(request):
    """Gives a database's URL through PgBouncer, in transaction mode, with few server connections."""
    program, postgres, port = need_program("pgbouncer"), request.getfixturevalue("postgres"), free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "users").write_text('"cisar" ""\n')
        Path(folder, "pgbouncer.ini").write_text(
            f"[databases]\n* = host={LOOPBACK} port={postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = {LOOPBACK}\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = trust\nauth_file = users\n"
            "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )
        user = "nobody" if os.geteuid() == 0 else None
        with subprocess.Popen([program, "-q", "pgbouncer.ini"], cwd=folder, user=user) as process:

            def through(url):
                return url.replace(f":{postgres.port}/", f":{port}/")

            def is_up():
                with suppress(psycopg.OperationalError), psycopg.connect(through(postgres.url())):
                    return True

            try:
                wait_for(is_up, "PgBouncer", 30)
                yield through
            finally:
                process.kill()


@pytest.fixture
def impatient(monkeypatch):
    for name, seconds in {"SUSPICIOUS_SECONDS": 0.2, "PROBE_SECONDS": 2, "LONGEST_QUERY_SECONDS": 1}.items():
        monkeypatch.setattr(watch, name, seconds)


def test_the_service_answers_through_a_freeze_and_goes_on_after_it(deploy, postgres):
    deployment = deploy("servers", faults=True)
    deployment.start_worker()
    deployment.start_api()
    table = observations()
    deployment.upload(as_csv(table[:30]), "savanna")
    deployment.put_feed("savanna")
    deployment.current("savanna")
    assert deployment.http.get("/readyz").json()["workers"] == 1
    (deployment.folder / "hold").write_text("forward 1390")
    deployment.upload(as_csv(table), "savanna")
    wait_for(
        lambda: "forward 1390" in (deployment.folder / "steps").read_text(), "the worker to be in mid-turn"
    )

    def ask(request):
        """The promised time is the client's time-out."""
        method, path, seconds, content = request
        with plain_client(deployment.http.base_url) as http:
            return http.request(method, path, content=content, timeout=seconds)

    paths = ["/v1/sites/savanna/timeseries", "/v1/latest", "/v1/sites", "/v1/jobs", "/metrics"] * 12 + [
        "/v1/latest"
    ] * 60
    requests = [("GET", path, 15, None) for path in paths] + [("GET", "/readyz", 10, None)]
    requests += [("POST", "/v1/observations?site=other&sensor=seviri", 15, as_csv(table[:5]))]
    with frozen_server(postgres), ThreadPoolExecutor(len(requests)) as pool:
        (deployment.folder / "hold").unlink()
        answers = [pool.submit(ask, request) for request in requests]
        while not all(answer.done() for answer in answers):
            assert ask(("GET", "/healthz", 4, None)).status_code == 200
            time.sleep(0.2)
        for response in (*(answer.result() for answer in answers), ask(requests[0])):
            assert_problem(response, 503, "database")
        wait_for(
            lambda: "Waiting for the database: the server does not answer" in deployment.log.read_text(),
            "the worker to say so",
        )

    wait_for(lambda: deployment.http.get("/readyz").is_success, "the API to recover")
    deployment.current("savanna")
    assert len(deployment.series("savanna", min_qi=0)) == expected_result()["aod550"].count()
    assert [site["name"] for site in deployment.http.get("/v1/sites").json()] == ["savanna"]
    assert "Traceback" not in deployment.log.read_text()


def test_a_slow_transaction_goes_on_and_a_frozen_one_does_not(postgres, impatient):
    with closing(Database(postgres.url())) as database:
        with database.write() as connection:
            connection.execute(text("SELECT pg_sleep(1.5)"))
        with pytest.raises(exc.OperationalError, match="does not answer"), database.write() as connection:
            connection.execute(text("CREATE TEMPORARY TABLE numbers (value int)"))
            with frozen_server(postgres):
                connection.execute(text("INSERT INTO numbers VALUES (:value)"), [{"value": 1}, {"value": 2}])

        time.sleep(watch.THAW_SECONDS)
        with database.read() as connection:
            backend = psutil.Process(connection.scalar(text("SELECT pg_backend_pid()")))
            with frozen([backend]), pytest.raises(exc.OperationalError, match="does not answer"):
                connection.execute(text("SELECT 1"))
        with database.read() as connection:
            assert connection.scalar(text("SELECT 1")) == 1


def test_a_freeze_behind_pgbouncer_is_noticed_too(pooler, postgres, impatient):
    database = Database(pooler(postgres.url()))
    with (
        closing(database),
        pytest.raises(exc.OperationalError, match="does not answer"),
        database.write() as connection,
    ):
        connection.execute(text("SELECT 1"))
        with frozen_server(postgres):
            connection.execute(text("SELECT 1"))


def test_everything_works_through_pgbouncer(pooler, deploy):
    deployment = deploy("servers")
    direct = deployment.environment["CISAR_DATABASE_URL"]
    deployment.environment["CISAR_DATABASE_URL"] = pooler(direct)
    assert deployment.run("migrate").returncode == 0
    deployment.start_worker()
    deployment.start_api()
    table = observations()
    deployment.upload(as_csv(table), "savanna")
    job = deployment.submit("savanna", START, END)
    deployment.upload(as_csv(table[:10]), "fed")
    deployment.put_feed("fed")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda row: deployment.upload(as_csv(table[row : row + 1]), "fed"), range(10, 40)))
        assert_same(read_result(deployment.result(job)), expected_result())
        assert len({len(rows) for rows in pool.map(deployment.series, ["savanna"] * 40)}) == 1
    deployment.current("fed")
    assert deployment.http.delete("/v1/sites/fed").is_success
    for words in ("Traceback", "the database"):
        assert words not in deployment.log.read_text()

    # A direct connection still prepares its statements, which makes queries quicker.
    with closing(Database(direct)) as database, database.read() as connection:
        for _ in range(10):
            connection.execute(select(sites))
        assert connection.scalar(text("SELECT count(*) FROM pg_prepared_statements"))


def test_a_connection_lost_in_a_copy_is_an_outage_and_a_bad_row_is_not(postgres):
    def rows_until_the_end(process):
        yield 1, "aod550", 0, b""
        postgres.execute(f"SELECT pg_terminate_backend({process}, 10000)")
        yield 1, "aod550", 1, b""

    with closing(Database(postgres.new_database(MIGRATED))) as database:
        with pytest.raises(UNAVAILABLE), database.write() as connection:
            process = connection.scalar(text("SELECT pg_backend_pid()"))
            insert_many(connection, series_blocks, rows_until_the_end(process))
        with pytest.raises(exc.IntegrityError), database.write() as connection:
            insert_many(connection, series_blocks, [(1, "aod550", 0, b"")])  # of no series
