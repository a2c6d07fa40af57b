"""The setpoint and the alerts, on a one-node truck that shares nothing with hw-sim."""

import random
from statistics import fmean

import pytest

from edge.core import events as e
from edge.core.state import State
from edge.core.step import step
from edge.core.trip import Band, Load, Stop, Trip
from edge.core.views import decision, status
from edge.wording.english import worded_alert


class Box:
    def __init__(self, *offsets_c, lag_min=90, chill_c=1.0, floor_c=2, mode="auto"):
        loads = tuple(
            Load(f"p{n}", 5, floor_c, 8, sensor=f"s{n}", shelf_life_days=30)
            for n in range(len(offsets_c))
        )
        self.trip = Trip(
            (Stop("depot"), Stop("a")),
            travel_min=((0, 9), (9, 0)),
            loads=loads,
            reefer=Band(5, 1, 8),
        )
        self.state, self.t, self.shown_c = State(e.Settings(mode=mode)), 0, 5.0
        self.offsets_c, self.lag_min, self.chill_c = list(offsets_c), lag_min, chill_c
        self.temps_c, self.setpoints_c, self.kinds = [5.0] * len(loads), [], set()
        self.dice = random.Random(0)
        self.take(e.Offer(0, self.trip), e.Depart(0, "depot"))

    def take(self, *events):
        for event in events:
            self.state, _ = step(self.state, event)

    def run(self, minutes, tell=lambda n, c: c, air_c=0.0, **reefer):
        for _ in range(minutes):
            self.t += 60
            for n, offset_c in enumerate(self.offsets_c):
                self.temps_c[n] += (
                    self.shown_c + air_c + offset_c - self.temps_c[n]
                ) / self.lag_min
                if (
                    told_c := tell(n, round(self.temps_c[n] + self.dice.gauss(0, 0.03), 2))
                ) is not None:
                    self.take(e.Reading(self.t, f"s{n}", told_c))
            probes = {"return_c": self.shown_c + air_c, "supply_c": self.shown_c - self.chill_c}
            self.take(
                e.Reefer(
                    self.t, self.shown_c, **probes | {"door_open": False, "defrost": False} | reefer
                ),
                e.Tick(self.t),
            )
            now = decision(self.state, self.t)
            self.shown_c = now.setpoint_c if self.state.settings.mode == "auto" else self.shown_c
            self.setpoints_c.append(now.setpoint_c)
            self.kinds |= {alert.kind for alert in now.alerts}
        return {alert.kind for alert in now.alerts}

    @property
    def status(self):
        return status(self.state, self.t)


@pytest.mark.parametrize("lag_min", [30, 90, 300])
@pytest.mark.parametrize("offset_c", [-1.5, 1.2])
def test_it_learns_the_truck_and_cancels_the_standing_error(lag_min, offset_c):
    box = Box(offset_c, lag_min=lag_min)
    box.run(480)
    assert box.temps_c[0] == pytest.approx(5, abs=0.2)
    (load,) = box.status.loads
    assert abs(load.tau_c_per_h - offset_c * 60 / lag_min) < 2 * load.tau_sd_c_per_h
    assert load.tau_c_per_h * offset_c > 0 and not box.kinds


def test_it_keeps_the_band_the_grid_the_step_and_the_rate_whatever_the_tags_say():
    for seed in range(5):
        box, dice = Box(0, 0, 0), random.Random(seed)
        for _ in range(20):
            swing_c = dice.uniform(-6, 10)
            box.run(
                dice.randint(5, 45), lambda n, c, by=swing_c: c + by, door_open=dice.random() < 0.2
            )
        path = [5.0, *box.setpoints_c]
        changes = [at for at in range(1, len(path)) if path[at] != path[at - 1]]
        assert changes and all(1 <= c <= 8 and c == round(c, 1) for c in path)
        assert all(abs(path[at] - path[at - 1]) <= 2.001 or path[at] == 5 for at in changes)
        assert all(b - a > 60 for a, b in zip(changes, changes[6:], strict=False))


def test_warm_loads_do_not_freeze_a_cold_one():
    box = Box(3, 3, -2)
    box.run(600)
    assert box.temps_c[2] > 2 and min(box.setpoints_c) >= 3.3


def test_cold_supply_air_stops_it_going_lower():
    box = Box(3, chill_c=3)
    box.run(300)
    assert min(box.setpoints_c[60:]) >= 4.9


def test_a_passing_warmth_is_no_reason_to_go_under_the_floor():
    box = Box(6, chill_c=0, floor_c=4)
    box.run(400)
    assert 4 < min(box.setpoints_c) < 5


def test_silence_brings_back_the_dispatched_setpoint_and_an_alert():
    box = Box(1.5)
    box.run(180)
    assert box.shown_c < 4.5
    assert box.run(30, lambda *_: None) == {"sensor_silent"} and box.shown_c == 5
    assert box.status.loads[0].estimated
    assert not box.run(2)


@pytest.mark.parametrize("wrong_c", [40.0, -25.0, 7.5, 84.0])
def test_one_wild_or_stuck_tag_does_not_drag_it(wrong_c):
    box = Box(0, 0, 0)
    box.run(60)
    box.run(240, lambda n, c: c if n else wrong_c)
    assert fmean(box.temps_c) == pytest.approx(5, abs=0.25)


