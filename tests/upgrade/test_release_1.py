"""Release 1's journals keep their outcomes, and their past stands too."""

import json
import shutil

import pytest
from msgspec.structs import replace

from edge.core import events as e
from tests.records.journals import P1, P2, STOPS, TRIP, at, pick
from tests.support import ROOT, coldhop


@pytest.fixture
def old(unbooted):
    unbooted.boot(release=1)
    unbooted.key = e.trip_key(TRIP, 0)
    unbooted.add(e.Dispatch(0, TRIP))
    return unbooted


def drive(day, *steps):
    """Five minutes before each of "+stop" (arrive), "-stop" (leave) and "stop=outcome"."""
    for step in steps:
        day.run(5, tag1=5, tag2=5)
        if "=" in step:
            day.add(e.Outcome(day.t, *step.split("=")))
        else:
            day.add({"+": e.Arrive, "-": e.Depart}[step[0]](day.t, step[1:], "gps"))


@pytest.mark.parametrize("store", ["truck.sqlite", "hub.sqlite"])
def test_the_released_stores_give_what_release_1_reported(tmp_path, store):
    db = shutil.copy(ROOT / "tests/fixtures/1.0" / store, tmp_path)
    whole, market = (
        json.loads(coldhop("report", "--db", db, "--json", *flags).stdout)
        for flags in ([], ["--stop", "market"])
    )
    assert whole["outcomes"] == {"market": "delivered", "grocer": "delivered"}
    assert [pick(it, "id", "readings", "gaps", "excursions") for it in whole["loads"]] == [
        ("p1", 22, 0, 0),
        ("p2", 9, 0, 0),
    ]
    assert pick(market, "until", "verdict", "problems") == (at("08:18"), "held", [])


@pytest.mark.parametrize(
    ("steps", "outcome", "custody", "until"),
    [
        ("+market -market", "delivered", "delivered", "06:15"),
        ("+market +school", "delivered", "delivered", "06:15"),
        ("+market market=delivered -market", "delivered", "delivered", "06:15"),
        ("+market -market +market market=delivered", "delivered", "delivered", "06:25"),
        ("+market market=closed -market", "closed", "aboard", "06:20"),
        ("+market market=closed -market +market -market", "delivered", "delivered", "06:30"),
        ("+market -market market=rejected +school", "rejected", "refused", "06:20"),
        ("+market market=rejected market=delivered", "delivered", "delivered", "06:20"),
    ],
)
def test_outcomes_follow_release_1s_rules(old, steps, outcome, custody, until):
    drive(old, "-depot", *steps.split())
    report = old.report("market")
    assert report["outcomes"]["market"] == outcome
    assert pick(report["loads"][0], "custody", "until") == (custody, at(until))


def test_a_later_bind_or_revision_erases_nothing(old):
    drive(old, "-depot")
    old.run(10, tag1=12, tag2=12)
    drive(old, "+market")
    old.add(e.Bind(old.t, "tag9", "p1"))
    drive(old, "-market")
    changed = replace(TRIP, stops=STOPS[::2], loads=(replace(P2, max_c=20),))
    old.add(e.Dispatch(old.t, changed, amends=True))
    assert [old.report(stop)["verdict"] for stop in ("market", "school")] == ["out_of_band"] * 2


def test_a_pallets_first_tag_counts_from_dispatch_as_it_did(old):
    old.add(e.Dispatch(0, replace(TRIP, id="untagged", loads=(replace(P1, sensor=None), P2))))
    drive(old, "-depot", "+market")
    old.tap("log7", [5, 12, 5], every_min=5)
    old.add(e.Bind(old.t, "log7", "p1"))
    assert pick(old.load(), "readings", "verdict") == (3, "out_of_band")


def test_the_trip_ends_at_the_depot(old):
    drive(old, "-depot", "+market", "market=rejected", "+school", "-school", "+depot")
    old.run(60, tag1=20, tag2=20)
    assert pick(old.report(), "phase", "verdict", "until") == ("finished", "held", at("06:30"))
    assert old.load()["custody"] == "returned"


def test_the_next_dispatch_ends_a_trip_that_never_finished(old):
    drive(old, "-depot")
    old.add(e.Dispatch(old.t, replace(TRIP, id="tuesday")))
    old.run(10, tag1=20)
    assert pick(old.load(trip="monday"), "custody", "verdict") == ("unconfirmed", "held")
    assert pick(old.report(), "trip", "verdict") == ("tuesday", "out_of_band")


def test_an_upgrade_in_mid_trip_hands_over_to_facts(old):
    drive(old, "-depot", "+market", "-market")
    old.reboot(1, release=2)
    drive(old, "+school", "-school")
    assert old.report()["outcomes"] == {"market": "delivered"}
    assert old.load("p2")["custody"] == "aboard"
    old.run(5, tag2=5)
    old.deliver(P2)
    old.phase("finished")
    report = old.report()
    assert pick(report, "phase", "verdict") == ("finished", "held")
    assert [pick(it, "evidence", "readings") for it in report["loads"]] == [
        ("gps", 15),
        ("driver", 30),
    ]
