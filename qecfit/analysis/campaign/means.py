"""The mean error per cycle of several decays."""

from collections.abc import Sequence

import numpy as np

from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats

_DRAWS = 4000


class Mean:
    """The mean error per cycle of the determined decays of some experiments, with draws of it."""

    def __init__(self, experiments: Sequence[dict[str, DecayFit]], options: Options, key: float) -> None:
        groups = [{name: fit for name, fit in fits.items() if fit.determined} for fits in experiments]
        self.fits = [fit for fits in groups for fit in fits.values()]
        self.values = [fit.error_per_cycle.value or 0.0 for fit in self.fits]
        self.value = float(np.mean(self.values))
        self.upper_limit = all(fit.error_per_cycle.low == 0 for fit in self.fits)
        rng = options.random_generator(np.array(self.values), key)
        total = np.zeros(_DRAWS)
        for fits in filter(None, groups):
            draws = np.array([-np.expm1(-fit.sample(rng, _DRAWS)[0]) / 2 for fit in fits.values()])
            if len(next(iter(fits))) > 1:
                # Several qubits are read in the same shots. Full correlation is the cautious choice.
                draws = rng.permutation(np.sort(draws, axis=1), axis=1)
            total += draws.sum(axis=0)
        self.draws: Floats = total / len(self.fits)
        interval = Estimate.from_draws(self.draws, options.confidence)
        if len(self.fits) == 1:
            interval = self.fits[0].error_per_cycle
        self.estimate = Estimate(self.value, 0.0 if self.upper_limit else interval.low, interval.high)
