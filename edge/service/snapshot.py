"""Snapshots of the agent's memory, which bound the time to restart. The journal is the truth.

A snapshot of any other version is never guessed at: the memory is built again from the journal.
"""

from collections.abc import Sequence
from contextlib import suppress

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Dispatch, Event
from edge.core.thermal.door_shifts import Shifts
from edge.service.memory import Memory, fold
from edge.store.journal import Journal

# Raise it whenever a field of `Memory`, at any depth, changes. A test insists.
VERSION = 3
EVERY_S = 1800.0
EVERY_BLOCKS = 120


class Snapshot(Struct, frozen=True):
    version: int
    memory: msgspec.Raw


def recall(journal: Journal) -> Memory:
    seq, body = journal.snapshot()
    memory = None
    with suppress(msgspec.DecodeError, TypeError):
        found = msgspec.msgpack.decode(body, type=Snapshot)
        if found.version == VERSION:
            memory = msgspec.msgpack.decode(found.memory, type=Memory)
    if memory is None:
        return _with_learnt_shifts(_rebuild(journal), body)
    for _, event in journal.events_after(seq):
        memory, _ = fold(memory, event)
    return memory


def _rebuild(journal: Journal) -> Memory:
    """Fold the journal. Release 1 began afresh with each trip, so only its last is read whole."""
    marked = journal.events_after(0, only_marked=True)
    starts = [seq for seq, event in marked if isinstance(event, Dispatch) and not event.amends]
    memory, start = Memory(), starts[-1] if starts else 0
    for seq, event in journal.events_after(0, only_marked=True):
        if seq >= start:
            break
        memory, _ = fold(memory, event)
    for _, event in journal.events_after(start - 1):
        memory, _ = fold(memory, event)
    return memory


def _with_learnt_shifts(memory: Memory, body: bytes) -> Memory:
    """Add what a snapshot of release 1 had learnt of the stops, over all its trips."""
    with suppress(msgspec.DecodeError, LookupError, TypeError):
        shifts = msgspec.msgpack.decode(body)["state"]["run"]["climate"]["shifts"]
        learnt = msgspec.convert({"learnt": shifts["learnt"]}, Shifts).learnt
        shifts = replace(memory.state.shifts, learnt=memory.state.shifts.learnt | learnt)
        return replace(memory, state=replace(memory.state, shifts=shifts))
    return memory


class JournalWriter:
    """Appends to the journal, with a snapshot often enough to bound the time to restart."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._snapshot_at: tuple[float, int] | None = None

    def write(self, before: Memory, events: Sequence[Event]) -> bool:
        journal, last, body = self._journal, self._snapshot_at, None
        if last is None or before.t - last[0] >= EVERY_S or journal.seq - last[1] >= EVERY_BLOCKS:
            encode = msgspec.msgpack.encode
            body = encode(Snapshot(VERSION, msgspec.Raw(encode(before))))
            self._snapshot_at = before.t, journal.seq
        return journal.append(events, body)
