import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from edge.errors import InputError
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
    ((_, read),) = read_sheets(raw, "book.xlsx", None)
    return list(read())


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


@pytest.mark.parametrize("xml", ["<worksheet><row>", '<!DOCTYPE a [<!ENTITY b "c">]><a/>'])
def test_a_damaged_sheet_is_refused(xml):
    with pytest.raises(InputError, match="not a readable XLSX"):
        lines(with_sheet(xml))
