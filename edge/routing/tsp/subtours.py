"""Finds the sets of nodes that a fractional tour fails to leave."""

from collections.abc import Iterable

SLACK = 1e-4  # well over the LP's tolerance, so that no cut is found twice

Graph = dict[int, dict[int, float]]


def violated(size: int, arcs: Iterable[tuple[int, int, float]]) -> list[list[int]]:
    """Find sets of nodes with less than two units across their edge, which no tour has."""
    graph: Graph = {node: {} for node in range(size)}
    for i, j, share in arcs:
        graph[i][j] = graph[j][i] = graph[i].get(j, 0.0) + share
    members = {node: [node] for node in graph}
    found = []
    # Merging along a whole unit hides no violated set, and leaves a small graph.
    for node in range(size):
        while node in graph and len(graph) > 2:
            other = next((j for j, share in graph[node].items() if share > 1 - 1e-9), None)
            if other is None:
                break
            _merge(graph, members, node, other)
            if sum(graph[node].values()) < 2 - SLACK:
                found.append(members[node][:])
                break
    return found or _minimum_cuts(graph, members)


def _minimum_cuts(graph: Graph, members: dict[int, list[int]]) -> list[list[int]]:
    """Find violated sets among the cuts of Stoer and Wagner's phases."""
    found = []
    while len(graph) > 1:
        pull = dict.fromkeys(graph, 0.0)
        before = last = -1
        across = 0.0
        while pull:
            before, last = last, max(pull, key=pull.__getitem__)
            across = pull.pop(last)
            for other, share in graph[last].items():
                if other in pull:
                    pull[other] += share
        if across < 2 - SLACK:
            found.append(members[last][:])
        _merge(graph, members, before, last)
    return found


def _merge(graph: Graph, members: dict[int, list[int]], kept: int, gone: int) -> None:
    members[kept] += members.pop(gone)
    for other, share in graph.pop(gone).items():
        del graph[other][gone]
        if other != kept:
            graph[kept][other] = graph[other][kept] = graph[kept].get(other, 0.0) + share
