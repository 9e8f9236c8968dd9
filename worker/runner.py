"""What a worker does on each message: claim a task, work on it for a short turn, and hand it back."""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Connection

from cisar_core.errors import InputError
from cisar_core.formats.objects import MissingObjectError, StorageError
from cisar_core.options import Options
from cisar_core.sites.retrieval import Retrieval
from cisar_store import feeds, tasks
from cisar_store.database import UNAVAILABLE, Database, Now, outage_cause
from cisar_store.grid_jobs import Stage
from cisar_store.grid_store import GridStore
from cisar_store.jobs import JobStatus, end_job, set_message
from cisar_store.removal import EXPIRED_AT_ONCE, expire_results
from cisar_store.settings import Settings
from cisar_store.times import DAY
from worker.box_task import BoxTask, queue_fetched_tiles
from worker.feed_task import FeedTask
from worker.fetch_task import FetchTask
from worker.grid_task import GRID_TASKS, BlocksTask, EndTask, TileTask
from worker.library import restored_library
from worker.logs import logging_job
from worker.site_task import Position, SiteTask

Task = SiteTask | TileTask | BlocksTask | EndTask | FeedTask

EXPIRY_SECONDS = 60
STORE_RETRY_SECONDS = 10.0
STOPPED = "Stopped: the job was dismissed or deleted, or has passed to another worker"

log = logging.getLogger(__name__)


