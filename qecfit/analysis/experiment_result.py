"""Everything that was found for one experiment."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from qecfit.analysis.budget.result import BudgetEntry, BudgetTotal, ErrorBudget
from qecfit.analysis.circuits.result import CircuitSimulation
from qecfit.analysis.comparison.result import Comparison
from qecfit.analysis.detection.result import DetectionStatistics
from qecfit.analysis.leakage.result import Leakage
from qecfit.analysis.lifetimes.delay_fit import DelayFit
from qecfit.analysis.lifetimes.result import Lifetime
from qecfit.analysis.noise_fit.result import NoiseFit
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Label, describe_labels
from qecfit.inference.channel.benchmarking import rb_fidelity
from qecfit.inference.channel.logical.result import LogicalChannel
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.checks import Check
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian.assessment import assess_stored
from qecfit.inference.markovian.prediction import MarkovianModel
from qecfit.inference.markovian.theorem import TheoremCheck
from qecfit.inference.markovian.verdict import MarkovianVerdict
from qecfit.paulis import RB

if TYPE_CHECKING:
    import xarray as xr

_IN_ROWS = ("error_per_cycle", "chi", "amplitude", "scatter", "lifetime_cycles", "lifetime_seconds")


@stored_as("ExperimentResult")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExperimentResult(Displayed, Serialized, Tabular):
    """The analysis of the records that share one combination of labels.

    Attributes
    ----------
    labels, decoding, logical_qubits
        What the data says of the experiment.
    options
        How it was analysed.
    theorem
        What Theorem 1 says of it.
    decays
        The fit of the memory records, by logical Pauli.
    rb
        The fit of the randomized-benchmarking records, if there are any.
    single_cycle
        Lambda_1 and f1, or None where the data says nothing of them.
    logical_channel
        One qubit's full channel, with its rotation and damping. It takes named eigenstates, in all three
        bases or with cross terms.
    markovian
        Whether the memory is Markovian, with the evidence.
    checks
        Every model check that could be run, flagged or not.
    comparison
        The comparison with the model, if one was given.
    other_fits
        The same decays under other assumptions, for comparison. Only reports and saved results need them;
        `qecfit.Analysis.with_other_fits` adds them.
    warnings
        All that needs attention, gathered from the parts above.
    traceback
        Where a fault in qecfit stopped this experiment's analysis, Python's traceback for the bug report.
    budget
        How the model's error per cycle responds to each noise source, if that was asked for.
    simulation
        For the model ``"circuits"``, how much was simulated and why no more.
    noise_fit
        The model's noise strengths, fitted to this experiment, if that was asked for.
    detection
        Where the records carry raw data: the detection statistics and the test of syndrome memory, by basis.
    lifetime
        Where the data has a time: the average fidelity's lifetime, and its gain over the physical reference.
    leakage
        Where the raw bits have readings of 2: their share by cycle and by qubit, and their lifetime.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
    >>> experiment = analysis.experiments[0]
    >>> list(experiment.decays), round(experiment.f1.value, 3)
    (['X', 'Y', 'Z'], 0.996)
    """

    labels: dict[str, Label]
    options: Options
    theorem: TheoremCheck
    decoding: str = "unknown"
    logical_qubits: int = 1
    decays: dict[str, DecayFit] = field(default_factory=dict)
    rb: DecayFit | None = None
    single_cycle: SingleCycle | None = None
    checks: tuple[Check, ...] = ()
    comparison: Comparison | None = None
    other_fits: dict[str, "OtherFits"] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    markovian: MarkovianVerdict = field(default_factory=MarkovianVerdict)
    traceback: str | None = None
    budget: ErrorBudget | None = None
    simulation: CircuitSimulation | None = None
    noise_fit: NoiseFit | None = None
    detection: dict[str, DetectionStatistics] = field(default_factory=dict)
    lifetime: Lifetime | None = None
    leakage: Leakage | None = None
    logical_channel: LogicalChannel | None = None

    _json = JsonForm(
        omit=("options", "other_fits"),
        add=("_single_cycle", "_rb", "_budget", "_budget_totals", "lifetime_seconds", "gain", "break_even"),
        optional=(
            "rb",
            "comparison",
            "traceback",
            "budget",
            "budget_totals",
            "simulation",
            "noise_fit",
            "detection",
            "lifetime",
            "leakage",
        ),
    )

    def __repr__(self) -> str:
        return f"ExperimentResult({self.name!r}, decays={self.decays})"

    @property
    def name(self) -> str:
        """The labels as text; empty if there are none."""
        return describe_labels(self.labels)

    @property
    def fits(self) -> dict[str, DecayFit]:
        """`decays`, and randomized benchmarking under the key ``"rb"``."""
        return self.decays | ({RB: self.rb} if self.rb else {})

    @property
    def f1(self) -> Estimate:
        """The single-cycle logical entanglement fidelity. Without a value it is a range."""
        return self.single_cycle.f1 if self.single_cycle else Estimate()

    @property
    def rb_fidelity(self) -> Estimate:
        """The entanglement fidelity per cycle from randomized benchmarking."""
        return rb_fidelity(self.rb) if self.rb else Estimate()

    @property
    def in_time(self) -> bool:
        """Whether the data gives delays in place of cycles. Figures per cycle are then empty."""
        return any(isinstance(fit, DelayFit) for fit in self.decays.values())

    @property
    def lifetime_seconds(self) -> Estimate:
        """1/Gamma, with Gamma the mean of the three Paulis' decay rates. A range where a basis is missing."""
        return self.lifetime.seconds if self.lifetime else Estimate()

    @property
    def gain(self) -> Estimate:
        """The lifetime over the physical reference's. Above 1 is beyond break-even."""
        return self.lifetime.gain if self.lifetime else Estimate()

    @property
    def break_even(self) -> str | None:
        """With a physical reference: ``"beyond"``, ``"below"`` or ``"undecided"``."""
        return self.lifetime.break_even if self.lifetime else None

    @property
    def draws(self) -> "xr.Dataset":
        """Joint draws of ``error_per_cycle`` by ``pauli``, and of ``f1``, over ``chain`` and ``draw``.

        What has no value has no draws. The rates share their run-to-run scatter, but are not tied by shots
        that several Paulis were read from. ArviZ reads the dataset as it is.
        """
        from qecfit.analysis.as_xarray import joint_draws

        return joint_draws(self)

    def markovian_model(self) -> MarkovianModel:
        """Return the fitted Markovian model, which predicts outcomes at any number of cycles.

        Returns
        -------
        MarkovianModel

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
        >>> analysis.experiments[0].markovian_model().logical_qubits
        1
        """
        return MarkovianModel.from_fits(
            self.decays,
            self.single_cycle,
            self.theorem,
            self.logical_qubits,
            self.options,
            self.logical_channel,
        )

    def to_rows(self) -> list[dict[str, Any]]:
        """Return one flat row for each Pauli.

        Returns
        -------
        list of dict

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
        >>> [row["pauli"] for row in analysis.experiments[0].to_rows()]
        ['X', 'Y', 'Z']
        """
        return flat_rows(self)

    @property
    def _single_cycle(self) -> SingleCycle | dict[str, Any]:
        return self.single_cycle or {"source": None, "eigenvalues": {}, "probabilities": {}, "f1": Estimate()}

    @property
    def _budget(self) -> tuple[BudgetEntry, ...]:
        return self.budget.entries if self.budget else ()

    @property
    def _budget_totals(self) -> dict[str, BudgetTotal]:
        return self.budget.totals if self.budget else {}

    @property
    def _rb(self) -> dict[str, Any] | None:
        return self.rb.to_dict() | {"fidelity": self.rb_fidelity} if self.rb else None


