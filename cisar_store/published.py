"""A site's series as users see it: the jobs' rows and the feeds', of which the newest count.

A feed's block is newer than the jobs that had been accepted when it was made, and older than the rest.
"""

from collections.abc import Mapping, Sequence
from operator import itemgetter

import numpy as np
import pandas as pd
from sqlalchemy import Connection, Row, bindparam, delete, insert, select

from cisar_core.inversion.status import USABLE_QI, Status
from cisar_store import feed_series, feeds
from cisar_store.feed_series import REVISION, Block, read_layers
from cisar_store.jobs import Job
from cisar_store.observations import changes_in
from cisar_store.series import (
    BLOCK_SECONDS,
    JOB,
    TIME,
    Columns,
    Dimension,
    Series,
    add_job_rows,
    ensure_series,
    extend_series,
    joined,
    lock_job_rows,
    lock_series,
    read_series,
    series_of,
    take,
)
from cisar_store.tables import jobs, latest_rows, observation_days, series, sites
from cisar_store.times import ALL_TIME, DAY, Period

PROVISIONAL = "provisional"
UNCERTAINTY = "_uncertainty"
# What `latest_rows` holds.
HEADLINE = ("aod550", "aod550_uncertainty", "qi")

_LATEST = (
    select(
        sites.c.name.label("site"),
        series.c.sensors,
        sites.c.latitude,
        sites.c.longitude,
        *(latest_rows.c[name] for name in (TIME, *HEADLINE, PROVISIONAL)),
        jobs.c.id,
    )
    .select_from(latest_rows.join(series).join(sites).join(jobs, jobs.c.number == latest_rows.c.job_number))
    .where(series.c.method == bindparam("method"))
)


def read_published(
    connection: Connection, source: Series, variables: Sequence[str], period: Period
) -> Columns:
    """`time`, the variables, `provisional`, and each row's job and, if that is a feed's, its revision."""
    rows = read_series(connection, source, [JOB, *variables], period)
    rows |= {REVISION: np.full(len(rows[TIME]), np.nan), PROVISIONAL: np.zeros(len(rows[TIME]))}
    for layer in read_layers(connection, source, variables, period):
        covered, block = layer.blocks_at(rows[TIME])
        rows = take(rows, ~covered | (rows[JOB] > layer.after_job[block]))
        ours = layer.rows | {PROVISIONAL: np.zeros(len(layer.rows[TIME]))}
        if len(rows[TIME]):
            ours = joined(rows, take(ours, ~np.isin(ours[TIME], rows[TIME])))
            ours = take(ours, ours[TIME].argsort())
        rows = ours | {PROVISIONAL: layer.provisional(ours[TIME])}
    return rows


def usable(rows: Columns, variables: Sequence[str], dimension: Dimension, min_qi: float) -> np.ndarray:
    """Which rows hold a retrieval of any of the variables. Rows by time must have `status` and `qi`."""
    # A variable with no σ, such as a flag, may be missing from a retrieval that is there all the same.
    quantities = [name for name in variables if name + UNCERTAINTY in rows]
    found = np.zeros(len(rows[TIME]), bool)
    for name in quantities if dimension == "time" else variables:
        found |= np.isfinite(rows[name])
    if dimension != "time":
        return found
    if len(quantities) < len(variables):
        found |= rows["status"] == Status.RETRIEVED
    return found & (np.nan_to_num(rows["qi"]) >= min_qi)


def newest_usable(
    connection: Connection,
    source: Series,
    names: Sequence[str],
    variables: Sequence[str],
    min_qi: float,
    period: Period,
) -> Columns | None:
    """The `names` of the last row in the period that is `usable` for the variables."""
    rest, length = period.within(source.period), DAY
    while rest.first <= rest.last:
        part = Period(max(rest.first, rest.last - length), rest.last)
        rows = read_published(connection, source, names, part)
        if len(found := np.flatnonzero(usable(rows, variables, source.dimension, min_qi))):
            return take(rows, found[-1:])
        rest, length = Period(rest.first, part.first - 1), min(8 * length, 64 * BLOCK_SECONDS)
    return None


def job_facts(connection: Connection, site_id: int, numbers: np.ndarray) -> dict[int, Row]:
    """`id` and `revision` of the jobs that made some rows."""
    if not len(numbers):
        return {}
    wanted = jobs.c.site_id == site_id, jobs.c.number.between(int(numbers.min()), int(numbers.max()))
    return {
        row.number: row
        for row in connection.execute(select(jobs.c.number, jobs.c.id, jobs.c.revision).where(*wanted))
    }


