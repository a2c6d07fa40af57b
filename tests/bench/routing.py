"""The planner against literal MTZ, PyVRP and OR-Tools, one after another on one core."""

import json
import random
import subprocess
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import highspy
import numpy as np
from msgspec.structs import replace

from edge.core.journey.legs import visits
from edge.core.journey.request import whole_trip
from edge.routing.budget import Budget
from edge.routing.build import build
from edge.routing.paper.static import weights
from edge.routing.parameters import DEFAULTS, Parameters
from edge.routing.planner import answer, plan
from edge.routing.problem import score
from edge.routing.search.solve import best_route
from edge.study import experiments, scenarios
from tests.bench.report import measured, peer_python, table
from tests.instances import matrix_trip, planned, tsplib, tsptw, with_windows
from tests.routing import priced
from tests.support import BIN, data, saved

SAME_MIN = 0.011  # the best known times are published to two decimals


def ours(trip, seconds, model="lookahead"):
    return plan(whole_trip(trip, model, seconds), time.monotonic)


def minutes(trip, route):
    """The time back at the depot; None for no route, or one that is late."""
    timetable = route and visits(trip, "0", 0, [*map(str, route), "0"])
    return (
        None
        if not timetable or any(it.late_min > 0.02 for it in timetable)
        else timetable[-1].start_min
    )


def all_three(trip, seconds):
    windows = [stop.window_min for stop in trip.stops if stop.window_min[1] is not None]
    command = [
        peer_python("solvers", "pyvrp", "ortools"),
        Path(__file__).with_name("peer_solvers.py"),
    ]
    theirs = subprocess.check_output(
        command, input=json.dumps([trip.travel_min, windows, seconds]).encode()
    )
    return [minutes(trip, route) for route in (ours(trip, seconds).route[:-1], *json.loads(theirs))]


def mtz(cost, ageing, budget):
    """The paper's (5) to (12), as printed."""
    size, highs = len(cost), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # as the agent asks: a process can have only one count
    highs.setOptionValue("mip_rel_gap", 0.0)
    x = {
        (i, j): highs.addBinary(obj=cost[i, j]) for i in range(size) for j in range(size) if i != j
    }
    u = [highs.addVariable(1, size - 1) for _ in range(size)]
    for node in range(size):
        for side in (0, 1):
            highs.addConstr(sum(it for arc, it in x.items() if arc[side] == node) == 1)
    for (i, j), arc in x.items():
        if i and j:
            highs.addConstr(u[i] - u[j] + size * arc <= size - 1)
    highs.addConstr(sum(ageing[arc] * it for arc, it in x.items()) <= budget)
    started_s = time.perf_counter()
    highs.run()
    return highs.getObjectiveValue(), time.perf_counter() - started_s


def static_models():
    rows = []
    ours(scenarios.draw((9, 9), 19).trip(), 9, "dro")
    for stops in (10, 15, 20):
        same, ours_s, theirs_s = 0, [], []
        for seed, model in enumerate(experiments.STATIC * 3):
            trip = scenarios.draw((1, seed), stops - 1).trip()
            weight, found = weights(whole_trip(trip, model, 60)), ours(trip, 60, model)
            nodes = [0, *map(int, found.route[:-1]), stops]
            budget = min(1440 * (it.shelf_life_days - it.required_life_days) for it in trip.loads)
            best, took_s = mtz(weight.cost_min[:-1, :-1], weight.ageing_min[:-1, :-1], budget)
            same += (
                found.optimal and abs(weight.cost_min[nodes[:-1], nodes[1:]].sum() - best) < 1e-4
            )
            ours_s.append(found.solve_s)
            theirs_s.append(took_s)
        rows.append(
            [
                stops,
                f"{same} of 12",
                1000 * fmean(ours_s),
                round(1000 * fmean(theirs_s)),
                round(sum(theirs_s) / sum(ours_s)),
            ]
        )
    table(
        "The static models against MTZ",
        ["Stops", "Same optimum", "Ours, ms", "MTZ, ms", "Times as fast"],
        rows,
    )


