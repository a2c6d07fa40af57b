"""A folder of trip files, such as a truck's inbox: what it holds, and what each file is called."""

import contextlib
import hashlib
import re
import time
from collections.abc import Mapping
from pathlib import Path

from edge.core.trip import Trip
from edge.errors import InputError
from edge.formats.dispatch.runs import UNDATED_S
from edge.formats.text import read_json
from edge.formats.trip.document import MOST_BYTES, parse_trip
from edge.formats.trip.products import Product
from edge.formats.trip.withdrawal import parse_withdrawal

MOST_FILES = 2000  # the newest; a folder that is never cleared must not slow the morning down


def file_name(name: str) -> str:
    """A name that is safe on any disk, and differs wherever `name` does."""
    plain = re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:80].lstrip("-")
    return plain if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def trips_in_folder(folder: Path, products: Mapping[str, Product]) -> list[Trip]:
    """The latest form of each trip in the folder, or in the `done` to which a truck moves them.

    Withdrawn trips are left out, as are files that are no trips.
    """
    files = []
    for path in (*folder.glob("[!.]*.json"), *folder.glob("done/*.json")):
        with contextlib.suppress(OSError):
            if path.is_file():
                files.append((path.stat().st_mtime, path.parent == folder, path))
    trips: dict[str, Trip] = {}
    for written_s, _, path in sorted(files)[-MOST_FILES:]:
        # The truck may take a file between the listing and the reading.
        source = path if path.exists() else folder / "done" / path.name
        with contextlib.suppress(InputError):
            document = read_json(source, MOST_BYTES)
            if withdrawal := parse_withdrawal(document, str(path)):
                sent = trips.get(withdrawal.withdraw)
                if sent and withdrawal.depart in (None, sent.depart):
                    del trips[sent.id]
                continue
            trip = parse_trip(document, str(path), products)
            if trip.depart or time.time() - written_s < UNDATED_S:
                trips[trip.id] = trip
    return list(trips.values())
