"""Throwaway servers and `cisar` processes on free loopback ports, for the load benchmark and the tests."""

import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path
from typing import Any, TypeVar

import httpx
import psycopg
import redis

LOOPBACK = "127.0.0.1"
CISAR = (sys.executable, "-P", "-m", "cisar_cli")
# Long enough for a first start, which compiles the kernels.
PATIENCE_SECONDS = 600

Found = TypeVar("Found")

# The system gives ports above these to outgoing connections, which could take one before its server starts.
# Each process has its own hundred, so that tests in parallel do not pick the same.
_FIRST_PORT = 11_000 + 100 * (os.getpid() % 210)
_ports = cycle(range(_FIRST_PORT, _FIRST_PORT + 100))


def free_port() -> int:
    for port in islice(_ports, 100):
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            return port
    raise OSError(f"the hundred ports from {_FIRST_PORT} are all taken")


def wait_for(find: Callable[[], Found | None], what: str, seconds: float = PATIENCE_SECONDS) -> Found:
    """The first true value that `find` gives. A server that does not answer yet counts as none."""
    began = time.monotonic()
    while (waited := time.monotonic() - began) < seconds:
        with suppress(httpx.TransportError, redis.ConnectionError):
            if found := find():
                return found
        # Ever more seldom, since asking takes time from the work that is waited for.
        time.sleep(min(max(waited / 8, 0.05), 0.4))
    raise TimeoutError(f"waited {seconds:g} s for {what}")


def plain_client(url: str) -> httpx.Client:
    """For plain HTTP. It trusts no certificate: loading the usual ones takes longer than a request."""
    return httpx.Client(
        base_url=url, timeout=60, trust_env=False, verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    )


def postgres_program(name: str) -> str | None:
    """Debian keeps the server's programs off the PATH."""
    return shutil.which(name) or max(
        map(str, Path("/usr/lib/postgresql").glob(f"*/bin/{name}")), default=None
    )


def postgres_bytes(url: str, vacuum: str = "VACUUM FULL") -> int:
    """The size of a database's tables, with their indexes."""
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(vacuum)
        query = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
        return int(connection.execute(query).fetchall()[0][0])


def missing_programs() -> list[str]:
    found = {"initdb": postgres_program("initdb"), "redis-server": shutil.which("redis-server")}
    return [name for name, path in found.items() if path is None]


class Postgres:
    """A new cluster with the default settings."""

    def __init__(self) -> None:
        self.port, self._folder = free_port(), Path(tempfile.mkdtemp(prefix="cisar-postgres-"))
        # Postgres refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "--auth=trust", "--username=cisar", "--encoding=UTF8", "--no-locale", "--no-sync")
        self.start()

    def start(self) -> None:
        options = f"-h {LOOPBACK} -p {self.port} -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--log=log", "--options", options)

    def stop(self) -> None:
        """As abruptly as a crash."""
        self._run("pg_ctl", "stop", "--mode=immediate")

    @property
    def pid(self) -> int:
        return int((self._folder / "data" / "postmaster.pid").read_text().split()[0])

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://cisar@{LOOPBACK}:{self.port}/{database}"

    def execute(self, statement: str) -> None:
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self, template: str = "template1") -> str:
        name = f"cisar_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)

    def close(self) -> None:
        with suppress(subprocess.CalledProcessError):
            self.stop()
        shutil.rmtree(self._folder)

    def _run(self, program: str, *arguments: str) -> None:
        command = [postgres_program(program) or program, "-D", "data", *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, stdout=subprocess.DEVNULL)


class Redis:
    """A server that keeps nothing on disk, and so restarts empty."""

    def __init__(self) -> None:
        self.port = free_port()
        self.url = f"redis://{LOOPBACK}:{self.port}/0"
        self.start()

    def start(self) -> None:
        command = ["redis-server", "--bind", LOOPBACK, "--port", str(self.port), "--save", ""]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        with redis.Redis(LOOPBACK, self.port) as client:
            wait_for(client.ping, "Redis")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()


