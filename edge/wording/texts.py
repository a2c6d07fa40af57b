"""The display's words, in the driver's language and the config's unit.

Each language is one file in `catalogues/`. The core words its alerts and reasons in English, so the
other files also translate those.
"""

import re
import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Literal

from edge.core.alerts import wording
from edge.core.events import Alert

Language = Literal["en", "es"]
LANGUAGES: tuple[Language, ...] = ("en", "es")
NBSP = "\N{NO-BREAK SPACE}"
FIELD = re.compile(r"\\\{(\w+)\\\}")  # in a phrase that has been escaped
LONGEST_PHRASE = 400  # bounds the time to match one; a longer one stays in English
COMPARISON = re.compile(r"at (-?[\d.]+) °C, not (-?\d+(?:\.\d+)?)(?: °C)?")
CELSIUS = re.compile(r"(-?\d+(?:\.\d+)?) °C")


@cache
def catalogue(language: Language) -> dict[str, dict[str, str]]:
    path = Path(__file__).with_name("catalogues") / f"{language}.toml"
    return tomllib.loads(path.read_text("utf-8"))


@cache
def _phrases(language: Language) -> list[tuple[re.Pattern[str], str]]:
    return [
        (re.compile(FIELD.sub(r"(?P<\1>.+?)", re.escape(english)), re.DOTALL), translated)
        for english, translated in catalogue(language).get("phrases", {}).items()
    ]


class Texts:
    def __init__(self, language: Language, unit: wording.Scale) -> None:
        self.language, self.unit = language, unit
        self._tables = catalogue(language)

    def __call__(self, key: str, **fields: object) -> str:
        """The text at `table.name`. A field whose name ends in `_c` or `_min` gets its unit."""
        table, _, name = key.partition(".")
        shown = {field: self._field(field, value) for field, value in fields.items()}
        return self._tables[table][name].format_map(shown)

    def _field(self, name: str, value: object) -> object:
        if isinstance(value, int | float) and name.endswith("_c"):
            return self.degrees(value, measured=name in ("temp_c", "air_c", "low_c", "high_c"))
        if isinstance(value, int | float) and name.endswith("_min"):
            hours, minutes = divmod(round(value), 60)
            return f"{hours}{NBSP}h {minutes}{NBSP}min" if hours else f"{minutes}{NBSP}min"
        return value

    def degrees(self, temp_c: float, measured: bool = True) -> str:
        """A measurement is shown to a tenth, and a setpoint or a limit as it would be keyed in."""
        value = temp_c * 1.8 + 32 if self.unit == "F" else temp_c
        number = f"{value:z.1f}"
        return f"{number if measured else number.removesuffix('.0')}{NBSP}°{self.unit}"

    def span(self, temps_c: Sequence[float]) -> str:
        """From the least to the most, or the one temperature if they show the same."""
        low, high = self.degrees(min(temps_c)), self.degrees(max(temps_c))
        return high if low == high else self("degrees.span", low=low.partition(NBSP)[0], high=high)

    def estimate(self, temp_c: float, range_c: tuple[float, float] | None) -> str:
        """A temperature that was not measured, with its interval."""
        about = f"≈{self.degrees(temp_c)}"
        return (
            f"{about} ({self.span(range_c).removesuffix(f'{NBSP}°{self.unit}')})"
            if range_c
            else about
        )

    def alert(self, alert: Alert) -> tuple[str, str]:
        """What is wrong, and what to do."""
        if alert.kind == "device_fault":
            device = self._tables["device"]
            return device.get(alert.device or "", device["other"]), device["action"]
        english = wording.words(alert, self.unit)
        action = self._tables.get("actions", {}).get(alert.action, english.action)
        if sentence := self._tables.get("alerts", {}).get(f"{alert.kind}/{alert.cause}"):
            figures = {
                name: self._field(name, value) if name.endswith("_c") else f"{value:.0f}"
                for name, value in alert.figures.items()
            }
            try:
                what = sentence.format_map(figures | alert.names | {"load": alert.load})
            except KeyError:  # it was raised by another release, and keeps its own words
                return self.phrase(english.what), action
            return f"{alert.compartment}: {what}" if alert.compartment else what, action
        return self.phrase(english.what).replace(" °", f"{NBSP}°"), action

    def phrase(self, english: str) -> str:
        """A sentence that the core has made. What the catalogue lacks of it stays in English."""
        compared = COMPARISON.sub(r"at \1 °C, not \2 °C", english)
        converted = CELSIUS.sub(lambda found: self.degrees(float(found[1])), compared)
        return "; ".join(map(self._clause, converted.split("; ")))

    def _clause(self, english: str) -> str:
        for pattern, translated in _phrases(self.language) if len(english) < LONGEST_PHRASE else ():
            if found := pattern.fullmatch(english):
                fields = found.groupdict()
                if "why" in fields:  # itself a phrase, where the others are names and numbers
                    fields["why"] = self._clause(fields["why"])
                return translated.format_map(fields)
        return english
