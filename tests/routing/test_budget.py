"""The time budget, on a clock that the test sets."""

from itertools import count

import pytest
from msgspec.structs import replace

from edge.routing.budget import UNLIMITED, Budget
from edge.routing.planner import answer
from tests.routing.priced import drawn


def test_a_share_is_of_the_time_left_when_it_is_handed_out():
    now_s = 0
    budget = Budget(lambda: now_s, ends_s=10)
    now_s = 2
    share = budget.share(0.25)
    assert share.left_s() == 2 and not share.is_spent()
    now_s = 4
    assert share.is_spent() and budget.left_s() == 6
    assert budget.share(0.5, leave_at_most_s=1).left_s() == 5


def test_a_share_never_outlasts_its_budget():
    overrun = Budget(lambda: 12, ends_s=10)
    assert overrun.share(0.5).left_s() == -2
    assert not UNLIMITED.share(0.5).share(1).is_spent()


@pytest.mark.parametrize("limit_s", [0.01, 2, 600])
def test_a_budget_ends_before_its_limit_and_keeps_most_of_it(limit_s):
    assert 0.75 * limit_s <= Budget.starting_now(limit_s, lambda: 0).left_s() < limit_s


@pytest.mark.parametrize("seed", range(3))
def test_ten_stops_get_the_same_plan_however_slow_the_machine(seed):
    request, seconds = drawn(seed, stops=10, loads=12), count(step=100)
    slow, instant = answer(request, 0, lambda: next(seconds)), answer(request, 0, lambda: 0)
    assert replace(slow, solve_s=0) == instant
