"""The one table of rates, in layouts from the fullest to the narrowest."""

from collections.abc import Mapping, Sequence

from qecfit.analysis.comparison.result import compared_decays
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.codes import Gravity, about_code
from qecfit.report.tables.experiment import ACCEPTANCE, PAULI, RATE, known
from qecfit.report.tables.table import Column, Table, stack
from qecfit.report.wording.phrases import varying_labels

_TITLE = "Error per cycle"
_MARKS = Column("see", "text")
_AMPLITUDE = Column("amplitude")
_RATIO = Column("over the model's")
_LIFETIME = Column("lifetime", "duration")
_SIDE_BY_SIDE = 3


def rate_tables(experiments: Sequence[ExperimentResult], numbers: Mapping[str, int]) -> list[Table]:
    """List the layouts in order of preference. `numbers` numbers the warning codes, to which rows refer.

    Decays that give no rate get no row, and a warning that all rows share is no row's mark.
    """
    labels = varying_labels(experiments)
    everywhere = set.intersection(*({notice.code for notice in e.warnings} for e in experiments))

    def marks(experiment: ExperimentResult) -> str | None:
        codes = {
            n.code for n in experiment.warnings if about_code(n.code).gravity < Gravity.NOTE
        } - everywhere
        return ",".join(map(str, sorted(numbers[code] for code in codes))) or None

    def by_decay(experiment: ExperimentResult) -> Table:
        predicted = compared_decays(experiment.comparison)
        return Table.of(
            _TITLE if not all(e.in_time for e in experiments) else "Lifetime of each Pauli",
            [PAULI, RATE, _RATIO, _LIFETIME, ACCEPTANCE, _AMPLITUDE, _MARKS],
            (
                (
                    *(
                        pauli,
                        known(fit.error_per_cycle),
                        known(predicted[pauli].rate_ratio) if pauli in predicted else None,
                    ),
                    known(fit.lifetime_seconds),
                    fit.acceptance_per_cycle,
                    known(fit.amplitude)
                    if len(fit.settings) == 1 and not experiment.options.amplitude
                    else None,
                    marks(experiment),
                )
                for pauli, fit in experiment.fits.items()
                if known(fit.error_per_cycle) or known(fit.lifetime_seconds)
            ),
        )

    long = stack(by_decay, experiments, labels)
    if len(experiments) == 1 and not experiments[0].in_time:
        long = long.without(_LIFETIME)  # The findings give it.
    layouts = [long, long.without(_AMPLITUDE), long.without(_AMPLITUDE, _MARKS)]
    paulis = sorted({pauli for experiment in experiments for pauli in experiment.fits})
    if (
        len(experiments) == 1
        or not 1 < len(paulis) <= _SIDE_BY_SIDE
        or {_RATIO, _LIFETIME, ACCEPTANCE} & set(long.columns)
    ):
        return layouts

    def by_experiment(experiment: ExperimentResult) -> Table:
        rates = [known(experiment.fits[p].error_per_cycle) if p in experiment.fits else None for p in paulis]
        rows = [(*rates, marks(experiment))] if any(rates) else []
        return Table.of(_TITLE, [*map(Column, paulis), _MARKS], rows)

    wide = stack(by_experiment, experiments, labels)
    return [wide, wide.without(_MARKS), *layouts]
