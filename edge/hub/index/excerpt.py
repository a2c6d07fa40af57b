"""The part of a truck's record that some trips need, so that a year before them costs nothing."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from typing import Any

from edge.core import events as e
from edge.hub.index.cards import CardRecord
from edge.hub.index.reading import feed_readings_between
from edge.records.story import Story
from edge.records.trip_facts import gather
from edge.records.trips import TripStart, trips_in
from edge.store.history import Record
from edge.store.timebase import Commit


class Excerpt(Record):
    """A record from a boot's first block on. It reads the marked blocks once, for all its trips."""

    def __init__(self, whole: Record, boot_place: int, until: int | None = None) -> None:
        super().__init__(whole.query, whole.place, whole.truck, head=whole.head)
        self.damaged = whole.damaged
        self.expired_trips, self.expired_digests = whole.expired_trips, whole.expired_digests
        self._whole, self._until = whole, until or math.inf
        # Several cards' blocks are put in another order, in which that place means nothing.
        self._after = 0 if isinstance(whole, CardRecord) else max(boot_place - 1, 0)
        self._marked = list(super().commits(only_marked=True))
        self._shown = self._marked
        self._timebase = super().timebase()
        self.trips = trips_in(self)
        self._fixes: dict[tuple[int, float], tuple[float, float]] = {}
        self._steps: dict[tuple[int, int], e.Event] = {}
        self._of_trip: dict[str | None, dict[int, Commit]] = defaultdict(dict)
        for commit in self._marked:
            for event in commit.events:
                is_keyless = isinstance(event, e.Probe) and not event.trip_key
                if is_keyless or isinstance(event, e.Configure | e.BandChange):
                    self._of_trip[None][commit.place] = commit
                elif key := getattr(event, "trip_key", None):
                    self._of_trip[key][commit.place] = commit

    def rows(self, after: int = 0, only_marked: bool = False) -> Iterator[Any]:
        rows = self._whole.rows(max(after, self._after), only_marked)
        return takewhile(lambda row: row[0] <= self._until, rows)

    def commits(self, after: int = 0, only_marked: bool = False) -> Iterator[Commit]:
        if only_marked:
            yield from self._shown[bisect_right(self._shown, after, key=lambda it: it.place) :]
            return
        for commit in super().commits(after):
            for number, event in enumerate(commit.events):
                if isinstance(event, e.Reading):
                    continue
                if isinstance(event, e.Plan | e.Decision | e.Choose | e.Ruling | e.Bind):
                    self._steps[commit.place, number] = event
                elif isinstance(event, e.Position):
                    self._fixes[commit.place, event.t] = event.lat, event.lon
            yield commit

    def story(self, run: TripStart) -> Story:
        its = self._of_trip[None] | self._of_trip[run.key]
        self._shown = [its[place] for place in sorted(its)]
        try:
            facts = gather(self, self._timebase, run)
        finally:
            self._shown, self._steps, self._fixes = self._marked, {}, {}
        feeds = partial(feed_readings_between, self.query) if self.truck else None
        return Story(self, self._timebase, feeds, run.place, facts, tuple(facts.pallets))

    def track(self, from_s: float, to_s: float) -> list[tuple[float, float]]:
        """Where the truck was between two moments, of the blocks that the last story has read."""
        elapsed_s = self._timebase.elapsed_s
        return [at for when, at in self._fixes.items() if from_s <= elapsed_s(*when) <= to_s]

    def steps(self) -> list[tuple[float, e.Event]]:
        """(at_s, event) of each plan, decision, choice and binding in those same blocks."""
        steps = sorted(self._steps.items())
        return [(self._timebase.elapsed_s(place, it.t), it) for (place, _), it in steps]
