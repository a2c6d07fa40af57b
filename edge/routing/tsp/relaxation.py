"""The tour's linear relaxation in HiGHS: degree rows, subtour cuts, and arcs added as needed."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from edge.routing.arrays import Array
from edge.routing.budget import Budget
from edge.routing.tsp.subtours import violated

Status = highspy.HighsModelStatus


class OutOfTime(Exception):
    """The LP was not solved in the time that was left."""


class SideConstraint(NamedTuple):
    """A second weight for each arc, and the most of it that a tour may have."""

    weights: Array
    most: float


class Relaxation:
    """The LP of a tour, which keeps its arcs, cuts and basis from one solve to the next."""

    def __init__(self, cost: Array, side: SideConstraint | None, budget: Budget) -> None:
        self._cost, self._side, self._budget = cost, side, budget
        self._size = size = len(cost)
        self._sets = np.zeros((0, size), bool)
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
            self._highs.setOptionValue(option, value)
        self.tails = self.heads = np.zeros(0, np.int64)
        self.shares = np.zeros(0)
        ones = np.ones(2 * size)
        self._add_rows(ones, ones, np.zeros((2 * size, 0)))
        if side:
            self._add_rows(np.array([-np.inf]), np.array([side.most]), np.zeros((1, 0)))

    def use(self, arcs: Array) -> None:
        """Add the arcs marked in a matrix, if they are new."""
        arcs = arcs & ~np.eye(self._size, dtype=bool)
        arcs[self.tails, self.heads] = False
        tails, heads = arcs.nonzero()
        nodes = np.arange(self._size)
        parts = [tails[:, None] == nodes, heads[:, None] == nodes]
        if self._side:
            parts.append(self._side.weights[tails, heads][:, None])
        parts.append((self._sets[:, tails] & self._sets[:, heads]).T)
        zeros, entries = np.zeros(len(tails)), _sparse(np.concatenate(parts, axis=1))
        self._highs.addCols(len(tails), self._cost[tails, heads], zeros, zeros + 1, *entries)
        self.tails, self.heads = np.append(self.tails, tails), np.append(self.heads, heads)

    def drop(self, arcs: Array) -> None:
        """Remove the arcs marked in a matrix."""
        gone = arcs[self.tails, self.heads]
        self._highs.deleteCols(int(gone.sum()), np.flatnonzero(gone).astype(np.int32))
        self.tails, self.heads = self.tails[~gone], self.heads[~gone]

    def bound(self, lower: Array, upper: Array) -> None:
        """Set the least and the most share of each arc in use."""
        self._highs.changeColsBounds(
            len(lower), np.arange(len(lower), dtype=np.int32), lower, upper
        )

    def value(self) -> float:
        """Solve with the cuts that there are."""
        if (left_s := self._budget.left_s()) <= 0:
            raise OutOfTime
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left_s)
        self._highs.run()
        status = self._highs.getModelStatus()
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            return math.inf
        if status != Status.kOptimal:
            raise OutOfTime
        return float(self._highs.getObjectiveValue())

    def tighten(self, cutoff: float) -> float:
        """Add cuts until none is violated, or the bound reaches `cutoff`."""
        while (value := self.value()) < cutoff:
            self.shares = np.array(self._highs.getSolution().col_value)
            used = self.shares > 1e-7
            arcs = (part[used].tolist() for part in (self.tails, self.heads, self.shares))
            if not (found := violated(self._size, zip(*arcs, strict=True))):
                break
            sets = np.zeros((len(found), self._size), bool)
            for row, nodes in zip(sets, found, strict=True):
                row[nodes] = True
                row ^= 2 * len(nodes) > self._size  # the smaller side makes the sparser row
            most = sets.sum(axis=1) - 1.0
            self._add_rows(most - np.inf, most, sets[:, self.tails] & sets[:, self.heads])
            self._sets = np.concatenate([self._sets, sets])
        return value

    def reduced_costs(self) -> Array:
        """Price every arc, whether or not it is in use."""
        size, duals = self._size, np.array(self._highs.getSolution().row_dual)
        reduced = self._cost - duals[:size, None] - duals[size : 2 * size]
        if self._side:
            reduced -= duals[2 * size] * self._side.weights
        of_sets = duals[len(duals) - len(self._sets) :]
        binding = self._sets[of_sets != 0].astype(float)
        reduced -= (binding.T * of_sets[of_sets != 0]) @ binding
        np.fill_diagonal(reduced, np.inf)
        return np.asarray(reduced)

    def _add_rows(self, lower: Array, upper: Array, rows: Array) -> None:
        self._highs.addRows(len(lower), lower, upper, *_sparse(rows))


def _sparse(lines: Array) -> tuple[int, Array, Array, Array]:
    """Compress the rows of a matrix into the four arguments that HiGHS takes."""
    line, index = lines.nonzero()
    starts = np.searchsorted(line, np.arange(len(lines))).astype(np.int32)
    return len(index), starts, index.astype(np.int32), lines[line, index].astype(float)
