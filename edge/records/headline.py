"""A record's first line: its verdict, in a sentence or two."""

from collections.abc import Sequence

from edge.records.air_words import air_sentence, probe_sentence
from edge.records.delivery import DeliveryRecord
from edge.records.overall import JudgedBy
from edge.records.verdict import WORST_FIRST, PalletRecord, worst_first
from edge.records.words import RecordWording, count, minutes

MOST_NAMED = 3
LONGEST_NAME = 40


def headline(say: RecordWording) -> str:
    doubt = (
        "This record fails its own check. By what it holds: " if say.delivery.proof.problems else ""
    )
    return doubt + _verdict(say)


def _verdict(say: RecordWording) -> str:
    delivery = say.delivery
    loaded = [record for record in worst_first(delivery.records) if record.pallet.loading]
    if not loaded:
        why = "no pallet has been loaded" if delivery.records else "no pallet is on record"
        return f"Not known: {why}."
    has_air = any(air.is_measured for air in delivery.air)
    unread = [record for record in loaded if not record.readings]
    by_pallets = [record for record in loaded if record.readings or not has_air]
    said: dict[JudgedBy, list[str]] = {
        "pallets": _of_pallets(say, by_pallets, len(loaded)),
        "probe": _of_probes(say),
        "air": _of_air(say, unread, len(loaded)) if has_air else [],
    }
    leads = delivery.verdicts.judged_by
    if delivery.verdicts.overall_verdict == "held" and by_pallets:
        leads = "pallets"
    sentences = [*said.pop(leads), *said.get("pallets", ()), *said.get("air", ())]
    sentences += said.get("probe", ())
    if unread and (unknown := unmeasured_at_loading(delivery)) is not None:
        sentences.append(f"The loading temperature was not measured{unknown}.")
    if aboard := [record for record in loaded if record.pallet.closing is None]:
        last = say.when(delivery.end_s)
        since = (
            "the truck has not been heard since" if delivery.silent_s else "where the record ends"
        )
        joint = ";" if delivery.silent_s else ","
        sentences.append(f"{count(len(aboard), 'pallet')} still aboard at {last}{joint} {since}.")
    if missing := [record for record in delivery.records if not record.pallet.loading]:
        sentences.append(f"Not loaded: {_names(missing)}.")
    return " ".join(sentences)


def _of_pallets(say: RecordWording, records: Sequence[PalletRecord], loaded: int) -> list[str]:
    sentences = []
    if out := [record for record in records if record.excursions]:
        named = "; ".join(_excursion(say, record) for record in out[:MOST_NAMED])
        more = f"; and {len(out) - MOST_NAMED} more" if len(out) > MOST_NAMED else ""
        sentences.append(f"Out of band: {named}{more}.")
    if unseen := [record for record in records if record.gaps or not record.readings]:
        sentences.append(_unmeasured(sorted(unseen, key=lambda record: -record.unmeasured_s)))
    if sentences or not records:
        return sentences
    held = _names(records)
    if len(records) == loaded > 1:
        held = "both pallets" if loaded == 2 else f"all {loaded} pallets"
    if any(record.pallet.closing is None for record in records):
        return [f"Held in band so far: {held}."]
    return [f"Held in band: {held}, throughout."]


def _of_air(say: RecordWording, unread: Sequence[PalletRecord], loaded: int) -> list[str]:
    """Where tags measured every pallet, the first line tells only of air that was out of band."""
    told = [air for air in say.delivery.air if unread or air.verdict == "out_of_band"]
    told.sort(key=lambda air: WORST_FIRST.index(air.verdict))
    sentences = [air_sentence(say, air) for air in told[:MOST_NAMED]]
    if len(told) > MOST_NAMED:
        sentences[-1] += f"; {count(len(told) - MOST_NAMED, 'more time')} aboard had no worse air"
    if unread:
        who = _names(unread)
        if len(unread) == loaded:
            who = "the pallet" if loaded == 1 else "the pallets"
        if any(stage.load.sensor for record in unread for stage in record.pallet.stages):
            sentences[-1] += f"; {who} {'was' if len(unread) == 1 else 'were'} never measured"
        else:
            sentences[-1] += f"; {who} had no tag"
    return [f"{sentence}." for sentence in sentences]


def _of_probes(say: RecordWording) -> list[str]:
    """Any probe that was not in band; and a dock's that was, unless tags decide the record."""
    delivery, by_tags = say.delivery, say.delivery.verdicts.judged_by == "pallets"
    is_wanted = delivery.verdicts.judged_by == "probe" or (delivery.stop and not by_tags)
    told = [
        probe for probe in delivery.probes if probe.verdict != "held" or (probe.stop and is_wanted)
    ]
    told.sort(key=lambda probe: WORST_FIRST.index(probe.verdict))
    sentences = [f"{probe_sentence(say, probe)}." for probe in told[:MOST_NAMED]]
    if len(told) > MOST_NAMED:
        sentences.append(f"The record has {count(len(told) - MOST_NAMED, 'more probe')}.")
    if (
        delivery.verdicts.judged_by == "probe"
        and delivery.verdicts.overall_verdict == "out_of_band"
    ):
        sentences[0] = f"Out of band: {sentences[0][0].lower()}{sentences[0][1:]}"
    return sentences


def unmeasured_at_loading(delivery: DeliveryRecord) -> str | None:
    """Which pallets neither a tag nor a probe read at loading, as in "for p1".

    It is empty if that is all of them, and None if there are none.
    """
    probed = {probe.loads[0].id for probe in delivery.probes if probe.stop is None}
    loaded = [record for record in delivery.records if record.pallet.loading]
    unknown = [
        record for record in loaded if not (record.was_read_at_loading or record.load.id in probed)
    ]
    if not unknown:
        return None
    return "" if len(unknown) == len(loaded) else f" for {_names(unknown)}"


def time_out(seconds: float) -> str:
    """The time out of band, in words.

    A reading with a gap on each side is out of band for no time that can be told.
    """
    return minutes(seconds) if seconds else "an unknown time"


def _excursion(say: RecordWording, record: PalletRecord) -> str:
    sides = []
    for side, seconds, verb in (
        ("above", record.above_s, "rose"),
        ("below", record.below_s, "fell"),
    ):
        if worst := record.worst(side):
            reached = f"{verb} to {say.figure(worst)} {say.unit}, {say.excess(worst)} its limit"
            sides.append(f"{reached}, and was {side} it for {time_out(seconds)}")
    warm_tag = " (from loading, and falling fast: the tag may have been warm when it was put on)"
    return f"{_names([record])} {', and '.join(sides)}{warm_tag if record.may_be_warm_tag else ''}"


def _unmeasured(records: Sequence[PalletRecord]) -> str:
    longest_s = records[0].unmeasured_s
    alike = minutes(longest_s) == minutes(records[-1].unmeasured_s)
    lasted = f" for {'' if alike else 'up to '}{minutes(longest_s)}" if longest_s else ""
    verb = "was" if len(records) == 1 else "were"
    never = "never" if not any(record.readings for record in records) else "not"
    return f"Not known{lasted}: {_names(records)} {verb} {never} measured."


def _names(records: Sequence[PalletRecord]) -> str:
    ids = (record.load.id for record in records[:MOST_NAMED])
    names = [name if len(name) <= LONGEST_NAME else f"…{name[1 - LONGEST_NAME :]}" for name in ids]
    if len(records) > MOST_NAMED:
        names.append(f"{len(records) - MOST_NAMED} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
