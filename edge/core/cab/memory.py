"""What the core remembers for the driver's sake: notes, and the presses that can be taken back."""

from msgspec import Struct

from edge.core.control.controller import Control
from edge.core.events import CallResult, Custody
from edge.core.journey.itinerary import Itinerary
from edge.core.journey.phases import Run
from edge.core.journey.state import Ended, Journey, Pallet
from edge.core.status import Signed, TripChange
from edge.core.thermal.track import Track


class Notes(Struct, frozen=True, omit_defaults=True):
    """What the driver is to be told or reminded of, and what receivers have added."""

    change: TripChange | None = None
    said_set_t: dict[str, float] = {}  # by compartment: when the driver said that it was keyed in
    signed: dict[str, Signed] = {}  # by stop, on the trip in hand


class PressMade(Struct, frozen=True, omit_defaults=True):
    """A press, as its `Correction` would name it."""

    number: int
    t: float
    press: str
    trip_key: str
    stop: str | None = None
    load: str | None = None


class OpenPress(Struct, frozen=True):
    """A press whose facts are being applied, with all that it might change as that stood before."""

    made: PressMade
    journey: Journey
    tracks: dict[str, Track]
    controls: dict[str, Control]  # by compartment
    held: tuple[str, ...]  # compartments
    acknowledged: tuple[str, ...]
    notes: Notes
    unbound: tuple[str, ...]
    facts: tuple[Custody | CallResult, ...] = ()  # so far


class Undoable(Struct, frozen=True, omit_defaults=True):
    """A press, and what it changed as that stood before. What it left alone is None or empty."""

    made: PressMade
    lived_s: float
    facts: tuple[Custody | CallResult, ...] = ()
    run: Run | None = None
    itinerary: Itinerary | None = None
    queue: tuple[Run, ...] | None = None
    ended: tuple[Ended, ...] | None = None
    on_the_dock: tuple[Pallet, ...] | None = None
    said_loaded: bool | None = None
    pallets: dict[str, Pallet] = {}  # those that it changed or dropped
    new_pallets: tuple[str, ...] = ()  # by key: the next trip's, if the press took that in hand
    tracks: dict[str, Track] = {}  # of the pallets that it dropped, or whose tag it changed
    controls: dict[str, Control] = {}  # by compartment
    held: tuple[str, ...] = ()  # the compartments that it released
    acknowledged: str | None = None
    notes: Notes | None = None
    unbound: tuple[str, ...] = ()  # the tapped tags that it bound or put aside


class CabMemory(Struct, frozen=True, omit_defaults=True):
    notes: Notes = Notes()
    coldest: dict[str, tuple[float, float]] = {}  # (lived_s, air_c) by compartment, while loading
    presses: int = 0  # how many, in all
    open_press: OpenPress | None = None
    undoable: tuple[Undoable, ...] = ()  # the latest last
