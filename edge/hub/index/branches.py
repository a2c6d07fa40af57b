"""The shape of what one token has uploaded: which blocks continue which, and when each card ran.

A card's blocks form one chain. A new card starts another, and a copy of a card forks its chain.
Each of those is a branch. Blocks are stored by `place`, in the order that they arrived.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from edge.core.events import Boot, TimeSet
from edge.hub.db.layout import CHAIN_BREAKS
from edge.store.block import Damaged, others_of, unseal
from edge.store.history import Query, Record


@dataclass(eq=False)
class Stretch:
    """Blocks that arrived one after another, each following the last."""

    places: range
    first_seq: int
    parent: int | None  # the place of the block that its first follows, if the hub has that


@dataclass(eq=False)
class BootSpan:
    """A branch's blocks from one boot."""

    places: list[range] = field(default_factory=list)  # in the chain's order
    boot_id: str | None = None
    offset_s: float | None = None  # UTC less `t`, as last corrected
    utc_s: tuple[float, float] | None = None  # from its first block to its last


@dataclass(eq=False)
class Branch:
    parent: "Branch | None"
    fork: int | None  # the place of the last block that it shares with `parent`
    stretches: list[Stretch] = field(default_factory=list)
    boots: list[BootSpan] = field(default_factory=list)

    def boot_at(self, place: int) -> BootSpan:
        return next(it for it in self.boots if any(place in places for places in it.places))


def branches_of(query: Query, truck: str, count: int) -> list[Branch]:
    """Sort a truck's `count` blocks into branches, each after its parent.

    With only one, its boots are not worked out.
    """
    branches = _grow(_stretches(query, truck, count))
    if len(branches) > 1:
        clocks = list(_clock_events(query, truck))
        for branch in branches:
            _find_boots(branch, clocks)
            for boot in branch.boots:
                boot.utc_s = _times(query, truck, boot)
    return branches


def _stretches(query: Query, truck: str, count: int) -> list[Stretch]:
    # A store that is opened only to read may still be release 1's, which lacks the table.
    ((version,),) = query("SELECT count(*) FROM versions", [])
    breaks = "chain_breaks" if version > 1 else f"({CHAIN_BREAKS})"
    rows = query(
        f"SELECT later.place, later.seq, earlier.place FROM {breaks} AS breaks"
        " JOIN blocks AS later ON later.truck = breaks.truck AND later.place = breaks.place"
        " LEFT JOIN blocks AS earlier"
        " ON earlier.truck = later.truck AND earlier.digest = later.prev"
        " WHERE breaks.truck = ? AND later.place <= ? ORDER BY later.place",
        [truck, count],
    )
    if not rows:
        return []
    first = query("SELECT seq FROM blocks WHERE truck = ? AND place = 1", [truck])
    starts = [(1, first[0][0] if first else 1, None), *rows, (count + 1, 0, None)]
    return [
        Stretch(range(place, end), seq, parent)
        for (place, seq, parent), (end, _, _) in pairwise(starts)
    ]


def _grow(stretches: list[Stretch]) -> list[Branch]:
    branches: list[Branch] = []
    starts = [stretch.places.start for stretch in stretches]
    owners: list[Branch] = []  # of each stretch so far
    tips: set[int] = set()  # the places of blocks that nothing follows yet
    for stretch in stretches:
        if stretch.parent is not None and stretch.parent < stretch.places.start:
            branch = owners[bisect_right(starts, stretch.parent) - 1]
            if stretch.parent not in tips:
                branches.append(branch := Branch(branch, stretch.parent))
            tips.discard(stretch.parent)
        elif before := _before_gap(stretch, owners):
            branch = before
        else:
            branches.append(branch := Branch(None, None))
        branch.stretches.append(stretch)
        owners.append(branch)
        tips.add(stretch.places[-1])
    for branch in branches:
        branch.stretches.sort(key=lambda it: it.first_seq)
    return branches


def _before_gap(stretch: Stretch, owners: list[Branch]) -> Branch | None:
    """Find the branch that a stretch continues after blocks that were pruned, lost or refused."""
    if stretch.first_seq <= 1:
        return None
    for branch in reversed(owners):
        last = branch.stretches[-1]
        if last.first_seq + len(last.places) <= stretch.first_seq:
            return branch
    return None


def _clock_events(query: Query, truck: str) -> Iterator[tuple[int, Boot | TimeSet]]:
    for place, _, *sealed in Record(query, "place", truck).rows(0, True):
        try:
            events = others_of(unseal(*sealed))
        except Damaged:
            continue  # `verify` names it
        yield from ((place, event) for event in events if isinstance(event, Boot | TimeSet))


def _find_boots(branch: Branch, clocks: list[tuple[int, Boot | TimeSet]]) -> None:
    boot = BootSpan()
    if branch.parent and branch.fork:
        forked = branch.parent.boot_at(branch.fork)
        boot = BootSpan([], forked.boot_id, forked.offset_s)
    boots = [boot]
    for stretch in branch.stretches:
        start, stop = stretch.places.start, stretch.places.stop
        first, last = (bisect_right(clocks, at - 1, key=lambda it: it[0]) for at in (start, stop))
        for place, event in clocks[first:last]:
            if isinstance(event, TimeSet):
                boot.offset_s = event.utc_s - event.t
            elif event.boot_id != boot.boot_id:
                boot.places.append(range(start, place))
                boots.append(boot := BootSpan([], event.boot_id))
                start = place
        boot.places.append(range(start, stop))
    for boot in boots:
        boot.places = [places for places in boot.places if places]
    branch.boots = [boot for boot in boots if boot.places]


def _times(query: Query, truck: str, boot: BootSpan) -> tuple[float, float] | None:
    if boot.offset_s is None:
        return None
    sql = "SELECT prev, digest, body FROM blocks WHERE truck = ? AND place IN (?, ?)"
    rows = query(sql, [truck, boot.places[0][0], boot.places[-1][-1]])
    try:
        times_s = [unseal(*row).t + boot.offset_s for row in rows]
    except Damaged:
        return None
    return (min(times_s), max(times_s)) if times_s else None
