"""Compartments, pickups and reloads in the simulator, with no agent."""

import pytest

from edge.formats.trip.document import parse_trip
from edge.formats.trip.products import load_products
from hwsim import scenario
from hwsim.cli import main
from hwsim.day import CAB_C, Day
from hwsim.dispatch import SERVICE_MIN
from hwsim.physics import STEP_S, Box, Chamber, SimulatedPallet, Truck
from hwsim.produce import PRODUCE, mixed

FRONT = 'compartments = [{ id = "front", setpoint_c = 1, min_c = 0, max_c = 3 }]\n'


def divided(box, setpoints_c=(1, 13), shares=(0.5, 0.5)):
    behind = [Chamber(box, c, share=it) for c, it in zip(setpoints_c, shares, strict=True)]
    return Truck(box, setpoints_c[0], share=shares[0], behind=tuple(behind[1:]))


def run(truck, hours, outside_c=30):
    for _ in range(round(hours * 3600 / STEP_S)):
        truck.step(outside_c, 0)


def call_at(day, stop):
    """Drive there and stand; return the compartments whose doors opened."""
    day.leave_for(stop)
    opened = set()
    while day.here is None or day.waited_min < SERVICE_MIN:
        day.advance()
        opened |= {name for name, chamber in day.chambers.items() if chamber.door_open}
    return opened


@pytest.mark.parametrize(
    ("name", "skin_c", "tag_c", "energy_j"),
    [
        ("demo", 5.542160975314343, 5.71, 8364423.587129424),
        ("compressor", 3.1564089301366027, 2.9, 11118139.232296446),
        ("keypad", -0.9211037355203759, -0.7, 8810053.312590739),
    ],
)
def test_release_1s_scenarios_give_release_1s_numbers(name, skin_c, tag_c, energy_j):
    day = Day(scenario.load(name))
    route = iter(day.round.stops)
    while day.minute < 150:
        if day.here and day.waited_min >= SERVICE_MIN:
            day.leave_for(next(route))
        day.advance()
    nose = next(iter(day.pallets))
    found = day.pallets[nose].skin_c, day.tags[nose].measure(), day.truck.energy_j
    assert found == pytest.approx((skin_c, tag_c, energy_j), rel=1e-9)


def test_three_compartments_each_hold_their_own_setpoint():
    truck = divided(Box(), (1, 13, 7), (0.5, 0.35, 0.15))
    run(truck, 3)
    assert [it.return_c for it in truck.chambers] == pytest.approx([1, 13, 7], abs=0.05)


def test_the_bulkhead_passes_heat_to_the_colder_side_and_loses_none():
    truck = divided(Box(walls_w_m2_k=0, leak_w_k=0, bulkhead_w_k=20))
    run(truck, 3)
    removed_w = [it.share * it.box.fan_w_k * (it.front_c - it.supply_c) for it in truck.chambers]
    assert removed_w == pytest.approx([20 * 12, -20 * 12], rel=0.1)
    assert sum(removed_w) == pytest.approx(0, abs=1)


def test_a_small_compartment_stays_between_its_neighbours_with_the_door_open():
    truck = divided(Box(door_w_k=700, zone_j_k=100e3), shares=(0.85, 0.15))
    (rear,) = truck.behind
    rear.pallets, rear.door_open = {str(n): SimulatedPallet(1, 13, 13) for n in range(4)}, True
    before_j, air_c = rear.stored_j, []
    for _ in range(60):
        truck.step(30, 0)
        air_c.append(rear.rear_c)
    assert air_c == sorted(air_c) and 20 < air_c[-1] < 30
    assert rear.stored_j - before_j == pytest.approx(rear.heat_in_j, rel=1e-9)


def test_a_mixed_pallet_has_its_highest_floor():
    both = mixed(["tomato", "banana"])
    assert (both.floor_c, both.respiration_mg_kg_h) == (13, 10.5)


