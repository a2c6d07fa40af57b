"""The cheapest tour of a cost matrix: Held–Karp when it is small, else branch and cut."""

import heapq
import math

import numpy as np

from edge.routing.arrays import Array
from edge.routing.budget import Budget
from edge.routing.parameters import DEFAULTS, Parameters
from edge.routing.tsp import held_karp
from edge.routing.tsp.local_search import TourSearch, greedy_tour
from edge.routing.tsp.relaxation import OutOfTime, Relaxation, SideConstraint

SMALL = 18  # nodes: up to here, pricing arcs and trying branches cost more than they save
MOST_ARCS = 9000  # in the tree, which bounds its memory
MOST_OPEN = 50_000  # branches waiting, which bounds the heap's memory


def tour_costs(cost_min: Array, forbidden: Array) -> Array:
    """Merge origin and finish, so that a route is a tour. A forbidden leg outweighs all others."""
    cost = np.where(forbidden, 0.0, cost_min)
    cost[forbidden] = np.ceil(np.abs(cost).max(axis=1).sum() + 1)
    cost[:, 0] = cost[:, -1]
    cost = cost[:-1, :-1]
    np.fill_diagonal(cost, 0.0)
    return cost


def best_tour(
    cost: Array, budget: Budget, parameters: Parameters = DEFAULTS
) -> tuple[list[int], bool]:
    """Find the cheapest tour, as nodes from 0 on, and say whether it is proved."""
    if len(cost) <= parameters.held_karp_up_to:
        return held_karp.best_tour(cost), True
    return _BranchAndCut(cost, None, budget, parameters).run(greedy_tour(cost))


def best_tour_within(
    cost: Array, side: SideConstraint, feasible: list[int], budget: Budget
) -> tuple[list[int], bool]:
    """Find the cheapest tour that keeps a side constraint, starting from one that does."""
    return _BranchAndCut(cost, side, budget, DEFAULTS).run(feasible)


