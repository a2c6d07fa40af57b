"""Takes back the driver's last presses, newest first.

Theory of operation. Each press keeps whatever it changed, as that stood before. An `Undo` puts
those parts back. Nothing leaves the journal: a `Correction` names the press, and further facts
bring each record back to where it was.

A press can be taken back only while nothing else has built on it. So the dispatcher's next word,
an arrival that GPS sees, or a tag's word on one of its pallets ends the chance. So does driving on,
lest a press taken back on the road should stop the watch on a pallet that is aboard. With no GPS to
show that, a press that loaded a pallet stands once the truck has been gone for five minutes.
"""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from msgspec.structs import replace

from edge.core import events as e
from edge.core import stowage
from edge.core.cab.memory import PressMade, Undoable
from edge.core.control.band import holds
from edge.core.control.controller import Control
from edge.core.journey import phases
from edge.core.journey.handover import ON_THE_ROAD_S
from edge.core.journey.state import AFTER, Journey, Pallet, noting, pallet_key
from edge.core.state import State
from edge.core.trip import Band

MOST_KEPT = 20  # bounds the snapshot
# A slip is noticed at once. Much later, taking back Loaded would cut hours from a record.
UNDO_WITHIN_S = 1800.0
ONLY_THE_DRIVER = (
    e.Outcome, e.Refuse, e.Signoff, e.Loaded, e.Unloaded, e.Missing, e.Bind, e.TakeBreak,
    e.Answer, e.Acknowledge, e.Release, e.Probe,
)  # fmt: skip
FIELDS = tuple(it for it in Journey.__struct_fields__ if it not in ("pallets", "facts"))
CLOSINGS: dict[str, e.CustodyChange] = {
    "delivered": "delivered",
    "returned": "returned",
    "unconfirmed": "unconfirmed",
}


def last_press(state: State, t: float) -> Undoable | None:
    """The press that an `Undo` would take back now."""
    if not state.cab.undoable or _is_too_old(state, t):
        return None
    kept = state.cab.undoable[-1]
    # Until the time is known again, a power cut since the press may have lasted all night.
    return None if state.timeline.cut_is_untimed and kept.made.t <= state.listening_t else kept


def _is_too_old(state: State, t: float) -> bool:
    return state.now(t).lived_s - state.cab.undoable[-1].lived_s > UNDO_WITHIN_S


def remember(before: State, state: State, event: e.Event, facts: Sequence[e.Fact]) -> State:
    """Keep what a press has changed, or forget the presses that another event has built on."""
    if state.cab.undoable and _may_have_driven_on(before, event.t):
        state = _with_loadings_final(state)
    cab = state.cab
    if _is_press(event):
        if (kept := _undoable(before, state, event, facts)) is None:
            return state
        undoable = (*cab.undoable, kept)[-MOST_KEPT:]
        return replace(state, cab=replace(cab, presses=kept.made.number, undoable=undoable))
    if cab.undoable and not isinstance(event, e.Undo) and _builds_on(before, state, event, facts):
        return replace(state, cab=replace(cab, undoable=()))
    return state


def _may_have_driven_on(state: State, t: float) -> bool:
    it, now = state.journey.itinerary, state.now(t)
    seen_standing = state.standing and now.position is not None and now.position_t == t
    gone = it is not None and it.here is None and now.lived_s - it.since_lived_s >= ON_THE_ROAD_S
    return gone and not seen_standing


def _with_loadings_final(state: State) -> State:
    """Forget the last press that put a pallet aboard, and those before it."""
    later = list(takewhile(lambda it: not _loads(it), reversed(state.cab.undoable)))
    return replace(state, cab=replace(state.cab, undoable=tuple(reversed(later))))


def _loads(kept: Undoable) -> bool:
    return any(isinstance(it, e.Custody) and it.change == "loaded" for it in kept.facts)


def _is_press(event: e.Event) -> bool:
    if isinstance(event, e.Arrive | e.Depart):
        return event.by == "driver"
    if isinstance(event, e.Withdraw | e.Choose):
        return event.origin == e.BY_DRIVER
    return isinstance(event, ONLY_THE_DRIVER)


