"""A pallet manifest, joined to the runs of a stop list."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from msgspec.structs import replace

from edge.core.trip import Load, Trip, mac_in
from edge.errors import InputError
from edge.formats.cells import amount
from edge.formats.dispatch.compartments import tag_name, with_compartments
from edge.formats.dispatch.manifest_rows import PalletRow, place_rows
from edge.formats.dispatch.runs import Earlier, PlannedRun
from edge.formats.options import Note, Options, listing, quote
from edge.formats.table.rows import Row
from edge.formats.table.sheet import Sheet
from edge.formats.trip.document import resolve_load
from edge.formats.trip.pallet import mix_loads
from edge.formats.trip.products import Product

T = TypeVar("T")


def join_manifest(
    path: Path,
    runs: Sequence[PlannedRun],
    products: Mapping[str, Product],
    options: Options,
    earlier: Earlier,
    note: Note,
    problems: list[str],
) -> list[PlannedRun]:
    """The runs, with the manifest's pallets and setpoints. Faults of rows go to `problems`."""
    sheet = Sheet(
        path,
        "manifest",
        "pallets' products and stops",
        replace(options, sheet=None),
        note,
        problems,
    )
    if not (sheet.has("product") and sheet.has("stop")):
        raise InputError(
            f"{path}: needs columns for the product and the stop; name them with --column"
        )
    if sheet.has("position"):
        note(f"{path}: positions count from the nose, so a higher one stands in a lower one's way")
    return [
        replace(run, trip=_with_pallets(run, sheet, rows, products, note))
        for run, rows in zip(runs, place_rows(sheet, runs, earlier, note), strict=True)
    ]


def _with_pallets(
    run: PlannedRun,
    sheet: Sheet,
    rows: list[PalletRow],
    products: Mapping[str, Product],
    note: Note,
) -> Trip:
    """The run's trip, with the pallets, tags and compartments of its rows."""
    pallets: dict[str, list[PalletRow]] = defaultdict(list)
    for count, line in enumerate(rows, 1):
        pallets[sheet.text(line.row, "pallet") or f"pallet {count}"].append(line)
    loads: list[Load] = []
    positions: dict[str, float] = {}
    compartments: dict[str | None, list[Row]] = defaultdict(list)
    for name, lines in pallets.items():
        if load := _pallet(sheet, name, lines, products, note):
            loads.append(load)
            own = [line.row for line in lines]
            compartments[load.compartment] += own
            position = _pallet_value(
                sheet, own, "position", partial(sheet.number, least=0, most=1000)
            )
            if position is not None:
                positions[name] = position
    for stop in run.pickups:
        if all(load.pickup != stop for load in loads):
            note(f"{run.id}: no pallet is collected at the pickup {quote(stop)}")
    loads = _with_load_order(loads, positions, lambda text: note(f"{run.id}: {text}"))
    tags = run.trip.tags | _tag_macs(sheet, [line.row for line in rows])
    trip = replace(run.trip, loads=(*run.trip.loads, *loads), tags=tags)
    return with_compartments(trip, sheet, compartments, lambda text: note(f"{run.id}: {text}"))


def _tag_macs(sheet: Sheet, rows: list[Row]) -> dict[str, str]:
    """The MAC of each named tag that has one. A tag with no name goes by its MAC."""
    macs: dict[str, str] = {}
    for row in rows:
        name, text = (tag_name(sheet.text(row, field)) for field in ("sensor", "mac"))
        if not text:
            continue
        if (mac := mac_in(text)) is None:
            sheet.fault(row, "is not a MAC, such as AA:BB:CC:DD:EE:FF", "mac")
        elif name and macs.get(name, mac) != mac:
            sheet.fault(row, f"differs from an earlier row's, for the tag {quote(name)}", "mac")
        elif name and name not in macs and mac in macs.values():
            sheet.fault(row, "is another tag's too", "mac")
        elif name:
            macs[name] = mac
    return macs


