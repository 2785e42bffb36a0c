"""The terms of the model, but for the transients. Each is one small class that carries its prior."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.series import Floats, Outcome
from qecfit.inference.model.form import Form, Term
from qecfit.inference.model.points import Indices
from qecfit.inference.model.spreads import Spreads

if TYPE_CHECKING:
    from qecfit.inference.model.solution import Solution

# A prior width beyond any coefficient that is of the order of 1 or less.
FLAT = 1e4


@dataclass(frozen=True, eq=False)
class Regressor(Term):
    """One or more columns whose coefficients have one normal prior, by default a flat one.

    This is an amplitude, a rate, a level, or an effect that a check looks for.
    """

    name: str
    columns: Floats
    mean: Floats | float = 0.0
    width: Floats | float = FLAT
    own: bool = False

    def form(self) -> Form:
        """Return its one case."""
        return Form(columns=np.atleast_2d(self.columns), mean=self.mean, width=self.width, own=self.own)


@dataclass(frozen=True, eq=False)
class _Spread(Term):
    """A random effect of unknown size.

    Attributes
    ----------
    response
        The change of y for a size of 1. With several rows, each is one pattern that the effect may have.
    pattern_weights
        The prior probability of each row.
    """

    name: str
    response: Floats
    spreads: Spreads
    pattern_weights: tuple[float, ...] = (1.0,)

    @property
    def sizes(self) -> Floats:
        """The size in each case."""
        return np.tile(self.spreads.sizes, len(self.pattern_weights))

    def chances(self, solution: "Solution") -> Floats:
        """Return the posterior probability of each size."""
        return np.asarray(solution.chances(self.name).reshape(-1, len(self.spreads)).sum(axis=0))

    def refined(self, solution: "Solution") -> Self:
        """Return the term with finer sizes, where the data resolves them."""
        finer = self.spreads.refined(self.chances(solution))
        return self if finer is self.spreads else replace(self, spreads=finer)

    def _log_prior(self) -> Floats:
        return np.log(np.multiply.outer(self.pattern_weights, self.spreads.weights).ravel() + 1e-300)

    def _typical(self) -> int:
        return int(np.abs(self.spreads.sizes - tuning.TYPICAL_SCATTER).argmin())


class Scatter(_Spread):
    """A change of each point by itself, such as that of the rate from run to run."""

    def form(self) -> Form:
        """Return the variance that each size adds."""
        variance = (np.atleast_2d(self.response)[:, None] * self.spreads.sizes[:, None]) ** 2
        return Form(log_prior=self._log_prior(), variance=variance.reshape(-1, variance.shape[-1]))


class GroupSpread(_Spread):
    """A change of each whole group, such as that of the rate from night to night."""

    def form(self) -> Form:
        """Return one column with a coefficient for each group."""
        return Form(
            log_prior=self._log_prior(), columns=self.response[None], width=self.sizes[:, None], own=True
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedScatter(_Spread):
    """A change of the rate in each run, which all points of that run feel. It may have a heavy upper tail.

    Attributes
    ----------
    run
        For each point, a number that those of one run have in common.
    """

    run: Indices

    def form(self) -> Form:
        """Return a column for each run."""
        member = np.unique(self.run)[:, None] == self.run
        columns = np.atleast_2d(self.response)[:, None] * member
        used = np.arange(columns[..., 0].size).reshape(len(columns), -1).repeat(len(self.spreads), axis=0)
        return Form(
            log_prior=self._log_prior(),
            columns=columns.reshape(-1, len(self.run)),
            used=used,
            width=self.sizes[:, None],
            stand_in=self._typical(),
        )

    def log_weight(self, scores: Floats, cases: Indices) -> Floats:
        """Allow for a device whose runs are skewed: most a little better than the mean, a few far worse."""
        ratio, felt = np.zeros(len(cases)), self.sizes[cases] > 0
        scores = scores[:, felt].clip(-20, 20)
        parts = (w / s * np.exp((scores**2 - ((scores - m) / s) ** 2) / 2) for w, m, s in tuning.SKEWED_RUNS)
        ratio[felt] = np.log(sum(parts)).sum(axis=0).clip(-600, 600)
        weight = 1 + tuning.SKEWED_DEVICES * np.expm1(ratio)
        # Truncated importance sampling keeps a few draws from taking over.
        return np.asarray(np.log(np.minimum(weight, weight.mean() * len(weight) ** 0.5)))


@dataclass(frozen=True, eq=False)
class Asymptote(Term):
    """A failure probability that levels off elsewhere than the outcome says.

    Its coefficient is `Curve.bend`. That keeps the first slope of the curve, so that the term stays close to
    linear where the sweep ends long before the decay does.

    Attributes
    ----------
    columns
        From `column`: one, or one for each set of decays that share an asymptote.
    cases
        From `asymptote_prior`.
    """

    columns: Floats
    cases: tuple[tuple[float, float], ...]
    name: str = "asymptote"

    @staticmethod
    def column(curve: Curve) -> Floats:
        """Return the change of y with the coefficient."""
        return np.asarray(curve.by_bend / np.maximum(curve.by_offset, 1e-30))

    def form(self) -> Form:
        """Return a case for each prior width."""
        width, weight = np.array(self.cases).T
        columns, widest = np.atleast_2d(self.columns), int(width.argmax())
        return Form(log_prior=np.log(weight), columns=columns, width=width[:, None], stand_in=widest)


def asymptote_prior(options: Options, outcome: Outcome) -> tuple[tuple[float, float], ...]:
    """Return pairs of a prior width of `Asymptote` and its weight, or none where the asymptote is fixed."""
    if options.asymptote == "fit":
        return tuning.FITTED_ASYMPTOTE
    return tuning.BENCHMARKING_ASYMPTOTE if options.asymptote is None and outcome.kind == "rb" else ()