@stored_as("OtherFits")
@dataclass(frozen=True)
class OtherFits:
    """One decay's error per cycle under other assumptions.

    Attributes
    ----------
    by_assumption
        For ``"transient"`` (the default fit), ``"worst-case"`` and ``"plain"`` (maximum likelihood).
    first_cycles, by_first_cycle
        The plain fit when the window starts at each of these cycle counts.
    """

    by_assumption: dict[str, Estimate]
    first_cycles: tuple[int, ...]
    by_first_cycle: tuple[Estimate, ...]


def flat_rows(experiment: ExperimentResult, **about: Any) -> list[dict[str, Any]]:
    """Return a row for each decay: its labels, figures and verdicts, and the columns of `about`."""
    rows = []
    for pauli in experiment.fits or [""]:
        fit = experiment.fits.get(pauli)
        row = flat_row(
            {
                "pauli": pauli,
                **{name: getattr(fit, name) if fit else Estimate() for name in _IN_ROWS},
                "p_value": fit.p_value if fit else None,
                "f1": experiment.f1,
                "theorem": experiment.theorem.verdict,
                "comparison": experiment.comparison.verdict if experiment.comparison else None,
                "method": experiment.options.method,
                "confidence": experiment.options.confidence,
                **about,
                "warnings": " ".join(dict.fromkeys(notice.code for notice in experiment.warnings)),
                "markovian": experiment.markovian.verdict,
            }
        )
        rows.append({f"label_{k}" if k in row else k: v for k, v in experiment.labels.items()} | row)
    return rows


def with_verdict(result: ExperimentResult) -> ExperimentResult:
    """Give its verdict to a result that was saved without one. A violation voids its bounds."""
    if result.markovian != MarkovianVerdict() or not (result.fits or result.single_cycle):
        return result
    found = assess_stored(
        result, result.labels, result.fits, result.single_cycle, result.checks, result.options
    )
    if found.markovian.verdict != "violated":
        return replace(result, markovian=found.markovian)
    decays, rb = {pauli: found.fits[pauli] for pauli in result.decays}, found.fits.get(RB)
    return replace(result, markovian=found.markovian, theorem=found.theorem, decays=decays, rb=rb)
