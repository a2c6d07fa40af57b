"""Published payloads, independent decoders, and fuzzing."""

import json
import random
import struct
import subprocess
import sys

import pytest

from firmware_bridge.codecs import bthome, ccm, modbus, nhs3100, position
from firmware_bridge.codecs.advert import BTHOME, decode
from firmware_bridge.codecs.values import Undecodable
from firmware_bridge.settings import Field, LayoutConfig, TagConfig
from firmware_bridge.tags import Tag
from hwsim import tags
from hwsim.wire import gps
from tests.peers import bthome_ble_values
from tests.support import coldhop

MAC, KEY = "54:48:E6:8F:80:A5", "231d39c1d7cc1ab1aee224cd096db932"
ENCRYPTED = "41e445f3c9962b332211006c7c4519"
PUBLISHED = [
    ("0499", "0512fc5394c37c0004fffc040cac364200cdcbb8334c884f", 24.3, 53.49, 2977),
    ("0499", "058000ffffffff800080008000ffffffffffffffffffffff", None, None, None),
    ("0499", "03291a1ece1efc18f94202ca0b53", 26.3, 20.5, 2899),
    ("fcd2", "4002c40903bf13", 25.0, 50.55, None),
    ("fcd2", "4057ea", -22, None, None),
    ("fcd2", "4058ea", -7.7, None, None),
    ("fcd2", ENCRYPTED, 25.06, 50.55, None),
    ("feaa", "20000bb815000000004500000258", 21.0, None, 3000),
    ("ffe1", "a1016315803200aabbccddeeff", 21.5, 50, None),
    ("2a6e", "2efb", -12.34, None, None),
    ("0757", "213012b80a", 27.44, 48, None),
    ("089a", "01b708b4120ccb0bffc767", 22.28, 18, 3030),
    ("181a", "a4c138d5d498ffd33e510b7b62", -4.5, 62, 2939),
    ("181a", "5601cf38c1a462fdbd13470c64cc0f", -6.7, 50.53, 3143),
]


def kind_of(key):
    return "manufacturer" if key.startswith("0") else "service"


@pytest.mark.parametrize(("key", "payload", "temp_c", "humidity_pct", "battery_mv"), PUBLISHED)
def test_published_payloads(key, payload, temp_c, humidity_pct, battery_mv):
    done = coldhop(
        "decode", f"--{kind_of(key)}", key, payload, "--mac", MAC, "--key", KEY, "--json"
    )
    found = json.loads(done.stdout)
    assert (found["temp_c"], found["humidity_pct"], found["battery_mv"]) == (
        temp_c,
        humidity_pct,
        battery_mv,
    )


@pytest.mark.parametrize(
    "arguments",
    [("fcd2", ENCRYPTED), ("fcd2", "4002c4"), ("beef", "00"), ("fcd2", "zz"), ("1", "00")],
)
def test_decode_refuses_what_it_cannot_read(arguments):
    done = coldhop("decode", "--service", *arguments)
    assert done.returncode == 2 and "cannot decode" in done.stderr and not done.stdout


def test_ruuvi_agrees_with_ruuvitag_sensor():
    from ruuvitag_sensor.decoder import get_decoder

    dice = random.Random(1)
    for _ in range(3000):
        five = b"\x05" + dice.randbytes(23)
        three = bytes(
            [3, dice.randrange(201), dice.randrange(256), dice.randrange(100)]
        ) + dice.randbytes(10)
        for payload in (five, three):
            ours, theirs = (
                decode("manufacturer", 0x0499, payload),
                get_decoder(payload[0]).decode_data(payload.hex()),
            )
            expected = theirs["temperature"], theirs["humidity"], theirs["battery"]
            assert (ours.temp_c, ours.humidity_pct, ours.battery_mv) == pytest.approx(
                expected, abs=0.0051
            )


