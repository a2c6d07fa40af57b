"""Reads text and JSON files as editors and spreadsheets save them, within stated limits."""

import codecs
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path

from edge.errors import InputError

MAX_BYTES = 32 * 2**20
MAX_DEPTH = 32

_PIECE_BYTES = 2**19
# A tie goes to the first. A file in another code page is read as cp1252, and gives its numbers.
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_NOT_ASCII = re.compile(r"[^\t\n\r -~]")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
# A string runs to the end of the text if it is never closed, which keeps the scan linear.
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.?)*+"?|[\[\]{}]', re.DOTALL)
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")


def read_bytes(path: Path | str, limit_bytes: int = MAX_BYTES) -> bytes:
    """A file's content. Raises InputError if it cannot be read, or is over the limit."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    if len(raw) > limit_bytes:
        raise InputError(f"{path}: is larger than the limit of {limit_bytes / 2**20:g} MiB")
    return raw


def read_text(path: Path | str, limit_bytes: int = MAX_BYTES) -> str:
    """A file's text, whatever its encoding, with every line ending as "\\n"."""
    return decode_text(read_bytes(path, limit_bytes), str(path))


def read_json(path: Path | str, limit_bytes: int = MAX_BYTES) -> object:
    return parse_json(read_text(path, limit_bytes), str(path))


def decode_text(raw: bytes, where: str) -> str:
    return "".join(decode_pieces(raw, where))


def decode_pieces(raw: bytes, where: str) -> Iterator[str]:
    """The text in pieces of whole lines, so that a large file is never in memory twice."""
    encoding = _encoding(raw, where)
    held = ""
    for count, piece in enumerate(codecs.iterdecode(_pieces(raw), encoding, errors="replace")):
        text = held + piece.replace("\x00", "")  # padding
        if not count and len(_CONTROL.findall(start := text[:4096])) > len(start) / 100:
            raise InputError(f"{where}: is a binary file, not text")
        # A carriage return at the very end may be half of a line's ending.
        end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
        held = text[end:]
        yield _with_newlines(text[:end])
    yield _with_newlines(held.rstrip("\x1a"))  # DOS's end-of-file mark


def _with_newlines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _pieces(raw: bytes) -> Iterator[bytes]:
    return (raw[at : at + _PIECE_BYTES] for at in range(0, len(raw), _PIECE_BYTES))


def _encoding(raw: bytes, where: str) -> str:
    """Of the encodings that fit, the one that a mark names, or else that gives the most ASCII.

    The library's own `best` judges prose: in a table, it takes the UTF-8 of "€5" for Windows-1252.
    """
    if raw.isascii() and 0 not in raw:
        return "ascii"  # as most configs and trips are; the import below takes 25 ms
    from charset_normalizer import from_bytes

    def rank(encoding: str) -> tuple[float, int]:
        start = raw[:4096].decode(encoding, "replace")
        return len(_NOT_ASCII.findall(start)) / (len(start) or 1), _ENCODINGS.index(encoding)

    found = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    if marked := next((match.encoding for match in found if match.bom), None):
        return "utf_8_sig" if marked == "utf_8" else marked
    try:  # a mark that the library did not confirm: find the byte at fault
        if raw.startswith(_MARKS):
            raw.decode("utf_8" if raw.startswith(codecs.BOM_UTF8) else "utf_16")
    except UnicodeDecodeError as error:
        raise InputError(f"{where}: byte {error.start} is not valid {error.encoding}") from None
    fitting = [name for match in found for name in match.could_be_from_charset]
    return min([*fitting, "cp1252"], key=rank)


def parse_json(text: str, where: str) -> object:
    """Parse JSON. Refuses NaN, a repeated key, a lone surrogate, and deep nesting."""
    _check_depth(text, where)
    try:
        document = json.loads(
            text,
            object_pairs_hook=_without_repeats,
            parse_constant=_finite,
            parse_float=_finite,
            parse_int=_integer,
        )
        if _SURROGATE_ESCAPE.search(text):
            json.dumps(document, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        line = f"line {error.lineno}, " if "\n" in text else ""
        place = f"{line}column {error.colno}"
        raise InputError(f"{where}: {place}: not valid JSON: {_cause(error)}") from None
    except UnicodeEncodeError:
        raise InputError(f"{where}: a \\u escape is only half of a character") from None
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    return document


def _check_depth(text: str, where: str) -> None:
    """Refuse deep nesting before the parser recurses into it."""
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(text):
        char = text[token.start()]
        depth += (char in "[{") - (char in "]}")
        if depth > MAX_DEPTH:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{where}: line {line}: nested deeper than the limit of {MAX_DEPTH}")
        if depth <= 0:
            return  # the parser stops here too


def _cause(error: json.JSONDecodeError) -> str:
    """Why the JSON is not valid, with the commonest slips in plain words."""
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if not error.doc.strip():
        return "the file is empty"
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments"
    # Python points at the bracket until 3.12, and at the comma from 3.13.
    if (before.endswith(",") and after.startswith(("]", "}"))) or re.match(r",\s*[\]}]", after):
        return "a comma comes before the closing bracket"
    if after.startswith(("'", "\u201c", "\u201d")):
        return 'text takes straight double quotes (")'
    return error.msg.removesuffix(" at")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields: dict[str, object] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the key {key[:60]!r} is given twice in one object")
        fields[key] = value
    return fields


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:30]} is not a finite number")
    return number


def _integer(text: str) -> int:
    if len(text) > 30:
        raise ValueError(f"the number {text[:30]}… is too long")
    return int(text)
