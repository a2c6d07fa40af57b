"""Judges a pallet's readings, each by the band then in force. Nothing is assumed across a gap."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, pairwise
from statistics import median
from typing import Literal, NamedTuple

from msgspec import Struct

from edge.core.thermal.shelf_life import (
    LEAST_GAP_S,
    SLOWEST_LOGGER_S,
    SLOWEST_TAG_S,
    TAG_ERROR_C,
    longest_wait_s,
)
from edge.core.thermal.tag_health import MOST_SETTLING_S, SETTLING_PER_H
from edge.core.trip import Load
from edge.records.observations import TagSample
from edge.records.pallet import PalletCustody
from edge.store.timebase import BootClock

Verdict = Literal["held", "out_of_band", "unknown"]
WORST_FIRST: tuple[Verdict, ...] = ("out_of_band", "unknown", "held")


class Judged(NamedTuple):
    """A reading, and the load as it stood then."""

    sample: TagSample
    load: Load

    @property
    def at_s(self) -> float:
        return self.sample.at_s

    @property
    def temp_c(self) -> float:
        return self.sample.reading.temp_c

    @property
    def source(self) -> str:
        return self.sample.reading.source

    @property
    def over_c(self) -> float:
        return self.temp_c - self.load.max_c

    @property
    def under_c(self) -> float:
        return self.load.min_c - self.temp_c

    @property
    def out_c(self) -> float:
        """How far outside its band it is; below zero, how far inside."""
        return max(self.over_c, self.under_c)

    @property
    def side(self) -> Literal["above", "below"] | None:
        return "above" if self.over_c > 0 else "below" if self.under_c > 0 else None


class PalletRecord(Struct, frozen=True):
    """A pallet's custody and its readings, with the gaps and excursions among them."""

    pallet: PalletCustody
    end_s: float
    readings: Sequence[Judged] = ()
    gaps: Sequence[tuple[float, float]] = ()  # at either end too
    excursions: Sequence[Sequence[Judged]] = ()  # each unbroken run on one side of the band
    above_s: float = 0.0
    below_s: float = 0.0
    gap_s: float = LEAST_GAP_S  # the longest wait for a reading that is no gap

    @property
    def load(self) -> Load:
        return self.pallet.load

    @property
    def start_s(self) -> float:
        return self.pallet.loading.at_s if self.pallet.loading else self.end_s

    @property
    def unmeasured_s(self) -> float:
        return sum((to_s - from_s for from_s, to_s in self.gaps), 0.0)

    @property
    def verdict(self) -> Verdict:
        if self.excursions:
            return "out_of_band"
        return "unknown" if self.gaps or not self.readings else "held"

    @property
    def was_read_at_loading(self) -> bool:
        first_s = self.readings[0].at_s if self.readings else None
        return first_s is not None and not (self.gaps and self.gaps[0][0] < first_s)

    @property
    def may_be_warm_tag(self) -> bool:
        """Whether it was out only from its first reading, and fell as a tag does and no carton."""
        if len(self.excursions) != 1 or self.excursions[0][0] is not self.readings[0]:
            return False
        (run,) = self.excursions
        if run[0].side != "above" or len(run) == len(self.readings):
            return False
        first, inside = run[0], self.readings[len(run)]
        hours = (inside.at_s - first.at_s) / 3600
        least_c = max((inside.temp_c - inside.load.ideal_c) * SETTLING_PER_H * hours, TAG_ERROR_C)
        return hours * 3600 <= MOST_SETTLING_S and first.temp_c - inside.temp_c > least_c

    def worst(self, side: str) -> Judged | None:
        """The reading that lay furthest out on that side of its band, if any did."""
        out = (it for run in self.excursions if run[0].side == side for it in run)
        return max(out, key=lambda it: it.out_c, default=None)

    def spans(self) -> list[tuple[float, float, Load]]:
        """Each stage of the pallet, as (from_s, to_s, load)."""
        ends_s = [*(stage.from_s for stage in self.pallet.stages[1:]), self.end_s]
        stages = zip(self.pallet.stages, ends_s, strict=False)
        return [(stage.from_s, to_s, stage.load) for stage, to_s in stages]


def overall(records: Iterable[PalletRecord]) -> Verdict:
    """The worst verdict of the pallets that were loaded. With none, nothing is known."""
    return worst_of(record.verdict for record in records if record.pallet.loading)


def worst_of(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=WORST_FIRST.index, default="unknown")


