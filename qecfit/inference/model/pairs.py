"""The ratio of two decoders' rates on the same shots.

Whatever the device does moves both decoders' y = -ln(lambda) in proportion to their rates: scatter, nights,
drift and transients. So it cancels in the difference of the two y, each over its rate, and so does the shot
noise of the failures that both have. That difference is one more decay for the model. Its slope is the
relative change of the ratio, and its scatter and transients are those of the failures of one decoder alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.result import DecayFit, fitted_exponent, rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.decays import DecayPoints, Decays
from qecfit.inference.model.form import Term
from qecfit.inference.model.joint import is_resolved
from qecfit.inference.model.points import NO_SIGNAL, Indices, linearise
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Regressor, Scatter, SharedScatter
from qecfit.inference.model.transients import SlowTransient, transient_prior

# A point's own count of disagreements outweighs what the whole decay suggests from this many on.
_DISAGREEMENTS = 20.0


def difference_of(first: DecayFit, second: DecayFit, both: Series) -> DecayPoints | None:
    """Return the difference of two decoders' y, or None where it cannot give their ratio.

    Parameters
    ----------
    first, second
        The two decoders' fits.
    both
        The shots that they share, with those on which both failed as the errors.

    Returns
    -------
    DecayPoints
        y of the first less y of the second, each over its own rate and times the mean rate.
    """
    fits = first, second
    # Fitted asymptotes differ, and the two y are then not in proportion.
    if not all(map(_suits, fits)) or first.series.outcome != second.series.outcome:
        return None
    places = [_places(both, fit.series) for fit in fits]
    common = (places[0] >= 0) & (places[1] >= 0)
    both = replace(both.select(common), outcome=first.series.outcome)
    places = [place[common] for place in places]
    needed = 1 if first.assumed_amplitude else 2
    if len(np.unique(both.cycles)) < needed or 2 * len(both) < min(len(fit.series) for fit in fits):
        return None

    # Shapes (decoder, point), with the rates as (decoder, 1).
    rates = np.array([[rate_from_error(fit.error_per_cycle.value or 0)] for fit in fits])
    errors, exposure, exponent = (
        np.array([get(fit)[place] for fit, place in zip(fits, places, strict=True)])
        for get in (lambda fit: fit.series.errors, lambda fit: fit.series.exposure, fitted_exponent)
    )
    curve, residual = _about_each_run(both, errors, rates, exponent.clip(0, NO_SIGNAL))
    disagreeing = _disagreements(both, errors, curve.probability)
    # The variance of one shot's difference, by its outcomes: the first fails alone, the second, or both do.
    per_failure = rates.mean() / rates / np.maximum(curve.by_offset, 1e-30)
    p, gap = curve.probability, curve.probability[0] - curve.probability[1]
    alone = np.maximum(disagreeing + [[1], [-1]] * gap, 0) / 2
    together = np.maximum(p.mean(axis=0) - alone.mean(axis=0), 0)
    square = (alone * per_failure**2).sum(axis=0) + together * (per_failure[0] - per_failure[1]) ** 2
    variance = np.maximum(square - np.diff(p * per_failure, axis=0)[0] ** 2, 1e-6 * square) / both.shots

    offset = -np.log(first.assumed_amplitude or 1)
    scaled = (curve.exponent + residual - offset - rates * exposure) * (rates.mean() / rates)
    cycles, level, count = np.unique(both.cycles, return_inverse=True, return_counts=True)
    value = np.bincount(level, scaled[0] - scaled[1]) / count
    ones = np.ones(len(cycles))
    layout = replace(Series.from_counts(cycles, ones, 0), outcome=both.outcome)
    return DecayPoints(
        layout=replace(layout, distance=first.series.distance, decoding=first.series.decoding),
        value=value + offset,
        variance=np.bincount(level, variance) / count**2,
        residual=value,
        rate=float(rates.mean()) * _own_share(both, disagreeing, curve),
    )


def paired_factors(
    pairs: Sequence[tuple[DecayFit, DecayFit]],
    differences: Sequence[DecayPoints],
    options: Options,
    size: int,
) -> Floats:
    """Draw each pair's ratio of rates, -ln(chi) of the first over that of the second, as (pair, draw)."""
    model = Decays(differences, options, transients=False)
    rng = options.random_generator(*(fit.series.errors for pair in pairs for fit in pair), "paired")
    slopes = solve(model.points, _terms(model, options)).draw(rng, size, "rate")[1][0][0]
    rates = np.array([[rate_from_error(fit.error_per_cycle.value or 0) for fit in pair] for pair in pairs])
    return np.asarray(rates[:, :1] / rates[:, 1:] * np.exp(slopes / rates.mean(axis=1, keepdims=True)))


