"""Writing estimates with the digits that their uncertainty supports."""

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from statistics import NormalDist
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qecfit.core.estimate import Estimate

UNDETERMINED = "not determined"
_MOST_DECIMALS = 15
# The paper's notation gives both ends where one side of the interval is this many times the other.
_LOPSIDED = 1.5
_TIME_UNITS = (
    (1e-9, "ns"),
    (1e-6, "µs"),
    (1e-3, "ms"),
    (1, "s"),
    (3600, "hours"),
    (86400, "days"),
    (31557600, "years"),
)


def normal_score(confidence: float) -> float:
    """Return how many standard deviations a normal interval reaches to either side.

    >>> round(normal_score(0.95), 2)
    1.96
    """
    return NormalDist().inv_cdf((1 + confidence) / 2)


def format_estimate(estimate: "Estimate", *, spec: str = "", at_most_one: bool = False) -> str:
    """Write a value with its interval, a limit, or a range. Limits and ranges are rounded outwards.

    Parameters
    ----------
    spec
        A format for each number, in place of the digits that the interval supports.
    at_most_one
        The quantity is a fidelity or an eigenvalue, so an interval that reaches 1 is a lower limit.

    Examples
    --------
    >>> from qecfit import Estimate
    >>> format_estimate(Estimate(0.0071234, 0.007049, 0.007203))
    '0.00712 [0.00705, 0.00720]'
    >>> format_estimate(Estimate(0, 0, 3.12e-7)), format_estimate(Estimate(None, 0.99208, 0.99491))
    ('< 3.2e-7', '0.9920 to 0.9950')
    """
    value, low, high = estimate.value, estimate.low, estimate.high

    def alone(
        number: float, digits: int, rounding: str = ROUND_HALF_EVEN, near_one: bool = at_most_one
    ) -> str:
        return format(number, spec) if spec else format_number(number, digits, rounding, near_one=near_one)

    if low is not None and low == high:
        return alone(low, 5)
    if value is None and low in (0, -1) and high == 1:
        return UNDETERMINED
    if low == 0 and high is not None and (value is None or not at_most_one):
        return f"< {alone(high, 2, ROUND_CEILING, at_most_one or value is None)}"
    if at_most_one and high == 1 and low is not None and low > 0:
        return f"> {alone(low, 2, ROUND_FLOOR)}"
    if low is None or high is None:
        # A value beside an open end comes from the prior, so only the limit is written.
        if low is not None:
            return f"> {alone(low, 2, ROUND_FLOOR)}"
        if high is not None:
            return f"< {alone(high, 2, ROUND_CEILING)}"
        return UNDETERMINED if value is None else alone(value, 3)
    if spec or (low > 0 and high > 20 * low and not at_most_one):
        ends = alone(low, 2, ROUND_FLOOR), alone(high, 2, ROUND_CEILING)
        return " to ".join(ends) if value is None else f"{alone(value, 2)} [{', '.join(ends)}]"

    width = abs(high - low) / 2
    if at_most_one and high < 1:
        width = min(width, 4 * (1 - high))
    place = math.floor(math.log10(width / 5))
    size = max(abs(low), abs(high))
    if value is None:
        return f"{_write(low, place, size, ROUND_FLOOR)} to {_write(high, place, size, ROUND_CEILING)}"
    return f"{_write(value, place, size)} [{_write(low, place, size)}, {_write(high, place, size)}]"