def _pallet(
    sheet: Sheet, name: str, lines: list[PalletRow], products: Mapping[str, Product], note: Note
) -> Load | None:
    """The pallet that these rows make up; None after a fault."""
    rows = [line.row for line in lines]
    whole: dict[str, Any] = {"id": name, "stop": lines[0].stop, "pickup": lines[0].pickup}
    for line in lines:
        for field in ("stop", "pickup"):
            if getattr(line, field) != whole[field]:
                sheet.fault(
                    line.row, f"differs from row {rows[0].number}, of the same pallet", field
                )
    for field in ("sensor", "epc"):
        whole[field] = _pallet_value(sheet, rows, field, lambda *at: tag_name(sheet.text(*at)))
    whole["sensor"] = whole["sensor"] or _pallet_value(
        sheet, rows, "mac", lambda *at: mac_in(sheet.text(*at))
    )
    # A truck's config names its compartments in small letters, and a spreadsheet seldom does.
    whole["compartment"] = _pallet_value(
        sheet, rows, "compartment", lambda *at: sheet.text(*at).lower()
    )
    loads = []
    for row in rows:
        fields = whole | _line_fields(sheet, row, note)
        if not fields["product"] and None in (fields["ideal_c"], fields["min_c"], fields["max_c"]):
            sheet.fault(row, "names no product, so it needs an ideal, a min and a max")
            continue
        try:
            loads.append(
                resolve_load({k: v for k, v in fields.items() if v is not None}, products, "pallet")
            )
        except InputError as error:
            sheet.fault(row, str(error).removeprefix("pallet").lstrip(".: "))
    return mix_loads(loads) if len(loads) == len(rows) else None


def _line_fields(sheet: Sheet, row: Row, note: Note) -> dict[str, Any]:
    """What one row says of its own product, under the keys of a trip's load."""
    fields: dict[str, Any] = {name: sheet.text(row, name) or None for name in ("product", "lot")}
    fields |= {name: sheet.temp_c(row, name) for name in ("ideal_c", "min_c", "max_c")}
    for name in ("shelf_life_days", "required_life_days", "used_days"):
        fields[name] = sheet.days(row, name)
    # Neither bears on how the pallet is kept, so a cell such as "TBD" holds up no truck.
    for name, what in (("value", "an amount"), ("cases", "a whole number")):
        found = amount(text := sheet.text(row, name))
        if found is not None and (name == "value" or found.is_integer()):
            fields[name] = found if name == "value" else int(found)
        elif text:
            note(f"{sheet.place(row, name)} is not {what}, and is left out")
    return fields


def _pallet_value(
    sheet: Sheet, rows: list[Row], field: str, read: Callable[[Row, str], T | None]
) -> T | None:
    """The value of a field that is the whole pallet's. Rows that differ are faults."""
    given = [(row, value) for row in rows if (value := read(row, field)) not in (None, "")]
    for row, value in given:
        if value != given[0][1]:
            sheet.fault(row, f"differs from row {given[0][0].number}, of the same pallet", field)
    return given[0][1] if given else None


def _with_load_order(loads: list[Load], positions: dict[str, float], note: Note) -> list[Load]:
    """Put each pallet behind the next ones towards the doors, in its own compartment.

    A pallet that is collected on the way, or is never to come off, is no part of that order:
    either would rule out every route.
    """
    stacked = []
    placed = [load for load in loads if load.id in positions and load.pickup is None]
    for load in loads:
        own = [
            other
            for other in placed
            if other.compartment == load.compartment and other.stop is not None
        ]
        position = positions.get(load.id, 0)
        if load in own:
            nearer = min(
                (p for other in own if (p := positions[other.id]) > position), default=None
            )
            load = replace(
                load, behind=tuple(other.id for other in own if positions[other.id] == nearer)
            )
        elif load in placed and (
            deeper := [other.id for other in own if positions[other.id] < position]
        ):
            note(f"{load.id} stays aboard, and must be moved to reach {listing(deeper)}")
        stacked.append(load)
    return stacked