def _builds_on(before: State, state: State, event: e.Event, facts: Sequence[e.Fact]) -> bool:
    moved = isinstance(event, e.Arrive | e.Depart | e.Choose) and before.journey != state.journey
    if moved or state.moving_t != before.moving_t or _is_too_old(state, event.t):
        return True
    if not facts:
        return False
    touched = {key for it in state.cab.undoable for key in (*it.journey.pallets, *it.new_pallets)}
    return any(
        pallet_key(fact) in touched
        if isinstance(fact, e.Custody)
        else not isinstance(fact, e.BandChange)
        for fact in facts
    )


def _undoable(
    before: State, state: State, event: e.Event, facts: Sequence[e.Fact]
) -> Undoable | None:
    """None if the press changed nothing."""
    old, new = before.journey, state.journey
    made = PressMade(
        state.cab.presses + 1,
        event.t,
        str(type(event).__struct_config__.tag),
        old.run.key if old.run else "",
        getattr(event, "stop", None),
        getattr(event, "load", None),
    )
    fields = tuple(it for it in FIELDS if getattr(old, it) != getattr(new, it))
    pallets = {key: it for key, it in old.pallets.items() if new.pallets.get(key) != it}
    zones = [(name, zone, state.zones[name]) for name, zone in before.zones.items()]
    answered = isinstance(event, e.Answer)
    # A pallet that comes off may let a new band in later, which must go when the pallet is back.
    # So may the next trip's being taken in hand.
    frees = any(it in fields for it in ("on_the_dock", "queue"))
    frees = frees or any(it.is_aboard for it in pallets.values())
    retagged = {
        key
        for key, it in pallets.items()
        if key in new.pallets and new.pallets[key].load.sensor != it.load.sensor
    }
    kept = Undoable(
        made,
        state.now(event.t).lived_s,
        Journey(pallets=pallets, **{it: getattr(old, it) for it in fields}),
        fields,
        tuple(key for key in new.pallets if key not in old.pallets),
        tuple(fact for fact in facts if isinstance(fact, e.Custody | e.CallResult)),
        {k: track for k, track in before.tracks.items() if k in retagged or k not in state.tracks},
        {
            name: was.control
            for name, was, now in zones
            if frees
            or _band_of(was.control) != _band_of(now.control)
            or (answered and was.control != now.control)
        },
        tuple(name for name, was, now in zones if was.owner.held and not now.owner.held),
        next((key for key in state.acknowledged if key not in before.acknowledged), None),
        None if before.cab.notes == state.cab.notes else before.cab.notes,
        tuple(it for it in before.unbound if it not in state.unbound),
    )
    return None if kept == Undoable(made, kept.lived_s, Journey()) else kept


def _band_of(control: Control) -> object:
    return control.trip_key, control.band


def take_back(state: State, event: e.Undo) -> State:
    """Undo the last press, leaving the facts of that in the journey."""
    t, kept = event.t, last_press(state, event.t)
    if kept is None or kept.made.number != event.press:
        return state
    made, now = kept.made, state.journey
    journey = _restored(now, kept)
    journey = noting(
        journey,
        e.Correction(t, made.trip_key, made.press, made.t, made.stop, made.load),
        *_phase_facts(now, journey, t),
        *_custody_facts(kept, t),
        *_call_facts(kept, journey, t),
    )
    notes = state.cab.notes if kept.notes is None else kept.notes
    state = replace(
        state,
        journey=journey,
        tracks=state.tracks | kept.tracks,
        acknowledged=tuple(key for key in state.acknowledged if key != kept.acknowledged),
        unbound=tuple(dict.fromkeys((*kept.unbound, *state.unbound))),
        cab=replace(state.cab, notes=notes, undoable=state.cab.undoable[:-1]),
    )
    return _with_controls(state, kept, t)


