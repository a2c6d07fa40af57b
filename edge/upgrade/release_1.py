"""Turns a trip that release 1 journalled into facts. Frozen: it describes that release for good.

Release 1 journalled no facts, and its outcomes stand by its own rules: a trip's pallets are aboard
from its dispatch, and any departure from a stop delivers them, unless the driver said otherwise.
Where it let a later bind or revision rewrite the past, these facts do not.
"""

from collections.abc import Iterable, Iterator

from edge.core import events as e
from edge.core.trip import ONLY_COMPARTMENT, Load, Trip, with_sensors
from edge.store.timebase import Commit

# Long enough after the finish for the driver to correct an outcome, and no parked month is read.
CORRECTIONS_S = 12 * 3600.0

Told = e.Offer | e.Fact


def facts(commits: Iterable[Commit], trip_key: str) -> Iterator[tuple[int, Told]]:
    """Yield (place, fact) from the trip's dispatch until the next one, or until an upgrade."""
    run: Release1Trip | None = None
    for place, seq, t, events in commits:
        if run and (seq == 1 or run.is_over(t)):
            return
        for event in events:
            if run is None:
                if isinstance(event, e.Dispatch) and e.trip_key(event.trip, event.t) == trip_key:
                    run = Release1Trip(trip_key, event.trip)
                    yield from ((place, fact) for fact in run.dispatch(event))
            elif _is_upgrade(event):
                return
            elif isinstance(event, e.Dispatch) and not event.amends:
                yield from ((place, fact) for fact in run.give_way(event.t))
                return
            else:
                yield from ((place, fact) for fact in run.follow(event))


def _is_upgrade(event: e.Event) -> bool:
    return isinstance(event, Told) or (isinstance(event, e.Boot | e.Rules) and event.release >= 2)


