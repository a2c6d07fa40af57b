"""The setpoint, τ and the alerts, over a population of simulated trucks and days.

Seeds under 1,000 are for tuning, the agent and the PI controller alike. Figures come from the rest.
"""

import itertools
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean, median

import highspy
import numpy as np
from msgspec.structs import replace

from hwsim.day import Day
from hwsim.scenario import Fault, draw
from tests.bench.report import table
from tests.trucks import drive

UNSEEN_FROM, DAYS, TUNING_DAYS = 1000, 200, 30
BLOCK_MIN = 13  # five changes an hour, as every controller here is allowed
PI_GAINS = list(itertools.product((1.0, 2.0, 4.0, 8.0), (0.0, 1.0, 4.0)))
WARM_C = 20
FAULTS = (
    "compressor", "door_left_open", "stuck_probe", "warm_pallet",
    "tag_in_air", "tag_stuck", "tag_dies", "keypad",
)  # fmt: skip
THRESHOLD_MIN = 15  # that a plain alarm waits, with a load or the air over the load's ceiling


def literal(scenario):
    ideal_c = scenario.product.ideal_c
    return lambda _, heard, __: ideal_c + 0.5 * (ideal_c - fmean(heard.values() or [ideal_c]))


def pi(scenario, gain, per_h):
    """On the median tag. It does not integrate with the door open, in defrost, or past the band."""
    ideal_c, integral_c, error_c = scenario.product.ideal_c, 0.0, 0.0

    def wish(_, heard, reefer):
        nonlocal integral_c, error_c
        error_c = ideal_c - median(heard.values()) if heard else error_c
        wanted_c = ideal_c + gain * error_c + integral_c
        held_back = (
            abs(wanted_c - reefer.setpoint_c) > 1 and (wanted_c - reefer.setpoint_c) * error_c > 0
        )
        if not (reefer.door_open or reefer.defrost or held_back):
            integral_c += per_h * error_c / 60
        return wanted_c

    return wish


