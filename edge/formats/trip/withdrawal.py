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
    """Parse a document that has the key `withdraw`; None for any other. Raises InputError."""
    if isinstance(document, dict) and "withdraw" in document:
        return convert(document, Withdrawal, where)
    return None
