"""A short tour quickly: iterated Or-opt and 2-opt on a cost matrix, which may be asymmetric.

It costs a move by the few arcs that change, where `search.local_search` must score a whole route.
"""

import random
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from edge.routing.arrays import Array
from edge.routing.budget import Budget
from edge.routing.parameters import Parameters

KICKS_PER_NODE = 10  # for a tour that another search will start from
GAIN = 1e-9  # minutes; less is rounding, and could send the search round in circles


def good_tour(cost: Array, budget: Budget, parameters: Parameters) -> list[int]:
    """Find a short tour, as nodes from 0 on, with no proof."""
    search = TourSearch(cost, parameters)
    search.offer(greedy_tour(cost))
    search.kick(KICKS_PER_NODE * len(cost), budget)
    return search.best_from_zero()


def greedy_tour(rank: Array) -> list[int]:
    """Join the arcs in order of `rank`, skipping each that would fork or close too soon."""
    size = len(rank)
    after, other_end, entered = [-1] * size, list(range(size)), [False] * size
    joined = 0
    for arc in np.argsort(rank, axis=None, kind="stable").tolist():
        if joined == size - 1:
            break
        i, j = divmod(arc, size)
        if after[i] < 0 and not entered[j] and other_end[i] != j:
            first, last = other_end[i], other_end[j]
            after[i], entered[j], other_end[first], other_end[last] = j, True, last, first
            joined += 1
    tour = [entered.index(False)]
    while len(tour) < size:
        tour.append(after[tour[-1]])
    return tour


class TourSearch:
    """Keeps the best tour that it has been offered or has found."""

    def __init__(self, cost: Array, parameters: Parameters) -> None:
        self._parameters = parameters
        self._cost: list[list[float]] = cost.tolist()
        self._random = random.Random(0)
        self._place = [0] * len(cost)
        self._stale = 0
        self.prefer(cost)
        self.best, self.length = list(range(len(cost))), float("inf")
        self._tour, self._tour_length = self.best, self.length

    def best_from_zero(self) -> list[int]:
        """The best tour, turned so that it starts at node 0."""
        start = self.best.index(0)
        return self.best[start:] + self.best[:start]

    def prefer(self, rank: Array) -> None:
        """Try only the few arcs out of each node that `rank` puts first."""
        rank = rank + np.diag(np.full(len(rank), np.inf))
        count = min(self._parameters.tour_neighbours, len(rank) - 1)
        nearest = np.argsort(rank, axis=1, kind="stable")[:, :count]
        rows = zip(nearest.tolist(), self._cost, strict=True)
        self._near = [sorted(nodes, key=costs.__getitem__) for nodes, costs in rows]

    def offer(self, tour: list[int], improve: bool = True) -> None:
        """Keep `tour` if it is the best so far, after a descent if `improve` is set."""
        if improve:
            tour = self._descend(tour, tour)
        if (length := self._measure(tour)) < self.length - GAIN:
            self.best = self._tour = tour
            self.length = self._tour_length = length

    def kick(self, times: int, budget: Budget) -> None:
        """Shuffle a part of the tour and descend again, so many times."""
        size, draw = len(self.best), self._random
        for turn in range(times if size >= 6 else 0):
            if turn % 8 == 0 and budget.is_spent():
                return
            start = draw.randrange(size)
            old = self._tour[start:] + self._tour[:start]
            a, b, c = sorted(draw.sample(range(2, min(size, self._parameters.kick_span)), 3))
            # Three parts in the opposite order: no single move below can undo that.
            tour = old[:1] + old[b:c] + old[a:b] + old[1:a] + old[c:]
            ends = (old[0], old[a - 1], old[b - 1], old[c - 1], old[1], old[a], old[b], old[c])
            tour = self._descend(tour, ends)
            length = self._measure(tour)
            self._stale += 1
            # After many kicks with no change, accept a slightly worse tour to escape the optimum.
            stuck = self._stale > size and length < self.length + 1.5 * abs(self.length) / size
            if length <= self._tour_length + GAIN or stuck:
                if abs(length - self._tour_length) > GAIN:
                    self._stale = 0
                self._tour, self._tour_length = tour, length
                if length < self.length - GAIN:
                    self.best, self.length = tour, length

    def _measure(self, tour: list[int]) -> float:
        cost = self._cost
        return cost[tour[-1]][tour[0]] + sum([cost[i][j] for i, j in pairwise(tour)])

    def _descend(self, tour: list[int], around: Iterable[int]) -> list[int]:
        """Make improving moves until none is left, starting from the nodes in `around`."""
        place, todo = self._place, list(around)
        for index, node in enumerate(tour):
            place[node] = index
        while todo:
            if move := self._move(tour, todo.pop()):
                tour, touched = move
                for index, node in enumerate(tour):
                    place[node] = index
                todo += [node for node in touched if node not in todo]
        return tour

    def _move(self, tour: list[int], a: int) -> tuple[list[int], tuple[int, ...]] | None:
        """Replace the arc out of `a`, by swapping two parts of the tour or by reversing one."""
        cost, place, near, size = self._cost, self._place, self._near, len(tour)
        origin = place[a] + 1
        b, from_a = tour[origin - size], cost[a]
        for d in near[a]:
            gain = from_a[b] - from_a[d]
            if gain <= GAIN:
                break
            at_d, c = (place[d] - origin) % size, tour[place[d] - 1]
            from_c = cost[c]
            for f in near[c]:
                second = gain + from_c[d] - from_c[f]
                if second <= GAIN:
                    break
                at_f = (place[f] - origin) % size
                if at_f > at_d and second + cost[e := tour[place[f] - 1]][f] - cost[e][b] > GAIN:
                    turned = tour[origin:] + tour[:origin]
                    return turned[at_d:at_f] + turned[:at_d] + turned[at_f:], (a, b, c, d, e, f)
            e = tour[place[d] + 1 - size]
            gain += cost[d][e] - cost[b][e]
            if gain > GAIN:
                turned = tour[origin:] + tour[:origin]
                part = turned[: at_d + 1]
                if gain + sum([cost[i][j] - cost[j][i] for i, j in pairwise(part)]) > GAIN:
                    return part[::-1] + turned[at_d + 1 :], (a, b, c, d, e)
        return None
