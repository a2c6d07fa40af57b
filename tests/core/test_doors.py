"""Calls whose pallets have no tag: what confirms one, and what follows if nothing does."""

import pytest
from msgspec.structs import replace

from edge.core import events as e
from edge.core.journey import doors
from edge.core.views import surroundings
from edge.routing.violations import buried_loads
from tests.core.cab import BANANAS, BERRIES, COLD, WARM, Cab, pallet, trip


def bare(name, stop, goods=BANANAS, **more):
    return pallet(name, goods, stop, sensor=None, **more)


LOADS = [bare("p1", "a"), bare("p2", "b", behind=["p1"]), bare("p3", "c", behind=["p1", "p2"])]
TRIP = trip("t", LOADS)
TAGGED = trip("t", [pallet("p1", BANANAS, "a")])


def air_jumps(cab, ago_min=0, compartment="main"):
    journey = doors.see_air_jump(cab.state.journey, compartment, cab.t - 60 * ago_min)
    cab.memory = replace(cab.memory, state=replace(cab.state, journey=journey))
    return cab


def at(stop, sent=TRIP, **temps_c):
    return Cab(sent).leave(by="gps").run(20, **temps_c).do(e.Arrive, stop, "gps")


def questions(cab):
    return [alert for alert in cab.status.alerts if alert.kind == "unconfirmed"]


def test_the_air_confirms_the_call_in_hand():
    cab = air_jumps(at("a").run(4), 2).run(4).leave("a", "gps")
    assert cab.custody("p1")[-1] == ("delivered", "air") and cab.aboard == {"p2", "p3"}


def test_the_air_confirms_a_call_that_the_truck_has_left_and_not_the_next():
    cab = at("a").run(4).leave("a", "gps").run(1).do(e.Arrive, "b", "gps").run(1)
    air_jumps(cab, 3).run(1).leave("b", "gps")
    assert cab.custody("p1")[-1] == ("delivered", "air") and cab.aboard == {"p2", "p3"}
    assert cab.facts(e.Custody)[-1].at_t == 24 * 60


@pytest.mark.parametrize(("before_min", "aboard"), [(2, False), (8, True)])
def test_the_door_may_open_before_gps_calls_it_an_arrival(before_min, aboard):
    cab = air_jumps(Cab(TRIP).leave().run(20)).run(before_min).call("a", by="gps")
    assert ("p1" in cab.aboard) == aboard


@pytest.mark.parametrize("ago_min", [0, 20], ids=["after it", "long before it"])
def test_a_jump_on_the_road_confirms_no_call(ago_min):
    assert "p1" in air_jumps(at("a").run(4).leave("a", "gps").run(3), ago_min).run(1).aboard


def test_no_door_delivers_a_stop_that_the_driver_called_closed():
    cab = at("a").do(e.Door, True).do(e.Outcome, "a", "closed").run(2).leave("a", "gps")
    assert "p1" in air_jumps(cab, 1).run(5).aboard and cab.route == ("b", "c", "a", "depot")


def test_a_pallet_whose_tag_rides_on_in_its_band_is_not_delivered_by_the_door():
    cab = at("a", TAGGED, p1=14).do(e.Door, True).run(5, p1=14).do(e.Door, False).leave("a", "gps")
    assert questions(cab.run(15, p1=14)) and ("too_warm", "p1") in cab.run(45, p1=21).alerts


@pytest.mark.parametrize("after", [{}, {"p1": 22}], ids=["left behind", "in the cab"])
def test_the_door_delivers_once_the_tag_no_longer_speaks_against_it(after):
    cab = at("a", TAGGED, p1=14).do(e.Door, True).run(5, p1=14).do(e.Door, False).leave("a", "gps")
    assert cab.run(4, **after).custody("p1")[-1] == ("delivered", "door")
    assert cab.facts(e.Custody)[-1].at_t == 25 * 60 and "a" not in cab.route


def test_the_air_overrules_no_tag_that_is_heard():
    cab = air_jumps(at("a", TAGGED, p1=21)).run(5, p1=21).leave("a", "gps").run(15, p1=21)
    assert "p1" in cab.aboard


