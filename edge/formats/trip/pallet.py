"""A pallet's band, shelf life and value, filled in from the products on it."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from edge.core.trip import COLDEST_C, HOTTEST_C, MAX_LINES, Line, Load
from edge.errors import InputError
from edge.formats.schema import convert
from edge.formats.trip.products import Product, as_carried, find_product, suggest_products

_BAND = ("ideal_c", "min_c", "max_c")


class _Lines(Struct):
    lines: Annotated[tuple[Line, ...], Meta(max_length=MAX_LINES)] = ()


def fill_pallet(fields: object, products: Mapping[str, Product], where: str) -> object:
    """A load's fields, with what they leave out taken from its products. Raises InputError."""
    if not isinstance(fields, dict):
        return fields
    lines = convert({"lines": fields.get("lines", ())}, _Lines, where).lines
    names = {f"lines[{i}].product": line.product for i, line in enumerate(lines)}
    if not lines and isinstance(fields.get("product"), str):
        names = {"product": fields["product"]}
    values = [line.value for line in lines if line.value is not None]
    if values and fields.get("value") is None:
        fields = fields | {"value": sum(values)}
    given = {key: value for key, value in fields.items() if isinstance(value, int | float)}
    carried_c = min(given.get(key, HOTTEST_C) for key in ("ideal_c", "max_c"))
    known = []
    for key, name in names.items():
        if product := find_product(products, name):
            known.append(as_carried(products, product, carried_c))
        elif lacking := [it for it in _BAND if it not in fields]:
            near = " or ".join(map(repr, suggest_products(products, name)))
            raise InputError(
                f"{where}.{key}: {name!r} is not in the product table, "
                f"so the load needs {', '.join(lacking)}"
                + (f". Did you mean {near}?" if near else "")
            )
    if not known or len(known) < len(names):
        return fields  # an unknown line may be the first to run out, so no life is claimed
    return _figures(known, given) | fields


def mix_loads(lines: Sequence[Load]) -> Load:
    """One pallet from its lines, each of which was read as a pallet with figures of its own."""
    if len(lines) == 1:
        return lines[0]
    ideal_c, min_c, max_c = shared_band(lines)
    lives = {it: _life_days(it, it.shelf_life_days or 0.0, ideal_c) for it in lines}
    first_out = min(lines, key=lambda it: (lives[it] - it.used_days, -it.q10))
    values = [it.value for it in lines if it.value is not None]
    return replace(
        first_out,
        ideal_c=ideal_c,
        min_c=min_c,
        max_c=max_c,
        shelf_life_days=lives[first_out] if all(lives.values()) else None,
        required_life_days=max(it.required_life_days for it in lines),
        value=sum(values) if values else None,
        product="",
        lot="",
        cases=None,
        lines=tuple(it.contents[0] for it in lines),
    )


def shared_band(products: Sequence[Product | Load]) -> tuple[float, float, float]:
    """The ideal, floor and ceiling that suit all the products.

    Where none does, the highest floor wins, as chilling injures within hours while warmth
    costs days of life. The products that need it colder than that have no say.
    """
    min_c = max(it.min_c for it in products)
    suited = [it for it in products if it.max_c >= min_c]
    max_c = min(it.max_c for it in suited)
    ideal_c = max(it.ideal_c for it in suited)
    if any(it.ideal_c < ideal_c and it.max_c <= ideal_c for it in suited):
        ideal_c = (min_c + max_c) / 2  # one's ideal is at or past another's ceiling
    return ideal_c, min_c, max_c


def _figures(products: Sequence[Product], given: Mapping[str, float]) -> dict[str, float]:
    """The products' figures, moved as little as will agree with those that the user gave.

    The floor never moves: below it the product is injured, whatever the paperwork says.
    """
    own_ideal_c, own_min_c, own_max_c = shared_band(products)
    min_c, max_c = given.get("min_c", own_min_c), given.get("max_c", own_max_c)
    ideal_c = given.get("ideal_c", max(min(own_ideal_c, max_c), min_c))
    if not COLDEST_C <= ideal_c <= HOTTEST_C:  # refused by name in a moment
        return {"ideal_c": ideal_c, "min_c": min_c, "max_c": max_c}
    if ideal_c >= own_max_c:
        max_c = ideal_c + own_max_c - own_ideal_c
    life_days, q10 = min(
        ((_life_days(it, it.shelf_life_days, ideal_c), it.q10) for it in products),
        key=lambda it: (it[0], -it[1]),
    )
    figures = (ideal_c, min_c, max_c, life_days, q10)
    return dict(zip((*_BAND, "shelf_life_days", "q10"), figures, strict=True))


def _life_days(goods: Product | Load, at_ideal_days: float, temp_c: float) -> float:
    """Their shelf life at `temp_c`. Nothing is gained below their own ideal."""
    return float(at_ideal_days * goods.q10 ** (min(goods.ideal_c - temp_c, 0) / 10))
