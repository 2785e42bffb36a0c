"""A series fitted around its prediction, and the statistics that hold one against the other."""

from collections.abc import Sequence

import numpy as np

from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.analysis.comparison.rate_likelihood import RateFit
from qecfit.analysis.comparison.residuals import Residuals
from qecfit.analysis.comparison.scatter import ScatterPosterior, Statistic
from qecfit.analysis.comparison.settled_rate import settled_fit
from qecfit.analysis.comparison.target import Target
from qecfit.core.options import Options
from qecfit.inference.decay.series import Floats
from qecfit.inference.joint.shared_scatter import scatter_prior


class FittedTarget:
    """The fits of one series, for each size of scatter.

    Attributes
    ----------
    settled
        The fit that allows every transient of the default decay fit. It gives the measured rate.
    as_modelled
        The fit that is right if the model is: with no transient but the model's, where that is known.
    """

    def __init__(self, target: Target, scatters: Floats) -> None:
        self.target, self.profile = target, target.profile(scatters)
        profile, decays = self.profile, self.profile.has_rate and not target.single_cycle
        transients = target.transients(profile.first_rate) if decays else None
        self.settled = settled_fit(profile, transients) if transients else profile.fit
        self.residuals = Residuals(
            target.series, profile.residual[0], profile.information[0], profile.decayed, transients
        )
        self.as_modelled = self.settled if target.offset is None else self.profile.fit

    def rate(self, scatter: ScatterPosterior) -> RateCurve:
        """Return what is known of the settled rate."""
        fit = self.settled
        statistic = Statistic(fit.scores, self._response(fit.rate_error), self.target.series.cycles)
        return RateCurve(float(scatter.mean(fit.best)), fit.rates, scatter.score(statistic))

    def against_model(self, fit: RateFit) -> Statistic:
        """Return the score of the rate against the predicted one."""
        predicted = self.target.rate
        assert predicted is not None
        error = np.hypot(fit.rate_error, np.ptp(predicted.at(np.array([-0.5, 0.5]))))
        common = fit.rate_error**2 - self.profile.fit.rate_error**2 + self.target.transient_error**2
        common += (self.profile.drift * self.profile.first_rate) ** 2
        return Statistic(
            scores=np.array([curve.score_against(predicted) for curve in fit.curves()]),
            response=self._response(error),
            cycles=self.target.series.cycles,
            precision=predicted.best / error,
            common=np.minimum(np.sqrt(common) / error, 1),
        )

    def level(self) -> Statistic | None:
        """Return the score of the failures against the predicted points, where there are any."""
        target, series = self.target, self.target.series
        known = target.known[series.setting] & (series.cycles > 0)
        # The model says nothing of the errors that a single cycle's references measure.
        referenced = target.single_cycle and series.cycles.min() == 0
        if not (target.pointwise and target.rate and known.any()) or referenced:
            return None
        scores, influence = self.profile.level(target.rate.best, known)
        precision = target.rate.best * influence @ series.cycles
        drift = self.profile.drift * influence @ self.profile.decayed
        scale = 1 / np.hypot(1, drift)
        response = scale[:, None] * influence * self.profile.decayed
        return Statistic(scale * scores, response, series.cycles, scale * precision, scale * drift)

    def amplitudes(self) -> list[Statistic]:
        """Return the score of each amplitude that the model predicts."""
        target, fit = self.target, self.as_modelled
        if not (self.profile.has_rate and target.rate):
            return []
        errors = np.hypot(fit.shift_error, target.shift_error)
        scores = (fit.shifts - target.shift) / errors
        return [
            Statistic(
                scores[:, at],
                self.profile.shift_influence(at) * self.profile.decayed / errors[:, at, None],
                target.series.cycles,
            )
            for at in np.flatnonzero(np.isfinite(scores).all(axis=0)).tolist()
        ]

    def _response(self, error: Floats) -> Floats:
        return np.asarray(self.profile.rate_influence * self.profile.decayed / error[:, None])


def fit_targets(targets: Sequence[Target], options: Options) -> tuple[list[FittedTarget], ScatterPosterior]:
    """Fit each series, and weigh the sizes of scatter by the residuals of all."""
    fits = [FittedTarget(target, scatter_prior(options)[0]) for target in targets]
    return fits, ScatterPosterior.of([fit.residuals for fit in fits], options)
