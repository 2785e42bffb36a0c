import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qecfit import Estimate
from qecfit.core.digits import format_estimate


def numbers(text):
    return [float(x) for x in re.findall(r"-?\d[\d.]*(?:e-?\d+)?", text)]


@pytest.mark.parametrize(
    ("estimate", "options", "text"),
    [
        ((1.0017e-10, 9.425e-11, 1.0722e-10), {}, "1.00e-10 [0.94e-10, 1.07e-10]"),
        ((1234.5, 1100.2, 1410.9), {}, "1230 [1100, 1410]"),
        ((1.5e-5, 1.23e-6, 4.41e-5), {}, "1.5e-5 [1.2e-6, 4.5e-5]"),
        ((-0.0001, -0.021, 0.0207), {}, "0.000 [-0.021, 0.021]"),
        ((1.0, 0.99, 1.05), {}, "1.000 [0.990, 1.050]"),
        ((2e-6, 0, 2.11e-5), {}, "< 2.2e-5"),
        ((264_000, 23_649, None), {}, "> 23000"),
        ((1 - 4e-6, 1 - 4.23e-5, 1), {"at_most_one": True}, "> 0.999957"),
        ((None, 0.992, 0.995), {"at_most_one": True}, "0.9920 to 0.9950"),
        ((None, 0, 0.99712), {"at_most_one": True}, "< 0.9972"),
        ((None, 0, 1), {"at_most_one": True}, "not determined"),
        ((None, None, None), {}, "not determined"),
        ((0.99591923, 0.99591923, 0.99591923), {"at_most_one": True}, "0.9959192"),
    ],
)
def test_known_cases(estimate, options, text):
    assert format_estimate(Estimate(*estimate), **options) == text


@given(st.floats(-14, 12), st.floats(-9, -0.2), st.floats(0.3, 3))
def test_rounding_is_small_beside_the_interval(magnitude, relative, skew):
    value = 10**magnitude
    low, high = value * (1 - 10**relative), value * (1 + skew * 10**relative)
    written = numbers(format_estimate(Estimate(value, low, high)))
    assert written == pytest.approx([value, low, high], abs=0.051 * (high - low), rel=0)
    bottom, top = numbers(format_estimate(Estimate(None, low, high)))
    assert bottom <= low * (1 + 1e-14)
    assert top >= high * (1 - 1e-14)


def test_an_estimate_prints_rounded_and_takes_a_format():
    rate = Estimate(0.0071234, 0.007049, 0.007203)
    assert f"{rate}" == str(rate) == "0.00712 [0.00705, 0.00720]"
    assert f"{rate:>28}" == "  0.00712 [0.00705, 0.00720]"
    assert f"{rate:.1e}" == "7.1e-03 [7.0e-03, 7.2e-03]"
    assert f"{Estimate(None, 0.25, 0.5):.0%}" == "25% to 50%"
    assert f"{Estimate(1e-6, 0, 3e-5):.0e}" == "< 3e-05"
    assert str(Estimate(1 - 4e-6, 1 - 4.23e-5, 1)) == "> 0.999957"


def test_a_range_is_no_float():
    with pytest.raises(ValueError, match="no one value"):
        float(Estimate(None, 0.992, 0.995))


@pytest.mark.parametrize(
    ("value", "deviation", "text"),
    [
        (0.0267, 0.0005, "2.67(5)e-2"),
        (2.4, 0.3, "2.4(3)"),
        (119, 13, "119(13)"),
        (1832, 40, "1830(40)"),
        (18320, 400, "1.83(4)e4"),
        (0.99451, 0.0003, "0.9945(3)"),
        (0.009996, 0.00004, "1.000(4)e-2"),
        (5.0, 0.097, "5.00(10)"),
        (-0.31, 0.04, "-0.31(4)"),
        (0.02, 0.4, "0.0(4)"),
    ],
)
def test_the_papers_notation_has_one_standard_deviation(value, deviation, text):
    assert format(Estimate(value, value - 1.96 * deviation, value + 1.96 * deviation), "paper") == text


def test_the_papers_notation_of_a_skewed_interval_gives_its_ends_at_one_standard_deviation():
    # Log-normal with sigma = 0.5: e^0.5 = 1.65 and e^-0.5 = 0.61.
    assert format(Estimate(1, math.exp(-0.98), math.exp(0.98)), "paper") == "1.0(+6/-4)"


@pytest.mark.parametrize("estimate", [Estimate(), Estimate(0, 0, 1e-6), Estimate(None, 2, 4), Estimate(3, 2)])
def test_the_papers_notation_leaves_limits_and_ranges_as_they_are(estimate):
    assert format(estimate, "paper") == str(estimate)
