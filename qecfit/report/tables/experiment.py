"""The tables of one experiment. Those of one kind have the same columns, so that they can be stacked."""

from collections.abc import Callable, Iterator, Mapping

from qecfit.analysis.comparison.result import Comparison, compared_decays
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes.delay_fit import DelayFit
from qecfit.core.estimate import Estimate
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian.theorem import TheoremCheck
from qecfit.report.tables.budget import budget_table, element_table, fitted_budget_table, unexplained_table
from qecfit.report.tables.channel import bound_interval_table, logical_channel_table, transfer_matrix_table
from qecfit.report.tables.detection import detection_table, edge_table, memory_table, outlier_table
from qecfit.report.tables.leakage import leakage_table, leaked_qubits_table
from qecfit.report.tables.table import Cell, Column, Table

PAULI = Column("Pauli", "text")
RATE = Column("error per cycle")
ACCEPTANCE = Column("acceptance per cycle", "fidelity")
CHI = Column("chi", "fidelity")
CHI_BESIDE_MODEL = (Column("predicted chi", "fidelity"), Column("measured chi", "fidelity"))
ASSUMPTIONS = {"transient": "default", "worst-case": "worst case", "plain": "plain"}


def known(estimate: Estimate) -> Estimate | None:
    """Turn an estimate that says nothing into an empty cell."""
    return None if estimate == Estimate() else estimate


def decay_table(fits: Mapping[str, DecayFit]) -> Table:
    """Return the main results of the decay fits."""
    return Table.of(
        "Decays",
        [
            PAULI,
            RATE,
            CHI,
            Column("lifetime", "duration"),
            Column("amplitude"),
            Column("p-value", "p-value"),
            ACCEPTANCE,
        ],
        (
            (
                pauli,
                *(
                    (None, None, f.lifetime_seconds)
                    if isinstance(f, DelayFit)
                    else (f.error_per_cycle, known(f.chi), None)
                ),
                known(f.amplitude) if len(f.settings) < 2 else "several",
                f.p_value,
                f.acceptance_per_cycle,
            )
            for pauli, f in fits.items()
        ),
    )


def detail_table(fits: Mapping[str, DecayFit]) -> Table:
    """Return what else each fit found."""
    headings = ("relative scatter", "transient r0", "transient ratio mu", "effective samples")
    return Table.of(
        "Lifetime and scatter",
        [PAULI, Column("lifetime (cycles)"), Column("lifetime", "duration"), *map(Column, headings)],
        (
            (
                pauli,
                *map(known, (fit.lifetime_cycles, fit.lifetime_seconds, fit.scatter)),
                known(fit.settings[0].transient) if len(fit.settings) == 1 else None,
                known(fit.transient_ratio),
                round(fit.posterior.effective_samples) if fit.posterior else None,
            )
            for pauli, fit in fits.items()
            if fit.determined
        ),
    )


def transient_table(fits: Mapping[str, DecayFit]) -> Table:
    """Return the transients that the data shows, and the plain fit that ignores them."""
    return Table.of(
        "Transient before the rate settles",
        [
            *(PAULI, Column("likeliest kind", "text"), Column("size (cycles' worth of errors)")),
            *(Column("length (cycles)"), Column("plain fit's error per cycle")),
        ],
        (
            (pauli, found.kind, found.size, found.length, known(fit.plain_error_per_cycle))
            for pauli, fit in fits.items()
            if (found := fit.transient_found) and found.kind
        ),
    )


def convention_table(fits: Mapping[str, DecayFit]) -> Table:
    """Return the rates of blocks and of randomized benchmarking as the field usually quotes them."""
    return Table.of(
        "In the usual conventions",
        [
            PAULI,
            Column("block error per cycle"),
            Column("error per Clifford"),
            Column("average fidelity", "fidelity"),
        ],
        (
            (pauli, fit.block_error_per_cycle, fit.error_per_clifford, fit.average_fidelity)
            for pauli, fit in fits.items()
            if fit.block_error_per_cycle or fit.error_per_clifford
        ),
    )


def setting_table(fits: Mapping[str, DecayFit]) -> Table:
    """Return the amplitudes where there are several preparations or measurements."""
    return Table.of(
        "Settings (gauge: the first C_meas is 1)",
        [
            *(PAULI, Column("preparation", "text"), Column("measurement", "text")),
            *(Column(heading) for heading in ("amplitude", "C_prep", "C_meas", "transient r0")),
        ],
        (
            (
                *(pauli, one.prep or None, one.meas or None, one.amplitude),
                *(fit.c_prep.get(one.prep), fit.c_meas.get(one.meas), known(one.transient)),
            )
            for pauli, fit in fits.items()
            if len(fit.settings) > 1
            for one in fit.settings
        ),
    )