def compare(title, cases, seconds):
    """Print each solver's gaps to the known best, or else to the best of the three."""
    gaps = []
    for _, trip, best in cases:
        found = all_three(trip, seconds)
        best = best or min(filter(None, found))
        gaps.append([it and (it / best - 1 if it - best > SAME_MIN else 0) for it in found])
    rows = []
    for name, column in zip(("coldhop", "PyVRP", "OR-Tools"), zip(*gaps, strict=True), strict=True):
        solved = [gap for gap in column if gap is not None]
        rows.append(
            [name, len(solved), solved.count(0), f"{fmean(solved):.3%}", f"{max(solved):.2%}"]
        )
    table(
        f"{title}: {len(gaps)} tours, {seconds} s each",
        ["Solver", "Feasible", "At the best", "Mean gap", "Worst gap"],
        rows,
    )


def drawn(size, seed, slack_min=None):
    """Points on a plane with uneven roads; with `slack_min`, windows round a random order."""
    dice = np.random.default_rng([size, seed])
    points = dice.uniform(0, 100, (size, 2))
    matrix = (
        np.linalg.norm(points[:, None] - points, axis=2) * dice.uniform(1, 1.4, (size, size))
    ).round()
    if slack_min is None:
        return size, matrix_trip(matrix.tolist()), None
    reached = np.append(0, np.diagonal(matrix, 1).cumsum()) / 2
    order, windows, at = (
        [0, *(1 + np.argsort(reached[1:] + dice.uniform(0, 99, size - 1)))],
        {0: (0, 10**6)},
        0,
    )
    for a, b in pairwise(order):
        at += matrix[a, b]
        windows[b] = (
            float(max(0, at - dice.integers(slack_min))),
            float(at + dice.integers(slack_min)),
        )
    return size, matrix_trip(matrix.tolist(), [windows[node] for node in range(size)]), None


def large():
    dice, rows = random.Random(0), []
    stops = [
        {"id": str(n), "lat": 52 + dice.random() / 3, "lon": 13 + dice.random() / 2}
        for n in range(200)
    ]
    loads = [{"id": str(n), "product": "apple", "stop": str(n)} for n in range(1, 200)]
    warm = {
        "stops": [
            it | {"shift_c": dice.gauss(0, 0.3), "window_min": [0, dice.uniform(600, 1500)]}
            for it in stops
        ],
        "loads": loads,
    }
    with tempfile.TemporaryDirectory() as folder:
        trips = {
            "`apotheke.csv`": data("stops/apotheke.csv"),
            "200 random stops": saved(Path(folder, "a.json"), {"stops": stops}),
            "the same, with windows, shifts and 199 loads": saved(Path(folder, "b.json"), warm),
        }
        for name, path in trips.items():
            for seconds in (1, 10):
                out, peak_mib = measured(
                    [BIN / "coldhop", "plan", path, "--time-limit", seconds, "--json"]
                )
                found = json.loads(out)
                rows.append(
                    [
                        name,
                        seconds,
                        found["solve_seconds"],
                        round(peak_mib),
                        f"{found['cost_hours']:.2f}",
                        len(found["late"]),
                        found["optimal"],
                    ]
                )
    table(
        "Large trips",
        ["Trip", "Limit, s", "Took, s", "Peak, MiB", "Cost, h", "Late", "Proved"],
        rows,
    )


