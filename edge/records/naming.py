"""Names a record's file so that it can be found in a folder of them."""

import re
import unicodedata

from edge.records import FORMATS
from edge.records.delivery import DeliveryRecord
from edge.records.local import Local
from edge.records.words import RecordWording, stop_name

MOST_BYTES = 56  # of each part, so that the whole fits any file system


def file_name(delivery: DeliveryRecord, kind: str, local: Local) -> str:
    """Such as `2026-07-01_The-Market_t07_monday.pdf`. The date is the hand-over's."""
    day = RecordWording(delivery, local).moment(delivery.utc_s(delivery.end_s))
    customer = stop_name(delivery, delivery.stop) if delivery.stop else "whole trip"
    names = customer, delivery.truck or delivery.trip.truck or "", delivery.trip.id
    parts = f"{day:%Y-%m-%d}" if day else "undated", *map(_plain, names)
    return "_".join(filter(None, parts)) + FORMATS[kind].suffix


def _plain(name: str) -> str:
    words = re.sub(r"[\W_]+", "-", unicodedata.normalize("NFC", name)).strip("-")
    return words.encode()[:MOST_BYTES].decode(errors="ignore").rstrip("-")