def format_paper(estimate: "Estimate", *, at_most_one: bool = False) -> str:
    """Write a value with one standard deviation in its last digits, or with both where they differ much.

    A limit or a range has no standard deviation, and is written as by `format_estimate`.

    >>> from qecfit import Estimate
    >>> format_paper(Estimate(0.0267, 0.0257, 0.0277)), format_paper(Estimate(119, 93.5, 144.5))
    ('2.67(5)e-2', '119(13)')
    >>> format_paper(Estimate(2.7, 2.0, 4.9)), format_paper(Estimate(0, 0, 3.12e-7))
    ('2.7(+8/-5)', '< 3.2e-7')
    """
    value, low, high = estimate.value, estimate.low, estimate.high
    if value is None or not low or high is None or not low < value < high or (at_most_one and high == 1):
        return format_estimate(estimate, at_most_one=at_most_one)
    sigmas = normal_score(estimate.confidence)
    skew = math.log((high - value) / (value - low))
    if abs(skew) < math.log(_LOPSIDED):
        sides = [(high - low) / 2 / sigmas]
    else:
        # The ends at one standard deviation of the shifted log-normal that has this value and interval.
        scale = (high - value) / math.expm1(skew)
        sides = [scale * math.expm1(skew / sigmas), -scale * math.expm1(-skew / sigmas)]
    # One digit, but two where it would be a 1.
    place = max(math.floor(math.log10(min(sides) / 1.95)), math.floor(math.log10(high - low)) - 3)
    digits = list(dict.fromkeys(max(round(side / 10**place), 1) for side in sides))
    rounded = Decimal(f"{value:.15e}").scaleb(-place).quantize(1).scaleb(place)
    leading = rounded.adjusted()
    power = 0 if -2 < leading < 4 else leading
    digits = [digit * 10 ** max(place - power, 0) for digit in digits]
    error = f"+{digits[0]}/-{digits[1]}" if len(digits) > 1 else digits[0]
    return f"{rounded.scaleb(-power) + 0:f}({error})" + (f"e{power}" if power else "")


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the largest unit that leaves a time at 1 or more: its length in seconds, and its name."""
    return max((pair for pair in _TIME_UNITS if pair[0] <= seconds), default=_TIME_UNITS[0])


def format_duration(seconds: "Estimate", *, paper: bool = False) -> str:
    """Write a time in the unit that suits it, and with `paper` in the notation of `format_paper`.

    >>> from qecfit import Estimate
    >>> format_duration(Estimate(3.21e-4, 3.02e-4, 3.43e-4)), format_duration(Estimate(None, 9000, None))
    ('321 [302, 343] µs', '> 2.5 hours')
    """
    size = (seconds.value if seconds.high else None) or seconds.low or seconds.high
    if not size:
        return UNDETERMINED
    unit, name = time_unit(size)
    return f"{(format_paper if paper else format_estimate)(seconds.map(lambda time: time / unit))} {name}"


def format_whole(count: "Estimate") -> str:
    """Write an estimate of a whole number, such as a distance.

    >>> from qecfit import Estimate
    >>> format_whole(Estimate(1249, 1057, 1457)), format_whole(Estimate(None, 25, None))
    ('1249 [1057, 1457]', '25 or more')
    """
    if count.high is None and count.low is not None:
        return f"{count.low:.0f} or more"
    return format_estimate(count, spec=".0f")


def format_share(share: "Estimate") -> str:
    """Write a fraction in percent.

    >>> from qecfit import Estimate
    >>> format_share(Estimate(0.31, 0.22, 0.43)), format_share(Estimate(0.01, 0, 0.043))
    ('31% [22%, 43%]', '< 4.3%')
    """
    percent = share.map(lambda fraction: 100 * fraction)
    # Nobody acts on a hundredth of a percent of a large share.
    fine = percent.low and percent.high and percent.low > 2 and percent.high - percent.low < 1
    return re.sub(r"(?<=\d)(?=[ ,\]]|$)", "%", format_estimate(percent, spec=".1f" if fine else ""))


def format_number(
    value: float, digits: int = 3, rounding: str = ROUND_HALF_EVEN, *, near_one: bool = False
) -> str:
    """Write a number to `digits` significant digits, which with `near_one` are those of 1 - value.

    >>> format_number(0.0123456), format_number(0.99987654, near_one=True), format_number(2.5e9, 2)
    ('0.0123', '0.999877', '2.5e9')
    """
    if value == 0 or not math.isfinite(value) or (near_one and value == 1):
        return f"{value:g}"
    leading = 1 - value if near_one and 0.9 < value < 1 else abs(value)
    return _write(value, math.floor(math.log10(leading)) - digits + 1, abs(value), rounding)


def format_p_value(p_value: float) -> str:
    """Write a p-value. A posterior predictive one cannot resolve less than about a thousandth.

    >>> format_p_value(0.4321), format_p_value(0.0), format_p_value(1.0)
    ('0.43', '< 0.001', '> 0.9')
    """
    if p_value > 0.9:
        return "> 0.9"
    return "< 0.001" if p_value < 0.001 else format_number(p_value, 2)


def format_percent(share: float) -> str:
    """Write a share such as a confidence level.

    >>> format_percent(0.95), format_percent(0.6827)
    ('95%', '68.27%')
    """
    return f"{100 * share:.10g}%"


def _write(value: float, place: int, size: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Round to a multiple of 10^place. Numbers of the same `size` get the same power of ten."""
    leading = math.floor(math.log10(size))
    place = max(place, leading - _MOST_DECIMALS)
    power = 0 if -4 <= leading < 6 else leading
    # Fifteen digits drop the binary noise that would push an exact 0.995 up to 0.9951.
    scaled = Decimal(f"{value:.15e}").scaleb(-power).quantize(Decimal(1).scaleb(place - power), rounding)
    return f"{scaled + 0:f}" + (f"e{power}" if power else "")
