"""A table's columns in the reader's unit. A column's name ends in its unit, as in JSON."""

import re

from edge.core.units import Unit, degrees_per_c, to_fahrenheit

CELSIUS = re.compile(r"_c(?=$|_per_)")
DIFFERENCES = ("offset_c", "warming_c", "_per_h")  # by how their names end


def column_in(unit: Unit, name: str) -> str:
    """`worst_f` for `worst_c`, in °F. Any other name stays."""
    return CELSIUS.sub("_f", name) if unit == "F" else name


def cell_in(unit: Unit, name: str, value: object) -> object:
    """The value of the column `name`, converted if `column_in` renames that."""
    if column_in(unit, name) == name or not isinstance(value, int | float):
        return value
    is_difference = name.endswith(DIFFERENCES)
    return round(value * degrees_per_c(unit) if is_difference else to_fahrenheit(value), 2)
