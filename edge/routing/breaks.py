"""The driver's breaks, for many routes at once. `edge.core.journey.breaks` has the rule."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.core.journey.breaks import TOLERANCE_MIN
from edge.routing.arrays import Array, Route

StartOfService = Callable[[Array, Array], Array]  # (nodes, when the truck is ready at each)


@dataclass(frozen=True)
class Breaks:
    """The breaks in order, then a sentinel that never opens. `taken` counts a route's so far."""

    opens_min: Array
    latest_min: Array
    duration_min: Array
    service_min: Array  # by node
    best_starts_min: Callable[[Route], list[float]]  # of service, with the breaks at their best

    def choices(
        self,
        nodes: Array,
        ready_min: Array,
        taken: Array,
        start_of_service: StartOfService,
        may_idle: bool,
    ) -> tuple[Array, Array, Array]:
        """List each number of breaks that each leg into `nodes` can take.

        Gives the leg's index, the start of service, and the breaks taken by then. With `may_idle`,
        a truck may also stand and wait for a break's window, so as to collect a load later.
        """
        index, found = np.arange(len(nodes)), []
        while True:
            start_min = start_of_service(nodes[index], ready_min)
            is_open, can_wait = self._next_break(nodes[index], ready_min, start_min, taken)
            found.append((index[can_wait], start_min[can_wait], taken[can_wait]))
            if may_idle:
                is_open |= np.isfinite(self.opens_min[taken]) & ~self._is_finish(nodes[index])
            if not is_open.any():
                index, start_min, taken = map(np.concatenate, zip(*found, strict=True))
                return index, start_min, taken
            ready_min = self._after(ready_min, taken)[is_open]
            index, taken = index[is_open], taken[is_open] + 1

    def quick_choice(
        self, nodes: Array, ready_min: Array, taken: Array, start_of_service: StartOfService
    ) -> tuple[Array, Array]:
        """Pick one of `choices` for each leg: rest if forced to, or if a wait hides half."""
        start_min = start_of_service(nodes, ready_min)
        while True:
            is_open, can_wait = self._next_break(nodes, ready_min, start_min, taken)
            if not is_open.any():
                return start_min, taken
            rested_min = self._after(ready_min, taken)
            hidden = rested_min - start_min <= self.duration_min[taken] / 2
            rests = is_open & (hidden | ~can_wait)
            if not rests.any():
                return start_min, taken
            ready_min = np.where(rests, rested_min, ready_min)
            start_min, taken = start_of_service(nodes, ready_min), np.where(rests, taken + 1, taken)

    def least_to_come_min(self, finish_min: Array, taken: Array) -> Array:
        """The rest that cannot be avoided by a route that without it would end at `finish_min`."""
        rest_min = np.zeros(len(finish_min))
        for turn, opens_min in enumerate(self.opens_min[:-1]):
            due = (taken <= turn) & (finish_min + rest_min > opens_min + 2 * TOLERANCE_MIN)
            rest_min[due] += self.duration_min[turn]
        return rest_min

    def _next_break(
        self, nodes: Array, ready_min: Array, start_min: Array, taken: Array
    ) -> tuple[Array, Array]:
        """Whether the next break opens before the truck would leave, and whether it can wait."""
        home = self._is_finish(nodes)
        free_min = np.where(home, ready_min, start_min + self.service_min[nodes]) - TOLERANCE_MIN
        is_open = free_min > self.opens_min[taken]
        return is_open, ~is_open | (~home & (free_min <= self.latest_min[taken]))

    def _is_finish(self, nodes: Array) -> Array:
        return np.asarray(nodes == len(self.service_min) - 1)

    def _after(self, ready_min: Array, taken: Array) -> Array:
        """When the truck is ready, if it first takes the next break."""
        return np.asarray(np.maximum(ready_min, self.opens_min[taken]) + self.duration_min[taken])
