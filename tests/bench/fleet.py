"""10,000 trucks each send a minute's 48 readings and their state to a hub on PostgreSQL."""

import argparse
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import quantiles

import msgspec

from edge.core.events import Offer
from edge.core.state import State
from edge.core.step import step
from edge.core.views import status
from edge.formats.trip.document import parse_trip
from edge.hub.access import accounts
from edge.hub.db import database
from edge.store.block import gather, seal
from edge.sync import wire
from edge.sync.outbox import poster, receipt_of
from edge.sync.settings import UplinkConfig
from hwsim.programs import Hub
from tests.bench import cargo
from tests.bench.report import cpu_s, family, table
from tests.stores import sql
from tests.support import postgres

NEEDED_PER_S, SENDERS = 167, 16


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trucks", type=int, default=10_000)
    trucks = parser.parse_args().trucks
    dice, state = random.Random(0), step(State(), Offer(0, parse_trip(cargo.TRIP, "trip")))[0]
    for event in cargo.cycle(1, dice):
        state, _ = step(state, event)
    shown, prev, rows = msgspec.json.encode(status(state, 60)), bytes(16), []
    with (
        postgres() as url,
        closing(Hub(url, "--workers", str(os.cpu_count()))) as hub,
        closing(database.connect(url)) as db,
    ):
        posts = [
            poster(UplinkConfig(hub.url), accounts.enroll(db, "trucks", f"t{n}"))
            for n in range(trucks)
        ]
        # In the first minute, as in one of every fifteen, each tag's row is written too.
        for minute, per_s in enumerate((NEEDED_PER_S, NEEDED_PER_S, None), 1):
            content = gather(minute, 60.0 * minute, cargo.cycle(minute, dice))
            batch = wire.Batch(
                prev,
                prev := seal(content, prev).digest,
                minute,
                minute == 1,
                status=shown,
                taken=[],
            )
            wire.fill(batch, [content])
            before_s = sum(map(cpu_s, family(hub.process.pid)))
            took_s, waits_s = _send_all(posts, batch, per_s)
            hub_ms = (sum(map(cpu_s, family(hub.process.pid))) - before_s) / trucks * 1000
            assert sql(db, "SELECT sum(readings) FROM trucks") == [(minute * trucks * cargo.TAGS,)]
            median_s, *_, worst_s = quantiles(waits_s, n=100)[49:]
            rate = trucks / took_s
            rows.append(
                [
                    per_s or "flat out",
                    round(rate),
                    round(rate * cargo.TAGS),
                    round(1000 * median_s),
                    round(1000 * worst_s),
                    hub_ms,
                ]
            )
    heads = [
        "Offered a second",
        "Requests a second",
        "Readings a second",
        "Median, ms",
        "99%, ms",
        "Hub's CPU, ms a request",
    ]
    table("The hub on PostgreSQL, sharing its cores with the database and the senders", heads, rows)


def _send_all(posts, batch, per_s):
    body, started_s = wire.pack(batch), time.perf_counter()

    def send(number):
        due_s = started_s + number / per_s if per_s else time.perf_counter()
        time.sleep(max(0, due_s - time.perf_counter()))
        assert receipt_of(posts[number](body), batch).stored
        return time.perf_counter() - due_s

    with ThreadPoolExecutor(SENDERS) as pool:
        waits_s = list(pool.map(send, range(len(posts))))
    return time.perf_counter() - started_s, waits_s


if __name__ == "__main__":
    main()