class _BranchAndCut:
    """Branch and cut, with a local search beside it that supplies the tour to beat."""

    def __init__(
        self, cost: Array, side: SideConstraint | None, budget: Budget, parameters: Parameters
    ) -> None:
        self._cost, self._budget, self._parameters = cost, budget, parameters
        self._may_improve = side is None  # the local search could break a side constraint
        self._integral = bool((cost == cost.round()).all())
        self._lp = Relaxation(cost, side, budget)
        self._tours = TourSearch(cost, parameters)

    @property
    def _cutoff(self) -> float:
        """A bound at which no cheaper tour is left."""
        length = self._tours.length
        return length - (0.999 if self._integral else 1e-9 * (1 + abs(length)))

    def run(self, start: list[int]) -> tuple[list[int], bool]:
        """Give the best tour that is found from `start`, and whether it is proved."""
        self._tours.offer(start, improve=self._may_improve)
        size = len(self._cost)
        try:
            if size > 80:  # the root may not finish
                self._kick(3 * size)
            bound, reduced = self._root()
            proved = bound >= self._cutoff or self._tree(bound, reduced)
        except OutOfTime:
            proved = False
        if not proved:
            self._kick(10**9)
        return self._tours.best_from_zero(), proved

    def _kick(self, times: int) -> None:
        if self._may_improve:
            self._tours.kick(times, self._budget)

    def _root(self) -> tuple[float, Array]:
        """Solve the relaxation, adding arcs until none helps. Gives its bound and reduced costs."""
        lp, size, tour = self._lp, len(self._cost), self._tours.best
        first_arcs = self._parameters.first_arcs
        cost = self._cost + np.diag(np.full(size, np.inf))
        cost -= cost.min(axis=1, keepdims=True)
        arcs = _cheapest(cost, first_arcs) | _cheapest(cost.T, first_arcs).T
        arcs |= size <= SMALL
        arcs[tour, np.roll(tour, -1)] = True
        while arcs.any():
            lp.use(arcs)
            bound = lp.tighten(math.inf)
            reduced = lp.reduced_costs()
            outside = reduced.copy()
            outside[lp.tails, lp.heads] = np.inf
            arcs = (outside < -1e-7) & _cheapest(outside, first_arcs)
        self._tours.prefer(reduced + 1e-6 * self._cost)
        self._round(reduced)
        if bound < self._cutoff:
            self._kick(size * size // 25)
        return bound, reduced

    def _round(self, reduced: Array) -> None:
        """Offer the tour that is nearest to the relaxation's."""
        lp = self._lp
        whole = bool((np.abs(lp.shares - lp.shares.round()) < 1e-6).all())
        if whole or self._may_improve:
            rank = np.maximum(reduced, 0.0)
            rank[lp.tails, lp.heads] = np.where(
                lp.shares > 1e-7, -lp.shares, rank[lp.tails, lp.heads]
            )
            self._tours.offer(greedy_tour(rank), improve=self._may_improve)

    def _tree(self, root: float, reduced: Array) -> bool:
        """Branch, the lowest bound first. True if no cheaper tour is left."""
        lp = self._lp
        useful = root + reduced < self._cutoff + 1e-6
        complete = useful.sum() <= MOST_ARCS
        if not complete:
            useful = reduced < np.partition(reduced, MOST_ARCS, axis=None)[MOST_ARCS]
        lp.drop(~useful)
        lp.use(useful)
        # A branch is a list of choices: arc + 1 forces an arc in, and −(arc + 1) keeps it out.
        heap: list[tuple[float, tuple[int, ...]]] = [(root, ())]
        while heap and heap[0][0] < self._cutoff:
            if len(heap) > MOST_OPEN:
                return False
            started_s = self._budget.clock()
            _, choices = heapq.heappop(heap)
            upper = (root + reduced[lp.tails, lp.heads] < self._cutoff + 1e-6).astype(float)
            lower = np.zeros(len(upper))
            for choice in choices:
                lower[abs(choice) - 1] = upper[abs(choice) - 1] = choice > 0
            lp.bound(lower, upper)
            if (bound := lp.tighten(self._cutoff)) < self._cutoff:
                self._round(reduced)
            if bound < self._cutoff:
                for child, choice in self._branch(bound, lower, upper):
                    heapq.heappush(heap, (child, (*choices, choice)))
            # The larger the tour, the less likely a proof, and the more the local search is worth.
            spent_s = self._budget.clock() - started_s
            self._kick(int(spent_s * len(self._cost) * 20))
        return bool(complete)

    def _branch(self, bound: float, lower: Array, upper: Array) -> list[tuple[float, int]]:
        """The two sides of whichever fractional arc raises both their bounds most."""
        lp = self._lp
        fraction = np.minimum(lp.shares, 1 - lp.shares)
        weight = fraction * (1e-9 + np.abs(self._cost[lp.tails, lp.heads]))
        best: list[tuple[float, int]] = []
        most = -1.0
        tries = 1 if len(self._cost) <= SMALL else self._parameters.branch_candidates
        for arc in np.argsort(-weight)[: min(tries, (fraction > 1e-6).sum())].tolist():
            sides = []
            for share, choice in ((1.0, arc + 1), (0.0, -arc - 1)):
                low, high = lower.copy(), upper.copy()
                low[arc] = high[arc] = share
                lp.bound(low, high)
                sides.append((max(bound, min(lp.value(), self._cutoff)), choice))
            gain = math.prod(side - bound + 1e-6 for side, _ in sides)
            if gain > most:
                best, most = sides, gain
        return best


def _cheapest(cost: Array, count: int) -> Array:
    """Marks the `count` least in each row."""
    marks = np.zeros(cost.shape, bool)
    np.put_along_axis(marks, np.argsort(cost, axis=1)[:, :count], True, axis=1)
    return marks
