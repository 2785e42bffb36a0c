from dataclasses import replace

import pytest

import qecfit
from qecfit.report.plots.style import offscreen
from qecfit.report.tables.budget import budget_table, unexplained_table

MODEL = qecfit.NoiseModel(code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05)


@pytest.fixture(scope="module")
def data():
    worse = replace(MODEL, measurement_noise=0.07)
    return qecfit.simulate(worse, cycles=[2, 4, 8, 12, 16], shots=5000, bases=["Z"])


@pytest.fixture(scope="module")
def result(data):
    return qecfit.analyze(data, model=MODEL, budget=True, method="ml").experiments[0]


@pytest.mark.parametrize("quantity", ["share", "halving_gain", "sensitivity"])
def test_bars_are_the_entries_from_the_largest_down(result, quantity):
    ax = qecfit.plot_budget(result, quantity=quantity, ax=offscreen())
    expected = [getattr(entry, quantity).value for entry in result.budget]
    if quantity == "share":
        expected.append(result.budget.totals["Z"].unexplained.value)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(expected)
    assert [text.get_text() for text in ax.get_yticklabels()][:2] == ["measurement_noise", "data_noise"]


def test_a_plot_takes_a_colour_and_a_label(result):
    ax = qecfit.plot_budget(result.budget, ax=offscreen(), color="red", label="before")
    assert {line.get_color() for line in ax.lines if line.get_marker() != "None"} == {"red"}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["before"]
    with pytest.raises(qecfit.OptionError, match="no budget for 'X'"):
        qecfit.plot_budget(result, paulis="X", ax=offscreen())


def test_without_a_budget_nothing_is_shown(result):
    bare = replace(result, budget=None)
    assert qecfit.plot_budget(bare, ax=offscreen()).texts[0].get_text() == "There is no error budget."
    assert not budget_table(bare) and not unexplained_table(bare)


def test_tables_give_percentages(result):
    (row,) = budget_table(result, most=1).rows
    assert (row[1], row[2].value) == ("measurement_noise", pytest.approx(100 * result.budget[0].share.value))
    assert unexplained_table(result).rows[0][3].value == pytest.approx(
        100 * result.budget.totals["Z"].unexplained.value
    )
