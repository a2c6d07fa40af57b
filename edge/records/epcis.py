"""A delivery's record as an EPCIS 2.0 document.

Each pallet that was loaded has an ObjectEvent for each refusal, and one for how its record ends.
An event carries the readings since the one before.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import quote

import msgspec

from edge.core.journey.custody import Milestone, Standing
from edge.errors import Failure
from edge.records.delivery import DeliveryRecord
from edge.records.local import Local
from edge.records.readings import iso
from edge.records.verdict import PalletRecord, worst_of
from edge.records.words import RecordWording

CONTEXT = "https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld"
IN_TRANSIT = {"bizStep": "transporting", "disposition": "in_transit"}
STEPS: dict[Standing, dict[str, str]] = {
    "delivered": {"bizStep": "unloading"},
    "refused": {"bizStep": "inspecting", "disposition": "non_conformant"},
    "returned": {"bizStep": "unloading", "disposition": "returned"},
    "unconfirmed": {"bizStep": "sensor_reporting", "disposition": "unknown"},
}


_stamp = lru_cache(4096)(iso)  # a truck reads all its tags at the same moments


class PalletSeen(NamedTuple):
    at_s: float
    utc_s: float
    step: dict[str, str]
    stop: str | None  # None: all that is known is that it was on the truck


def render(delivery: DeliveryRecord, local: Local) -> str:
    created_s = delivery.utc_s(delivery.end_s) or _last_known_s(
        delivery, delivery.records, delivery.start_s
    )
    if created_s is None:
        raise Failure("EPCIS needs true times, and this record has none: use the page or the CSV")
    say, loaded = (
        RecordWording(delivery, local),
        [it for it in delivery.records if it.pallet.loading],
    )
    document = {
        "@context": [CONTEXT, {"coldhop": "urn:coldhop:"}],
        "type": "EPCISDocument",
        "schemaVersion": "2.0",
        "creationDate": iso(created_s),
        "epcisBody": {"eventList": [event for it in loaded for event in _events(say, it)]},
    }
    return msgspec.json.format(msgspec.json.encode(document), indent=1).decode() + "\n"


def _last_known_s(
    delivery: DeliveryRecord, records: list[PalletRecord], start_s: float
) -> float | None:
    times_s = [
        delivery.utc_s(start_s),
        *(it.sample.utc_s for each in records for it in each.readings),
    ]
    return max((utc_s for utc_s in times_s if utc_s is not None), default=None)


def _sightings(delivery: DeliveryRecord, record: PalletRecord) -> list[PalletSeen]:
    """The moments at which the pallet gets an event.

    A hand-over of unknown time cannot be an event, so the last dated reading stands for it.
    """
    closing, refusals = record.pallet.closing, delivery.refusals(record.pallet)
    ended = [closing] if closing and closing.state in STEPS and closing.state != "refused" else []
    sightings = [
        PalletSeen(it.at_s, utc_s, STEPS[it.state], _place(delivery, it))
        for it in (*refusals, *ended)
        if (utc_s := delivery.utc_s(it.at_s)) is not None
    ]
    end_s = min(record.end_s, delivery.end_s)
    if not sightings or sightings[-1].at_s < end_s:
        utc_s = delivery.utc_s(end_s) or _last_known_s(delivery, [record], record.start_s)
        if utc_s is not None and (not sightings or utc_s > sightings[-1].utc_s):
            sightings.append(PalletSeen(end_s, utc_s, IN_TRANSIT, None))
    return sightings


def _place(delivery: DeliveryRecord, milestone: Milestone) -> str | None:
    stop = milestone.stop or (delivery.trip.finish if milestone.state == "returned" else None)
    return stop if milestone.state != "unconfirmed" and delivery.may_name(stop) else None


def _events(say: RecordWording, record: PalletRecord) -> Iterator[dict[str, Any]]:
    delivery, load = say.delivery, record.load
    if not (sightings := _sightings(delivery, record)):
        return
    ends_s = [it.at_s for it in sightings[:-1]]
    reports: list[dict[str | None, list[dict[str, Any]]]] = [{} for _ in sightings]
    for at_s, sensor, report in _reports(delivery, record):
        reports[bisect_left(ends_s, at_s)].setdefault(sensor, []).append(report)
    is_uri = re.fullmatch(r"[a-z]+:[\w:/.%~-]+", load.epc, re.ASCII)
    truck = _urn("truck", delivery.truck or delivery.trip.truck or "unnamed")
    for sighting, by_sensor in zip(sightings, reports, strict=True):
        event: dict[str, Any] = {
            "type": "ObjectEvent",
            "action": "OBSERVE",
            "eventTime": iso(sighting.utc_s),
            "eventTimeZoneOffset": _offset(say, sighting.utc_s),
            "epcList": [load.epc if is_uri else _urn("load", delivery.trip.id, load.id)],
            **sighting.step,
            "readPoint": {"id": _urn("stop", sighting.stop) if sighting.stop else truck},
            "coldhop:lots": [line.lot for line in load.contents if line.lot],
        }
        if sighting is sightings[-1]:
            event["coldhop:verdict"] = record.verdict
            if record.verdict == "unknown":
                airs = delivery.air_around([record])
                event["coldhop:airVerdict"] = worst_of(air.verdict for air in airs)
        if by_sensor:
            event["sensorElementList"] = [
                {"sensorMetadata": {"deviceID": _urn("sensor", tag or "none")}, "sensorReport": its}
                for tag, its in by_sensor.items()
            ]
        yield event


def _offset(say: RecordWording, utc_s: float) -> str:
    offset = f"{then:%z}" if (then := say.moment(utc_s)) else "+0000"
    return f"{offset[:3]}:{offset[3:5]}"


def _reports(
    delivery: DeliveryRecord, record: PalletRecord
) -> Iterator[tuple[float, str | None, dict[str, Any]]]:
    """Yield each dated reading and gap, with its time and the tag that was then on the pallet."""

    for each in record.readings:
        if each.sample.utc_s is not None:
            report = {"type": "Temperature", "time": _stamp(each.sample.utc_s)}
            alarm = {"exception": "ALARM_CONDITION"} if each.side else {}
            yield (
                each.at_s,
                each.load.sensor,
                {**report, "value": each.temp_c, "uom": "CEL", **alarm},
            )
    for from_s, _ in record.gaps:
        if (utc_s := delivery.utc_s(from_s)) is not None:
            load = [stage.load for stage in record.pallet.stages if stage.from_s <= from_s][-1]
            report = {"type": "Temperature", "time": iso(utc_s), "exception": "ERROR_CONDITION"}
            yield from_s, load.sensor, report


def _urn(*parts: str) -> str:
    return ":".join(["urn:coldhop", *(quote(part, safe="") for part in parts)])
