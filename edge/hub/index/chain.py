"""Which of a token's stored blocks make up one truck's record, and in what order."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from msgspec import Struct

from edge.store.history import ReadBlocks

Span = tuple[int, int]  # a range of places: the first, and the one after the last


class Chain(Struct):
    """A record's places count from 1 along `places`, which are places in the store."""

    places: list[Span]
    inherited: int = 0  # how many of its first blocks are also in the record it was copied from
    contested: Span | None = None  # the record's places at which another truck ran on the token

    @property
    def spans(self) -> list[range]:
        return [range(*span) for span in self.places]

    def append(self, span: range) -> None:
        if self.places and self.places[-1][1] == span.start:
            self.places[-1] = self.places[-1][0], span.stop
        else:
            self.places.append((span.start, span.stop))

    def place_of(self, stored_place: int) -> int | None:
        """A stored block's place in this record, or None if it is not in it."""
        before = 0
        for start, stop in self.places:
            if start <= stored_place < stop:
                return before + stored_place - start + 1
            before += stop - start
        return None

    def read(self, in_store: ReadBlocks, after: int, only_marked: bool) -> Iterator[Any]:
        """Yield the record's blocks, each with its place in the record."""
        before = 0
        for spans in _passes(self.spans):
            starts = [span.start for span in spans]
            counts = list(accumulate(map(len, spans), initial=before))
            before = counts[-1]
            if before <= after:
                continue
            at = max(bisect_right(counts, after) - 1, 0)
            skipped = starts[at] + max(after - counts[at], 0) - 1
            for place, *rest in in_store(skipped, only_marked):
                if place >= spans[-1].stop:
                    break
                at = bisect_right(starts, place) - 1
                if place in spans[at]:
                    yield counts[at] + place - starts[at] + 1, *rest


def _passes(spans: list[range]) -> list[list[range]]:
    """Group the spans so that one pass through the store reads each group."""
    passes: list[list[range]] = []
    for span in spans:
        if passes and passes[-1][-1].stop <= span.start:
            passes[-1].append(span)
        else:
            passes.append([span])
    return passes
