"""The catalogues agree with each other, and with what the core can say."""

import ast
import inspect
from string import Formatter
from typing import get_args

import pytest

from edge.core import events as e
from edge.core.alerts import wording
from edge.routing import violations
from edge.routing.reasons import WHY_BETTER
from edge.wording.texts import Texts, catalogue
from tests.display.test_page import WHY

ENGLISH, SPANISH = catalogue("en"), catalogue("es")


def fields(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name}


def test_spanish_has_every_text_with_the_same_fields():
    for table, texts in ENGLISH.items():
        assert {key: fields(it) for key, it in SPANISH[table].items()} == {
            key: fields(it) for key, it in texts.items()
        }
    assert all(fields(english) == fields(it) for english, it in SPANISH["phrases"].items())


def test_spanish_has_every_alert_and_action():
    sentences = {"/".join(key): it.what for key, it in wording.CATALOGUE.items() if it.what}
    assert {key: fields(SPANISH["alerts"].get(key, "{lacking}")) for key in sentences} == {
        key: fields(it) for key, it in sentences.items()
    }
    assert SPANISH["alerts"].keys() == sentences.keys()
    assert SPANISH["actions"].keys() == wording.ACTIONS.keys()


def test_spanish_has_every_way_that_a_route_can_be_broken():
    sentences = [
        "".join(it.value if isinstance(it, ast.Constant) else "7" for it in node.value.values)
        for node in ast.walk(ast.parse(inspect.getsource(violations)))
        if isinstance(node, ast.Yield | ast.Return) and isinstance(node.value, ast.JoinedStr)
    ]
    alert = e.Alert("route_broken", message="; ".join(sentences))
    what, _ = Texts("es", "C").alert(alert)
    assert len(sentences) >= 5 and not set(sentences) & set(what.split("; "))


def test_each_finding_and_reason_has_its_words():
    assert ENGLISH["check"].keys() >= set(get_args(e.FindingKind))
    assert ENGLISH["reason"].keys() >= set(get_args(e.RefusalReason))
    assert SPANISH["phrases"].keys() >= {why for _, why in WHY_BETTER}


@pytest.mark.parametrize(
    ("english", "spanish"),
    [
        (WHY, "12 min más; 00376104250021234502 (strawberry) para Hillcrest Elementary School "
              "llega a 38.5\xa0°F, no a 41.2\xa0°F"),
        ("The loads for {0} stay aboard: it was closed", "para {0} siguen a bordo: estaba cerrado"),
        ("no extra time; a, b and 2 more may now be lost", "no tarda más; ahora podrían perderse "
         "a, b y 2 más"),
        ("A sentence of a later release", "A sentence of a later release"),
    ],
)  # fmt: skip
def test_the_cores_sentences_are_translated_and_converted(english, spanish):
    assert Texts("es", "F").phrase(english).endswith(spanish)
