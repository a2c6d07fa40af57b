"""Decode one BLE advertisement's payload: the bytes after the company id or UUID.

example:
  coldhop decode --manufacturer 0499 0512fc5394c37c0004fffc040cac364200cdcbb8334c884f
  coldhop decode --service fcd2 4002c40903bf13
  coldhop decode --service fcd2 4400071a01
  coldhop decode --name tps --manufacturer fb76 00000010805908
"""

import argparse
from pathlib import Path

import msgspec

from edge.cli.output import note, print_json, print_table
from edge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kind = parser.add_mutually_exclusive_group(required=True)
    kind.add_argument("--manufacturer", metavar="ID", help="four hex digits")
    kind.add_argument("--service", metavar="UUID", help="four hex digits")
    parser.add_argument("payload", metavar="HEX")
    parser.add_argument("--mac", help="the tag's, for encrypted BTHome or Xiaomi")
    parser.add_argument("--key", help="its key")
    parser.add_argument(
        "--name", help="the name that it advertises: Inkbird, ThermoPro and SensorPush need it"
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="try its [[layouts]] too")


def run(args: argparse.Namespace) -> int:
    from firmware_bridge.codecs.advert import WITH_NAME, Kind, decode
    from firmware_bridge.codecs.values import is_plausible
    from firmware_bridge.settings import LayoutConfig, parse_hex

    layouts: tuple[LayoutConfig, ...] = ()
    if args.config:
        from edge.config import load_config

        layouts = load_config(args.config).layouts
    kind: Kind = "service" if args.manufacturer is None else "manufacturer"
    try:
        number = int.from_bytes(parse_hex(getattr(args, kind), f"--{kind}", 2))
        mac = parse_hex(args.mac, "--mac", 6) if args.mac else None
        key = parse_hex(args.key, "--key", 16) if args.key else None
        found = decode(kind, number, parse_hex(args.payload, "HEX"), mac, key, layouts, args.name)
    except ValueError as error:
        unnamed = kind == "manufacturer" and args.name is None and "no format" in str(error)
        hint = "; an Inkbird, ThermoPro or SensorPush needs --name" if unnamed else ""
        raise InputError(f"cannot decode: {error}{hint}") from None
    if args.name is None and (kind, number) in WITH_NAME and found.format in ("govee", "switchbot"):
        note("other products share this id: give --name to be sure that this is a thermometer")
    fields = msgspec.structs.asdict(found)
    del fields["counter_bits"]
    fields["plausible"] = found.temp_c is None or is_plausible(found.temp_c)
    if not fields["plausible"]:
        note("no load has this temperature: the agent would not keep it")
    if args.json:
        print_json(fields)
    else:
        print_table([[name, "none" if value is None else value] for name, value in fields.items()])
    return 0
