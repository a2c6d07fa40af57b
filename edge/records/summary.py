"""A delivery's record in brief, as `coldhop report --json` prints it."""

import msgspec

from edge.records.air import AirRecord
from edge.records.headline import headline
from edge.records.local import PLAIN, Local
from edge.records.probes import at_loading
from edge.records.readings import iso
from edge.records.story import Story
from edge.records.verdict import PalletRecord
from edge.records.words import RecordWording


def render(story: Story, local: Local) -> str:
    return msgspec.json.encode(summary(story, local)).decode() + "\n"


def summary(story: Story, local: Local = PLAIN) -> dict[str, object]:
    """The fields of the JSON.

    Its figures are in °C and UTC. Only the `headline` is worded for the reader.
    """
    place = story.facts.stops.get(story.stop or "")
    return {
        "truck": story.truck,
        "trip": story.trip.id,
        "stop": story.stop,
        "customer": place and (place.name or place.id),
        "address": place and place.address,
        "phase": None if story.stop else story.facts.phase,
        **story.verdicts._asdict(),
        "headline": headline(RecordWording(story, local)),
        "open": story.is_open,
        "outcomes": story.outcomes,
        "visits": [
            {"stop": stop, "arrived": None if arrived_s is None else _time(story, arrived_s)}
            | {"outcome": call and call.outcome, "time": call and _time(story, call.at_s)}
            for stop, arrived_s, call in story.visits
        ],
        "from": _time(story, story.start_s),
        "until": _time(story, story.end_s),
        "loads": [_load(story, record) for record in story.records],
        "air": [_air(story, air) for air in story.air],
        "check": _check(story),
        "receivers": [
            {"stop": it.stop, "time": _time(story, at_s), "name": it.name}
            | {"probe_c": it.probe_c, "signed": bool(it.signature)}
            for at_s, it in story.signoffs
        ],
        "additions": [
            {"time": _time(story, it.at_s), "text": it.text, "load": it.load, "stop": it.stop}
            for it in story.additions
        ],
        "digest": story.proof.digest,
        "signed": story.proof.signed,
        "keys": story.proof.keys,
        "problems": story.proof.problems,
    }


def _check(story: Story) -> dict[str, object] | None:
    if story.check is None:
        return None
    at_s, made = story.check
    return {
        "time": _time(story, at_s),
        "evidence": made.evidence,
        "left_anyway": made.left_anyway,
        "compartments": [msgspec.structs.asdict(it) for it in made.compartments],
        "findings": [msgspec.structs.asdict(it) for it in made.findings],
    }


def _air(story: Story, air: AirRecord) -> dict[str, object]:
    return {
        "compartment": air.compartment,
        "verdict": air.verdict,
        "from": _time(story, air.start_s),
        "until": _time(story, air.end_s),
        "unmeasured_min": round(air.unmeasured_s / 60, 2),
        "limits": [
            {"from": _time(story, from_s), "min_c": limits.low_c, "max_c": limits.high_c}
            for from_s, _, limits in air.limits
        ],
        "sensors": [
            {
                "sensor": sensor.tag,
                "place": sensor.place,
                "readings": len(sensor.readings),
                "lowest_c": min((reading.temp_c for reading in sensor.readings), default=None),
                "highest_c": max((reading.temp_c for reading in sensor.readings), default=None),
            }
            for sensor in air.sensors
        ],
        "spells": [
            {
                "sensor": spell.sensor.tag,
                "side": spell.side,
                "from": _time(story, spell.from_s),
                "lasted_min": round(spell.lasted_s / 60, 2),
                "worst_c": spell.worst_c,
                "limit_c": spell.limit_c,
                "recovered": spell.ending == "recovered",
                "too_long": spell.is_too_long,
            }
            for spell in air.spells
        ],
    }


def _load(story: Story, record: PalletRecord) -> dict[str, object]:
    load, pallet = record.load, record.pallet
    refusals, temps_c = story.refusals(pallet), [it.temp_c for it in record.readings]
    probe = at_loading(story.facts.probes, record)
    return {
        "id": load.id,
        "sensor": load.sensor,
        "verdict": record.verdict,
        "probe_c": probe.temp_c if probe else None,
        "measured_at_loading": probe is not None or record.was_read_at_loading,
        "above_min": round(record.above_s / 60, 2),
        "below_min": round(record.below_s / 60, 2),
        "unmeasured_min": round(record.unmeasured_s / 60, 2),
        "lowest_c": min(temps_c, default=None),
        "highest_c": max(temps_c, default=None),
        "readings": len(record.readings),
        "gaps": len(record.gaps),
        "excursions": len(record.excursions),
        "custody": story.state_of(pallet),
        "reason": refusals[-1].reason if refusals else None,
        "evidence": pallet.last.evidence if pallet.last else None,
        "from": _time(story, record.start_s) if pallet.loading else None,
        "until": _time(story, record.end_s) if pallet.loading else None,
        "stop": pallet.stop if story.may_name(pallet.stop) else None,
        "compartment": story.compartment_of(record),
        "value": load.value,
        "lines": [msgspec.structs.asdict(line) for line in load.contents],
        "stages": [
            {"from": _time(story, from_s), "until": _time(story, to_s), "sensor": it.sensor}
            | {"min_c": it.min_c, "max_c": it.max_c}
            for from_s, to_s, it in record.spans()
        ],
    }


def _time(story: Story, at_s: float) -> str | None:
    return iso(story.utc_s(at_s)) or None
