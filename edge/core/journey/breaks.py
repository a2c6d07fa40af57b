"""Chooses the leg of a given route on which the driver takes each break.

A leg runs from leaving one stop to the start of service at the next, so a break never interrupts
a service. Wherever on the leg it falls, the truck is ready at max(arrival, opening) + duration.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from edge.core.trip import Break

TOLERANCE_MIN = 1e-6  # rounding in a sum of legs is not lateness
MOST_STEPS = 4000  # placements × legs × breaks in a thorough search: some 20 ms

Harm = tuple[int, int, int]  # stops with a load short of life, late stops, hundredths of a minute
# (when the truck left each stop so far, when it is ready at the next) -> (when it leaves, harm)
Serve = Callable[[tuple[float, ...], float], tuple[float, Harm]]


class DueBreak(NamedTuple):
    """A break still to take. Times are minutes after `depart`."""

    planned: Break
    opens_min: float
    latest_min: float  # its window's end, or sooner if the next break needs the room
    duration_min: float


class _Placement(NamedTuple):
    """One way to have driven the route so far."""

    harm: Harm
    left_min: tuple[float, ...]  # the origin, and each stop since
    taken: tuple[int, ...]  # how many breaks were over by each of those times
    idled: int = 0  # breaks that the truck stood and waited for, when it could have gone on


def in_turn(breaks: Sequence[Break]) -> list[DueBreak]:
    """Put breaks in the order in which their windows open, which is the order of taking them."""
    due: list[DueBreak] = []
    for planned in sorted(breaks, key=lambda rest: rest.window_min, reverse=True):
        opens_min, latest_min = planned.window_min
        if due:
            latest_min = min(latest_min, due[-1].latest_min - planned.duration_min)
        due.append(DueBreak(planned, opens_min, max(opens_min, latest_min), planned.duration_min))
    return due[::-1]


def place_breaks(
    due: Sequence[DueBreak],
    leave_min: float,
    drives_min: Sequence[float],
    serve: Serve,
    thorough: bool = False,
) -> list[Sequence[DueBreak]]:
    """Give each leg its breaks: for the least harm, then the soonest finish, then the soonest rest.

    A break that is already overdue goes on the first leg. Be `thorough` where leaving a stop
    later can do less harm, as at the pickup of a load with little life.
    """
    placements = [_Placement((0, 0, 0), (leave_min,), (0,))]
    for leg, drive_min in enumerate(drives_min, 1):
        home = leg == len(drives_min)
        longer = [
            new for old in placements for new in _extend(old, due, drive_min, home, serve, thorough)
        ]
        longer.sort(
            key=lambda placement: (
                placement.harm,
                round(placement.left_min[-1], 6),
                placement.idled,
                -sum(placement.taken),
            )
        )
        placements = _unbeaten(longer, MOST_STEPS // len(drives_min) // len(due) if thorough else 0)
    taken = placements[0].taken
    return [due[taken[leg] : taken[leg + 1]] for leg in range(len(drives_min))]


def _extend(
    old: _Placement,
    due: Sequence[DueBreak],
    drive_min: float,
    home: bool,
    serve: Serve,
    may_idle: bool,
) -> Iterator[_Placement]:
    """Yield `old` one leg on, with each number of breaks that the leg can take."""
    ready_min, idled = old.left_min[-1] + drive_min, old.idled
    for taken in range(old.taken[-1], len(due) + 1):
        leave_min, (spoilt, late, lateness) = serve(old.left_min, ready_min)
        harm = (old.harm[0] + spoilt, old.harm[1] + late, old.harm[2] + lateness)
        new = _Placement(harm, (*old.left_min, leave_min), (*old.taken, taken), idled)
        free_min = ready_min if home else leave_min
        if taken == len(due) or free_min <= due[taken].opens_min + TOLERANCE_MIN:
            yield new
            if taken == len(due) or home or not may_idle:
                return
            idled += 1
        elif not home and leave_min <= due[taken].latest_min + TOLERANCE_MIN:
            yield new
        ready_min = max(ready_min, due[taken].opens_min) + due[taken].duration_min


def _unbeaten(ranked: list[_Placement], spared: int) -> list[_Placement]:
    """Keep the first `spared`, and each that is sooner than all better ones as well rested."""
    kept: list[_Placement] = []
    soonest_min: dict[int, float] = {}
    for placement in ranked:
        if placement.left_min[-1] < soonest_min.get(placement.taken[-1], math.inf) - TOLERANCE_MIN:
            soonest_min[placement.taken[-1]] = placement.left_min[-1]
            kept.append(placement)
        elif len(kept) < spared:
            kept.append(placement)
    return kept
