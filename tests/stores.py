"""Stores with something in them."""

import random

from edge.cli.archive import open_archive
from edge.core.events import Reading, Tick


def fill(journal, minutes, tags=4, snapshots=False):
    dice = random.Random(journal.seq)
    for _ in range(minutes):
        t = journal.t + 60
        readings = [
            Reading(
                t - dice.randrange(3),
                f"tag{n}",
                round(dice.uniform(-2, 8), 2),
                None,
                90.5,
                80,
                2950,
                -70,
            )
            for n in range(tags)
        ]
        journal.append([*readings, Tick(t)], b"\xc0" if snapshots else None)


def events_in(db, truck=None):
    return [
        entry.event for record in open_archive(str(db), truck).records for entry in record.entries()
    ]


def sql(db, statement, values=()):
    """Run plain SQL on a hub's store, with `?` for each value, and return its rows."""
    if values and not db.is_sqlite:
        statement = statement.replace("?", "%s")
    with db.reading() as connection:
        result = connection.exec_driver_sql(statement, tuple(values))
        return [tuple(row) for row in result] if result.returns_rows else []
