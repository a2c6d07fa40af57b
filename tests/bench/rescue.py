"""Bad days and healthy ones, with air tags only and with pallets tagged: losses and forecasts.

Seeds under 2,000 are for tuning. Figures come from the rest.

examples:
  make bench-rescue
  make bench-rescue ARGS="breakdown --first 0 --days 12 --fits tags --list"
  make bench-rescue ARGS="healthy --first 7 --days 1 --fits air --trace"
"""

import argparse
import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean, median

from tests.bench import rescue_days as days
from tests.bench import rescue_oracles as oracles
from tests.bench.report import table
from tests.bench.rescue_drive import FITS, Trial

UNSEEN_FROM = 2000
DAYS = {"breakdown": 60, "healthy": 100, "advice": 24, "causes": 6}
FAULT = {"reefer_fault"}


def drive(job):
    scenario, fit, trace, earlier = job
    before = None
    for days_ago in range(earlier, 0, -1):
        (before := Trial(days.earlier(scenario, days_ago), fit, None, before)).run()
    trial = Trial(scenario, fit, print if trace else None, before)
    if trace:
        print(scenario, f"\n{FITS[fit].title}; a link would give {trial.link}")
    return trial.run()


class Bench:
    def __init__(self, args, mapper):
        self.args, self.map, self._done = args, mapper, {}

    def seeds(self, name):
        return range(self.args.first, self.args.first + (self.args.days or DAYS[name]))

    def outcomes(self, scenarios, fit):
        new = [it for it in scenarios if (repr(it), fit) not in self._done]
        results = self.map(drive, [(it, fit, self.args.trace, self.args.earlier) for it in new])
        self._done |= {(repr(it), fit): result for it, result in zip(new, results, strict=True)}
        return [self._done[repr(it), fit] for it in scenarios]

    def table(self, title, columns):
        """`columns` has, for each fit, the cell of each row."""
        rows = [
            [row, *(it[row] for it in columns.values())] for row in next(iter(columns.values()))
        ]
        table(title, ["", *(FITS[fit].title for fit in columns)], rows)

    def note(self, fit, scenario, text):
        if self.args.list:
            print(
                f"{fit} {scenario.seed}{' (haul)' if days.is_haul(scenario.seed) else ''}: {text}"
            )

    def breakdown(self):
        scenarios = [days.breakdown(seed) for seed in self.seeds("breakdown")]
        if self.args.usual:
            scenarios = list(map(days.as_usual, scenarios))
        planned = list(self.map(oracles.shortest, scenarios))
        best = list(self.map(oracles.hindsight, scenarios))
        columns = {}
        for fit in self.args.fits:
            runs = list(zip(scenarios, self.outcomes(scenarios, fit), planned, best, strict=True))
            for scenario, ours, short, oracle in runs:
                self.note(
                    fit,
                    scenario,
                    f"alert after {_delay_min(scenario, ours)} min, threshold "
                    f"{_threshold_min(scenario, ours)}; lost {len(ours.lost)}, shortest "
                    f"{len(short['lost'])}, best {len(oracle['lost'])}",
                )
            alerted = [
                it
                for _, ours, *_ in runs
                for it in ours.forecasts
                if it[0] >= (ours.first_min(FAULT) or math.inf)
            ]
            same = self.outcomes(list(map(days.unpriced, scenarios)), fit)
            lost = [sum(len(it.lost) for it in same)]
            lost += [sum(len(it["lost"]) for it in each) for each in (planned, best)]
            columns[fit] = _alerts(runs) | _losses(runs) | {"Lost, with no values": _way(*lost)}
            columns[fit] |= _forecasts(alerted, "After the alert")
        self.table(f"{len(scenarios)} hot days on which the cooling is lost", columns)
        if self.args.late:
            late = self.map(oracles.hindsight, scenarios, [self.args.late] * len(scenarios))
            lost = sum(len(it["lost"]) for it in late)
            print(f"\nThe best order chosen {self.args.late} min after the failure loses {lost}.")

    def healthy(self):
        scenarios = [days.healthy(seed) for seed in self.seeds("healthy")]
        planned = list(self.map(oracles.shortest, scenarios))
        columns = {}
        for fit in self.args.fits:
            outcomes = self.outcomes(scenarios, fit)
            runs = list(zip(outcomes, planned, strict=True))
            for scenario, (ours, short) in zip(scenarios, runs, strict=True):
                extra = ours.driven_min / short["driven_min"] - 1
                lost = f"lost {len(ours.lost)}, shortest {len(short['lost'])}"
                self.note(fit, scenario, f"driving {extra:+.0%}; {lost}; {ours.alerts}")
            safe = [(ours, short) for ours, short in runs if not short["lost"]]
            kinds = Counter(kind for it in outcomes for kind in {each[1] for each in it.alerts})
            columns[fit] = {
                "Days with a false `reefer_fault`": kinds.pop("reefer_fault", 0),
                "Days with other alerts": _counted(kinds),
                "Days with a threshold alarm": sum(bool(it.thresholds_min) for it in outcomes),
                "Driving over the shortest": _extra_driving(runs),
                "The same, on days when the shortest loses nothing": _extra_driving(safe),
                "Of those days, over 3% longer": _share(
                    ours.driven_min > 1.03 * short["driven_min"] for ours, short in safe
                ),
                "Pallets lost (in the shortest order)": (
                    f"{sum(len(it.lost) for it in outcomes)} "
                    f"({sum(len(it['lost']) for it in planned)})"
                ),
                "New orders a day": _prompts(outcomes, "order") / len(outcomes),
                **_forecasts([each for it in outcomes for each in it.forecasts], "At delivery"),
                "CPU seconds a day": fmean(it.cpu_s for it in outcomes),
            }
        self.table(f"{len(scenarios)} healthy days", columns)

    def advice(self):
        scenarios = [days.healthy(seed) for seed in self.seeds("advice")]
        columns = {}
        for fit in self.args.fits:
            outcomes = self.outcomes(scenarios, fit)
            known = list(self.map(oracles.setpoints, scenarios, [it.order for it in outcomes]))
            for scenario, ours, it in zip(scenarios, outcomes, known, strict=True):
                others = f"fixed {it['fixed_c']:.2f}, all-knowing {it['best_c']:.2f}"
                self.note(fit, scenario, f"{fmean(ours.deviations_c):.2f} °C, {others}")
            fixed_c, best_c = (fmean(it[key] for it in known) for key in ("fixed_c", "best_c"))
            ours_c = fmean(fmean(it.deviations_c) for it in outcomes)
            stops = sum(len(it.order) for it in outcomes)
            columns[fit] = {
                "°C from the ideal: fixed, advised, all-knowing": (
                    f"{fixed_c:.2f}, {ours_c:.2f}, {best_c:.2f}"
                ),
                "Gap closed": f"{(fixed_c - ours_c) / (fixed_c - best_c):.0%}",
                "Setpoint prompts a stop": _prompts(outcomes, "setpoint") / stops,
                "Pallets ever under their floor (at a fixed setpoint)": (
                    f"{sum(len(it.under_floor) for it in outcomes)} "
                    f"({sum(it['under_floor'] for it in known)})"
                ),
            }
        self.table(f"`advise`, on {len(scenarios)} healthy days", columns)

    def causes(self):
        seeds, columns = self.seeds("causes"), {fit: {} for fit in self.args.fits}
        for kind in self.args.causes:
            scenarios, (title, right) = [days.troubled(it, kind) for it in seeds], days.CAUSES[kind]
            for fit, column in columns.items():
                named_min, alerted = [], 0
                for scenario, ours in zip(scenarios, self.outcomes(scenarios, fit), strict=True):
                    at_min = scenario.faults[0].at_min
                    self.note(fit, scenario, f"{kind} at {at_min}: {ours.alerts}")
                    since = [it for it in ours.alerts if it[0] >= at_min]
                    named_min += [it[0] - at_min for it in since if right & {*it[1:3]}][:1]
                    alerted += bool(since)
                when = f", {median(named_min):g} min" if named_min else ""
                column[title] = f"{len(named_min)}{when} ({alerted})"
        title = f"Other causes: days of {len(seeds)} named, and the median (days with any alert)"
        self.table(title, columns)


