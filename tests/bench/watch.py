"""How well each fit watches the load, beside two plain rules: on real records and simulated days.

Trucks under 2,000 are for tuning. Figures come from the rest.

examples:
  make bench-watch ARGS="--jobs 2"
  make bench-watch ARGS="days --first 0 --trucks 5 --fits two --list"
"""

import argparse
import math
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean, median

from msgspec.structs import replace

from edge.core import events as e
from edge.core import views
from tests.bench import real_records, watch_days
from tests.bench.plain_rules import OUT, RISING
from tests.bench.report import table
from tests.bench.rescue_drive import FITS, Trial
from tests.core.cab import Cab, trip
from tests.support import data

UNSEEN_FROM, TRUCKS, ROUNDS = 2000, 30, 50
WATCH_FITS = "one", "two", "labels", "some", "all", "door", "full", "tags"
FAILURES = 2  # of each kind, after a truck's week
OF_AIR = {"air_too_warm", "air_too_cold"}


def real(args):
    folder, rows = data("fridges"), []
    for stretch in real_records.STRETCHES:
        as_air, as_pallet = (real_records.watch(folder, stretch, it) for it in (True, False))
        urgent = [[at for at, _, how in it.alerts if how == "urgent"] for it in (as_air, as_pallet)]
        plain = [[at for at, rule in as_air.plain if rule == it] for it in (RISING, OUT)]
        rows.append([stretch.title, *(_of_record(as_air, it) for it in (*urgent, *plain))])
    head = ["Record", "As an air tag", "As a pallet's tag", RISING, OUT]
    table(
        "Real records: false urgent alerts, and minutes from leaving the band to the first",
        head,
        rows,
    )


def _of_record(told, minutes):
    false = sum(at < (told.fails_min or math.inf) for at in minutes)
    if told.fails_min is None:
        return f"{false} false"
    true = [at - told.out_min for at in minutes if at >= told.fails_min]
    return f"{false} false; {true[0]:+.0f}" if true else f"{false} false; never"


def live(job):
    """A truck's first week, and then its failures. Each failure follows that same week."""
    truck, fit = job
    week, before = [], None
    for day in range(watch_days.WEEK):
        before = Trial(watch_days.healthy(truck, day), fit, None, before, keeps_order=True)
        week.append(before.run())
    days = range(watch_days.WEEK, watch_days.WEEK + FAILURES)
    failures = {
        "sudden": [(watch_days.sudden(truck, day), before) for day in days],
        "first": [(watch_days.sudden(truck, day), None) for day in days],
        "slow": [(watch_days.slow(truck, day), before) for day in days],
    }
    return {"healthy": [(None, it) for it in week]} | {
        name: [
            (day.faults[0], Trial(day, fit, None, last, keeps_order=True).run())
            for day, last in each
        ]
        for name, each in failures.items()
    }


def days(args):
    trucks, columns = range(args.first, args.first + args.trucks), {}
    with ProcessPoolExecutor(args.jobs) as pool:
        for fit in args.fits:
            lives = list(pool.map(live, [(truck, fit) for truck in trucks]))
            found = {name: [it for each in lives for it in each[name]] for name in lives[0]}
            columns[FITS[fit].title] = {
                **_sudden(found["sudden"], found["first"]),
                **_slow(found["slow"]),
                **_healthy([it for _, it in found["healthy"]]),
                **_estimates("Untagged, healthy", found["healthy"]),
                **_estimates("Untagged, in a breakdown", found["sudden"]),
            }
            print(fit, columns[FITS[fit].title], file=sys.stderr, flush=True)
            for truck, each in zip(trucks, lives, strict=True) if args.list else ():
                for name, runs in each.items():
                    for fault, it in runs:
                        told = [alert[:3] for alert in it.alerts][:5]
                        print(
                            fit, truck, name, fault, "out at", it.carton_out_min, told, flush=True
                        )
    _table(f"{len(trucks)} simulated trucks", columns)


def hot_round(job):
    seed, fit = job
    return Trial(watch_days.usual_hot_round(seed), fit, keeps_order=True).run()


def rounds(args):
    seeds, columns = range(args.first, args.first + ROUNDS), {}
    with ProcessPoolExecutor(args.jobs) as pool:
        for fit in ("one", "two"):
            outcomes = list(pool.map(hot_round, [(seed, fit) for seed in seeds]))
            shown = fmean(seen for it in outcomes for seen in it.doors)
            doors = {"Calls whose door the air showed": f"{shown:.0%}"}
            columns[FITS[fit].title] = _healthy(outcomes) | doors
    _table(f"{ROUNDS} hot rounds on the usual truck, each its first day", columns)


def _table(title, columns):
    rows = [[row, *(it[row] for it in columns.values())] for row in next(iter(columns.values()))]
    table(title, ["", *columns], rows)


def _after(minutes, fault):
    return min((at - fault.at_min for at in minutes if at > fault.at_min), default=math.inf)


def _spread(minutes):
    minutes = sorted(minutes)
    late = minutes[math.ceil(0.9 * len(minutes)) - 1]
    return f"{median(minutes):g}, {late:g}".replace("inf", "never")


