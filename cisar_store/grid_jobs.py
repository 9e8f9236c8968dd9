"""A grid's job: its tasks, and its place in the chain of priors."""

from collections.abc import Sequence
from dataclasses import asdict
from enum import IntEnum

from sqlalchemy import (
    Case,
    ColumnElement,
    Connection,
    Row,
    case,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)

from cisar_core.formats.own.records import Record, pack, unpack
from cisar_core.grids.tiles import Tiling
from cisar_core.grids.zarr_maps import WIDEST_BLOCK
from cisar_core.observations.site import Site
from cisar_store.database import Now
from cisar_store.folders import Folder, Kind, folders_where, give_up_folders, job_folder
from cisar_store.grids import tilings
from cisar_store.jobs import ACTIVE, ChainPart, Job, JobStatus, jobs_where
from cisar_store.tables import grid_folders, grid_pixels, grid_results, grids, jobs, tasks
from cisar_store.tasks import Claim

# Tasks fall due at about the pace at which one worker does them, so that later jobs get their turns.
SECONDS_PER_WINDOW = 0.1
LONGEST_LAG_SECONDS = 5


class Stage(IntEnum):
    """A job's tasks of one stage wait for all those of earlier ones. A site's one task has stage 0."""

    FIRST_PASS = 1  # a task for each tile
    RESULT = 2  # a few, which share the constraint and the writing
    FINISH = 3


def task_counts(tiling: Tiling) -> dict[Stage, int]:
    """A Zarr store has at least as many blocks as it has tasks to write them."""
    return {Stage.FIRST_PASS: len(tiling), Stage.RESULT: len(Tiling(tiling.shape, WIDEST_BLOCK))}


def cut_into_tasks(connection: Connection, job: Job) -> None:
    """For a job that has one task, which becomes the last."""
    tiling = tilings(connection, job.site_id)[job.site_id]
    windows = job.chain.last_window - job.chain.first_window + 1
    now = connection.execute(select(Now())).scalar_one()
    connection.execute(
        update(tasks).where(tasks.c.job_number == job.number).values(stage=Stage.FINISH, due=now)
    )
    steps = [(stage, number) for stage, count in task_counts(tiling).items() for number in range(count)]
    pace = SECONDS_PER_WINDOW * windows * tiling.side**2
    rows = [
        {"job_number": job.number, "stage": stage, "tile": number, "due": now + pace * (position + 1)}
        for position, (stage, number) in enumerate(steps)
    ]
    connection.execute(insert(tasks), rows)


def active_jobs(connection: Connection, site_id: int) -> list[Job]:
    return jobs_where(connection, jobs.c.site_id == site_id, jobs.c.status.in_(ACTIVE))


def move_job(connection: Connection, job: Job, centre: Site, chain: ChainPart) -> None:
    """For a job that has yet to be cut into tasks."""
    connection.execute(
        update(jobs)
        .where(jobs.c.number == job.number)
        .values(
            coordinates=asdict(centre),
            chain_key=chain.key,
            first_window=chain.first_window,
            last_window=chain.last_window,
            reached_window=chain.first_window - 1,
        )
    )


def restart_if_begun(connection: Connection, job: Job) -> bool:
    """Undoes all that the job's tasks have done, and says whether that was anything. Its site is locked.

    A job that release 0.1 cut into other tasks counts as begun.
    """
    its_tasks = select(tasks.c.id).where(tasks.c.job_number == job.number)
    if not (
        job_folder(connection, job.number, Kind.WORK)
        or tasks_left(connection, job) != task_counts(tilings(connection, job.site_id)[job.site_id])
        or connection.scalar(select(exists().where(grid_pixels.c.task_id.in_(its_tasks))))
    ):
        return False
    connection.execute(delete(tasks).where(tasks.c.job_number == job.number))
    connection.execute(delete(grid_results).where(grid_results.c.job_number == job.number))
    connection.execute(insert(tasks).values(job_number=job.number, due=Now()))
    cut_into_tasks(connection, job)
    connection.execute(update(jobs).where(jobs.c.number == job.number).values(progress=0))
    return True


