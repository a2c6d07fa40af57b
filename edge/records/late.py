"""Readings that reached a record late, as the additions that tell of them."""

from collections import Counter
from collections.abc import Iterator, Sequence

from edge.records.air import AirRecord
from edge.records.observations import ON_TIME_S, TagSample
from edge.records.trip_facts import Addition
from edge.records.verdict import Judged, PalletRecord


def of_pallet(record: PalletRecord, overruled: Sequence[TagSample]) -> Iterator[Addition]:
    samples, load = [reading.sample for reading in record.readings], record.load.id
    if closing := record.pallet.closing:
        yield from _late_logs(_late(samples, closing.place), load, load)
    yield from _dropped_logs(samples, load, load)
    unused = {
        sample: bool(Judged(sample, staged).side)
        for from_s, to_s, staged in record.spans()
        for sample in overruled
        if sample.reading.sensor == staged.sensor and from_s <= sample.at_s <= to_s
    }
    yield from _unused_logs(unused, load, load)


def of_air(air: AirRecord, overruled: Sequence[TagSample]) -> Iterator[Addition]:
    yield from _late_logs(late_air_samples(air), "the air", None)
    yield from _dropped_logs(air.samples, "the air", None)
    tags, unused = {sensor.tag for sensor in air.sensors}, {}
    for sample in overruled:
        if sample.reading.sensor in tags and air.start_s <= sample.at_s <= air.end_s:
            unused[sample] = bool(air.side_of(sample.at_s, sample.reading.temp_c))
    yield from _unused_logs(unused, "the air", None)


def late_air_samples(air: AirRecord) -> list[TagSample]:
    """The air tags' readings that the truck journalled after these pallets had all come off."""
    places = [record.pallet.closing.place for record in air.pallets if record.pallet.closing]
    return _late(air.samples, max(places)) if len(places) == len(air.pallets) else []


def _late(samples: Sequence[TagSample], closing_place: int) -> list[TagSample]:
    return [
        sample
        for sample in samples
        if (sample.place or 0) > closing_place and sample.told_s - sample.at_s > ON_TIME_S
    ]


def _late_logs(late: Sequence[TagSample], subject: str, load: str | None) -> Iterator[Addition]:
    counts = Counter((sample.told_s, sample.reading.sensor) for sample in late)
    for (told_s, tag), count in counts.items():
        yield Addition(told_s, f"Late log: {count} reading(s) of {subject} came from {tag}", load)


def _dropped_logs(
    samples: Sequence[TagSample], subject: str, load: str | None
) -> Iterator[Addition]:
    samples = [sample for sample in samples if sample.log]
    firsts = {sample.log: sample for sample in reversed(samples)}
    for log, count in Counter(sample.log for sample in samples).items():
        source = f"{firsts[log].reading.sensor}'s export, added at the hub"
        text = f"Late log: {count} reading(s) of {subject} came from {source}"
        yield Addition(firsts[log].told_s, text, load)


def _unused_logs(
    is_out: dict[TagSample, bool], subject: str, load: str | None
) -> Iterator[Addition]:
    """A log that contradicts the record changes no verdict, but must not go unmentioned."""
    if is_out:
        text = (
            f"Not counted: {len(is_out)} reading(s) of {subject} in an export disagree with those "
            f"on record for the same moments; {sum(is_out.values()) or 'none'} of them out of band"
        )
        yield Addition(max(sample.told_s for sample in is_out), text, load)