def worst_first(records: Iterable[PalletRecord]) -> list[PalletRecord]:
    """Those out of band, then those not known, each by its minutes; the rest keep their order."""
    return sorted(
        records,
        key=lambda it: (
            not it.pallet.loading,
            WORST_FIRST.index(it.verdict),
            -(it.above_s + it.below_s),
            -it.unmeasured_s,
        ),
    )


def judge(
    pallet: PalletCustody,
    end_s: float,
    samples: Mapping[str, Sequence[TagSample]],
    boots: Sequence[BootClock],
) -> PalletRecord:
    """Find a pallet's readings, its gaps and its time out of band.

    `samples` are by sensor, in order of time. `end_s` ends a record that is still open.
    """
    bare = PalletRecord(pallet, pallet.closing.at_s if pallet.closing else end_s)
    if pallet.loading is None:
        return bare
    readings = _readings(bare, samples)
    if not readings:
        return PalletRecord(pallet, bare.end_s, gaps=[(bare.start_s, bare.end_s)])
    by_sensor: dict[str | None, list[TagSample]] = {}
    for each in readings:
        by_sensor.setdefault(each.load.sensor, []).append(each.sample)
    limits_s = {sensor: gap_limit_s(its) for sensor, its in by_sensor.items()}
    # Nobody knows how long the gateway was off before these boots, so no wait across one is short.
    untimed = [it for it in boots if not it.lapse_known and bare.start_s < it.start_s <= bare.end_s]

    def is_gap(from_s: float, to_s: float, *ends: Judged) -> bool:
        sensors = {end.load.sensor for end in ends}
        return to_s - from_s > max(limits_s[sensor] for sensor in sensors) or any(
            from_s < boot.start_s <= to_s and not sensors <= boot.bridged for boot in untimed
        )

    first, last, above_s, below_s = readings[0], readings[-1], 0.0, 0.0
    gaps = [(bare.start_s, first.at_s)] if is_gap(bare.start_s, first.at_s, first) else []
    runs = [[first]]
    for a, b in pairwise(readings):
        if is_gap(a.at_s, b.at_s, a, b):
            gaps.append((a.at_s, b.at_s))
            runs.append([])
        else:
            above_s += (b.at_s - a.at_s) * _share_over(a.over_c, b.over_c)
            below_s += (b.at_s - a.at_s) * _share_over(a.under_c, b.under_c)
        runs[-1].append(b)
    if is_gap(last.at_s, bare.end_s, last):
        gaps.append((last.at_s, bare.end_s))
    excursions = [list(its) for run in runs for side, its in groupby(run, _side) if side]
    gap_s = max(limits_s.values())
    return PalletRecord(pallet, bare.end_s, readings, gaps, excursions, above_s, below_s, gap_s)


def _readings(record: PalletRecord, samples: Mapping[str, Sequence[TagSample]]) -> list[Judged]:
    """The readings of each stage's tag, in order.

    A reading at the very moment of a change counts once: by the new band, if the tag stays.
    """
    readings: list[Judged] = []
    spans = record.spans()
    for number, (from_s, to_s, load) in enumerate(spans, 1):
        its = samples.get(load.sensor or "", ())
        tag_stays = number < len(spans) and spans[number][2].sensor == load.sensor
        find_end = bisect_left if tag_stays else bisect_right
        within = its[bisect_left(its, from_s, key=_at_s) : find_end(its, to_s, key=_at_s)]
        readings += (Judged(sample, load) for sample in within)
    return readings


def gap_limit_s(samples: Sequence[TagSample]) -> float:
    """The longest wait for a reading that is no gap, by one sensor's own habit."""
    # A tag's own log only fills gaps, so its slower pace must not excuse those that are left.
    waits_s = [
        b.at_s - a.at_s
        for a, b in pairwise(samples)
        if "ble_log" not in (a.reading.source, b.reading.source)
    ]
    if len(waits_s) < 2:
        return LEAST_GAP_S
    is_live = all(each.reading.source in ("ble", "ble_log") for each in samples)
    usual_s = min(median(waits_s), SLOWEST_TAG_S if is_live else SLOWEST_LOGGER_S)
    return longest_wait_s(usual_s)


def _share_over(from_c: float, to_c: float) -> float:
    """The share of the straight line between two readings' excesses that lies above zero."""
    if from_c <= 0 and to_c <= 0:
        return 0.0
    return (max(from_c, 0.0) + max(to_c, 0.0)) / (abs(from_c) + abs(to_c))


def _at_s(sample: TagSample) -> float:
    return sample.at_s


def _side(reading: Judged) -> str | None:
    return reading.side
