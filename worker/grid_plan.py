"""How a grid's job goes on from earlier ones. It is settled once, so that all its tiles agree.

A pixel's state is large, so a job keeps only that from which a job of the following period starts.
It is filed under a digest of all that it depends on. A job that finds no state just before its first window
passes forward through the windows since the last one that it does find.
"""

import hashlib
import json
from dataclasses import asdict, dataclass

from sqlalchemy import Connection

from cisar_core.errors import InputError
from cisar_core.sites.retrieval import Retrieval
from cisar_store import fetches, grid_jobs, grids
from cisar_store.chain import covered_ranges
from cisar_store.folders import Folder, Kind, add_folder, give_up_folders, job_folder
from cisar_store.grid_store import GridStore
from cisar_store.jobs import Job
from cisar_store.settings import Settings
from cisar_store.tasks import Claim, ClaimLostError
from cisar_store.times import Period, to_time
from worker.plan import span

# Windows. A longer way from the last state would cost more than it tells, so the chain then starts anew.
LONGEST_LEAD_IN = 36


@dataclass(frozen=True)
class Route:
    """From the states in the folder named `start`, through the windows `lead_in`, to the job's own.

    The state after the window `handed_on` is kept. `revision` is the method's.
    """

    revision: int
    start: str | None
    lead_in: list[int]
    handed_on: int | None


@dataclass(frozen=True)
class GridPlan:
    route: Route
    work: Folder
    results: Folder
    start: Folder | None
    priors: Folder | None


def queue_tiles(connection: Connection, settings: Settings, job: Job, centre: Retrieval) -> None:
    """In the transaction that accepts the job, which a refusal undoes."""
    order, chain = job.order, job.chain
    whole = span(centre.calendar.window(chain.first_window), centre.calendar.window(chain.last_window))
    seconds = {
        sensor: grids.upload_seconds(grids.uploads_in(connection, job.site_id, sensor, job.revision, whole))
        for sensor in order.sensors
    }

    def count(sensor: str, period: Period) -> int:
        return int(((seconds[sensor] >= period.first) & (seconds[sensor] <= period.last)).sum())

    missing = [sensor for sensor in order.sensors if not count(sensor, whole)]
    if missing or not any(count(sensor, order.period) for sensor in order.sensors):
        held = [
            f"{row.sensor} from {to_time(row.first_time)}Z to {to_time(row.last_time)}Z"
            for row in grids.grid_holdings(connection, job.site_id)
        ]
        raise InputError(
            f"site {order.site!r} has no observations of {' or '.join(missing or order.sensors)} "
            f"in the period; it has {', '.join(held)}"
        )
    shape = grids.tilings(connection, job.site_id)[job.site_id].shape
    if excess := grids.excess(settings, shape, sum(count(sensor, whole) for sensor in order.sensors)):
        raise InputError(f"the period's windows hold {excess}: split it into several jobs")
    grid_jobs.cut_into_tasks(connection, job)


def settled_plan(store: GridStore, claim: Claim, run: Retrieval, lease_seconds: float) -> GridPlan:
    """A job whose plan no longer holds starts again, so that no map mixes two methods or two chains."""
    with store.database.read() as connection:
        plan = _valid_plan(connection, claim, run)
    if plan:
        return plan
    with store.database.write() as connection:
        fetches.hold_with_site(connection, claim, lease_seconds)
        job, was_begun = claim.job, False
        if not _valid_plan(connection, claim, run):
            was_begun = grid_jobs.restart_if_begun(connection, job)
            _make_plan(connection, job, run, store.in_database)
        plan = _valid_plan(connection, claim, run)
    if was_begun or plan is None:
        raise ClaimLostError
    return plan


def _valid_plan(connection: Connection, claim: Claim, run: Retrieval) -> GridPlan | None:
    job = claim.job
    work, results, priors = (
        job_folder(connection, job.number, kind) for kind in (Kind.WORK, Kind.RESULTS, Kind.PRIORS)
    )
    if work is None or results is None:
        return None
    route = Route(**work.facts)
    if route.revision > run.method.revision:
        raise RuntimeError("a newer release began this job: upgrade every worker")
    start = next((one for one in grid_jobs.kept_priors(connection, job) if one.name == route.start), None)
    lacks_start = route.start and not start and claim.stage == grid_jobs.Stage.FIRST_PASS
    if route.revision < run.method.revision or lacks_start:
        return None
    return GridPlan(route, work, results, start, priors)


def _make_plan(connection: Connection, job: Job, run: Retrieval, in_database: bool) -> None:
    keys, newest = _window_keys(connection, job, run)
    kept = {folder.facts["key"]: folder.name for folder in grid_jobs.kept_priors(connection, job)}
    earlier = [index for index in keys if index < job.chain.first_window]
    start = max((index for index in earlier if keys[index] in kept), default=None)
    lead_in = [index for index in earlier if start is None or index > start]
    if len(lead_in) > LONGEST_LEAD_IN:
        start, lead_in = None, lead_in[-LONGEST_LEAD_IN:]

    following = to_time(min(job.order.period.last, newest) + 1)
    next_first = run.calendar.touching(following, following)[0].index
    handed_on = max((index for index in keys if index < next_first), default=None)
    if handed_on is not None and (keys[handed_on] in kept or not job.order.publish):
        handed_on = None

    give_up_folders(connection, job.number, Kind.WORK, Kind.PRIORS)
    route = Route(run.method.revision, None if start is None else kept[keys[start]], lead_in, handed_on)
    add_folder(connection, Kind.WORK, in_database, asdict(route), job_number=job.number)
    if handed_on is not None:
        add_folder(connection, Kind.PRIORS, in_database, {"key": keys[handed_on]}, job_number=job.number)
    if not job_folder(connection, job.number, Kind.RESULTS):
        add_folder(connection, Kind.RESULTS, in_database, name=f"{job.id}.zarr", job_number=job.number)


def _window_keys(connection: Connection, job: Job, run: Retrieval) -> tuple[dict[int, str], int]:
    """For the windows of this job and of those before it that hold images; and the newest image's time."""
    own = range(job.chain.first_window, job.chain.last_window + 1)
    covered = set(own).union(*covered_ranges(connection, job))
    period = span(run.calendar.window(min(covered)), run.calendar.window(max(covered)))
    uploads = [
        upload
        for sensor in job.order.sensors
        for upload in grids.uploads_in(connection, job.site_id, sensor, job.revision, period)
    ]
    digests: dict[int, list[str]] = {}
    for upload in uploads:
        for window in run.calendar.holding(grids.upload_seconds([upload]).astype("datetime64[s]")):
            digests.setdefault(window.index, []).append(upload.digest)
    keys, key = {}, json.dumps([job.chain.key, job.files, run.method.revision], sort_keys=True)
    for index in sorted(covered & digests.keys()):
        keys[index] = key = hashlib.sha256("/".join([key, str(index), *digests[index]]).encode()).hexdigest()
    return keys, max(upload.last_time for upload in uploads)
