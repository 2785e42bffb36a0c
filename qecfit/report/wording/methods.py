"""A methods paragraph that states what was done to this very data."""

from collections import Counter

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.lifetimes.delay_fit import DelayFit, as_fitted
from qecfit.core.digits import format_percent
from qecfit.core.priors import are_default
from qecfit.report.wording.phrases import count

_PAPER = "Kwiatkowski et al. (arXiv:2509.16887)"
_RESIDUALS = {
    "transient": (
        "The residual r(K) was a geometric transient on the scale of the rate, averaged over its kinds: a "
        f"fast one within the bound of Theorem 1 of {_PAPER}, and slow ones as from leakage or a decoder's "
        "time boundary. The error per cycle is the settled one."
    ),
    "worst-case": f"Each residual r(K) was free to lie anywhere within the bound of Theorem 1 of {_PAPER}.",
    "none": "The residual r(K) was set to zero.",
}
_IN_TIME = (
    "For experiments in time, the failure probability after a delay t, averaged over a Pauli's two "
    "eigenstates where both were prepared, was modelled as (1 − λ(t))/2 with λ(t) = A exp(−t/T)."
)
_SAMPLERS = {
    "tuned": "emcee's Metropolis-Hastings move, with the linear mixed model's mixture as its proposal",
    "ensemble": "emcee's own ensemble moves",
    "unknown": "emcee",
}


def methods_paragraph(analysis: Analysis) -> str:
    """Describe the analysis in a form that a paper can take over."""
    experiments, version = analysis.experiments, analysis.provenance.versions.get("qecfit", "")
    data = "simulated data" if analysis.provenance.simulated else "data"
    sentences = [f"The {data} were analysed with qecfit {version}."]
    if any(experiment.fits for experiment in experiments):
        sentences += _decays(analysis)
    channels = [e.single_cycle for e in experiments if e.single_cycle]
    asymptotes = [fit.asymptote for e in experiments for fit in e.fits.values() if fit.asymptote]
    for sentence, applies in (
        (
            "The single-cycle logical channel Λ₁ and its entanglement fidelity f₁ were estimated from "
            "single-cycle outcomes"
            + (
                ". Their ranges span the share of failures that references at zero cycles allow preparation "
                "and readout."
                if any(channel.raw for channel in channels)
                else "."
            ),
            any(not channel.first_order for channel in channels),
        ),
        (
            "Without single-cycle data, the logical channel Λ₁ and its entanglement fidelity f₁ were "
            "estimated from the decay rates, which is correct to first order.",
            any(channel.first_order and not channel.twirled for channel in channels),
        ),
        (
            "One cycle's generator on the Bloch vector was fitted to all prepared states with lmfit, and its "
            "posterior averaged over having a rotation, damping, a transient and scatter. Where it refutes "
            "Pauli noise, f₁ is (1 + tr M)/4 of its transfer matrix M.",
            any(experiment.logical_channel for experiment in experiments),
        ),
        (
            "Where the measurements do not determine f₁, we give the range that they allow, widened by the "
            "statistical error.",
            any(channel.f1.value is None for channel in channels),
        ),
        (
            "Counts of shots in which any logical qubit failed were converted to a rate per qubit by "
            "assuming independent, identical qubits.",
            any(fit.series.outcome.kind == "any" for e in experiments for fit in e.fits.values()),
        ),
        (
            "Randomized-benchmarking survival was fitted in the same way, with its ideal asymptote at 1/2^k "
            "for k logical qubits.",
            any(experiment.rb for experiment in experiments),
        ),
        ("The asymptote was a parameter of the fit.", any(one.low != one.high for one in asymptotes)),
        (
            f"The failure probability's asymptote was fixed at {analysis.options.asymptote}.",
            isinstance(analysis.options.asymptote, float),
        ),
        (
            f"The decoder uses earlier cycles, which the theorem of {_PAPER} does not cover, so the fit is "
            "empirical.",
            any(experiment.decoding == "history" for experiment in experiments),
        ),
        (
            "Scatter that decays share at equal cycle counts was estimated from the residuals, and carried "
            "into the intervals of their means.",
            any(mean.decays > 1 for mean in analysis.means),
        ),
        (
            "The suppression factor is from a random-effects line through the logarithm of the mean error "
            "per cycle against the code distance, with an intercept for each parity of the distance.",
            bool(analysis.suppression),
        ),
        (
            "A lifetime is 1/Γ, with Γ the mean of the decay rates of X, Y and Z, which is that of the "
            "average fidelity. A basis that was not measured may decay at any rate between the difference "
            "and the sum of the other two.",
            any(experiment.lifetime for experiment in experiments),
        ),
        (
            "Ratios were taken between joint draws of the rates, and their two-sided p-values are posterior "
            "tail probabilities."
            + " Decoders of the same shots were paired."
            * any(ratio.paired for ratio in analysis.ratios),
            bool(analysis.ratios),
        ),
        (
            "The counts were tested against the model's curves, with the false-alarm rate shared between "
            "tests of the rate, the level, the amplitude and the shape.",
            any(experiment.comparison for experiment in experiments),
        ),
        (
            "The model's curves are from stim simulations of the experiment's noisy circuits.",
            any(experiment.simulation for experiment in experiments),
        ),
        (
            "The error of each qubit and coupler was fitted to the detection fractions and pair correlations "
            "by generalised least squares, with Student's t priors on the logarithm of its ratio to the "
            "calibration. The logical counts took no part in that fit.",
            any(e.noise_fit and e.noise_fit.elements for e in experiments),
        ),
        (
            "Correlations of the syndromes between cycles were tested against what the noise model allows.",
            any(one.memory for e in experiments for one in e.detection.values()),
        ),
    ):
        if applies:
            sentences.append(sentence)
    return " ".join([*sentences, f"All intervals are at {format_percent(analysis.options.confidence)}."])


