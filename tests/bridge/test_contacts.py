"""Door contacts: each maker's frames, and which of them count as a change."""

import json
import struct

import pytest

from firmware_bridge.codecs.advert import BTHOME, decode
from firmware_bridge.ports import Contact, Sample
from firmware_bridge.settings import TagConfig
from firmware_bridge.tags import Tag
from hwsim import tags
from tests.peers import bthome_ble_values, theengs_fields
from tests.support import coldhop

MAC, KEY = "54:48:E6:8F:80:A5", bytes(range(16))
MAC_BYTES = bytes.fromhex(MAC.replace(":", ""))
OPEN, SHUT = True, False


def sealed(body, count):
    from cryptography.hazmat.primitives.ciphers.aead import AESCCM

    counter = struct.pack("<I", count)
    secret = AESCCM(KEY, 4).encrypt(MAC_BYTES + b"\xd2\xfc\x45" + counter, body, None)
    return (*BTHOME, b"\x45" + secret[:-4] + counter + secret[-4:])


@pytest.mark.parametrize("is_open", [OPEN, SHUT])
@pytest.mark.parametrize(
    ("object_id", "name"),
    [(0x11, "opening"), (0x1A, "door"), (0x1B, "garage_door"), (0x2D, "window")],
)
def test_bthome_agrees_with_bthome_ble(object_id, name, is_open):
    body = bytes([0x01, 90, object_id, is_open])
    for payload, key in ((b"\x44" + body, None), (sealed(body, 500)[2], KEY)):
        ours = decode(*BTHOME, payload, MAC_BYTES, key)
        assert ours.door_open is bthome_ble_values(MAC, payload, key)[name] is is_open


@pytest.mark.parametrize("is_open", [OPEN, SHUT])
def test_a_shelly_contact_agrees_with_theengs(is_open):
    payload = bytes.fromhex(f"44005d016405e803002d{is_open:02x}3f0000")
    theirs = theengs_fields(MAC, *BTHOME, payload, "SBDW-002C")
    assert decode(*BTHOME, payload).door_open is theirs["open"] is is_open


@pytest.mark.parametrize(
    ("flag", "number", "payload", "door_open"),
    [
        ("--manufacturer", "089a", "01b708b4120ccb0bffc767", OPEN),  # Teltonika's own example
        ("--manufacturer", "089a", "014c", SHUT),
        ("--manufacturer", "089a", "010908b4", None),  # its magnet's sensor is switched off
        ("--manufacturer", "0757", "320a00", OPEN),  # advlib's example
        ("--manufacturer", "0757", "320b00", SHUT),
        ("--service", "2a06", "0b00", SHUT),
        ("--service", "fcd2", "4002c409", None),
    ],
)
def test_decode_shows_the_door(flag, number, payload, door_open):
    done = coldhop("decode", flag, number, payload, "--json")
    assert json.loads(done.stdout)["door_open"] is door_open


def doors(adverts, every_s=1, key=None):
    tag = Tag(TagConfig("door", MAC, key=key and key.hex()), [])
    heard = (tag.hear([advert], -70, n * every_s) for n, advert in enumerate(adverts))
    return [next((each.open for each in told if isinstance(each, Contact)), None) for told in heard]


@pytest.mark.parametrize("encode", tags.CONTACTS)
@pytest.mark.parametrize(
    "counts", [(1, 2, 3, 4), (254, 255, 256, 257), (90, 91, 0, 1), (7, 7, 7, 7)], ids=str
)
def test_no_change_is_dropped_at_a_wrap_a_restart_or_a_count_that_stands(encode, counts):
    states = [OPEN, SHUT, OPEN, SHUT]
    assert doors(map(encode, states, counts)) == states


def test_a_late_copy_does_not_move_the_door():
    opened, shut = tags.bthome_contact(OPEN, 1), tags.bthome_contact(SHUT, 2)
    assert doors([opened, shut, opened, shut]) == [OPEN, SHUT, None, SHUT]
    assert doors([opened, shut, opened], every_s=100) == [OPEN, SHUT, OPEN]  # it has restarted


def test_an_encrypted_contact_may_restart_but_not_be_replayed_or_forged():
    shut, opened = sealed(b"\x1a\x00", 900), sealed(b"\x1a\x01", 901)
    adverts = shut, opened, shut, tags.bthome_contact(SHUT, 3), sealed(b"\x1a\x00", 1)
    assert doors(adverts, every_s=3600, key=KEY) == [SHUT, OPEN, None, None, SHUT]


def test_one_tag_gives_the_air_and_the_door_and_a_failed_probe_does_not_hide_the_door():
    tag = Tag(TagConfig("eye", MAC), [])
    assert tag.hear([tags.eye_contact(OPEN, 0, -4.5)], -70, 0) == [
        Sample("eye", -4.5, battery_mv=3030, rssi_dbm=-70),
        Contact("eye", OPEN, battery_mv=3030, rssi_dbm=-70),
    ]
    assert doors([tags.eye_contact(SHUT, 0, 163.0)]) == [SHUT]


@pytest.mark.parametrize(("kind", "is_contact"), [(0, True), (1, False), (2, False)])
def test_elas_movement_and_input_sensors_are_no_contacts(kind, is_contact):
    payloads = [("service", 0x2A06, b"\x0a\x00"), ("service", 0x2A3F, bytes([kind]))]
    told = Tag(TagConfig("puck", MAC), []).hear(payloads, None, 0)
    assert told == ([Contact("puck", OPEN)] if is_contact else [])