class Api:
    """The calls that most scenarios make, on any httpx client."""

    def __init__(self, http: httpx.Client) -> None:
        self.http = http

    def upload(self, content: bytes, site: str, sensor: str = "seviri", **query: Any) -> dict[str, Any]:
        query |= {"site": site, "sensor": sensor}
        return _checked(self.http.post("/v1/observations", params=query, content=content)).json()

    def submit(
        self, site: str, start: str, end: str, sensor: Any = "seviri", publish: bool = True, **options: Any
    ) -> str:
        body: dict[str, Any] = {
            "site": site,
            "sensor": sensor,
            "start": start,
            "end": end,
            "options": options,
        }
        if not publish:
            body["publish"] = False
        return _checked(self.http.post("/v1/jobs", json=body)).json()["id"]

    def put_feed(self, site: str, sensor: str = "seviri", **options: Any) -> dict[str, Any]:
        return _checked(self.http.put(f"/v1/sites/{site}/feeds/{sensor}", json={"options": options})).json()

    def feed(self, site: str, sensor: str = "seviri") -> dict[str, Any]:
        return _checked(self.http.get(f"/v1/sites/{site}/feeds/{sensor}")).json()

    def current(self, site: str, sensor: str = "seviri") -> dict[str, Any]:
        """The feed, once it has worked in all that is stored."""
        return wait_for(lambda: None if (feed := self.feed(site, sensor))["pending"] else feed, "the feed")

    def latest(self, **query: Any) -> list[dict[str, Any]]:
        return _checked(self.http.get("/v1/latest", params=query)).json()

    def job(self, job_id: str) -> dict[str, Any]:
        return _checked(self.http.get(f"/v1/jobs/{job_id}")).json()

    def wait(self, job_id: str) -> dict[str, Any]:
        """The job, once it has ended."""
        return wait_for(lambda: job if (job := self.job(job_id))["finished"] else None, "the job to end")

    def result(self, job_id: str, form: str = "netcdf") -> bytes:
        self.wait(job_id)
        return _checked(self.http.get(f"/v1/jobs/{job_id}/results", params={"format": form})).content

    def series(self, site: str, **query: Any) -> list[dict[str, Any]]:
        return _checked(self.http.get(f"/v1/sites/{site}/timeseries", params=query)).json()


class Deployment(Api):
    """`cisar` commands that share settings and a log. Each one leads a process group of its own."""

    def __init__(self, folder: Path, **environment: str) -> None:
        self.folder, self.port, self.log = folder, free_port(), folder / "log"
        foreign = {name for name in os.environ if name.startswith("CISAR_")} - {"CISAR_CACHE_DIR"}
        self.environment = {name: os.environ[name] for name in os.environ.keys() - foreign} | environment
        self._processes: list[subprocess.Popen] = []
        super().__init__(plain_client(f"http://{LOOPBACK}:{self.port}"))

    def run(self, *arguments: str) -> subprocess.CompletedProcess:
        command = [*CISAR, *arguments]
        return subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )

    def start(self, *command: str, **environment: str) -> subprocess.Popen:
        with self.log.open("a") as log:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=self.environment | environment,
                stdout=log,
                stderr=log,
                process_group=0,
            )
        self._processes.append(process)
        return process

    def start_worker(self) -> subprocess.Popen:
        return self.start(*CISAR, "worker")

    def start_api(self, *arguments: str, **environment: str) -> subprocess.Popen:
        process = self.api = self.start(*CISAR, "serve", "--port", str(self.port), *arguments, **environment)
        self.wait_for_api(process)
        return process

    def wait_for_api(self, process: subprocess.Popen) -> None:
        wait_for(lambda: process.poll() is not None or self.http.get("/healthz").is_success, "the API")
        if process.poll() is not None:
            raise RuntimeError(f"the API did not start:\n{self.log.read_text()}")

    def kill(self, process: subprocess.Popen) -> None:
        """SIGKILL for the command and every process that it started."""
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        self._processes.remove(process)

    def close(self) -> None:
        self.http.close()
        for process in list(self._processes):
            self.kill(process)


def _checked(response: httpx.Response) -> httpx.Response:
    if not response.is_success:
        raise RuntimeError(f"{response.request.url} answered {response.status_code}: {response.text}")
    return response
