"""What the core remembers of the truck's trips and pallets. Only `apply.py` changes it."""

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Custody, Probe, RefusalReason
from edge.core.journey.custody import WAITING, Holding, Lines, Milestone
from edge.core.journey.itinerary import Itinerary
from edge.core.journey.phases import Run
from edge.core.trip import Load, Trip


class Stay(Struct, frozen=True):
    """The truck's time at a stop."""

    stop: str
    arrived_t: float
    left_t: float | None = None


class Pallet(Struct, frozen=True, omit_defaults=True):
    trip_key: str
    load: Load  # `sensor` is the tag that is on it, and `stop` is None once that is cancelled
    name: str  # its id, unless a later trip has a pallet of that id
    compartment: str
    listed_sensor: str | None  # as last dispatched, which a driver's bind overrules
    lines: Lines = WAITING
    changed_t: float = 0.0  # of the last fact of its custody
    refusal: Milestone | None = None  # its last, until the truck calls at that stop again
    # What the paperwork says.
    rides_along: bool = False  # it was dispatched with no stop, for the whole trip
    due_at_depot: bool = False  # a backhaul whose trip has finished
    unlisted: bool = False  # the latest revision leaves it out
    least_c: float | None = None  # the highest floor of the goods listed before a revision
    was_in: tuple[str, ...] = ()  # compartments that a revision, on the road, moved it out of
    # The evidence that may yet change its custody.
    missing: bool = False  # the driver says that it was not there to load
    presumed: bool = False  # only the truck's leaving, or a cold tag at the depot, says it is on
    in_band_t: float | None = None  # since when its tag has read in band, until it is loaded
    maybe_off: Stay | None = None  # where it may have come off unreported, as its tag may yet show
    unconfirmed: Stay | None = None  # the call at its own stop that only GPS saw
    probe: Probe | None = None  # the driver's last reading of it at loading

    @property
    def key(self) -> str:
        return pallet_key(self)

    @property
    def holding(self) -> Holding:
        """A pallet's lines move together, so this is the first line's."""
        return self.lines[0].holding

    @property
    def is_aboard(self) -> bool:
        return self.lines[0].holding == "aboard"

    @property
    def refused_at(self) -> str | None:
        return self.refusal.stop if self.refusal else None

    @property
    def is_refused(self) -> bool:
        """Whether the stop that it is now meant for has turned it away."""
        return self.refused_at is not None and self.refused_at == self.load.stop

    @property
    def reason(self) -> RefusalReason | None:
        return self.refusal.reason if self.refusal else None

    def with_tag(self, sensor: str | None) -> "Pallet":
        """The pallet with another tag. What the last one showed no longer counts."""
        if sensor == self.load.sensor:
            return self
        return replace(self, load=replace(self.load, sensor=sensor), maybe_off=None, in_band_t=None)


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
    offered: Trip | None = None  # from an `Offer` until its `Ruling`
    accepted: int = 0  # how many trips, in all
    ended: tuple[Ended, ...] = ()
    pallets: dict[str, Pallet] = {}  # by key: those of `run`, and any still aboard from before
    # Their trip is over, but nobody has said that they are off. The setpoint still spares them.
    on_the_dock: tuple[Pallet, ...] = ()
    said_loaded: bool = False  # the driver has pressed Loaded for `run`

    def in_hand(self) -> tuple[Run, Itinerary]:
        assert self.run and self.itinerary
        return self.run, self.itinerary

    def open_runs(self) -> list[Run]:
        return [run for run in (self.run, *self.queue) if run and run.is_open]

    def aboard(self) -> list[Pallet]:
        return [pallet for pallet in self.pallets.values() if pallet.is_aboard]

    def own(self, holding: Holding | None = None) -> list[Pallet]:
        """The pallets of the trip in hand."""
        key = self.run.key if self.run else None
        own = [pallet for pallet in self.pallets.values() if pallet.trip_key == key]
        return own if holding is None else [pallet for pallet in own if pallet.holding == holding]

    def to_load(self, stop: str | None) -> list[Pallet]:
        """The waiting pallets that come on at a pickup, or with no `stop` at the start."""
        waiting = self.own("waiting")
        return [pallet for pallet in waiting if pallet.load.pickup == stop and not pallet.missing]

    def due_at(self, stop: str) -> list[Pallet]:
        """The trip's pallets that are aboard for a stop, and that it has not refused."""
        aboard = self.own("aboard")
        return [pallet for pallet in aboard if pallet.load.stop == stop and not pallet.is_refused]

    def is_left_over(self, pallet: Pallet) -> bool:
        """Whether a pallet is aboard with no stop still to take it."""
        run, itinerary, stop = self.run, self.itinerary, pallet.load.stop
        if not (pallet.is_aboard and run and itinerary) or pallet.trip_key != run.key:
            return pallet.is_aboard
        unloading = stop == itinerary.here and stop != run.trip.depot and itinerary.outcome is None
        if stop is not None and unloading:
            return False
        has_a_place = pallet.rides_along or stop in itinerary.route or pallet.unconfirmed
        return not (run.is_open and has_a_place)