def stale(connection: Connection, source: Series, rows: Columns, reach_seconds: int) -> np.ndarray:
    """Whether the observations within reach of each row's time have changed since it was made."""
    times, found = rows[TIME], np.zeros(len(rows[TIME]), bool)
    if not len(times):
        return found
    facts = job_facts(connection, source.site_id, rows[JOB])
    of_jobs = [facts[number].revision if number in facts else 0 for number in rows[JOB].astype(int).tolist()]
    made_at = np.where(np.isnan(rows[REVISION]), of_jobs, rows[REVISION])
    period = Period(int(times.min()) - reach_seconds, int(times.max()) + reach_seconds)
    sensors, oldest = source.sensors.split(","), int(made_at.min())
    changes = changes_in(connection, source.site_id, sensors, period, oldest)
    if reach_seconds:
        changes += _days_added(connection, source.site_id, sensors, period, oldest)
    for revision, changed in changes:
        near = changed.searchsorted(times + reach_seconds, "right") > changed.searchsorted(
            times - reach_seconds
        )
        found |= near & (made_at < revision)
    return found


def latest_headlines(connection: Connection, method: str) -> Sequence[Row]:
    """Site, sensors, latitude, longitude, time, the HEADLINE, `provisional` and the job's id."""
    return sorted(connection.execute(_LATEST, {"method": method}), key=itemgetter(0, 1))


def merge_job(connection: Connection, job: Job, tables: Mapping[Dimension, pd.DataFrame]) -> None:
    """Writes a result's rows. `announce_job` must follow in the same transaction."""
    lock_job_rows(connection, job.site_id)
    targets = ensure_series(connection, job, job.order.period)
    for dimension, table in tables.items():
        add_job_rows(connection, targets[dimension], job, table, job.order.period)


def announce_job(connection: Connection, job: Job, tables: Mapping[Dimension, pd.DataFrame]) -> None:
    """As late as can be, since a feed waits for the locks that this takes."""
    targets = series_of(connection, job)
    extended = {
        name: extend_series(connection, target, [tables[name]]) for name, target in sorted(targets.items())
    }
    refresh_latest(connection, extended["time"], job.order.period)


def publish_blocks(connection: Connection, job: Job, blocks: Sequence[Block], turn: feeds.Turn) -> None:
    period = Period(min(block.period.first for block in blocks), max(block.period.last for block in blocks))
    for dimension, target in ensure_series(connection, job, period).items():
        target = extend_series(connection, target, [block.tables[dimension] for block in blocks])
        for block in blocks:
            feed_series.save_block(connection, target, job, block, turn.revision, turn.after_job)
        if dimension == "time":
            refresh_latest(connection, target, period)


def stop_feed(connection: Connection, job: Job) -> None:
    """For a locked site. The feed's values stay, and nothing will revise them."""
    feeds.end_feed(connection, job)
    feed_series.make_final(connection, job)
    if target := series_of(connection, job).get("time"):
        refresh_latest(connection, lock_series(connection, target), ALL_TIME)


def refresh_latest(connection: Connection, target: Series, changed: Period) -> None:
    """For a locked series by time, whose rows have changed in a period."""
    ours = latest_rows.c.series_id == target.id
    known = connection.scalar(select(latest_rows.c.time).where(ours))
    if known is not None and known > changed.last:
        return
    # No earlier row can win, unless the one that did is among those changed.
    in_doubt = known is not None and known >= changed.first
    search = Period(ALL_TIME.first, changed.last) if in_doubt else changed
    row = newest_usable(connection, target, [*HEADLINE, "status"], ["aod550"], USABLE_QI, search)
    if row or in_doubt:
        connection.execute(delete(latest_rows).where(ours))
    if row:
        values = {name: float(row[name][0]) if np.isfinite(row[name][0]) else None for name in HEADLINE}
        facts = {
            "time": int(row[TIME][0]),
            "provisional": bool(row[PROVISIONAL][0]),
            "job_number": int(row[JOB][0]),
        }
        connection.execute(insert(latest_rows).values(series_id=target.id, **values, **facts))


def _days_added(
    connection: Connection, site_id: int, sensors: Sequence[str], period: Period, after: int
) -> list[tuple[int, np.ndarray]]:
    """Mere additions are in no log, but their days are known. A day's newest time stands for them."""
    days = observation_days
    query = select(days.c.added_revision, days.c.last_time).where(
        days.c.site_id == site_id,
        days.c.sensor.in_(sensors),
        days.c.day.between(period.first // DAY, period.last // DAY),
        days.c.added_revision > after,
        days.c.retired_revision.is_(None),
    )
    return [(revision, np.array([time])) for revision, time in connection.execute(query)]
