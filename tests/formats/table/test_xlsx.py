import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from edge.errors import InputError
from edge.formats.table import xlsx
from edge.formats.table.xlsx import read_sheets

CELLS = {
    "2026-05-19 09:10:07": datetime(2026, 5, 19, 9, 10, 7),
    "2026-05-19": date(2026, 5, 19),
    "06:30:00": time(6, 30),
    "26:05:00": timedelta(hours=26, minutes=5),
    "": None,
    "-12": -12,
    "2.1": 2.1,
    "True": True,
    "Café & <Co>": "Café & <Co>",
    "#N/A": "#N/A",
}


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_sheet(xml):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(saved(Workbook()))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, xml if name.endswith("sheet1.xml") else old.read(name))
    return file.getvalue()


def lines(raw):
    (sheet,) = read_sheets(raw, "book.xlsx", None).values()
    return list(sheet)


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("iso_dates", [False, True])
def test_every_type_of_cell(epoch, iso_dates):
    book = Workbook(iso_dates=iso_dates)
    book.epoch = epoch
    book.create_sheet().sheet_state = "hidden"
    for column, value in enumerate(CELLS.values(), 2):
        book.active.cell(3, column, value)
    assert lines(saved(book)) == [(3, ["", *CELLS])]


def test_prefixes_formulas_and_cells_with_no_address():
    raw = with_sheet(
        '<x:worksheet xmlns:x="x"><x:sheetData><x:row> <x:c><x:f>1+1</x:f><x:v>2</x:v></x:c><x:c/>'
        '<x:c t="inlineStr"><x:is><x:r><x:t>a</x:t></x:r> <x:r><x:t>b</x:t></x:r></x:is></x:c>'
        "</x:row></x:sheetData></x:worksheet>"
    )
    assert lines(raw) == [(1, ["2", "", "ab"])]


@pytest.mark.parametrize(
    "xml", ["<worksheet><sheetData><row>", "<worksheet><sheetData><row r='x'>"]
)
def test_a_damaged_sheet_is_refused(xml):
    with pytest.raises(InputError, match="not a readable XLSX"):
        lines(with_sheet(xml))


def row_of(*cells):
    return with_sheet(f"<worksheet><sheetData><row>{''.join(cells)}</row></sheetData></worksheet>")


def test_a_long_number_is_whole_or_shows_that_it_is_not():
    raw = row_of("<c><v>306141000000012</v></c>", "<c><v>306141000000000012</v></c>")
    assert lines(raw) == [(1, ["306141000000012", "3.061410000000000e+17"])]


def test_a_merged_value_counts_once_and_a_long_id_as_text_is_kept():
    book = Workbook()
    book.active.append(["003061410000000012", 40])
    book.active.append(["kale"])
    book.active.merge_cells("B1:B2")
    assert lines(saved(book)) == [(1, ["003061410000000012", "40"]), (2, ["kale"])]


def test_a_hidden_sheet_is_read_only_by_name():
    book = Workbook()
    book.create_sheet("Old").append(["a"])
    book["Old"].sheet_state = "hidden"
    assert lines(saved(book)) == []
    assert list(read_sheets(saved(book), "book.xlsx", "old")["Old"]) == [(1, ["a"])]
    with pytest.raises(InputError, match="there is no 'New' among 'Sheet', 'Old'"):
        read_sheets(saved(book), "book.xlsx", "New")


@pytest.mark.parametrize("address", ["XFD1048576", "CA1000000", "F1000000"])
def test_one_far_cell_is_refused(address):
    with pytest.raises(InputError, match="stray cell"):
        lines(row_of("<c><v>1</v></c>", f'<c r="{address}"><v>1</v></c>'))


def test_a_text_that_many_cells_share_counts_each_time(monkeypatch):
    monkeypatch.setattr(xlsx, "MAX_UNPACKED_BYTES", 100_000)

    def shared_by(count):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as new:
            old = zipfile.ZipFile(io.BytesIO(row_of('<c t="s"><v>0</v></c>' * count)))
            for name in set(old.namelist()) - {"xl/sharedStrings.xml"}:
                new.writestr(name, old.read(name))
            new.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 1000}</t></si></sst>")
        return file.getvalue()

    assert lines(shared_by(2)) == [(1, ["x" * 1000] * 2)]
    with pytest.raises(InputError, match="of text"):
        lines(shared_by(101))


def test_a_workbook_that_unpacks_to_too_much_is_refused_whatever_it_declares(monkeypatch):
    monkeypatch.setattr(xlsx, "MAX_UNPACKED_BYTES", 100_000)
    raw, size = with_sheet(" " * 200_000), (200_000).to_bytes(4, "little")
    with pytest.raises(InputError, match="unpacks to over"):
        lines(raw)
    with pytest.raises(InputError, match="is damaged"):
        lines(raw.replace(size, (100).to_bytes(4, "little")))
