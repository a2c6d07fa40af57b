"""A trip's life, as one table.

Theory of operation. A trip that reaches the truck is *queued*. The one that departs first is taken
in hand, and is *loading* until the truck leaves the depot. It is then *under way*, and *finished*
when the truck reaches its finish. Until then it can be *withdrawn*, which can be taken back only
while the truck is still on the road.

A phase changes only by a `PhaseChange`, which `change` makes from the table, or `put_back` when the
driver undoes the press that moved it. A move that the table does not have is a fault in the core.
Pallets have a custody of their own (`custody.py`), so no move here takes one off the truck.
"""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from edge.core.events import Phase, PhaseChange
from edge.core.journey.now import Now
from edge.core.trip import Trip

Move = Literal[
    "take", "give_way", "leave", "come_back", "reach_finish", "withdraw", "resume", "lapse"
]

TRANSITIONS: dict[tuple[Phase, Move], tuple[Phase, str]] = {
    ("queued", "take"): ("loading", ""),
    ("queued", "withdraw"): ("withdrawn", ""),
    ("loading", "give_way"): ("queued", "another trip departs first"),
    ("loading", "leave"): ("under_way", ""),
    ("loading", "withdraw"): ("withdrawn", ""),
    ("loading", "lapse"): ("withdrawn", "it never left, and the next trip is due"),
    ("under_way", "come_back"): ("loading", "the truck is at the depot, and has made no call"),
    ("under_way", "reach_finish"): ("finished", ""),
    ("under_way", "withdraw"): ("withdrawn", ""),
    ("under_way", "lapse"): ("finished", "its end was not seen, and the next trip is due"),
    ("withdrawn", "resume"): ("under_way", "it was sent again before the truck was back"),
}


class Run(Struct, frozen=True):
    """A trip that the truck has accepted, in its latest revision."""

    key: str
    trip: Trip
    phase: Phase
    offered_utc_s: float | None = None  # stands in for a `depart` that the trip does not give
    stops: frozenset[str] = frozenset()  # of all its revisions, so also those since cancelled

    @property
    def is_open(self) -> bool:
        return self.phase not in ("finished", "withdrawn")

    @property
    def depart_utc_s(self) -> float | None:
        return self.trip.depart.timestamp() if self.trip.depart else self.offered_utc_s

    def is_due(self, now: Now, ahead_s: float) -> bool:
        """Whether it departs within `ahead_s`. Where that cannot be known, it does."""
        if not now.time_known or now.utc_s is None or self.depart_utc_s is None:
            return True
        return self.depart_utc_s - now.utc_s <= ahead_s

    def listing(self, trip: Trip) -> "Run":
        """The run with this revision of its trip."""
        return replace(self, trip=trip, stops=self.stops | {stop.id for stop in trip.stops})


def change(run: Run, move: Move, t: float) -> PhaseChange:
    """The fact of one move of the table. Raises ValueError for any other."""
    if (run.phase, move) not in TRANSITIONS:
        raise ValueError(f"trip {run.trip.id!r} is {run.phase}, and cannot {move}")
    phase, why = TRANSITIONS[run.phase, move]
    return PhaseChange(t, run.key, run.trip.id, phase, why)


def put_back(run: Run, t: float) -> PhaseChange:
    """The fact that a trip is again in the phase that it had before a press."""
    return PhaseChange(t, run.key, run.trip.id, run.phase, "the driver took back a press", True)