def _restored(now: Journey, kept: Undoable) -> Journey:
    pallets = {key: it for key, it in now.pallets.items() if key not in kept.new_pallets}
    fields = {it: getattr(kept.journey, it) for it in kept.fields}
    journey = replace(now, pallets=pallets | kept.journey.pallets, **fields)
    if "itinerary" not in fields or journey.itinerary is None or now.itinerary is None:
        return journey
    # A plan that was asked for after the press must not answer for the time before it.
    asking = replace(journey.itinerary, request_id=now.itinerary.request_id, asked=None)
    return replace(journey, itinerary=asking)


def _with_controls(state: State, kept: Undoable, t: float) -> State:
    zones, journey = dict(state.zones), state.journey
    for name in kept.held:
        zones[name] = replace(zones[name], owner=replace(zones[name].owner, held=True))
    for name, was in kept.controls.items():
        control = zones[name].control
        if kept.made.press != "answer" and _band_of(was) == _band_of(control):
            continue
        zones[name] = replace(zones[name], control=replace(was, changes_t=control.changes_t))
        if was.band != control.band:
            if _keyed_in_stands(state, name, was.band):
                zones[name] = replace(zones[name], owner=replace(zones[name].owner, held=True))
            called = state.dispatched().get(name, (name, None))[0]
            journey = noting(journey, e.BandChange(t, called, was.band))
    return replace(state, zones=zones, journey=journey)


def _keyed_in_stands(state: State, name: str, old_band: Band | None) -> bool:
    """Whether a person has set the reefer for other goods, so the old band must not be written.

    Those goods may be going in already. Mere advice gives way to a pallet that is back aboard.
    """
    owner = state.zones[name].owner
    if old_band is None or owner.shown_c is None or holds(old_band, owner.shown_c):
        return False
    if owner.author == "driver":
        return not stowage.pallets_in(state, name)
    return owner.author == "keypad"


def _phase_facts(now: Journey, restored: Journey, t: float) -> Iterator[e.PhaseChange]:
    phase_now = {run.key: run.phase for run in (now.run, *now.queue) if run}
    for run in (*restored.queue, restored.run):
        if run and phase_now.get(run.key) != run.phase:
            yield phases.put_back(run, t)


def _custody_facts(kept: Undoable, t: float) -> Iterator[e.Custody]:
    by_pallet: dict[str, list[e.Custody]] = {}
    for fact in kept.facts:
        if isinstance(fact, e.Custody):
            by_pallet.setdefault(pallet_key(fact), []).append(fact)
    for key, facts in by_pallet.items():
        yield from _custody_back(kept.journey.pallets.get(key), facts, t)


def _custody_back(was: Pallet | None, facts: list[e.Custody], t: float) -> Iterator[e.Custody]:
    """The facts that lead from a press's last fact of one pallet back to how that pallet was."""
    last = facts[-1]

    def fact(change: e.CustodyChange, at_t: float, stop: str | None = None) -> e.Custody:
        load = last.load if was is None or change in ("reopened", "not_loaded") else was.load
        reason = was.reason if was and change == "refused" else None
        return e.Custody(t, last.trip_key, load, change, at_t, "driver", stop, reason)

    holding = AFTER[last.change]
    if holding in CLOSINGS or last.change == "refused":
        yield fact("reopened", t, last.stop)
    if was is None or was.holding == "waiting":
        if holding != "waiting":
            yield fact("not_loaded", t)
        return
    if holding == "waiting":
        yield fact("loaded", min(was.changed_t, t), was.load.pickup)
    elif last.load != was.load:
        yield fact("revised", last.t)
    if was.holding in CLOSINGS:
        yield fact(CLOSINGS[was.holding], was.since_t, facts[0].stop)
    elif was.refused_at and any(it.stop == was.refused_at for it in facts):
        yield fact("refused", was.since_t, was.refused_at)


def _call_facts(kept: Undoable, restored: Journey, t: float) -> Iterator[e.CallResult]:
    calls = restored.itinerary.calls if restored.itinerary else {}
    for fact in reversed(kept.facts):
        if isinstance(fact, e.CallResult):
            was = calls.get(fact.stop) if fact.corrects else None
            outcome, at_t = (was.outcome, was.t) if was else ("taken_back", t)
            yield e.CallResult(t, fact.trip_key, fact.stop, outcome, at_t, "driver", True)
