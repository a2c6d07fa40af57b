"""What the lines above a logger's table say: the tag's id, the time zone and the unit."""

import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from itertools import zip_longest

from edge.formats.cells import label, plain, unit_named
from edge.formats.logs.makers import berlinger_zone
from edge.formats.options import Note, Unit, quote
from edge.formats.table.reader import Table
from edge.formats.table.rows import Row
from edge.formats.table.stamps import parse_stamp, parse_zone, zone_named

_NUMBER = r"(?:number|no\b\.?|nr\b\.?|#)"
# The surest first: beside a serial number, a "device id" is often the model's.
_ID_LABELS = [
    re.compile(rf"(?i)(?<![a-z])(?<!probe )(?:{names})(?![a-z]) *(?:[:=] *|$| (?=\S*\d))")
    for names in (
        rf"tag[ _]?(?:id|serial(?: {_NUMBER})?|{_NUMBER})|tive tag(?: id)?|^tag",
        rf"serial(?:[ _]?{_NUMBER})?|s/n|sn|seriennummer",
        rf"(?:device|logger|tracker|sensor|monitor)[ _]?(?:id|{_NUMBER})",
    )
]
# One word, or groups of hexadecimal digits.
_ID = re.compile(r"[\dA-F]{2,4}(?: [\dA-F]{2,4})+$|[^\W_][\w:.-]{0,99}")
_ZONE_LABEL = re.compile(
    r"(?i)(?:time[ _]?(?:zone|base)|zeitzone|(?:utc|gmt) offset"
    r"|\b(?:times?|timestamps?|dates?)\b.{0,30}?\b(?:in|are)\b"
    r"(?= *:? *(?:utc|gmt|\S+/|(?-i:[A-Z]{2,3}T\b))))"
    r"[ :=]*(.+)"
)


def tag_ids(rows: Sequence[Row]) -> list[str]:
    """The tags' ids in the heading, from the most specific kind of label that is found."""
    for pattern in _ID_LABELS:
        if found := list(dict.fromkeys(_labelled(rows, pattern))):
            return found
    return []


def _labelled(rows: Sequence[Row], pattern: re.Pattern[str]) -> Iterator[str]:
    """Yield each id that follows the label, in its cell, the next one or the one below."""
    for row, below in zip_longest(rows, rows[1:], fillvalue=Row(0, [])):
        for at, cell in enumerate(row.cells):
            if match := pattern.search(text := plain(cell[:300])):
                rest = text[match.end() :]
                beside = [row.cell(at + 1), below.cell(at)] if match.start() == 0 else []
                for value in map(label, [rest] if rest else beside):
                    found = _ID.match(value)
                    # A spreadsheet turns a long number into 1.3E+11, which is no longer the id.
                    spoilt = parse_stamp(value) or re.match(r"\d[.,]\d+E\+", value)
                    if found and re.search(r"\d", found[0]) and not spoilt:
                        yield found[0].rstrip(".:")
                        break


def stated_zone(table: Table, note: Note) -> tzinfo | None:
    """The time zone that the heading gives, if any."""
    for row in table.above:
        line = plain(" ".join(filter(None, row.cells))[:300])
        if found := _ZONE_LABEL.search(line):
            if zone := zone_named(found[1]) or parse_zone(found[1].strip()):
                return zone
            note(f"{table.place(row)}: {quote(line)} names no zone that is known (--timezone)")
        elif line.upper().startswith(("UTC", "GMT")) and (zone := parse_zone(line)):
            return zone
    return berlinger_zone(table, note)


def stated_units(rows: Sequence[Row]) -> set[Unit]:
    """Each unit of temperature that the heading mentions."""
    text = plain(" ".join(cell for row in rows for cell in row.cells)).lower()
    marks = re.findall(r"(?:° ?|\bunits?\W+|\bdeg\w* )([cf])\b|\b(celsius|fahrenheit)\b", text)
    return {unit for mark in marks if (unit := unit_named("".join(mark)))}