def _decays(analysis: Analysis) -> list[str]:
    options = analysis.options
    given = [fit for experiment in analysis.experiments for fit in experiment.fits.values()]
    fits, in_time = list(map(as_fitted, given)), [isinstance(fit, DelayFit) for fit in given]
    cycles = [
        int(end)
        for fit in given
        if len(fit.series)
        for end in (min(fit.series.cycles), max(fit.series.cycles))
    ]
    span = f" for K from {min(cycles)} to {max(cycles)}" if cycles else ""
    bayes = options.method == "bayes"
    amplitude = "is free" if options.amplitude is None else f"was fixed at {options.amplitude:g}"
    sentences = [
        f"For each logical Pauli, the failure probability after K cycles was modelled{span} as (1 − λ(K))/2 "
        f"with λ(K) = A χ^K{' + r(K)' * bayes}, where the amplitude A = C_prep C_meas {amplitude} and "
        "the error "
        "per cycle is (1 − χ)/2."
    ]
    sentences = sentences * (not all(in_time)) + [_IN_TIME] * any(in_time)
    if options.method == "log-linear":
        return [
            *sentences,
            "A line was fitted to ln λ(K), weighted by shot noise, which alone sets the intervals.",
        ]
    if options.method == "ml":
        return [
            *sentences,
            "We maximised the binomial likelihood; its profile intervals cover shot noise alone.",
        ]
    priors = "The priors were our own [state them]."
    if are_default(options.priors):
        priors = (
            "The prior was proportional to the inverse square root of the error per cycle, and broad and "
            "log-normal about 1 for A, with a Jeffreys factor."
        )
    if not all(in_time):
        sentences.append(_RESIDUALS[options.residual])
    if any(size for size, _ in options.priors.scatter):
        sentences.append(
            "The binomial likelihood was overdispersed by a relative run-to-run scatter of the rate, which "
            "was marginalised."
        )
    if any(fit.batches for fit in fits):
        sentences.append("Batches were allowed rates of their own, and the rate given is their mean.")
    sentences.append(priors)
    if sampled := [fit.posterior for fit in fits if fit.posterior]:
        least = int(min(posterior.effective_samples for posterior in sampled))
        failed = sum(not posterior.converged for posterior in sampled)
        caveat = f" ({failed} of {len(sampled)} chains did not converge)" if failed else ""
        used = Counter(posterior.sampler for posterior in sampled)
        how = " and with ".join(
            _SAMPLERS[name] + (f" ({count(number, 'decay')})" if len(used) > 1 else "")
            for name, number in used.items()
        )
        sentences.append(
            f"The posterior was sampled with {how}, to an effective sample size of at least {least:,} for "
            f"the rate{caveat}; we report medians and equal-tailed credible intervals."
        )
    return sentences
