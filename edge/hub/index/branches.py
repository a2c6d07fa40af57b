"""The shape of what one token has uploaded: which blocks continue which, and when each card ran.

A card's blocks form one chain. A new card starts another, and a copy of a card forks its chain.
Each of those is a branch. Blocks are stored by `place`, in the order that they arrived.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from msgspec import Struct
from sqlalchemy import Connection, and_, select

from edge.core.events import Boot, TimeSet
from edge.hub.db.tables import IS_MARKED, blocks, chain_breaks
from edge.store.block import Damaged, has_any, mark_of, others_of, peek, unseal

CLOCK_EVENTS = mark_of("boot"), mark_of("clock")


class ClockMark(Struct, array_like=True):
    """A boot, or a setting of the clock."""

    place: int
    boot_id: str | None  # None for a setting
    offset_s: float | None  # UTC less `t`; None for a boot


class Clocks(Struct):
    """What has been read of a token's blocks to date its boots, so that none is read twice."""

    through: int = 0  # the last place that has been searched for marks
    marks: list[ClockMark] = []
    t_at: dict[int, float | None] = {}  # by the place of each boot's first and last block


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

    @property
    def ends(self) -> tuple[int, int]:
        """The places of its first block and its last."""
        return self.places[0][0], self.places[-1][-1]


@dataclass(eq=False)
class Branch:
    parent: "Branch | None"
    fork: int | None  # the place of the last block that it shares with `parent`
    stretches: list[Stretch] = field(default_factory=list)
    boots: list[BootSpan] = field(default_factory=list)

    def boot_at(self, place: int) -> BootSpan:
        return next(boot for boot in self.boots if any(place in places for places in boot.places))


def branches_of(connection: Connection, truck: str, count: int, clocks: Clocks) -> list[Branch]:
    """Sort a truck's `count` blocks into branches, each after its parent.

    With several, their boots are worked out too, and `clocks` is brought up to date.
    """
    branches = _grow(_stretches(connection, truck, count))
    if len(branches) > 1:
        clocks.marks += _clock_marks(connection, truck, clocks.through, count)
        clocks.through = max(clocks.through, count)
        for branch in branches:
            _find_boots(branch, clocks.marks)
        _date_boots(
            connection, truck, [boot for branch in branches for boot in branch.boots], clocks
        )
    return branches


def _stretches(connection: Connection, truck: str, count: int) -> list[Stretch]:
    later, earlier, breaks = blocks.alias("later"), blocks.alias("earlier"), chain_breaks.c
    rows = connection.execute(
        select(later.c.place, later.c.seq, earlier.c.place)
        .join_from(
            chain_breaks, later, and_(later.c.truck == breaks.truck, later.c.place == breaks.place)
        )
        .outerjoin(
            earlier, and_(earlier.c.truck == later.c.truck, earlier.c.digest == later.c.prev)
        )
        .where(breaks.truck == truck, later.c.place <= count)
        .order_by(later.c.place)
    ).all()
    if not rows:
        return []
    first_seq = connection.scalar(select(blocks.c.seq).filter_by(truck=truck, place=1))
    starts = [(1, 1 if first_seq is None else first_seq, None), *rows, (count + 1, 0, None)]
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
        branch.stretches.sort(key=lambda stretch: stretch.first_seq)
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


def has_clock_mark(body: bytes) -> bool:
    return has_any(peek(body), CLOCK_EVENTS)


def _clock_marks(connection: Connection, truck: str, after: int, last: int) -> Iterator[ClockMark]:
    marked = select(*blocks.c["place", "prev", "digest", "body"]).filter_by(truck=truck)
    marked = marked.where(IS_MARKED, blocks.c.place.between(after + 1, last))
    for place, prev, digest, body in connection.execute(marked.order_by(blocks.c.place)):
        if not has_clock_mark(body):
            continue
        with suppress(Damaged):  # `verify` names it
            for event in others_of(unseal(prev, digest, body)):
                if isinstance(event, Boot):
                    yield ClockMark(place, event.boot_id, None)
                elif isinstance(event, TimeSet):
                    yield ClockMark(place, None, event.utc_s - event.t)


def _find_boots(branch: Branch, marks: list[ClockMark]) -> None:
    """Divide a branch's blocks among the boots that wrote them."""
    boot = BootSpan()
    if branch.parent and branch.fork:
        forked = branch.parent.boot_at(branch.fork)
        boot = BootSpan([], forked.boot_id, forked.offset_s)
    boots = [boot]
    for stretch in branch.stretches:
        start, stop = stretch.places.start, stretch.places.stop
        first, last = (bisect_left(marks, at, key=lambda mark: mark.place) for at in (start, stop))
        for mark in marks[first:last]:
            if mark.boot_id is None:
                boot.offset_s = mark.offset_s
            elif mark.boot_id != boot.boot_id:
                boot.places.append(range(start, mark.place))
                boots.append(boot := BootSpan([], mark.boot_id))
                start = mark.place
        boot.places.append(range(start, stop))
    for boot in boots:
        boot.places = [places for places in boot.places if places]
    branch.boots = [boot for boot in boots if boot.places]


def _date_boots(connection: Connection, truck: str, boots: list[BootSpan], clocks: Clocks) -> None:
    """Give each boot that knew the time its span in UTC."""

    def t_at(place: int) -> float | None:
        if place in clocks.t_at:
            return clocks.t_at[place]
        sealed = select(*blocks.c["prev", "digest", "body"]).filter_by(truck=truck, place=place)
        row = connection.execute(sealed).first()
        with suppress(Damaged):
            return unseal(*row).t if row else None
        return None

    clocks.t_at = {place: t_at(place) for boot in boots for place in boot.ends}
    for boot in boots:
        times = [t for place in boot.ends if (t := clocks.t_at[place]) is not None]
        if times and boot.offset_s is not None:
            boot.utc_s = min(times) + boot.offset_s, max(times) + boot.offset_s
