"""Checks a parsed document against a type, with errors in a user's words."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import TypeVar

import msgspec

from edge.errors import InputError

T = TypeVar("T")

_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table of fields",
    "null": "null",
    "NoneType": "null",
    "datetime": "a date and time",
}
_PHRASES = {
    "Object contains unknown field": "unknown key",
    "Object missing required field": "missing key",
    "Invalid enum value": "not one of the choices:",
    "Invalid RFC3339 encoded datetime": "expected a time such as 2026-07-01T06:00:00Z",
}


def convert(document: object, kind: type[T], where: str) -> T:
    """The document as that type.

    Raises InputError as `where: stops[1].lat: cause`.
    """
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{where}: {explain(error)}{_hint(error, kind)}") from None


def explain(error: msgspec.ValidationError) -> str:
    """msgspec's error as `field: cause`, in plain words."""
    cause, _, path = str(error).partition(" - at `$")
    if cause.startswith("Expected"):
        cause = "e" + re.sub(r"`([\w |]+)`", _in_words, cause[1:])
    for jargon, plain in _PHRASES.items():
        cause = cause.replace(jargon, plain)
    field = path.strip("`.")
    return f"{field}: {cause}" if field else cause


def _hint(error: msgspec.ValidationError, kind: type) -> str:
    """The choices that a field has, or the key that may have been meant."""
    cause, _, path = str(error).partition(" - at `$")
    if cause.startswith("Invalid enum value"):
        choices = ", ".join(_allowed(kind, path, keys=False))
        return f"; they are {choices}" if choices else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.{1,60})`", cause):
        near = get_close_matches(unknown[1].lower(), list(_allowed(kind, path, keys=True)), 1)
        return f"; did you mean `{near[0]}`?" if near else ""
    return ""


def _allowed(kind: type, path: str, keys: bool) -> Iterator[str]:
    """The keys, or else the values, that may stand at that path."""
    from msgspec import inspect

    def leaf_types(info: inspect.Type) -> list[inspect.Type]:
        if isinstance(info, inspect.UnionType):
            return [each for member in info.types for each in leaf_types(member)]
        return leaf_types(info.item_type) if isinstance(info, inspect.CollectionType) else [info]

    found = leaf_types(inspect.type_info(kind))
    for name in re.findall(r"\.(\w+)", path):
        fields = (field for info in found for field in getattr(info, "fields", ()))
        found = [
            info for field in fields if field.encode_name == name for info in leaf_types(field.type)
        ]
    for info in found:
        if keys and isinstance(info, inspect.StructType):
            yield from (field.encode_name for field in info.fields)
        elif not keys and isinstance(info, inspect.LiteralType):
            yield from map(str, info.values)


def _in_words(match: re.Match[str]) -> str:
    return " or ".join(_WORDS.get(name, name) for name in match[1].split(" | "))
