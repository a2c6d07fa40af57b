"""Held and Karp's table of shortest paths through every set of nodes."""

from functools import cache

import numpy as np

from edge.routing.arrays import Array

PAIRS_AT_ONCE = 4096  # which bounds the memory of a step


@cache
def _steps(count: int) -> list[tuple[Array, Array]]:
    """Every (set of two or more, member of it), in batches, the smaller sets first."""
    members = (np.arange(1 << count)[:, None] & (1 << np.arange(count))) > 0
    sizes, steps = members.sum(axis=1, keepdims=True), []
    for size in range(2, count + 1):
        sets, last = (axis.astype(np.int32) for axis in (members & (sizes == size)).nonzero())
        firsts = range(0, len(sets), PAIRS_AT_ONCE)
        steps += [(sets[at : at + PAIRS_AT_ONCE], last[at : at + PAIRS_AT_ONCE]) for at in firsts]
    return steps


def table(cost: Array) -> Array:
    """[set, last]: the least cost from node 0 through the set. Bit and index 0 are node 1."""
    count = len(cost) - 1
    into = cost[1:, 1:].T
    least = np.full((1 << count, count), np.inf)
    least[1 << np.arange(count), np.arange(count)] = cost[0, 1:]
    for sets, last in _steps(count):
        least[sets, last] = (least[sets ^ (1 << last)] + into[last]).min(axis=1)
    return least


def best_tour(cost: Array) -> list[int]:
    """Read the cheapest tour, as nodes from 0 on, back from the table."""
    least = table(cost)
    backwards, left, onward = [], len(least) - 1, cost[1:, 0]
    while left:
        node = int((least[left] + onward).argmin())
        backwards.append(node + 1)
        left, onward = left ^ (1 << node), cost[1:, node + 1]
    return [0, *reversed(backwards)]
