"""An answer's rows as a CSV file to download."""

import re
from collections.abc import Sequence
from typing import Literal

import msgspec
from fastapi import Response

from edge.core.units import Unit
from edge.hub.questions.parts import as_csv
from edge.hub.web.json_api import HEADERS

Format = Literal["json", "csv"]
CSV = "text/csv; charset=utf-8"


def csv_reply(
    name: str, kind: type[msgspec.Struct], rows: Sequence[msgspec.Struct], unit: Unit = "C"
) -> Response:
    file = re.sub(r"[^A-Za-z0-9.]+", "-", name)[:80].strip("-")
    saved = {"Content-Disposition": f'attachment; filename="{file}.csv"'}
    # The mark tells Excel that it is UTF-8.
    text = as_csv(kind, rows, unit).encode("utf-8-sig", errors="replace")
    return Response(text, 200, HEADERS | saved, CSV)
