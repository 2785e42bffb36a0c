"""From measurements and sweep bits to detection events and the observables' flips.

stim's converter defines the result. Each bit of it is a constant plus a parity of the inputs, so for many
shots the converter is asked only what each input flips, and those parities are taken 64 shots at a time.
Converting shot by shot takes as long as decoding does at low noise.
"""

from functools import cached_property, lru_cache

import numpy as np

from qecfit.errors import ModelError
from qecfit.syndromes.bit_slices import to_packed, to_words
from qecfit.syndromes.circuit import MAX_OPERATIONS, Circuit
from qecfit.syndromes.lags import Integers
from qecfit.syndromes.packing import Packed

# Bytes that are converted in one step: few enough to stay in the processor's cache.
_STEP_BYTES = 1 << 19
# stim runs through the loops without holding them, but it holds a tableau of 4 n^2 bits for n qubits.
_MAX_OPERATIONS, _MAX_QUBITS = 100 * MAX_OPERATIONS, 50_000


def to_detection_events(
    circuit: Circuit, measurements: Packed, sweep: Packed | None = None
) -> tuple[Packed, Packed]:
    """Return the detection events and the observables' flips. All arrays are bit-packed, a row for a shot."""
    converter = _converter(circuit)
    if sweep is None:
        sweep = np.zeros((len(measurements), -(-converter.sweep_bits // 8)), dtype=np.uint8)
    inputs = np.hstack([measurements, sweep]) if sweep.size else measurements
    if len(inputs) < 8 * inputs.shape[1] + 1:
        outputs = converter.by_stim(inputs)
    else:
        step = max(_STEP_BYTES // inputs.shape[1] // 128, 1) * 128
        outputs = np.vstack(
            [converter.by_parities(inputs[at : at + step]) for at in range(0, len(inputs), step)]
        )
    events, flips = np.hsplit(outputs, [-(-circuit.parsed.num_detectors // 8)])
    return np.ascontiguousarray(events), flips


def require_convertible(circuit: Circuit) -> None:
    """Refuse a circuit that cannot turn measurements into detection events and the observables' flips."""
    instead = "Give the detection events and the observables' flips in their place"
    if circuit.is_error_model:
        raise ModelError(
            f"{circuit.name} is a detector error model, which does not say which measurements make a "
            f"detector. {instead}, or the stim circuit."
        )
    if circuit.has_pauli_observables:
        raise ModelError(
            f"{circuit.name} has an OBSERVABLE_INCLUDE with Pauli targets, which no measurement records. "
            f"{instead}, or write the observable with rec targets alone."
        )
    circuit.require_size(_MAX_OPERATIONS)
    if circuit.parsed.num_qubits > _MAX_QUBITS:
        raise ModelError(
            f"{circuit.name} numbers its qubits up to {circuit.parsed.num_qubits - 1:,}, which is beyond the "
            f"limit of {_MAX_QUBITS:,} for raw measurements. Number them from 0."
        )


class _Converter:
    """Maps rows of packed measurements, then sweep bits, to rows of packed detection events, then flips."""

    def __init__(self, circuit: Circuit) -> None:
        require_convertible(circuit)
        parsed = circuit.parsed
        self.measurements, self.sweep_bits = parsed.num_measurements, parsed.num_sweep_bits
        self._stim = parsed.compile_m2d_converter()

    def by_stim(self, inputs: Packed) -> Packed:
        measurements, sweep = map(np.ascontiguousarray, np.hsplit(inputs, [-(-self.measurements // 8)]))
        return np.hstack(
            self._stim.convert(
                measurements=measurements,
                sweep_bits=sweep if self.sweep_bits else None,
                separate_observables=True,
                bit_packed=True,
            )
        )

    def by_parities(self, inputs: Packed) -> Packed:
        constant, terms = self._parities
        words = to_words(inputs)
        sums = np.zeros((8 * len(constant), words.shape[1]), dtype=words.dtype)
        for outputs, sources in terms:
            sums[outputs] ^= words[sources]
        return np.asarray(to_packed(sums, len(inputs)) ^ constant)

    @cached_property
    def _parities(self) -> tuple[Packed, list[tuple[Integers, Integers]]]:
        """The output for no input; and for each n, the output bits that have an nth input, and that input."""
        first_sweep_bit = 8 * -(-self.measurements // 8)
        used = np.concatenate([np.arange(self.measurements), first_sweep_bit + np.arange(self.sweep_bits)])
        probes = np.zeros((len(used) + 1, used[-1] // 8 + 1), dtype=np.uint8)
        probes[np.arange(len(used)), used // 8] = 1 << used % 8
        answers = self.by_stim(probes)
        flipped = np.unpackbits(answers[:-1] ^ answers[-1], axis=1, bitorder="little")
        sources, outputs = np.divmod(np.flatnonzero(flipped.view(bool)), flipped.shape[1])
        order = np.argsort(outputs, kind="stable")
        outputs, sources = outputs[order], used[sources[order]]
        place = np.arange(len(outputs)) - np.searchsorted(outputs, outputs)
        return answers[-1], [(outputs[place == n], sources[place == n]) for n in np.unique(place)]


@lru_cache(maxsize=2)
def _converter(circuit: Circuit) -> _Converter:
    return _Converter(circuit)
