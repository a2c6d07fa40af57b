"""Between °C, which every figure is kept in, and °F. Nothing else in `edge` does this sum."""

from typing import Literal

Unit = Literal["C", "F"]


def to_fahrenheit(temp_c: float) -> float:
    return temp_c * 1.8 + 32


def to_celsius(temp_f: float) -> float:
    return (temp_f - 32) / 1.8


def in_unit(temp_c: float, unit: Unit) -> float:
    return to_fahrenheit(temp_c) if unit == "F" else temp_c


def from_unit(degrees: float, unit: Unit) -> float:
    return to_celsius(degrees) if unit == "F" else degrees


def degrees_per_c(unit: Unit) -> float:
    """The factor for a difference of temperature, to which the scale's zero does not apply."""
    return round(in_unit(1.0, unit) - in_unit(0.0, unit), 9)
