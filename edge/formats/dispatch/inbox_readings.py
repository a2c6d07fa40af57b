"""A logger's readings as files for a truck's inbox, under the names that its trips use."""

import csv
import difflib
import hashlib
import io
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from edge.core.trip import Trip
from edge.errors import InputError
from edge.formats.cells import key
from edge.formats.dispatch.tags import tags_of
from edge.formats.dispatch.trip_folder import file_name
from edge.formats.logs.reader import Log, Series
from edge.formats.options import Note, listing, quote
from edge.formats.trip.document import MOST_BYTES

_MOST_CHARACTERS = MOST_BYTES // 5  # one takes up to four bytes


def named_series(
    log: Log, path: Path, sensor: str | None, trips: Sequence[Trip], note: Note
) -> list[Series]:
    """The log's series, a lone one renamed to `sensor`. Notes each name that no trip has."""
    known = {tag for trip in trips for tag in tags_of(trip)}
    series, fitting = (
        log.series,
        [name for name in (log.tag_id, path.stem) if name and name in known],
    )
    if sensor and len(series) > 1:
        names = listing([one.sensor for one in series])
        raise InputError(f"--sensor: {path} has several sensors: {names}")
    if sensor:
        if log.tag_id and key(log.tag_id) != key(sensor):
            note(f"{path}: is from {quote(log.tag_id)}, but is filed under {quote(sensor)}")
        series = [Series(sensor, series[0].readings)]
    elif len(series) == 1 and series[0].sensor not in known and fitting:
        note(f"{path}: is filed under {quote(fitting[0])}, which is the name that a trip has")
        series = [Series(fitting[0], series[0].readings)]
    unknown = [one.sensor for one in series if one.sensor not in known]
    if unknown and not trips:
        note(f"{path}: --out has no trip, so nothing shows that a pallet has {listing(unknown)}")
    elif unknown:
        by_key = {key(tag): tag for tag in sorted(known)}
        near = [by_key[match] for match in difflib.get_close_matches(key(unknown[0]), by_key)]
        hint = f"; did you mean {' or '.join(map(quote, near))}?" if near else ""
        note(f"{path}: no trip in --out has the tag {listing(unknown)} (--sensor){hint}")
    return series if sensor or fitting else log.also_by_file_name(path.stem, known)


def readings_files(series: Sequence[Series], stem: str) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. Only equal contents share a name, so none replaces another."""
    for text in _parts(series):
        content = text.encode()
        yield f"{file_name(stem)}-{hashlib.sha256(content).hexdigest()[:12]}.readings.csv", content


def _parts(series: Sequence[Series]) -> Iterator[str]:
    """CSV, in parts that are small enough for an inbox."""
    rows = (
        (one.sensor, datetime.fromtimestamp(at_s, UTC).isoformat(), temp_c)
        for one in series
        for at_s, temp_c in one.readings
    )
    for first in rows:
        writer = csv.writer(text := io.StringIO())
        writer.writerows([("sensor", "time", "temp_c"), first])
        size = 0
        while size < _MOST_CHARACTERS and (row := next(rows, None)):
            size += writer.writerow(row)
        yield text.getvalue()
