"""Every warning code, with what it means and how much it matters. A code, once released, stays."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from qecfit.core.spelling import spell
from qecfit.errors import OptionError, did_you_mean


class Gravity(IntEnum):
    """Trouble: something disagrees, or a number may be wrong. Caution: it has a limit. Note: routine."""

    TROUBLE = 0
    CAUTION = 1
    NOTE = 2


@dataclass(frozen=True)
class WarningKind:
    """What all warnings with one code have in common."""

    gravity: Gravity
    meaning: str


_TROUBLE = {
    "model-inconsistent": "The data is inconsistent with the model.",
    "latest-run-bad": "The newest run is far worse than the trend of the others.",
    "element-off": "A qubit's or coupler's noise is clearly off its calibration.",
    "noise-fit-failed": "The noise of these experiments could not be fitted; that of the others was.",
    "noise-misfit": "Even the best noise strengths miss the data.",
    "noise-not-converged": "The fit of the noise strengths did not converge.",
    "analysis-failed": "These experiments could not be analysed; the others were.",
    "asymptote": "Failures level off away from the value of a random guess.",
    "coherent-error": "Each cycle rotates the logical qubit, so errors do not add up as Pauli errors do.",
    "damping": "The logical qubit relaxes toward one state, so its two eigenstates decay differently.",
    "doubtful-input": "The data may have been misread.",
    "repeats-disagree": "Records of the same point differ by more than shot noise.",
    "drift": "The rate changed while the data was taken.",
    "growing-rate": "The error per cycle rises with the cycle count, as from leakage or heating.",
    "no-pauli-channel": "No Pauli channel fits the data.",
    "not-a-decay": "Errors fall with cycles, or lie far above one half.",
    "not-a-line": "The rate does not fall by one factor with each step of distance.",
    "not-converged": "The sampler did not converge. Do not rely on the interval.",
    "poor-fit": "The points miss the curve by more than scatter explains.",
    "settings-differ": "Preparations or measurements decay at different rates.",
    "single-cycle-mismatch": "The single-cycle channel and the decays disagree.",
    "single-cycle-states-differ": "Two prepared states flip at different rates in one cycle.",
    "slow-decay": "The error per cycle falls with the cycle count.",
    "syndrome-memory": "Syndromes stay correlated over more cycles than the noise should allow.",
}
_CAUTION = {
    "model-decoding": "The data may have been decoded in another way than the model.",
    "model-generic": "The circuits' noise is a generic model, and not the device's.",
    "model-post-selection": "The data is post-selected, and the model is not.",
    "setting-not-in-model": "The model lacks a preparation or a readout of the data.",
    "rate-not-tested": "The comparison could not test the rate by itself.",
    "scatter-not-tested": "With so few cycle counts, the comparison assumes shot noise alone.",
    "few-samples": "The sampled model holds too few faults to fix its rate.",
    "no-single-decay": "The model's curve need not be one exponential.",
    "flags-unused": "The model's decoder ignores its flags.",
    "noise-undetermined": "The data does not fix some noise strengths.",
    "noise-single-cycle-unused": "The noise fit left the single-cycle records out.",
    "parities-differ": "One even and one odd distance do not give a suppression factor.",
    "no-common-setting": "No two distances share a setting, so there is no suppression factor.",
    "no-crossing": "The sweep does not enclose its threshold.",
    "simulation-limit": "The simulation is less precise than the data calls for.",
    "decoder-assumed": "The simulation's decoder stands in for the one that made the counts.",
    "budget-undetermined": "Too few simulated shots failed to give a budget.",
    "budget-imprecise": "The budget's shares have wide intervals.",
    "budget-one-cycle-count": "With one cycle count, the budget includes preparation and readout.",
    "amplitude-assumed": (
        "The amplitude was fixed, so the rate includes preparation, readout and boundary effects."
    ),
    "amplitudes-do-not-factor": "The amplitudes are not products of a preparation and a measurement factor.",
    "bases-differ": "The distances were measured in different bases.",
    "budget-too-small": "The budget is too small to determine the rate.",
    "cycle-time-differs": "The data's own cycle times were used in place of the option.",
    "decays-left-out": "Decays without a rate were left out of a mean.",
    "distance-left-out": "A distance without a rate was left out of the line.",
    "doubtful-decays": "A mean includes decays that have warnings.",
    "dropped-points": "The log-linear fit left points out.",
    "extrapolated": "The footprint lies beyond the distances and rates that were run.",
    "few-cycle-counts": "Two cycle counts cannot test the model. Measure at more.",
    "no-data": "No counts lie in the fit window.",
    "not-compared": "The model does not suit these experiments.",
    "one-cycle-count": "One cycle count gives no rate unless the amplitude is fixed.",
    "one-eigenstate": "Only one eigenstate was prepared, so the rate is for that state.",
    "out-of-reach": "No experiment within the limits reaches this precision.",
    "outlier": "A run lies far from what the others predict.",
    "post-selection": "Each cycle discards shots, so the rate is that of the kept shots.",
    "prior-dependent": "The data hardly fixes the amplitude, so its prior shapes the rate.",
    "rate-not-determined": "Too few points show the decay.",
    "ratio-undetermined": "The fits give no rates for a ratio that was asked for.",
    "reference-missing": "Without references at 0 cycles, f1 includes readout and is a lower limit.",
    "reference-worse": "A reference fails more often than the cycle, so it gives f1 no upper limit.",
    "runs-too-short": "Longer runs would determine the rate better.",
    "saturated": "Every point is as good as random. Measure at fewer cycles.",
    "shared-shots": "Some experiments seem to come from the same shots.",
    "short-sweep": "The cycle counts are too few beside the distance. Add longer runs.",
    "single-cycle-unused": "Some single-cycle records were left out.",
    "spam-limited": "Preparation and readout dominate the single-cycle data, so f1 is a wide range.",
    "slow-transient": ("The rate takes many cycles to settle, as from leakage or a time boundary."),
    "wide-interval": "A transient, scatter or the asymptote widens the interval; it says what to add.",
    "workers-failed": "Workers were lost, and their share was done in this process.",
}
_NOTE = {
    "model-scatter": "The comparison allows for scatter between runs.",
    "noise-linear-intervals": "The noise fit's intervals come from the likelihood's curvature.",
    "no-marginal-independence": "The model has no single-cycle channel, f1 or bound.",
    "basis-not-modelled": "The model's circuits do not prepare and read every basis.",
    "sampled": "The model's figures come from sampled faults.",
    "noise-first-order": "Faults that exclude one another were treated as independent.",
    "excess-scatter": (
        "The points scatter more than shot noise explains. Only the Bayesian intervals include it."
    ),
    "independent-qubits-assumed": (
        'Counts of "some qubit failed" were turned into a rate per qubit, taking qubits to fail '
        "independently."
    ),
    "outside-theorem": "The error per cycle is above 1/64, so the fit is empirical.",
    "upper-limit": "Errors do not clearly grow with cycles, so the data gives only an upper limit.",
}
CODES = {
    code: WarningKind(gravity, meaning)
    for gravity, meanings in zip(Gravity, (_TROUBLE, _CAUTION, _NOTE), strict=True)
    for code, meaning in meanings.items()
}


def about_code(code: str) -> WarningKind:
    """Look a code up. A results file from a later release may hold one that is unknown here."""
    return CODES.get(code) or WarningKind(Gravity.CAUTION, "See each experiment's warning.")


def chosen_codes(names: Iterable[str]) -> set[str]:
    """Return the codes that were named. ``trouble`` stands for all the gravest.

    A slip of the pen is refused, since it would silence an alarm for ever.
    """
    chosen = set()
    for name in (part.strip() for item in names for part in item.split(",")):
        if name not in (*CODES, "trouble"):
            hint = did_you_mean(name, CODES) or f" The codes are {', '.join(sorted(CODES))}."
            raise OptionError(f"{spell('fail_on')} names {name!r}, which is no warning code.{hint}")
        chosen |= set(_TROUBLE) if name == "trouble" else {name}
    return chosen
