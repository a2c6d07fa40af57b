"""One token's blocks as records: one for each truck that has used it.

Cards that ran one after another are one truck's history: a card was replaced, or restored from a
backup. Cards that ran at the same time were in two trucks, and each gets a record of its own.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, combinations, groupby, product
from typing import Any

from edge.hub.db import layout
from edge.hub.index.branches import BootSpan, Branch, branches_of
from edge.store.history import Query, Record

COPY_MARK = "~"
OVERLAP_S = 60.0  # more than two clocks that have been set differ by; less than a swap of cards
TOKEN_SHARED = (
    "two trucks are using this token, so a trip may reach either: enroll each under its own name"
)

Rivals = tuple[BootSpan, BootSpan]


@dataclass
class CardRecord(Record):
    """Some of a token's blocks, in an order of their own. Its places count along that order."""

    enrolled: str = ""  # the name that they are stored under
    stored: list[range] = field(default_factory=list)  # their places in the store

    def holds(self, digest: bytes) -> bool:
        return Record(self.query, "place", self.enrolled).holds(digest)

    def rows(self, after: int = 0, only_marked: bool = False) -> Iterator[Any]:
        before = 0
        for spans in _ascending(self.stored):
            starts = [span.start for span in spans]
            counts = list(accumulate(map(len, spans), initial=before))
            before = counts[-1]
            if before <= after:
                continue
            at = max(bisect_right(counts, after) - 1, 0)
            skipped = starts[at] + max(after - counts[at], 0) - 1
            for place, *rest in Record(self.query, "place", self.enrolled).rows(
                skipped, only_marked
            ):
                if place >= spans[-1].stop:
                    break
                at = bisect_right(starts, place) - 1
                if place in spans[at]:
                    yield counts[at] + place - starts[at] + 1, *rest

    def place_of(self, stored_place: int) -> int:
        before = 0
        for span in self.stored:
            if stored_place in span:
                return before + stored_place - span.start + 1
            before += len(span)
        return before


def _ascending(spans: list[range]) -> list[list[range]]:
    """Group the spans so that one pass through the store reads each group."""
    passes: list[list[range]] = []
    for span in spans:
        if passes and passes[-1][-1].stop <= span.start:
            passes[-1].append(span)
        else:
            passes.append([span])
    return passes


def first_place(record: Record, boot_place: int) -> int:
    """Where to start reading a record for the trips of the boot that is stored at that place."""
    return 1 if isinstance(record, CardRecord) else boot_place  # its blocks are in another order


def record_name(truck: str, copy: int) -> str:
    return f"{truck}{COPY_MARK}{copy + 1}" if copy else truck


def records_of(query: Query, truck: str) -> list[Record]:
    """List the records under one enrolled name; there are none if the hub lacks it."""
    records = _records_of(query, truck)
    if records and layout.revision_of(query) >= layout.WITH_LOGS:
        keys = query("SELECT trip_key FROM expired_trips WHERE truck = ?", [truck])
        digests = query("SELECT digest FROM expired_blocks WHERE truck = ?", [truck])
        for record in records:
            record.expired_trips = frozenset(key for (key,) in keys)
            record.expired_digests = frozenset(digest for (digest,) in digests)
    return records


def _records_of(query: Query, truck: str) -> list[Record]:
    rows = query("SELECT blocks, head FROM trucks WHERE name = ?", [truck])
    if not rows:
        return []
    ((count, head),) = rows
    branches = branches_of(query, truck, count)
    if len(branches) < 2:
        return _with_keys(query, truck, [Record(query, "place", truck, head=head)])
    rivals = _rivals(branches)
    groups = _by_truck(branches, rivals)
    names = [record_name(truck, copy) for copy in range(len(groups))]
    records: list[Record] = []
    for name, group in zip(names, groups, strict=True):
        inherited = _ancestry(group[0])
        own = [places for boot in _in_order(group) for places in boot.places]
        record = CardRecord(query, "place", name, enrolled=truck, stored=inherited + own)
        record.inherited = sum(map(len, inherited))
        record.head = head if any(count in places for places in own) else None
        if shared := _shared_places(record, group, rivals):
            warning = (
                f"{len(groups)} trucks used {truck}'s token at once, as from a copied card;"
                f" their records are kept apart, as {', '.join(names)}"
            )
            record.warnings[warning] = shared
        records.append(record)
    return _with_keys(query, truck, records)


def _with_keys(query: Query, truck: str, records: list[Record]) -> list[Record]:
    """Tell each record which keys the hub believes, and from where it has seen them sign."""
    if layout.revision_of(query) < layout.WITH_KEYS:
        return records
    rows = query("SELECT key, source, place FROM truck_keys WHERE truck = ?", [truck])
    keys = frozenset(bytes(key) for key, source, _ in rows if source != "unexpected")
    for record in records:
        places = [place for _, _, place in rows if place]
        if isinstance(record, CardRecord):
            its = record.stored
            places = [record.place_of(it) for it in places if any(it in span for span in its)]
        record.keys, record.signed_from = keys, min(places, default=None)
    return records


