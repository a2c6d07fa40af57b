"""A reason as data: codes and figures, which `edge/wording` turns into a sentence."""

from msgspec import Struct


class Clause(Struct, frozen=True, omit_defaults=True):
    """One part of a reason. Its code is stored, and names a text in the catalogues' `[why]`."""

    code: str
    names: dict[str, str] = {}  # the stops and pallets that it quotes
    figures: dict[str, float] = {}  # the name of each ends in its unit


Reason = tuple[Clause, ...]


def because(code: str, **names: str) -> Reason:
    """A reason of one clause, with no figures."""
    return (Clause(code, names),)


def as_stored(*sentences: str) -> Reason:
    """Carry the sentences that an older release journalled, to be shown as they are."""
    return tuple(Clause("as_stored", {"sentence": sentence}) for sentence in sentences if sentence)
