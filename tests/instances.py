"""The public routing benchmarks, and drawn tours with windows, as trips."""

import re
from itertools import pairwise

import numpy as np

from edge.core.trip import Stop, Trip
from edge.routing.parameters import DEFAULTS
from edge.routing.tsp.local_search import TourSearch, greedy_tour
from tests.support import data


def matrix_trip(matrix, windows=None):
    windows = windows or [(None, None)] * len(matrix)
    stops = tuple(Stop(str(i), window_min=window) for i, window in enumerate(windows))
    return Trip(stops, travel_min=tuple(map(tuple, matrix)))


def tsplib():
    """Yield (name, trip, proved optimum) for each asymmetric tour of TSPLIB."""
    optima = dict(re.findall(r"(\w+)\s*:\s*(\d+)", data("tsplib/bestSolutions.txt").read_text()))
    for path in sorted(data("tsplib").glob("*.atsp")):
        head, body = path.read_text().split("EDGE_WEIGHT_SECTION")
        size = int(re.search(r"DIMENSION\s*:\s*(\d+)", head)[1])
        cells = [int(cell) for cell in re.findall(r"\d+", body)]
        matrix = [[0 if i == j else cells[i * size + j] for j in range(size)] for i in range(size)]
        yield path.stem, matrix_trip(matrix), int(optima[path.stem])


def tsptw():
    """Yield (name, trip, best known time back at the depot) for each tour with windows."""
    for line in data("tsptw/best_makespans.txt").read_text().splitlines():
        if line.startswith("rc_"):
            name, best = line.split()[:2]
            text = re.sub(r"#.*", "", data(f"tsptw/{name}").read_text())
            size, *cells = map(float, text.split())
            size = int(size)
            matrix = [cells[i * size : (i + 1) * size] for i in range(size)]
            ends = cells[size * size :]
            windows = list(zip(ends[::2], ends[1::2], strict=True))
            yield name, matrix_trip(matrix, windows), float(best)


def at_random(matrix, dice):
    return [0, *(1 + dice.permutation(len(matrix) - 1))]


def second_nearest(matrix, _):
    order, left = [0], set(range(1, len(matrix)))
    while left:
        order.append(sorted(left, key=lambda it: matrix[order[-1], it])[:2][-1])
        left.remove(order[-1])
    return order


def planned(matrix, _):
    """A short tour, as a planner's promises to customers would follow."""
    search = TourSearch(matrix, DEFAULTS)
    search.offer(greedy_tour(matrix))
    return search.best_from_zero()


ORDERS = {"a random order": at_random, "second-nearest": second_nearest, "a short tour": planned}


def with_windows(size, seed, ordering, width_min):
    """Points on a plane with uneven roads, listed at random. A window is `width_min` on average."""
    dice = np.random.default_rng([size, seed, width_min])
    points = dice.uniform(0, 50, (size, 2))
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    matrix = (apart * dice.uniform(1, 1.4, (size, size))).round()
    windows, at_min = {0: (0, 10**6)}, 0
    for a, b in pairwise(ordering(matrix, dice)):
        at_min += matrix[a, b]
        before_min, after_min = dice.integers(width_min, size=2)
        windows[b] = float(max(0, at_min - before_min)), float(at_min + after_min)
    return matrix_trip(matrix.tolist(), [windows[node] for node in range(size)])
