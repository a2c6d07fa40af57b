"""What `coldhop report` costs: `python -m tests.bench.reports`.

Each figure is of the whole command, from its start, on a signed store.
"""

import os
import random
import sys
import time
from contextlib import closing

from msgspec.structs import replace

from edge.core import events as e
from edge.core.trip import Stop
from edge.hub.access import accounts
from edge.hub.db import database
from edge.hub.index import indexer
from edge.store import key_file
from hwsim.programs import Hub
from tests.bench.report import cpu_s, measured, proc, scratch, table
from tests.hub.calls import Operator, upload
from tests.records.journals import P1, TRIP, Day
from tests.support import BIN

HOURS = 8
RUNS = 3
FORMATS = "html", "pdf", "csv", "epcis"
DOOR_SHUT = e.Reefer(0, 5, 5.5, 4, door_open=False)


def drive(day, name, loads, stops, every_min=1):
    """A trip with a tag on each pallet, whose stops are spread over `HOURS`."""
    rng = random.Random(name)
    pallets = [
        replace(P1, id=f"{name}-p{n}", sensor=f"tag{n}", stop=f"s{n % stops}", lot=f"lot{n}")
        for n in range(loads)
    ]
    places = Stop("depot"), *(Stop(f"s{n}", f"Customer {n}") for n in range(stops))
    day.leave(replace(TRIP, id=name, stops=places, loads=tuple(pallets)))
    for number, stop in enumerate(places[1:]):
        for _ in range(number * HOURS * 60 // stops, (number + 1) * HOURS * 60 // stops, every_min):
            day.t += 60 * (every_min - 1)
            day.run(1, DOOR_SHUT, **{it.sensor: round(rng.gauss(5, 0.8), 2) for it in pallets})
        day.add(e.Arrive(day.t, stop.id, "gps"))
        handed = [it for it in pallets if it.stop == stop.id]
        day.add(
            e.CallResult(day.t, day.key, stop.id, "delivered", day.t, "driver"),
            *(
                e.Custody(day.t, day.key, it, "delivered", day.t, "driver", stop.id)
                for it in handed
            ),
        )
    day.phase("finished")


def other_days(day, names):
    """Two trips and a reboot a day. Only an hour's readings in each are kept, to save time here."""
    for name in names:
        day.reboot(8 * 60)
        for run in "ab":
            drive(day, f"{name}{run}", 24, 6, every_min=60)
            day.set_clock()


def signing_day(path):
    key_file.make(path)
    (day := Day(path)).boot()
    return day


def cost(*flags):
    """(seconds, CPU seconds, MiB) of the median run."""
    runs = []
    for _ in range(RUNS):
        began_s, began = time.monotonic(), os.times()
        _, peak_mib = measured([sys.executable, BIN / "coldhop", "report", *flags])
        used_s = sum(os.times()[2:4]) - sum(began[2:4])
        runs.append((time.monotonic() - began_s, used_s, peak_mib))
    return sorted(runs, key=lambda it: it[1])[RUNS // 2]


def served(path):
    """The same, as a running hub answers it. Its memory is the whole server's."""
    with closing(Hub(path)) as hub:
        operator, runs = Operator(hub), []
        for _ in range(RUNS + 1):  # the first loads ReportLab
            began_s, began_cpu_s = time.monotonic(), cpu_s(hub.process.pid)
            reply = operator.ask("/v1/trucks/t07/report?trip=asked&stop=s5&format=pdf")
            assert reply.body.startswith(b"%PDF")
            runs.append((time.monotonic() - began_s, cpu_s(hub.process.pid) - began_cpu_s))
        peak_mib = proc(hub.process.pid, "status", "VmHWM") / 1024
    return *sorted(runs[1:], key=lambda it: it[1])[RUNS // 2], peak_mib


def one_delivery(folder):
    for days in (0, 365):
        day = signing_day(truck := folder / f"{days}.db")
        with closing(day.journal), closing(database.connect(str(hub := folder / f"h{days}"))) as db:
            other_days(day, (f"before{n}" for n in range(days)))
            drive(day, "asked", 24, 6)
            day.run(min(days, 2) * 1440, **{f"tag{n}": 20.0 for n in range(24)})
            other_days(day, (f"after{n}" for n in range(days)))
            accounts.enroll(db, "trucks", "t07")
            upload(db, "t07", day.journal)
            indexer.catch_up(db)
        for kind, store in (("truck", truck), ("hub", hub)):
            for form in FORMATS[:2]:
                asked = "--trip", "asked", "--stop", "s5", "--format", form, "--out", folder / "out"
                yield days, kind, form, *cost("--db", store, *asked)
        yield days, "hub, serving", "pdf", *served(hub)


def whole_trips(folder):
    for loads in (50, 100, 200, 500):
        day = signing_day(folder / f"trip{loads}.db")
        with closing(day.journal):
            drive(day, "asked", loads, 25)
        for form in FORMATS:
            took = cost("--db", day.path, "--format", form, "--out", folder / "out")
            yield loads, form, *took, 1000 * took[1] / loads


if __name__ == "__main__":
    with scratch() as folder:
        costs = "Seconds", "CPU, s", "Peak, MiB"
        heads = "Days before, and as many after", "Store", "Format", *costs
        table("One delivery: 4 pallets of 24, after 8 hours", heads, list(one_delivery(folder)))
        heads = "Loads", "Format", *costs, "CPU a load, ms"
        table("A whole trip of 25 stops in 8 hours", heads, list(whole_trips(folder)))
