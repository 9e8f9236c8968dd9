"""Sends a chain's states to the database while the next windows are computed.

That only saves time. A checkpoint stores whatever is not known to have arrived, and a state that is stored
twice is ignored.
"""

import logging
from concurrent.futures import Executor, Future
from typing import NamedTuple

from sqlalchemy import Connection

from cisar_core.formats.own.records import Storable, pack
from cisar_store import chain, tasks
from cisar_store.database import UNAVAILABLE, Database, commit_lazily
from worker.plan import Step

WORTH_A_TRANSACTION = 8  # windows

log = logging.getLogger(__name__)


class Inverted(NamedTuple):
    step: Step
    state: Storable
    fit: Storable

    def packed(self) -> chain.WindowState:
        return chain.WindowState(self.step.window.index, self.step.key, pack(self.state), pack(self.fit))


class StateWriter:
    def __init__(
        self, database: Database, claim: tasks.Claim, lease_seconds: float, helper: Executor
    ) -> None:
        self._database, self._claim, self._lease_seconds = database, claim, lease_seconds
        self._helper = helper
        self._windows: list[Inverted] = []
        self._arrived: set[str] = set()  # their keys, which the helper adds
        self._sending: Future[None] | None = None

    def add(self, window: Inverted) -> None:
        self._windows.append(window)
        if (not self._sending or self._sending.done()) and len(self.unstored()) >= WORTH_A_TRANSACTION:
            self._sending = self._helper.submit(self._send, self.unstored())

    def unstored(self) -> list[Inverted]:
        self._windows = [window for window in self._windows if window.step.key not in self._arrived]
        return list(self._windows)

    def save(self, connection: Connection) -> None:
        """In a transaction that holds the task. The helper may want that too, so it is not waited for."""
        chain.save_states(connection, self._claim.job, [window.packed() for window in self.unstored()])
        self._windows = []

    def _send(self, windows: list[Inverted]) -> None:
        try:
            states = [window.packed() for window in windows]
            with self._database.write() as connection:
                tasks.hold(connection, self._claim, self._lease_seconds)
                commit_lazily(connection)
                chain.save_states(connection, self._claim.job, states)
        except (tasks.ClaimLostError, *UNAVAILABLE):
            return  # the next checkpoint meets the same, and deals with it
        except Exception:
            log.exception("Could not store windows ahead of the checkpoint")
        else:
            self._arrived.update(state.key for state in states)
