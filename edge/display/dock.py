"""A customer's dock: its pallets, the outcome of the call and of each pallet, and the receiver."""

from typing import get_args

from msgspec.structs import replace

from edge.core.events import RefusalReason
from edge.core.status import LoadStatus, Signed, Status
from edge.display.parts import (
    WORST_FIRST,
    Button,
    PageContext,
    Remark,
    ScreenSheet,
    Tone,
    pallet_name,
)
from edge.display.presses import (
    Action,
    Press,
    can_refuse,
    can_sign,
    can_take,
    is_at,
    outcome_at,
    pallet_of,
    taggable,
)

OLD_READING_S = 300.0


def at_customer(status: Status) -> bool:
    return status.here is not None and status.here.id != status.depot


def only_collects(status: Status, stop: str) -> bool:
    collects = any(load.pickup == stop for load in status.loads)
    return collects and all(load.stop != stop for load in status.loads)


def outcome_word(page: PageContext, stop: str, outcome: str) -> str:
    if outcome == "delivered" and only_collects(page.status, stop):
        outcome = "collected"
    return page.say(f"outcome.{outcome}")


def handed_over(page: PageContext, stop: str) -> Button:
    """Delivered, or Collected. It leaves out the pallets that have been refused."""
    status, label = page.status, outcome_word(page, stop, "delivered")
    refused = any(it.stop == stop and pallet_of(status, it).refused for it in status.loads)
    if refused and outcome_at(status, stop) is None:
        label = page.say("button.deliver_rest")
    return Button(label, Press("delivered", stop, trip=status.trip), main=True)


def pallet_tiles(page: PageContext, stop: str) -> tuple[Button, ...]:
    """The stop's pallets, the worst first."""
    status, tiles = page.status, []
    for load in status.loads:
        handled = load.custody in ("aboard", "delivered") and not pallet_of(status, load).earlier
        if (handled and load.stop == stop) or (load.aboard and stop == status.cab.cold_store):
            detail, tone = condition(page, load)
            sheet = f"refuse/{load.id}" if can_refuse(status, load) else None
            tiles.append(Button(pallet_name(load), sheet=sheet, detail=detail, tone=tone))
        elif load.custody == "waiting" and load.pickup == stop:
            detail = _to_collect(page, load)
            tiles.append(Button(pallet_name(load), sheet=f"tags/{load.id}", detail=detail))
        elif load.stop == stop and pallet_of(status, load).missing:
            sheet = f"tags/{load.id}" if load in taggable(status) else None  # it may turn up
            detail = page.say("tag.missing")
            tiles.append(Button(pallet_name(load), sheet=sheet, detail=detail, tone="warn"))
    return tuple(sorted(tiles, key=lambda it: WORST_FIRST.index(it.tone)))


def _to_collect(page: PageContext, load: LoadStatus) -> str:
    key = "pallet.collect_into" if load.compartment else "pallet.collect"
    text = page.say(key, compartment=load.compartment)
    return page.say("pallet.with_tag", text=text, tag=load.sensor) if load.sensor else text


def condition(page: PageContext, load: LoadStatus) -> tuple[str, Tone | None]:
    """How a pallet is, in a line."""
    say, pallet = page.say, pallet_of(page.status, load)
    if pallet.refused:
        return say("pallet.refused", reason=say(f"reason.{pallet.reason or 'none'}")), "bad"
    if load.custody == "delivered":
        return say("pallet.delivered"), "good"
    if load.temp_c is None:
        return say("pallet.no_reading" if load.sensor else "pallet.not_measured"), "warn"
    if load.estimated:
        return _estimate(page, load, load.temp_c)
    temp = say.degrees(load.temp_c)
    if load.temp_c > load.max_c:
        return say("pallet.too_warm", temp=temp, limit_c=load.max_c), "bad"
    if load.temp_c < load.min_c:
        return say("pallet.too_cold", temp=temp, limit_c=load.min_c), "bad"
    if load.age_s is not None and load.age_s > OLD_READING_S:
        return say("pallet.old", temp=temp, age_min=load.age_s / 60), "warn"
    if load.out_of_band_min >= 1:
        return say("pallet.was_out", temp=temp, out_min=load.out_of_band_min), "warn"
    return say("pallet.in_range", temp=temp), "good"


