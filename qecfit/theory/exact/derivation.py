"""The paper's construction: from a noise model to its approximate logical Markovian model."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qecfit.core.injection import Injection
from qecfit.core.options import require_whole
from qecfit.core.spelling import spell
from qecfit.errors import ModelError, OptionError, did_you_mean
from qecfit.paulis import RB, pauli_strings
from qecfit.theory.exact.builder import MAX_EXACT_ENTRIES, MAX_EXACT_OPERATIONS, TransferBuilder
from qecfit.theory.exact.faults import Floats
from qecfit.theory.exact.result import PredictedDecay, TheoryResult, cycle_counts
from qecfit.theory.exact.spectrum import Chain, perturbation_norm, solve
from qecfit.theory.exact.transfer import Transfer
from qecfit.theory.model.code import to_paulis
from qecfit.theory.model.model_file import ModelSource, as_model
from qecfit.theory.wording import theory_notices

_METHODS = ("auto", "exact", "sampled")
_BATCHES = 20
_FIGURES = ("chi", "error_per_cycle", "amplitude", "c_prep", "c_meas", "lambda1", "flip_probability")


def derive(
    model: ModelSource,
    *,
    cycles: ArrayLike = (0, 1, 2, 3, 5, 10, 50),
    seed: int = 0,
    method: str = "auto",
    samples: int = 10_000_000,
) -> TheoryResult:
    """Derive the logical Markovian model of a noise model.

    Parameters
    ----------
    model
        A `NoiseModel`, or the path of a model file.
    cycles
        The cycle counts at which the result lists its curves.
    method
        ``"exact"``, ``"sampled"``, or ``"auto"``, which is exact within the size limits.
    seed, samples
        For the sampled method: its seed, and how many cycles' faults to sample.

    Returns
    -------
    TheoryResult
        Each logical Pauli's decay and exact curve, the single-cycle channel, and Theorem 1's constants.

    Examples
    --------
    >>> from qecfit.theory import NoiseModel
    >>> theory = derive(NoiseModel(code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05))
    >>> round(theory.paulis["Z"].chi, 6), round(theory.f1, 6)
    (0.984239, 0.991399)
    """
    if method not in _METHODS:
        raise OptionError(
            f"method is {method!r}. Choose {', '.join(_METHODS)}." + did_you_mean(str(method), _METHODS)
        )
    listed = tuple(cycle_counts(cycles).tolist())
    seed, samples = require_whole("seed", seed, 0), require_whole("samples", samples, 1000)
    builder = TransferBuilder(as_model(model))
    if method == "exact" and not builder.fits_exactly():
        entries, operations = builder.exact_cost()
        raise ModelError(
            f"The exact calculation would need arrays of {8 * entries / 1e9:.3g} GB and {operations:.1e} "
            f"operations; the limits are {8 * MAX_EXACT_ENTRIES / 1e9:.2g} GB and "
            f"{MAX_EXACT_OPERATIONS:.0e}. Use {spell('method', 'sampled')}."
        )
    ends = {part: builder.build(part, faults) for part, faults in builder.channels.items() if part != "cycle"}
    if method != "sampled" and builder.fits_exactly():
        cycle = builder.build("cycle", builder.channels["cycle"])
        result = _solve(builder, builder.assemble(ends | {"cycle": cycle}), listed)
    else:
        result = _solve_sampled(builder, ends, listed, math.ceil(samples / _BATCHES), seed)
    injections = _injections(builder, result.syndrome_marginal)
    return replace(result, warnings=theory_notices(result, builder.model), injections=injections)


def marginal_of(cycle: Floats) -> Floats | None:
    """Return the output syndrome's distribution if it is the same for every input, to rounding."""
    gamma = cycle.sum(axis=0)
    return gamma[:, 0] if np.allclose(gamma, gamma[:, :1], rtol=1e-10, atol=1e-300) else None


def _injections(builder: TransferBuilder, marginal: Floats | None) -> tuple[Injection, ...]:
    if marginal is None:
        return ()
    errors, checks = to_paulis(builder.table), builder.model.code.checks
    # Equal probabilities keep the order of their syndromes, whatever their last digits.
    order = sorted(range(len(errors)), key=lambda syndrome: -float(f"{marginal[syndrome]:.10g}"))
    return tuple(Injection(f"{s:0{checks}b}", errors[s], float(marginal[s])) for s in order)


