"""The jobs' part of a time series: for each time, the values of the newest job that covers it.

It is cut into blocks of 32 days. A block holds one little-endian array for each variable, so a query
reads only the variables and months that it asks for. The times are float64. Any other array is float64 or
float32, as its length tells.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from sqlalchemy import ColumnElement, Connection, and_, bindparam, delete, select, update

from cisar_store.database import insert_many, insert_new, lock_number
from cisar_store.jobs import SUBMITTED, Job, JobStatus, jobs_where
from cisar_store.tables import jobs, series, series_blocks, sites
from cisar_store.times import DAY, Period, to_seconds

PUBLISHING_LOCK = 1
BLOCK_SECONDS = 32 * DAY
TIME, JOB = "time", "_job"
# For each power of ten that a float32 can begin with, what turns its first 9 to 6 digits into a whole number.
LEADING_PLACES = np.arange(-45, 39)
DIGIT_SCALES = np.rint(10.0**-LEADING_PLACES * 10 ** np.arange(8, 4, -1)[:, None])

Dimension = Literal["time", "window"]
DIMENSIONS: tuple[Dimension, ...] = ("time", "window")
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Series:
    """`variables` gives each name's NumPy kind: f for float, i for integer, b for boolean."""

    id: int
    site_id: int
    sensors: str
    method: str
    dimension: Dimension
    variables: dict[str, str]
    first_time: int
    last_time: int

    @property
    def period(self) -> Period:
        return Period(self.first_time, self.last_time)


# Built once: on the path of every query, building a statement costs more than running it.
_ALL_SERIES = select(series).order_by(series.c.sensors, series.c.method, series.c.dimension)
_SITE_SERIES = _ALL_SERIES.join(sites).where(sites.c.name == bindparam("site"))
_IN_BLOCKS = and_(
    series_blocks.c.series_id == bindparam("series"),
    series_blocks.c.block.between(bindparam("first"), bindparam("last")),
)
_NUMBERS = select(series_blocks.c.variable, series_blocks.c.block, series_blocks.c.numbers).where(
    _IN_BLOCKS, series_blocks.c.variable.in_(bindparam("names", expanding=True))
)


def sensors_label(sensors: Iterable[str]) -> str:
    return ",".join(sorted(sensors))


def list_series(connection: Connection, site: str | None = None) -> list[Series]:
    rows = connection.execute(_ALL_SERIES if site is None else _SITE_SERIES, {"site": site})
    return [Series(**row) for row in rows.mappings()]


def series_of(connection: Connection, job: Job) -> dict[Dimension, Series]:
    """The series to which a job belongs, as far as they exist."""
    rows = connection.execute(_ALL_SERIES.filter_by(**_key(job))).mappings()
    return {row["dimension"]: Series(**row) for row in rows}


def ensure_series(connection: Connection, job: Job, period: Period) -> dict[Dimension, Series]:
    """A new one is taken to hold `period`."""
    while len(found := series_of(connection, job)) < len(DIMENSIONS):
        empty = {"variables": {}, "first_time": period.first, "last_time": period.last}
        connection.execute(
            insert_new(connection, series), [_key(job) | empty | {"dimension": name} for name in DIMENSIONS]
        )
    return found


def lock_series(connection: Connection, target: Series) -> Series:
    """As it is now. A transaction locks a series by time before its series by window."""
    query = select(series).where(series.c.id == target.id).with_for_update(key_share=True)
    return Series(**connection.execute(query).mappings().one())


def extend_series(connection: Connection, target: Series, tables: Iterable[pd.DataFrame]) -> Series:
    """Locks the series, and notes the tables' variables and times."""
    before = after = lock_series(connection, target)
    for table in filter(len, tables):
        times = to_seconds(table[TIME].to_numpy())
        first, last = int(times.min()), int(times.max())
        if after.variables:
            first, last = min(first, after.first_time), max(last, after.last_time)
        after = replace(after, variables=after.variables | kinds_of(table), first_time=first, last_time=last)
    if after != before:
        noted = {name: getattr(after, name) for name in ("variables", "first_time", "last_time")}
        connection.execute(update(series).where(series.c.id == target.id).values(noted))
    return after


def kinds_of(table: pd.DataFrame) -> dict[str, str]:
    """The columns of a result's flat table that a series keeps."""
    return {
        str(name): dtype.kind.replace("u", "i")
        for name, dtype in table.dtypes.items()
        if dtype.kind in "fiub"
    }


def columns_of(table: pd.DataFrame, names: Iterable[str]) -> Columns:
    """`time` and some columns of a result's flat table, as a series gives them."""
    return _all_widened(_as_stored(table, names))


def _as_stored(table: pd.DataFrame, names: Iterable[str]) -> Columns:
    absent = np.full(len(table), np.nan, np.float32)
    columns = {name: table[name].to_numpy() if name in table else absent for name in names}
    columns = {
        name: each if each.dtype == np.float32 else each.astype(float) for name, each in columns.items()
    }
    return {TIME: to_seconds(table[TIME].to_numpy()).astype(float)} | columns


def _all_widened(columns: Columns) -> Columns:
    return {name: widened(values) for name, values in columns.items()}


def take(columns: Columns, rows: np.ndarray | slice) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def joined(first: Columns, *others: Columns) -> Columns:
    return {name: _end_to_end([values, *(other[name] for other in others)]) for name, values in first.items()}


def _end_to_end(pieces: list[np.ndarray]) -> np.ndarray:
    """float32 stays so, unless it meets float64."""
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    is_mixed = len({piece.dtype for piece in pieces}) > 1
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(
        [widened(each) if is_mixed and each.dtype == np.float32 else each for each in pieces]
    )


