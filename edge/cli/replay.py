"""Run the core on events from standard input, one JSON object a line, and answer each tick.

example:
  echo '{"t": 60, "type": "tick"}' | coldhop replay trip.json --db day.db
"""

import argparse
import sys
from pathlib import Path
from typing import get_args

import msgspec

from edge.cli import flags
from edge.cli.output import note
from edge.core.events import TRUCK_MODEL, Model, Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trip", type=Path, metavar="TRIP")
    parser.add_argument(
        "--db", type=Path, metavar="FILE", help="store the events, and resume from them"
    )
    parser.add_argument(
        "--resolution-c",
        type=flags.number(0.05, 2),
        default=0.1,
        metavar="X",
        help="the reefer's step (default: %(default)g)",
    )
    parser.add_argument(
        "--model",
        choices=get_args(Model),
        default=TRUCK_MODEL,
        help="the planner's (default: %(default)s)",
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a truck's config, to try its [alerts] delays"
    )
    flags.add_products(parser)


def run(args: argparse.Namespace) -> int:
    from edge.formats.text import read_json
    from edge.formats.trip.document import parse_trip
    from edge.formats.trip.products import load_products
    from edge.service.replay import Replay
    from edge.store.journal import Journal

    products = load_products(args.products)
    trip = parse_trip(read_json(args.trip), str(args.trip), products)
    settings = Settings(model=args.model, resolution_c=args.resolution_c)
    if args.config:
        from edge.config import load_config

        settings = msgspec.structs.replace(settings, delays=load_config(args.config).alerts)
    journal = Journal(args.db, signs=True) if args.db else None
    try:
        for answer in Replay(trip, settings, products, journal, note).run(sys.stdin.buffer):
            sys.stdout.buffer.write(msgspec.json.encode(answer) + b"\n")
            sys.stdout.flush()
    finally:
        if journal:
            journal.close()
    return 0