def freshness():
    rows = []
    for stops, trips in ((5, 30), (7, 30), (9, 12)):
        gaps, took_s = [], []
        for seed in range(1000, 1000 + trips):
            request = priced.drawn(seed, stops, loads=stops + 3)
            found, brute = plan(request, time.process_time), priced.Brute(request)
            (late, cost), (least_late, least) = brute.cost(found.route), brute.best()
            gaps.append(cost / least - 1 if late < least_late + 0.1 else float("inf"))
            took_s.append(found.solve_s)
        rows.append([stops, trips, f"{fmean(gaps):.3%}", f"{max(gaps):.2%}", f"{max(took_s):.2f}"])
    headings = ["Stops", "Trips", "Mean gap", "Worst gap", "Slowest, CPU s"]
    table("`freshness` against brute force", headings, rows)
    gaps, took_s = [], []
    for seed in range(1000, 1004):
        request = priced.drawn(seed, 25, loads=50)
        found = answer(request, 0.0, time.process_time)
        quick, patient = (
            plan(replace(request, time_limit_s=it), time.process_time) for it in (2, 6)
        )
        gaps.append(quick.cost_h / patient.cost_h - 1)
        took_s.append(max(found.solve_s, quick.solve_s))
    table(
        "`freshness`: 4 trips of 25 stops and 50 loads, given 2 s",
        ["Slowest, CPU s", "Mean gap to a search of 6 s", "Worst gap"],
        [[f"{max(took_s):.2f}", f"{fmean(gaps):.2%}", f"{max(gaps):.2%}"]],
    )


def searched(requests, parameters):
    """The stops that are late in all, and the mean cost, after 2 s of CPU time each."""
    found = []
    for problem in map(build, requests):
        budget = Budget.starting_now(2, time.process_time)
        found.append(score(problem, best_route(problem, budget, parameters=parameters).route))
    return sum(each.violations for each in found), round(fmean(each.cost_min for each in found))


def local_searches():
    """Turn each local search off, on the kind of trip that it is there for."""
    seeds = range(100, 104)
    tours = [whole_trip(drawn(150, seed)[1], "lookahead", 2) for seed in seeds]
    loaded = [priced.drawn(seed, 25, loads=50) for seed in seeds]
    windows = [whole_trip(with_windows(200, seed, planned, 240), "lookahead", 2) for seed in seeds]
    cases = [
        (
            "Whole routes",
            "25 stops, 50 loads",
            loaded,
            Parameters(descent_patience=0, max_perturbations=0),
        ),
        ("Tours", "150 stops, legs only", tours, Parameters(tour_neighbours=0)),
        ("Window repair", "200 stops with windows", windows, Parameters(repair_over_nodes=1000)),
    ]
    table(
        "What each local search gains",
        ["Search", "Four trips of", "Late", "Cost, min", "Late without", "Cost without, min"],
        [
            [name, trips, *searched(requests, DEFAULTS), *searched(requests, without)]
            for name, trips, requests, without in cases
        ],
    )


def main():
    static_models()
    proofs = [(ours(trip, 120), best) for _, trip, best in tsplib()]
    proved = sum(it.optimal and abs(60 * it.cost_h - best) < 0.01 for it, best in proofs)
    table(
        "TSPLIB, given time",
        ["Optima proved", "Slowest, s"],
        [[f"{proved} of {len(proofs)}", max(it.solve_s for it, _ in proofs)]],
    )
    compare("TSPLIB", tsplib(), 1)
    compare(
        "Drawn, 50 to 150 stops",
        [drawn(size, seed) for size in (50, 100, 150) for seed in range(3)],
        1,
    )
    compare("TSPTW", tsptw(), 2)
    compare(
        "Drawn with windows, 40 to 100 stops",
        [drawn(size, 0, slack) for size in (40, 70, 100) for slack in (200, 600, 1500)],
        2,
    )
    days = [scenarios.draw((2, seed)) for seed in range(200)]
    rows = [experiments.score(day, model) for day in days for model in ("adaptive", "lookahead")]
    gains = experiments.gain_on_hop_pct(rows, "lookahead")
    table(
        "The paper's cost, on 200 of its scenarios",
        ["`lookahead` under the hop, %", "At least, %"],
        [[experiments.mean_of(gains), min(gains)]],
    )
    large()
    freshness()
    local_searches()


if __name__ == "__main__":
    main()
