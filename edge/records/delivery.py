"""What a record says of one trip or one delivery, gathered for a report.

Its facts are read at once. Its readings are read when first asked for, and only for its own time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Literal, NamedTuple

from edge.core import events as e
from edge.core.journey.custody import Milestone, Standing
from edge.core.trip import Band, Trip
from edge.errors import InputError
from edge.formats.options import listing
from edge.records import air_sources, late
from edge.records.air import AirRecord, LimitSpan, Stowed, judge_air, limit_spans, unbroken
from edge.records.air_sources import AirSensor, Opening
from edge.records.observations import FindFeedReadings, Observations, add_feeds, observe
from edge.records.overall import Verdicts, verdicts_of
from edge.records.pallet import PalletCustody
from edge.records.probes import Probed, at_loading
from edge.records.trip_facts import Addition, CallRecord, TripFacts
from edge.records.trip_index import TripIndex
from edge.records.trips import TripStart, choose
from edge.records.verdict import PalletRecord, Verdict, judge, overall
from edge.store.history import Record, verify
from edge.store.timebase import Timebase

NEVER = math.inf, 0
# The alerts that a customer is shown. The words of any other may name someone else's stop or goods.
CUSTOMERS_ALERTS = {
    *("too_warm", "too_cold", "warming", "sensor_suspect", "sensor_silent"),
    *("door_open", "setpoint_outside_band", "reefer_fault", "not_precooled"),
    *("air_too_warm", "air_too_cold"),
}


class StopVisit(NamedTuple):
    """One stay at a stop. It has no `call` while nothing says how it ended."""

    stop: str
    arrived_s: float | None
    call: CallRecord | None


class Proof(NamedTuple):
    digest: str  # of the last block that the record rests on
    problems: list[str]
    signed: Literal["all", "part", "none"]  # of those blocks, at the time
    keys: list[str]


@dataclass(frozen=True)
class DeliveryRecord:
    """One trip's record, or with `at` one stop's. Times are the timebase's elapsed seconds."""

    record: Record
    timebase: Timebase
    feed_readings: FindFeedReadings | None
    place: int  # of the block in which the trip reached the truck
    facts: TripFacts
    pallets: tuple[PalletCustody, ...]
    stop: str | None = None
    silent_s: float = 0.0  # how long a hub has been without news of the truck
    logs: Sequence[Any] | None = None  # for `observe`

    def at(self, stop: str | None) -> "DeliveryRecord":
        """The part that concerns one stop, of any revision of the trip."""
        if stop is None:
            return self
        if stop not in self.facts.stops:
            stops = listing(list(self.facts.stops)[1:], 20)
            raise InputError(f"the trip {self.trip.id!r} has no stop {stop!r}; it has {stops}")
        pallets = [part for pallet in self.pallets if (part := _for_customer(pallet, stop))]
        if not pallets:  # what was collected there, or else what rode along to no stop
            others = [pallet for pallet in self.pallets if pallet.load.pickup == stop]
            pallets = others or [
                self._until_call(pallet, stop) for pallet in self.pallets if not pallet.stop
            ]
        return replace(self, stop=stop, pallets=tuple(pallets))

    def _until_call(self, pallet: PalletCustody, stop: str) -> PalletCustody:
        call = next((call for call in reversed(self.facts.calls) if call.stop == stop), None)
        if call is None or pallet.loading is None or pallet.loading.at_s > call.at_s:
            return pallet
        if pallet.closing and pallet.closing.at_s <= call.at_s:
            return pallet
        return pallet.until(Milestone("aboard", call.at_s, call.evidence, stop, call.place))

    @property
    def truck(self) -> str | None:
        return self.record.truck

    @property
    def trip(self) -> Trip:
        return self.facts.trip

    @property
    def outcomes(self) -> dict[str, str]:
        """The last outcome at each of its stops that has one."""
        return {call.stop: call.outcome for call in self.calls}

    def may_name(self, stop: str | None) -> bool:
        """A customer's record names no place but theirs and the fleet's own depot."""
        return self.stop is None or stop in (self.stop, self.trip.depot)

    def refusals(self, pallet: PalletCustody) -> list[Milestone]:
        return [refusal for refusal in pallet.refusals if self.stop in (None, refusal.stop)]

    def state_of(self, pallet: PalletCustody) -> Standing:
        """To one customer, a pallet that another has refused is only aboard."""
        is_private = pallet.state == "refused" and pallet.last not in self.refusals(pallet)
        return "aboard" if is_private else pallet.state

    @property
    def calls(self) -> list[CallRecord]:
        return [call for call in self.facts.calls if self.stop in (None, call.stop)]

    @cached_property
    def visits(self) -> list[StopVisit]:
        """Each stay at its stops, in order: a first try too."""
        came_s: dict[str, list[float]] = {}
        here = None
        for at_s, move in self._observed.moves:
            if isinstance(move, e.Arrive) and move.stop != here:  # GPS and the driver may both say
                came_s.setdefault(move.stop, []).append(at_s)
            here = move.stop if isinstance(move, e.Arrive) else None
        visits = []
        for call in self.calls:
            arrivals_s = came_s.get(call.stop, [])
            before_s = [at_s for at_s in arrivals_s if at_s <= call.at_s]
            came_s[call.stop] = arrivals_s[len(before_s) :]
            visits.append(StopVisit(call.stop, max(before_s, default=None), call))
        if here and came_s[here] and self.stop in (None, here) and here != self.trip.depot:
            visits.append(StopVisit(here, came_s[here][-1], None))
        return visits

    @property
    def signoffs(self) -> list[tuple[float, e.Signoff]]:
        """What each of its stops' receivers added, if anything."""
        last = {signoff.stop: (at_s, signoff) for at_s, signoff in self.facts.signoffs}
        return [
            (at_s, signoff)
            for at_s, signoff in last.values()
            if self.stop in (None, signoff.stop)
            and (signoff.probe_c is not None or signoff.name or signoff.signature)
        ]

    @cached_property
    def check(self) -> tuple[float, e.DepartureCheck] | None:
        """The check before leaving. A stop's record has only its own pallets and compartments."""
        if self.facts.check is None or self.stop is None:
            return self.facts.check
        at_s, made = self.facts.check
        loads = {pallet.load.id for pallet in self.pallets}

        def is_ours(compartment: str | None) -> bool:
            return self.facts.compartment(compartment, at_s) in self.compartments

        precools = tuple(precool for precool in made.compartments if is_ours(precool.compartment))
        findings = tuple(
            finding
            for finding in made.findings
            if (finding.load in loads if finding.load else is_ours(finding.compartment))
        )
        return at_s, e.DepartureCheck(made.t, made.trip_key, made.evidence, precools, findings)

    @cached_property
    def start_s(self) -> float:
        """The first loading, or the leaving of the depot if the truck left empty."""
        starts_s = [pallet.loading.at_s for pallet in self.pallets if pallet.loading]
        if "under_way" in self.facts.phases and not (self.stop and starts_s):
            starts_s.append(self.facts.phases["under_way"][0])
        return min(starts_s, default=self.facts.offered_s)

    @cached_property
    def _closing(self) -> tuple[float, int] | None:
        """When the record ended and in which block, or None while it goes on."""
        loaded = [pallet for pallet in self.pallets if pallet.loading]
        ends = [(pallet.closing.at_s, pallet.closing.place) for pallet in loaded if pallet.closing]
        if len(ends) < len(loaded):
            return None
        if self.stop:
            ends = ends or [(call.at_s, call.place) for call in self.calls[-1:]]
            if ends:
                return max(self.start_s, *(at_s for at_s, _ in ends)), max(
                    place for _, place in ends
                )
        if self.facts.phase in ("finished", "withdrawn"):
            ends.append(self.facts.phases[self.facts.phase])
        elif ends or self.facts.phase == "under_way":
            return None
        ends.append((self.start_s, self.place))
        return max(at_s for at_s, _ in ends), max(place for _, place in ends)

    @property
    def is_open(self) -> bool:
        return self._closing is None

    @property
    def end_s(self) -> float:
        return self._observed.end_s

    def utc_s(self, at_s: float) -> float | None:
        return self.timebase.utc_s(at_s)

    @cached_property
    def _observed(self) -> Observations:
        sensors = {stage.load.sensor for pallet in self.pallets for stage in pallet.stages}
        sensors.update(*(band.sensors.air for _, _, band in self.facts.bands if band))
        sensors.update(*(change.sensors.air for _, change in self.facts.sensors))
        tags = {sensor for sensor in sensors if sensor}
        before = [place for told_s, place in self.facts.places if told_s < self.start_s]
        end_s = self._closing[0] if self._closing else None
        place = max(before, default=self.place)
        seen = observe(self.record, self.timebase, place, tags, self.start_s, end_s, self.logs)
        if self.feed_readings:
            add_feeds(seen, self.timebase, self.feed_readings, tags, self.start_s)
        return seen

    @cached_property
    def records(self) -> list[PalletRecord]:
        samples = {
            sensor: [by_time[at_s] for at_s in sorted(by_time)]
            for sensor, by_time in self._observed.samples.items()
        }
        open_until_s = self.end_s + self.silent_s
        return [
            judge(pallet, open_until_s, samples, self.timebase.boots) for pallet in self.pallets
        ]

    @property
    def verdict(self) -> Verdict:
        return overall(self.records)

    def compartment_of(self, record: PalletRecord) -> str:
        return self.facts.compartment(record.load.compartment, record.end_s)

    @cached_property
    def compartments(self) -> list[str]:
        """Those that its pallets rode in; for a whole trip, the empty ones too."""
        used = [
            self.facts.compartment(load.compartment, from_s)
            for record in self.records
            for from_s, _, load in record.spans() or [(record.end_s, 0.0, record.load)]
        ]
        listed = [self.facts.compartment(name, self.start_s) for name in self.trip.bands()]
        ours = [name for name in listed if name in used or not (self.stop and used)]
        return list(dict.fromkeys([*ours, *used]))

    def bands(self, compartment: str) -> list[tuple[float, Band | None]]:
        """The dispatched setpoint and band at the start, and each change until the end."""
        told = self._bands.get(compartment, {})
        return [next(same) for _, same in groupby(told.items(), lambda change: change[1])]

    @cached_property
    def _bands(self) -> dict[str, dict[float, Band | None]]:
        told: dict[str, dict[float, Band | None]] = {}
        for at_s, named, band in self.facts.bands:
            if at_s < self.end_s or at_s <= self.start_s:
                changes = told.setdefault(self.facts.compartment(named, at_s), {})
                changes[max(at_s, self.start_s)] = band
        return told

    @cached_property
    def _reefer(self) -> dict[str, list[tuple[float, e.Reefer]]]:
        states: dict[str, list[tuple[float, e.Reefer]]] = {}
        for at_s, state in self._observed.reefer:
            compartment = self.facts.compartment(state.compartment, at_s)
            states.setdefault(compartment, []).append((at_s, state))
        return states

    def reefer(self, compartment: str) -> list[tuple[float, e.Reefer]]:
        return self._reefer.get(compartment, [])

    @cached_property
    def _air_sensors(self) -> dict[str, list[AirSensor]]:
        return {
            name: air_sources.air_sensors(self.facts, self._observed, name, self.start_s)
            for name in self.compartments
        }

    def air_sensors(self, compartment: str, from_s: float, to_s: float) -> list[AirSensor]:
        """Whatever was to measure a compartment's air, with its readings between those times."""
        return [sensor.between(from_s, to_s) for sensor in self._air_sensors.get(compartment, ())]

    @cached_property
    def air(self) -> list[AirRecord]:
        return self.air_around(self.records)

    @property
    def air_in_evidence(self) -> list[AirRecord]:
        """The measured air around any pallet whose own tag gives no verdict."""
        return [
            air
            for air in self.air
            if air.is_measured and any(record.verdict == "unknown" for record in air.pallets)
        ]

    def air_around(self, records: Sequence[PalletRecord]) -> list[AirRecord]:
        """Judge the air for these pallets alone: by their limits, while they were aboard."""
        stowed: dict[str, list[Stowed]] = {}
        for record in records:
            for from_s, to_s, load in record.spans():
                compartment = self.facts.compartment(load.compartment, from_s)
                span = Stowed(from_s, max(from_s, to_s), load, record)
                stowed.setdefault(compartment, []).append(span)
        return [self._judge_air(name, run) for name in stowed for run in unbroken(stowed[name])]

    @cached_property
    def _judged_air(self) -> dict[tuple[str, tuple[LimitSpan, ...]], AirRecord]:
        """A hub asks about each pallet and each stop, and many share their limits and times."""
        return {}

    def _judge_air(self, compartment: str, stowed: Sequence[Stowed]) -> AirRecord:
        bands = self.bands(compartment)
        setpoints = [(at_s, band.setpoint_c if band else None) for at_s, band in bands]
        limits = tuple(limit_spans(stowed, setpoints))
        if (air := self._judged_air.get((compartment, limits))) is None:
            moves, openings = self._observed.moves, self.door_openings(compartment) or ()
            air = self._judged_air[compartment, limits] = judge_air(
                compartment,
                limits,
                sensors=self._air_sensors.get(compartment, ()),
                boots=self.timebase.boots,
                call_began_s=partial(air_sources.call_began_s, moves, openings, limits[0].from_s),
            )
        return air._replace(
            pallets=list({id(each.record): each.record for each in stowed}.values())
        )

    @cached_property
    def probes(self) -> list[Probed]:
        return self.probes_of(self.records, self.stop)

    def probes_of(self, records: Sequence[PalletRecord], stop: str | None) -> list[Probed]:
        """These pallets' at loading, and the receiver's at that stop, or with None at each."""
        probes = [probe for record in records if (probe := at_loading(self.facts.probes, record))]
        for at_s, signoff in self.signoffs:
            is_wanted = stop in (None, signoff.stop) and signoff.stop in self.facts.stops
            if is_wanted and signoff.probe_c is not None:
                there = self.pallets if self.stop else self.at(signoff.stop).pallets
                if loads := [pallet.load for pallet in there if pallet.loading]:
                    probes.append(Probed(at_s, signoff.probe_c, loads, signoff.stop))
        return probes

    @cached_property
    def verdicts(self) -> Verdicts:
        return verdicts_of(self.records, self.air, self.probes)

    @cached_property
    def _door_openings(self) -> dict[str, list[Opening] | None]:
        return {
            name: air_sources.door_openings(self.facts, self._observed, name)
            for name in self.compartments
        }

    def door_openings(self, compartment: str) -> list[Opening] | None:
        """None if neither the reefer nor a contact said. An opening with no end was still open."""
        return self._door_openings.get(compartment)

    def setpoints(self, compartment: str) -> list[tuple[float, e.Setpoint]]:
        return [
            (at_s, change)
            for at_s, change in self._observed.setpoints
            if self.facts.compartment(change.compartment, at_s) == compartment
        ]

    @property
    def outages(self) -> list[tuple[float, e.Gap]]:
        return self._observed.outages

    @property
    def alerts(self) -> list[tuple[float, e.Alert]]:
        """Those of its pallets while they were aboard, of their compartments, and of the truck."""
        aboard = {record.load.id: record for record in self.records if record.pallet.loading}

        def is_ours(at_s: float, alert: e.Alert) -> bool:
            if self.stop and alert.kind not in CUSTOMERS_ALERTS:
                return False
            if alert.load is None:
                named = alert.compartment
                return named is None or self.facts.compartment(named, at_s) in self.compartments
            record = aboard.get(self._pallet_named(alert.load, at_s) or "")
            return record is not None and record.start_s <= at_s <= record.end_s

        return [raised for raised in self._observed.alerts.values() if is_ours(*raised)]

    def _pallet_named(self, name: str, at_s: float) -> str | None:
        """The id of the pallet that an alert names, unless it is another trip's of the same id."""
        load_id, earlier = name.partition(" (earlier)")[:2]
        ended_s, _ = self.facts.phases.get("finished") or self.facts.phases.get("withdrawn", NEVER)
        if earlier:
            return load_id if at_s >= ended_s else None
        return name if at_s < self.facts.namesakes_s.get(name, math.inf) else None

    @property
    def additions(self) -> list[Addition]:
        """The corrections and late readings that changed a record after it had closed."""
        loads = {None, *(pallet.load.id for pallet in self.pallets)}
        additions = [
            addition
            for addition in self.facts.corrections
            if self.stop is None or (addition.load in loads and addition.stop in (None, self.stop))
        ]
        overruled = self._observed.overruled
        additions += (log for record in self.records for log in late.of_pallet(record, overruled))
        additions += (log for air in self.air for log in late.of_air(air, overruled))
        closings = [pallet.closing.at_s for pallet in self.pallets if pallet.closing]
        first, last = (self.timebase.boot_at(at_s).place for at_s in (self.start_s, self.end_s))
        additions += (
            Addition(t + boot.shift_s, _clock_correction(step_s))
            for boot in self.timebase.boots
            if closings and first <= boot.place <= last
            for t, step_s in boot.corrections
            if t + boot.shift_s > min(closings)
        )
        return sorted(additions, key=lambda addition: addition.at_s)

    @cached_property
    def proof(self) -> Proof:
        """Check the blocks that were read. A closed record's digest moves only with an addition."""
        places = [
            reading.sample.place or 0 for record in self.records for reading in record.readings
        ]
        places += (sample.place or 0 for air in self.air for sample in late.late_air_samples(air))
        places += (call.place for call in self.calls)
        for stop, told_in in self.facts.cab_places.items():
            places += told_in if self.stop in (None, stop) else ()
        last = max([self._closing[1], *places]) if self._closing else None
        through = self._observed.through
        until = None if through is None else max(through, self._closing[1] if self._closing else 0)
        checks = [verify(self.record, after=self.place - 1, until=until)]
        # A log may come a year later. Its block bears its own signature, so none between is read.
        beyond = sorted({place for place in places if until is not None and place > until})
        checks += (verify(self.record, after=place - 1, until=place) for place in beyond)
        digest = checks[-1].head if last is None else self.record.digest_at(last)
        unsigned = [
            run for check in checks for run in check.unsigned if last is None or run[0] <= last
        ]
        keys = list(dict.fromkeys(key for check in checks for key in check.keys))
        problems = list(dict.fromkeys(problem for check in checks for problem in check.problems))
        if not keys or any(a <= self.place and last is not None and last <= b for a, b in unsigned):
            return Proof(digest, problems, "none", [])
        return Proof(digest, problems, "part" if unsigned else "all", keys)


