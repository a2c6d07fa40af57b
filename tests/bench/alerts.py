"""The time from a truck's batch leaving for the hub to its alert reaching mail and a webhook."""

import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from edge.hub.access import accounts
from edge.hub.db import database
from edge.sync.outbox import poster
from edge.sync.settings import UplinkConfig
from hwsim.programs import Hub
from tests.hub.receivers import AlertingTruck, MailServer, too_warm, webhook
from tests.support import postgres, wait_for

TRUCKS = 30


def measure(label, store, folder, workers):
    with (
        closing(database.connect(store)) as db,
        MailServer() as mail,
        webhook() as (hook, posts),
        closing(Hub(store, "--notify", mail.url, "--notify", hook, "--workers", workers)) as hub,
    ):
        left_s, stored_s, pause = {}, {}, random.Random(1)

        def truck(name):
            post = poster(UplinkConfig(hub.url), accounts.enroll(db, "trucks", name))
            new = AlertingTruck(folder / f"{workers}-{name}.db", post)
            new.decide().sync()
            return name, new.decide(too_warm())

        def call(named):
            left_s[named[0]] = time.monotonic()
            named[1].outbox.send()
            stored_s[named[0]] = time.monotonic() - left_s[named[0]]

        def wait():
            wait_for(lambda: min(len(posts), len(mail.mails)) >= len(left_s), 120)

        alone, together = ([truck(f"{kind}{n}") for n in range(TRUCKS)] for kind in "ab")
        for named in alone:
            time.sleep(pause.uniform(0, 0.5))
            call(named)
            wait()
        with ThreadPoolExecutor(TRUCKS) as pool:
            list(pool.map(call, together))
        wait()
        time.sleep(2)  # for any repeat
    arrivals = [(it["title"], it["at_s"]) for it in posts]
    arrivals += zip((it["Subject"] for it in mail.mails), mail.times_s, strict=True)
    named_s = [(title.split(": ")[1], at_s) for title, at_s in arrivals]
    for kind, how in (("a", "one at a time"), ("b", "all at once")):
        took_s = [at_s - left_s[name] for name, at_s in named_s if name[0] == kind]
        figures = " | ".join(f"{it:.2f}" for it in np.percentile(took_s, [50, 95, 100]))
        sync_s = np.median([it for name, it in stored_s.items() if name[0] == kind])
        print(f"| {label} | {how} | {len(took_s)} of {2 * TRUCKS} | {figures} | {sync_s:.2f} |")


def main():
    print("| Hub | Trucks | Messages | Median, s | 95%, s | Slowest, s | Median to receipt, s |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder, postgres() as url:
        measure("SQLite", f"{folder}/hub.db", Path(folder), "1")
        measure("PostgreSQL, 2 processes", url, Path(folder), "2")


if __name__ == "__main__":
    main()
