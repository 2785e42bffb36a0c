"""Correction tables: the Pauli that each decoder applies for each syndrome."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from qecfit.errors import ModelError
from qecfit.theory.model.code import Bits, Integers, StabilizerCode, anticommutation, effects, pack, to_bits

DECODERS = ("min-weight", "css", "table", "lookup")
MAX_CHECKS = 20
_MAX_CANDIDATES = 2 * 10**8
_CHUNK = 2**18


def require_few_checks(code: StabilizerCode) -> None:
    """Refuse a code whose syndromes are too many to list."""
    if code.checks > MAX_CHECKS:
        raise ModelError(
            f"The code has {code.checks} stabilizers, so its correction table would need 2^{code.checks} "
            f"rows. The limit is 2^{MAX_CHECKS}. Simulate the code with stim and a matching decoder, and "
            "give the counts as the model."
        )


def correction_table(code: StabilizerCode, decoder: str, corrections: Sequence[str] | None) -> Bits:
    """Return one correction for each syndrome, as rows of X and Z bits."""
    checks = to_bits(code.stabilizers)
    if corrections is not None:
        return sorted_table(code, corrections)
    if decoder == "min-weight":
        return _lightest(checks, "XYZ")
    sees_x = css_types(code)
    syndromes = np.arange(2**code.checks)
    table = np.zeros((len(syndromes), checks.shape[1]), dtype=bool)
    for letter, seeing in (("X", sees_x), ("Z", ~sees_x)):
        shifts = code.checks - 1 - np.flatnonzero(seeing)
        table ^= _lightest(checks[seeing], letter)[pack(syndromes >> shifts[:, None] & 1)]
    return table


def css_types(code: StabilizerCode) -> Bits:
    """Say which stabilizers are made of Z, and refuse a code that has a mixed one."""
    for index, pauli in enumerate(code.stabilizers):
        if set(pauli) - {"I"} not in ({"X"}, {"Z"}):
            raise ModelError(
                f"The css decoder needs stabilizers made of X alone or Z alone, but stabilizers[{index}] is "
                f'{pauli}. Use kind = "min-weight" or a table.'
            )
    return np.array(["Z" in pauli for pauli in code.stabilizers])


def sorted_table(code: StabilizerCode, corrections: Sequence[str]) -> Bits:
    """Order a user's corrections by syndrome, and refuse a table that has not exactly one for each."""
    bits = to_bits(corrections)
    found: dict[str, str] = {}
    for pauli, row in zip(corrections, anticommutation(bits, to_bits(code.stabilizers)), strict=True):
        syndrome = "".join("01"[bit] for bit in row.tolist())
        if syndrome in found:
            raise ModelError(
                f"The corrections {found[syndrome]} and {pauli} have the same syndrome, {syndrome}. Keep one."
            )
        found[syndrome] = pauli
    if len(found) < 2**code.checks:
        every = (f"{number:0{code.checks}b}" for number in itertools.count())
        raise ModelError(
            f"corrections has {len(found)} entries, but the code has 2^{code.checks} syndromes. Add one for "
            f"each that is missing, starting with {next(s for s in every if s not in found)}."
        )
    table = bits[np.argsort(list(found))]
    if effects(code, table[:1])[0]:
        raise ModelError(
            f"The correction for the trivial syndrome is {found['0' * code.checks]}, a logical operator. "
            f"Use {'I' * code.data_qubits}."
        )
    return np.asarray(table)


def _lightest(checks: Bits, letters: str) -> Bits:
    """Try errors by weight, then by their qubits, then by their letters, and keep each syndrome's first."""
    qubits = checks.shape[1] // 2
    singles = to_bits(["I" * at + c + "I" * (qubits - at - 1) for at in range(qubits) for c in letters])
    single_syndromes = pack(anticommutation(checks, singles))
    table = np.zeros((2 ** len(checks), 2 * qubits), dtype=bool)
    missing = np.arange(len(table)) > 0
    weight = 0
    while missing.any():
        weight += 1
        if (candidates := math.comb(qubits, weight) * len(letters) ** weight) > _MAX_CANDIDATES:
            raise ModelError(
                f"Finding the lightest corrections would mean trying {candidates:.1e} errors of weight "
                f'{weight}; the limit is {_MAX_CANDIDATES:.0e}. Use kind = "css" or give a table.'
            )
        choices: Integers = np.array(list(itertools.product(range(len(letters)), repeat=weight)))
        supports = itertools.combinations(range(qubits), weight)
        while missing.any() and (chunk := list(itertools.islice(supports, _CHUNK // len(choices) + 1))):
            factors = (np.array(chunk)[:, None] * len(letters) + choices).reshape(-1, weight)
            syndromes, first = np.unique(
                np.bitwise_xor.reduce(single_syndromes[factors], axis=1), return_index=True
            )
            new = missing[syndromes]
            table[syndromes[new]] = singles[factors[first[new]]].any(axis=1)
            missing[syndromes] = False
    return table
