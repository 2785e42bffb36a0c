"""Which figures a report has, their captions, and turning them into files."""

import base64
import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import matplotlib as mpl
import matplotlib.style
from matplotlib.figure import Figure

from qecfit.analysis.comparison.result import compared_decays
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes.delay_fit import as_fitted
from qecfit.data.states import USUAL_NAMES
from qecfit.report import plots
from qecfit.report.plots import style
from qecfit.report.plots.campaign import overview_size
from qecfit.report.plots.lifetime import has_fidelity_curve
from qecfit.report.plots.looks import GREY

_PAULIS_IN_A_FIGURE = 6
_MOST_PAULIS = 24
_MOST_OVERLAID = 60
_MOST_SWEEPS = 4
_STYLE = {
    "font.size": 9,
    # Room for a viewer whose font is a little wider.
    "figure.constrained_layout.w_pad": 0.07,
    # Fixed ids, so that the same results give the same bytes.
    "svg.hashsalt": "qecfit",
    # Text stays text: the viewer's fonts draw any script, and journals refuse Type 3 fonts.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
_NO_DATE: dict[str, dict[str, Any]] = {
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None},
    "png": {"Software": "qecfit"},
}
FORMATS = tuple(_NO_DATE)
CAPTIONS = {
    "overview": "Error per cycle of each experiment. An arrow is a limit.",
    "lifetime": "Average fidelity, without preparation and readout. A band is what the data leaves open.",
    "suppression": "Mean error per cycle for each code distance, and the fitted suppression.",
    "sweep": "Error per cycle against the swept label, for each distance.",
    "sweep-factor": "The suppression factor against the swept label. The threshold is where it passes 1.",
    "detection": "The share of detectors that fire in each cycle of the longest run.",
    "correlations": "How one check's events correlate with its own, so many cycles later.",
    "detectors": "How often each check fires, where it lies on the device.",
    "leakage": "The share of readings that are 2, in each cycle.",
    "trend": "The error per cycle of each run, and its trend.",
    "budget": "Each noise source's share of the error per cycle: at the fitted noise, or else the model's.",
    "chip": "Each coupler, and each qubit's clearest element. Black edges: clearly off. Dotted: not fixed.",
    "edges": "Each edge's measured p_ij against its circuit's.",
    "decay": "The counts, with bars for shot noise, and their fits.",
    "residuals": "What the exponential leaves. Pale bars add the fitted scatter to the shot noise.",
    "window": "The plain fit against its first cycle count. The band is the reported rate's interval.",
    "assumptions": "The default fit, the worst case within the bound and the plain fit.",
    "posterior": "Posterior of the error per cycle. The marker is its median.",
    "joint-posterior": "Posterior draws of the error per cycle and the amplitude.",
    "channel": "The single-cycle Pauli channel. A thick bar is a range that the data leaves open.",
    "bloch": "The measured Bloch components, and the logical channel's fit with its band.",
    "transfer-matrix": "The Pauli transfer matrix of one cycle. Colours show its distance from the identity.",
    "comparison": "Measured over predicted rates. The model predicts 1.",
}


@dataclass(frozen=True)
class Sketch:
    """A figure that is still to be drawn."""

    kind: str
    draw: Callable[..., object]
    size: tuple[float, float] = style.SIZE
    part: str = ""

    @property
    def caption(self) -> str:
        """What the figure shows."""
        return CAPTIONS[self.kind]

    def render(self, file_format: str, *, note: str = "", dpi: int = 200) -> bytes:
        """Draw the figure, with `note` in a corner, and return the file's content."""
        content = io.BytesIO()
        with _own_style(file_format):
            ax = style.offscreen(self.size)
            self.draw(ax=ax)
            figure = cast(Figure, ax.figure)
            if note:
                figure.suptitle(note, x=0.99, ha="right", fontsize="small", color=GREY)
            figure.savefig(content, format=file_format, dpi=dpi, metadata=_NO_DATE[file_format])
        return content.getvalue()

    def embedded(self) -> "Image":
        """Draw the figure for a page."""
        source = "data:image/svg+xml;base64," + base64.b64encode(self.render("svg", dpi=130)).decode()
        return Image(self.kind, self.caption, source, round(100 * self.size[0]), round(100 * self.size[1]))


@dataclass(frozen=True)
class Image:
    """A figure as a page holds it."""

    kind: str
    caption: str
    source: str
    width: int
    height: int


