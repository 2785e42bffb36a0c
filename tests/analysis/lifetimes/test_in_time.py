import io
import re

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import qecfit
from benchmarks.lifetimes import in_cycles, in_time
from tests.simulated import codes

T1, T2 = 80e-6, 110e-6
GAMMA = (1 / T1 + 2 / T2) / 3


def qubit(stretch=1, seed=0, **labels):
    lifetimes = {"X": stretch * T2, "Y": stretch * T2, "Z": stretch * T1}
    return in_time(np.random.default_rng(seed), lifetimes, shots=10**5, damping=0.9).assign(**labels)


@pytest.fixture(scope="module")
def mixed():
    code = in_cycles(np.random.default_rng(1), dict.fromkeys("XYZ", 200e-6), shots=10**5).assign(kind="code")
    table = pd.concat([code, qubit(kind="bare")])
    return qecfit.analyze(table, cycle_time=1e-6, reference={"kind": "bare"})


def test_a_qubit_that_relaxes_gives_t1_and_t2_and_serves_as_the_reference(mixed):
    bare, code = mixed.experiments
    assert [fit.lifetime_seconds.value for fit in bare.decays.values()] == pytest.approx(
        [T2, T2, T1], rel=0.02
    )
    assert bare.lifetime_seconds.value == pytest.approx(1 / GAMMA, rel=0.01)
    assert code.gain.value == pytest.approx(200e-6 * GAMMA, rel=0.02)
    assert not codes(mixed)


def test_without_a_cycle_the_figures_per_cycle_are_null(mixed):
    found, nothing = mixed.experiments[0].to_dict(), qecfit.Estimate().to_dict()
    fit = found["decays"]["Z"]
    for name in ("error_per_cycle", "chi", "lifetime_cycles", "plain_error_per_cycle"):
        assert fit[name] == nothing
    assert (fit["bound"], found["single_cycle"]["f1"], found["theorem"]["epsilon"]) == (None, nothing, None)
    assert fit["points"] == 9


def test_experiments_in_time_are_saved_printed_and_drawn(mixed, tmp_path):
    qecfit.save_results(mixed, tmp_path / "a.h5")
    again = qecfit.load_results(tmp_path / "a.h5")
    assert again.with_reference({"kind": "bare"}).to_dict() == again.to_dict() == mixed.to_dict()
    qecfit.print_analysis(again, Console(file=(text := io.StringIO()), width=120))
    assert re.search(r"beyond break-even, gain 2\.0", text.getvalue())
    assert "no rate" not in text.getvalue()
    ax = qecfit.plot_decay(again.experiments[0])
    assert (ax.get_xlabel(), ax.dataLim.x1) == ("time (µs)", pytest.approx(2.5 * T2 * 1e6))
    assert len(qecfit.plot_lifetime(again).lines) == 4


def test_a_ratio_in_time_is_of_rates_per_second_whatever_the_delays(mixed):
    table = pd.concat([qubit(kind="short"), qubit(1000, seed=1, kind="long")])
    found = qecfit.analyze(table, method="ml").ratio({"kind": "short"}, {"kind": "long"})
    assert (found.ratio.value, found.verdict) == (pytest.approx(1000, rel=0.02), "higher")
    with pytest.raises(qecfit.OptionError, match="all in time"):
        mixed.ratio({"kind": "code"}, {"kind": "bare"})


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_a_qubit_that_relaxes_gives_the_same_lifetime_when_it_counts_cycles(method):
    table = qubit().assign(cycles=lambda one: np.rint(one.t_us)).drop(columns="t_us")
    (found,) = qecfit.analyze(table, method=method, cycle_time=1e-6).experiments
    assert found.lifetime_seconds.value == pytest.approx(1 / GAMMA, rel=0.02)


def test_a_missing_point_costs_only_its_partner():
    (found,) = qecfit.analyze(qubit().iloc[:-1], method="ml").experiments
    assert found.decays["Z"].lifetime_seconds.value == pytest.approx(T1, rel=0.02)
    assert "dropped-points" in codes(found)


def test_a_doubtful_reference_is_named_beside_the_verdict():
    table = pd.concat([qubit(2, kind="code"), qubit(kind="bare").query("state != '-X'")])
    analysis = qecfit.analyze(table, method="ml", reference="kind=bare")
    qecfit.print_analysis(analysis, Console(file=(text := io.StringIO()), width=200))
    assert "Before you quote it, see one-eigenstate" in " ".join(text.getvalue().split())


def test_what_is_no_exponential_to_one_half_is_flagged_in_words_of_time():
    excited = qubit().query("state == '-Z'")
    delays = np.linspace(0, 200, 9)
    errors = np.rint(5000 * (1 - np.exp(-((delays / 100) ** 2))))
    gaussian = qecfit.from_arrays(cycles=None, delay_us=delays, pauli="X", shots=10**4, errors=errors)
    for data, expected in (
        (excited, {"not-a-decay", "asymptote", "one-eigenstate"}),
        (gaussian, {"growing-rate"}),
    ):
        (found,) = qecfit.analyze(data, method="ml").experiments
        assert codes(found) & expected
        assert not any("cycle" in notice.message for notice in found.warnings)
