"""The service under load: `python -m benchmarks.load`.

It starts its own Postgres, Redis, API and workers on loopback, fills them with simulated SEVIRI
site-years, and prints each figure beside its target. docs/operations.md describes the method.
"""

import argparse
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from datetime import datetime
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd
import psutil
import psycopg

from benchmarks.load_data import as_csv, simulated_table
from benchmarks.load_feeds import measure_feeds
from benchmarks.load_figures import Figure, add_worker, seconds_for, series_path, slow_request_ms
from benchmarks.load_rig import Deployment, Postgres, Redis, missing_programs, wait_for
from cisar_core import retrieve

YEAR = ("2019-01-01", "2019-12-31")
TWO_MONTHS = ("2019-01-01", "2019-03-01")
WEEK = ("2019-06-01", "2019-06-07")
SITES, REPEATS, JOBS_PER_WORKER = 20, 7, 4

# Copies of the first site, with all that a time series query reads.
COPY_RESULTS = """
    INSERT INTO sites SELECT 1000 * k + id, 'copy' || k, latitude, longitude, altitude, revision
        FROM sites, generate_series({first}, {last}) k WHERE id = 1;
    INSERT INTO series SELECT 1000 * k + id, 1000 * k + site_id, sensors, method, dimension, variables,
        first_time, last_time FROM series, generate_series({first}, {last}) k WHERE site_id = 1;
    INSERT INTO series_blocks SELECT 1000 * k + series_id, variable, block, numbers
        FROM series_blocks JOIN series ON id = series_id, generate_series({first}, {last}) k
        WHERE site_id = 1;
"""


def run_jobs(service: Deployment, sites: Sequence[str], period: tuple[str, str]) -> float:
    """Seconds from the first job's acceptance to the last one's end, by the database's clock."""
    jobs = [finished(service, job) for job in [service.submit(site, *period) for site in sites]]
    began = datetime.fromisoformat(jobs[0]["created"])
    return max((datetime.fromisoformat(job["finished"]) - began).total_seconds() for job in jobs)


def finished(service: Deployment, job_id: str) -> dict[str, Any]:
    """Polls as `Retry-After` asks, so that polling takes little from the workers' cores."""
    while not (job := service.job(job_id))["finished"]:
        time.sleep(1)
    if job["status"] != "successful":
        raise RuntimeError(job["message"])
    return job


def measure_jobs(service: Deployment) -> Iterator[Figure]:
    """Each job has its own site, so none finds its windows stored. The first site gets a year of results."""
    year = simulated_table(YEAR[0], 365)
    months = year[year["time"].dt.strftime("%Y-%m-%d") <= TWO_MONTHS[1]]
    # Two ratios, the jobs of one worker and of two, and five single jobs.
    sites = [f"site{number}" for number in range(2 * REPEATS + 3 * JOBS_PER_WORKER + 5)]
    upload = partial(service.upload, as_csv(year))
    slowest = max(seconds_for(partial(upload, site)) for site in sites)
    yield Figure(f"Upload of a site-year ({len(year):,} rows), the slowest", slowest, "s", at_most=5)

    add_worker(service)
    run_jobs(service, [sites.pop()], WEEK)
    retrieve(year[:500], "seviri")
    pairs = [
        (seconds_for(partial(retrieve, year, "seviri")), run_jobs(service, [sites.pop(0)], YEAR))
        for _ in range(REPEATS)
    ]
    yield Figure("A site-year in one warm process", median(direct for direct, _ in pairs), "s")
    ratio = median(job / direct for direct, job in pairs)
    yield Figure("The same as a job, against that", ratio, "x", at_most=1.3)
    ratio = median(
        run_jobs(service, [sites.pop()], TWO_MONTHS) / seconds_for(partial(retrieve, months, "seviri"))
        for _ in range(REPEATS)
    )
    yield Figure("Two months as a job, against one warm process", ratio, "x", at_most=1.5)

    long_job = service.submit(sites.pop(), *YEAR)
    wait_for(lambda: service.job(long_job)["started"], "the long job")
    waited = run_jobs(service, [sites.pop()], WEEK)
    yield Figure("A week's job just after a site-year's, on one worker", waited, "s")
    service.http.delete(f"/v1/jobs/{long_job}")
    time.sleep(1)  # for the worker to notice

    alone = run_jobs(service, [sites.pop() for _ in range(JOBS_PER_WORKER)], TWO_MONTHS)
    add_worker(service)
    run_jobs(service, [sites.pop(), sites.pop()], TWO_MONTHS)  # a worker's first job loads more
    together = run_jobs(service, [sites.pop() for _ in range(2 * JOBS_PER_WORKER)], TWO_MONTHS)
    yield Figure("Speed of two workers, against one", 2 * alone / together, "x", at_least=1.7)
    yield Figure("The same of two bare processes, with no service", bare_speed_up(months), "x")


