import json
import re
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qecfit
from qecfit.inference.decay.bayes import sampler
from tests.simulated import codes, counts, probability

HOPELESS = {
    "one cycle count": (([7, 7], 1000, [30, 41]), "one-cycle-count"),
    "all saturated": (([50, 100, 200], 1000, [495, 511, 489]), "saturated"),
    "errors fall": (([1, 5, 10, 20], 1000, [300, 200, 90, 20]), "not-a-decay"),
    "successes for errors": (([1, 5, 10, 20], 1000, [990, 950, 900, 820]), "not-a-decay"),
    "flipped every cycle": (([0, 1, 2, 3], 1000, [10, 980, 30, 960]), "not-a-decay"),
}


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
@pytest.mark.parametrize(("case", "code"), HOPELESS.values(), ids=HOPELESS)
def test_says_why_there_is_no_rate(case, code, method):
    fit = qecfit.fit_decay(*case, method=method)
    assert fit.error_per_cycle == fit.amplitude == qecfit.Estimate()
    assert codes(fit) == {code}


def test_an_empty_window_is_named():
    assert codes(qecfit.fit_decay(*counts(), min_cycles=500)) == {"no-data"}


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_one_point_of_signal_gives_only_a_limit(method):
    fit = qecfit.fit_decay([10, 200, 300], 10_000, [2330, 5010, 5030], method=method)
    assert fit.error_per_cycle.value is None
    assert 0.005 < fit.error_per_cycle.low < 0.03
    assert "rate-not-determined" in codes(fit)


def test_two_cycle_counts_give_a_wide_interval_with_its_reason():
    fit = qecfit.fit_decay(*counts(cycles=(1, 10), shots=100_000))
    assert fit.error_per_cycle.holds(0.003)
    assert codes(fit) == {"few-cycle-counts", "wide-interval"}
    assert (
        fit.plain_error_per_cycle
        == qecfit.fit_decay(*counts(cycles=(1, 10), shots=100_000), method="ml").error_per_cycle
    )
    assert str(fit.plain_error_per_cycle) in fit.warnings[-1].message


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (counts(), None),
        (counts(cycles=(1, 2, 3, 4, 5, 6), shots=200_000), "transient"),
        (counts([0.003, 0.002, 0.004, 0.0035, 0.002], cycles=(20, 40, 60, 80, 100)), "scatter"),
    ],
)
def test_the_reason_for_a_wide_interval(case, reason):
    assert qecfit.fit_decay(*case).widened_by == reason


def test_a_bad_first_point_does_not_hide_a_decay():
    fit = qecfit.fit_decay([0, 10, 20, 40, 60], 100_000, [3000, 120, 220, 420, 620])
    assert fit.error_per_cycle.holds(1e-4)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12), st.floats(0, 0.6)), min_size=1, max_size=7),
    st.sampled_from(["bayes", "ml", "log-linear"]),
)
@pytest.mark.filterwarnings("error")
def test_any_counts_give_an_ordered_answer_or_a_reason(points, method):
    cycles, powers, fractions = zip(*points, strict=True)
    shots = [10**power for power in powers]
    errors = [round(n * p) for n, p in zip(shots, sorted(fractions), strict=True)]
    # Arbitrary counts often cannot be sampled, which the samplers need not spend long on here.
    with mock.patch.dict(sampler._DRAWS_PER_SAMPLE, tuned=3, ensemble=6):
        fit = qecfit.fit_decay(
            sorted(cycles), shots, errors, qecfit.Options(method=method, effective_samples=100)
        )
    json.dumps(fit.to_dict(), allow_nan=False)
    error = fit.error_per_cycle
    assert 0 <= error.low <= error.value <= error.high <= 0.5 if fit.determined else fit.warnings


def test_ordinary_designs_of_an_ion_lab_seldom_get_a_wide_interval():
    rng, cycles = np.random.default_rng(0), np.array([0, 1, 2, 4, 6, 8, 10])
    shots = rng.choice([800, 2000], (30, 1))
    fits = map(qecfit.fit_decay, [cycles] * 30, shots, rng.binomial(shots, probability(cycles, 0.012)))
    assert sum("wide-interval" in codes(fit) for fit in fits) <= 5


def test_the_advice_on_a_wide_interval_narrows_it():
    def fit(cycles):
        return qecfit.fit_decay(cycles, 20_000, np.rint(20_000 * probability(np.array(cycles), 0.012)))

    short = fit([0, 1, 2, 3, 4, 6])
    (message,) = [notice.message for notice in short.warnings if notice.code == "wide-interval"]
    followed = fit([0, 1, 2, 3, 4, 6, *map(int, re.findall(r"\d+", message.partition("such as")[2]))])
    assert followed.posterior.rate.std() < 0.7 * short.posterior.rate.std()
    assert "wide-interval" not in codes(followed)


def test_fit_decay_takes_a_distance_and_warns_of_what_it_ignores():
    cycles = np.array([1, 2, 4, 8, 12])
    errors = np.rint(10**4 * probability(cycles, 0.003))
    assert "short-sweep" in codes(qecfit.fit_decay(cycles, 10**4, errors, distance=11))
    with pytest.warns(UserWarning, match="ignores sweep and sampler"):
        qecfit.fit_decay(cycles, 10**4, errors, method="ml", sweep="p", sampler="ensemble")
    with pytest.raises(qecfit.OptionError, match="distance is 'five'"):
        qecfit.fit_decay(cycles, 10**4, errors, distance="five")
