"""The cells of an XLSX workbook as text, so that the rest reads them as it reads CSV."""

import io
import marshal
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

from edge.errors import Failure, InputError
from edge.formats.options import listing, quote
from edge.formats.table.zips import ZIP_ERRORS, refuse_unbounded

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_CELLS = 5_000_000  # in the rectangle of one sheet

_WORKER = Path(__file__).with_name("xlsx_worker.py")
# The worker's memory: this much, and more in step with the XML, so a small file cannot take much.
_WORKER_BYTES, _WORKER_BYTES_PER_BYTE = 192 * 2**20, 4
_WORKER_CPU_S = 120


class Worksheet:
    """One sheet's filled rows, kept packed. Each is its number and its cells."""

    def __init__(self) -> None:
        self.batches: list[bytes] = []

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        for batch in self.batches:
            yield from marshal.loads(batch)


def read_sheets(raw: bytes, where: str, only: str | None) -> dict[str, Worksheet]:
    """Each visible sheet by name, or just the one named. Raises InputError.

    The value of merged cells is in the first of them alone.
    """
    memory_bytes = _WORKER_BYTES + _WORKER_BYTES_PER_BYTE * _unpacked_bytes(raw, where)
    request = raw, only, MAX_CELLS, MAX_UNPACKED_BYTES, memory_bytes, _WORKER_CPU_S
    done = subprocess.run(
        [sys.executable, "-P", _WORKER], input=marshal.dumps(request), capture_output=True
    )
    too_large = InputError(
        f"{where}: has a stray cell far from its table, or is over the limit of {MAX_CELLS:,} "
        f"cells in a sheet or {MAX_UNPACKED_BYTES >> 20} MiB of text"
    )
    if done.returncode < 0:  # ended at its limit of memory or CPU
        raise too_large
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if cause.startswith(("ModuleNotFoundError", "ImportError", "PermissionError")):
            raise Failure(f"{where}: the reader of workbooks did not start: {cause}")
        raise _damaged(where, cause)
    sheets: dict[str, Worksheet] = {}
    output = io.BytesIO(done.stdout)
    while output.tell() < len(done.stdout):
        match marshal.load(output):
            case "sheet", name:
                sheet = sheets[name] = Worksheet()
            case "rows", batch:
                sheet.batches.append(batch)
            case "no such sheet", names:
                missing = f"there is no {quote(only or '')} among {listing(names)}"
                raise InputError(f"{where}: --sheet: {missing}")
            case "too large", _:
                raise too_large
            case _, cause:
                raise _damaged(where, cause)
    return sheets


def _unpacked_bytes(raw: bytes, where: str) -> int:
    """The ZIP's size unpacked. Raises InputError if that is too much, or not what it declares."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > MAX_UNPACKED_BYTES:
                limit = f"the limit of {MAX_UNPACKED_BYTES >> 20} MiB"
                raise InputError(f"{where}: unpacks to over {limit}")
            refuse_unbounded(archive, where)
            if name := archive.testzip():
                raise _damaged(where, f"{name} is damaged")
            return size
    except InputError:
        raise
    except ZIP_ERRORS as error:
        raise _damaged(where, str(error)) from None


def _damaged(where: str, cause: str) -> InputError:
    return InputError(f"{where}: is not a readable XLSX workbook: {quote(cause)}")
