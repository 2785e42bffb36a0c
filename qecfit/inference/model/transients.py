"""The transients that may lie on a decay: their prior, and the term that they add to the model.

Each adds size ratio^(K - K0) to -ln(lambda), with K0 the setting's first cycle count. The prior is a mixture
whose components have a normal size and one narrow cell of ratios, so that each is linear and normal:

- `FAST`: Theorem 1's residual, with a ratio within epsilon. Mostly it is worth a few cycles' errors, but a
  thin tail reaches the theorem's bound, because noisy preparation can make it large beside a tiny rate.
- `LEAKAGE`: cycle k has 1 - shortfall ratio^(k - 1) of the settled error, and settles over several cycles.
- `BOUNDARY`: the same form, from the time boundary of a decoder that uses the history. It lasts for a share
  of the code distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from qecfit.bound import ResidualBound
from qecfit.core import tuning
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.form import Form, Term
from qecfit.inference.model.points import Indices

if TYPE_CHECKING:
    from qecfit.inference.model.solution import Solution

FAST, LEAKAGE, BOUNDARY = "fast", "leakage", "time-boundary"
_FAST_CELLS = 5
# A cell of ratios is split where the curve moves across it by this many standard errors.
_RESOLVED = 2.5
_MOST_COMPONENTS = 120
# Settings beyond so many share their fast transient.
_MOST_SIZES = 4


@dataclass(frozen=True, eq=False)
class TransientPrior:
    """A mixture of linear-normal transients. Every array has the component as its first axis.

    Attributes
    ----------
    kind, weight
        `FAST`, `LEAKAGE` or `BOUNDARY`, and prior probabilities that sum to 1.
    size, size_width
        The mean and standard deviation of the transient at each setting's first point: (component, setting).
    ratio, ratio_width
        The middle and the whole width of the cell of factors by which it shrinks per cycle.
    proportional
        Whether the size is proportional to the rate. False marks the tail.
    """

    kind: NDArray[Any]
    weight: Floats
    size: Floats
    size_width: Floats
    ratio: Floats
    ratio_width: Floats
    proportional: NDArray[np.bool_]

    def select(self, keep: NDArray[Any]) -> "TransientPrior":
        """Return the components picked by a mask or by indices, with weights that sum to 1 again."""
        chosen = TransientPrior(*(getattr(self, item.name)[keep] for item in fields(self)))
        return replace(chosen, weight=chosen.weight / chosen.weight.sum())

    def refined(self, chosen: NDArray[np.int64], split: NDArray[np.bool_]) -> "TransientPrior":
        """Return the `chosen` components with their weights, and those marked in `split` cut in three."""
        pieces = np.where(split, 3, 1)
        parts = TransientPrior(*(getattr(self, item.name)[chosen.repeat(pieces)] for item in fields(self)))
        place = np.arange(pieces.sum()) - (pieces.cumsum() - (pieces + 1) // 2).repeat(pieces)
        width = parts.ratio_width / pieces.repeat(pieces)
        weight = parts.weight / pieces.repeat(pieces)
        return replace(parts, weight=weight, ratio=parts.ratio + place * width, ratio_width=width)

    def linear_form(self, series: Series) -> tuple[Floats, Floats]:
        """Return `mean` and `spread` as (component, point): -ln(lambda) gains mean + spread z.

        z is standard normal. The settings share one z under a slow kind, and have their own under `FAST`.
        """
        shape = whole_power(self.ratio[:, None], series.steps)
        return self.size[:, series.setting] * shape, self.size_width[:, series.setting] * shape

    def fast_variance(self, series: Series) -> Floats:
        """Return each point's mean square of the fast transients, without their rare large sizes."""
        usual = (self.kind == FAST) & self.proportional
        return np.asarray(
            self.weight[usual] @ self.linear_form(series)[1][usual] ** 2 / self.weight[usual].sum()
        )