def _solve(builder: TransferBuilder, transfer: Transfer, cycles: tuple[int, ...]) -> TheoryResult:
    model, marginal = builder.model, marginal_of(transfer.cycle)
    names = pauli_strings(model.code.logical_qubits)
    channel = [] if marginal is None else (transfer.cycle.sum(axis=1) @ marginal).tolist()
    settings = {
        (name, prep, meas): _decay(Chain.of(transfer, name, prep, meas), marginal)
        for name in (*names[1:], RB)
        for prep, meas in itertools.product(*transfer.settings(name))
        if prep or meas
    }
    return TheoryResult(
        name=model.name,
        logical_qubits=model.code.logical_qubits,
        cycles=cycles,
        samples=None,
        syndrome_decoding_symmetric=builder.symmetric,
        syndrome_marginal_independent=marginal is not None,
        randomized=bool(model.randomize_syndrome),
        paulis={name: _decay(Chain.of(transfer, name), marginal) for name in names[1:]},
        rb=_decay(Chain.of(transfer, RB), marginal),
        probabilities=dict(zip(names, channel, strict=False)),
        transfer=transfer,
        settings=settings,
    )


def _decay(chain: Chain, marginal: Floats | None) -> PredictedDecay:
    spectrum = solve(chain)
    early = 0 if spectrum.settled_after is None else spectrum.settled_after + 1
    return PredictedDecay(
        error_per_cycle=None if spectrum.deficit is None else spectrum.deficit / 2,
        amplitude=spectrum.amplitude,
        c_meas=spectrum.c_meas,
        second_eigenvalue_abs=spectrum.second,
        flip_probability=None if marginal is None else float(chain.flips.sum(axis=0) @ marginal),
        perturbation_norm=None if marginal is None else perturbation_norm(chain.flips, marginal),
        early_deficits=chain.deficits(np.arange(early)),
    )


def _solve_sampled(
    builder: TransferBuilder, ends: dict[str, Floats], cycles: tuple[int, ...], batch_size: int, seed: int
) -> TheoryResult:
    """Solve the pooled samples, and take standard errors from the spread between batches."""
    pooled: Any = 0.0
    figures: dict[tuple[object, str], list[Any]] = {}
    for cycle in builder.sampled_cycles(_BATCHES, batch_size, seed):
        pooled += cycle / _BATCHES
        batch = _solve(builder, builder.assemble(ends | {"cycle": cycle}), cycles)
        for key in ("f1", "chi_rb"):
            figures.setdefault(("", key), []).append(getattr(batch, key))
        for name in batch.decays:
            figures.setdefault((name, "curve"), []).append(batch.expectation(name, cycles))
        for which, decay in (*batch.decays.items(), *batch.settings.items()):
            for key in _FIGURES:
                figures.setdefault((which, key), []).append(getattr(decay, key))
    samples = _BATCHES * batch_size

    def error(name: object, key: str) -> Any:
        # A fault that no sample showed may still have a probability of about 1/samples.
        weight = 1 if key in ("f1", "error_per_cycle", "flip_probability") else 2
        unseen = weight / samples * (np.minimum(cycles, samples) if key == "curve" else 1)
        return np.hypot(np.std(figures[name, key], axis=0, ddof=1) / math.sqrt(_BATCHES), unseen)

    def errors(name: object, keys: tuple[str, ...]) -> dict[str, float]:
        return {key: float(error(name, key)) for key in keys if None not in figures[name, key]}

    result = _solve(builder, builder.assemble(ends | {"cycle": pooled}), cycles)
    return replace(
        result,
        samples=samples,
        paulis={
            name: replace(d, standard_errors=errors(name, _FIGURES)) for name, d in result.paulis.items()
        },
        rb=replace(result.rb, standard_errors=errors(RB, _FIGURES)),
        settings={
            key: replace(d, standard_errors=errors(key, _FIGURES)) for key, d in result.settings.items()
        },
        standard_errors=errors("", ("f1", "chi_rb")),
        curve_errors={name: error(name, "curve") for name in result.decays},
    )
