"""The simulator's faults, its air tags, and the hindsight that the agent is measured against."""

from itertools import pairwise, permutations

import pytest
from msgspec.structs import replace

from hwsim import scenario
from hwsim.day import Day
from hwsim.dispatch import drive_min
from hwsim.hindsight import best_order, driven
from hwsim.physics import Box, Truck
from hwsim.scenario import Fault, Weather
from tests.bench.rescue_days import breakdown

APPLES = replace(scenario.load("demo"), box=Box(), weather=Weather(30, 0, 0))


def after(minutes, *faults, **changes):
    day = Day(replace(APPLES, faults=faults, **changes))
    for _ in range(minutes):
        day.advance()
    return day


def test_a_unit_restarts_where_it_is_set_to():
    truck = Truck(Box(swing_c=3, restart_c=3, capacity_w=3000), 2)
    air_c = [truck.step(25, 0) or truck.return_c for _ in range(300)]
    assert (min(air_c), max(air_c)) == pytest.approx((2, 5), abs=0.4)


def test_with_no_heating_the_box_chills_in_winter():
    winter = Weather(-20, 0, 0)
    assert after(90, weather=winter).truck.front_c == pytest.approx(5, abs=0.1)
    assert after(90, Fault("heater"), weather=winter).truck.front_c < 3.5


def test_a_unit_left_off_uses_nothing_and_never_defrosts():
    truck = after(230, Fault("unit_off")).truck
    assert truck.energy_j == 0 and truck.front_c > 9 and not truck.defrosting
    assert after(230).truck.defrosting and after(5, box=Box(since_defrost_min=225)).truck.defrosting


@pytest.mark.parametrize(("kind", "setpoint_c"), [("f_for_c", 30), ("c_for_f", -15)])
def test_a_setpoint_in_the_wrong_unit(kind, setpoint_c):
    assert after(1, Fault(kind)).truck.setpoint_c == setpoint_c


def test_a_keypad_in_whole_degrees_fahrenheit():
    day = after(0, box=Box(whole_f=True))
    day.key_in("main", 1.0)
    assert day.truck.setpoint_c == pytest.approx((34 - 32) / 1.8)


def test_a_box_that_was_not_precooled_warms_the_cartons_and_recovers():
    warm, cooled = after(60, Fault("warm_box")), after(60)
    assert warm.truck.front_c == pytest.approx(5, abs=0.3)
    assert warm.pallets["p1"].skin_c > cooled.pallets["p1"].skin_c + 0.2


def test_a_tag_on_the_dock_reads_the_weather_and_its_pallet_stays_cold():
    day = after(60, Fault("tag_on_dock", pallet=9))
    assert day.tags["p1"].measure() == pytest.approx(30, abs=0.5) and day.pallets["p1"].skin_c < 7


def test_an_air_tag_is_in_the_trip_and_warms_before_any_pallet():
    day = after(30, Fault("compressor"), air_tags=True)
    assert day.trip()["reefer"]["air_sensor"] == "tag101"
    assert day.carried_tags[101].measure() > max(it.measure() for it in day.tags.values()) + 0.5


@pytest.mark.parametrize("seed", range(3))
def test_no_order_is_shorter_than_the_listed_one(seed):
    day = after(0, seed=seed, stops=6, shortest_order=True)
    lengths_min = [
        sum(drive_min(day.sites[a], day.sites[b]) for a, b in pairwise(["depot", *order, "depot"]))
        for order in permutations(day.round.stops)
    ]
    assert lengths_min[0] == pytest.approx(min(lengths_min)) and max(lengths_min) > lengths_min[0]
    with pytest.raises(ValueError, match="up to 12 stops, not 13"):
        after(0, stops=13, shortest_order=True)


def test_trying_an_order_leaves_the_day_as_it_was():
    day, untouched = after(3, Fault("tag_dies", 9)), after(3, Fault("tag_dies", 9))
    assert driven(day, list(day.round.stops)).arrived_c.keys() == day.pallets.keys()
    assert day.truck == untouched.truck and not day.arrived_c
    assert not any(tag.dead for tag in day.tags.values())


def test_hindsight_finds_the_best_of_all_orders_and_keeps_the_past():
    day = Day(breakdown(4))
    planned = list(day.round.stops)
    leaving = driven(day, planned[:2])
    best = best_order(day, planned, leaving.minute + 13)  # a minute into the third leg

    def least(day, rest):
        ways = (least(driven(day, [stop]), rest - {stop}) for stop in rest)
        return min(ways, default=len(day.lost))

    assert best[:3] == planned[:3] and sorted(best) == sorted(planned)
    fewest = least(driven(day, planned[:3]), set(planned[3:]))
    assert len(driven(day, best).lost) == fewest < len(driven(day, planned).lost)


@pytest.mark.parametrize("kind", ["leak", "iced_coil", "thermostat_drift"])
def test_a_slow_failure_shows_little_at_first_and_warms_the_box_in_the_end(kind):
    fault = Fault(kind, 10, over_min=180)
    early, late = (after(minutes, fault).truck.front_c for minutes in (40, 330))
    assert early < after(40).truck.front_c + 1 and late > after(330).truck.front_c + 2


def test_a_drifting_thermostat_shows_its_setpoint():
    truck = after(200, Fault("thermostat_drift", by_c=-5)).truck
    assert truck.return_c == pytest.approx(truck.setpoint_c, abs=0.3) and truck.front_c < 1


def test_an_untagged_pallet_rides_as_a_tagged_one_and_has_no_sensor():
    all_tagged, some = after(30), after(30, tagged=0.25, air_tags=(0.0, 1.0))
    assert some.pallets == all_tagged.pallets
    assert [it["id"] for it in some.trip()["loads"] if "sensor" in it] == ["p4", "p8"]
    assert sorted(some.carried_tags) == [4, 8, 101, 102]