def test_a_tag_goes_from_a_delivery_by_the_cab_to_a_backhaul_and_a_reload():
    day = Day(scenario.load("two_runs"))
    assert "p8" not in day.pallets and set(day.chambers["rear"].pallets) == {"p2", "p4", "p6"}
    assert call_at(day, "market") == {"front", "rear"}
    assert call_at(day, "grocer") == {"front"} and call_at(day, "school") == {"rear"}
    assert day.tags["p1"].measure() == pytest.approx(CAB_C, abs=1)
    for stop in ("hospital", "hotel", "farm"):
        call_at(day, stop)
    assert list(day.pallets) == ["p8"] and day.tags["p8"] is day.tags["p1"]
    assert call_at(day, "depot") == {"front"} and day.hand_over() == ["p8"]
    assert day.tags["p8"].measure() < 6
    day.reload()
    assert len(day.pallets) == 5 and day.tags["p9"] is day.tags["p2"]
    day.advance()
    assert all(it.door_open for it in day.chambers.values())


@pytest.mark.parametrize("name", ["two_runs", "no_link"])
def test_the_agent_can_read_each_run(name):
    day, products = Day(scenario.load(name)), load_products(None)
    first, second = (parse_trip(day.trip(index), name, products) for index in (0, 1))
    assert first.id != second.id and first.depart < second.depart
    assert first.bands()["rear"] != second.bands()["rear"]
    assert any(load.pickup for load in first.loads) and any(it.after for it in first.stops)


def test_the_agent_knows_each_of_the_simulators_fresh_products():
    loads = [{"id": name, "product": name} for name, it in PRODUCE.items() if not it.is_frozen]
    trip = {"stops": [{"id": "depot"}], "travel_min": [[0]], "loads": loads}
    assert len(parse_trip(trip, "trip", load_products(None)).loads) == len(loads) > 10


def test_a_fault_strikes_its_own_compartment(tmp_path):
    text = (scenario.FOLDER / "two_runs.toml").read_text()
    fault = 'faults = [{ kind = "keypad", compartment = "rear", by_c = -2 }]\n'
    (path := tmp_path / "day.toml").write_text(fault + text)
    (day := Day(scenario.load(str(path)))).advance()
    assert [it.setpoint_c for it in day.chambers.values()] == [1, 12]


def listed(*pallets):
    rows = ", ".join(f'{{ products = ["apple"], {it} }}' for it in pallets)
    return f"{FRONT}runs = [{{ pallets = [{rows}] }}]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRONT, "need each other"),
        ("stops = 3\n" + listed('tag = 1, stop = "a"'), "`stops` is for a day that lists no"),
        ("logger = 2\n" + listed('tag = 1, stop = "a"'), "no pallet has tag 2"),
        (listed('tag = 1, stop = "a"').replace("apple", "aple"), "'aple' is none of apple"),
        (listed('tag = 1, stop = "a"').replace("= 3", "= 0"), "must be from `min_c` to `max_c`"),
        (listed('tag = 1, stop = "a", compartment = "rear"'), "no compartment 'rear'"),
        (listed('tag = 1, stop = "depot"'), "pallets[0]: it is delivered where it is loaded"),
        (listed('tag = 1, stop = "a"', 'tag = 1, stop = "b"'), "pallets[1]: tag 1 is still on"),
        (listed('tag = 1, stop = "a"', 'tag = 1, stop = "b", pickup = "a"'), "a before a"),
        ('faults = [{ kind = "keypad", compartment = "x" }]', "faults[0]: there is no compartment"),
    ],
)
def test_an_impossible_day_is_refused_with_its_cause(tmp_path, capsys, text, message):
    (path := tmp_path / "day.toml").write_text(text)
    assert main(["demo", "--scenario", str(path)]) == 2
    said = capsys.readouterr().err
    assert "day.toml" in said and message in said


def test_auto_mode_needs_a_link(capsys):
    assert main(["demo", "--scenario", "no_link", "--mode", "auto"]) == 2
    assert "no link" in capsys.readouterr().err