@pytest.mark.parametrize(("front", "aboard"), [(None, False), (False, True), (True, False)])
def test_a_compartment_whose_own_door_stayed_shut_keeps_its_pallets(front, aboard):
    zones = [WARM | {"id": name} for name in ("front", "rear")]
    cab = at("a", trip("t", [bare("p1", "a", compartment="front")], None, compartments=zones))
    if front is not None:
        cab.do(e.Door, front, "front")
    assert ("p1" in cab.do(e.Door, True, "rear").run(5).leave("a", "gps").aboard) == aboard


def test_a_contact_that_reads_open_on_the_road_confirms_nothing():
    cab = Cab(TRIP).do(e.Door, True).leave().run(5).do(e.Position, 40, -75, 60).run(5)
    assert "p1" in cab.call("a", by="gps").aboard


def test_a_day_with_gps_alone_asks_once_about_each_call_and_holds_nothing_up():
    cab, asked = Cab(TRIP, trip("next", [bare("n1", "a", BERRIES)], COLD, hours=3)), []
    cab.leave(by="gps")
    for number, stop in enumerate("abc", 1):
        cab.run(10).do(e.Arrive, stop, "gps")
        assert not list(buried_loads(cab.request, cab.request.route))
        cab.run(5).leave(stop, "gps").run(6)
        assert cab.route == (*"abc"[number:], "depot") and cab.alerts == {("unconfirmed", None)}
        asked += [alert.stop for alert in questions(cab)]
        assert not cab.press("acknowledge", questions(cab)[0].key).boot(stop).run(1).alerts
    cab.do(e.Arrive, "depot", "gps")
    assert asked == [*"abc"] and cab.in_hand == ("next", "loading") and not cab.aboard
    assert cab.custody("p1")[-1] == ("unconfirmed", "gps") and not cab.status.on_the_dock
    assert cab.press("loaded").run(1).setpoint_c == 0.5 and not cab.alerts


def test_a_day_with_no_gps_asks_about_each_call_that_was_never_left():
    cab = Cab(TRIP).leave()
    for stop in "abc":
        cab.run(10).do(e.Arrive, stop, "driver")
    cab.run(10).home()
    assert cab.in_hand == ("t", "finished") and [it.stop for it in questions(cab)] == [*"abc"]
    assert cab.press("delivered", "a").custody("p1")[-1] == ("delivered", "driver")
    assert cab.press("closed", "b").aboard == {"p2"} and not questions(cab.run(30))


@pytest.mark.parametrize("how", ["a halt", "a long call", "the engine off", "unseen until restart"])
def test_a_call_out_of_order_leaves_the_route_unless_it_may_have_been_traffic(how):
    cab = Cab(TRIP).leave().run(20)
    if how == "unseen until restart":
        cab.boot("second")
    cab.do(e.Arrive, "c", "gps").run(12 if how == "a long call" else 2)
    if how == "the engine off":
        cab.boot("second")
    cab.leave("c", "gps").run(6)
    assert ("c" in cab.route) == (how == "a halt") and questions(cab)
    assert cab.call("a", "b").do(e.Arrive, "depot", "gps").in_hand == ("t", "finished")


def test_a_queue_outside_a_stop_does_not_hide_the_call_that_follows():
    cab = at("a").run(1).leave("a", "gps").run(6)
    cab.press("acknowledge", questions(cab)[0].key)
    assert "a" in [stop.id for stop in surroundings(cab.state, cab.t)[1]]
    assert not questions(cab.call("a", by="gps").run(20)) and "a" not in cab.route
    cab.do(e.Arrive, "a", "gps").do(e.Door, True).run(5).leave("a", "gps")
    assert cab.custody("p1")[-1] == ("delivered", "door")


def test_the_answer_not_yet_puts_the_stop_back():
    cab = at("a").run(1).leave("a", "gps").run(6).press("not_visited", "a")
    assert cab.route == ("a", "b", "c", "depot") and not cab.alerts
