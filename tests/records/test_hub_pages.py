import csv
from contextlib import ExitStack, closing

from edge.hub.db import database
from edge.hub.fleet import states
from tests.hub.test_cards import Cards
from tests.support import coldhop


def test_a_copied_card_is_listed_and_its_past_exported_once(tmp_path):
    def exported(*flags):
        rows = csv.DictReader(coldhop("export", "--db", path, *flags).stdout.splitlines())
        return [float(row["temp_c"]) for row in rows]

    path = tmp_path / "hub.db"
    with closing(database.connect(str(path))) as db, ExitStack() as stack:
        cards = Cards(db, tmp_path, stack)
        cards.run(first := cards.new("first"), 1, 3, 0)
        second = cards.copy(first, "second")
        cards.run(first, 2, 5, 5)
        cards.run(second, 12, 5, 5)
        (state,) = states.states(db)
    assert state.records == ["t1", "t1~2"] and "two trucks are using" in state.warnings[0]
    assert exported() == [1] * 3 + [2] * 5 + [12] * 5
    assert exported("--truck", "t1~2") == [1] * 3 + [12] * 5
