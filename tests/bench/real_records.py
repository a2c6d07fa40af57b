"""The public records of real fridges, through the core as an air tag's readings or a pallet's."""

import csv
from dataclasses import dataclass, field
from datetime import datetime

from edge.core import events as e
from edge.core import views
from tests.bench.plain_rules import PlainRules
from tests.core.cab import Cab, trip


@dataclass(frozen=True)
class Stretch:
    """Part of a record. The causes are model-labelled from its curve."""

    title: str
    file: str
    setpoint_c: float
    band_c: tuple
    times: tuple = ()  # from and until; the whole file if there are none
    fails: str | None = None  # when the failure begins


def _fridge_tag(title, setpoint_c, band_c, since, until, fails=None):
    times = f"2022-{since}", f"2022-{until}"
    return Stretch(title, "fridgetag.csv", setpoint_c, band_c, times, fails and f"2022-{fails}")


STRETCHES = (
    _fridge_tag("Fridge-tag, 9.5 sound days", 6, (2, 11), "05-06 12:00", "05-16 00:00"),
    Stretch("RuuviTag, a sound fridge", "ruuvi_fridge.csv", 2.5, (-1, 6)),
    Stretch("RuuviTag, its fruit drawer", "ruuvi_fruits.csv", 1.5, (-1, 6)),
    Stretch("RuuviTag, a sound freezer", "ruuvi_freezer.csv", -27, (-35, -18)),
    _fridge_tag("Cooling lost, 19 May", 10, (2, 14), "05-19 04:21", "05-20 04:00", "05-19 16:21"),
    _fridge_tag("Cooling lost, 26 May", 9, (2, 14), "05-26 01:51", "05-27 00:00", "05-26 13:51"),
    _fridge_tag("Freezing, 27 May", 5, (0, 11), "05-27 15:30", "05-28 06:00", "05-27 18:06"),
)


@dataclass
class Told:
    """Times are minutes from the start of the stretch."""

    fails_min: float | None
    out_min: float | None = None  # when the air left its band for good
    alerts: list = field(default_factory=list)  # (minute, kind, severity) of each raising
    plain: list = field(default_factory=list)  # (minute, rule)


def readings(folder, stretch):
    """Its start, and each reading's seconds after that with its temperature."""
    with (folder / stretch.file).open() as file:
        rows = [(datetime.fromisoformat(at), float(c)) for at, c, *_ in list(csv.reader(file))[1:]]
    if stretch.times:
        since, until = map(datetime.fromisoformat, stretch.times)
        rows = [row for row in rows if since <= row[0] <= until]
    start = rows[0][0]
    return start, [((at - start).total_seconds(), temp_c) for at, temp_c in rows]


def watch(folder, stretch, as_air):
    """Drive one pallet, on a truck whose only sensor reads the record. Each reading has a tick."""
    (min_c, max_c), setpoint_c = stretch.band_c, stretch.setpoint_c
    load = {"id": "p", "stop": "c", "ideal_c": setpoint_c, "min_c": min_c, "max_c": max_c}
    band = {"setpoint_c": setpoint_c, "min_c": min_c, "max_c": max_c}
    (band if as_air else load)["air_sensor" if as_air else "sensor"] = "tag"
    cab = Cab(trip("real", [load], band), mode="advise").leave()
    start, found = readings(folder, stretch)
    fails = stretch.fails and datetime.fromisoformat(stretch.fails)
    told, raised, rules = Told(fails and (fails - start).total_seconds() / 60), set(), PlainRules()
    for t, temp_c in found:
        cab.take(e.Reading(t, "tag", temp_c), e.Tick(t))
        alerts = views.alerts(cab.state, t)
        told.alerts += [(t / 60, it.kind, it.severity) for it in alerts if it.key not in raised]
        raised = {it.key for it in alerts}
        told.plain += [
            (t / 60, it) for it in rules.see(t / 60, [temp_c], setpoint_c, (min_c, max_c))
        ]
        if min_c <= temp_c <= max_c:
            told.out_min = None
        elif told.out_min is None:
            told.out_min = t / 60
    return told