def _sudden(after_a_week, first_day):
    def faults_min(outcome):
        return [at for at, kind, *_ in outcome.alerts if kind == "reefer_fault"]

    rows = {
        f"Sudden, {len(after_a_week)} days: minutes to an urgent alert; median, 90%": _spread(
            _after(it.urgent_min, fault) for fault, it in after_a_week
        ),
        "To `reefer_fault`": _spread(_after(faults_min(it), fault) for fault, it in after_a_week),
        "To the first urgent alert, on a truck's first day": _spread(
            _after(it.urgent_min, fault) for fault, it in first_day
        ),
    }
    for rule in (RISING, OUT):
        waits = (_after(it.plain_min.get(rule, ()), fault) for fault, it in after_a_week)
        rows[f"To the rule: {rule}"] = _spread(waits)
    return rows


def _slow(runs):
    harmful = [(fault, it) for fault, it in runs if it.carton_out_min is not None]

    def told(minutes_of):
        late = [_after(minutes_of(it), fault) - it.carton_out_min for fault, it in harmful]
        return f"{sum(map(math.isfinite, late))} of {len(late)}; {median(late or [0]):+g}".replace(
            "+inf", "never"
        )

    return {
        "Slow, with a carton out: days told; median minutes after it": told(
            lambda it: it.urgent_min
        ),
        **{
            f"By the rule: {rule}": told(lambda it, rule=rule: it.plain_min.get(rule, ()))
            for rule in (RISING, OUT)
        },
    }


def _healthy(outcomes):
    def counted(sounded):
        """In all, and on days when every carton stayed in its band."""
        days = [it for it in outcomes if sounded(it)]
        return f"{len(days)} ({sum(it.carton_out_min is None for it in days)})"

    def raised(kinds):
        return counted(lambda it: any(alert[1] in kinds for alert in it.alerts))

    kinds = Counter(kind for it in outcomes for kind in {alert[1] for alert in it.alerts})
    others = {kind: n for kind, n in kinds.items() if kind not in {"reefer_fault", *OF_AIR}}
    return {
        f"Healthy, {len(outcomes)} days: with a carton out of band": sum(
            it.carton_out_min is not None for it in outcomes
        ),
        "With a `reefer_fault` (and no carton out)": raised({"reefer_fault"}),
        "With an urgent alert of the air": raised(OF_AIR),
        "With `too_warm` or `too_cold`": raised({"too_warm", "too_cold"}),
        "With any other alert": raised(set(others) - {"too_warm", "too_cold"}),
        **{
            f"With the rule: {rule}": counted(lambda it, rule=rule: rule in it.plain_min)
            for rule in (RISING, OUT)
        },
        "CPU seconds a day": fmean(it.cpu_s for it in outcomes),
    }


def _estimates(title, runs):
    cell = ""
    if found := [each for _, it in runs for each in it.estimates]:
        error_c, covered, plain_c = map(fmean, zip(*found, strict=True))
        cell = f"{error_c:.2f} ({plain_c:.2f}); {covered:.0%}"
    return {f'{title}: error, °C ("at the setpoint"); covered': cell}


def scale(_):
    rows = []
    for title, warms_c in (("Healthy", 0.0), ("The cooling lost", 0.06)):
        small_ms, large_ms = (_tick_ms(stops, warms_c) for stops in (20, 200))
        rows.append([title, small_ms, large_ms, large_ms / small_ms])
    head = ["", "20 stops, 26 pallets", "200 stops, 260 pallets", "Times"]
    table("CPU ms for a minute's readings, its tick and a status", head, rows)


def _tick_ms(stops, warms_c, minutes=100, timed=20):
    names = [f"s{n}" for n in range(stops)]
    goods = {"ideal_c": 1, "min_c": -1, "max_c": 5}
    loads = [
        goods | {"id": f"p{n}", "stop": names[n % stops], "sensor": f"tag-p{n}"}
        for n in range(stops * 13 // 10)
    ]
    band = {"setpoint_c": 1, "min_c": 0, "max_c": 4, "air_sensors": ["tag-nose", "tag-door"]}
    run = trip("t", loads, band, stops=names)
    run = replace(run, stops=tuple(replace(stop, service_min=5) for stop in run.stops))
    cab = Cab(run, mode="advise", model="freshness").leave()
    for minute in range(minutes):
        if minute == minutes - timed:
            started_s = time.process_time()
        air_c = 1 + warms_c * (minute + 50)
        cab.run(1, nose=air_c, door=air_c, **{it["id"]: 1 + warms_c * minute for it in loads})
        if cab.request:
            cab.take(e.Plan(cab.t, cab.request.id, cab.request.route))
        views.status(cab.state, cab.t)
    return 1000 * (time.process_time() - started_s) / timed


TABLES = {"real": real, "days": days, "rounds": rounds, "scale": scale}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--first", type=int, default=UNSEEN_FROM, help="truck")
    parser.add_argument("--trucks", type=int, default=TRUCKS)
    parser.add_argument("--fits", nargs="+", choices=FITS, default=WATCH_FITS)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--list", action="store_true", help="a line for each day")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(TABLES):
        parser.error(f"there is no table {min(unknown)!r}")
    for name in args.tables or TABLES:
        TABLES[name](args)


if __name__ == "__main__":
    main()
