"""BTHome v2, plain or encrypted."""

from firmware_bridge.codecs.ccm import decrypt
from firmware_bridge.codecs.values import Decoded, Undecodable

ENCRYPTED, HAS_MAC = 0x01, 0x02
# An object has no length of its own, so even those that are skipped must be known.
_IDS_BY_SIZE = {
    1: bytes([0x00, 0x01, 0x09, 0x0F, 0x10, 0x11, *range(0x15, 0x30)]).hex() + "3a46575859606465",
    2: "02030607080c0d0e1213143c3d3f40414344454748494a5152565a5d5e5f61f0",
    3: "04050a0b424bf2",
    4: "3e4c4d4e4f50555b5c6263f1",
}
SIZES = {object_id: size for size, ids in _IDS_BY_SIZE.items() for object_id in bytes.fromhex(ids)}
TEXT, RAW, COMMAND = 0x53, 0x54, 0x3B
TEMPERATURES = {0x02: 0.01, 0x45: 0.1, 0x57: 1.0, 0x58: 0.35}
HUMIDITIES = {0x03: 0.01, 0x2E: 1.0}
DOORS = 0x11, 0x1A, 0x1B, 0x2D  # an opening, a door, a garage door and a window; 1 is open
PACKET_ID, BATTERY, VOLTAGE = 0x00, 0x01, 0x0C


def decode(payload: bytes, mac: bytes | None = None, key: bytes | None = None) -> Decoded:
    """Decode a frame. Of several temperatures, or several doors, the first is taken."""
    flags = payload[0]
    if flags >> 5 != 2:
        raise Undecodable(f"this is BTHome version {flags >> 5}, not 2")
    body = payload[7:] if flags & HAS_MAC else payload[1:]
    counter, bits = None, 8
    if flags & ENCRYPTED:
        counter, bits = int.from_bytes(body[-8:-4], "little"), 32
        nonce = mac and mac + b"\xd2\xfc" + bytes([flags]) + body[-8:-4]
        body = decrypt(body[:-8] + body[-4:], key, nonce, None)
    temp_c = humidity_pct = battery_pct = battery_mv = door_open = None
    at = 0
    while at < len(body):
        kind, at = body[at], at + 1
        if kind in (TEXT, RAW):
            size = 1 + body[at]
        elif kind == COMMAND:
            size = 2 + (body[at] & 0x1F)
        elif not (size := SIZES.get(kind, 0)):
            break  # newer than this table; the specification says to keep what came before
        value, at = body[at : at + size], at + size
        if at > len(body):
            raise Undecodable(f"object {kind:02X} is cut short")
        if kind in TEMPERATURES and temp_c is None:
            temp_c = round(int.from_bytes(value, "little", signed=True) * TEMPERATURES[kind], 2)
        elif kind in HUMIDITIES and humidity_pct is None:
            humidity_pct = round(int.from_bytes(value, "little") * HUMIDITIES[kind], 2)
        elif kind in DOORS and door_open is None:
            door_open = bool(value[0])
        elif kind == BATTERY:
            battery_pct = value[0]
        elif kind == VOLTAGE and battery_mv is None:
            battery_mv = int.from_bytes(value, "little")
        elif kind == PACKET_ID and counter is None:
            counter = value[0]
    values = temp_c, humidity_pct, battery_pct, battery_mv, counter, bits
    return Decoded("bthome_v2", *values, encrypted=bits > 8, door_open=door_open)
