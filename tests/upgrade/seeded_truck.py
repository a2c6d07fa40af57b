"""Drives seeded days through an agent's own recorder. It runs under 1.0, 2.0 and today's release.

Run as a script in a release's source, it writes each day's store up to a random moment, and prints
the status that the release then showed.
"""

import json
import random
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import msgspec

from edge.core import events as e
from edge.core.trip import Trip
from edge.service.recorder import Recorder
from edge.store.journal import Journal

SIX_UTC_S = 1_782_885_600.0  # 2026-07-01 06:00
STOPS = ["a", "b", "c", "d"]
IS_RELEASE_1 = not hasattr(e, "Offer")
status = import_module("edge.core.step" if IS_RELEASE_1 else "edge.core.views").status
SetTime = e.Clock if IS_RELEASE_1 else e.TimeSet


def trip(name, stops):
    band = {"min_c": 2, "max_c": 8}
    loads = [{"id": f"p{stop}", "stop": stop, "sensor": f"tag{stop}"} for stop in stops]
    document = {
        "id": name,
        "depart": "2026-07-01T06:00:00Z",
        "stops": [{"id": stop} for stop in ("depot", *stops)],
        "travel_min": [[20] * (len(stops) + 1)] * (len(stops) + 1),
        "loads": [load | band | {"ideal_c": 5} for load in [*loads, {"id": "rider"}]],
        "reefer": band | {"setpoint_c": 5},
    }
    return msgspec.convert(document, Trip)


class Truck:
    """An agent that has just started. It is also that agent's clock, and its mailbox."""

    def __init__(self, journal, dice):
        journal._db.execute("PRAGMA synchronous = OFF")
        self.boot_id, self._uptime_s = f"boot after {journal.seq}", 0
        self._dice, self._request = dice, None
        self.recorder = Recorder(journal, self, self)

    def uptime_s(self):
        return self._uptime_s

    def spawn(self, solve):
        (self._request,) = solve.args

    def boot(self):
        self.recorder.begin(e.Settings(mode="auto"))
        self.do(SetTime, SIX_UTC_S + self.recorder.now(), "gps")

    @property
    def status(self):
        return status(self.recorder.memory.state, self.recorder.now())

    def do(self, kind, *fields):
        """Record an input. The planner shuffles the stops, so the order is never the listed one."""
        self.recorder.record([kind(self.recorder.now(), *fields)])
        if request := self._request:
            self._request, stops = None, list(request.route[:-1])
            self._dice.shuffle(stops)
            route = (request.origin,) * request.driving + (*stops, request.route[-1])
            self.recorder.record([e.Plan(self.recorder.now(), request.id, route)])
        self.recorder.decide()

    def send(self, sent, amends=False):
        self.do(*(e.Dispatch, sent, "file", amends) if IS_RELEASE_1 else (e.Offer, sent, "file"))

    def wait(self, minutes):
        for _ in range(minutes):
            self._uptime_s += 60
            t, loads = self.recorder.now(), self.status.loads
            tags = [load.sensor for load in loads if load.aboard and load.sensor]
            self.recorder.record([e.Reading(t, tag, 5.0) for tag in tags])
            self.do(e.Tick)

    def move_on(self, by="driver"):
        now = self.status
        if now.here:
            self.do(e.Depart, now.here.id, by)
        else:
            self.do(e.Arrive, now.route[0].id, by)

    def finish(self):
        while self.status.phase != "done":
            self.wait(1)
            self.move_on()

    def act(self):
        """Do one thing that a day may bring."""
        dice, now = self._dice, self.status
        self.wait(dice.choice([1, 2, 13]))
        luck, at_customer = dice.random(), now.here and now.here.id != "depot"
        if luck < 0.25 and at_customer:
            outcome = dice.choice(["delivered", "delivered", "closed", "rejected"])
            self.do(e.Outcome, now.here.id, outcome)
        elif luck < 0.31:
            self.do(e.Bind, "spare", f"p{dice.choice(STOPS)}")
        elif luck < 0.37:
            self.send(trip(now.trip, [*STOPS, "e"]), amends=True)
        elif luck < 0.5 and not IS_RELEASE_1:
            self.do(e.Undo, self.recorder.memory.state.cab.presses)
        else:
            self.move_on(dice.choice(["driver", "driver", "gps"]))


def gist(now):
    """Where the truck is and what it carries, in the fields that every release shows."""
    return {
        "trip": now.trip,
        "phase": now.phase,
        "here": now.here and now.here.id,
        "outcome": now.outcome,
        "route": [stop.id for stop in now.route],
        "dispatched_c": now.dispatched_c,
        "aboard": {load.id: load.sensor for load in now.loads if load.aboard and load.stop},
    }


def write_day(path, seed):
    dice = random.Random(seed)
    with closing(Journal(path)) as journal:
        truck = Truck(journal, dice)
        truck.boot()
        if seed % 4 == 0:
            truck.send(trip("early", ["a"]))
            truck.finish()
        truck.send(trip("round", STOPS))
        for _ in range(seed):
            if truck.status.phase == "done":
                break
            truck.act()
            if dice.random() < 0.1:
                truck = Truck(journal, dice)
                truck.boot()
        if seed % 7 == 6:
            truck.finish()
        return gist(truck.status)


if __name__ == "__main__":
    folder, days = Path(sys.argv[1]), int(sys.argv[2])
    json.dump([write_day(folder / f"{seed}.db", seed) for seed in range(days)], sys.stdout)
