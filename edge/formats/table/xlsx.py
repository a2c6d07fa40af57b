"""The cells of an XLSX workbook as text, so that the rest reads them as it reads CSV."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache, partial
from typing import IO, Any
from xml.parsers import expat

from edge.errors import Failure, InputError
from edge.formats.options import listing, quote
from edge.formats.table.zips import refuse_unbounded

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_CELLS = 5_000_000

_CHUNK_BYTES = 2**16

Line = tuple[int, list[str]]  # a row's number and its cells
Lines = Callable[[], Iterator[Line]]
CellText = Callable[[str, str | None, str | None], str]  # of a value, its type and its style


def read_sheets(raw: bytes, where: str, only: str | None) -> list[tuple[str, Lines]]:
    """Each visible sheet, or the one named. A formula gives the value that was saved with it.

    openpyxl finds the sheets and the styles that are dates. Its own reader of cells keeps
    something of every row, and takes over 400 MiB for a workbook at the limit.
    """
    try:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet
        from openpyxl.xml.constants import SHARED_STRINGS
    except ImportError:
        raise Failure(
            f'{where}: reading XLSX needs `pip install ".[office]"` in a clone; or save it as CSV'
        ) from None
    with _damage_refused(where), warnings.catch_warnings(action="ignore"):  # about styles
        reader: Any = ExcelReader(io.BytesIO(raw), read_only=True, keep_links=False)
        archive: zipfile.ZipFile = reader.archive
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{where}: unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MiB"
            )
        refuse_unbounded(archive, where)
        reader.read_manifest()
        reader.read_workbook()
        apply_stylesheet(archive, reader.wb)
        shared = reader.package.find(SHARED_STRINGS)
        strings = _strings(archive.open(shared.PartName[1:])) if shared else []
        text = _cell_text(reader.wb, strings)
        sheets = [it for it in reader.parser.find_sheets() if it[1].Type.endswith("worksheet")]
    if only is None:
        chosen = [it for it in sheets if it[0].state == "visible"]
    elif not (chosen := [it for it in sheets if it[0].name.casefold() == only.casefold()]):
        names = listing([sheet.name for sheet, _ in sheets])
        raise InputError(f"{where}: --sheet: there is no {quote(only)} among {names}")
    return [(it.name, partial(_lines, archive, link.target, text, where)) for it, link in chosen]


@contextlib.contextmanager
def _damage_refused(where: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zip, zlib, XML or openpyxl itself
        raise InputError(f"{where}: is not a readable XLSX workbook: {quote(str(error))}") from None


class _Names(dict[str, str]):
    """Each element's name without its prefix, which some programs write."""

    def __missing__(self, name: str) -> str:
        return self.setdefault(name, name.rpartition(":")[2])


def _parser() -> "expat.XMLParserType":
    def refuse(*_: object) -> None:
        raise ValueError("it declares a document type")

    parser = expat.ParserCreate()
    parser.buffer_text, parser.StartDoctypeDeclHandler = True, refuse
    return parser


def _strings(file: IO[bytes]) -> list[str]:
    """The texts that cells share, without their phonetic guides."""
    strings: list[str] = []
    parts: list[str] = []
    parser, names, phonetic = _parser(), _Names(), False

    def start(name: str, _: dict[str, str]) -> None:
        nonlocal phonetic
        phonetic = phonetic or names[name] == "rPh"
        if names[name] == "t" and not phonetic:
            parser.CharacterDataHandler = parts.append

    def end(name: str) -> None:
        nonlocal phonetic
        parser.CharacterDataHandler = None
        if names[name] == "si":
            strings.append("".join(parts).replace("_x000D_", "").replace("_x005F_", "_"))
            parts.clear()
            phonetic = False

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.ParseFile(file)
    return strings


def _lines(archive: zipfile.ZipFile, member: str, text: CellText, where: str) -> Iterator[Line]:
    from openpyxl.utils import column_index_from_string

    parser, names = _parser(), _Names()
    lines: list[Line] = []
    cells: list[str] = []
    parts: list[str] = []
    cell: dict[str, str] = {}
    number = count = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal cell, cells, number
        name = names[name]
        if name == "c":
            cell = attributes
        elif name in ("v", "t"):
            parser.CharacterDataHandler = parts.append
        elif name == "row":
            number, cells = int(float(attributes.get("r", number + 1))), []

    def end(name: str) -> None:
        nonlocal count
        name = names[name]
        if name == "c":
            if "r" in cell:
                skipped = column_index_from_string(cell["r"].rstrip("0123456789")) - 1 - len(cells)
                if skipped:
                    cells.extend([""] * skipped)
            cells.append(text("".join(parts), cell.get("t"), cell.get("s")) if parts else "")
            parts.clear()
        elif name == "row":
            lines.append((number, cells))
            count += len(cells) or 1
            if count > MAX_CELLS:
                raise InputError(f"{where}: a sheet is over the limit of {MAX_CELLS:,} cells")
        else:
            parser.CharacterDataHandler = None

    parser.StartElementHandler, parser.EndElementHandler = start, end
    with _damage_refused(where), archive.open(member) as file:
        while chunk := file.read(_CHUNK_BYTES):
            parser.Parse(chunk)
            yield from lines
            lines.clear()
        parser.Parse(b"", True)
        yield from lines


def _cell_text(book: Any, strings: list[str]) -> CellText:
    from openpyxl.utils.datetime import from_excel, from_ISO8601

    dates, durations = (set(map(str, it)) for it in (book._date_formats, book._timedelta_formats))
    epoch = book.epoch

    @lru_cache(maxsize=4096)
    def text(value: str, kind: str | None, style: str | None) -> str:
        if kind == "s":
            return strings[int(value)]
        if kind == "b":
            return str(value == "1")
        if kind == "d":
            return _time_text(from_ISO8601(value))
        if kind not in (None, "n"):
            return value
        if style not in dates:
            return value if value.lstrip("-").isdecimal() else str(float(value))
        days = float(value)
        try:
            if days > 61 and style not in durations:  # past the day that 1900 never had
                moment = epoch + timedelta(0, round(days * 86400))
                return str(moment).removesuffix(" 00:00:00")
            return _time_text(from_excel(days, epoch, timedelta=style in durations))
        except (OverflowError, ValueError):
            return "#VALUE!"

    return text


def _time_text(value: object) -> str:
    if isinstance(value, datetime):  # stored as a fraction of a day, so a hair off the second
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
