"""What the core remembers for the driver's sake. No decision rests on it."""

from msgspec import Struct

from edge.core.control.controller import Control
from edge.core.events import CallResult, Custody
from edge.core.journey.state import Journey
from edge.core.status import Signed, TripChange
from edge.core.thermal.track import Track


class Notes(Struct, frozen=True, omit_defaults=True):
    """The part that a press can change."""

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


class Undoable(Struct, frozen=True, omit_defaults=True):
    """A press, and what it changed as that stood before. What it left alone is not kept."""

    made: PressMade
    lived_s: float
    journey: Journey  # its `pallets` are only those that the press changed or dropped
    fields: tuple[str, ...] = ()  # which other fields of `journey` count
    new_pallets: tuple[str, ...] = ()  # by key: the next trip's, if the press took that in hand
    facts: tuple[Custody | CallResult, ...] = ()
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
    undoable: tuple[Undoable, ...] = ()  # the latest last
