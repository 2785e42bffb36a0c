import math
from statistics import NormalDist

import pytest

import qecfit
from tests.simulated import codes, experiments

A, B, C = ({"chip": name} for name in "abc")


def test_every_ratio_is_kept_and_saved_with_its_verdict(tmp_path):
    data = experiments(A, B | {"error": 0.004}, C | {"error": 0, "amplitude": 1})
    analysis = qecfit.analyze(data, method="ml", ratios=[(A, B), (B, A), (A, C)])
    assert [ratio.verdict for ratio in analysis.ratios] == ["lower", "higher", "higher"]
    assert max(ratio.p_value for ratio in analysis.ratios) < 0.001
    qecfit.save_results(analysis, tmp_path / "a.h5", ratio=analysis.ratio(C, B))
    saved = qecfit.load_results(tmp_path / "a.h5").to_dict()
    assert saved["ratios"][:3] == analysis.to_dict()["ratios"]
    assert saved["ratio"] == saved["ratios"][3] == analysis.ratio(C, B).to_dict()


def test_the_p_value_is_that_of_the_interval():
    found = qecfit.analyze(experiments(A, B | {"error": 0.00305}), method="ml").ratio(A, B)
    deviation = math.log(found.ratio.high / found.ratio.low) / 2 / 1.96
    expected = 2 * NormalDist().cdf(-abs(math.log(found.ratio.value)) / deviation)
    assert found.p_value == pytest.approx(expected, abs=0.04)


def test_two_upper_limits_are_undecided():
    silent = {"error": 0, "amplitude": 1}
    found = qecfit.analyze(experiments(A | silent, B | silent), method="ml").ratio(A, B)
    assert (found.verdict, found.p_value) == ("undecided", 1)


@pytest.mark.parametrize(
    ("ratios", "message"),
    [
        ([(A, B), ({"chp": "a"}, B)], "Did you mean 'chip'"),
        ([(A, {"chip": "d"})], "chip takes a, b, c"),
        ([(A, A)], "same experiment"),
        ([(A, C)], "needs a Pauli"),
        ((A, B), "Give pairs"),
    ],
)
def test_a_bad_ratio_is_refused_before_the_fit(ratios, message):
    data = experiments(A, B, C | {"pauli": "X"})
    with pytest.raises(qecfit.OptionError, match=message):
        qecfit.analyze(data, ratios=ratios, progress=lambda *_: pytest.fail("It was fitted."))


def test_a_ratio_that_the_fits_leave_open_costs_nothing_else():
    data = experiments(A, B, C | {"amplitude": 1e-9})
    open_one, other = qecfit.analyze(data, method="ml", ratios=[(A, C), (A, B)]).ratios
    assert (open_one.verdict, open_one.p_value, codes(open_one)) == (
        "undecided",
        None,
        {"ratio-undetermined"},
    )
    assert other.ratio.value == pytest.approx(1, abs=0.05)