@dataclass(frozen=True, eq=False)
class Transient(Term):
    """The transient of one decay, with a case for each component of its prior.

    Its slots are the sizes, in units of their prior width: one for each setting under `FAST`, and the first
    for all under a slow kind. With a `guess`, a slot before them stands for the ratio's place in its cell,
    and the solver splits the cells that the data resolves.

    Attributes
    ----------
    growth
        The rate over that at which the prior was made.
    guess
        A rough size under each component, in the same units.
    """

    prior: TransientPrior
    series: Series
    growth: float = 1.0
    guess: Floats | float | None = None
    name: str = "transient"

    def form(self) -> Form:
        """Return each component's own columns."""
        columns, mean, width = self.slots()
        used = np.arange(columns[..., 0].size).reshape(len(columns), -1)
        return Form(
            log_prior=np.log(self.prior.weight),
            columns=columns.reshape(-1, len(self.series)),
            used=used,
            mean=mean,
            width=width,
        )

    def slots(self) -> tuple[Floats, Floats, Floats]:
        """Return the columns as (component, slot, point), and their priors' means and widths."""
        prior, series, slot = self.prior, self.series, slot_of_setting(self.series)
        scale, slots = prior.size_width[:, series.setting], np.arange(slot[-1] + 1)[:, None]
        shapes = whole_power(
            (prior.ratio + np.array([[0], [-0.5], [0.5]]) * prior.ratio_width)[..., None], series.steps
        )
        member = np.where((prior.kind == FAST)[:, None, None], slot[series.setting] == slots, slots == 0)
        columns = member * (scale * shapes[0])[:, None]
        width = np.where(prior.proportional, self.growth, 1.0)[:, None].repeat(len(slots), axis=1)
        mean = width * (prior.size[:, :1] / np.maximum(prior.size_width[:, :1], 1e-300))
        if self.guess is None:
            return columns, mean, width
        across = (scale * (shapes[2] - shapes[1]))[:, None]
        uniform = (self.guess + 0 * mean[:, 0])[:, None] / 12**0.5
        return np.hstack([across, columns]), np.hstack([0 * uniform, mean]), np.hstack([uniform, width])

    def refined(self, solution: "Solution") -> Self:
        """Split the cells of the ratio that the data resolves, and drop those that it rules out."""
        prior = self.prior
        if self.guess is None:
            return self
        likely = solution.likeliest(8)
        found, component = likely.coefficients(self.name), likely.case_of(self.name)
        guess = self.guess + np.zeros(len(prior.weight))
        information = np.maximum(found.error[:, 0, 0] ** -2 - 12 / guess[component] ** 2, 0)
        size = np.abs(found.mean[:, 1 : slot_of_setting(self.series)[-1] + 2, 0]).max(axis=1)
        resolved = size**2 * information > _RESOLVED**2
        kept = np.flatnonzero(solution.chances(self.name) > 1e-9)
        if not resolved.any() or len(kept) > _MOST_COMPONENTS:
            return self
        guess[component[resolved]] = size[resolved]
        split = np.isin(kept, component[resolved])
        return replace(self, prior=prior.refined(kept, split), guess=guess[kept].repeat(1 + 2 * split))


