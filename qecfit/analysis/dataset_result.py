"""The result of analysing a dataset."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from qecfit.analysis.campaign.footprint import Footprint
from qecfit.analysis.campaign.pairing import SameShots
from qecfit.analysis.campaign.ratio import RateMean, RateRatio, mean_rate, rate_ratio
from qecfit.analysis.campaign.suppression import DistanceMean, Suppression
from qecfit.analysis.campaign.sweep import Crossing, Sweep
from qecfit.analysis.campaign.trend import Trend
from qecfit.analysis.experiment_result import ExperimentResult, flat_rows
from qecfit.analysis.lifetimes.gain import with_lifetimes
from qecfit.analysis.lifetimes.reference import GivenReference, ReferenceRequest
from qecfit.analysis.noise_fit.result import NoiseFit
from qecfit.analysis.other_fits import add_other_fits
from qecfit.analysis.selection import select
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Notice, at_confidence
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.injection import Injection
from qecfit.core.options import Options
from qecfit.core.parallel import map_chunks
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Label
from qecfit.errors import OptionError

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import xarray as xr


@stored_as("Provenance")
@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Where an analysis came from.

    Attributes
    ----------
    title, credit, simulated
        What the dataset says of itself.
    model
        The name of the model that it was compared with.
    sources
        For each input file, its SHA-256 hash, two spaces and its name.
    notices
        What reading the data mapped, dropped or doubted.
    versions
        The versions of qecfit, Python and the numerical libraries.
    """

    title: str = ""
    credit: str = ""
    simulated: bool = False
    model: str | None = None
    sources: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)


