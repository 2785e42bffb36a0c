"""The mean of several decays, in cycles' worth of error.

The scatter of the mean comes from its own residuals, so a test of it holds however much the decays share.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qecfit.core import tuning
from qecfit.inference.checks.linear_decay import CountedDecay, LinearDecay, Transients
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.terms import Asymptote


def average(decays: Sequence[CountedDecay], *, same_shots: bool = False) -> LinearDecay:
    """Average the sweeps over about the same range of cycle counts, which become one setting of the result.

    With `same_shots`, the decays' errors add in full.
    """
    spans: list[Floats] = []
    keys = []
    for series in (one.series for one in decays):
        group = [_alike_span(spans, own) for own in np.split(series.cycles, series.starts[1:])]
        keys.append(np.array(group)[series.setting] + 1j * series.cycles)
    if len(decays) == 1 and len(spans) == len(decays[0].series.settings):
        return decays[0]
    # Complex numbers sort by real and then by imaginary part, as points do by setting and cycles.
    distinct, point = np.unique(np.concatenate(keys), return_inverse=True)
    # The fastest decay may have the slowest transient, so the mean is taken at its rate.
    first, rate = decays[0], max(one.rate for one in decays)
    gain = np.concatenate([np.full(len(one.series), rate / one.rate) for one in decays])
    weight = 1 / (gain**2 * np.concatenate([one.variance for one in decays]))
    total = np.bincount(point, weight)

    def mean(values: list[Floats]) -> Floats:
        return np.asarray(np.bincount(point, weight * gain * np.concatenate(values)) / total)

    none = np.zeros(len(distinct))
    layout = replace(
        first.series,
        cycles=distinct.imag,
        shots=none,
        errors=none,
        known_scatter=none,
        exposure_ratio=None,
        setting=distinct.real.astype(np.int64),
        settings=(("", ""),) * len(spans),
    )
    value, terms = mean([one.residual for one in decays]), []
    if first.curve.free:
        terms.append(Asymptote(mean([one.curve.by_bend for one in decays]), first.curve.free))
    return LinearDecay(
        series=layout,
        options=first.options,
        rate=rate,
        transients=Transients.of(layout, rate, first.options),
        value=value,
        variance=(np.bincount(point, np.sqrt(weight)) / total) ** 2 if same_shots else 1 / total,
        response=mean([one.response for one in decays]),
        terms=tuple(terms),
    )


def _alike_span(spans: list[Floats], cycles: Floats) -> int:
    """Return the index of a (first, last) pair like that of `cycles`. Theirs is added if there is none."""
    own = cycles[[0, -1]]
    for at, span in enumerate(spans):
        if np.abs(span - own).max() <= tuning.ALIKE_SWEEPS * (span[1] - span[0]):
            return at
    spans.append(own)
    return len(spans) - 1