def _terms(model: Decays, options: Options) -> list[Term]:
    """Return the terms of any decay, but with a mean of 0, and with most of the weight on their absence."""
    terms: list[Term] = [Regressor("rate", model.exposure, own=True)]
    if options.amplitude is None:
        terms.insert(0, Regressor("amplitude", np.ones(len(model.group)), own=True))
    # One run owes its error to shot noise.
    if len(model.cycles) > 1:
        spreads = Spreads.of_runs(options.priors).with_none(tuning.ALIKE_DECODERS)
        terms.append(Scatter("own scatter", model.response, spreads))
        if len(model.decays) > 1:
            terms.append(SharedScatter("shared scatter", model.response, spreads, run=model.run))
    if options.method == "bayes" and options.residual == "transient" and options.amplitude is None:
        layouts = [one.layout for one in model.decays]
        priors = [transient_prior(one.layout, one.rate) for one in model.decays]
        # A fast transient is over so soon that it counts as noise of the first points.
        fast = np.sqrt(np.concatenate([p.fast_variance(one) for p, one in zip(priors, layouts, strict=True)]))
        weight, everywhere = tuning.DECODERS_FAST_TRANSIENT, np.ones(len(model.group), dtype=bool)
        terms += [
            Scatter("fast transient", fast, Spreads.of(((0.0, 1 - weight), (1.0, weight)), continuous=False)),
            SlowTransient.of(priors, layouts).of_family(
                "transient", everywhere, tuning.DECODERS_SLOW_TRANSIENT, 0
            ),
        ]
    return terms


def _suits(fit: DecayFit) -> bool:
    """Say whether a decay is an exponential with enough failures for the linear model."""
    plain = replace(fit, error_per_cycle=fit.plain_error_per_cycle)
    rotates = any(notice.code == "coherent-error" for notice in fit.warnings)
    return (
        fit.determined
        and (is_resolved(fit) or is_resolved(plain))
        and not rotates
        and fit.residual != "worst-case"
    )


def _places(shared: Series, series: Series) -> Indices:
    """Return where each shared point stands in a decoder's series, or -1 unless it has just those shots."""

    def keys(one: Series) -> list[tuple[object, ...]]:
        return list(zip((one.settings[at] for at in one.setting), one.cycles, one.shots, strict=True))

    known = {key: at for at, key in enumerate(keys(series))}
    return np.array([known.get(key, -1) for key in keys(shared)], dtype=np.int64)


def _about_each_run(both: Series, errors: Floats, rates: Floats, exponent: Floats) -> tuple[Curve, Floats]:
    """Move both curves alike toward each run, so that what is left is small enough to be linear."""
    fitted = Curve(both.outcome, both.cycles, rates, exponent - rates * both.cycles)
    distance, variance = linearise(fitted, both.shots, errors, scatter=tuning.TYPICAL_SCATTER)
    explained = (tuning.TYPICAL_SCATTER * fitted.decayed) ** 2
    shift = (distance * explained / (explained + variance) / rates).mean(axis=0)
    moved = np.maximum(exponent + rates * shift, exponent / 2)
    curve = Curve(both.outcome, both.cycles, rates, moved - rates * both.cycles)
    return curve, linearise(curve, both.shots, errors)[0]


def _disagreements(both: Series, errors: Floats, probability: Floats) -> Floats:
    """Return the chance at each point that one decoder fails alone.

    Few counts would give a point weight by chance, so they lean on the decay's share of the disagreements
    that independent decoders would have.
    """
    seen = errors.sum(axis=0) - 2 * both.errors
    independent = np.maximum(probability.sum(axis=0) - 2 * probability.prod(axis=0), 0.3 / both.shots)
    expected = independent * (seen.sum() + 0.5) / (both.shots @ independent)
    return np.asarray((seen + _DISAGREEMENTS) / (both.shots + _DISAGREEMENTS / expected))


def _own_share(both: Series, disagreeing: Floats, curve: Curve) -> float:
    """Return the share of the rate that is one decoder's alone, added in quadrature for the two.

    The parity of the two decoders' failures decays at the sum of their own rates.
    """
    own = -np.log1p(-np.minimum(both.outcome.deficit(disagreeing), 0.99))
    weight = both.shots * curve.expectation.prod(axis=0)
    total = weight @ curve.exponent.mean(axis=0)
    return float(min(weight @ own / total, 2) / 2**0.5)
