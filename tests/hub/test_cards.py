"""A card that is copied to a second truck, against one that is restored or replaced."""

import json
import random
from contextlib import ExitStack, closing

import pytest
from msgspec.msgpack import encode

from edge.core.events import Boot, Reading, TimeSet
from edge.hub.access import accounts
from edge.hub.db import database
from edge.hub.fleet import states
from edge.hub.index import indexer, reading
from edge.hub.index.cards import BLOCKS_HIDDEN
from edge.hub.index.chain import Chain
from edge.store.history import verify
from edge.store.journal import HUB, Journal
from tests.hub.calls import Operator, upload
from tests.stores import sql
from tests.support import answers, coldhop, saved

START_S, HOUR_S = 1.8e9, 3600


class Cards:
    def __init__(self, db, folder, stack):
        self.db, self._folder, self._stack = db, folder, stack
        accounts.enroll(db, "trucks", "t1")

    def new(self, name):
        return self._stack.enter_context(closing(Journal(self._folder / name)))

    def copy(self, card, name):
        card._db.execute("VACUUM INTO ?", [str(self._folder / name)])
        return self.new(name)

    def run(self, card, temp_c, minutes, boot_hour=None, online=True, knows_time=True):
        if boot_hour is not None:
            card.append([Boot(card.t, f"{card.path.name} at {boot_hour}", 0)])
            if knows_time:
                card.append([TimeSet(card.t, START_S + boot_hour * HOUR_S, "gps")])
        for _ in range(minutes):
            card.append([Reading(card.t + 60, "tag1", temp_c)])
        if online:
            upload(self.db, "t1", card)

    def temperatures(self):
        return {
            record.truck: [it.event.temp_c for it in record.entries() if type(it.event) is Reading]
            for record in reading.records(self.db)
        }

    def problems(self):
        return [verify(record).problems for record in reading.records(self.db)]

    def warnings(self):
        return states.states(self.db)[0].warnings


@pytest.fixture
def cards(db, tmp_path):
    with ExitStack() as stack:
        yield Cards(db, tmp_path, stack)


@pytest.mark.parametrize(("online", "knows_time"), [(True, True), (True, False), (False, True)])
def test_two_trucks_on_one_token_get_two_records_and_a_warning(cards, online, knows_time):
    cards.run(first := cards.new("first"), 1, 3, 0)
    second = cards.copy(first, "second")
    for boot_hour in (5, *[None] * 4):
        cards.run(first, 2, 1, boot_hour, online, knows_time)
        cards.run(second, 12, 1, boot_hour, online, knows_time)
    for card in (first, second):
        upload(cards.db, "t1", card)
    assert cards.temperatures() == {"t1": [1] * 3 + [2] * 5, "t1~2": [1] * 3 + [12] * 5}
    (one,), (other,) = cards.problems()
    assert one == other and "2 trucks used t1's token" in one
    assert cards.warnings() and states.states(cards.db)[0].records == ["t1", "t1~2"]

    copy = reading.record(cards.db, "t1~2")
    assert [row[3] for row in copy.rows()] == [it.digest for it in second.blocks_after(0, 99)]
    assert all(list(copy.rows(after)) == list(copy.rows())[after:] for after in range(15))
    assert [row[0] for row in copy.rows(0, True)] == [1, 2, 6, 7][: 4 if knows_time else 3]
    assert copy.inherited == 5 and not verify(copy, until=5).problems


def test_a_new_token_ends_the_warning_and_the_records_stay_apart(cards):
    first, second = cards.new("first"), cards.new("second")
    cards.run(first, 2, 5, 0)
    cards.run(second, 12, 5, 0)
    assert cards.warnings()
    accounts.enroll(cards.db, "trucks", "t1")
    cards.run(first, 3, 2, 24)
    assert not cards.warnings()
    assert cards.temperatures() == {"t1": [2] * 5 + [3] * 2, "t1~2": [12] * 5}
    assert not verify(reading.record(cards.db, "t1"), after=7).problems
    cards.run(second, 13, 2, 24)  # the new token was copied too
    assert cards.warnings()


@pytest.mark.parametrize("restored", [True, False])
def test_cards_that_follow_one_another_are_one_history_in_order_of_time(cards, restored):
    cards.run(old := cards.new("old"), 1, 3, 0)
    new = cards.copy(old, "new") if restored else cards.new("new")
    cards.run(old, 2, 3)
    cards.run(old, 3, 3, online=False)
    cards.run(old, 4, 3, 1, online=False)
    cards.run(new, 5, 3, 2)
    upload(cards.db, "t1", old)  # what it had not sent, from a desk
    cards.run(new, 6, 3)
    cards.run(old, 7, 3, 9)  # and then it goes back into the truck
    assert cards.temperatures() == {"t1": sorted([1, 2, 3, 4, 5, 6, 7] * 3)}
    times_s = [it.utc_s for it in reading.record(cards.db, "t1").entries()]
    assert times_s == sorted(times_s) and times_s[-1] == START_S + 9 * HOUR_S + 180
    assert cards.problems() == [[]] and not cards.warnings()


def test_blocks_that_come_late_or_never_are_not_another_card(cards):
    cards.run(card := cards.new("card"), 1, 10, 0)
    cards.run(card, 2, 10, online=False)
    for seq in range(13, 23):
        card.refuse(seq, "by a proxy")
    card.advance(HUB, 22)
    cards.run(card, 3, 10, online=False)
    card._db.execute("DELETE FROM blocks WHERE seq = 27")
    upload(cards.db, "t1", card)
    assert list(cards.temperatures()) == ["t1"] and not cards.warnings()


