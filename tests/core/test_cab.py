"""The check before leaving, outcomes by pallet, taking presses back, and what the record says."""

from itertools import count
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from edge.cli.archive import open_archive
from edge.core import events as e
from edge.core.cab.check import air_c
from edge.display.presses import Press, maker
from edge.records import render
from edge.records.delivery import read_trip
from edge.records.summary import summary
from edge.service.tags import TagBook
from tests.core.cab import BANANAS, BERRIES, COLD, WARM, Cab, pallet, trip

FOUR = trip("x", [pallet(f"p{n}", BANANAS, "a") for n in range(1, 5)], stops="ab")
ONE_PALLET = [pallet("p1", BANANAS, "a")]
ONE = trip("x", ONE_PALLET, stops="ab")
NEXT = trip("y", [pallet("q1", BERRIES, "a")], COLD, hours=1)


def found(cab):
    return {(it.kind, it.load) for it in cab.status.cab.findings}


@pytest.fixture
def delivery_of(tmp_path):
    numbers = count()

    def delivery(cab, stop=None):
        (record,) = open_archive(str(cab.save(tmp_path / f"{next(numbers)}.db"))).records
        return read_trip(record, "x").at(stop)

    return delivery


def test_the_check_names_each_fault_and_leaving_anyway_is_recorded(delivery_of):
    loads = [pallet(f"p{n}", BANANAS, "a") for n in range(1, 7)]
    cab = Cab(trip("x", [*loads, pallet("p7", BANANAS, "a", sensor=None)]))
    cab.run(2, {"setpoint_c": 14, "return_c": 14.5})
    cab.run(1, {"setpoint_c": 15.5, "return_c": 19}, p1=14, p2=18, p3=11)
    cab.do(e.Reading, "tag-p4", 14, battery_mv=2300).press("missing", "p6")
    wrong = {("warm_pallet", "p2"), ("cold_pallet", "p3"), ("flat_tag", "p4"), ("silent_tag", "p5")}
    wrong |= {("missing", "p6"), ("warm_box", None), ("wrong_setpoint", None)}
    assert found(cab) == wrong
    (check,) = cab.leave().facts(e.DepartureCheck)
    assert check.left_anyway and {(it.kind, it.load) for it in check.findings} == wrong
    assert check.compartments == (e.Precool("main", 14, 15.5, 19, 14.5, True),)
    assert "p6" not in cab.aboard
    page = render(delivery_of(cab), "html")
    assert "left anyway" in page and "p2 was at 18.0 °C, over 16.0 °C" in page


def test_with_no_link_and_no_air_tag_the_check_claims_nothing_of_the_box():
    (check,) = Cab(ONE).run(1, p1=14).leave(by="gps").facts(e.DepartureCheck)
    assert check.compartments == (e.Precool("main", 14),)
    assert (check.left_anyway, check.evidence) == (False, "gps")


BARE = [pallet(name, BANANAS, "a", sensor=None) for name in ("p1", "p2")]
AIR_ONLY = trip("x", BARE, WARM | {"air_sensors": ["tag-nose", "tag-tail"]})


def test_pallets_need_no_tag_where_the_air_is_measured_and_each_air_tag_is_checked(delivery_of):
    cab = Cab(AIR_ONLY).run(1, nose=14, tail=15)
    assert not found(cab)
    cab.run(4, nose=14).run(1).do(e.Reading, "tag-nose", 14, battery_pct=5)
    told = [(it.kind, it.sensor) for it in cab.status.cab.findings]
    assert told == [("flat_air_tag", "tag-nose"), ("silent_air_tag", "tag-tail")]
    assert "An air tag in main gave no reading" in render(delivery_of(cab.leave()), "html")


def test_with_no_air_measured_a_box_is_one_finding_unless_tags_watch_it():
    assert found(Cab(trip("x", BARE))) == {("unmeasured_box", None)}
    assert found(Cab(trip("x", [*ONE_PALLET, BARE[1]])).run(1, p1=14)) == {("no_tag", "p2")}