def _estimate(page: PageContext, load: LoadStatus, temp_c: float) -> tuple[str, Tone | None]:
    """Never in the green of a measurement. It is a warning only if the pallet has a tag."""
    temp = page.say.estimate(temp_c, load.range_c)
    if temp_c > load.max_c:
        return page.say("pallet.estimate_warm", temp=temp, limit_c=load.max_c), "bad"
    if temp_c < load.min_c:
        return page.say("pallet.estimate_cold", temp=temp, limit_c=load.min_c), "bad"
    return page.say("pallet.estimate", temp=temp), "warn" if load.sensor else None


def stop_sheet(page: PageContext, stop: str) -> ScreenSheet | None:
    """What can be shown to the receiver, or added to the call, now or after leaving."""
    status, say = page.status, page.say
    if not can_sign(status, stop):
        return None
    signed = status.cab.signed.get(stop, Signed())
    given = [signed.name, "" if signed.probe_c is None else say.degrees(signed.probe_c)]
    given.append(say("sheet.signed") if signed.signature_crc is not None else "")
    sign = page.opens("button.signoff", f"signoff/{stop}")
    tiles = [
        page.opens("button.record", f"record/{stop}"),
        replace(sign, detail=", ".join(filter(None, given))),
    ]
    if outcome := outcome_at(status, stop):
        correct = page.opens("button.correct", f"outcome/{stop}")
        tiles.append(replace(correct, detail=outcome_word(page, stop, outcome)))
    return ScreenSheet(page.stop_name(stop), tiles=(*tiles, *pallet_tiles(page, stop)))


def outcome_sheet(page: PageContext, stop: str) -> ScreenSheet | None:
    status, said = page.status, outcome_at(page.status, stop)
    if not can_sign(status, stop):
        return None
    undone = "button.not_here" if is_at(status, stop) else "button.not_yet"
    tiles = {
        "delivered": handed_over(page, stop),
        "closed": page.press("outcome.closed", "closed", stop),
        "unreachable": page.press("outcome.unreachable", "unreachable", stop),
        "rejected": page.opens("outcome.rejected", f"reject/{stop}"),
        "not_visited": page.press(undone, "not_visited", stop),
    }
    offered = tuple(it for outcome, it in tiles.items() if outcome != (said or "delivered"))
    return ScreenSheet(page.say("sheet.outcome", stop=page.stop_name(stop)), tiles=offered)


def reject_sheet(page: PageContext, stop: str) -> ScreenSheet | None:
    if not can_sign(page.status, stop):
        return None
    return ScreenSheet(page.say("sheet.reject"), tiles=_reasons(page, "rejected", stop))


def refuse_sheet(page: PageContext, name: str) -> ScreenSheet | None:
    if (load := page.load(name)) is None or not can_refuse(page.status, load):
        return None
    take = replace(page.press("button.take", "take", name), stays=True)
    return ScreenSheet(
        page.say("sheet.refuse", load=pallet_name(load)),
        (Remark(*condition(page, load)),),
        tuple(replace(it, stays=True) for it in _reasons(page, "refuse", name)),
        (take,) if can_take(page.status, load) else (),
    )


def _reasons(page: PageContext, action: Action, target: str) -> tuple[Button, ...]:
    return tuple(
        Button(page.say(f"reason.{it}"), Press(action, target, trip=page.status.trip, reason=it))
        for it in get_args(RefusalReason)
    )


def signoff_sheet(page: PageContext, stop: str) -> ScreenSheet | None:
    status = page.status
    if not can_sign(status, stop):
        return None
    form = Press("signoff", stop, trip=status.trip), status.cab.signed.get(stop, Signed())
    return ScreenSheet(page.say("button.signoff"), form=form)


def record_sheet(page: PageContext, stop: str) -> ScreenSheet | None:
    return (
        ScreenSheet(page.stop_name(stop), record_of=stop) if can_sign(page.status, stop) else None
    )


def calls_sheet(page: PageContext, _: str) -> ScreenSheet | None:
    tiles = tuple(
        Button(it.name, sheet=f"stop/{it.id}", detail=outcome_word(page, it.id, it.outcome))
        for it in reversed(page.status.calls)
    )
    return ScreenSheet(page.say("sheet.calls"), tiles=tiles) if tiles else None
