"""The document that calls a trip off: `{"withdraw": "TRIP_ID"}`."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta

from edge.core.trip import Document, Name
from edge.formats.schema import convert


class Withdrawal(Document, frozen=True):
    withdraw: Name
    depart: Annotated[datetime, Meta(tz=True)] | None = None  # tells apart trips of one id


def parse_withdrawal(document: object, where: str) -> Withdrawal | None:
    """The withdrawal that a document is; None if it is anything else. Raises InputError."""
    if isinstance(document, dict) and "withdraw" in document:
        return convert(document, Withdrawal, where)
    return None
