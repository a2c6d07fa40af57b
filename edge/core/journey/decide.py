"""The journey's one transition: what an event does to the trips and the pallets."""

from msgspec.structs import replace

from edge.core import events as e
from edge.core.journey import (
    calls,
    choices,
    doors,
    handover,
    itinerary,
    offers,
    replanning,
    schedule,
    state,
)
from edge.core.journey.now import Now
from edge.core.journey.schedule import in_hand
from edge.core.journey.state import Journey

# Earlier than this before `depart`, a pallet whose tag is cold is still in the cold store.
LOADING_S = 4 * 3600.0
MAY_FREE_THE_TRUCK = (e.Tick, e.Arrive, e.Depart, e.Outcome, e.Loaded)


def follow(journey: Journey, event: e.Event, now: Now) -> Journey:
    match event:
        case e.Offer():
            journey = offers.take(journey, event, now)
        case e.Dispatch():
            journey = offers.take_dispatch(journey, event, now)
        case e.Withdraw():
            journey = schedule.withdraw(journey, event, now)
        case e.Choose():
            return choices.choose(journey, event, now)
        case _ if journey.run is None:
            return journey
        case _ if isinstance(event, MAY_FREE_THE_TRUCK):
            journey = _on_the_move(schedule.settle(journey, now), event, now)
        case _:
            return _in_passing(journey, event, now)
    return schedule.settle(journey, now)


def _on_the_move(journey: Journey, event: e.Event, now: Now) -> Journey:
    run, it = in_hand(journey)
    match event:
        case e.Arrive():
            return calls.arrive(journey, event.stop, event.by, now)
        case e.Depart():
            return calls.depart(journey, event.stop, event.by, now)
        case e.Outcome():
            return calls.report(journey, event.stop, event.outcome, now, event.reason)
        case e.Loaded() if run.phase == "loading":
            journey = handover.load_at_depot(journey, "driver", now, presumed=False)
            sure = (replace(pallet, presumed=False) for pallet in journey.own("aboard"))
            return replace(state.keeping(journey, sure), said_loaded=True)
        case e.Tick() if now.release > 1:
            if run.phase == "loading" and schedule.is_due(run, now, LOADING_S):
                journey = handover.listen_for_loading(journey, now)
            elif run.phase != "loading":
                journey = handover.bear_out_loading(journey, it.since_t, now)
                if it.here != run.trip.depot:  # where a pallet that was left behind is heard too
                    journey = handover.find_missing(journey, it.since_t, now)
            if it.here is None:
                journey = handover.clear_the_dock(journey, now)
            journey = calls.confirm_by_tags(handover.listen_for_unloading(journey, now), now)
            journey = calls.confirm_by_doors(journey, now)
            return calls.notice_reload(calls.notice_drive_off(journey, now), now)
    return journey


def _in_passing(journey: Journey, event: e.Event, now: Now) -> Journey:
    run, it = in_hand(journey)
    match event:
        case e.Reefer() | e.Door():
            return doors.see_switches(journey, now)
        case e.Bind():
            return state.bind(journey, event.load, event.sensor, now.t)
        case e.Probe():
            return state.note_probe(journey, event)
        case e.Refuse():
            return calls.refuse(journey, event.load, event.reason, now)
        case e.Missing():
            return handover.report_missing(journey, event.load, event.missing, now)
        case e.Unloaded():
            named = [each for each in journey.aboard() if event.load in (None, each.name)]
            docked = tuple(p for p in journey.on_the_dock if event.load not in (None, p.name))
            left_over = [each for each in named if journey.is_left_over(each)]
            journey = handover.take_all_off(journey, left_over, "driver", now)
            return replace(journey, on_the_dock=docked)
        case e.TakeBreak():
            it = replanning.take_break(journey, now)
        case e.Acknowledge():
            it = itinerary.note_asked(it, run.trip, event.alert)
        case e.Plan():
            it = replanning.take_plan(it, event, now.settings, now.release)
        case e.Answer():
            it = replanning.take_answer(it, event)
        case e.Boot() | e.Configure():
            journey = offers.carry_over(journey, now)
            it = replanning.restart(it, now.settings)
    return replace(journey, itinerary=it)
