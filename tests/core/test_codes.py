import ast
from pathlib import Path

import pytest

import qecfit
from qecfit.core.codes import CODES, chosen_codes

SOURCES = [ast.parse(path.read_text("utf-8")) for path in Path(qecfit.__file__).parent.rglob("*.py")]


def test_every_code_that_is_raised_is_listed():
    calls = [node for tree in SOURCES for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    firsts = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Notice"]
    assert {first.value for first in firsts if isinstance(first, ast.Constant)} - set(CODES) == set()


def test_every_listed_code_stands_in_the_source_again():
    texts = [node.value for tree in SOURCES for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    assert [code for code in CODES if texts.count(code) < 2] == []


def test_a_misspelt_code_cannot_silence_an_alarm():
    assert chosen_codes(["drift, outlier"]) == {"drift", "outlier"}
    assert {"drift", "not-a-line"} < chosen_codes(["trouble"]) < set(CODES)
    with pytest.raises(qecfit.OptionError, match="Did you mean 'drift'"):
        chosen_codes(["dirft"])
