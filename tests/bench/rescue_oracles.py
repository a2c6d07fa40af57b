"""What the agent is measured against. None of it uses the agent, so it is cached on disk."""

import hashlib
import json
from functools import cache, wraps
from pathlib import Path
from statistics import fmean

import highspy
import numpy as np
from msgspec.structs import replace

import hwsim
from hwsim.day import Day
from hwsim.hindsight import best_order, driven, minutes_of
from hwsim.runs import DEPOT
from tests.support import ROOT

CACHE = ROOT / ".cache" / "rescue"
HINDSIGHT_MIN = 25
BLOCK_MIN = 13  # five changes an hour, as `auto` is allowed
REACHES_C = 4.0, 1.0, 0.5  # how far each round may move the schedule


@cache
def _version():
    names = "physics", "day", "dispatch", "produce", "hindsight"
    sources = [Path(hwsim.__file__).with_name(f"{name}.py") for name in names]
    return b"".join(it.read_bytes() for it in (*sources, Path(__file__)))


def cached(function):
    @wraps(function)
    def recall(*args):
        digest = hashlib.sha256(_version() + repr((function.__name__, args)).encode()).hexdigest()
        path = CACHE / f"{digest[:24]}.json"
        try:
            return json.loads(path.read_text())
        except (FileNotFoundError, json.JSONDecodeError):
            CACHE.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(result := function(*args)))
            return result

    return recall


@cached
def shortest(scenario):
    """The dispatched order, with the setpoints left alone."""
    day = Day(scenario)
    day = driven(day, [*day.round.stops, DEPOT])
    return {"lost": day.lost, "driven_min": day.driven_min}


@cached
def hindsight(scenario, after_min=HINDSIGHT_MIN):
    day = Day(scenario)
    order = best_order(day, list(day.round.stops), scenario.faults[0].at_min + after_min)
    return {"order": order, "lost": driven(day, order).lost}


@cached
def setpoints(scenario, order):
    """The pallets' mean distance from their ideals: at a fixed setpoint, and at the best ones.

    The all-knowing controller knows the whole day, and may use all of the approved band. A linear
    program on the truck's own step response corrects its schedule, which is then driven again.
    """
    start = Day(scenario)
    plan_c = {name: [it.setpoint_c] for name, it in start.round.settings.items()}
    errors_c = _errors_c(start, order, plan_c)
    fixed_c = best_c = _mean_c(errors_c)
    goods = {name: it.produce for name, it in start.consignments.items()}
    under = sum(bool(min(errors_c[n]) + it.ideal_c < it.floor_c) for n, it in goods.items())
    steady = Day(replace(scenario, box=type(scenario.box)(**vars(scenario.box) | {"swing_c": 0.0})))
    stepped_c = {name: [it[0] + 5 / 9] for name, it in plan_c.items()}
    still, stepped = (_errors_c(steady, order, it) for it in (plan_c, stepped_c))
    responses = {name: (stepped[name] - still[name]) * 9 / 5 for name in still}
    for reach_c in REACHES_C:
        tried_c = {
            name: _schedule_c(
                [(errors_c[it], responses[it]) for it in chamber.pallets],
                *(plan_c[name], start.round.settings[name], reach_c),
            )
            for name, chamber in start.chambers.items()
        }
        if _mean_c(tried := _errors_c(start, order, tried_c)) < best_c:
            plan_c, errors_c, best_c = tried_c, tried, _mean_c(tried)
    return {"fixed_c": fixed_c, "best_c": best_c, "under_floor": under}


def _errors_c(start, order, plan_c):
    day = start.fork()
    errors_c = {name: [] for name in day.pallets}
    for _ in minutes_of(day, [*order, DEPOT]):
        for name, blocks_c in plan_c.items():
            day.key_in(name, blocks_c[min(day.minute // BLOCK_MIN, len(blocks_c) - 1)])
        for name, pallet in day.pallets.items():
            errors_c[name].append(pallet.skin_c - day.consignments[name].produce.ideal_c)
    return {name: np.array(it) for name, it in errors_c.items()}


def _mean_c(errors_c):
    return fmean(np.abs(np.concatenate(list(errors_c.values()))))


def _schedule_c(pallets, plan_c, band, reach_c):
    starts = np.arange(0, max(len(errors_c) for errors_c, _ in pallets), BLOCK_MIN)
    now_c = np.array(plan_c * len(starts))[: len(starts)]
    rows, targets = [], []
    for errors_c, response in pallets:
        for minute in range(4, len(errors_c), 8):
            since = response[np.maximum(minute - starts, 0)]
            rows.append(since - np.append(since[1:], 0.0))
            targets.append(rows[-1] @ now_c - errors_c[minute])
    blocks, count = len(starts), len(rows)
    matrix = np.hstack([np.array(rows), np.eye(count), -np.eye(count)])
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # as the agent asks: a process can have only one count
    lower = np.append(np.maximum(band.min_c, now_c - reach_c), np.zeros(2 * count))
    upper = np.append(np.minimum(band.max_c, now_c + reach_c), np.full(2 * count, np.inf))
    highs.addVars(len(lower), lower, upper)
    slacks = np.arange(blocks, len(lower), dtype=np.int32)
    highs.changeColsCost(len(slacks), slacks, np.ones(len(slacks)))
    row, column = matrix.nonzero()
    first = np.searchsorted(row, np.arange(count)).astype(np.int32)
    targets, column = np.array(targets), column.astype(np.int32)
    highs.addRows(count, targets, targets, len(row), first, column, matrix[row, column])
    highs.run()
    return list(highs.getSolution().col_value[:blocks])