def bare_speed_up(table: pd.DataFrame) -> float:
    """What the machine itself allows: virtual cores may share a real one, or its cache."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def side_by_side(processes: int, repeats: int) -> float:
            tables, counts = [table] * processes, [repeats] * processes
            return seconds_for(lambda: list(pool.map(retrieve_repeatedly, tables, counts)))

        side_by_side(2, 1)  # loads the kernels
        return 2 * side_by_side(1, JOBS_PER_WORKER) / side_by_side(2, JOBS_PER_WORKER)


def retrieve_repeatedly(table: pd.DataFrame, repeats: int) -> None:
    for _ in range(repeats):
        retrieve(table, "seviri")


def month(sites: Sequence[str], chance: random.Random) -> str:
    number = chance.randint(1, 11)
    return series_path(chance.choice(sites), f"2019-{number:02}-01", f"2019-{number + 1:02}-01")


def daily_means(sites: Sequence[str], chance: random.Random) -> str:
    return series_path(chance.choice(sites), *YEAR) + "&step=1d"


def store_site_years(service: Deployment, first: int, last: int) -> list[str]:
    """Adds the copies numbered from `first` to `last`, and returns the names of all the copies."""
    with psycopg.connect(service.environment["CISAR_DATABASE_URL"], autocommit=True) as database:
        database.execute(COPY_RESULTS.format(first=first, last=last))
        # So that no query competes with the writing of these copies.
        database.execute("ANALYZE; CHECKPOINT")
    return [f"copy{number}" for number in range(1, last + 1)]


def measure_queries(service: Deployment) -> Iterator[Figure]:
    sites = store_site_years(service, 1, SITES)
    before = slow_request_ms(service.port, partial(month, sites))
    yield Figure("A month's series, 95th percentile", before, "ms", at_most=50)
    year = slow_request_ms(service.port, partial(daily_means, sites))
    yield Figure("A year's daily means, 95th percentile", year, "ms", at_most=200)
    after = slow_request_ms(service.port, partial(month, store_site_years(service, SITES + 1, 10 * SITES)))
    yield Figure("A month's series at ten times the data, against before", after / before, "x", at_most=2)


def measure_memory(service: Deployment) -> Iterator[Figure]:
    """The rise of the API's resident memory while it sends a result as JSON."""
    table = simulated_table(YEAR[0], 305, minutes=5)
    service.upload(as_csv(table), "long")
    job = finished(service, service.submit("long", *YEAR))["id"]
    # A new process has no memory to spare from parsing the upload.
    service.kill(service.api)
    api = psutil.Process(service.start_api().pid)
    before = peak = api.memory_info().rss
    with service.http.stream("GET", f"/v1/jobs/{job}/results?format=json") as response:
        for _ in response.raise_for_status().iter_bytes():
            peak = max(peak, api.memory_info().rss)
    yield Figure(f"Memory added by sending {len(table):,} rows as JSON", (peak - before) / 1e6, "MB")


PARTS = {"jobs": (measure_jobs, measure_queries, measure_memory), "feeds": (measure_feeds,)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="default: both parts")
    only = parser.parse_args().only
    if missing := missing_programs():
        sys.exit(f"The benchmark needs {' and '.join(missing)}.")
    print(f"{os.cpu_count()} cores, with a load average of {os.getloadavg()[0]:.1f} at the start")
    all_met = True
    for part in [only] if only else PARTS:
        with ExitStack() as stack:
            postgres, redis = stack.enter_context(closing(Postgres())), stack.enter_context(closing(Redis()))
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            settings = {"CISAR_DATABASE_URL": postgres.new_database(), "CISAR_BROKER_URL": redis.url}
            service = stack.enter_context(closing(Deployment(folder, **settings)))
            service.run("migrate").check_returncode()
            service.start_api()
            for figure in (figure for measure in PARTS[part] for figure in measure(service)):
                print(figure, flush=True)
                all_met &= figure.is_met
    print(f"The load average was {os.getloadavg()[0]:.1f} at the end")
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