class Runner:
    def __init__(
        self, settings: Settings, database: Database, wake: Callable[[], None], name: str | None = None
    ) -> None:
        self._settings, self._database, self._wake = settings, database, wake
        self._name = name or uuid.uuid4().hex
        self._store = GridStore(settings, database)
        self._claim: tasks.Claim | None = None
        self._next_report = self._next_expiry = 0.0
        self.stopping = threading.Event()

    def run_next_task(self) -> bool:
        """Returns whether there was one."""
        try:
            claim = self._claim_next()
        except UNAVAILABLE as error:
            log.warning("Waiting for the database: %s", outage_cause(error))
            return False
        if claim is None:
            return False
        self._claim = claim
        try:
            with logging_job(claim.job.id):
                self._attempt(claim)
        finally:
            self._claim = None
        self._wake()
        return True

    def keep_watch(self) -> None:
        """For a thread: renews the lease while a task runs, and otherwise looks for unannounced work."""
        threading.Thread(target=self._keep_freeing_space, daemon=True).start()
        pause = 0.0  # at first, or a worker could finish a task before it counts as alive
        while not self.stopping.wait(pause):
            pause = min(self._settings.sweep_seconds, self._settings.lease_seconds / 4)
            try:
                self._renew_or_sweep()
                self._report_alive()
                self.expire_results()
                if self._settings.alive_file:
                    self._settings.alive_file.touch()
            except UNAVAILABLE as error:
                log.warning("Waiting for the database: %s", outage_cause(error))
            except Exception:  # without this thread, lost work would stay lost
                log.exception("The sweep failed")

    def expire_results(self) -> None:
        if self._settings.keep_results_days is None or time.monotonic() < self._next_expiry:
            return
        with self._database.write() as connection:
            expired = expire_results(connection, self._settings.keep_results_days)
        for job in expired:
            with logging_job(job.id):
                log.info("The results have expired")
        if len(expired) < EXPIRED_AT_ONCE:
            self._next_expiry = time.monotonic() + min(EXPIRY_SECONDS, self._settings.keep_results_days * DAY)

    def _keep_freeing_space(self) -> None:
        """In a thread of its own, since a slow store must not hold up a lease."""
        while not self.stopping.wait(EXPIRY_SECONDS):
            try:
                with suppress(*UNAVAILABLE):
                    self._store.sweep()
            except Exception:
                log.exception("Could not free the grid store's space")

    def _claim_next(self) -> tasks.Claim | None:
        """With nothing else to do, it waits for a feed whose uploads are about to settle."""
        while True:
            with self._database.write() as connection:
                claim = tasks.claim_next(connection, self._name, self._settings.lease_seconds)
                wait = None if claim else tasks.seconds_until_urgent(connection)
            if wait is None or self.stopping.wait(wait):
                return claim

    def _report_alive(self) -> None:
        if time.monotonic() >= self._next_report:
            with self._database.write() as connection:
                tasks.report_alive(connection, self._name)
            self._next_report = time.monotonic() + self._settings.lease_seconds / 6

    def _renew_or_sweep(self) -> None:
        if claim := self._claim:
            with suppress(tasks.ClaimLostError), self._database.write() as connection:
                tasks.hold(connection, claim, self._settings.lease_seconds)
            return
        with self._database.read() as connection:
            found = tasks.any_claimable(connection)
        if found:
            self._wake()

    def _attempt(self, claim: tasks.Claim) -> None:
        if claim.cause:
            log.warning("The last run was lost: %s", claim.cause)
        try:
            if claim.strikes >= self._settings.max_tries:
                self._fail(claim, f"Gave up after {claim.strikes} tries. {claim.job.message}: {claim.cause}")
            elif claim.job.order.box and claim.stage == tasks.FETCH_STAGE:
                BoxTask(self._store, claim, self._settings).take_turn()
            elif claim.job.order.box and not claim.stage:
                queue_fetched_tiles(self._store, claim, self._settings)
            elif claim.stage in (tasks.FETCH_STAGE, tasks.POLL_STAGE):
                FetchTask(self._database, claim, self._settings).take_turn()
            else:
                self._take_turn(claim)
        except tasks.ClaimLostError:
            log.info(STOPPED)
        except MissingObjectError as error:
            self._fail(
                claim, "Part of the grid is missing from the grid store; the worker's log says where", error
            )
        except StorageError as error:
            log.warning("Waiting for the grid store: %s", error)
            self._insist(lambda connection: _wait_for_store(connection, claim))
        except InputError as error:
            self._fail(claim, str(error))
        except UNAVAILABLE as error:
            log.warning("Lost the database: %s", outage_cause(error))
            self._insist(lambda connection: tasks.release(connection, claim))
        except Exception as error:
            # Deleting a site takes away what its worker is reading.
            with suppress(*UNAVAILABLE), self._database.read() as connection:
                if not tasks.is_held(connection, claim):
                    log.info(STOPPED)
                    return
            log.exception("A step failed")
            cause = f"{type(error).__name__}: {error}"
            self._insist(lambda connection: tasks.report_lost(connection, self._name, cause))

    def _take_turn(self, claim: tasks.Claim) -> None:
        job, settings = claim.job, self._settings
        # After a lost run every step is stored, so that a second loss is pinned on the right window.
        interval = 0 if claim.strikes else settings.checkpoint_seconds
        turn_end, next_save = time.monotonic() + settings.slice_seconds, 0.0
        with restored_library(self._database, job.files) as library:
            run = library.retrieval(job.order.sensors, job.place, Options.parse(**job.order.options))
            task, was_urgent = self._task(claim, run), False
            for steps_taken, position in enumerate(task.work()):
                now, may_leave = time.monotonic(), steps_taken > 0 and not position.is_urgent
                if steps_taken == 1 and claim.stage:  # a grid's first step waited for the store
                    turn_end = now + settings.slice_seconds
                leaving = self.stopping.is_set() or (may_leave and now >= turn_end)
                awaited = was_urgent and not position.is_urgent
                is_due = now >= next_save - (interval / 2 if position.is_between_passes else 0)
                is_last = position.windows_left == 0 and not position.finishes_unsaved
                if leaving or awaited or is_due or is_last:
                    leaving = self._save(
                        claim, task, position, leaving, may_leave and position.windows_left > 0
                    )
                    next_save = time.monotonic() + interval
                if leaving:
                    log.info("%s", position.message if job.is_feed else f"{position.progress} % done")
                    return
                was_urgent = position.is_urgent
            task.finish(settings.lease_seconds)
        if claim.stage == Stage.FINISH:
            self._store.sweep()
        log.info(
            "The feed is current"
            if job.is_feed
            else "The job succeeded"
            if claim.tile is None
            else "A tile is done"
        )

    def _task(self, claim: tasks.Claim, run: Retrieval) -> Task:
        if claim.stage:
            return GRID_TASKS[Stage(claim.stage)](self._store, claim, run, self._settings.lease_seconds)
        if claim.job.is_feed:
            return FeedTask(self._database, claim, run, self._settings.lease_seconds)
        return SiteTask(self._database, claim, run, self._settings.lease_seconds)

    def _save(
        self, claim: tasks.Claim, task: Task, position: Position, leaving: bool, may_make_way: bool
    ) -> bool:
        """Returns whether the task was handed back."""
        with self._database.write() as connection:
            tasks.hold(connection, claim, self._settings.lease_seconds)
            task.save(connection, position)
            leaving = leaving or (may_make_way and tasks.must_make_way(connection, claim))
            if leaving:
                tasks.release(connection, claim)
        return leaving

    def _fail(self, claim: tasks.Claim, message: str, cause: Exception | None = None) -> None:
        def fail(connection: Connection) -> None:
            tasks.hold(connection, claim, self._settings.lease_seconds)
            if claim.job.is_feed:
                feeds.pause(connection, claim, message)
            else:
                end_job(connection, claim.job, JobStatus.FAILED, message)

        try:
            self._insist(fail)
            log.error("The %s: %s", "feed is paused" if claim.job.is_feed else "job failed", cause or message)
        except tasks.ClaimLostError:
            log.info(STOPPED)

    def _insist(self, change: Callable[[Connection], None]) -> None:
        """Waits out an outage of the database, which must not count against the task."""
        while True:
            try:
                with self._database.write() as connection:
                    return change(connection)
            except UNAVAILABLE:
                if self.stopping.wait(self._settings.sweep_seconds):
                    return None


def _wait_for_store(connection: Connection, claim: tasks.Claim) -> None:
    """An outage does not count against the task."""
    if tasks.is_held(connection, claim):
        tasks.release(connection, claim, not_before=Now() + STORE_RETRY_SECONDS)
        set_message(connection, claim.job, "Waiting for the grid store; the worker's log has the cause")