def test_a_probe_out_of_band_is_a_finding_until_it_is_replaced_or_taken_back():
    cab = Cab(AIR_ONLY).run(1, nose=14, tail=15).press("probe", "p1", probe_c=19)
    assert cab.facts(e.Probe) == [e.Probe(60, "p1", 19, cab.status.cab.trip_key)]
    assert maker(Press("probe", "p1", probe_c=19), cab.status) is None
    assert not found(cab.press("probe", "p1", probe_c=15))
    assert found(cab.undo().offer(AIR_ONLY)) == {("warm_pallet", "p1")}
    (check,) = cab.do(e.Probe, "p2", 5, "another trip").leave().facts(e.DepartureCheck)
    assert check.findings == (e.Finding("warm_pallet", "p1", None, 19, 16),)
    assert maker(Press("probe", "p2", probe_c=14), cab.status) is None


def test_a_customer_is_not_told_of_the_findings_on_anothers_pallet(delivery_of):
    cab = Cab(trip("x", [pallet("p1", BANANAS, "a"), pallet("p2", BANANAS, "b")]))
    cab.run(1, p1=14, p2=20).leave()
    assert summary(delivery_of(cab, "b"))["check"]["left_anyway"]
    assert summary(delivery_of(cab, "a"))["check"]["findings"] == []


def test_a_pallet_called_missing_is_watched_once_its_tag_shows_it_aboard():
    cab = Cab(ONE).press("missing", "p1").press("loaded").leave()
    assert not cab.run(10, p1=25).aboard  # the tag alone, in the cab
    assert cab.run(1, p1=14).aboard == {"p1"}


def test_a_box_that_would_chill_the_load_is_a_finding(delivery_of):
    cab = Cab(ONE).run(1, {"setpoint_c": 14, "return_c": 1}, p1=14)
    assert found(cab) == {("cold_box", None)}
    page = render(delivery_of(cab.leave()), "html")
    assert "left anyway" in page and "was at 1.0 °C, for a setpoint of 14.0 °C" in page


def test_neither_a_broken_air_tag_nor_a_stuck_probe_shows_the_box_precooled():
    cab = Cab(trip("x", ONE_PALLET, WARM | {"air_sensor": "tag-air"})).run(1, p1=14, air=-50)
    assert cab.status.cab.boxes[0].precooled is None
    zone = cab.run(1, {"setpoint_c": 14, "return_c": 14}).state.compartments["main"]
    assert air_c(cab.state, "main", cab.t) == 14
    stuck = replace(zone.climate, unit=replace(zone.climate.unit, stuck=True))
    state = replace(cab.state, compartments={"main": replace(zone, climate=stuck)})
    assert air_c(state, "main", cab.t) is None


@pytest.mark.parametrize(("off_h", "stands"), [(0.01, True), (12, False)])
def test_what_was_measured_before_a_night_without_power_is_not_taken_for_now(off_h, stands):
    cab = Cab(trip("x", ONE_PALLET, hours=None)).run(2, {"setpoint_c": 14, "return_c": 14}, p1=14)
    status = cab.boot("second", off_h=off_h).status
    shown = status.reefer_c, status.cab.boxes[0].air_c, status.cab.pallets["p1"].heard_c
    assert shown == (14 if stands else None,) * 3 and bool(status.cab.tags_c) == stands
    (made,) = cab.run(1, {"setpoint_c": 14, "return_c": 25}).leave().facts(e.DepartureCheck)
    assert made.compartments[0].precooled == stands


def test_a_pallet_left_behind_is_not_loaded_by_the_trucks_return():
    cab = Cab(ONE).press("missing", "p1").leave().call("a", "b").home()
    assert not cab.run(10, p1=14).custody("p1")


def test_a_leaving_that_went_unseen_is_not_checked_at_the_first_stop():
    cab = Cab(ONE).run(40, p1=19).do(e.Arrive, "a", "gps")
    assert cab.aboard == {"p1"} and not cab.facts(e.DepartureCheck)


def test_the_last_to_come_off_is_loaded_first_unless_the_manifest_places_it():
    loads = [pallet("p1", BANANAS, "a"), pallet("p2", BANANAS, "c"), pallet("p3", BANANAS, "b")]
    assert Cab(trip("x", loads)).status.cab.loading_order == ("p2", "p3", "p1")
    loads[0]["behind"] = ["p3"]
    assert Cab(trip("x", loads)).status.cab.loading_order == ("p2", "p1", "p3")