def tasks_left(connection: Connection, job: Job) -> dict[Stage, int]:
    """All but the last."""
    query = select(tasks.c.stage, func.count().label("tasks")).where(tasks.c.job_number == job.number)
    counts = {row.stage: row.tasks for row in connection.execute(query.group_by(tasks.c.stage))}
    return {stage: counts.get(stage, 0) for stage in (Stage.FIRST_PASS, Stage.RESULT)}


def keep_ahead(connection: Connection, claim: Claim) -> None:
    """Puts a held task before the job's others, so that few tiles lie half done in the database.

    A job that has fallen behind its pace is put off by as much, or it would keep all later jobs waiting.
    """
    waiting = tasks.c.job_number == claim.job.number, tasks.c.holder.is_(None)
    first, now = connection.execute(select(func.min(tasks.c.due), Now()).where(*waiting)).one()
    if first is None:
        return
    if now - first > LONGEST_LAG_SECONDS:
        free = select(tasks.c.id).where(*waiting).with_for_update(skip_locked=True)
        connection.execute(update(tasks).where(tasks.c.id.in_(free)).values(due=tasks.c.due + (now - first)))
        first = now
    connection.execute(
        update(tasks).where(tasks.c.id == claim.task_id, tasks.c.due >= first).values(due=first - 1e-3)
    )


def at_least(progress: int) -> Case:
    """For `record_progress`: several workers report on one job, and its progress must never fall."""
    return case((jobs.c.progress > progress, jobs.c.progress), else_=progress)


def save_pixels(connection: Connection, claim: Claim, pixels: dict[int, Record]) -> None:
    rows = [
        {"task_id": claim.task_id, "pixel": number, "record": pack(pixel)} for number, pixel in pixels.items()
    ]
    if rows:
        connection.execute(insert(grid_pixels), rows)


def count_pixels(connection: Connection, claim: Claim) -> int:
    return connection.execute(select(func.count()).where(grid_pixels.c.task_id == claim.task_id)).scalar_one()


def load_pixels(connection: Connection, claim: Claim) -> list[Record]:
    query = select(grid_pixels.c.record).where(grid_pixels.c.task_id == claim.task_id)
    return [unpack(record) for record in connection.scalars(query.order_by(grid_pixels.c.pixel))]


def end_tile(connection: Connection, claim: Claim) -> None:
    connection.execute(delete(tasks).where(tasks.c.id == claim.task_id))


def kept_priors(connection: Connection, job: Job) -> list[Folder]:
    """Those of the finished jobs of its chain."""
    finished = select(jobs.c.number).where(*_same_chain(job), jobs.c.status == JobStatus.SUCCESSFUL)
    return folders_where(
        connection, grid_folders.c.kind == Kind.PRIORS, grid_folders.c.job_number.in_(finished)
    )


def extend_chain(connection: Connection, job: Job) -> None:
    """For a job that succeeds. An expired job's priors are kept until a later period's take their place."""
    reached = {"reached_window": job.chain.last_window}
    connection.execute(update(jobs).where(jobs.c.number == job.number).values(reached))
    if job_folder(connection, job.number, Kind.PRIORS):
        passed = jobs.c.expired, jobs.c.last_window <= job.chain.last_window
        owners = select(jobs.c.number).join(grid_folders).where(*_same_chain(job), *passed)
        for number in connection.scalars(owners).all():
            give_up_folders(connection, number, Kind.PRIORS)


def finished_jobs(connection: Connection, site_id: int | None = None) -> Sequence[Row]:
    """`site_id`, `sensors`, `options`, `start_time` and `end_time` of the grids' published jobs."""
    query = (
        select(jobs.c.site_id, jobs.c.sensors, jobs.c.options, jobs.c.start_time, jobs.c.end_time)
        .join(grids, grids.c.site_id == jobs.c.site_id)
        .where(jobs.c.status == JobStatus.SUCCESSFUL, jobs.c.publish, ~jobs.c.expired)
        .order_by(jobs.c.number)
    )
    return connection.execute(query if site_id is None else query.where(jobs.c.site_id == site_id)).all()


def _same_chain(job: Job) -> tuple[ColumnElement[bool], ...]:
    return jobs.c.site_id == job.site_id, jobs.c.chain_key == job.chain.key
