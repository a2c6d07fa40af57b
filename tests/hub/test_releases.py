"""Real agents of both releases against this hub, and release 1's hub store under it."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
import pytest

from edge.core.events import RELEASE, Boot, Reading, TimeSet
from edge.formats.trip.document import parse_trip
from edge.formats.trip.withdrawal import Withdrawal
from edge.hub.access import accounts
from edge.hub.db import database
from edge.hub.db.values import is_url
from edge.hub.dispatch import dispatches
from edge.hub.fleet import states
from edge.hub.index import reading
from edge.store.block import gather, seal
from edge.store.history import verify
from tests.hub.calls import Operator, call_in
from tests.stores import sql
from tests.support import ROOT, coldhop, wait_for

FIXTURES = ROOT / "tests/fixtures/1.0"
BAND = {"setpoint_c": 5, "min_c": 2, "max_c": 8}


@contextmanager
def agent(source, folder, hub, token):
    """Run the agent in `source`, with no devices and no display."""
    config = folder / "coldhop.toml"
    config.write_text(f'sample_s = 1\n[display]\nenabled = false\n[uplink]\nurl = "{hub.url}"\n')
    command = [sys.executable, "-m", "edge.cli", "run", "--config", config]
    env = os.environ | {"COLDHOP_TOKEN": token, "PYTHONPATH": str(source)}
    with subprocess.Popen(command, cwd=source, env=env) as process:
        try:
            yield
        finally:
            process.terminate()


def settled(operator, sent):
    def fate():
        found = operator.json(f"/v1/dispatches/{sent['dispatch']}")
        return found["state"] not in ("waiting", "received") and found

    return wait_for(fate)


def test_a_release_1_truck_syncs_and_the_sender_hears_why_it_refuses_what_it_cannot_read(
    release_1, hub, trip, tmp_path
):
    operator, token, path = Operator(hub), hub.enroll("t1"), "/v1/trucks/t1/trips"
    divided = {key: value for key, value in trip.items() if key != "reefer"}
    divided |= {"id": "divided", "compartments": [BAND | {"id": "front"}, BAND | {"id": "rear"}]}
    too_new = operator.json(path, divided)
    unread = operator.json("/v1/trucks/t1/withdrawals", {"withdraw": "from the inbox"})
    plain = operator.json(path, trip)
    with agent(release_1, tmp_path, hub, token):
        refused = settled(operator, too_new)
        assert refused["state"] == "refused" and "unknown key `compartments`" in refused["why"]
        assert [settled(operator, plain)[key] for key in ("state", "why")] == ["new", ""]
        # Of several refusals in a row, that release journals only the first.
        wait_for((tmp_path / f"inbox/refused/hub-{unread['dispatch']}.json.why").exists)
        assert operator.json(f"/v1/dispatches/{unread['dispatch']}")["state"] == "received"
        wait_for(lambda: operator.json("/v1/trucks")[0]["status"]["trip"] == trip["id"])
    (truck,) = operator.json("/v1/trucks")
    assert truck["release"] == 1
    assert coldhop("verify", "--db", hub.db).returncode == 0


def test_this_releases_truck_rules_on_each_dispatch_in_order(hub, trip, tmp_path):
    operator, token, path = Operator(hub), hub.enroll("t1"), "/v1/trucks/t1/trips"
    days = [trip | {"depart": f"2099-07-0{day}T06:00:00Z"} for day in (2, 3, 1, 4, 2)]
    sent = [operator.json(path, day) for day in days]

    def withdraw(*flags):
        env = {"COLDHOP_TOKEN": operator.token}
        return json.loads(coldhop("withdraw", *flags, "--hub", hub.url, "--json", env=env).stdout)

    def phase(dispatch):
        return operator.json(f"/v1/dispatches/{dispatch['dispatch']}")["phase"]

    with agent(ROOT, tmp_path, hub, token):
        assert [settled(operator, it)["state"] for it in sent] == ["new"] * 4 + ["revision"]
        by_hub = withdraw(trip["id"], "--depart", days[1]["depart"])
        assert settled(operator, by_hub)["state"] == phase(sent[1]) == "withdrawn"
        unknown = settled(operator, withdraw("no such trip", "--truck", "t1"))
        assert unknown["state"] == "refused" and unknown["why"]
        coldhop("withdraw", trip["id"], "--depart", days[3]["depart"], "--out", tmp_path / "inbox")
        wait_for(lambda: phase(sent[3]) == "withdrawn")
    assert {phase(sent[0]), phase(sent[2])} <= {"queued", "loading"}
    (truck,) = operator.json("/v1/trucks")
    assert truck["release"] == RELEASE and truck["status"]["queued"]


def release_1_store(where):
    """Make release 1's tables at `where`, with the fixture's rows; return the open store."""
    if not is_url(where):
        shutil.copy(FIXTURES / "hub.sqlite", where)
    db = database.connect(where, revision="0001")
    sql(db, "DROP TABLE alembic_version")
    if db.is_sqlite:
        return db
    uri = f"{(FIXTURES / 'hub.sqlite').as_uri()}?immutable=1"
    with closing(sqlite3.connect(uri, uri=True)) as fixture:
        for table in ("trucks", "blocks"):
            for row in fixture.execute(f"SELECT * FROM {table}"):
                sql(db, f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    return db


def test_release_1s_hub_store_opens_whole_with_a_trip_still_waiting(store, trip):
    waiting, dispatch = parse_trip(trip, "trip"), f"{1:020d}-0badcafe"
    with closing(release_1_store(store)) as db:
        row = [dispatch, "demo", msgspec.json.encode(waiting).decode(), "ops", 0.0, 0]
        sql(db, "INSERT INTO dispatches VALUES (?, ?, ?, ?, ?, ?)", row)
        before = sql(db, "SELECT * FROM blocks ORDER BY place")
    with closing(database.connect(store)) as db:
        assert sql(db, "SELECT * FROM blocks ORDER BY place") == before
        (record,) = reading.records(db)
        readings = [it for it in record.entries() if isinstance(it.event, Reading)]
        assert len(readings) == 31 and not verify(record).problems
        (truck,) = states.states(db)
        assert (truck.status.phase, truck.status.trip) == ("done", "simulated-4")
        assert [(it.trip, it.state) for it in truck.dispatches] == [(trip["id"], "waiting")]

        accounts.enroll(db, "trucks", "other")
        with pytest.raises(dispatches.Conflict, match="tag1"):
            dispatches.send(db, "other", waiting, "ops")
        # Release 1 did not note whether it had offered a trip, so only the truck can withdraw it.
        assert dispatches.send(db, "demo", Withdrawal(trip["id"]), "ops").state == "waiting"
        assert next(name for name, _ in call_in(db, "demo")) == dispatch


@pytest.mark.parametrize("release", ["1.0", "2.0"])
def test_an_older_stores_copied_card_is_told_apart_before_and_after_the_upgrade(release, tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures" / release / "hub.sqlite", tmp_path)
    with closing(database.unmigrated(path, create=False)) as db:
        ((readings,),) = sql(db, "SELECT readings FROM trucks")
        ((place, last_seq, fork),) = sql(db, "SELECT max(place), seq, digest FROM blocks")
        heads = {"one": fork, "other": fork}
        for seq in range(last_seq + 1, last_seq + 4):
            for card, prev in heads.items():
                t = 600.0 * seq
                events = [Boot(t, card, 0), TimeSet(t, 1.8e9 + t, "gps"), Reading(t, card, 4)]
                block, place = seal(gather(seq, t, events), prev), place + 1
                row = ["demo", place, seq, 1, prev, block.digest, block.body]
                sql(db, "INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)", row)
                sql(db, "UPDATE trucks SET blocks = ?, head = ?", [place, block.digest])
                if release == "2.0" and (seq, card) != (last_seq + 1, "one"):
                    sql(db, "INSERT INTO chain_breaks VALUES ('demo', ?)", [place])
                heads[card] = block.digest
    stored = Path(path).read_bytes()
    for is_migrated in (False, True):
        records = json.loads(coldhop("verify", "--db", path, "--json").stdout)["records"]
        assert [record["truck"] for record in records] == ["demo", "demo~2"]
        for record in records:
            (problem,) = [text for text in record["problems"] if "have no signature" not in text]
            assert record["readings"] == readings + 3 and "2 trucks used" in problem
        assert (Path(path).read_bytes() != stored) == is_migrated
        with closing(database.connect(path)) as db:
            assert states.states(db)[0].records == ["demo", "demo~2"]
