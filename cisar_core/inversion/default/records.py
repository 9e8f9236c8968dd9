"""What the smoother's steps hand to each other, and the records that stand for it when it is stored."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cisar_core.formats.own.records import Deferred, Record, Storable, value_of
from cisar_core.inversion.default.chain import Background, Message, from_record, to_record
from cisar_core.inversion.default.passes import Found
from cisar_core.inversion.default.prescreening import Prescreening
from cisar_core.inversion.default.window import first_background
from cisar_core.kernels.parcels import Parcel

BACKGROUND, SCREENING, FOUND, UNEXPLAINED = "background.", "screening.", "found.", "unexplained"
PROCESSES = BACKGROUND + "processes"


class State(NamedTuple):
    background: Parcel[Background]
    processes: tuple[str, ...]  # the names of those that it holds; none until the chain is founded


class Own(NamedTuple):
    """A window's own: the state that it started from, and what the forward pass made of it, if anything."""

    state: State
    screening: Parcel[Prescreening]
    found: Parcel[Found] | None = None
    is_unexplained: bool = False


def state_record(state: State) -> Storable:
    return Deferred(state, _write_state)


def own_record(own: Own) -> Storable:
    return Deferred(own, _write_own)


def message_record(message: Parcel[Message]) -> Storable:
    return Deferred(message, _write_message)


def state_of(record: Storable | None) -> State:
    return _first_state() if record is None else value_of(record, _read_state)


def own_of(record: Storable) -> Own:
    return value_of(record, _read_own)


def message_of(record: Storable | None) -> Parcel[Message] | None:
    return None if record is None else value_of(record, _read_message)


@cache
def _first_state() -> State:
    return State(Parcel(first_background()), ())


def _write_state(state: State) -> Record:
    return to_record(state.background.content, BACKGROUND) | {PROCESSES: np.array(state.processes, str)}


def _read_state(record: Storable) -> State:
    if not record:
        return _first_state()
    return State(Parcel(from_record(Background, record, BACKGROUND)), tuple(record[PROCESSES].tolist()))


def _write_own(own: Own) -> Record:
    record = _write_state(own.state) | to_record(own.screening.content, SCREENING)
    if own.is_unexplained:
        return record | {UNEXPLAINED: np.array(True)}
    return record | to_record(own.found.content, FOUND) if own.found else record


def _read_own(record: Storable) -> Own:
    found = Parcel(from_record(Found, record, FOUND)) if FOUND + "iterations" in record else None
    screening = Parcel(from_record(Prescreening, record, SCREENING))
    return Own(_read_state(record), screening, found, UNEXPLAINED in record)


def _write_message(message: Parcel[Message]) -> Record:
    return to_record(message.content)


def _read_message(record: Storable) -> Parcel[Message] | None:
    return Parcel(from_record(Message, record)) if record else None
