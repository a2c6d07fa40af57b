"""Chooses a PDF's font, and breaks its text into lines."""

import threading
import unicodedata
from collections.abc import Container, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from reportlab.pdfbase.pdfmetrics import registerFont, stringWidth
from reportlab.pdfbase.ttfonts import TTFont

# What every reader's own Helvetica has.
WESTERN = frozenset(map(ord, bytes(range(32, 256)).decode("cp1252", "ignore"))) - {127}
SYSTEM_FONTS = "/usr/share/fonts/truetype/dejavu", "/usr/share/fonts/dejavu-sans-fonts"
DEJAVU = "DejaVuSans", "DejaVuSans-Bold"

# ReportLab has one copy of a TrueType font, and reads it from a shared position.
_FONT_LOCK = threading.RLock()


@cache
def _dejavu() -> frozenset[int]:
    """Register DejaVu, from the system or from matplotlib; return its letters, or none."""
    folders = list(map(Path, SYSTEM_FONTS))
    if (spec := find_spec("matplotlib")) and spec.origin:
        folders.append(Path(spec.origin).with_name("mpl-data") / "fonts/ttf")
    for folder in folders:
        if all((folder / f"{name}.ttf").is_file() for name in DEJAVU):
            fonts = [TTFont(name, folder / f"{name}.ttf") for name in DEJAVU]
            for font in fonts:
                registerFont(font)
            regular, bold = (vars(font.face)["charToGlyph"] for font in fonts)
            return frozenset(regular.keys() & bold.keys())
    return frozenset()


class Typesetter:
    """A letter that it cannot set is shown by its number, as in [U+4E2D], and never dropped."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.regular, self.bold = "Helvetica", "Helvetica-Bold"
        self._letters: Container[int] = WESTERN
        if any(
            ord(letter) not in WESTERN
            for text in texts
            if not text.isascii()
            for letter in text.replace("\n", "")
        ):
            with _FONT_LOCK:
                if letters := _dejavu():
                    (self.regular, self.bold), self._letters = DEJAVU, letters

    def in_use(self) -> AbstractContextManager[object]:
        """Hold this while a document is written."""
        return nullcontext() if self._letters is WESTERN else _FONT_LOCK

    def width(self, text: str, size: float, bold: bool = False) -> float:
        """The width of its longest line, in points."""
        font = self.bold if bold else self.regular
        return max(stringWidth(self._settable(line), font, size) for line in text.split("\n"))

    def wrap(self, text: str, width: float, size: float, bold: bool = False) -> list[str]:
        font = self.bold if bold else self.regular
        lines = map(self._settable, text.split("\n"))
        return [piece for line in lines for piece in _broken(line, width, font, size)]

    def _settable(self, line: str) -> str:
        if line.isascii() and line.isprintable():
            return line
        # Lines are set from left to right, which would show Arabic and Hebrew backwards.
        return "".join(
            letter
            if ord(letter) in self._letters and unicodedata.bidirectional(letter) not in ("R", "AL")
            else f"[U+{ord(letter):04X}]"
            for letter in unicodedata.normalize("NFC", " ".join(line.split()))
        )


def _broken(line: str, width: float, font: str, size: float) -> Iterator[str]:
    """Break at spaces, and inside a word only if it is wider than the line."""
    if stringWidth(line, font, size) <= width:
        yield line
        return
    start, space, used = 0, 0, 0.0
    for at, letter in enumerate(line):
        if letter == " " and line[at + 1 : at + 2] != "°":  # a unit stays with its figure
            space = at
        used += stringWidth(letter, font, size)
        if used > width and at > start:
            end = space if space > start else at
            yield line[start:end]
            start = end + (line[end] == " ")
            used = stringWidth(line[start : at + 1], font, size)
    yield line[start:]
