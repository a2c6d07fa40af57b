"""A delivery's record, for the food-safety manager: as a page, PDF, CSV, EPCIS 2.0 or a summary."""

from importlib import import_module
from typing import TYPE_CHECKING, Literal, NamedTuple

from edge.records.local import PLAIN, Local

if TYPE_CHECKING:
    from edge.records.delivery import DeliveryRecord

FormatName = Literal["html", "pdf", "csv", "epcis", "json"]


class RecordFormat(NamedTuple):
    module: str  # loaded only when it is asked for
    media_type: str
    suffix: str


FORMATS = {
    "html": RecordFormat("html", "text/html; charset=utf-8", ".html"),
    "pdf": RecordFormat("pdf", "application/pdf", ".pdf"),
    "csv": RecordFormat("spreadsheet", "text/csv; charset=utf-8", ".csv"),
    "epcis": RecordFormat("epcis", "application/ld+json", ".epcis.jsonld"),
    "json": RecordFormat("summary", "application/json", ".json"),
}


def content(delivery: "DeliveryRecord", kind: str, local: Local = PLAIN) -> bytes:
    """The record as a file, in one of `FORMATS`."""
    made: str | bytes = import_module(f"{__name__}.{FORMATS[kind].module}").render(delivery, local)
    return made.encode(errors="replace") if isinstance(made, str) else made


def render(delivery: "DeliveryRecord", kind: str, local: Local = PLAIN) -> str:
    """The record as text, in any format but PDF."""
    return content(delivery, kind, local).decode()
