"""HTML in which anything that is not `Markup` is text."""

from collections.abc import Iterable, Sequence

from markupsafe import Markup, escape

STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; color: #111; margin: 1.5rem auto; max-width: 62rem;
  padding: 0 1rem; overflow-wrap: break-word }
table { border-collapse: collapse; margin: .5rem 0 1rem }
th, td { border-bottom: 1px solid #bbb; padding: .2rem .9rem .2rem 0; text-align: left;
  vertical-align: top }
strong { color: #a00 }
svg { width: 100%; height: auto; font-size: 12px }
svg, tr { break-inside: avoid }
h2, h3 { break-after: avoid }
@media screen and (max-width: 40rem) {
  th, td { font-size: 13px; padding-right: .4rem; overflow-wrap: anywhere } }
"""


def join(parts: Iterable[object], between: str = "<br>") -> Markup:
    """The parts that are not empty, escaped, with the HTML `between` them."""
    return Markup(between.join(filter(None, map(escape, parts))))


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """An element, with its text and attributes escaped.

    In an attribute's name, `_` stands for `-`, and one at the end for nothing.
    """
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>{join(children, '')}</{name}>")


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "None.") -> Markup:
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    head = tag("thead", tag("tr", *(tag("th", each) for each in heads)))
    return tag("table", head, tag("tbody", *body)) if body else tag("p", empty)


def page(title: str, *body: object) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{STYLE}</style></head>"
        f"{tag('body', tag('main', tag('h1', title), *body))}</html>\n"
    )