@dataclass(frozen=True, eq=False)
class SlowTransient(Term):
    """The slow transients of several decays: none, leakage, a time boundary, or both.

    Each kind is one normal distribution here. Its columns are the mean over its cells of the ratio, and the
    linear and the quadratic trend across them.

    Attributes
    ----------
    columns, mean, width
        Shapes (kind, trend, point), and (kind, trend) for the prior where that kind is present.
    present, weights
        For each case, the factor on each kind's prior as (case, kind); and its probability.
    """

    columns: Floats
    mean: Floats
    width: Floats
    present: Floats
    weights: Floats
    name: str = "transient"

    @classmethod
    def of(cls, priors: Sequence[TransientPrior], layouts: Sequence[Series]) -> "SlowTransient":
        """Return the transient that all these decays have, each in proportion to its rate."""
        kinds = {LEAKAGE: tuning.LEAKAGE, BOUNDARY: tuning.TIME_BOUNDARY}
        kinds = {name: kind for name, kind in kinds.items() if any(name in one.kind for one in priors)}
        spreads = [prior.linear_form(layout)[1] for prior, layout in zip(priors, layouts, strict=True)]
        columns, mean = [], np.zeros((len(kinds), 3))
        for at, (name, kind) in enumerate(kinds.items()):
            cells = len(kind.length_edges) - 1
            parts = zip(priors, spreads, strict=True)
            shapes = [x[one.kind == name] if name in one.kind else 0 * x[:cells] for one, x in parts]
            trends, triangle = np.linalg.qr(np.vander(np.arange(cells), 3, increasing=True))
            columns.append((trends * np.sign(triangle.diagonal())).T @ np.hstack(shapes) / cells**0.5)
            mean[at, 0] = kind.shortfall / kind.shortfall_width
        width = np.hypot(1, mean[:, :1] - mean)
        single = np.array([kind.weight for kind in kinds.values()])
        return cls(np.array(columns), mean, width, *_kinds_present(single, 0.0))

    def of_family(
        self,
        name: str,
        member: NDArray[np.bool_],
        own: float | tuple[float, float],
        alike: float,
        *,
        adds: bool = False,
    ) -> "SlowTransient":
        """Return by how much the points of one family depart from this.

        Parameters
        ----------
        own
            The weight of a transient of its own, for each kind or for both.
        alike
            The share of the prior's width by which it differs without one.
        adds
            Whether leakage of its own has the usual sign, and not either.
        """
        mean = self.mean[:, :2] * (adds & (np.arange(len(self.mean)) == 0))[:, None]
        width = np.hypot(self.mean[:, :2] - mean, self.width[:, :2])
        cases = _kinds_present(np.resize(own, len(mean)), alike)
        return SlowTransient(self.columns[:, :2] * member, mean, width, *cases, name)

    def form(self) -> Form:
        """Return all columns, with the widths of the kinds that are present."""
        mean = ((self.present == 1)[..., None] * self.mean).reshape(len(self.present), -1)
        width = (self.present[..., None] * self.width).reshape(len(self.present), -1)
        return Form(
            log_prior=np.log(self.weights),
            columns=self.columns.reshape(-1, self.columns.shape[-1]),
            mean=mean,
            width=width,
            stand_in=len(self.weights) - 1,
        )


@dataclass(frozen=True, eq=False)
class FastTransient(Term):
    """The fast transients of several decays, which are over so soon that they count as noise.

    `variance` has a row for each of the prior's usual sizes, one of which all decays have.
    """

    variance: Floats
    name: str = "fast transient"

    @classmethod
    def of(cls, priors: Sequence[TransientPrior], layouts: Sequence[Series]) -> "FastTransient":
        """Take each size's mean square over the cells of the ratio."""
        squares = [
            prior.linear_form(layout)[1][(prior.kind == FAST) & prior.proportional] ** 2
            for prior, layout in zip(priors, layouts, strict=True)
        ]
        return cls(
            np.hstack([x.reshape(len(tuning.FAST_SIZES), -1, x.shape[1]).mean(axis=1) for x in squares])
        )

    def form(self) -> Form:
        """Return a case for each size."""
        shares = np.array(tuning.FAST_SIZES)[:, 1]
        return Form(log_prior=np.log(shares / shares.sum()), variance=self.variance)


def _kinds_present(single: Floats, absent: float) -> tuple[Floats, Floats]:
    """Return the cases of no kind, of each alone with the weight `single`, and of all, with their weights."""
    present = np.vstack([0 * single, np.eye(len(single)), *[1 + 0 * single] * (len(single) > 1)])
    weights = np.array([1 - single.sum(), *single, *[tuning.BOTH_TRANSIENTS] * (len(single) > 1)])
    return np.maximum(present, absent), weights / weights.sum()