class Release1Trip:
    """Follows one trip's events by release 1's rules, and yields their facts."""

    def __init__(self, key: str, trip: Trip) -> None:
        self._key, self._trip = key, trip
        self.on_the_truck = trip  # where a pallet that lost its tag did not get its listed one back
        self._bound: dict[str, str] = {}  # load -> sensor
        self._aboard: dict[str, tuple[Load, float]] = {}  # and since when it has been so
        self._off: dict[str, Load] = {}  # delivered or returned
        self._tags_used: set[str] = set()
        self._tagged: set[str] = set()  # loads that have had a tag
        self._outcomes: dict[str, str] = {}
        self._tried: set[str] = set()  # stops at which an earlier call came to nothing
        self._retries: set[str] = set()
        self._here: str | None = None
        self._said = False  # the driver has given this call's outcome
        self._has_left = False
        self._finished_t: float | None = None

    def is_over(self, t: float) -> bool:
        finished_t = self._finished_t
        return finished_t is not None and not self._aboard and t - finished_t > CORRECTIONS_S

    def follow(self, event: e.Event) -> Iterator[Told]:
        match event:
            case e.Dispatch():
                yield from self.dispatch(event)
            case e.Bind():
                others = {load: tag for load, tag in self._bound.items() if tag != event.sensor}
                self._bound = others | {event.load: event.sensor}
                self.on_the_truck = with_sensors(self.on_the_truck, self._bound)
                yield from self._restate_loads(event.t, "driver")
            case e.Outcome():
                self._said = True
                yield from self._call(event, "driver")
            case e.Arrive() | e.Depart():
                yield from self._move(event)

    def dispatch(self, event: e.Dispatch) -> Iterator[Told]:
        t, self._trip = event.t, event.trip
        self.on_the_truck = with_sensors(event.trip, self._bound)
        yield e.Offer(t, event.trip, event.origin)
        yield e.Ruling(
            t, event.origin, event.trip.id, "revision" if event.amends else "new", self._key
        )
        if not event.amends:
            yield self._phase(t, "loading")
        yield e.BandChange(t, ONLY_COMPARTMENT, event.trip.reefer)
        yield from self._restate_loads(t, "dispatch")

    def give_way(self, t: float) -> Iterator[Told]:
        """Another trip was taken in hand, and nothing says what became of these pallets."""
        for load, _ in self._aboard.values():
            yield e.Custody(t, self._key, load, "unconfirmed", t, "dispatch")
        if self._finished_t is None:
            yield self._phase(t, "withdrawn")

    def _restate_loads(self, t: float, evidence: e.Evidence) -> Iterator[Told]:
        loads = {load.id: load for load in with_sensors(self._trip, self._bound).loads}
        for load_id in [held for held in self._aboard if held not in loads]:
            load, _ = self._aboard.pop(load_id)
            if self._has_left:
                yield e.Custody(t, self._key, load, "unconfirmed", t, evidence)
            else:
                yield e.Custody(t, self._key, load, "not_loaded", t, evidence)
        for load in loads.values():
            if load.id in self._aboard:
                before, since_t = self._aboard[load.id]
                if load != before:
                    # A pallet's first tag had been on it all along, unless it came off another.
                    is_first = load.id not in self._tagged and load.sensor not in self._tags_used
                    at_t = since_t if is_first and evidence == "driver" else t
                    self._aboard[load.id] = load, t
                    yield e.Custody(t, self._key, load, "revised", at_t, evidence)
            elif self._is_new(load):
                self._aboard[load.id] = load, t
                yield e.Custody(t, self._key, load, "loaded", t, evidence)
        self._tags_used |= {load.sensor for load in loads.values() if load.sensor}
        self._tagged |= {load.id for load in loads.values() if load.sensor}

    def _is_new(self, load: Load) -> bool:
        served = self._outcomes.get(load.stop or "") == "delivered"
        return not served and load.id not in self._off and self._finished_t is None

    def _move(self, event: e.Arrive | e.Depart) -> Iterator[Told]:
        t, stop, arrives = event.t, event.stop, isinstance(event, e.Arrive)
        if not self._has_left and not (arrives and stop == self._trip.depot):
            self._has_left = True
            yield self._phase(t, "under_way")
        stays = arrives and self._here == stop
        left = self._here if arrives else stop
        if left is not None and not stays:
            is_settled = self._said or self._outcomes.get(left) == "delivered"
            if left != self._trip.depot and not is_settled:
                yield from self._call(e.Outcome(t, left, "delivered"), event.by)
            if left in self._outcomes:
                self._tried.add(left)
        self._here, self._said = stop if arrives else None, self._said and stays
        is_home = arrives and stop == self._trip.finish and self._has_left
        if is_home and self._finished_t is None and not self._stops_ahead():
            yield from self._finish(t, event.by)

    def _call(self, call: e.Outcome, evidence: e.Evidence) -> Iterator[Told]:
        t, stop, outcome, before = call.t, call.stop, call.outcome, self._outcomes.get(call.stop)
        corrects = before == "delivered" or (before is not None and stop not in self._tried)
        self._outcomes[stop] = outcome
        self._retries.discard(stop)
        if outcome in ("closed", "unreachable") and stop not in self._tried and self._stops_ahead():
            self._retries.add(stop)
        yield e.CallResult(t, self._key, stop, outcome, t, evidence, corrects)
        for load in [held for held in self._off.values() if held.stop == stop]:
            self._aboard[load.id] = self._off.pop(load.id), t
            yield e.Custody(t, self._key, load, "reopened", t, evidence, stop)
        for load in [held for held, _ in self._aboard.values() if held.stop == stop]:
            if before == "rejected" != outcome and corrects:
                yield e.Custody(t, self._key, load, "reopened", t, evidence, stop)
            if outcome == "delivered":
                self._off[load.id], _ = self._aboard.pop(load.id)
                yield e.Custody(t, self._key, load, "delivered", t, evidence, stop)
            elif outcome == "rejected":
                yield e.Custody(t, self._key, load, "refused", t, evidence, stop)
            if outcome != "delivered" and self._finished_t is not None:
                self._off[load.id], _ = self._aboard.pop(load.id)
                yield e.Custody(t, self._key, load, "returned", t, evidence, self._trip.finish)

    def _stops_ahead(self) -> set[str]:
        stops = {stop.id for stop in self._trip.stops} - {self._trip.depot, self._trip.finish}
        return (stops - self._outcomes.keys()) | (stops & self._retries)

    def _finish(self, t: float, evidence: e.Evidence) -> Iterator[Told]:
        """Release 1 had no event for unloading what came back, so the finish closes its record."""
        self._finished_t, finish = t, self._trip.finish
        yield self._phase(t, "finished")
        for load in [held for held, _ in self._aboard.values() if held.stop != finish]:
            self._off[load.id], _ = self._aboard.pop(load.id)
            yield e.Custody(t, self._key, load, "returned", t, evidence, finish)

    def _phase(self, t: float, phase: e.Phase) -> e.PhaseChange:
        return e.PhaseChange(t, self._key, self._trip.id, phase)
