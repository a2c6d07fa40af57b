"""What the screen says for a status, with no browser."""

from msgspec.structs import replace

from edge.cli.status import _load
from edge.core import events as e
from edge.display.parts import PageContext
from edge.display.screen import screen
from edge.display.settings import DisplayConfig
from edge.wording.texts import Texts
from tests.core.cab import Cab
from tests.display.cab import DRIVING, WARM, load
from tests.display.truck import SSCC, air_only, estimated, round_of


def drawn(status, sheet="", language="en"):
    return screen(PageContext(status, "open", DisplayConfig(), Texts(language, "C")), sheet)


def at_the_depot():
    return Cab(mode="advise").offer(round_of())


def test_a_reload_names_what_came_back_and_leaving_asks_about_it():
    status = at_the_depot().status
    back = load("B9", "mushroom", 2, stop="depot", left_over=True)
    status = replace(status, loads=(*status.loads, back), cab=replace(status.cab, findings=()))
    home = drawn(status, "check")
    assert home.remarks[0].text == "Unload first: B9"
    assert [it.sheet for it in home.buttons] == ["unloaded", "check", "more"]
    assert [it.label for it in home.sheet.tiles] == ["B9 mushroom"]


def test_a_box_far_under_its_setpoint_is_not_called_precooled():
    home = drawn(at_the_depot().run(1, {"setpoint_c": 0.5, "return_c": -8}).status, "check")
    (remark,) = home.remarks
    assert "Too cold: air -8.0" in remark.text and "Too cold" in home.sheet.tiles[0].detail
    assert remark.tone == "bad"


def test_an_alert_gives_the_time_of_the_next_pallet_that_can_be_saved():
    alert = replace(WARM, minutes_left={"p1": 0, "p2": 0, "p3": 20, "p4": 45})
    details = " ".join(drawn(replace(DRIVING, alerts=(alert,))).notice.details)
    assert "p1 is out of range; p3 has an estimated 20 min left; 2" in details.replace("\xa0", " ")


def test_a_missing_pallet_that_turns_up_at_its_stop_can_be_delivered():
    name = SSCC.format(0)
    cab = at_the_depot().press("missing", name).press("leave", "depot").press("arrived", "a")
    (tile,) = (it for it in drawn(cab.status).pallets if it.label.startswith(name))
    (found,) = drawn(cab.status, tile.sheet).sheet.buttons
    assert name in cab.press(found.press.action, name).aboard


def test_a_failed_device_is_told_in_the_drivers_words_with_its_error_kept():
    status = at_the_depot().do(e.Health, "gps", False, "No such device").run(3).status
    shown = drawn(status, "alerts", "es")
    assert shown.notice.text.startswith("Falló el GPS")
    assert shown.notice.details == ("Avise al despacho",)
    assert "Para el instalador: gps: No such device" in [it.text for it in shown.sheet.remarks]


def test_a_truck_that_is_not_listening_does_not_say_that_no_tag_is_in_range():
    status, sheet = at_the_depot().status, f"tags/{SSCC.format(0)}"
    assert "No other tag is in range" in drawn(status, sheet).sheet.remarks[0].text
    assert "radio is off" in drawn(replace(status, devices=()), sheet).sheet.remarks[0].text


def test_a_logger_that_has_not_been_read_is_not_shown_as_good():
    tile = drawn(Cab(round_of(1), loggers=("tag-0",)).status).pallets[0]
    assert (tile.detail, tile.tone) == ("Logger tag-0, not read", None)


def test_a_stray_tap_can_be_ignored_and_that_undone():
    cab = at_the_depot().do(e.Tap, "04A1B2C3", "nhs3100")
    press = drawn(cab.status).notice.buttons[-1].press
    assert drawn(cab.press(press.action, press.target).status).notice is None
    assert drawn(cab.undo().status).notice.details == ("04A1B2C3",)


def plain(text):
    return text.replace("\xa0", " ")


def test_a_truck_with_only_air_tags_is_asked_for_no_pallets_tag():
    home = drawn(air_only().status, "tags/P01")
    assert {(tile.detail, tile.tone) for tile in home.pallets} == {("a", None), ("b", None)}
    assert "needs no tag" in home.sheet.remarks[0].text and not home.sheet.tiles
    assert [button.press.action for button in home.buttons if button.press] == ["loaded", "leave"]


def test_an_estimate_is_never_shown_as_a_measurement():
    status = air_only().leave().run(1, nose=1, tail=2).press("arrived", "a").status
    boxes = (replace(status.compartments[0], air_c=(1.0, 2.0)),)
    alert = replace(WARM, minutes_left={"P01": 0, "P02": 20})
    status = replace(status, loads=estimated(status), compartments=boxes, alerts=(alert,))
    home = drawn(status)
    assert [(plain(tile.detail), tile.tone) for tile in home.pallets[:2]] == [
        ("Estimate ≈4.2 °C (3.4 to 5.0), limit 3 °C", "bad"),
        ("Estimate ≈1.5 °C (0.7 to 2.3)", None),
    ]
    assert "P01 is estimated out of range; P02 has an estimated 20" in " ".join(home.notice.details)
    assert plain(home.corner).startswith("Air 1.0 to 2.0 °C")
    in_a_terminal = plain(_load(status.loads[1], Texts("en", "F")))
    assert "34.7 °F (estimate, 90% within 33.2 to 36.2 °F)" in in_a_terminal