def slot_of_setting(series: Series) -> Indices:
    """Return which of a `Transient`'s sizes each setting takes under `FAST`."""
    return np.minimum(np.arange(len(series.settings)), _MOST_SIZES - 1)


def transient_prior(series: Series, rate: float) -> TransientPrior:
    """Return the transients to expect in a series that decays at about `rate`.

    Parameters
    ----------
    series
        Its cycle counts, settings, distance and decoding are used, and its counts are not.
    rate
        -ln(chi).

    Examples
    --------
    >>> series = replace(Series.from_counts([1, 5, 10, 20], 1000, 0), distance=5)
    >>> prior = transient_prior(series, 0.006)
    >>> round(float(prior.weight[prior.kind == BOUNDARY].sum()), 2)
    0.35
    """
    first = series.cycles[series.starts]
    slow = [(LEAKAGE, tuning.LEAKAGE, 1.0)]
    if distance := boundary_distance(series):
        slow.append((BOUNDARY, tuning.TIME_BOUNDARY, distance))
    rows = _fast_components(series, rate, 1 - sum(kind.weight for _, kind, _ in slow))
    for name, kind, unit in slow:
        edges = np.exp(-1 / (unit * np.array(kind.length_edges)))
        for ratio, cell in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
            # The errors that are still missing after K0 cycles, for a shortfall of 1.
            missing = rate * ratio**first / (1 - ratio)
            size, width = kind.shortfall * missing, kind.shortfall_width * missing
            rows.append((name, kind.weight / (len(edges) - 1), size, width, ratio, cell, True))
    return TransientPrior(*map(np.array, zip(*rows, strict=True)))


def has_time_boundary(series: Series) -> bool:
    """Say whether the decoder may have a time boundary whose length is known."""
    return bool(series.distance) and series.decoding != "per-cycle" and series.outcome.kind != "rb"


def boundary_distance(series: Series) -> float | None:
    """Return the distance whose time boundary is allowed for, or None where the series can have none."""
    if has_time_boundary(series) or (series.decoding == "history" and series.outcome.kind != "rb"):
        return series.distance or tuning.TYPICAL_DISTANCE
    return None


def no_transient(series: Series) -> TransientPrior:
    """Return the prior whose one component is no transient at all."""
    nothing = np.zeros(len(series.settings))
    return TransientPrior(*(np.array([value]) for value in (FAST, 1.0, nothing, nothing, 0.0, 0.0, True)))


def bound_at_rate(rate: float) -> ResidualBound:
    """Return Theorem 1's bound, with the error per cycle of the rate -ln(chi) as the infidelity."""
    return ResidualBound.from_infidelity(-np.expm1(-rate) / 2)


def _fast_components(series: Series, rate: float, weight: float) -> list[tuple[Any, ...]]:
    first, bound = series.cycles[series.starts], bound_at_rate(rate)
    # Sizes stop at half the bound, so that little of each normal distribution lies beyond it.
    most = np.minimum(bound.at(first), 1) / 2
    unit = rate * bound.epsilon ** np.maximum(first - 1, 0)
    sizes = [(np.minimum(size * unit, most), share, True) for size, share in tuning.FAST_SIZES]
    largest = sizes[-1][0]
    sizes += [
        (largest ** (1 - step) * most**step, tuning.FAST_TAIL_SHARE / len(tuning.FAST_TAIL_STEPS), False)
        for step in tuning.FAST_TAIL_STEPS
    ]
    # Where the transient is gone by the second point, its ratio is of no account, and one component will do.
    seen = bound.epsilon ** np.min(series.steps, where=series.steps > 0, initial=1e3) > 0.02
    cells = _FAST_CELLS if seen else 1
    cell = 2 * bound.epsilon / cells
    return [
        (FAST, weight * share / cells, 0 * size, size, (at - cells // 2) * cell, cell, proportional)
        for size, share, proportional in sizes
        for at in range(cells)
    ]
