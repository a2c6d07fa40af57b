"""The truck's own air tags and door contacts: in its config, and against what a trip says."""

import pytest
from msgspec.structs import replace

from edge.core.state import State
from edge.core.trip import Band, Compartment, Load, Sensors, Stop, Trip
from edge.errors import InputError
from edge.service.sensors import with_own_sensors_in_place
from edge.service.tags import TagBook

NOSE, TAIL, DOOR, SPARE = (f"A4:C1:38:00:00:0{number}" for number in range(4))
TAGS = f"""
tags = [
  {{ name = "nose", mac = "{NOSE}" }},
  {{ name = "tail", mac = "{TAIL}", format = "govee" }},
  {{ name = "logger", uid = "04112233" }},
]
"""
DIVIDED = f"""
compartments = [
  {{ id = "front", air_sensor = "nose" }},
  {{ id = "rear", air_sensors = ["tail"], door_sensor = "{DOOR}" }},
]
"""


@pytest.mark.parametrize(
    ("text", "sensors"),
    [
        ("", {}),
        ('air_sensors = ["nose", "tail"]', {"main": Sensors(("nose", "tail"))}),
        ('air_sensor = "nose"\ndoor_sensor = "nose"', {"main": Sensors(("nose",), "nose")}),
        ('air_sensor = "nose"\n[[compartments]]\nid = "box"', {"box": Sensors(("nose",))}),
        (DIVIDED, {"front": Sensors(("nose",)), "rear": Sensors(("tail",), DOOR)}),
    ],
)
def test_the_config_fills_the_settings(load, text, sensors):
    assert load(TAGS + text).settings().sensors == sensors


def test_a_mac_or_a_fleet_name_switches_the_radio_on(load):
    assert load(f'door_sensor = "{DOOR}"').settings().listens
    calibrated = 'air_sensor = "T7"\ntags = [{ name = "T7", offset_c = 0.2 }]\n'
    settings = load(calibrated + '[uplink]\nurl = "https://hub.example.com"').settings()
    assert settings.listens and not settings.loggers


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (DIVIDED.replace('"tail"', '"nose"'), r"\[1\].air_sensors: 'nose' is already in .*\[0\]"),
        (DIVIDED.replace(DOOR, NOSE.lower()), r"\[1\].door_sensor: .* is already in .*\[0\]"),
        ('air_sensors = ["nose", "nose"]', "'nose' is already in air_sensors"),
        ('air_sensor = "nose"\ncompartments = [{ id = "a" }, { id = "b" }]', "move it into"),
        ('air_sensor = "nose"\ncompartments = [{ id = "a", air_sensor = "tail" }]', "move it"),
        ('door_sensor = "logger"', "door_sensor: 'logger' is an NFC logger"),
        ('air_sensor = "logger"', "air_sensor: 'logger' is an NFC logger"),
        ('door_sensor = "tail"', "has the format govee"),
        ('air_sensor = "noze"', "'noze' is not a MAC"),
        ('air_sensors = "nose"', "air_sensors"),
        ('[reefer]\nair_sensor = "nose"', "reefer.air_sensor: belongs at the top"),
        ('[ble]\ndoor_sensor = "nose"', "ble.door_sensor: belongs at the top"),
    ],
)
def test_a_mistake_is_named(load, text, error):
    with pytest.raises(InputError, match=error):
        load(TAGS + text)


def fitted_to(config, tmp_path, **parts):
    book = TagBook(config.tags, tmp_path / "fleet")
    trip = Trip((Stop("depot"),), **parts)
    return with_own_sensors_in_place(trip, config.settings(), book.mac_of)


def test_a_trip_cannot_put_the_trucks_sensors_on_pallets_by_any_name(load, tmp_path):
    named = "nose", TAIL.lower(), "alias", SPARE, None
    loads = tuple(Load(f"p{n}", 2, 0, 4, sensor=name) for n, name in enumerate(named))
    trip = fitted_to(load(TAGS + DIVIDED), tmp_path, loads=loads, tags={"alias": DOOR})
    assert [each.sensor for each in trip.loads] == [None, None, None, SPARE, None]


def test_a_trip_cannot_move_them_to_another_compartment_or_count_one_twice(load, tmp_path):
    front = Compartment(2, 0, 4, id="Front", air_sensors=(NOSE, "tail", SPARE), door_sensor=DOOR)
    trip = fitted_to(load(TAGS + DIVIDED), tmp_path, compartments=(front,))
    assert trip.compartments[0].sensors == Sensors(("nose", SPARE))
    trip = fitted_to(load(TAGS + DIVIDED), tmp_path, reefer=Band(2, 0, 4, "tail"))
    assert trip.reefer == Band(2, 0, 4)


def test_a_trip_that_divides_a_single_box_may_say_where_they_are(load, tmp_path):
    front = Compartment(2, 0, 4, id="front", air_sensor="nose")
    compartments = front, replace(front, id="rear", air_sensor="tail")
    config = load(TAGS + 'air_sensors = ["nose", "tail"]')
    assert fitted_to(config, tmp_path, compartments=compartments).compartments == compartments


def test_they_are_not_offered_for_binding_by_any_name(load, tmp_path):
    config = load(TAGS + f'air_sensor = "{NOSE}"\ndoor_sensor = "{DOOR}"')
    heard_c = dict.fromkeys(("nose", NOSE, DOOR, "tail"), 3.0)
    offered = TagBook(config.tags, tmp_path / "fleet").in_range(State(config.settings()), heard_c)
    assert [tag.name for tag in offered] == ["tail"]
