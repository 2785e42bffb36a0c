"""The first screen answers what the data can answer, in the order in which its user would ask."""

from functools import partial

import pytest

import qecfit
from qecfit.report.wording.findings import findings
from tests.report.test_terminal import printed
from tests.simulated import experiments


def topics(analysis):
    return [finding.topic for finding in findings(analysis) if not finding.later]


def memory(bases, **labels):
    return qecfit.analyze(experiments(*({"pauli": basis, **labels} for basis in bases)), method="ml")


@pytest.mark.parametrize("bases", ["XZ", "XYZ"])
def test_a_decoder_that_uses_the_history_hears_of_the_theorem_only_later(bases, tmp_path):
    analysis = memory(bases, decoding="history", error=0.02)
    text = printed(qecfit.print_analysis, analysis, width=80)
    assert "theorem" not in text.lower() and "f1" not in text
    assert "Theorem 1" in printed(partial(qecfit.print_analysis, verbose=True), analysis)
    if bases == "XZ":
        page = qecfit.write_report(analysis, tmp_path / "report.html").read_text("utf-8")
        first, rest = page.split("<body>")[1].split("</section>", 1)
        assert "Theorem" not in first and "does not cover this decoder" in rest


@pytest.mark.parametrize(("bases", "lines"), [("Z", 0), ("XZ", 1)])
def test_one_or_two_bases_get_f1_in_a_line_at_most(bases, lines):
    text = printed(qecfit.print_analysis, memory(bases, decoding="per-cycle"), width=80)
    found = [line for line in text.splitlines() if "f1" in line]
    assert len(found) == lines
    assert all(line.endswith("measure Y for one value") for line in found)


def test_every_basis_gets_f1_and_the_theorem():
    assert topics(memory("XYZ", decoding="per-cycle")) == [
        "Error per cycle",
        "Fidelity f1",
        "Markovian",
        "Theorem 1",
    ]


def sweep(*values):
    settings = [
        {"distance": d, "p": p, "error": 0.004 * (p / 0.01) ** (d / 2)} for d in (3, 5) for p in values
    ]
    return experiments(*settings, cycles=(1, 10, 30), shots=10**5)


def test_a_sweep_leads_with_its_threshold():
    data = sweep(0.006, 0.009, 0.013)
    assert topics(qecfit.analyze(data, method="ml", sweep="p"))[:2] == ["Threshold", "Suppression"]
    assert "sweep='p'" in printed(qecfit.print_analysis, qecfit.analyze(data, method="ml"))
    first, *_ = findings(qecfit.analyze(sweep(0.004, 0.006), method="ml", sweep="p"))
    assert (first.topic, first.sentences) == ("Threshold", ["The sweep does not enclose it."])


def test_a_rate_that_changed_leads_with_what_it_is_now():
    nights = ({"batch": night, "error": 0.003 if night < 5 else 0.005} for night in range(10))
    assert topics(qecfit.analyze(experiments(*nights)))[:2] == ["Trend", "Error per cycle"]


def test_a_ratio_that_was_asked_for_comes_first():
    data = experiments({"chip": "a"}, {"chip": "b"})
    assert topics(qecfit.analyze(data, method="ml", ratios=[({"chip": "a"}, {"chip": "b"})]))[0] == "Ratio"


def test_benchmarking_gives_its_one_figure_once():
    found = topics(memory("Z", protocol="rb"))
    assert found[0] == "Per Clifford" and "Error per cycle" not in found
