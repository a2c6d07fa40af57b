"""A delivery's record in brief, as `coldhop report --json` prints it."""

import msgspec

from edge.records.air import AirRecord
from edge.records.delivery import DeliveryRecord
from edge.records.headline import headline
from edge.records.local import PLAIN, Local
from edge.records.probes import at_loading
from edge.records.readings import iso
from edge.records.verdict import PalletRecord
from edge.records.words import RecordWording


def render(delivery: DeliveryRecord, local: Local) -> str:
    return msgspec.json.encode(summary(delivery, local)).decode() + "\n"


def summary(delivery: DeliveryRecord, local: Local = PLAIN) -> dict[str, object]:
    """The fields of the JSON.

    Its figures are in °C and UTC. Only the `headline` is worded for the reader.
    """
    place = delivery.facts.stops.get(delivery.stop or "")
    return {
        "truck": delivery.truck,
        "trip": delivery.trip.id,
        "stop": delivery.stop,
        "customer": place and (place.name or place.id),
        "address": place and place.address,
        "phase": None if delivery.stop else delivery.facts.phase,
        **delivery.verdicts._asdict(),
        "headline": headline(RecordWording(delivery, local)),
        "open": delivery.is_open,
        "outcomes": delivery.outcomes,
        "visits": [
            {"stop": stop, "arrived": None if arrived_s is None else _time(delivery, arrived_s)}
            | {"outcome": call and call.outcome, "time": call and _time(delivery, call.at_s)}
            for stop, arrived_s, call in delivery.visits
        ],
        "from": _time(delivery, delivery.start_s),
        "until": _time(delivery, delivery.end_s),
        "loads": [_load(delivery, record) for record in delivery.records],
        "air": [_air(delivery, air) for air in delivery.air],
        "check": _check(delivery),
        "receivers": [
            {"stop": it.stop, "time": _time(delivery, at_s), "name": it.name}
            | {"probe_c": it.probe_c, "signed": bool(it.signature)}
            for at_s, it in delivery.signoffs
        ],
        "additions": [
            {"time": _time(delivery, it.at_s), "text": it.text, "load": it.load, "stop": it.stop}
            for it in delivery.additions
        ],
        "digest": delivery.proof.digest,
        "signed": delivery.proof.signed,
        "keys": delivery.proof.keys,
        "problems": delivery.proof.problems,
    }


def _check(delivery: DeliveryRecord) -> dict[str, object] | None:
    if delivery.check is None:
        return None
    at_s, made = delivery.check
    return {
        "time": _time(delivery, at_s),
        "evidence": made.evidence,
        "left_anyway": made.left_anyway,
        "compartments": [msgspec.structs.asdict(it) for it in made.compartments],
        "findings": [msgspec.structs.asdict(it) for it in made.findings],
    }


def _air(delivery: DeliveryRecord, air: AirRecord) -> dict[str, object]:
    return {
        "compartment": air.compartment,
        "verdict": air.verdict,
        "from": _time(delivery, air.start_s),
        "until": _time(delivery, air.end_s),
        "unmeasured_min": round(air.unmeasured_s / 60, 2),
        "limits": [
            {"from": _time(delivery, from_s), "min_c": limits.low_c, "max_c": limits.high_c}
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
                "from": _time(delivery, spell.from_s),
                "lasted_min": round(spell.lasted_s / 60, 2),
                "worst_c": spell.worst_c,
                "limit_c": spell.limit_c,
                "recovered": spell.ending == "recovered",
                "too_long": spell.is_too_long,
            }
            for spell in air.spells
        ],
    }


def _load(delivery: DeliveryRecord, record: PalletRecord) -> dict[str, object]:
    load, pallet = record.load, record.pallet
    refusals, temps_c = delivery.refusals(pallet), [it.temp_c for it in record.readings]
    probe = at_loading(delivery.facts.probes, record)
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
        "custody": delivery.state_of(pallet),
        "reason": refusals[-1].reason if refusals else None,
        "evidence": pallet.last.evidence if pallet.last else None,
        "from": _time(delivery, record.start_s) if pallet.loading else None,
        "until": _time(delivery, record.end_s) if pallet.loading else None,
        "stop": pallet.stop if delivery.may_name(pallet.stop) else None,
        "compartment": delivery.compartment_of(record),
        "value": load.value,
        "lines": [msgspec.structs.asdict(line) for line in load.contents],
        "stages": [
            {"from": _time(delivery, from_s), "until": _time(delivery, to_s), "sensor": it.sensor}
            | {"min_c": it.min_c, "max_c": it.max_c}
            for from_s, to_s, it in record.spans()
        ],
    }


def _time(delivery: DeliveryRecord, at_s: float) -> str | None:
    return iso(delivery.utc_s(at_s)) or None