def look_for_copies(query: Query, truck: str) -> None:
    """Note for the fleet's list whether trucks have shared the token that is now in force."""
    sql = "SELECT blocks, enrolled_place FROM trucks WHERE name = ? AND token_shared = 0"
    for count, enrolled_place in query(sql, [truck]):
        branches = branches_of(query, truck, count)
        rivals = _rivals(branches)
        shared = any(
            all(boot.places[-1][-1] > enrolled_place for boot in pair)
            for pairs in rivals.values()
            for pair in pairs
        )
        query(
            "UPDATE trucks SET token_shared = ?, copies = ? WHERE name = ?",
            [int(shared), max(len(_by_truck(branches, rivals)) - 1, 0), truck],
        )


def is_token_shared(query: Query, truck: str) -> bool:
    return bool(query("SELECT 1 FROM trucks WHERE name = ? AND token_shared = 1", [truck]))


def _rivals(branches: list[Branch]) -> dict[tuple[Branch, Branch], list[Rivals]]:
    """Find the boots that ran at once, for each pair of branches that has any."""
    found = {
        (earlier, later): [
            (one, other)
            for one, other in product(_near(earlier, later), _near(later, earlier))
            if _ran_at_once(one, other)
        ]
        for earlier, later in combinations(branches, 2)
    }
    return {pair: boots for pair, boots in found.items() if boots}


def _near(branch: Branch, other: Branch) -> list[BootSpan]:
    """Narrow down the boots that may meet the other's, so that years of them cost little."""
    times_s = [at_s for boot in other.boots for at_s in boot.utc_s or ()]
    first_s, last_s = min(times_s, default=math.inf), max(times_s, default=-math.inf)
    return [
        it
        for it in branch.boots
        if len(it.places) > 1 or (it.utc_s and it.utc_s[0] < last_s and it.utc_s[1] > first_s)
    ]


def _ran_at_once(one: BootSpan, other: BootSpan) -> bool:
    if one.utc_s and other.utc_s:
        return min(one.utc_s[1], other.utc_s[1]) - max(one.utc_s[0], other.utc_s[0]) > OVERLAP_S
    # With no time, go by how they arrived. An old card's last blocks may come after the new
    # card's first, but only two that are running keep taking turns.
    arrivals = sorted((places.start, it is one) for it in (one, other) for places in it.places)
    return sum(1 for _ in groupby(side for _, side in arrivals)) > 3


def _by_truck(
    branches: list[Branch], rivals: dict[tuple[Branch, Branch], list[Rivals]]
) -> list[list[Branch]]:
    groups: list[list[Branch]] = []
    for branch in branches:
        likely = [group for group in groups if branch.parent is None or branch.parent in group]
        free = [group for group in likely if not any((it, branch) in rivals for it in group)]
        if free:
            free[0].append(branch)
        else:
            groups.append([branch])
    return groups


def _ancestry(branch: Branch) -> list[range]:
    """List the places of the blocks that a branch was copied with, oldest first."""
    spans: list[range] = []
    while branch.parent and branch.fork:
        shared = []
        for stretch in branch.parent.stretches:
            if branch.fork in stretch.places:
                shared.append(range(stretch.places.start, branch.fork + 1))
                break
            shared.append(stretch.places)
        spans, branch = shared + spans, branch.parent
    return spans


def _in_order(group: list[Branch]) -> list[BootSpan]:
    """Put one truck's boots in order of time, though never before what they follow."""
    start_s: dict[BootSpan, float] = {}
    for branch in group:
        first, least_s = branch.boots[0], -math.inf
        if first.utc_s is None:
            least_s = max(start_s.values(), default=least_s)
        elif branch.parent and branch.fork:
            least_s = start_s.get(branch.parent.boot_at(branch.fork), least_s)
        for boot in branch.boots:
            least_s = start_s[boot] = max(least_s, boot.utc_s[0] if boot.utc_s else least_s)
    return sorted(start_s, key=start_s.__getitem__)


def _shared_places(
    record: CardRecord, group: list[Branch], rivals: dict[tuple[Branch, Branch], list[Rivals]]
) -> range:
    """Span the record's boots that ran at once with another's."""
    mine = {
        boot
        for branches, pairs in rivals.items()
        for pair in pairs
        for branch, boot in zip(branches, pair, strict=True)
        if branch in group
    }
    if not mine:
        return range(0)
    first = min(record.place_of(boot.places[0][0]) for boot in mine)
    return range(first, max(record.place_of(boot.places[-1][-1]) for boot in mine) + 1)
