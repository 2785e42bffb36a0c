import re

import pandas as pd
import pytest

import qecfit
from tests.simulated import AWKWARD, experiments


def test_figures_in_three_formats_are_marked_as_simulated(tmp_path):
    data = experiments({}, cycles=[5]).assign_attrs(simulated=1)
    paths = qecfit.export_figures(qecfit.analyze(data), tmp_path / "new", formats=["pdf", "SVG", "png"])
    assert [path.name for path in paths] == ["decay.pdf", "decay.svg", "decay.png"]
    assert [path.read_bytes()[:4] for path in paths] == [b"%PDF", b"<?xm", b"\x89PNG"]
    assert "Simulated data" in paths[1].read_text("utf-8")
    with pytest.raises(qecfit.OptionError, match=r"'jpg'\. Choose from"):
        qecfit.export_figures(qecfit.analyze(data), tmp_path / "other", formats="pdf,jpg")
    assert not (tmp_path / "other").exists()


def test_labels_cannot_steer_or_merge_file_names(tmp_path):
    analysis = qecfit.analyze(experiments({"device": "../a"}, {"device": "..\\a"}, cycles=[5]))
    paths = qecfit.export_figures(analysis, tmp_path, formats="svg")
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert len(paths) == 3


def test_csv_keeps_every_digit_and_no_formula(awkward, tmp_path):
    qecfit.export_tables(awkward, tmp_path)
    table = pd.read_csv(tmp_path / "decays.csv", dtype=str).set_index("device")
    rate = awkward.experiment(device="=1+1").decays["Z"].error_per_cycle
    assert float(table.error_per_cycle_high["'=1+1"]) == rate.high
    assert table.error_per_cycle.isna().sum() == 2


def test_a_label_may_share_its_name_with_a_column(tmp_path):
    data = experiments({"chi": 1}, {"chi": 2})
    qecfit.export_tables(qecfit.analyze(data, method="ml"), tmp_path)
    table = pd.read_csv(tmp_path / "decays.csv")
    assert table.label_chi.tolist() == [1, 2]
    assert table.chi.tolist() == pytest.approx([0.994, 0.994], abs=5e-4)


def test_no_table_replaces_an_input(tmp_path):
    qecfit.save(experiments({}), tmp_path / "fidelity.csv")
    with pytest.raises(qecfit.OutputError, match="overwrite the input"):
        qecfit.export_tables(qecfit.analyze(tmp_path / "fidelity.csv", method="ml"), tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


def test_latex(awkward):
    text = qecfit.to_latex(awkward)
    rows = [line for line in text.splitlines() if line.endswith(r"\\")]
    assert {len(re.split(r"(?<!\\)&", row)) for row in rows} == {6}
    for cell in (
        r"\$\textbackslash{}alpha\_\{1\}\$ 50\% \& \#",
        r"\textless{}script\textgreater{}",
        "{[}bold]chi{[}/bold]",
        AWKWARD[3],
    ):
        assert cell in text
    assert re.search(r"\$\d\.\d+\(\d+\)\{\\times\}10\^\{-3\}\$", text)
    with pytest.raises(qecfit.OptionError, match=r"no table 'comparison'\. It has decays"):
        qecfit.to_latex(awkward, "comparison")


def test_only_the_named_tables_are_written(tmp_path):
    analysis = qecfit.analyze(experiments({}), method="ml", cycle_time=1e-6)
    with pytest.raises(qecfit.OptionError, match="Did you mean 'details'"):
        qecfit.export_tables(analysis, tmp_path, names="decays,detials")
    assert not list(tmp_path.iterdir())
    qecfit.export_tables(analysis, tmp_path, names=["details"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["details.csv", "details.tex"]
    assert re.search(r"\$1\d\d\(\d\)\$~\$\\mu\$s", (tmp_path / "details.tex").read_text("utf-8"))
