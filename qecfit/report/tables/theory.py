"""The tables of what a noise model predicts."""

from qecfit.core.estimate import Estimate
from qecfit.report.tables.experiment import PAULI, RATE
from qecfit.report.tables.injection import injection_table
from qecfit.report.tables.table import Cell, Column, Table
from qecfit.theory.exact.result import TheoryResult, asymptote

_SIGMAS = 2


def theory_tables(theory: TheoryResult) -> list[Table]:
    """Return what a noise model predicts. Sampled figures come with two standard errors."""
    decays = theory.decays

    def figures(pauli: str, *names: str) -> list[Cell]:
        decay = decays[pauli]
        return [with_error(getattr(decay, name), decay.standard_errors.get(name)) for name in names]

    def curve(pauli: str) -> list[Cell]:
        scale = asymptote(pauli, theory.logical_qubits)
        errors = theory.curve_errors[pauli] * scale if theory.samples else [0.0] * len(theory.cycles)
        return list(map(with_error, theory.failure_probability(pauli, theory.cycles), errors))

    bounds = [("all", theory.bound, theory.sharper_bound)]
    bounds += [(pauli, decay.bound, decay.sharper_bound) for pauli, decay in theory.paulis.items()]
    curves = {pauli: curve(pauli) for pauli in decays}
    tables = [
        Table.of(
            "Decays",
            [PAULI, Column(RATE.heading), Column("chi", "fidelity"), Column("C_prep"), Column("C_meas")],
            ((pauli, *figures(pauli, "error_per_cycle", "chi", "c_prep", "c_meas")) for pauli in decays),
        ),
        Table.of(
            "By preparation and measurement",
            [
                PAULI,
                Column("prep", "text"),
                Column("meas", "text"),
                *map(Column, ("amplitude", "C_prep", "C_meas")),
            ],
            (
                (
                    *key,
                    *(
                        with_error(getattr(d, n), d.standard_errors.get(n))
                        for n in ("amplitude", "c_prep", "c_meas")
                    ),
                )
                for key, d in theory.settings.items()
            ),
        ),
        Table.of(
            "Single-cycle channel",
            [PAULI, Column("probability per cycle"), Column("eigenvalue", "fidelity")],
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
            [Column("cycles"), *map(Column, curves)],
            zip(theory.cycles, *curves.values(), strict=True),
        )
        if len(curves) <= len(theory.cycles)
        else Table.of(
            "Failure probability per shot",
            [PAULI, *(Column(f"K = {count}") for count in theory.cycles)],
            ((pauli, *cells) for pauli, cells in curves.items()),
        ),
        injection_table(theory.injections),
    ]
    return [table.keep() for table in tables if table]


def with_error(value: float | None, error: float | None) -> Estimate:
    """Return a predicted figure as an estimate, which has no width if it is exact."""
    width = _SIGMAS * (error or 0)
    return Estimate() if value is None else Estimate(value, value - width, value + width)