@stored_as("Analysis")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Displayed, Serialized, Tabular):
    """What `qecfit.analyze` returns.

    Attributes
    ----------
    options, provenance
        How the analysis was run, and on what.
    experiments
        One result for each combination of labels, sorted by them.
    suppression
        Where several code distances were run: one fit for each combination of the other labels.
    means
        The mean error per cycle at each distance, wherever there are several patches or distances.
    sweeps, crossings
        With the option `sweep`: rates and suppression against that label, and where the factor passes 1.
    footprints
        With `sweep`: the distance and the qubits that reach the target rate at each of its values.
    ratios
        Those that the option `ratios` asked for.
    same_shots
        The joint failures of decoders that read the same shots, by which `ratio` pairs them.
    trends
        For each decay that was repeated in several batches or at several times.
    warnings
        What concerns the analysis as a whole. Each experiment has its own too.
    inputs
        The files that were read, which no output may overwrite. They are not saved.
    injections
        With a model file: the errors that its single-cycle protocol must inject.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> len(analysis.experiments), round(analysis.suppression[0].factor.value, 1)
    (14, 2.0)
    """

    options: Options
    experiments: tuple[ExperimentResult, ...]
    suppression: tuple[Suppression, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    warnings: tuple[Notice, ...] = ()
    inputs: tuple[str, ...] = ()
    means: tuple[DistanceMean, ...] = ()
    sweeps: tuple[Sweep, ...] = ()
    crossings: tuple[Crossing, ...] = ()
    trends: tuple[Trend, ...] = ()
    footprints: tuple[Footprint, ...] = ()
    ratios: tuple[RateRatio, ...] = ()
    same_shots: tuple[SameShots, ...] = ()
    injections: tuple[Injection, ...] = ()

    _json = JsonForm(
        omit=("inputs", "same_shots"),
        add=("_version", "_method", "_confidence", "_noise_fit", "_ratio"),
        optional=("injections", "noise_fit", "ratio"),
    )

    def __repr__(self) -> str:
        return f"Analysis(method={self.options.method!r}, experiments={len(self.experiments)})"

    def select(self, labels: Mapping[str, Label] | None = None, /, **more: Label) -> list[ExperimentResult]:
        """Return the experiments with these label values. It is an error if there is none.

        Parameters
        ----------
        labels, **more
            Label values, as a dict or as keywords.

        Returns
        -------
        list of ExperimentResult

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
        >>> len(analysis.select(distance=5))
        4
        """
        return select(self.experiments, {**(labels or {}), **more})

    def experiment(self, labels: Mapping[str, Label] | None = None, /, **more: Label) -> ExperimentResult:
        """Return the one experiment with these label values.

        Parameters
        ----------
        labels, **more
            Label values, as a dict or as keywords.

        Returns
        -------
        ExperimentResult

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
        >>> analysis.experiment(distance=7).labels["patch"]
        'd7_at_q6_7'
        """
        first, *others = self.select(labels, **more)
        if others:
            differing = [k for k, v in first.labels.items() if any(e.labels[k] != v for e in others)]
            raise OptionError(f"{len(others) + 1} experiments match. Choose one by {', '.join(differing)}.")
        return first

    def mean(
        self, labels: Mapping[str, Label] | None = None, /, *, pauli: str | None = None, **more: Label
    ) -> RateMean:
        """Average the error per cycle of the experiments with these label values.

        Parameters
        ----------
        labels, **more
            Label values, as for `select`.
        pauli
            The Pauli to average. By default, all.

        Returns
        -------
        RateMean

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
        >>> analysis.mean(distance=3, pauli="Z").decays
        9
        """
        return mean_rate(self.select(labels, **more), pauli, self.options)

    def ratio(
        self, numerator: Mapping[str, Label], denominator: Mapping[str, Label], *, pauli: str | None = None
    ) -> RateRatio:
        """Divide the error per cycle of some experiments by that of others.

        Parameters
        ----------
        numerator, denominator
            Label values. Where they match several experiments, the rates are averaged first.
        pauli
            The Pauli to compare. By default, the mean of those that both sides have.

        Returns
        -------
        RateRatio

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
        >>> round(analysis.ratio({"distance": 3}, {"distance": 5}).ratio.value, 1)
        2.0
        """
        return rate_ratio(self.experiments, (numerator, denominator), pauli, self.options, self.same_shots)

    def with_reference(self, reference: GivenReference) -> "Analysis":
        """Hold the experiments against a physical reference, without fitting them again.

        Parameters
        ----------
        reference
            As for `analyze`. It replaces any earlier one.

        Returns
        -------
        Analysis
            The same, with each experiment's `gain`.

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml", cycle_time=1e-6)
        >>> analysis.with_reference({"t1": 2e-3, "t2": 1e-3}).experiments[0].break_even
        'below'
        """
        experiments = with_lifetimes(self.experiments, ReferenceRequest.parse(reference), self.options)
        return replace(self, experiments=at_confidence(experiments, self.options.confidence))

    def with_other_fits(
        self,
        *,
        jobs: int | None = 1,
        executor: "Executor | None" = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> "Analysis":
        """Fit each decay again under other assumptions, where that is still to be done.

        Parameters
        ----------
        jobs, executor, progress
            As for `analyze`.

        Returns
        -------
        Analysis
            The same, with each experiment's `other_fits`.

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
        >>> list(analysis.with_other_fits().experiments[0].other_fits["Z"].by_assumption)
        ['transient', 'worst-case', 'plain']
        """
        lacking = [e for e in self.experiments if e.fits and not e.other_fits and not e.in_time]
        done, _ = map_chunks(
            add_other_fits, lacking, slow=True, jobs=jobs, executor=executor, progress=progress
        )
        added = dict(zip(lacking, done, strict=True))
        return replace(
            self,
            experiments=tuple(replace(e, other_fits=added[e]) if e in added else e for e in self.experiments),
        )

    _version = 1

    @property
    def _noise_fit(self) -> NoiseFit | None:
        return self.experiments[0].noise_fit if len(self.experiments) == 1 else None

    @property
    def _ratio(self) -> RateRatio | None:
        return self.ratios[-1] if self.ratios else None

    @property
    def _method(self) -> str:
        return self.options.method

    @property
    def _confidence(self) -> float:
        return self.options.confidence

    def to_json(self) -> str:
        """Return `to_dict` as JSON text.

        Returns
        -------
        str

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
        >>> json.loads(analysis.to_json())["method"]
        'ml'
        """
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def to_xarray(self) -> "xr.Dataset":
        """Return the estimates over the labels, ``pauli`` and ``estimate`` (``value``, ``low``, ``high``).

        Returns
        -------
        xarray.Dataset
            Each decay's ``error_per_cycle``, ``chi``, ``amplitude``, ``lifetime_cycles`` and
            ``lifetime_seconds``, and each experiment's ``f1``, ``average_lifetime_seconds`` and ``gain``. NaN
            is what was not measured or not determined. A label with one of these names starts ``label_``.

        Examples
        --------
        >>> import qecfit
        >>> rates = qecfit.analyze(qecfit.load_example("willow"), method="log-linear").to_xarray()
        >>> round(rates.error_per_cycle.sel(distance=7, estimate="value").mean().item(), 4)
        0.0017
        """
        from qecfit.analysis.as_xarray import estimates_dataset

        return estimates_dataset(self)

    def to_rows(self) -> list[dict[str, Any]]:
        """Return one flat row for each experiment and Pauli.

        Returns
        -------
        list of dict

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
        >>> analysis.to_rows()[0]["pauli"]
        'X'
        """
        simulated = self.provenance.simulated
        compared = any(experiment.break_even or experiment.in_time for experiment in self.experiments)
        return [
            row
            | (flat_row({"average_lifetime_seconds": e.lifetime_seconds, "gain": e.gain}) if compared else {})
            for e in self.experiments
            for row in flat_rows(e, simulated=simulated)
        ]


def including(analysis: Analysis, *ratios: RateRatio | None) -> Analysis:
    """Add ratios to those of an analysis, unless it has them already."""
    held = [ratio.to_dict() for ratio in analysis.ratios]
    new = [ratio for ratio in ratios if ratio and ratio.to_dict() not in held]
    return replace(analysis, ratios=(*analysis.ratios, *new))
