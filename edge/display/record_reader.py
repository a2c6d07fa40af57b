"""A stop's verdict and charts for its receiver, read from the truck's own store.

This is a program of its own, so that the records' code and the readings leave memory with it.
"""

import sys
from pathlib import Path

import msgspec

from edge.display.record import DockPallet, DockQuery, DockRecord
from edge.formats.trip.document import is_zone_name
from edge.records.chart import Canvas, drawing
from edge.records.story import trip_story
from edge.records.trips import trips_in
from edge.records.verdict import worst_first
from edge.store import schema
from edge.store.history import Record

MOST_CHARTS = 40  # more than a trailer holds


def read(query: DockQuery) -> DockRecord:
    connection = schema.read_only(Path(query.db))
    connection.execute("BEGIN")  # one view, though the agent goes on writing
    record = Record(lambda sql, values: connection.execute(sql, list(values)).fetchall())
    run, wish = next(it for it in trips_in(record) if it.key == query.trip_key), query.wish
    story = trip_story(record, run.id, place=run.place).at(wish.stop)
    pages_zone = wish.timezone if wish.timezone and is_zone_name(wish.timezone) else None
    canvas = Canvas(wish.width, wish.height, query.unit, story.trip.timezone or pages_zone)
    loaded = [it for it in story.records if it.pallet.loading]
    pallets = []
    for it in worst_first(loaded)[:MOST_CHARTS]:
        temps_c = [reading.temp_c for reading in it.readings]
        pallets.append(
            DockPallet(
                f"{it.load.id} {it.load.goods}".strip(),
                it.verdict,
                (min(temps_c), max(temps_c)) if temps_c else None,
                (it.load.min_c, it.load.max_c),
                (it.above_s + it.below_s) / 60,
                it.unmeasured_s / 60,
                str(drawing(story, it, canvas)),
            )
        )
    return DockRecord(story.verdict, tuple(pallets))


if __name__ == "__main__":
    asked = msgspec.json.decode(sys.stdin.buffer.read(), type=DockQuery)
    sys.stdout.buffer.write(msgspec.json.encode(read(asked)))
