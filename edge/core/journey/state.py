"""Each pallet's custody: waiting, aboard, then handed over. Every change is a journalled fact."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Custody, CustodyChange, Evidence, Fact, Probe, RefusalReason
from edge.core.journey.itinerary import Itinerary
from edge.core.journey.phases import Run
from edge.core.trip import Load

Holding = Literal["waiting", "aboard", "delivered", "returned", "unconfirmed"]

AFTER: dict[CustodyChange, Holding] = {
    "loaded": "aboard",
    "revised": "aboard",
    "refused": "aboard",
    "reopened": "aboard",
    "not_loaded": "waiting",
    "delivered": "delivered",
    "returned": "returned",
    "unconfirmed": "unconfirmed",
}


class Chance(Struct, frozen=True):
    """A call at which a pallet may have come off, though nobody said so. Its tag may yet tell."""

    stop: str
    arrived_t: float
    left_t: float | None = None


class Pallet(Struct, frozen=True, omit_defaults=True):
    trip_key: str
    load: Load  # `sensor` is the tag that is on it, and `stop` is None once that is cancelled
    name: str  # its id, unless a later trip has a pallet of that id
    compartment: str
    listed_sensor: str | None  # the dispatcher's last word, which a driver's bind overrules
    holding: Holding = "waiting"
    changed_t: float = 0.0  # of the last change in its custody
    since_t: float = 0.0  # when it was loaded, refused or handed over, whichever was last
    missing: bool = False  # the driver says that it was not there to load
    refused_at: str | None = None  # the stop that turned it away
    reason: RefusalReason | None = None
    rides_along: bool = False  # it was dispatched with no stop, for the whole trip
    due_at_depot: bool = False  # a backhaul whose trip has finished
    unlisted: bool = False  # the latest revision leaves it out
    presumed: bool = False  # only the truck's leaving, or a cold tag at the depot, says it is on
    in_band_t: float | None = None  # since when its tag has read in band, until it is loaded
    least_c: float | None = None  # the highest floor of the goods listed before a revision
    was_in: tuple[str, ...] = ()  # compartments that a revision, on the road, moved it out of
    chance: Chance | None = None
    unconfirmed: Chance | None = None  # the call at its own stop that only GPS saw
    probe: Probe | None = None  # the driver's last reading of it at loading

    @property
    def key(self) -> str:
        return pallet_key(self)

    @property
    def is_aboard(self) -> bool:
        return self.holding == "aboard"

    @property
    def is_refused(self) -> bool:
        """Whether the stop that it is now meant for has turned it away."""
        return self.refused_at is not None and self.refused_at == self.load.stop


def pallet_key(of: Pallet | Custody) -> str:
    """The lasting name of a pallet, or of the one that a fact is about."""
    return f"{of.trip_key}/{of.load.id}"


class Ended(Struct, frozen=True):
    """A trip that ran, remembered so that a late revision cannot start it again."""

    key: str
    id: str
    depart_utc_s: float | None
    ended_utc_s: float | None
    ended_lived_s: float


class Journey(Struct, frozen=True, omit_defaults=True):
    """The truck's trips, and what it carries."""

    run: Run | None = None  # in hand; it stays after its end, until the next is taken
    itinerary: Itinerary | None = None  # of `run`
    queue: tuple[Run, ...] = ()  # in order of departure
    accepted: int = 0  # how many trips, in all
    ended: tuple[Ended, ...] = ()
    pallets: dict[str, Pallet] = {}  # by key: those of `run`, and any still aboard from before
    # Their trip is over, but nobody has said that they are off. The setpoint still spares them.
    on_the_dock: tuple[Pallet, ...] = ()
    said_loaded: bool = False  # the driver has pressed Loaded for `run`
    facts: tuple[Fact, ...] = ()  # made by the event in hand; `step` takes them away

    def aboard(self) -> list[Pallet]:
        return [pallet for pallet in self.pallets.values() if pallet.is_aboard]

    def own(self, holding: Holding | None = None) -> list[Pallet]:
        """The pallets of the trip in hand."""
        key = self.run.key if self.run else None
        pallets = (it for it in self.pallets.values() if it.trip_key == key)
        return [it for it in pallets if holding in (None, it.holding)]

    def is_left_over(self, pallet: Pallet) -> bool:
        """Whether it is aboard with no stop still to take it."""
        run, it, stop = self.run, self.itinerary, pallet.load.stop
        if not (pallet.is_aboard and run and it) or pallet.trip_key != run.key:
            return pallet.is_aboard
        unloading = stop == it.here and stop != run.trip.depot and it.outcome is None
        if stop is not None and unloading:
            return False
        return not (run.is_open and (pallet.rides_along or stop in it.route or pallet.unconfirmed))


def noting(journey: Journey, *facts: Fact) -> Journey:
    return replace(journey, facts=(*journey.facts, *facts))


def keeping(journey: Journey, pallets: Iterable[Pallet]) -> Journey:
    """Store pallets whose change is no fact of their custody."""
    changed = {pallet.key: pallet for pallet in pallets}
    return replace(journey, pallets=journey.pallets | changed) if changed else journey


def changing(
    journey: Journey,
    pallets: Iterable[Pallet],
    change: CustodyChange,
    evidence: Evidence,
    t: float,
    stop: str | None = None,
    at_t: float | None = None,
    reason: RefusalReason | None = None,
) -> Journey:
    """Store pallets after a change of custody at `at_t`, by default now, and make its facts."""
    changed = [replace(pallet, holding=AFTER[change], changed_t=t) for pallet in pallets]
    at_t = t if at_t is None else at_t
    if change != "revised":
        refused_at = stop if change == "refused" else None
        changed = [replace(it, chance=None, unconfirmed=None, since_t=at_t) for it in changed]
        changed = [replace(it, refused_at=refused_at, reason=reason) for it in changed]
    facts = [
        Custody(t, it.trip_key, it.load, change, at_t, evidence, stop, reason) for it in changed
    ]
    return noting(keeping(journey, changed), *facts)


def with_tag(pallet: Pallet, sensor: str | None) -> Pallet:
    return replace(pallet, load=replace(pallet.load, sensor=sensor), chance=None, in_band_t=None)


def bind(journey: Journey, name: str, sensor: str, t: float) -> Journey:
    """Put a tag on an open pallet, and so take it off any other that has it now."""
    open_pallets = [it for it in journey.pallets.values() if it.holding in ("waiting", "aboard")]
    target = next((it for it in open_pallets if it.name == name), None)
    if target is None or target.load.sensor == sensor:
        return journey
    # A pickup's tag goes on later, when it is collected.
    present = [it for it in open_pallets if it.is_aboard or it.load.pickup is None]
    holders = [it for it in present if it.load.sensor == sensor and target in present]
    moved = [*(with_tag(it, None) for it in holders), with_tag(target, sensor)]
    aboard = [it for it in moved if it.is_aboard]
    return changing(keeping(journey, moved), aboard, "revised", "driver", t)


def note_probe(journey: Journey, probe: Probe) -> Journey:
    """Keep a probe's reading with its pallet, if that is of the trip in hand and still open."""
    probed = (
        replace(pallet, probe=probe)
        for pallet in journey.own()
        if pallet.name == probe.load and probe.trip_key in ("", pallet.trip_key)
        if pallet.holding in ("waiting", "aboard")
    )
    return keeping(journey, probed)