def _delay_min(scenario, ours):
    at_min = scenario.faults[0].at_min
    return (ours.first_min(FAULT, at_min) or math.inf) - at_min


def _threshold_min(scenario, ours):
    at_min = scenario.faults[0].at_min
    return next((it - at_min for it in ours.thresholds_min if it > at_min), math.inf)


def _alerts(runs):
    delays = sorted(_delay_min(scenario, ours) for scenario, ours, *_ in runs)
    races = [(_delay_min(*it[:2]), _threshold_min(*it[:2])) for it in runs]
    return {
        "`reefer_fault` raised": _share(it < math.inf for it in delays),
        "Minutes to it: median, 95th percentile": (
            f"{median(delays):g}, {delays[math.ceil(0.95 * len(delays)) - 1]:g}"
        ).replace("inf", "never"),
        "Within 25 min": _share(it <= 25 for it in delays),
        "Before a threshold alarm, on days with one": _share(
            ours < plain for ours, plain in races if plain < math.inf
        ),
        "Alerts shown a day": fmean(len(it[1].shown) for it in runs),
        "That alarm's median minutes": f"{median(plain for _, plain in races):g}",
    }


def _losses(runs):
    rows = {}
    for name, hauls in (("Town rounds", {False}), ("Hauls", {True}), ("All", {False, True})):
        if some := [it for it in runs if days.is_haul(it[0].seed) in hauls]:
            pallets = sum(len(it[0].runs[0].pallets) for it in some)
            ours = sum(len(it[1].lost) for it in some)
            short, best = (sum(len(it[n]["lost"]) for it in some) for n in (2, 3))
            title = f"{name}: lost of {pallets} (shortest {short}, best {best})"
            rows[title] = _way(ours, short, best)
    planned = sum(_value(scenario, short["lost"]) for scenario, _, short, _ in runs)
    value = sum(_value(scenario, ours.lost) for scenario, ours, *_ in runs)
    return rows | {
        "Value lost, against the shortest": f"{value / planned - 1:+.0%}" if planned else "none",
        "Days with more lost than in the shortest": sum(
            len(ours.lost) > len(short["lost"]) for _, ours, short, _ in runs
        ),
        "Driving over the shortest": _extra_driving([it[1:3] for it in runs]),
    }


