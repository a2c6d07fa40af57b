"""An older replay's keypad hold goes by the answers that it gave, whatever today's would be."""

from contextlib import closing

import pytest

from edge.core import events as e
from edge.service.memory import take
from edge.service.snapshot import recall
from edge.store.journal import Journal
from tests.core.cab import BANANAS, pallet, trip

ANSWERED_C = 13.3  # with no reading, today's controller stays at the dispatched 14


def minutes(first, last, setpoint_c):
    times = range(60 * first, 60 * last + 1, 60)
    return [event for t in times for event in (e.Reefer(t, setpoint_c), e.Tick(t))]


def is_held(tmp_path, stored, resumed):
    """Store a replay as 2.0 did, whose first answer was `ANSWERED_C`, and go on from it."""
    sent = trip("round", [pallet("p1", BANANAS, "a")])
    begun = [
        e.Configure(0, e.Settings(mode="auto")),
        e.Offer(0, sent, "replay"),
        e.Ruling(0, "replay", sent.id, "new", "key"),
        e.PhaseChange(0, "key", sent.id, "loading"),
        e.BandChange(0, next(iter(sent.bands())), sent.reefer),
        *minutes(1, 1, 14),
        e.Decision(60, ANSWERED_C, "a", ("a", "b", "c", "depot"), ()),
    ]
    with closing(Journal(tmp_path / "replay.db")) as journal:
        journal.append([*begun, *stored])
        memory = recall(journal)
        memory, entries, _ = take(memory, [e.Rules(memory.t, e.RELEASE), *resumed])
        journal.append(entries)
        assert memory.state.fault is None
        assert recall(journal).state == memory.state
    (compartment,) = memory.state.compartments.values()
    return compartment.owner.held


@pytest.mark.parametrize("minute", [2, 20])
@pytest.mark.parametrize(("shown_c", "held"), [(ANSWERED_C, False), (15, True)])
def test_only_a_change_that_was_no_answer_holds(tmp_path, minute, shown_c, held):
    stored = [*minutes(2, minute - 1, 14), *minutes(minute, minute + 1, shown_c)]
    assert is_held(tmp_path, stored, []) == held


def test_a_change_at_the_keypad_holds_though_today_it_would_be_the_answer(tmp_path):
    stored = [*minutes(2, 10, ANSWERED_C), *minutes(11, 11, 14)]
    assert is_held(tmp_path, stored, [])


@pytest.mark.parametrize(("shown_c", "held"), [(ANSWERED_C, False), (15, True)])
def test_the_last_answer_may_show_only_after_the_upgrade(tmp_path, shown_c, held):
    assert is_held(tmp_path, [], minutes(2, 2, shown_c)) == held