def test_bthome_agrees_with_bthome_ble():
    from cryptography.hazmat.primitives.ciphers.aead import AESCCM

    dice, mac, key = random.Random(2), bytes.fromhex(MAC.replace(":", "")), bytes.fromhex(KEY)
    others = sorted(
        set(bthome.SIZES)
        - {*bthome.TEMPERATURES, *bthome.HUMIDITIES, 0, 1, 0x0C, 0x4A, 0x3A, 0x3C, 0x50}
    )
    for count in range(3000):
        ids = {
            dice.choice(list(bthome.TEMPERATURES)),
            dice.choice([3, 0x2E]),
            *dice.sample(others, 3),
        }
        body = b"".join(bytes([it]) + dice.randbytes(bthome.SIZES[it]) for it in sorted(ids))
        payload, secret = b"\x40" + body, key if count % 3 == 0 else None
        if secret:
            counter = struct.pack("<I", count + 200)
            sealed = AESCCM(key, 4).encrypt(mac + b"\xd2\xfc\x41" + counter, body, None)
            payload = b"\x41" + sealed[:-4] + counter + sealed[-4:]
        ours, theirs = (
            decode(*BTHOME, payload, mac, secret),
            bthome_ble_values(MAC, payload, secret),
        )
        assert (ours.temp_c, ours.humidity_pct) == pytest.approx(
            (theirs["temperature"], theirs["humidity"]), abs=0.051 if 0x58 in ids else 1e-6
        ), payload.hex()


def mutants(seeds, count):
    dice = random.Random(3)
    for _ in range(count):
        data = bytearray(dice.choice(seeds))
        for _ in range(dice.randint(1, 4)):
            at = dice.randint(0, len(data))
            data[at : at + dice.choice([0, 1, 1, 40])] = dice.randbytes(dice.choice([0, 1, 1, 2]))
        yield bytes(data)


def with_checksum(line):
    return gps.sentence(line.decode("ascii", "ignore"))


RMC = gps.rmc(1.78e9, -43.5, 172.25, 50)
TPV = (
    b'{"class":"TPV","mode":3,"lat":43.5,"lon":-80.5,"speed":10,"time":"2026-07-01T06:00:00.000Z"}'
)
ASKED = modbus.request(1, 3, 0, 1)
PARSERS = {
    "nmea": (
        lambda data: position.nmea(with_checksum(data)),
        [RMC[1:-5], b"GPGGA,081500,5006.0,N,00812.0,E,1,07"],
    ),
    "gpsd": (position.gpsd, [TPV]),
    "modbus": (
        lambda data: modbus.find_reply(ASKED, data),
        [ASKED + bytes.fromhex("0103020032") + modbus.crc(bytes.fromhex("0103020032"))],
    ),
    "nhs3100 config": (nhs3100.parse_config, [b"\x48\x01" + bytes(40), b"\x48\x01" + bytes(23)]),
    "nhs3100 log": (
        lambda data: nhs3100.parse_measurements(data, 0),
        [b"\x46\x01" + bytes(6) + b"\x02" + bytes(7)],
    ),
} | {
    f"{kind} {number:04x}": (
        lambda data, key=(kind, number): decode(*key, data, bytes(6), bytes(16)),
        [bytes.fromhex(row[1]) for row in PUBLISHED if int(row[0], 16) == number] or [b"\x30"],
    )
    for kind, number in sorted(
        {(kind_of(row[0]), int(row[0], 16)) for row in PUBLISHED} | {("service", 0x2A6F)}
    )
}


@pytest.mark.parametrize("name", PARSERS)
def test_a_parser_gives_a_value_or_a_clean_refusal(name):
    (parse, seeds), outcomes = PARSERS[name], set()
    for data in mutants(seeds, 4000):
        try:
            outcomes.add(parse(data) is not None)
        except Undecodable:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_positions():
    fix = position.nmea(RMC)
    assert (fix.lat, fix.lon, fix.speed_kmh, fix.utc_s) == pytest.approx(
        (-43.5, 172.25, 50, 1.78e9), abs=0.1
    )
    assert position.gpsd(TPV).speed_kmh == 36
    for bad in (RMC.replace(b"43", b"44"), gps.SEARCHING):
        with pytest.raises(Undecodable):
            position.nmea(bad)


def heard(adverts, layouts=(), every_s=1, **config):
    tag = Tag(TagConfig("t", MAC, **config), layouts)
    return [
        told[0].temp_c if told else None
        for told in (tag.hear([it], -70, n * every_s) for n, it in enumerate(adverts))
    ]


def test_replays_are_dropped_but_a_wrap_or_a_new_battery_is_not():
    assert heard(tags.bthome(4, n) for n in (254, 255, 255, 0, 250, 1)) == [4, 4, None, 4, None, 4]
    assert heard(tags.ruuvi(-4, n) for n in (900, 0, 1, 2, 3)) == [-4, None, None, -4, -4]
    assert heard(tags.ruuvi(4, n) for n in (900, 1, 901, 2, 902, 3)) == [4, None, 4, None, 4, None]