@pytest.mark.parametrize("when", ["before", "after", "at the next stop"])
def test_one_pallet_of_four_is_refused(delivery_of, when):
    cab = Cab(FOUR).leave().run(5).press("arrived", "a")
    if when != "before":
        cab.press("delivered", "a").run(2)
    if when == "at the next stop":
        cab.leave("a").run(5).press("arrived", "b")
    cab.press("refuse", "p3", reason="damaged").leave(cab.status.here.id)
    assert cab.aboard == {"p3"} and "a" not in cab.route
    told = summary(delivery_of(cab, "a"))
    assert told["outcomes"]["a"] == "delivered"
    assert [(it["custody"], it["reason"]) for it in told["loads"]] == [
        ("delivered", None), ("delivered", None), ("refused", "damaged"), ("delivered", None),
    ]  # fmt: skip
    assert not cab.press("take", "p3").aboard
    assert {it["reason"] for it in summary(delivery_of(cab, "a"))["loads"]} == {None}


def test_a_call_at_which_every_pallet_is_refused_is_rejected():
    cab = Cab(ONE).leave().press("arrived", "a").press("refuse", "p1", reason="late").leave("a")
    assert cab.facts(e.CallResult)[-1].outcome == "rejected" and cab.aboard == {"p1"}


def test_the_receivers_details_go_into_the_record_as_text(delivery_of):
    cab = Cab(ONE).leave().press("arrived", "a")
    cab.press("signoff", "a", probe_c=13.5, name="<b>Ann", signature=((1, 2, 30, 40),))
    again = Press("signoff", "a", probe_c=13.5, name="<b>Ann", signature=((1, 2, 30, 40),))
    assert maker(again, cab.status) is None
    page = render(delivery_of(cab, "a"), "html")
    assert "&lt;b&gt;Ann" in page and "13.5 °C" in page and "M1 2 30 40" in page
    assert not delivery_of(cab, "b").signoffs
    assert not delivery_of(cab.run(1).undo(), "a").signoffs


def at_depot_with_a_stop_left():
    return Cab(ONE, NEXT).leave().run(5).call("b").run(5).home()


PRESSES = {
    "Loaded": (lambda: Cab(ONE), "loaded", ""),
    "Leave the depot": (lambda: Cab(ONE), "leave", "depot"),
    "Arrived": (lambda: Cab(ONE).leave(), "arrived", "a"),
    "Delivered": (lambda: Cab(ONE).leave().press("arrived", "a"), "delivered", "a"),
    "Leave a stop": (lambda: Cab(ONE).leave().press("arrived", "a"), "leave", "a"),
    "a correction": (lambda: Cab(ONE).leave().run(3).call("a"), "rejected", "a"),
    "a bind": (lambda: Cab(ONE).leave(), "bind", "p1"),
    "Arrived home": (lambda: Cab(ONE, NEXT).leave().call("a", "b"), "arrived", "depot"),
    "End the trip": (at_depot_with_a_stop_left, "end_trip", ""),
    "Unloaded": (lambda: at_depot_with_a_stop_left().press("end_trip"), "unloaded", "p1"),
    "the break": (
        lambda: Cab(trip("x", [], breaks=[{"window_min": [0, 60], "duration_min": 30}])).leave(),
        "break",
        "",
    ),
}


@pytest.mark.parametrize("name", PRESSES)
def test_a_press_taken_back_leaves_only_a_dated_correction(delivery_of, name):
    start, action, target = PRESSES[name]
    pressed, spared = start().run(2, p1=14), start().run(2, p1=14)
    pressed.press(action, target, sensor="spare").run(2, p1=14).undo().run(2, p1=14)
    spared.run(4, p1=14)
    for field in ("trip", "trip_phase", "here", "outcome", "route", "calls", "loaded", "resting"):
        assert getattr(pressed.status, field) == getattr(spared.status, field)
    assert (pressed.aboard, pressed.setpoint_c) == (spared.aboard, spared.setpoint_c)
    told, untold = summary(delivery_of(pressed)), summary(delivery_of(spared))
    for key in ("phase", "verdict", "outcomes", "check", "loads"):
        assert told[key] == untold[key]
    if name != "Unloaded":  # that is the next trip's press, and corrects this one's pallet
        assert any("took back" in it["text"] for it in told["additions"])
    assert told["additions"][-1]["time"]


