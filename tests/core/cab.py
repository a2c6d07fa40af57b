"""A truck's core, driven by the minute, with every fact that it made."""

from datetime import UTC, datetime, timedelta
from itertools import groupby

from edge.core import events as e
from edge.core.cab.view import for_the_cab
from edge.core.events import RELEASE
from edge.core.views import decision, status
from edge.display.presses import Press, maker
from edge.formats.trip.document import parse_trip
from edge.service.memory import Memory, take
from edge.store.journal import Journal
from edge.wording.english import worded_status

DAWN = datetime(2026, 7, 1, 6, tzinfo=UTC)
BANANAS = {"product": "banana", "ideal_c": 14, "min_c": 13, "max_c": 16}
BERRIES = {"product": "strawberry", "ideal_c": 0.5, "min_c": -0.5, "max_c": 3}
WARM = {"setpoint_c": 14, "min_c": 13, "max_c": 16}
COLD = {"setpoint_c": 0.5, "min_c": 0, "max_c": 3}


def pallet(name, goods, stop=None, **more):
    return goods | {"id": name, "stop": stop, "sensor": f"tag-{name}"} | more


def trip(name, loads, band=WARM, hours=0, stops="abc", **more):
    """Stops 20 min apart, in an order that is kept. `hours` is its departure after DAWN."""
    names = ["depot", *stops]
    document = {
        "id": name,
        "depart": None if hours is None else (DAWN + timedelta(hours=hours)).isoformat(),
        "keep_order": True,
        "stops": [{"id": it} for it in names],
        "travel_min": [[20] * len(names)] * len(names),
        "loads": loads,
        "reefer": band,
    }
    return parse_trip(document | more, name)


class Cab:
    def __init__(self, *trips, **settings):
        self.memory, self.t, self.entries, self.off_s = Memory(), 0, [], 0
        self.boot("first", e.Settings(**{"mode": "auto"} | settings))
        self.offer(*trips)

    def do(self, kind, *args, **more):
        self.take(kind(self.t, *args, **more))
        return self

    def take(self, *events):
        self.memory, entries, self.request = take(self.memory, events)
        self.entries += entries
        assert self.memory.state.fault is None, self.memory.state.fault.names

    def boot(self, boot_id, settings=None, off_h=0):
        self.off_s += 3600 * off_h
        self.do(e.Boot, boot_id, 0, RELEASE).do(e.Configure, settings or self.state.settings)
        self.do(e.Health, "ble", True)
        return self.do(e.TimeSet, DAWN.timestamp() + self.t + self.off_s, "gps")

    def offer(self, *trips):
        for each in trips:
            self.do(e.Offer, each)
        return self

    def press(self, action, target="", **more):
        """Press a button that must apply."""
        self.take(maker(Press(action, target, **more), self.status, [more.get("sensor")])(self.t))
        return self

    def undo(self):
        return self.press("undo", str(self.status.cab.last_press.number))

    def leave(self, stop="depot", by="driver"):
        return self.do(e.Depart, stop, by)

    def call(self, *stops, by="driver"):
        for stop in stops:
            self.do(e.Arrive, stop, by).run(1).leave(stop, by)
        return self

    def home(self):
        return self.do(e.Arrive, "depot", "driver")

    def run(self, minutes, reefer=None, **temps_c):
        """Each keyword is a pallet's own tag, and what it reads."""
        for _ in range(minutes):
            self.t += 60
            for name, temp_c in temps_c.items():
                self.do(e.Reading, f"tag-{name}", temp_c)
            if reefer:
                self.do(e.Reefer, **reefer)
            self.do(e.Tick)
        return self

    def save(self, path):
        """Write what has happened so far as a truck's store."""
        journal = Journal(path)
        journal._db.execute("PRAGMA synchronous = OFF")
        for _, block in groupby(self.entries, lambda it: it.t):
            journal.append(list(block))
        journal.close()
        return path

    def facts(self, kind):
        return [it for it in self.entries if isinstance(it, kind)]

    def custody(self, load):
        return [(it.change, it.evidence) for it in self.facts(e.Custody) if it.load.id == load]

    @property
    def state(self):
        return self.memory.state

    @property
    def status(self):
        return for_the_cab(worded_status(status(self.state, self.t)), self.state)

    @property
    def setpoint_c(self):
        return decision(self.state, self.t).setpoint_c

    @property
    def route(self):
        return decision(self.state, self.t).route

    @property
    def alerts(self):
        return {(it.kind, it.load) for it in self.status.alerts}

    @property
    def aboard(self):
        return {it.name for it in self.state.journey.aboard()}

    @property
    def in_hand(self):
        return self.status.trip, self.status.trip_phase

    @property
    def ruling(self):
        return self.facts(e.Ruling)[-1]
