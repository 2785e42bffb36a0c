"""The warnings that come with a derived model."""

from qecfit.core.estimate import Notice
from qecfit.core.spelling import spell
from qecfit.theory.exact.result import TheoryResult
from qecfit.theory.model.noise_model import NoiseModel
from qecfit.theory.model.rounds import is_flag


def theory_notices(result: TheoryResult, model: NoiseModel) -> tuple[Notice, ...]:
    """Say what the model lacks, and how far sampled figures can be trusted."""
    notices = {}
    if not result.syndrome_marginal_independent:
        notices["no-marginal-independence"] = (
            "The output syndrome depends on the input syndrome, so Lambda_1, f1 and Theorem 1's bound do not "
            "exist; chi and the curves still hold. "
        ) + (
            'With stop = "trivial", the input decides how many rounds run. With "agree" it does not.'
            if model.stop == "trivial" and model.rounds > 1
            else "Set randomize_syndrome = true, or use a decoder without ties"
            + ("." if model.stop else ", such as the majority of an odd number of rounds.")
        )
    if result.bound and result.sharper_bound and not result.bound.within_theorem:
        sharper = "still applies" if result.sharper_bound.within_theorem else "does not apply either"
        notices["outside-theorem"] = (
            f"f1 is {result.f1:.6f}, below 63/64, so Theorem 1 does not apply. "
            f"Its operator-norm form {sharper}."
        )
    if unclear := [name for name, decay in result.paulis.items() if decay.amplitude is None]:
        notices["no-single-decay"] = (
            f"No single eigenvalue leads for {', '.join(unclear[:8])}, so there is no amplitude and the "
            "curve need not be one exponential. Use the exact curve."
        )
    if unserved := [name for name in result.paulis if not all(result.transfer.settings(name))]:
        notices["basis-not-modelled"] = (
            f"The model's circuits do not both prepare and read {', '.join(unserved[:8])}, so a perfect step "
            "stands in. The rates hold; for the amplitudes and curves, add circuits in those bases."
        )
    if any(map(is_flag, model.measured)) and model.lookup is None and model.syndrome_decoder is None:
        use = "The flags only decide when the cycle stops" if model.stop else "The decoder ignores the flags"
        notices["flags-unused"] = f'{use}. To correct by them, use kind = "lookup".'
    if result.samples is not None:
        notices["sampled"] = (
            f"The figures come from {result.samples:,} sampled cycles and carry standard errors."
        )
        if rough := [
            name
            for name, decay in result.paulis.items()
            if decay.standard_errors.get("error_per_cycle", 0) > 0.2 * (decay.error_per_cycle or 0)
        ]:
            notices["few-samples"] = (
                f"The samples hold too few logical faults to fix the error per cycle within 20% for "
                f"{', '.join(rough[:8])}. Read it as at most its value plus three standard errors, or "
                f"raise {spell('samples')}."
            )
    return tuple(Notice(code, message) for code, message in notices.items())
