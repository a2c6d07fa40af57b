"""What `doctor` says that a truck can raise, against what the core then does."""

import json

import pytest
from msgspec.structs import replace

from edge.config import CompartmentConfig, Config
from edge.core.events import Delays
from edge.service.coverage import coverage
from firmware_bridge.settings import BleConfig, NfcConfig, ReeferConfig
from tests.support import answers, coldhop, saved

TAGS_ONLY = Config(ble=BleConfig())
START_MIN = 40  # of the trouble, when leaving the depot is long past


def linked(profile):
    return replace(TAGS_ONLY, reefer=ReeferConfig("port", profile))


def row(config, trouble):
    return next(it for it in coverage(config) if trouble in it.trouble)


@pytest.mark.parametrize(
    ("profile", "trouble", "temp_c", "reefer"),
    [
        ("hwsim", "too warm", 8.5, {}),
        ("hwsim", "too cold", 1.5, {}),
        ("hwsim", "silent", None, {}),
        ("hwsim", "an alarm", 5, {"alarm": True}),
        ("hwsim", "setpoint is wrong", 5, {"setpoint_c": 9}),
        ("hwsim", "door", 5, {"door_open": True}),
        ("hwsim", "cooling is lost", 5, {"return_c": 9, "supply_c": 9}),
        ("dixell_xr77u", "cooling is lost", 5, {"return_c": 9}),
    ],
)
def test_the_core_alerts_as_soon_as_doctor_says(tmp_path, trip, profile, trouble, temp_c, reefer):
    said, events = row(linked(profile), trouble), []
    healthy = {"type": "reefer", "setpoint_c": 5, "return_c": 5}
    if profile == "hwsim":
        healthy |= {"supply_c": 3, "door_open": False, "defrost": False, "alarm": False}
    before_c = {8.5: 7.9, 1.5: 2.1}.get(temp_c, 5)
    for minute in range(1, START_MIN + 70):
        t, bad = 60 * minute, minute >= START_MIN
        poll = healthy | (reefer if bad else {})
        if bad and "return_c" in reefer:
            poll["return_c"] += 0.2 * (minute - START_MIN)
        events.append(poll | {"t": t})
        if (now_c := temp_c if bad else before_c) is not None:
            events.append({"t": t, "type": "reading", "sensor": "tag1", "temp_c": now_c})
        events.append({"t": t, "type": "tick"})
    told = answers(saved(tmp_path / "trip.json", trip | {"keep_order": True}), events)
    first_t = next(it["t"] for it in told if said.kind in [alert["kind"] for alert in it["alerts"]])
    sooner_min = 15 if "typical" in said.note else 1
    assert said.within_min - sooner_min <= first_t / 60 - START_MIN <= said.within_min + 1


def test_it_follows_the_trucks_devices_and_delays():
    assert {it.source for it in coverage(Config())} == {None, "the agent"}
    assert row(Config(nfc=NfcConfig()), "too warm").within_min is None
    assert row(TAGS_ONLY, "setpoint").source is row(linked("dixell_xr77u"), "alarm").source is None
    assert row(linked("penn_tc3224"), "cooling").source == "the tags"
    assert row(replace(TAGS_ONLY, alerts=Delays(too_warm_min=7)), "too warm").within_min == 7
    fitted = replace(TAGS_ONLY, air_sensor="nose", door_sensor="door")
    assert row(TAGS_ONLY, "air stays warm").source is None
    assert row(fitted, "air stays cold").source == "the air tags"
    assert row(fitted, "cooling").source == "the air tags"
    assert row(fitted, "door").source == "its contact"
    divided = replace(
        linked("hwsim"), compartments=(CompartmentConfig("front", 2), CompartmentConfig("rear"))
    )
    cooling = {it.compartment: it.source for it in coverage(divided) if "cooling" in it.trouble}
    assert cooling == {"front": "the link", "rear": "the tags"}


def test_doctor_prints_it(tmp_path):
    (config := tmp_path / "coldhop.toml").write_text("")
    assert "needs tags" in coldhop("doctor", "--config", config).stdout
    alerts = json.loads(coldhop("doctor", "--config", config, "--json").stdout)["alerts"]
    assert (alerts[0]["kind"], alerts[0]["source"]) == ("too_warm", None)