def test_a_pallet_that_was_not_unloaded_after_all_gets_its_setpoint_back():
    cab = at_depot_with_a_stop_left().run(1, {"setpoint_c": 14}, p1=14)
    cab.press("end_trip").press("unloaded", "p1").press("loaded").run(1, p1=14)
    assert cab.setpoint_c < 3
    for stage in ("intent", "done"):
        cab.do(e.Setpoint, 14, 0.5, "restore", stage)
    cab.undo().undo().run(1, {"setpoint_c": 0.5}, p1=14)
    assert cab.setpoint_c >= 13 and ("setpoint_withheld", "p1") in cab.alerts


@pytest.mark.parametrize("mode", ["auto", "advise"])
def test_advice_that_was_keyed_in_gives_way_to_a_pallet_that_is_back_aboard(mode):
    cab = Cab(ONE, NEXT, mode=mode).leave().call("b").home().run(1, {"setpoint_c": 14}, p1=14)
    cab.press("end_trip").press("unloaded", "p1").press("loaded").run(2, {"setpoint_c": 0.5}, p1=14)
    cab.undo().undo().run(1, {"setpoint_c": 0.5}, p1=14)
    assert cab.setpoint_c >= 13 and ("setpoint_withheld", "p1") in cab.alerts
    assert not cab.status.held


def test_an_undo_does_not_write_the_last_trips_setpoint_over_the_keypads():
    berries = trip("x", [pallet("p1", BERRIES, "a")], COLD, stops="a")
    cab = Cab(berries, trip("y", [pallet("q1", BANANAS, "a")], hours=1))
    cab.run(1, {"setpoint_c": 0.5}).leave().call("a").press("arrived", "depot")
    assert cab.run(5, {"setpoint_c": 14}).undo().status.held
    assert not cab.press("arrived", "depot").status.held


def test_with_no_gps_a_loading_cannot_be_taken_back_on_the_road():
    cab = Cab(ONE).press("loaded").leave().run(6, p1=18).press("arrived", "a").undo()
    assert cab.status.cab.last_press.press == "depart"
    assert cab.undo().status.cab.last_press is None and cab.aboard == {"p1"}


def test_a_truck_that_gps_sees_standing_has_not_driven_on():
    cab = Cab(ONE).do(e.Health, "gps", True).do(e.Position, 43, -80, 0).leave()
    assert not cab.run(10).undo().aboard


def test_after_a_power_cut_an_undo_waits_for_the_time():
    cab = Cab(ONE).leave().call("a", "b").press("arrived", "depot")
    assert cab.do(e.Boot, "second", 0, e.RELEASE).status.cab.last_press is None
    assert cab.boot("second").status.cab.last_press.press == "arrive"


def test_a_wrong_tag_taken_back_leaves_the_pallets_own_readings(tmp_path):
    own = "AA:BB:CC:00:00:01"
    cab = Cab(trip("x", [pallet("p1", BANANAS, "a")], tags={"tag-p1": own})).leave().run(9, p1=14)
    cab.press("bind", "p1", sensor="tag-cab").run(20, p1=14, cab=28)
    book = TagBook((), tmp_path / "tags")
    book.source = Mock()
    book.follow(cab.state)
    assert book.is_followed("tag-p1")
    (load,) = cab.undo().run(1, p1=14).status.loads
    assert load.temp_c == pytest.approx(14, abs=0.1) and not load.out_of_band_min


@pytest.mark.parametrize(
    "then",
    [
        lambda cab: cab.do(e.Position, 43, -80, 50),
        lambda cab: cab.offer(ONE),
        lambda cab: cab.do(e.Arrive, "a", "gps"),
        lambda cab: cab.run(31),
    ],
)
def test_a_press_stands_once_something_has_built_on_it(then):
    cab = Cab(ONE).leave()
    number = cab.status.cab.last_press.number
    assert then(cab).status.cab.last_press is None
    assert cab.do(e.Undo, number).aboard == {"p1"}


def test_with_no_gps_and_no_leave_a_delivered_pallet_raises_no_silence():
    cab = Cab(ONE).leave().run(5, p1=14).press("arrived", "a").run(3, p1=14).run(30)
    assert not cab.alerts and cab.custody("p1")[-1] == ("delivered", "tag")
