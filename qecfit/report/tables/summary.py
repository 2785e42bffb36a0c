"""The tables of a whole analysis, of a theory and of a plan."""

from collections.abc import Sequence

from qecfit.analysis.campaign.suppression import Suppression
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.planning import Plan
from qecfit.core.estimate import Estimate
from qecfit.report.tables.experiment import PAULI, RATE, TABLES
from qecfit.report.tables.table import Cell, Column, Table, labelled, stack
from qecfit.report.wording.phrases import varying_labels
from qecfit.theory.exact.result import TheoryResult

_SIGMAS = 2


def analysis_tables(
    analysis: Analysis, names: Sequence[str] | None = None, *, every_label: bool = False
) -> dict[str, Table]:
    """Return the tables that have rows, by name. By default they leave out the labels that all share."""
    experiments = analysis.experiments
    labels = list(experiments[0].labels) if every_label else varying_labels(experiments)
    tables = {
        n: stack(make, experiments, labels) for n, make in TABLES.items() if names is None or n in names
    }
    if analysis.suppression:
        tables |= suppression_tables(analysis.suppression, labels)
    return {name: tables[name] for name in names or tables if tables.get(name)}


def suppression_tables(fits: Sequence[Suppression], labels: Sequence[str]) -> dict[str, Table]:
    """Return the means by distance and the suppression factors."""
    labels = [name for name in labels if name in fits[0].labels]
    return {
        "distances": labelled([(fit.labels, _distances(fit)) for fit in fits], labels),
        "suppression": labelled([(fit.labels, _factor(fit)) for fit in fits], labels),
    }


def _distances(fit: Suppression) -> Table:
    return Table.of(
        "Means by distance",
        [
            Column("distance", "text"),
            Column("mean error per cycle"),
            Column("decays"),
            Column("their spread"),
        ],
        ((mean.distance, mean.error_per_cycle, mean.decays, mean.spread) for mean in fit.means),
    )


def _factor(fit: Suppression) -> Table:
    target = f"distance for {fit.target_error_per_cycle:g} per cycle (extrapolation)"
    return Table.of(
        "Suppression per two steps of distance",
        [Column("factor"), Column(target)],
        [(fit.factor, fit.distance_needed)],
    )


def theory_tables(theory: TheoryResult) -> list[Table]:
    """Return what a noise model predicts. Sampled figures come with two standard errors."""
    decays = theory.paulis | {"rb": theory.rb}

    def figures(pauli: str, *names: str) -> list[Cell]:
        decay = decays[pauli]
        return [with_error(getattr(decay, name), decay.standard_errors.get(name)) for name in names]

    def brief(heading: str, style: str = "number") -> Column:
        return Column(heading, style, brief=True)

    def curve(pauli: str) -> list[Cell]:
        scale = 1 - 0.5**theory.logical_qubits if pauli == "rb" else 0.5
        errors = theory.curve_errors[pauli] * scale if theory.samples else [0.0] * len(theory.cycles)
        return list(map(with_error, theory.failure_probability(pauli, theory.cycles), errors))

    bounds = [("all", theory.bound, theory.sharper_bound)]
    bounds += [(pauli, decay.bound, decay.sharper_bound) for pauli, decay in theory.paulis.items()]
    curves = {pauli: curve(pauli) for pauli in decays}
    tables = [
        Table.of(
            "Decays",
            [PAULI, brief(RATE.heading), brief("chi", "fidelity"), brief("C_prep"), brief("C_meas")],
            ((pauli, *figures(pauli, "error_per_cycle", "chi", "c_prep", "c_meas")) for pauli in decays),
        ),
        Table.of(
            "Single-cycle channel",
            [PAULI, Column("probability per cycle"), brief("eigenvalue", "fidelity")],
            (
                (p, theory.probabilities[p], *figures(p, "lambda1"))
                for p in theory.paulis
                if theory.probabilities
            ),
        ),
        Table.of(
            "Residual bound, G' epsilon^(K - 1)",
            [PAULI, *map(Column, ("epsilon", "G prime", "sharper epsilon", "sharper G prime"))],
            (
                (
                    name,
                    *(
                        getattr(bound, constant) if bound and bound.within_theorem else "none"
                        for bound in pair
                        for constant in ("epsilon", "g_prime")
                    ),
                )
                for name, *pair in bounds
                if theory.probabilities
            ),
        ),
        # The longer of the two lists runs down the page.
        Table.of(
            "Failure probability per shot",
            [Column("cycles"), *map(brief, curves)],
            zip(theory.cycles, *curves.values(), strict=True),
        )
        if len(curves) <= len(theory.cycles)
        else Table.of(
            "Failure probability per shot",
            [PAULI, *(brief(f"K = {count}") for count in theory.cycles)],
            ((pauli, *cells) for pauli, cells in curves.items()),
        ),
    ]
    return [table.keep() for table in tables if table]


def with_error(value: float | None, error: float | None) -> Estimate:
    """Return a predicted figure as an estimate, which has no width if it is exact."""
    width = _SIGMAS * (error or 0)
    return Estimate() if value is None else Estimate(value, value - width, value + width)


def plan_table(plan: Plan) -> Table:
    """Return what to run."""
    return Table.of(
        "For each basis, run",
        [Column("quantity", "text"), Column("value", "text")],
        [
            ("cycle counts", ", ".join(map(str, plan.cycles))),
            ("shots at each", f"{plan.shots:,}"),
            ("shots in all", f"{plan.total_shots:,}"),
            ("QEC cycles in all", f"{plan.total_cycles:,}"),
        ],
    )