def test_however_they_take_turns_each_record_is_its_own_cards_chain(cards):
    dice = random.Random(0)
    cards.run(first := cards.new("0"), 0, 2, 0)
    trucks = [first, cards.copy(first, "1")]
    cards.run(trucks[1], 0, 2, 1, online=False)
    trucks.append(cards.copy(trucks[1], "2"))
    for card in trucks:
        cards.run(card, 0, 3, 2, online=False)
    for _ in range(30):
        cards.run(dice.choice(trucks), 0, dice.randrange(3), online=dice.random() < 0.7)
    for card in trucks:
        upload(cards.db, "t1", card)
    at_intake = sql(cards.db, "SELECT chains FROM card_chains")
    indexer.rebuild(cards.db)
    assert sql(cards.db, "SELECT chains FROM card_chains") == at_intake
    held = [[bytes(row[3]) for row in record.rows()] for record in reading.records(cards.db)]
    assert sorted(held) == sorted(
        [it.digest for it in card.blocks_after(0, 999)] for card in trucks
    )


def test_reading_and_a_replaced_cards_later_syncs_tell_nothing_apart_again(cards, monkeypatch):
    cards.run(cards.new("old"), 1, 3, 0)
    cards.run(new := cards.new("new"), 2, 3, 2)
    monkeypatch.delattr("edge.hub.index.cards.branches_of")
    cards.run(new, 3, 2)
    cards.run(new, 4, 2, 24)
    assert cards.temperatures() == {"t1": [1] * 3 + [2] * 3 + [3] * 2 + [4] * 2}
    assert cards.problems() == [[]]


def test_two_trucks_that_go_on_sharing_a_token_are_not_told_apart_again(cards, monkeypatch):
    cards.run(first := cards.new("first"), 2, 5, 0)
    cards.run(second := cards.new("second"), 12, 5, 0)
    monkeypatch.delattr("edge.hub.index.cards.branches_of")
    for card, temp_c in [(first, 3), (second, 13), (second, 14)]:
        cards.run(card, temp_c, 1)
    assert cards.temperatures() == {"t1": [2] * 5 + [3], "t1~2": [12] * 5 + [13, 14]}
    assert verify(reading.record(cards.db, "t1~2"), after=8).problems


def test_a_copy_is_found_when_only_its_later_blocks_overlap_the_other_card(cards):
    cards.run(cards.new("first"), 2, 5, 1)
    cards.run(second := cards.new("second"), 12, 5, 0.75)
    assert not cards.warnings()
    cards.run(second, 12, 15)
    assert cards.warnings() and cards.temperatures() == {"t1": [2] * 5, "t1~2": [12] * 20}


def test_a_block_left_out_of_the_chains_shows_until_they_are_rebuilt(cards):
    cards.run(cards.new("old"), 1, 3, 0)
    cards.run(cards.new("new"), 2, 3, 2)
    sql(cards.db, "UPDATE card_chains SET chains = ?", [encode([Chain([(1, 4), (5, 11)])])])
    assert cards.problems() == [[BLOCKS_HIDDEN]]
    indexer.rebuild(cards.db)
    assert cards.problems() == [[]] and cards.temperatures() == {"t1": [1] * 3 + [2] * 3}


def test_a_block_removed_from_a_copys_record_still_shows(cards):
    cards.run(first := cards.new("first"), 1, 3, 0)
    second = cards.copy(first, "second")
    cards.run(first, 2, 5, 5)
    cards.run(second, 12, 5, 5)
    sql(cards.db, "DELETE FROM blocks WHERE place = 17")
    assert ["removed" in " ".join(problems) for problems in cards.problems()] == [False, True]


def test_neither_trucks_report_holds_the_others_readings(hub, trip, tmp_path):
    def drive(db, temp_c, minutes):
        events = [
            event
            for t in (60 * minute for minute in minutes)
            for event in (
                {"t": t, "type": "reading", "sensor": "tag1", "temp_c": temp_c},
                {"t": t, "type": "tick"},
            )
        ]
        answers(saved(tmp_path / "trip.json", trip), events, "--db", db)

    operator, env = Operator(hub), {"COLDHOP_TOKEN": hub.enroll("t1")}
    first, second = tmp_path / "first.db", tmp_path / "second.db"
    drive(first, 5.0, [1])
    for suffix in (".db", ".db.key"):
        second.with_suffix(suffix).write_bytes(first.with_suffix(suffix).read_bytes())
    for db, temp_c in ((first, 4.25), (second, 12.75)):
        drive(db, temp_c, range(2, 12))
        assert coldhop("sync", "--db", db, "--url", hub.url, env=env).returncode == 0
    for name, own, other in (("t1", "4.25", "12.75"), ("t1~2", "12.75", "4.25")):
        served = operator.ask(f"/v1/trucks/{name}/report?format=csv").body.decode()
        printed = coldhop("report", "--db", hub.db, "--truck", name, "--format", "csv").stdout
        for text in (served, printed):
            assert sum(own in row for row in text.splitlines()) == 10 and other not in text
        assert b"2 trucks used" in operator.ask(f"/v1/trucks/{name}/report").body
    done = coldhop("verify", "--db", hub.db, "--json")
    assert done.returncode == 1 and "shared a token" in done.stderr
    assert [it["truck"] for it in json.loads(done.stdout)["records"]] == ["t1", "t1~2"]
    assert operator.json("/v1/trucks/t1/trips", trip)["warnings"]
    with closing(database.connect(str(hub.db))) as db:
        assert states.states(db)[0].warnings
