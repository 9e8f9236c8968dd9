"""The load benchmark's part for feeds: their space, their delay, and 200 of them at once."""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

import pandas as pd
import psycopg

from benchmarks.load_data import as_csv, simulated_table
from benchmarks.load_figures import CLIENTS, Figure, add_worker, seconds_for, series_path, slow_request_ms
from benchmarks.load_rig import Deployment, postgres_bytes, wait_for

START, DAYS = "2019-01-01", 35
# A window starts on this day, and its first slot makes the first window final.
NEXT_WINDOW = "2019-02-05"
SITES, UPLOADERS, SLOTS = 200, 4, 10
LONG_JOBS = 16  # enough to keep two workers busy through those slots


def measure_feeds(service: Deployment) -> Iterator[Figure]:
    table = simulated_table(START, DAYS + 1)
    past, next_slot = table[table["time"] < NEXT_WINDOW], table[table["time"] >= NEXT_WINDOW][:1]
    for _ in range(2):
        add_worker(service)
    yield from _space(service, past)
    yield from _delays(service, past)

    sites = [f"fed{number}" for number in range(SITES)]
    # So that the slots are in daylight, and their window is nearly full, which is the most work.
    history, later = past[:-12], [past[-12:-11], past[-11:], next_slot]
    for site in sites:
        service.upload(as_csv(history), site)
        service.put_feed(site)
    _until_current(service)
    seconds = [seconds_for(partial(_send_to_all, service, sites, rows)) for rows in later]
    yield Figure(f"A slot at {SITES} sites, until all are current", seconds[0], "s", at_most=60)
    yield Figure("The same for the slot that revises the last 30 days", seconds[2], "s", at_most=60)

    def month(chance: random.Random) -> str:
        return series_path(chance.choice(sites), START, "2019-02-01")

    for name, path in ((f"The latest of {SITES} sites", lambda _: "/v1/latest"), ("A fed month", month)):
        for clients in (1, CLIENTS):
            milliseconds = slow_request_ms(service.port, path, clients)
            yield Figure(f"{name}, 95th percentile with {clients} asking", milliseconds, "ms", at_most=50)


def _space(service: Deployment, table: pd.DataFrame) -> Iterator[Figure]:
    """The tables' growth from one job, and then from a feed that gets the same rows in 70 uploads.

    These come within a minute, so a plain VACUUM after each stands in for the server's own between slots.
    """
    size = partial(postgres_bytes, service.environment["CISAR_DATABASE_URL"])
    empty = size()
    service.upload(as_csv(table), "batch")
    service.wait(service.submit("batch", START, NEXT_WINDOW))
    with_job, step = size(), len(table) // 70 + 1
    for first in range(0, len(table), step):
        service.upload(as_csv(table[first : first + step]), "pieces")
        service.put_feed("pieces")
        service.current("pieces")
        size("VACUUM")
    for vacuum in ("VACUUM", "VACUUM FULL"):
        ratio = (size(vacuum) - with_job) / (with_job - empty)
        yield Figure(f"A fed site's space after {vacuum}, against one job's", ratio, "x", at_most=3)
    for site in ("batch", "pieces"):
        service.http.delete(f"/v1/sites/{site}")


def _delays(service: Deployment, table: pd.DataFrame) -> Iterator[Figure]:
    """From the start of an upload until the feed is current."""
    slots = (table[number : number + 1] for number in range(len(table) - 2 * SLOTS, len(table)))
    service.upload(as_csv(table[: -2 * SLOTS]), "single")
    service.put_feed("single")
    service.current("single")

    def delay() -> float:
        content = as_csv(next(slots))
        return seconds_for(lambda: (service.upload(content, "single"), service.current("single")))

    delays = [delay() for _ in range(SLOTS)]
    yield Figure("A new observation's delay, the median", median(delays), "s")
    yield Figure(f"The longest of {SLOTS}", max(delays), "s", at_most=2)

    years, busy = as_csv(simulated_table(START, 4 * 365)), [f"busy{number}" for number in range(LONG_JOBS)]
    for site in busy:
        service.upload(years, site)
    jobs = [service.submit(site, START, "2022-12-31") for site in busy]
    wait_for(lambda: all(service.job(job)["started"] for job in jobs[:2]), "the long jobs")
    delays = [delay() for _ in range(SLOTS)]
    if sum(not service.job(job)["finished"] for job in jobs) < 2:
        raise RuntimeError("the long jobs ended too soon to hold anything up")
    yield Figure("The longest while both workers reprocess four years", max(delays), "s", at_most=2)
    for site in ("single", *busy):
        service.http.delete(f"/v1/sites/{site}")


def _send_to_all(service: Deployment, sites: list[str], rows: pd.DataFrame) -> None:
    with ThreadPoolExecutor(UPLOADERS) as pool:
        list(pool.map(partial(service.upload, as_csv(rows)), sites))
    _until_current(service)


def _until_current(service: Deployment) -> None:
    """It asks the database, so that polling takes little from the workers' cores."""
    with psycopg.connect(service.environment["CISAR_DATABASE_URL"], autocommit=True) as database:
        while database.execute("SELECT 1 FROM feeds WHERE pending_since IS NOT NULL").fetchone():
            if paused := database.execute("SELECT message FROM jobs WHERE message LIKE 'Paused%'").fetchone():
                raise RuntimeError(paused[0])
            time.sleep(0.25)