def other_fits_table(experiment: ExperimentResult) -> Table:
    """Return the error per cycle under each assumption."""
    return Table.of(
        "Error per cycle under other assumptions",
        [PAULI, *(Column(f"{name} fit") for name in ASSUMPTIONS.values())],
        (
            (pauli, *(other.by_assumption[name] for name in ASSUMPTIONS))
            for pauli, other in experiment.other_fits.items()
        ),
    )


def fidelity_table(experiment: ExperimentResult) -> Table:
    """Return f1 and the verdicts, in one row."""
    channel, comparison = experiment.single_cycle, experiment.comparison
    return Table.of(
        "Single-cycle fidelity",
        [
            *(Column("f1", "fidelity"), Column("from", "text"), Column("f1 >= 63/64", "text")),
            *(Column("benchmarking fidelity", "fidelity"), Column("against the model", "text")),
        ],
        [
            (
                experiment.f1,
                ("decays" if channel.first_order else "single cycles") if channel else None,
                experiment.theorem.verdict,
                experiment.rb_fidelity if experiment.rb else None,
                comparison.verdict if comparison else None,
            )
        ],
    )


def markovian_table(experiment: ExperimentResult) -> Table:
    """Return the verdict on whether the memory is Markovian, with its evidence."""
    one = experiment.markovian
    return Table.of(
        "Is it Markovian?",
        [Column("verdict", "text"), Column("evidence", "text")],
        [(one.verdict, one.evidence)],
    )


def channel_table(channel: SingleCycle | None) -> Table:
    """Return Lambda_1's error probabilities and eigenvalues, and the raw ones where there are references."""
    title = "Single-cycle channel" + (" of one qubit" if channel and channel.per_qubit else "")
    columns = [
        *(PAULI, Column("probability per cycle"), Column("eigenvalue", "fidelity")),
        *(Column("raw probability per cycle"), Column("raw eigenvalue", "fidelity")),
    ]
    if channel is None:
        return Table.of(title, columns, [])
    parts = [
        part
        for one in (channel, channel.raw)
        for part in ((one.probabilities, one.eigenvalues) if one else ({}, {}))
    ]
    paulis = [pauli for pauli in parts[0] | parts[1] if pauli.strip("I")]
    return Table.of(title, columns, ((pauli, *(part.get(pauli) for part in parts)) for pauli in paulis))


def channel_against_decay_table(channel: SingleCycle | None) -> Table:
    """Return each single-cycle flip probability beside its decay's rate."""
    return Table.of(
        "Single cycles against the decays",
        [
            *(PAULI, Column("flips per single cycle"), RATE, Column("ratio")),
            *(Column("ratio that theory allows"), Column("verdict", "text")),
        ],
        (
            (
                *(pauli, one.flip_probability, one.error_per_cycle, one.ratio),
                *(Estimate(None, one.allowed_low, one.allowed_high), one.verdict),
            )
            for pauli, one in (channel.decay_comparison if channel else {}).items()
        ),
    )


def bound_table(theorem: TheoremCheck, fits: Mapping[str, DecayFit]) -> Table:
    """Return the bound's constants for the whole channel and for each Pauli that has a bound."""
    rows: list[tuple[Cell, ...]] = []
    if theorem.epsilon is not None:
        rows.append(("all", theorem.epsilon, theorem.g_prime, theorem.g, theorem.cycles, None))
    for pauli, one in theorem.per_pauli.items():
        if one.epsilon is not None:
            quiet = fits[pauli].bound_below_shot_noise_at if pauli in fits else None
            rows.append((pauli, one.epsilon, one.g_prime, None, one.cycles, quiet))
    headings = ("epsilon", "G prime", "G", f"within {theorem.tolerance:g} from K", "below shot noise from K")
    return Table.of(
        "Residual bound",
        [PAULI, *map(Column, headings), Column("valid", "text")],
        [] if theorem.obstacle else [(*row, "if the assumptions hold") for row in rows],
    )


def assumption_table(theorem: TheoremCheck) -> Table:
    """Return the state of each of the theorem's assumptions."""
    return Table.of(
        "Assumptions of Theorem 1",
        [Column(heading, "text") for heading in ("assumption", "status", "explanation")],
        ((one.name, one.status, one.explanation) for one in theorem.assumptions),
    )


