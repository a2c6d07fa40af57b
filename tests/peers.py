"""Other people's decoders of BLE tags, as functions."""

import importlib
import json
import logging


def bthome_ble_advert(mac, payload):
    from habluetooth import BluetoothServiceInfoBleak

    uuid = "0000fcd2-0000-1000-8000-00805f9b34fb"
    return BluetoothServiceInfoBleak(
        "tag", mac, -60, {}, {uuid: payload}, [uuid], "", None, None, False, 0.0, None
    )


def bthome_ble_values(mac, payload, key=None):
    from bthome_ble import BTHomeBluetoothDeviceData

    logging.getLogger("bthome_ble").setLevel(logging.ERROR)
    update = BTHomeBluetoothDeviceData(bindkey=key).update(bthome_ble_advert(mac, payload))
    values = update.entity_values | update.binary_entity_values
    return {key.key: value.native_value for key, value in values.items()}


def library_values(parser, mac, kind, number, payload, name="", uuids=(), key=None):
    """The (temp_c, humidity_pct) that one of Home Assistant's parsers finds: "module.Class"."""
    from habluetooth import BluetoothServiceInfoBleak

    module, _, class_name = parser.partition(".")
    made = getattr(importlib.import_module(module), class_name)(**({"bindkey": key} if key else {}))
    uuid = f"0000{number:04x}-0000-1000-8000-00805f9b34fb"
    data = ({number: payload}, {}) if kind == "manufacturer" else ({}, {uuid: payload})
    advert = BluetoothServiceInfoBleak(
        name, mac, -60, *data, list(uuids), "", None, None, False, 0.0, None
    )
    values = {it.key: value.native_value for it, value in made.update(advert).entity_values.items()}
    return values.get("temperature"), values.get("humidity")


def theengs_fields(mac, kind, number, payload, name=""):
    from TheengsDecoder import decodeBLE

    advert = {"id": mac, "name": name}
    if kind == "manufacturer":
        advert["manufacturerdata"] = (number.to_bytes(2, "little") + payload).hex()
    else:
        advert |= {"servicedatauuid": f"{number:04x}", "servicedata": payload.hex()}
    return json.loads(decodeBLE(json.dumps(advert)) or "{}")


def theengs_values(mac, kind, number, payload, name=""):
    found = theengs_fields(mac, kind, number, payload, name)
    return found.get("tempc"), found.get("hum")