def _way(ours, short, best):
    return f"{ours} ({(short - ours) / (short - best):.0%} of the way)" if short > best else ours


def _value(scenario, lost):
    return sum(it.value for n, it in enumerate(scenario.runs[0].pallets, 1) if f"p{n}" in lost)


def _forecasts(forecasts, when):
    covers = errors = "no forecast"
    if forecasts:
        _, ours_c, unchanged_c, covered = map(fmean, zip(*forecasts, strict=True))
        covers, errors = f"{covered:.0%}", f"{ours_c:.2f} ({unchanged_c:.2f})"
    return {
        f"{when}: the 90% interval covers": covers,
        f'{when}: error, °C ("no change")': errors,
    }


def _extra_driving(runs):
    short_min = sum(short["driven_min"] for _, short in runs)
    return f"{sum(ours.driven_min for ours, _ in runs) / short_min - 1:+.1%}" if runs else "none"


def _prompts(outcomes, kind):
    return sum(each == kind for it in outcomes for _, each in it.prompts)


def _share(truths):
    truths = list(truths)
    return f"{sum(truths)} of {len(truths)}"


def _counted(counter):
    return ", ".join(f"`{name}` {count}" for name, count in counter.most_common()) or "none"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    kinds = list(days.CAUSES)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(DAYS)} (default: all)")
    parser.add_argument("--first", type=int, default=UNSEEN_FROM, help="seed")
    parser.add_argument("--days", type=int, help=f"for each table (default: {DAYS})")
    parser.add_argument("--fits", nargs="+", choices=FITS, default=["two", "air"])
    parser.add_argument("--causes", nargs="+", choices=kinds, default=kinds)
    parser.add_argument(
        "--usual", action="store_true", help="breakdowns on usual trucks and mornings"
    )
    parser.add_argument("--earlier", type=int, default=0, help="healthy days to learn from first")
    parser.add_argument("--late", type=int, metavar="MIN", help="also give hindsight this late")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--list", action="store_true", help="a line for each day")
    parser.add_argument("--trace", action="store_true", help="each day's truth, alerts and prompts")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(DAYS):
        parser.error(f"there is no table {min(unknown)!r}")
    with ProcessPoolExecutor(args.jobs) as pool:
        bench = Bench(args, pool.map if args.jobs > 1 else map)
        for name in args.tables or DAYS:
            getattr(bench, name)()


if __name__ == "__main__":
    main()
