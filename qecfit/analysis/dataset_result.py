"""The result of analysing a dataset."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from qecfit.analysis.campaign.ratio import RateMean, RateRatio, mean_rate, rate_ratio
from qecfit.analysis.campaign.suppression import DistanceMean, Suppression
from qecfit.analysis.campaign.sweep import Crossing, Sweep
from qecfit.analysis.campaign.trend import Trend
from qecfit.analysis.experiment_result import ExperimentResult, flat_rows
from qecfit.analysis.noise_fit.result import NoiseFit
from qecfit.analysis.other_fits import add_other_fits
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Notice
from qecfit.core.frames import Tabular
from qecfit.core.options import Options
from qecfit.core.parallel import map_chunks
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Label, describe_labels
from qecfit.data.names import canonical
from qecfit.errors import OptionError, did_you_mean

if TYPE_CHECKING:
    from concurrent.futures import Executor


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
    trends
        For each decay that was repeated in several batches or at several times.
    warnings
        What concerns the analysis as a whole. Each experiment has its own too.
    inputs
        The files that were read, which no output may overwrite. They are not saved.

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

    _json = JsonForm(
        omit=("inputs",), add=("_version", "_method", "_confidence", "_noise_fit"), optional=("noise_fit",)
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
        known = self.experiments[0].labels
        # A label may be asked for by the name that it had in the file, such as d for distance.
        wanted = {
            usual if name not in known and (usual := canonical(name)) and usual in known else name: value
            for name, value in {**(labels or {}), **more}.items()
        }
        for name in wanted:
            if name not in known:
                hint = did_you_mean(name, known) or f" The labels are: {', '.join(known) or 'none'}."
                raise OptionError(f"There is no label {name!r}.{hint}")
        found = [e for e in self.experiments if all(_same(e.labels[k], v) for k, v in wanted.items())]
        if not found:
            values = {k: list(dict.fromkeys(str(e.labels[k]) for e in self.experiments)) for k in wanted}
            held = "; ".join(f"{name} takes {', '.join(taken[:12])}" for name, taken in values.items())
            raise OptionError(f"No experiment has {describe_labels(wanted)}. In this data, {held}.")
        return found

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
        return rate_ratio(self.select(numerator), self.select(denominator), pauli, self.options)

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
        lacking = [e for e in self.experiments if e.fits and not e.other_fits]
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
        return [row for experiment in self.experiments for row in flat_rows(experiment, simulated=simulated)]


def _same(label: Label, wanted: Label) -> bool:
    """Compare a label with a value that may have been typed as text."""
    if label == wanted or str(label) == str(wanted):
        return True
    try:
        return isinstance(label, int | float) and label == float(str(wanted))
    except ValueError:
        return False