def read_trip(
    record: Record,
    trip_id: str | None,
    feed_readings: FindFeedReadings | None = None,
    place: int | None = None,
) -> DeliveryRecord:
    """The record of the last trip of that id to have begun; with no id, of the last of all."""
    index = TripIndex(record)
    return delivery_in(index, choose(index.trips, trip_id, place), feed_readings)


def delivery_in(
    index: TripIndex, trip: TripStart, feeds: FindFeedReadings | None = None
) -> DeliveryRecord:
    """Read one of an index's trips. Raises InputError."""
    facts = index.facts_of(trip)
    pallets = tuple(facts.pallets)
    return DeliveryRecord(
        index.record, index.timebase, feeds, trip.place, facts, pallets, logs=index.logs
    )


def _for_customer(pallet: PalletCustody, stop: str) -> PalletCustody | None:
    """The pallet's record as far as it concerns this stop, if it does."""
    closing = pallet.closing
    if closing and closing.state == "delivered" and closing.stop == stop:
        return pallet
    if refusals := [refusal for refusal in pallet.refusals if refusal.stop == stop]:
        return pallet.until(refusals[-1])
    return pallet if pallet.stop == stop else None


def _clock_correction(step_s: float) -> str:
    size = f"{abs(step_s):.0f} s" if abs(step_s) < 120 else f"{abs(step_s) / 60:.0f} min"
    way = "later" if step_s > 0 else "earlier"
    return f"The clock was corrected: times now read {size} {way}, and no reading has changed"