def read_series(connection: Connection, source: Series, variables: Iterable[str], period: Period) -> Columns:
    """`time` and the variables, NaN where a job did not give them."""
    columns = _read(connection, _blocks(source, period), [TIME, *variables])
    return _all_widened(take(columns, period.holds(columns[TIME])))


def published_jobs(connection: Connection, target: Series, *conditions: ColumnElement[bool]) -> list[Job]:
    """The submitted jobs whose rows are in the series, or lie under newer ones there. Newest first."""
    found = jobs_where(
        connection,
        jobs.c.site_id == target.site_id,
        jobs.c.status == JobStatus.SUCCESSFUL,
        jobs.c.publish,
        SUBMITTED,
        *conditions,
    )
    return [
        job
        for job in found
        if (sensors_label(job.order.sensors), job.order.options["method"]) == (target.sensors, target.method)
    ]


def lock_job_rows(connection: Connection, site_id: int) -> None:
    """For writing the jobs' part of a site's series. It holds up neither uploads nor feeds."""
    lock_number(connection, PUBLISHING_LOCK, site_id)


def add_job_rows(
    connection: Connection, target: Series, job: Job, table: pd.DataFrame, period: Period
) -> None:
    """Merges one of a result's flat tables, which stands for all of `period`.

    A job replaces what older ones gave in its period, whichever finished first. A window's centre may
    lie outside the period, and then replaces only the row at that time.
    """
    names = list(target.variables | kinds_of(table))
    new = _as_stored(table, names) | {JOB: np.full(len(table), float(job.number))}
    reach = Period(int(new[TIME].min(initial=period.first)), int(new[TIME].max(initial=period.last)))
    overlapping = jobs.c.start_time <= reach.last, jobs.c.end_time >= reach.first
    for newer in published_jobs(connection, target, jobs.c.number > job.number, *overlapping):
        new = take(new, ~newer.order.period.holds(new[TIME]))

    blocks = _blocks(target, reach)
    old = _read(connection, blocks, list(new))
    both = joined(take(old, ~period.holds(old[TIME]) | (old[JOB] > job.number)), new)
    by_time_then_newest = np.lexsort((-both[JOB], both[TIME]))
    kept = by_time_then_newest[np.unique(both[TIME][by_time_then_newest], return_index=True)[1]]
    is_in_order = np.array_equal(kept, np.arange(len(both[TIME])))
    _write(connection, blocks, both if is_in_order else take(both, kept))


def remove_job_rows(connection: Connection, target: Series, job: Job, reach: Period) -> np.ndarray:
    """Returns the times of the rows, which all lie in `reach`."""
    blocks = _blocks(target, reach)
    old = _read(connection, blocks, [TIME, JOB, *target.variables])
    ours = old[JOB] == job.number
    if ours.any():
        _write(connection, blocks, take(old, ~ours))
    return old[TIME][ours]


def widened(values: np.ndarray) -> np.ndarray:
    """As float64. A float32 becomes the short decimal that a result's JSON shows: 0.7, not 0.699999988."""
    wide = values.astype(float)
    if values.dtype == np.float32:
        with np.errstate(all="ignore"):
            first_digit = np.floor(np.log10(np.abs(wide))).astype(np.int64) - LEADING_PLACES[0]
            for scales in DIGIT_SCALES:
                scale = scales.take(first_digit, mode="clip")
                decimal = np.rint(values * scale) / scale
                wide = np.where(decimal.astype(np.float32) == values, decimal, wide)
    return wide


def _key(job: Job) -> dict[str, int | str]:
    return {
        "site_id": job.site_id,
        "sensors": sensors_label(job.order.sensors),
        "method": job.order.options["method"],
    }


def _blocks(source: Series, period: Period) -> dict[str, int]:
    return {"series": source.id, "first": period.first // BLOCK_SECONDS, "last": period.last // BLOCK_SECONDS}


def _read(connection: Connection, blocks: dict[str, int], names: list[str]) -> Columns:
    rows = connection.execute(_NUMBERS, {**blocks, "names": names}).all()
    stored = {(name, block): numbers for name, block, numbers in rows}
    counts = {block: len(stored[name, block]) // 8 for name, block in sorted(stored) if name == TIME}

    def piece(name: str, block: int) -> np.ndarray:
        if (numbers := stored.get((name, block))) is None:
            return np.full(counts[block], np.nan, np.float32)
        return np.frombuffer(numbers, f"<f{len(numbers) // counts[block]}")

    return {name: _end_to_end([np.empty(0), *(piece(name, block) for block in counts)]) for name in names}


def _write(connection: Connection, replaced: dict[str, int], columns: Columns) -> None:
    connection.execute(delete(series_blocks).where(_IN_BLOCKS), replaced)
    if not len(columns[TIME]):
        return
    blocks, starts = np.unique(columns[TIME] // BLOCK_SECONDS, return_index=True)
    spans, rows = list(zip(blocks.astype(int).tolist(), pairwise([*starts, None]), strict=True)), []
    for name, values in columns.items():
        is_empty = np.logical_and.reduceat(np.isnan(values), starts).tolist()
        stored = values.astype(f"<f{values.itemsize}", copy=False)
        rows += [
            (replaced["series"], name, block, stored[start:stop].tobytes())
            for (block, (start, stop)), empty in zip(spans, is_empty, strict=True)
            if not empty
        ]
    insert_many(connection, series_blocks, rows)
