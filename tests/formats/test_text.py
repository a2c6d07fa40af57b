"""Bytes as text, in each encoding that people's tools save."""

import pytest

from edge.errors import InputError
from edge.formats.text import decode_text

WESTERN = ["Café", "€5", "™", "±2°", "ÀÉÎ", "O’Neil"]
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
SHAPES = ['{{"id":"{}"}}', "Name;Lat;Lon\n{};1,2;3,4\n", "a,b\n" + "1,2\n" * 1500 + "{},1\n"]


@pytest.mark.parametrize("shape", SHAPES, ids=["json", "short", "late"])
@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_a_name_keeps_its_letters(shape, encoding):
    for name in WESTERN + ["東京", "Москва", "Łódź", "🍓"] * (encoding in UNICODE):
        assert decode_text(shape.format(name).encode(encoding), "a.csv") == shape.format(name)


def test_another_code_page_still_gives_its_numbers():
    assert decode_text("Kühlung,2.5".encode("cp850"), "a.csv").endswith("hlung,2.5")


@pytest.mark.parametrize("raw", ["a,2.5".encode("utf-16")[:-1], b"\xef\xbb\xbfCaf\xe9,2"])
def test_a_file_that_belies_its_mark_is_refused(raw):
    with pytest.raises(InputError, match="is not valid utf-"):
        decode_text(raw, "a.csv")
