"""Reads and writes the JSON of the `/v1` routes."""

import msgspec
from fastapi import Request, Response

from edge.formats.text import decode_text, parse_json
from edge.hub.web.limits import read_body

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


async def read_json(request: Request, most_bytes: int, where: str) -> object:
    """Parse a small body. Raises InputError, which calls the body `where`."""
    return parse_json(decode_text(await read_body(request, most_bytes), where), where)


def json_reply(document: object, code: int = 200) -> Response:
    return Response(msgspec.json.encode(document), code, HEADERS, "application/json")