def all_knowing(scenario):
    """Knows the whole day and the true temperatures. A linear program on the truck's own step
    response corrects the schedule, which is then driven again; the best of six rounds counts."""
    ideal_c = scenario.product.ideal_c
    best = log = drive(scenario, lambda *_: ideal_c)
    minutes = len(log.temps_c)
    smooth = replace(scenario, box=type(scenario.box)(**vars(scenario.box) | {"swing_c": 0.0}))
    still, stepped = Day(smooth), Day(smooth)
    stepped.truck.setpoint_c += 0.5
    response = {name: np.zeros(minutes + 1) for name in still.truck.pallets}
    for minute in range(1, minutes + 1):
        still.advance()
        stepped.advance()
        for name, steps in response.items():
            steps[minute] = 2 * (
                stepped.truck.pallets[name].skin_c - still.truck.pallets[name].skin_c
            )
    for reach_c in (4.0, 2.0, 1.0, 1.0, 0.5, 0.5):
        plan_c = _best_schedule(best, response, ideal_c, reach_c)
        log = drive(
            scenario, lambda minute, *_, it=plan_c: it[min((minute - 1) // BLOCK_MIN, len(it) - 1)]
        )
        best = min(best, log, key=lambda it: it.deviation_c)
    return best


def _best_schedule(log, response, ideal_c, reach_c):
    minutes = len(log.safe_c)
    starts, driven_c = np.arange(0, minutes, BLOCK_MIN), np.array(log.setpoints_c[:minutes])
    rows, targets = [], []
    for minute in range(2, minutes, 4):
        for name, temp_c in log.temps_c[minute].items():
            since = response[name][np.maximum(minute - np.arange(minutes + 1), 0)]
            pulses = since[:-1] - since[1:]
            rows.append(np.add.reduceat(pulses, starts))
            targets.append(ideal_c - temp_c + pulses @ driven_c)
    low_c, high_c = np.array(log.safe_c)[starts].T
    now_c = np.clip(driven_c[np.minimum(starts + 5, minutes - 1)], low_c, high_c)
    blocks, count = len(starts), len(rows)
    matrix = np.block(
        [
            [np.array(rows), np.eye(count), -np.eye(count)],
            [np.diff(np.eye(blocks), axis=0), np.zeros((blocks - 1, 2 * count))],
        ]
    )
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # as the agent asks: a process can have only one count
    lower = np.append(np.maximum(low_c, now_c - reach_c), np.zeros(2 * count))
    upper = np.append(np.minimum(high_c, now_c + reach_c), np.full(2 * count, np.inf))
    highs.addVars(len(lower), lower, upper)
    highs.changeColsCost(
        2 * count, np.arange(blocks, len(lower), dtype=np.int32), np.ones(2 * count)
    )
    row, column = matrix.nonzero()
    steps_c = np.maximum(2.0, np.abs(np.diff(now_c)))
    bounds = np.append(targets, -steps_c), np.append(targets, steps_c)
    first = np.searchsorted(row, np.arange(len(matrix))).astype(np.int32)
    highs.addRows(
        len(matrix), *bounds, len(row), first, column.astype(np.int32), matrix[row, column]
    )
    highs.run()
    return highs.getSolution().col_value[:blocks]


def figures(log):
    kept = "deviation_c", "used_h", "energy_kwh", "alerts", "forecasts"
    return {name: getattr(log, name) for name in kept} | {
        "under_floor": min(log.all_c()) < log.load.min_c,
        "over_ceiling": max(log.all_c()) > log.load.max_c - 1,
        "changes_per_h": len(log.changes) * 60 / len(log.temps_c),
    }


def healthy_day(gains, seed):
    scenario = draw(seed)
    logs = {
        "fixed setpoint": drive(scenario, mode="off"),
        "the paper's offset": drive(scenario, literal(scenario)),
        "PI": drive(scenario, pi(scenario, *gains)),
        "coldhop": drive(scenario),
        "coldhop, `advise`": drive(scenario, mode="advise"),
        "coldhop, `advise` with no link": drive(scenario, mode="advise", linked=False),
        "coldhop, NFC loggers only": drive(scenario, loggers=True),
        "all-knowing": all_knowing(scenario),
    }
    return {name: figures(log) for name, log in logs.items()}


def pi_deviation_c(gains):
    return fmean(drive(it := draw(seed), pi(it, *gains)).deviation_c for seed in range(TUNING_DAYS))


def faulty(seed, kind):
    dice = random.Random(f"fault {seed}")
    by_c = dice.choice([-1.0, 1.0, 2.0]) if kind == "keypad" else dice.uniform(3, 10)
    return draw(seed, Fault(kind, dice.randint(20, 150), dice.randrange(5), by_c))


def harmed(seed):
    """By the agent, where a fixed setpoint did no harm: for each fault, and for a dead gateway."""
    found = {}
    for kind in FAULTS:
        scenario = faulty(seed, kind)
        found[kind] = _under(drive(scenario)) and not _under(drive(scenario, mode="off"))
    setpoints_c = drive(draw(seed)).setpoints_c
    dies_min = setpoints_c.index(min(setpoints_c)) + 1
    dead = partial(drive, draw(seed), dies_min=dies_min)
    return found | {
        "gateway dies at the lowest setpoint": _under(dead()) and not _under(dead(mode="off"))
    }


def _under(log):
    return min(log.all_c()) < log.load.min_c


def breakdown(seed):
    """Minutes to our alert and to a threshold alarm, or None; and how warm the day was."""
    scenario = faulty(seed, "compressor")
    log, at_min = drive(scenario), scenario.faults[0].at_min
    over = [
        max([air_c, *temps.values()]) > log.load.max_c
        for air_c, temps in zip(log.air_c, log.temps_c, strict=True)
    ]
    alarm = next(
        (
            at
            for at in range(at_min + THRESHOLD_MIN, len(over))
            if all(over[at - THRESHOLD_MIN : at])
        ),
        None,
    )
    ours = log.alerts.get("reefer_fault")
    return ours and ours - at_min, alarm and alarm - at_min, scenario.weather.mean_c


def main(first=UNSEEN_FROM, days=DAYS):
    seeds = range(first, first + days)
    with ProcessPoolExecutor() as pool:
        _, gains = min(zip(pool.map(pi_deviation_c, PI_GAINS), PI_GAINS, strict=True))
        results = list(pool.map(partial(healthy_day, gains), seeds))
        _control(results, gains)
        _estimates([day["coldhop"] for day in results], list(pool.map(breakdown, seeds)))
        harms = list(pool.map(harmed, seeds))
    healthy = sum(
        day["coldhop"]["under_floor"] > day["fixed setpoint"]["under_floor"] for day in results
    )
    rows = [["none", healthy], *([kind, sum(day[kind] for day in harms)] for kind in harms[0])]
    table(
        f"Days of {days} with a load under its floor, where a fixed setpoint had none",
        ["Fault", "Days"],
        rows,
    )


def _control(results, gains):
    def mean(name, key):
        return fmean(day[name][key] for day in results)

    fixed_c, best_c = mean("fixed setpoint", "deviation_c"), mean("all-knowing", "deviation_c")
    rows = [
        [
            *(
                name,
                mean(name, "deviation_c"),
                f"{(fixed_c - mean(name, 'deviation_c')) / (fixed_c - best_c):.0%}",
            ),
            *(
                mean("fixed setpoint", "used_h") - mean(name, "used_h"),
                mean(name, "energy_kwh"),
                mean(name, "changes_per_h"),
            ),
        ]
        for name in results[0]
    ]
    heads = [
        "Controller",
        "Mean deviation, °C",
        "Gap closed",
        "Life gained, h",
        "Energy, kWh",
        "Changes an hour",
    ]
    table(f"{len(results)} healthy days (PI: gain {gains[0]:g}, {gains[1]:g} an hour)", heads, rows)


def _estimates(days, breakdowns):
    ours, unchanged, no_tau, covered = np.array(
        [it for day in days for it in day["forecasts"]]
    ).mean(axis=0)
    table(
        "The next hop's temperature",
        ["Error, °C", "No change", "τ = 0", "In the 90% interval"],
        [[ours, unchanged, no_tau, f"{covered:.0%}"]],
    )
    false = sum(
        bool(
            set(day["alerts"])
            - ({"too_warm", "warming"} if day["over_ceiling"] else set())
            - ({"too_cold"} if day["under_floor"] else set())
        )
        for day in days
    )
    warm = [ours for ours, _, mean_c in breakdowns if mean_c >= WARM_C]
    raced = [(ours, alarm) for ours, alarm, _ in breakdowns if alarm]
    rows = [
        [
            "Healthy days with any alert",
            f"{sum(bool(day['alerts']) for day in days)} of {len(days)}",
        ],
        ["Of those, false: no load was within 1 °C of its ceiling, or under its floor", false],
        [
            "Failed compressor alerted within 30 min, on warm days",
            f"{sum(bool(it and 0 < it <= 30) for it in warm)} of {len(warm)}",
        ],
        [
            "Median and worst minutes to that alert",
            f"{median(it or 999 for it in warm):g}, {max(it or 999 for it in warm)}",
        ],
        [
            "Alerted before a threshold alarm, on days that had one",
            f"{sum(bool(a and a < b) for a, b in raced)} of {len(raced)}",
        ],
    ]
    table("Alerts", ["What", "Result"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
