"""The sentences about the noise of circuits, fitted to detection events."""

from collections.abc import Mapping, Sequence

from qecfit.analysis.comparison.wording import p_value_phrase
from qecfit.analysis.noise_fit.result import FittedElement
from qecfit.core.digits import format_estimate
from qecfit.core.estimate import Notice
from qecfit.core.spelling import spell
from qecfit.errors import DataError, ModelError, OptionError, QecfitError, did_you_mean
from qecfit.syndromes.noise.names import name_qubits

_MOST_NAMED = 3
_NOUNS = {
    "idle": "idling",
    "idle_during_gates": "idling during gates",
    "one_qubit_gate": "one-qubit gates",
    "two_qubit_gate": "two-qubit gates",
    "correlated": "correlated error",
}
NOT_CONVERGED = Notice(
    "noise-not-converged", "The noise fit did not converge. Check that the circuits are those that were run."
)
FIRST_ORDER = Notice(
    "noise-first-order",
    "The circuits have faults that exclude each other, which the fit treats as independent. A factor may be "
    "off by about its channel's probability.",
)


def no_detection_statistics() -> DataError:
    """Refuse to fit the noise of circuits to logical counts alone."""
    return DataError(
        "The noise of circuits is fitted to detection statistics, and these records have none. Read the raw "
        f"bits or detection events with {spell('map', {'measurements': 'NAME'})} and {spell('circuit')}."
    )


def unknown_source(name: str | None, sources: list[str]) -> OptionError:
    """Refuse to vary a source that the circuits lack, or none."""
    if not sources:
        return OptionError("The circuits have no noise to fit. Give the noisy circuits.")
    seen = "No noise source is chosen" if name is None else f"The circuits have no noise source {name!r}"
    return OptionError(f"{seen}. Choose from {', '.join(sources)}." + did_you_mean(str(name), sources))


def no_elements(name: str) -> ModelError:
    """Refuse to look for qubits in an error model."""
    return ModelError(
        f"{name} is an error model, which does not say on which qubits its faults lie. For "
        f"{spell('elements', True)}, give the stim circuits."
    )


def roles_misfit(p_value: float) -> Notice:
    """Warn that one factor for each source does not explain the detection statistics, but more factors do."""
    return Notice(
        "noise-misfit",
        f"One factor for each source misses the detection statistics ({p_value_phrase(p_value)}), so each "
        f"is a mean over qubits that differ. {spell('elements', True)} names them.",
    )


def elements_misfit(p_value: float, dispersion: float) -> Notice:
    """Warn that even a factor for each element does not explain the detection statistics."""
    return Notice(
        "noise-misfit",
        "No factors on the qubits and couplers reproduce the detection statistics (reduced chi-square "
        f"{dispersion:.3g}, {p_value_phrase(p_value)}), and the intervals are widened for that. Noise that "
        "the circuits lack, such as leakage or crosstalk, is counted under the sources most like it.",
    )


def name_element(role: str, qubits: Sequence[int], names: Mapping[int, str]) -> str:
    """Name an element as a lab would.

    >>> name_element("two_qubit_gate", (16, 4), {16: "Z4", 4: "D5"}), name_element("idle", (3,), {})
    ('coupler 16-4 (Z4-D5)', 'idling of qubit 3')
    """
    place = name_qubits(qubits, names)
    if role == "two_qubit_gate" and len(qubits) == 2:
        return f"coupler {place}"
    return f"{_NOUNS.get(role, role)} of qubit{'s' if len(qubits) > 1 else ''} {place}" if qubits else role


def with_twins(element: FittedElement) -> str:
    """Name an element together with those that the data cannot tell from it."""
    return " or ".join((element.source, *element.same_as))


def elements_off(elements: Sequence[FittedElement], *, missed: bool) -> Notice:
    """Name the elements that are clearly off their calibration, the clearest first."""
    named = [f"{with_twins(one)}, {format_estimate(one.factor)} times" for one in elements[:_MOST_NAMED]]
    more = f"; and {len(elements) - len(named):,} more" if len(elements) > len(named) else ""
    doubt = (
        " The fit misses the data, so a factor may stand for noise that the circuits lack." if missed else ""
    )
    return Notice("element-off", f"Clearly off its calibrated error: {'; '.join(named)}{more}.{doubt}")


def fit_failed(error: Exception) -> Notice:
    """Say why one experiment has no noise fit."""
    if isinstance(error, MemoryError):
        cause = f"Memory ran out. Leave out the largest circuits with {spell('where')}."
    elif isinstance(error, QecfitError):
        cause = str(error)
    else:
        cause = f"{error!r}. This is a fault in qecfit; please report it."
    return Notice("noise-fit-failed", f"The noise could not be fitted to this experiment. {cause}")


def needs_circuits() -> OptionError:
    """Refuse options that have no meaning for a model file."""
    return OptionError(
        f"{spell('elements')} and {spell('export_noise')} fit the noise of the records' own circuits. Leave "
        f"out {spell('model')}, or give {spell('model', 'circuits')}."
    )


def sources_undetermined(names: list[str], traded: list[list[str]]) -> Notice:
    """Name the sources whose factors are open. Each list in `traded` can offset one another."""
    groups = [{name} for name in names]
    for listed in traded:
        joined = [group for group in groups if group & set(listed)]
        groups = [group for group in groups if group not in joined] + (
            [set().union(*joined)] if joined else []
        )
    apart = [_listed([name for name in names if name in group]) for group in groups if len(group) > 1]
    alone = [name for name in names if {name} in groups]
    sentences = [f"The detection statistics cannot tell {sources} apart." for sources in apart]
    sentences += [f"The detection statistics say little of {_listed(alone)}."] if alone else []
    return Notice("noise-undetermined", " ".join(sentences))


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
