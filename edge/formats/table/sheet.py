"""A table whose columns are known by their headers, and which gathers its faults by row."""

import re
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path

from edge.formats.cells import SECONDS_IN, key, label, quantity, to_celsius, unit_named, words
from edge.formats.options import Note, Options, listing, quote
from edge.formats.table.reader import Kind, parse_table
from edge.formats.table.rows import Row
from edge.formats.text import read_bytes

MOST_BYTES = 8 * 2**20
_UNIT_WORDS = {
    "c",
    "f",
    "deg",
    "min",
    "mins",
    "minutes",
    "s",
    "sec",
    "seconds",
    "h",
    "hours",
    "days",
}
# Words that may stand before a header without changing what it means.
_PREFIXES = {
    "customer", "cust", "client", "stop", "delivery", "order", "site", "store", "location",
    "visit", "job", "destination", "dest", "pallet", "line", "item", "product", "gps", "geo",
}  # fmt: skip
# "Order date" and "Customer type" are not a stop's date and type, so one word is seldom enough.
_CLEAR_ALONE = {"lat", "latitude", "lon", "lng", "longitude", "address", "lot", "cases", "notes"}

_WHOLE_FIELDS = (
    "id", "stop", "pallet", "lot", "sensor", "air_sensor", "door_sensor", "run", "cases", "value",
)  # fmt: skip
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[,. '])\d{3}(?:(?P=mark)\d{3})*(?!\d)", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?[eE]\+(?P<power>\d\d)", re.ASCII)
_ROUNDED_FROM_POWER = 11  # a spreadsheet shortens a number of twelve digits without being asked

Aliases = Mapping[str, str]  # field -> its headers, the best first, with commas between


class Sheet:
    """Reads cells by field. A cell at fault adds a line to `problems`, and reading goes on."""

    def __init__(
        self,
        path: Path,
        aliases: Aliases,
        wanted: str,
        options: Options,
        note: Note,
        problems: list[str],
    ) -> None:
        known = {key(name) for names in aliases.values() for name in names.split(",")}
        known |= {key(header) for _, header in options.columns}

        def score(cells: list[str], _: Sequence[Row]) -> int:
            return sum(
                bool(known & (_keys(cell) | bare))
                for cell, bare in zip(cells, _unprefixed(cells), strict=True)
            )

        kind = Kind(score, f"{wanted}; name other headers with --column FIELD=HEADER")
        self.table = parse_table(read_bytes(path, MOST_BYTES), str(path), kind, options.sheet, note)
        self._options, self._problems = options, problems
        self._columns: dict[str, int] = {}
        keys = [_keys(header) for header in self.table.headers]
        for field, header in options.columns:
            if field in aliases and (header.isdecimal() or any(key(header) in it for it in keys)):
                self._columns[field] = self.table.column(header)
        for field, names in aliases.items():
            fits = (
                at for name in names.split(",") for at, it in enumerate(keys) if key(name) in it
            )
            if (
                at := next((at for at in fits if at not in self._columns.values()), None)
            ) is not None:
                self._columns.setdefault(field, at)
        self._find_prefixed(aliases, note)
        first: dict[tuple[str, ...], Row] = {}
        for row in self.table.rows:
            row.cells[:] = map(sys.intern, row.cells)  # most cells repeat down their column
            first.setdefault(tuple(row.cells), row)
        self.rows = list(first.values())
        if repeats := len(self.table.rows) - len(self.rows):
            note(f"{path}: {repeats} repeated row(s) counted once")
        self._restore_numbers(note)
        if unused := self._unused():
            note(f"{path}: columns not used: {listing(unused, len(unused))} (--column)")

    def _find_prefixed(self, aliases: Aliases, note: Note) -> None:
        """Give a field that has no column yet the only one that names it after a prefix."""
        headers = self.table.headers
        keys, found = _unprefixed(headers), []
        for field, names in aliases.items():
            wanted = set(map(key, names.split(",")))
            taken = self._columns.values()
            fits = [at for at, it in enumerate(keys) if wanted & it and at not in taken]
            if len(fits) == 1 and not self.has(field):
                self._columns[field] = fits[0]
                found.append(f"{quote(headers[fits[0]])} as {field}")
        if found:
            note(f"{self.table.where}: read {', '.join(found)} (--column)")

    def _restore_numbers(self, note: Note) -> None:
        """Undo what a spreadsheet's number format does to an id or a count, where that is sure."""
        sums = (self.text(row, field) for field in ("value", "cases") for row in self.rows)
        marks = {found["mark"] for text in sums if (found := _GROUPED.search(text))}
        for field in filter(self.has, _WHOLE_FIELDS):
            changed, doubtful = [], []
            for row in self.rows:
                text = whole = self.text(row, field)
                if found := _SCIENTIFIC.fullmatch(text):
                    if int(found["power"]) >= _ROUNDED_FROM_POWER:
                        cause = "has lost digits in a spreadsheet; format the column as text"
                        self.fault(row, cause, field)
                        continue
                    whole = f"{Decimal(text.replace(',', '.')):f}"
                elif field not in ("value", "cases") and (found := _GROUPED.fullmatch(text)):
                    if found["mark"] in marks:
                        whole = text.replace(found["mark"], "")
                    else:
                        doubtful.append(row)
                if whole != text:
                    changed.append(f"{self.place(row, field)} is read as {whole}")
                    row.cells[self._columns[field]] = whole
            if changed:
                note(f"{changed[0]}, and any like it in the same way")
            if doubtful:
                note(f"{self.place(doubtful[0], field)} is kept as it is, with its separator")

    def _unused(self) -> list[str]:
        """The header of each column that no field reads, or its number if it has only cells."""
        headers = self.table.headers
        filled = {at for row in self.rows for at, cell in enumerate(row.cells) if cell}
        named = {at for at, header in enumerate(headers) if header}
        return [
            headers[at] if at in named else f"column {at + 1}"
            for at in sorted((filled | named) - set(self._columns.values()))
        ]

    def has(self, field: str) -> bool:
        return field in self._columns

    def header(self, field: str) -> str:
        return self.table.headers[self._columns[field]] if self.has(field) else ""

    def cell(self, row: Row, field: str) -> str:
        return row.cell(self._columns.get(field))

    def text(self, row: Row, field: str) -> str:
        return label(row.cell(self._columns[field])) if field in self._columns else ""

    def filled(self, row: Row, above: Row, fields: Sequence[str]) -> Row:
        """The row, with the cell above it wherever one of these fields is blank."""
        columns = {self._columns.get(field) for field in fields}
        cells = [
            row.cell(at) or (above.cell(at) if at in columns else "")
            for at in range(len(self.table.headers))
        ]
        return Row(row.number, cells)

    def place(self, row: Row, field: str) -> str:
        return f"{self.table.place(row)}: {self.header(field)}: {quote(self.text(row, field))}"

    def fault(self, row: Row, cause: str, field: str | None = None) -> None:
        place = self.place(row, field) if field else f"{self.table.place(row)}:"
        self._problems.append(f"{place} {cause}")

    def days(self, row: Row, field: str) -> float | None:
        """A number of days, with or without that word."""
        value, unit = quantity(self.text(row, field)) or (-1.0, "")
        if 0 <= value <= 1e5 and (unit.lower() == "day" or SECONDS_IN.get(unit.lower()) == 86400):
            return value
        if self.text(row, field) and words(self.header(field))[-1:] in (["h"], ["hours"]):
            self.fault(row, "must be in days", field)
        return self.number(row, field, 0, 1e5)

    def number(self, row: Row, field: str, least: float, most: float) -> float | None:
        if not (text := self.text(row, field)):
            return None
        value, unit = quantity(text) or (None, "")
        side = unit.strip("° ").upper()
        if value is not None and side in ({"lat": "NS", "lon": "EW"}.get(field, "")):
            value = -value if side in ("S", "W") else value
            if least <= value <= most:
                return value
        self.fault(row, f"is not a number from {least:g} to {most:g}", field)
        return None

    def temp_c(self, row: Row, field: str) -> float | None:
        if not (text := self.text(row, field)):
            return None
        if (found := quantity(text)) is None:
            self.fault(row, "is not a temperature", field)
            return None
        named = filter(None, map(unit_named, (found[1], *words(self.header(field)))))
        unit = next(named, self._options.unit)
        if unit is None:
            cause = "has no unit; give --unit C or --unit F"
            self._problems.append(f"{self.table.where}: {self.header(field)}: {cause}")
        return to_celsius(found[0], unit or "C")


def _keys(header: str) -> set[str]:
    """As it stands, and without a unit at its end."""
    parts = words(header.partition("(")[0])
    bare = parts[:-1] if parts[1:] and parts[-1] in _UNIT_WORDS else parts
    return {key(header), "".join(parts), "".join(bare)} - {""}


def _unprefixed(headers: list[str]) -> list[set[str]]:
    """Each header's keys without its prefix: one that they all share, or a word like "customer"."""
    parts = [words(header) for header in headers]
    named, shared = [it for it in parts if it], 0
    while named[1:] and all(it[shared + 1 :] and it[shared] == named[0][shared] for it in named):
        shared += 1
    found = []
    for each in parts:
        rest = each[shared:]
        keys = _keys(" ".join(rest)) if shared else set()
        while rest[1:] and rest[0] in _PREFIXES:
            rest = rest[1:]
            if (
                len([word for word in rest if word not in _UNIT_WORDS]) > 1
                or rest[0] in _CLEAR_ALONE
            ):
                keys |= _keys(" ".join(rest))
        found.append(keys)
    return found