def check_table(experiment: ExperimentResult) -> Table:
    """Return every model check that ran."""
    return Table.of(
        "Model checks",
        [
            *(
                PAULI,
                Column("check", "text"),
                Column("result", "text"),
                Column("adjusted p-value", "p-value"),
            ),
            *(Column("size"), Column("size measures", "text")),
        ],
        (
            (c.pauli, c.code, "flagged" if c.flagged else "quiet", c.adjusted_p_value, c.size, c.size_name)
            for c in experiment.checks
        ),
    )


def comparison_table(comparison: Comparison | None) -> Table:
    """Return predicted beside measured decays."""
    paulis = compared_decays(comparison)
    return Table.of(
        "Decays against the model",
        [
            *(PAULI, Column("predicted error per cycle"), Column("measured error per cycle")),
            *(
                Column("rate ratio"),
                *CHI_BESIDE_MODEL,
                Column("predicted amplitude"),
                Column("measured amplitude"),
            ),
        ],
        (
            (
                *(pauli, one.error_per_cycle.predicted, one.error_per_cycle.measured, one.rate_ratio),
                *map(
                    known,
                    (one.chi.predicted, one.chi.measured, one.amplitude.predicted, one.amplitude.measured),
                ),
            )
            for pauli, one in paulis.items()
            if len(one.cycles)
        ),
    )


def channel_comparison_table(comparison: Comparison | None) -> Table:
    """Return predicted beside measured Lambda_1 and f1."""

    def rows(comparison: Comparison) -> Iterator[tuple[Cell, ...]]:
        pairs = {f"eigenvalue {p}": (x.lambda1, x.single_cycle_ratio) for p, x in comparison.paulis.items()}
        for name, (pair, ratio) in ({"f1": (comparison.f1, Estimate())} | pairs).items():
            if known(pair.predicted) and known(pair.measured):
                source = "decays (first order)" if comparison.first_order else "single cycles"
                yield name, pair.predicted, pair.measured, known(ratio), source

    return Table.of(
        "Single-cycle channel against the model",
        [
            *(Column("quantity", "text"), Column("predicted", "fidelity"), Column("measured", "fidelity")),
            *(Column("rate ratio"), Column("measured from", "text")),
        ],
        rows(comparison) if comparison else [],
    )


def noise_fit_table(experiment: ExperimentResult) -> Table:
    """Return each noise strength as the model has it and as it was fitted."""
    strengths = experiment.noise_fit.strengths if experiment.noise_fit else {}
    return Table.of(
        "Fitted noise strengths",
        [Column("strength", "text"), Column("in the model"), Column("fitted"), Column("factor")],
        ((name, one.nominal, one.probability, one.factor) for name, one in strengths.items()),
    )


def warning_table(experiment: ExperimentResult) -> Table:
    """Return all that needs attention."""
    columns = [Column("code", "text"), Column("message", "text")]
    return Table.of("Warnings", columns, ((notice.code, notice.message) for notice in experiment.warnings))


# The names are those of exported files.
TABLES: dict[str, Callable[[ExperimentResult], Table]] = {
    "decays": lambda e: decay_table(e.fits),
    "details": lambda e: detail_table(e.fits),
    "transients": lambda e: transient_table(e.fits),
    "conventions": lambda e: convention_table(e.fits),
    "settings": lambda e: setting_table(e.fits),
    "other-fits": other_fits_table,
    "fidelity": fidelity_table,
    "markovian": markovian_table,
    "channel": lambda e: channel_table(e.single_cycle),
    "logical-channel": logical_channel_table,
    "transfer-matrix": transfer_matrix_table,
    "channel-against-decays": lambda e: channel_against_decay_table(e.single_cycle),
    "bound": lambda e: bound_table(e.theorem, e.decays),
    "bound-intervals": bound_interval_table,
    "assumptions": lambda e: assumption_table(e.theorem),
    "checks": check_table,
    "comparison": lambda e: comparison_table(e.comparison),
    "channel-comparison": lambda e: channel_comparison_table(e.comparison),
    "detection": lambda e: detection_table([e]),
    "memory": lambda e: memory_table([e]),
    "detectors": lambda e: outlier_table([e]),
    "leakage": leakage_table,
    "leaked-qubits": leaked_qubits_table,
    "budget": budget_table,
    "unexplained": unexplained_table,
    "noise-fit": noise_fit_table,
    "elements": element_table,
    "fitted-budget": fitted_budget_table,
    "edges": lambda e: edge_table([e]),
    "warnings": warning_table,
}
