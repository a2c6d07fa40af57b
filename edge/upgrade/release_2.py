"""Adds the facts that release 2.0 did not journal. What it did journal stands as it is.

2.0 journalled rulings, phases, custody, calls and bands, but not where the truck was. Its rules for
that are frozen here. The rest is bookkeeping that no record rests on, and today's rules supply it.
"""

from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from edge.core import bands, stowage
from edge.core import events as e
from edge.core.cab import notes, presses
from edge.core.journey import handover
from edge.core.journey.draft import Draft
from edge.core.journey.itinerary import Itinerary
from edge.core.journey.phases import Run
from edge.core.state import State

Move = e.Arrive | e.Depart | e.Outcome


class Completer:
    """Completes one input. `current` must give the state with every yielded entry applied."""

    def __init__(self, current: Callable[[], State], event: e.Event) -> None:
        self._current, self._event, self._t = current, event, event.t
        # The arrival and the departure that the input may yet imply.
        self._arrival = event if isinstance(event, Move) else None
        self._departure = event if isinstance(event, Move) else None

    def entries(self, journalled: Sequence[e.Fact]) -> Iterator[e.Event]:
        """Yield the input and its facts, as today's release would have journalled them."""
        event, before = self._event, self._current()
        if isinstance(event, e.Plan) and (itinerary := before.journey.itinerary):
            yield e.PlanRequest(self._t, event.request, itinerary.origin, leave_min=0.0)
        if not isinstance(event, e.Tick):
            yield event
        yield from self._of_waiting_pallets()
        for fact in journalled:
            yield from self._leading_to(fact)
            yield from self._with_sequels(self._completed(fact))
        if self._current().journey.run:
            yield from self._closing()
            state = self._current()
            yield from (f for f in bands.decide(state, self._t) if not isinstance(f, e.BandChange))
            yield from stowage.sensor_changes(state, self._t)
            yield from notes.news(before, state, event)
        if isinstance(event, e.Tick):
            yield event
        elif presses.is_press(event):
            yield e.Pressed(self._t)

    def _in_hand(self) -> tuple[Run, Itinerary]:
        return self._current().journey.in_hand()

    def _by_today(self, rule: Callable[[Draft], None]) -> list[e.Fact]:
        """What one of today's rules says of the dock and of pallets that are not yet loaded."""
        state = self._current()
        draft = Draft(state.journey, state.now(self._t))
        if state.journey.run:
            rule(draft)
        return [fact for fact in draft.facts if isinstance(fact, e.WaitingChange | e.OffTheDock)]

    def _of_waiting_pallets(self) -> list[e.Fact]:
        match self._event:
            case e.Bind(load=load, sensor=sensor):
                return self._by_today(lambda draft: handover.bind(draft, load, sensor))
            case e.Missing(load=load, missing=missing):
                return self._by_today(lambda draft: handover.report_missing(draft, load, missing))
            case e.Unloaded(load=named):
                return self._by_today(lambda draft: handover.report_unloaded(draft, named))
        return []

    def _completed(self, fact: e.Fact) -> e.Fact:
        """Fill in the fields that 2.0 did not have."""
        event, state = self._event, self._current()
        if isinstance(fact, e.Custody | e.CallResult | e.BandChange) and isinstance(event, e.Undo):
            fact = replace(fact, undoes=True)
        match fact:
            case _ if state.journey.run is None:  # the block with its trip is lost
                return fact
            case e.Custody(change="loaded", stop=None) if self._in_hand()[0].phase == "loading":
                is_sure = isinstance(event, e.Loaded | e.Missing) or state.journey.said_loaded
                return replace(fact, presumed=not is_sure)
            case e.CallResult(outcome="unconfirmed"):  # 2.0 always waited for a tag to settle it
                return replace(fact, expected=self._in_hand()[1].place == 0, has_tag=True)
            case e.BandChange():
                named = (
                    n for n, (called, _) in state.dispatched().items() if called == fact.compartment
                )
                return replace(fact, fitted_as=next(named, None))
        return fact

    def _leading_to(self, fact: e.Fact) -> Iterator[e.Fact]:
        """The truck's moves that must have come before a journalled fact."""
        if self._current().journey.run is None:
            return
        if self._arrival:
            yield from self._arrival_before(fact, self._arrival)
        # A withdrawn trip that lapsed on its way home changed no phase: only the next one did.
        run, itinerary = self._in_hand()
        takes_next = isinstance(fact, e.PhaseChange) and fact.phase == "loading"
        if takes_next and run.phase == "withdrawn" and not itinerary.done:
            yield e.CutShort(self._t, over=True)
            yield from self._finish()

    def _arrival_before(self, fact: e.Fact, move: Move) -> Iterator[e.Fact]:
        run, itinerary = self._in_hand()
        match fact:
            case e.PhaseChange(phase="finished", why=""):
                yield from self._arrive(move, finishes=True)
            case e.PhaseChange(phase="loading") if fact.why or not itinerary.done:
                yield from self._arrive(move)
            case e.Custody(change="returned" | "unconfirmed") if run.phase == "withdrawn":
                if itinerary.here is None:
                    yield from self._arrive(move)
            case e.Custody() | e.CallResult() if (
                fact.stop == move.stop and fact.evidence != "dispatch"
            ):
                if run.phase != "loading" and fact.trip_key == run.key:
                    yield from self._arrive(move)

    def _with_sequels(self, fact: e.Fact) -> Iterator[e.Fact]:
        """A journalled fact, and the moves that went with it."""
        journey, event = self._current().journey, self._event
        was, itinerary = journey.run, journey.itinerary
        yield fact
        if not (was and itinerary and getattr(fact, "trip_key", None) == was.key):
            return
        match fact:
            case e.Ruling(result="chosen") if isinstance(event, e.Choose):
                chosen = (choice for choice in itinerary.choices if choice.id == event.choice)
                yield from (e.Chosen(self._t, choice) for choice in chosen)
            case e.PhaseChange(phase="under_way", corrects=False) if was.phase == "loading":
                yield from self._depart(was.trip.depot)
                if self._departure and self._departure.stop == was.trip.depot:
                    self._arrival = self._departure = None
            case e.PhaseChange(phase="finished" | "withdrawn", corrects=False):
                if fact.why or fact.phase == "withdrawn":
                    yield e.CutShort(self._t, over=bool(fact.why) or was.phase == "loading")
                yield from self._finish()

    def _closing(self) -> Iterator[e.Fact]:
        """The facts of an input that come after all that 2.0 journalled of it."""
        if self._arrival:
            yield from self._arrive(self._arrival)
        run, itinerary = self._in_hand()
        match self._departure or self._event:
            case e.Depart(stop=stop) if self._departure and stop == itinerary.here:
                if run.phase == "loading":
                    yield e.Departure(self._t, stop, errand=True)
                else:
                    yield from self._depart(stop)
            case e.Outcome(stop=stop, outcome="not_visited") if stop == itinerary.here:
                if stop != run.trip.depot:
                    yield from self._depart(stop)
            case e.Loaded() if run.phase == "loading":
                yield e.LoadingDone(self._t)
            case e.Tick() if itinerary.here is None and self._current().journey.on_the_dock:
                yield from self._by_today(handover.clear_the_dock)

    def _arrive(self, move: Move, finishes: bool = False) -> Iterator[e.Fact]:
        run, itinerary = self._in_hand()
        if not (finishes or _arrives(move, run, itinerary, bool(self._current().journey.queue))):
            return
        self._arrival, stop = None, move.stop
        if itinerary.here not in (None, stop):
            yield from self._depart(itinerary.origin)
        # A trip that had been withdrawn changed no phase on coming home.
        is_home = not run.is_open and stop == itinerary.route[-1] and itinerary.is_homeward
        by = "driver" if isinstance(move, e.Outcome) else move.by
        yield e.Arrival(self._t, stop, by, finishes or is_home, unseen=isinstance(move, e.Depart))
        if is_home:
            yield from self._finish()

    def _depart(self, stop: str) -> Iterator[e.Fact]:
        if stop == self._in_hand()[0].trip.depot:
            yield from self._by_today(handover.clear_the_dock)
        yield e.Departure(self._t, stop)

    def _finish(self) -> Iterator[e.Finish]:
        run, itinerary = self._in_hand()
        if itinerary.done:
            diverted_home = itinerary.diversion and itinerary.here == run.trip.depot
            yield e.Finish(self._t, run.trip.depot if diverted_home else run.trip.finish)


def _arrives(move: Move, run: Run, itinerary: Itinerary, has_queue: bool) -> bool:
    """Whether 2.0 took an input to mean that the truck had reached its stop."""
    trip, stop, route = run.trip, move.stop, itinerary.route
    call = itinerary.calls.get(stop)
    served = call is not None and call.outcome == "delivered" and stop != trip.finish
    if itinerary.done or served or stop == itinerary.here or trip.stop(stop) is None:
        return False
    if run.phase == "loading":  # had it gone to any other stop, it would now be under way
        return stop == trip.depot and not isinstance(move, e.Outcome)
    if isinstance(move, e.Outcome):
        return stop != trip.depot and call is None and move.outcome != "not_visited"
    if move.by == "gps" and stop == itinerary.origin and stop not in (route[0], trip.depot):
        return False
    reloaded = stop == trip.depot and has_queue and itinerary.is_homeward
    on_route = stop in route[:-1] and (stop != itinerary.origin or stop == route[0])
    return isinstance(move, e.Arrive) or reloaded or on_route
