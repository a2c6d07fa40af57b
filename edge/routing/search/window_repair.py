"""Makes a long route keep its windows, by ruin and recreate with simulated annealing.

The route in hand is always on time, and the stops that fit nowhere are left outside it, at a
penalty. It minimises the driving, since shorter legs make room for them. It knows windows, roads
and which stop must precede which; the caller scores the result under every other constraint.
"""

import math
import random

import numpy as np

from edge.core.journey.breaks import TOLERANCE_MIN
from edge.routing.arrays import Array, Route
from edge.routing.budget import Budget
from edge.routing.parameters import Parameters
from edge.routing.problem import Problem

NO_ROAD_MIN = 1e7  # the length given to a forbidden leg


class WindowRepair:
    """Removes strings of stops and inserts them again. It counts no break and no closed time."""

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        self._problem, self._parameters = problem, parameters
        self._leg_min = np.where(problem.forbidden, NO_ROAD_MIN, problem.leg_min)
        self._into_min = np.ascontiguousarray(self._leg_min.T)
        self._opens_min = np.maximum(problem.opens_min, problem.start_min)
        self._opens_min[0] = problem.start_min
        self._closes_min = problem.deadline_min + TOLERANCE_MIN / 2
        self._closes_min[0] = np.inf
        self._nearest = np.argsort(self._leg_min + self._into_min, axis=1)
        self._random = random.Random(0)

    def repair(self, route: Route, budget: Budget) -> Route:
        """Give the route with the fewest late stops that was found. Those come last."""
        parameters = self._parameters
        nodes, outside = self._on_time(list(route))
        fewest, stale = (nodes, outside), 0
        mean_leg_min = self._problem.leg_min[route[:-1], route[1:]].mean()
        penalty_min = np.full(len(route), parameters.penalty_legs * mean_leg_min)
        driven_min = self._driven_min(nodes)
        temperature_min = parameters.temperature_legs * mean_leg_min
        patience = parameters.repair_patience * len(route)
        while outside and stale < patience and not budget.is_spent():
            new, new_outside = self._recreate(*self._ruin(nodes, outside))
            new_min = self._driven_min(new)
            worse_min = new_min - driven_min + penalty_min[new_outside].sum()
            worse_min -= penalty_min[outside].sum()
            allowed_min = -temperature_min * math.log(1 - self._random.random())
            if worse_min <= allowed_min or not new_outside:
                nodes, outside, driven_min = new, new_outside, new_min
            penalty_min[outside] += parameters.penalty_growth_legs * mean_leg_min
            stale += 1
            if len(new_outside) < len(fewest[1]):
                fewest, stale = (new, new_outside), 0
        nodes, last = fewest[0], set(fewest[1])
        for node in route[1:-1]:  # what must follow a late stop is put off with it
            if self._problem.blockers[node, list(last)].any():
                last.add(node)
        first = [node for node in nodes[:-1] if node not in last]
        return (*first, *sorted(last, key=route.index), nodes[-1])

    def _driven_min(self, nodes: list[int]) -> float:
        return float(self._leg_min[nodes[:-1], nodes[1:]].sum())

    def _times(self, nodes: Array) -> tuple[Array, Array, Array]:
        """Each leg, each start of service, and the latest start that leaves the rest on time."""
        legs_min = self._leg_min[nodes[:-1], nodes[1:]]
        driven_min = np.zeros(len(nodes))
        np.add.accumulate(legs_min, out=driven_min[1:])
        start_min = driven_min + np.maximum.accumulate(self._opens_min[nodes] - driven_min)
        spare_min = np.minimum.accumulate((self._closes_min[nodes] - driven_min)[::-1])[::-1]
        return legs_min, start_min, driven_min + spare_min

    def _on_time(self, nodes: list[int]) -> tuple[list[int], list[int]]:
        """Take out the first late stop until none is late. Gives what stays, and what was taken."""
        taken = []
        while len(nodes) > 2:
            late = self._times(at := np.array(nodes))[1] > self._closes_min[at]
            if not late.any():
                break
            taken.append(nodes.pop(min(int(late.argmax()), len(nodes) - 2)))
        return nodes, taken

    def _ruin(self, nodes: list[int], outside: list[int]) -> tuple[list[int], list[int]]:
        """Take out a few strings of stops that pass near one place."""
        longest, most = self._parameters.longest_string, self._parameters.max_strings
        nodes, taken = nodes.copy(), []
        centre = self._random.choice(outside if self._random.random() < 0.2 else nodes)
        strings = self._random.randint(1, most)
        for near in self._nearest[centre, : most * longest].tolist():
            if strings and near in nodes[1:-1]:
                length = self._random.randint(1, longest)
                first = max(1, nodes.index(near) - self._random.randrange(length))
                string = slice(first, min(first + length, len(nodes) - 1))
                taken += nodes[string]
                del nodes[string]
                strings -= 1
        # A way round can be quicker than the direct road, so leaving it out can make others late.
        nodes, late = self._on_time(nodes)
        return nodes, [*outside, *taken, *late]

    def _recreate(self, nodes: list[int], waiting: list[int]) -> tuple[list[int], list[int]]:
        """Put each stop where it adds least driving and makes none late, or else leave it out."""
        self._random.shuffle(waiting)
        if self._random.random() < self._parameters.narrowest_first:
            waiting.sort(key=lambda node: self._closes_min[node] - self._opens_min[node])
        outside = []
        legs_min, start_min, latest_min = self._times(at := np.array(nodes))
        for node in waiting:
            to_min, from_min = self._into_min[node][at[:-1]], self._leg_min[node][at[1:]]
            here_min = np.maximum(start_min[:-1] + to_min, self._opens_min[node])
            fits = here_min <= np.minimum(latest_min[1:] - from_min, self._closes_min[node])
            if self._problem.has_precedence:
                fits &= self._keeps_precedence(at, node)
            added_min = np.where(fits, to_min + from_min - legs_min, np.inf)
            if fits[place := added_min.argmin()]:
                at = np.concatenate([at[: place + 1], [node], at[place + 1 :]])
                legs_min, start_min, latest_min = self._times(at)
            else:
                outside.append(node)
        return at.tolist(), outside

    def _keeps_precedence(self, nodes: Array, node: int) -> Array:
        """For each leg, whether `node` there follows its blockers and precedes those it blocks."""
        blockers = self._problem.blockers
        too_soon = np.logical_or.accumulate(blockers[node][nodes][::-1])[::-1]
        too_late = np.logical_or.accumulate(blockers[:, node][nodes])
        in_turn: Array = ~(too_soon[1:] | too_late[:-1])
        return in_turn
