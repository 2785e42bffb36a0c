import math
from dataclasses import replace

import numpy as np
import pytest

import qecfit
from benchmarks.lifetimes import Decoders
from tests.simulated import codes

A, B = {"decoder": "a"}, {"decoder": "b"}


def width(found):
    return math.log(found.ratio.high / found.ratio.low)


def draw(pair, **keywords):
    return pair.dataset(np.random.default_rng(0), **keywords)


def test_a_paired_ratio_has_the_width_that_its_tables_imply_whatever_the_runs_do(tmp_path):
    pair = Decoders(scatter=0.15, shots=10**6)
    analysis = qecfit.analyze(draw(pair), method="ml", ratios=[(A, B)])
    (found,) = analysis.ratios
    assert (found.paired, found.verdict, codes(found)) == (True, "higher", set())
    assert found.ratio.value == pytest.approx(pair.ratio, abs=pair.implied_width())
    assert width(found) == pytest.approx(pair.implied_width(), rel=0.2)
    assert "shared-shots" not in codes(analysis)
    assert "shared-shots" in codes(analysis.mean())
    assert analysis.ratio(B, A).ratio.value == pytest.approx(1 / found.ratio.value, rel=2e-4)
    qecfit.save_results(analysis, tmp_path / "a.h5")
    assert qecfit.load_results(tmp_path / "a.h5").ratio(A, B) == found


def test_one_cycle_count_gives_mcnemars_error():
    pair = Decoders(paulis="Z", cycles=(5,), alone=(0.002, 0.002), shots=10**5)
    table = pair.table(np.array([5.0]))[..., 0]
    found = qecfit.analyze(draw(pair), amplitude=1).ratio(A, B)
    p, apart = table[1].sum(), table[0, 1] + table[1, 0]
    error = math.sqrt(apart / pair.shots) / (0.5 - p) / -math.log1p(-2 * p)
    assert found.paired
    assert width(found) == pytest.approx(2 * 1.96 * error, rel=0.1)


def test_decoders_that_never_disagree_are_undecided():
    data = draw(Decoders(alone=(0, 0), ends=0))
    found = qecfit.analyze(data).ratio(A, B)
    assert (found.paired, found.verdict) == (True, "undecided")
    assert width(found) < 0.01


def test_the_points_that_one_decoder_lacks_do_not_bring_their_scatter_in():
    pair = Decoders(scatter=0.15, shots=10**6, paulis="Z")
    data = draw(pair)
    data = data.isel(record=((data.decoder == "a") | (data.cycles < 120)).values)
    found = qecfit.analyze(data, method="ml").ratio(A, B)
    assert found.paired
    assert found.ratio.value == pytest.approx(pair.ratio, abs=0.01)


def test_counts_alone_and_too_few_failures_are_not_paired():
    rare = replace(Decoders(), both=1e-6, alone=(1e-6, 1e-6))
    for data in (draw(Decoders(), paired=False), draw(rare)):
        found = qecfit.analyze(data, method="ml").ratio(A, B)
        assert not found.paired
        assert "shared-shots" in codes(found)