def test_a_lone_tag_gone_wild_is_not_followed():
    box = Box(0)
    box.run(60)
    assert "sensor_suspect" in box.run(90, lambda *_: 45.0)
    assert box.shown_c == 5 and min(box.setpoints_c) > 4.5


def test_the_keypad_holds_until_it_is_released():
    box = Box(1.5)
    box.run(60)
    box.shown_c = 6.5
    box.run(120)
    assert set(box.setpoints_c[60:]) == {6.5} and box.status.held
    box.take(e.Release(box.t))
    box.run(30)
    assert box.shown_c < 5 and not box.status.held


def test_a_door_or_a_defrost_raises_nothing_and_winds_nothing_up():
    for upset in ("door_open", "defrost"):
        box = Box(0)
        box.run(60)
        box.run(15, air_c=12, supply_c=17, **{upset: True})
        assert min(box.setpoints_c[60:]) >= box.setpoints_c[59]
        box.run(180)
        assert not box.kinds and min(box.temps_c) > 4.6


def test_each_fault_raises_its_alert_which_then_clears():
    box = Box(0)
    box.run(40)
    assert "door_open" in box.run(25, door_open=True)
    assert not box.run(30)
    assert box.run(15, air_c=3, supply_c=9) == {"reefer_fault"}
    assert not box.run(30)
    assert box.run(20, lambda *_: 9.0) >= {"too_warm"}
    assert "too_warm" in box.run(5, lambda *_: 7.9)
    assert "too_warm" not in box.run(5, lambda *_: 7.5)
    assert "too_cold" in box.run(20, lambda *_: 1.0)


def test_a_forecast_comes_before_the_excursion():
    box = Box(9, lag_min=200)
    while "too_warm" not in box.run(1) and "warming" not in box.kinds:
        pass
    (alert,) = box.status.alerts
    assert worded_alert(alert).message.startswith("p0 passes 8 °C in about") and box.temps_c[0] < 8


def test_loads_that_cannot_share_are_reported_before_any_reading():
    loads = Load("bananas", 13.5, 13, 16), Load("berries", 0, -1, 4)
    state, _ = step(State(), e.Offer(0, Trip((Stop("depot"),), travel_min=((0,),), loads=loads)))
    (alert,) = decision(step(state, e.Tick(0))[0], 0).alerts
    assert alert.kind == "incompatible_loads" and "berries" in worded_alert(alert).message


def test_advice_comes_once_a_stop_and_only_if_it_matters():
    for offset_c, expected in ((2, 1), (0.1, 0)):
        box = Box(offset_c, mode="advise")
        box.run(120)
        assert not box.status.prompts
        box.take(e.Arrive(box.t, "a"))
        box.run(1)
        prompts = box.status.prompts
        assert len(prompts) == expected
        box.take(*(e.Answer(box.t, prompt.id, False) for prompt in prompts))
        box.run(30)
        assert not box.status.prompts


def test_late_and_repeated_readings_give_the_same_life():
    readings = [e.Reading(600 * n, "s0", 5 + n % 7) for n in range(1, 11)]
    boxes = Box(0), Box(0)
    boxes[0].take(*readings)
    boxes[1].take(*readings[::3], *readings[::-1], *readings)
    used = [status(box.state, 6000).loads[0].used_days for box in boxes]
    assert used[0] == pytest.approx(used[1], rel=1e-3) and used[0] > 6000 / 86400


def test_a_cold_pallet_still_counts_after_its_tag_dies():
    box = Box(-2.5, 2.5)
    box.run(150)
    box.run(400, lambda n, c: c if n else None)
    assert box.temps_c[0] > 2


def test_a_pallet_loaded_warm_in_a_cold_spot_is_safe_from_the_first_write():
    box = Box(-2, lag_min=200)
    box.temps_c = [7.5]
    box.run(300)
    assert min(box.setpoints_c) - 2 > 2


def test_one_tag_drifting_cold_moves_it_a_degree_at_most():
    box = Box(0, 0, 0)
    box.run(360, lambda n, c: c if n else c - box.t / 2400)
    assert max(box.setpoints_c) <= 6.5 and max(box.temps_c) < 6.2


def test_a_lone_stuck_tag_is_given_up():
    box = Box(0)
    assert "sensor_suspect" in box.run(240, lambda *_: 6.0) and box.shown_c == 5


@pytest.mark.parametrize(("every_min", "late_min"), [(20, 0), (30, 0), (1, 20)])
def test_a_slow_or_late_tag_still_raises_too_warm(every_min, late_min):
    box = Box(0)
    box.take(e.Reading(600_000, "s0", 5))  # and one from the future blinds nothing
    for minute in range(100):
        if minute % every_min == 0:
            box.take(e.Reading(box.t - 60 * late_min, "s0", 12))
        kinds = box.run(1, lambda *_: None)
    assert "too_warm" in kinds and "sensor_silent" not in kinds


def test_warm_air_that_does_not_come_down_is_a_fault_with_no_supply_probe():
    assert "reefer_fault" in Box(0).run(30, air_c=9, supply_c=None)
