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
        elif lacking := [field for field in _BAND if field not in fields]:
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
    lives = {line: _life_days(line, line.shelf_life_days or 0.0, ideal_c) for line in lines}
    first_out = min(lines, key=lambda line: (lives[line] - line.used_days, -line.q10))
    values = [line.value for line in lines if line.value is not None]
    return replace(
        first_out,
        ideal_c=ideal_c,
        min_c=min_c,
        max_c=max_c,
        shelf_life_days=lives[first_out] if all(lives.values()) else None,
        required_life_days=max(line.required_life_days for line in lines),
        value=sum(values) if values else None,
        product="",
        lot="",
        cases=None,
        lines=tuple(line.contents[0] for line in lines),
    )


def shared_band(products: Sequence[Product | Load]) -> tuple[float, float, float]:
    """The ideal, floor and ceiling that suit all the products.

    Where none does, the highest floor wins, as chilling injures within hours while warmth
    costs days of life. The products that need it colder than that have no say.
    """
    min_c = max(product.min_c for product in products)
    suited = [product for product in products if product.max_c >= min_c]
    max_c = min(product.max_c for product in suited)
    ideal_c = max(product.ideal_c for product in suited)
    if any(product.ideal_c < ideal_c and product.max_c <= ideal_c for product in suited):
        ideal_c = (min_c + max_c) / 2  # one's ideal is at or past another's ceiling
    return ideal_c, min_c, max_c


def _figures(products: Sequence[Product], given: Mapping[str, float]) -> dict[str, float]:
    """A pallet's band, life and Q10 from its products, adjusted to those that the user gave.

    A given ideal or ceiling never lowers the floor, below which the product is injured.
    """
    own_ideal_c, own_min_c, own_max_c = shared_band(products)
    min_c, max_c = given.get("min_c", own_min_c), given.get("max_c", own_max_c)
    ideal_c = given.get("ideal_c", max(min(own_ideal_c, max_c), min_c))
    if not COLDEST_C <= ideal_c <= HOTTEST_C:  # the schema refuses it next, and names the field
        return {"ideal_c": ideal_c, "min_c": min_c, "max_c": max_c}
    if ideal_c >= own_max_c:
        max_c = ideal_c + own_max_c - own_ideal_c
    life_days, q10 = min(
        (
            (_life_days(product, product.shelf_life_days, ideal_c), product.q10)
            for product in products
        ),
        key=lambda life: (life[0], -life[1]),
    )
    figures = (ideal_c, min_c, max_c, life_days, q10)
    return dict(zip((*_BAND, "shelf_life_days", "q10"), figures, strict=True))


def _life_days(goods: Product | Load, at_ideal_days: float, temp_c: float) -> float:
    """The shelf life at `temp_c`. Below the ideal it is no longer than at the ideal."""
    return float(at_ideal_days * goods.q10 ** (min(goods.ideal_c - temp_c, 0) / 10))
