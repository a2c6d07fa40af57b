"""The short-lived process that reads a workbook: its bytes come in, and its cells go out as text.

calamine allocates a sheet's whole rectangle, so one far cell can ask for gigabytes within its own
limit, and it aborts its process if it cannot have them. Here that ends only this one.

It writes `marshal` records, each a pair: ("sheet", name), then ("rows", a batch of them) for that
sheet; or, to end with, a fault and its detail. It imports nothing of ours, to start quickly.
"""

import io
import marshal
import resource
import sys
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta

import python_calamine as calamine

_BATCH_CELLS = 2000
_EXACT_BELOW = 2**53  # a number from here on may have lost digits

Record = tuple[str, str | bytes | list[str] | None]


def records(raw: bytes, only: str | None, most_cells: int, most_text: int) -> Iterator[Record]:
    """The records of each visible sheet, or of the one named."""
    book = calamine.load_workbook(io.BytesIO(raw))
    sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    if only is None:
        names = [each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible]
    elif not (names := [each.name for each in sheets if each.name.casefold() == only.casefold()]):
        yield "no such sheet", [each.name for each in sheets]
    characters = 0
    for name in names:
        yield "sheet", name
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        if sheet.start is None:
            continue
        margin = [""] * sheet.start[1]  # calamine leaves out empty columns at the left, not rows
        if sheet.height * (len(margin) + sheet.width) > most_cells:
            yield "too large", None
            return
        batch = []
        rows: Iterator[Sequence[object]] = sheet.iter_rows(preserve_errors=True)
        for number, values in enumerate(rows, 1):
            if values.count("") == len(values):
                continue
            cells = margin + [cell_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                batch.append((number, cells))
                # Many cells may share one long text, which the workbook holds only once.
                if (characters := characters + len(cells) + sum(map(len, cells))) > most_text:
                    yield "too large", None
                    return
            if len(batch) * sheet.width >= _BATCH_CELLS:
                yield "rows", marshal.dumps(batch)
                batch = []
        yield "rows", marshal.dumps(batch)


def cell_text(value: object) -> str:
    """A cell as a CSV file would have it. A formula gives the value that was saved with it."""
    if isinstance(value, float):
        if abs(value) >= _EXACT_BELOW:
            return f"{value:.15e}"  # a form that is refused as an id
        return str(int(value) if value.is_integer() else value)
    if isinstance(value, datetime):
        return str(_to_the_second(value)).removesuffix(" 00:00:00")
    if isinstance(value, time):
        return str(_to_the_second(datetime.combine(datetime.min, value)).time())
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, calamine.CellError):
        return value.value
    return str(value).replace("\0", "")


def _to_the_second(moment: datetime) -> datetime:
    """A workbook stores a time as a fraction of a day, which is a hair off the second."""
    if not moment.microsecond:
        return moment
    return (moment + timedelta(seconds=0.5)).replace(microsecond=0)


def main() -> None:
    raw, only, most_cells, most_text, memory_bytes, cpu_s = marshal.load(sys.stdin.buffer)
    if sys.platform == "linux":
        # The units forbid the `setrlimit` system call, and allow `prlimit64`.
        resource.prlimit(0, resource.RLIMIT_CORE, (0, 0))
        resource.prlimit(0, resource.RLIMIT_AS, (memory_bytes, memory_bytes))
        resource.prlimit(0, resource.RLIMIT_CPU, (cpu_s, cpu_s))
    try:
        for record in records(raw, only, most_cells, most_text):
            marshal.dump(record, sys.stdout.buffer)
    except calamine.CalamineError as error:
        fault = "too large" if str(error).startswith("Cell limit exceeded") else "damaged"
        marshal.dump((fault, str(error)), sys.stdout.buffer)


if __name__ == "__main__":
    main()