def campaign_sketches(analysis: Analysis) -> list[Sketch]:
    """List the figures that span experiments."""
    sketches, experiments = [], analysis.experiments
    decays = [
        fit for e in experiments for fit in e.fits.values() if len(set(as_fitted(fit).series.cycles)) > 1
    ]
    if len(experiments) > 1 and 0 < len(decays) <= _MOST_OVERLAID:
        sketches.append(Sketch("decay", partial(plots.plot_decay, analysis)))
    if (
        len(experiments) > 1
        and 0 < (rows := sum(len(compared_decays(e.comparison)) for e in experiments)) <= _MOST_OVERLAID
    ):
        sketches.append(Sketch("comparison", partial(plots.plot_comparison, analysis), style.rows_size(rows)))
    if any(map(has_fidelity_curve, experiments)) and any(e.break_even or e.in_time for e in experiments):
        sketches.append(Sketch("lifetime", partial(plots.plot_lifetime, analysis)))
    for which in range(min(len(analysis.sweeps), _MOST_SWEEPS)):
        part = f"-{which + 1}" if len(analysis.sweeps) > 1 else ""
        sketches.append(Sketch("sweep", partial(plots.plot_sweep, analysis, which=which), part=part))
    if any(sweep.factors for sweep in analysis.sweeps):
        sketches.append(Sketch("sweep-factor", partial(plots.plot_sweep, analysis, show="factor")))
    if len(experiments) > 1 and 0 < sum(len(e.detection) for e in experiments) <= _PAULIS_IN_A_FIGURE:
        sketches += _syndrome_sketches(analysis)
    if len(experiments) > 1 and 0 < sum(bool(e.leakage) for e in experiments) <= _PAULIS_IN_A_FIGURE:
        sketches.append(Sketch("leakage", partial(plots.plot_leakage, analysis)))
    if analysis.trends:
        sketches.append(Sketch("trend", partial(plots.plot_trend, analysis)))
    if (
        len(experiments) > 1
        and 0 < sum(len(e.budget.totals) for e in experiments if e.budget) <= _PAULIS_IN_A_FIGURE
    ):
        sketches.append(Sketch("budget", partial(plots.plot_budget, analysis)))
    if analysis.suppression:
        sketches.append(Sketch("suppression", partial(plots.plot_suppression, analysis)))
    if sum(not e.in_time for e in experiments) > 1:
        sketches.append(Sketch("overview", partial(plots.plot_overview, analysis), overview_size(analysis)))
    return sketches


def experiment_sketches(experiment: ExperimentResult) -> list[Sketch]:
    """List the figures that have something to show. Of many Paulis, those on the fewest qubits come first."""
    fits, sketches = experiment.fits, []
    paulis = sorted((p for p in fits if len(as_fitted(fits[p]).series)), key=lambda p: -p.count("I"))[
        :_MOST_PAULIS
    ]
    groups = [paulis[at : at + _PAULIS_IN_A_FIGURE] for at in range(0, len(paulis), _PAULIS_IN_A_FIGURE)]
    # Where the qubit rotates, an exponential does not describe the counts.
    rotates = experiment.logical_channel and "coherent-error" in experiment.logical_channel.departures
    for number, group in enumerate([] if rotates and not experiment.rb else groups, 1):
        determined = any(fits[pauli].determined for pauli in group)
        others = determined and bool(experiment.other_fits)
        sampled = any(fits[pauli].posterior for pauli in group)
        kinds: dict[str, tuple[Callable[..., object], bool]] = {
            "decay": (plots.plot_decay, True),
            "residuals": (plots.plot_residuals, determined),
            "window": (plots.plot_fit_window, others),
            "assumptions": (plots.plot_assumptions, others),
            "posterior": (plots.plot_posterior, sampled),
            "joint-posterior": (partial(plots.plot_posterior, against="amplitude"), sampled),
        }
        sketches += [
            Sketch(kind, partial(plot, experiment, paulis=group), part=f"-{number}" * (len(groups) > 1))
            for kind, (plot, wanted) in kinds.items()
            if wanted
        ]
    sketches += _logical_channel_sketches(experiment)
    if (channel := experiment.single_cycle) and experiment.f1.low:
        rows = max(len(channel.probabilities), len(channel.flip_probabilities))
        if rows <= 4**3:
            sketches.append(Sketch("channel", partial(plots.plot_channel, channel), style.rows_size(rows)))
    if (comparison := experiment.comparison) and len(comparison.paulis) <= 4**3:
        size = style.rows_size(len(comparison.paulis))
        sketches.append(Sketch("comparison", partial(plots.plot_comparison, experiment), size))
    if experiment.budget:
        sketches.append(Sketch("budget", partial(plots.plot_budget, experiment)))
    if experiment.noise_fit and experiment.noise_fit.elements:
        sketches.append(Sketch("chip", partial(plots.plot_chip, experiment)))
    if any(edge.predicted for one in experiment.detection.values() for edge in one.edges):
        sketches.append(Sketch("edges", partial(plots.plot_edges, experiment)))
    if experiment.leakage:
        sketches.append(Sketch("leakage", partial(plots.plot_leakage, experiment)))
    if experiment.detection:
        sketches += _syndrome_sketches(experiment)
    return sketches + [
        Sketch("detectors", partial(plots.plot_detectors, experiment, paulis=basis), part=f"-{basis}")
        for basis in experiment.detection
    ]


def _logical_channel_sketches(experiment: ExperimentResult) -> list[Sketch]:
    """Draw the matrix and the Bloch components: in one figure, or with cross terms in one for each axis."""
    if experiment.logical_channel is None:
        return []
    points, groups = experiment.logical_channel.points, defaultdict(list)
    for state, name in USUAL_NAMES.items():
        if points.of_state(state).any():
            groups[f"-{state.pauli}" if points.crossed.any() else ""].append(name)
    return [
        Sketch("transfer-matrix", partial(plots.plot_transfer_matrix, experiment)),
        *(
            Sketch("bloch", partial(plots.plot_bloch, experiment, states=names), part=part)
            for part, names in groups.items()
        ),
    ]


def _syndrome_sketches(result: Analysis | ExperimentResult) -> list[Sketch]:
    return [
        Sketch("detection", partial(plots.plot_detection, result)),
        Sketch("correlations", partial(plots.plot_correlations, result)),
    ]


@contextmanager
def _own_style(file_format: str) -> Iterator[None]:
    """Draw alike whatever the user's matplotlibrc says."""
    with mpl.style.context(["default", _STYLE]), warnings.catch_warnings():
        if file_format == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