def test_a_tag_back_in_range_is_believed_at_once_unless_it_is_encrypted():
    assert heard([tags.bthome(4, 200), tags.bthome(5, 150)], every_s=3600) == [4, 5]
    assert heard([(*BTHOME, bytes.fromhex(ENCRYPTED))] * 2, every_s=3600, key=KEY) == [25.06, None]


def test_sentinels_absurd_values_and_plain_payloads_from_a_keyed_tag_are_dropped():
    none = "manufacturer", 0x0499, bytes.fromhex(PUBLISHED[1][1])
    assert (
        heard([none, tags.ruuvi(163.8, 1), tags.ruuvi(-163.8, 2), tags.bthome(85, 3)]) == [None] * 4
    )
    secret = (*BTHOME, bytes.fromhex(ENCRYPTED))
    assert heard([tags.bthome(4, 1), secret, secret], key=KEY) == [None, 25.06, None]


def test_a_layout_from_the_config_needs_no_code():
    layout = LayoutConfig(
        "mine", Field(1, "i16be", 0.1, none=(0x7FFF,)), manufacturer="1234", prefix="aa"
    )
    adverts = [
        ("manufacturer", 0x1234, bytes.fromhex(it)) for it in ("aaffce", "aa7fff", "bb0001", "aa00")
    ]
    assert heard(adverts, [layout]) == [-5, None, None, None]


def test_a_loggers_wrong_and_drifting_clock_is_corrected():
    config = nhs3100.LogConfig(config_s=1000, interval_s=600, count=10, start_s=1000, now_s=7000)
    assert nhs3100.age_s(config, 0, utc_s=1000 + 6120) == pytest.approx(6120)
    assert nhs3100.age_s(config, 9, utc_s=1.78e9) == nhs3100.age_s(config, 9, None) == 600


def test_a_stopped_loggers_samples_keep_their_own_times():
    old = b"\x48\x01" + bytes(4) + struct.pack("<IH6xHxI", 10**9, 600, 288, 3)
    config = nhs3100.parse_config(old)
    assert config.count == 288 and nhs3100.age_s(config, 1, 10**9 + 500_600) == 500_000
    with pytest.raises(Undecodable, match="true time"):
        nhs3100.age_s(config, 1, None)


def test_a_frame_with_no_temperature_does_not_use_up_its_count():
    from cryptography.hazmat.primitives.ciphers.aead import AESCCM

    def frame(count, body):
        counter = struct.pack("<I", count)
        nonce = bytes.fromhex(MAC.replace(":", "")) + b"\xd2\xfc\x41" + counter
        sealed = AESCCM(bytes.fromhex(KEY), 4).encrypt(nonce, body, None)
        return *BTHOME, b"\x41" + sealed[:-4] + counter + sealed[-4:]

    battery, cold = b"\x01\x50", b"\x02\x2c\x01"
    frames = [frame(count, body) for count in (500, 501) for body in (battery, cold, cold)]
    assert heard(frames, key=KEY) == [None, 3, None] * 2


def test_a_sealed_payload_opens_only_if_no_bit_of_it_has_changed():
    from cryptography.hazmat.primitives.ciphers.aead import AESCCM

    dice = random.Random(4)
    for size in range(1, 40):
        plain, key, nonce = dice.randbytes(size), dice.randbytes(16), dice.randbytes(12 + size % 2)
        extra = b"\x11" if size % 3 else None
        parts = [AESCCM(key, 4).encrypt(nonce, plain, extra), key, nonce, extra]
        assert ccm.decrypt(*parts) == plain
        for index in range(4 if extra else 3):
            altered = bytearray(parts[index])
            altered[dice.randrange(len(altered))] ^= 1 << dice.randrange(8)
            with pytest.raises(Undecodable, match="altered"):
                ccm.decrypt(*parts[:index], bytes(altered), *parts[index + 1 :])


def test_decoding_loads_no_decoders_library():
    code = f"""
import sys
import edge.service.main, firmware_bridge.transports.ble
from firmware_bridge.codecs import advert
advert.decode("service", 0xFCD2, *map(bytes.fromhex, {[ENCRYPTED, MAC.replace(":", ""), KEY]}))
heavy = ("_ble", "_sensor", "Decoder")
print([name for name in sys.modules if "." not in name and name.endswith(heavy)])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
