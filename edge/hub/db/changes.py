"""The log of who changed what."""

import time

from sqlalchemy import Connection, insert

from edge.hub.db.tables import changes
from edge.hub.db.values import storable

COMMAND_LINE = "(command line)"


def log(connection: Connection, author: str, what: str) -> None:
    """Note a change, in the transaction that makes it."""
    row = {"at_s": time.time(), "author": author, "what": storable(what, 2000)}
    connection.execute(insert(changes), row)
