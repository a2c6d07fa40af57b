"""The cheapest tour of a cost matrix: Held–Karp when it is small, else branch and cut."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from edge.routing.arrays import Array
from edge.routing.tsp import held_karp
from edge.routing.tsp.local_search import Kicker, greedy_tour
from edge.routing.tsp.relaxation import OutOfTime, Relaxation

HELD_KARP_UP_TO = 12  # nodes: its table doubles with each, and past here the LP is faster
SMALL = 18  # up to here, pricing arcs and trying branches cost more than they save
FIRST_ARCS = 6  # into and out of each node; pricing adds any other that the LP needs
MOST_ARCS = 9000  # in the tree, which bounds its memory
MOST_OPEN = 50_000  # branches waiting, which bounds the heap's memory
CANDIDATES = 4  # arcs tried before one is branched on; each costs two solves of the LP

Budget = tuple[Array, float]


def good_tour(cost: Array, time_left_s: Callable[[], float]) -> list[int]:
    """Find a short tour by local search alone, with no proof."""
    kicker = Kicker(cost)
    kicker.offer(greedy_tour(cost))
    kicker.kick(10 * len(cost), lambda: time_left_s() <= 0)
    return _from_zero(kicker.best)


def best_tour(cost: Array, time_left_s: Callable[[], float]) -> tuple[list[int], bool]:
    """Find the cheapest tour, as nodes from 0 on, and say whether it is proved."""
    if len(cost) <= HELD_KARP_UP_TO:
        return held_karp.best_tour(cost), True
    search = _Search(cost, None, time_left_s)
    search.kicker.offer(greedy_tour(cost))
    return search.run()


def best_tour_within(
    cost: Array, budget: Budget, affordable: list[int], time_left_s: Callable[[], float]
) -> tuple[list[int], bool]:
    """Find the cheapest tour whose second weight is within a budget, as `affordable`'s is."""
    search = _Search(cost, budget, time_left_s)
    search.kicker.offer(affordable, improve=False)
    return search.run()


class _Search:
    """Branch and cut, with a local search beside it that supplies the tour to beat."""

    def __init__(self, cost: Array, budget: Budget | None, time_left_s: Callable[[], float]):
        self._cost, self._time_left_s = cost, time_left_s
        self._free = budget is None  # the local search knows of no budget
        self._integral = bool((cost == cost.round()).all())
        self._lp = Relaxation(cost, budget, time_left_s)
        self.kicker = Kicker(cost)

    @property
    def _enough(self) -> float:
        """A bound at which no cheaper tour is left."""
        length = self.kicker.length
        return length - (0.999 if self._integral else 1e-9 * (1 + abs(length)))

    def run(self) -> tuple[list[int], bool]:
        size = len(self._cost)
        try:
            if size > 80:  # the root may not finish
                self._kick(3 * size)
            bound, reduced = self._root()
            proved = bound >= self._enough or self._tree(bound, reduced)
        except OutOfTime:
            proved = False
        if not proved:
            self._kick(10**9)
        return _from_zero(self.kicker.best), proved

    def _kick(self, times: int) -> None:
        if self._free:
            self.kicker.kick(times, lambda: self._time_left_s() <= 0)

    def _root(self) -> tuple[float, Array]:
        """Solve the relaxation, adding arcs until none helps. Gives its bound and reduced costs."""
        lp, size, tour = self._lp, len(self._cost), self.kicker.best
        cost = self._cost + np.diag(np.full(size, np.inf))
        cost -= cost.min(axis=1, keepdims=True)
        arcs = _cheapest(cost, FIRST_ARCS) | _cheapest(cost.T, FIRST_ARCS).T
        arcs |= size <= SMALL
        arcs[tour, np.roll(tour, -1)] = True
        while arcs.any():
            lp.use(arcs)
            bound = lp.tighten(math.inf)
            reduced = lp.reduced_costs()
            outside = reduced.copy()
            outside[lp.tails, lp.heads] = np.inf
            arcs = (outside < -1e-7) & _cheapest(outside, FIRST_ARCS)
        self.kicker.prefer(reduced + 1e-6 * self._cost)
        self._round(reduced)
        if bound < self._enough:
            self._kick(size * size // 25)
        return bound, reduced

    def _round(self, reduced: Array) -> None:
        """Offer the tour that is nearest to the relaxation's."""
        lp = self._lp
        whole = bool((np.abs(lp.shares - lp.shares.round()) < 1e-6).all())
        if whole or self._free:
            rank = np.maximum(reduced, 0.0)
            rank[lp.tails, lp.heads] = np.where(
                lp.shares > 1e-7, -lp.shares, rank[lp.tails, lp.heads]
            )
            self.kicker.offer(greedy_tour(rank), improve=self._free)

    def _tree(self, root: float, reduced: Array) -> bool:
        """Branch, the lowest bound first. True if no cheaper tour is left."""
        lp = self._lp
        useful = root + reduced < self._enough + 1e-6
        complete = useful.sum() <= MOST_ARCS
        if not complete:
            useful = reduced < np.partition(reduced, MOST_ARCS, axis=None)[MOST_ARCS]
        lp.drop(~useful)
        lp.use(useful)
        # An arc, plus one, is forced into the tour; minus one and negated, it is kept out.
        heap: list[tuple[float, tuple[int, ...]]] = [(root, ())]
        while heap and heap[0][0] < self._enough:
            if len(heap) > MOST_OPEN:
                return False
            started_s = self._time_left_s()
            _, choices = heapq.heappop(heap)
            upper = (root + reduced[lp.tails, lp.heads] < self._enough + 1e-6).astype(float)
            lower = np.zeros(len(upper))
            for choice in choices:
                lower[abs(choice) - 1] = upper[abs(choice) - 1] = choice > 0
            lp.bound(lower, upper)
            if (bound := lp.tighten(self._enough)) < self._enough:
                self._round(reduced)
            if bound < self._enough:
                for child, choice in self._branch(bound, lower, upper):
                    heapq.heappush(heap, (child, (*choices, choice)))
            # The larger the tour, the less likely a proof, and the more the local search is worth.
            spent_s = started_s - self._time_left_s()
            self._kick(int(spent_s * len(self._cost) * 20))
        return bool(complete)

    def _branch(self, bound: float, lower: Array, upper: Array) -> list[tuple[float, int]]:
        """The two sides of whichever doubtful arc raises both their bounds most."""
        lp = self._lp
        doubt = np.minimum(lp.shares, 1 - lp.shares)
        weight = doubt * (1e-9 + np.abs(self._cost[lp.tails, lp.heads]))
        best: list[tuple[float, int]] = []
        most = -1.0
        tries = 1 if len(self._cost) <= SMALL else CANDIDATES
        for arc in np.argsort(-weight)[: min(tries, (doubt > 1e-6).sum())].tolist():
            sides = []
            for share, choice in ((1.0, arc + 1), (0.0, -arc - 1)):
                low, high = lower.copy(), upper.copy()
                low[arc] = high[arc] = share
                lp.bound(low, high)
                sides.append((max(bound, min(lp.value(), self._enough)), choice))
            gain = math.prod(side - bound + 1e-6 for side, _ in sides)
            if gain > most:
                best, most = sides, gain
        return best


def _cheapest(cost: Array, count: int) -> Array:
    """Marks the `count` least in each row."""
    marks = np.zeros(cost.shape, bool)
    np.put_along_axis(marks, np.argsort(cost, axis=1)[:, :count], True, axis=1)
    return marks


def _from_zero(tour: list[int]) -> list[int]:
    return tour[tour.index(0) :] + tour[: tour.index(0)]
