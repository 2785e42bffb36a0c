"""A slow calculation over all 4^n physical errors, which shares no code with qecfit.theory."""

import itertools
from collections import defaultdict
from functools import cache

from qecfit.paulis import anticommute


@cache
def times(first, second):
    return "".join("IXYZ"["IXYZ".index(a) ^ "IXYZ".index(b)] for a, b in zip(first, second, strict=True))


class BruteForce:
    """The phenomenological model with the min-weight decoder, in the arithmetic of `number`."""

    def __init__(self, model, number=float):
        self.model, self.code, self.number = model, model.code, number
        self.identity = "I" * self.code.data_qubits
        self.table = {}
        for error in sorted(map("".join, itertools.product("IXYZ", repeat=len(self.identity))), key=_order):
            self.table.setdefault(self.syndrome(error), error)
        self.steps = {}

    def syndrome(self, error):
        return tuple(anticommute(error, check) for check in self.code.stabilizers)

    def failure_probability(self, pauli, cycles):
        """Return the probability that the logical `pauli` is flipped after 0 to `cycles` cycles."""
        observable = self.identity
        for letter, x, z in zip(pauli, self.code.logical_x, self.code.logical_z, strict=True):
            observable = times(observable, {"I": self.identity, "X": x, "Y": times(x, z), "Z": z}[letter])
        state, curve = self.noisy({self.identity: 1}, self.model.prep_noise), []
        for done in range(cycles + 1):
            read = self.noisy(state, self.model.readout_noise)
            corrected = ((times(error, self.table[self.syndrome(error)]), p) for error, p in read.items())
            curve.append(sum(p for error, p in corrected if anticommute(error, observable)))
            if done == cycles:
                break
            following = defaultdict(int)
            for error, p in state.items():
                for change, q in self.step(self.syndrome(error)).items():
                    following[times(error, change)] += p * q
            state = following
        return curve

    def noisy(self, state, probabilities):
        chances = dict(zip("XYZ", map(self.number, probabilities), strict=True))
        chances["I"] = 1 - sum(chances.values())
        for qubit in range(len(self.identity)):
            following = defaultdict(int)
            for (error, p), (letter, q) in itertools.product(state.items(), chances.items()):
                if q:
                    following[error[:qubit] + times(error[qubit], letter) + error[qubit + 1 :]] += p * q
            state = following
        return state

    def step(self, syndrome):
        """Return the distribution of the Pauli that a cycle multiplies an error with this syndrome by."""
        if syndrome not in self.steps:
            changes = self.steps[syndrome] = defaultdict(int)
            randoms = list(self.table) if self.model.randomize_syndrome else [self.syndrome(self.identity)]
            for random in randoms:
                for (faults, measured), p in self.rounds(_xor(syndrome, random)).items():
                    # The random Pauli and its share of the reset cancel, which leaves this correction.
                    changes[times(faults, self.table[_xor(measured, random)])] += p / len(randoms)
        return self.steps[syndrome]

    def rounds(self, syndrome):
        flip = self.number(self.model.measurement_noise)
        by_votes = {(0,) * len(syndrome): {self.identity: 1}}
        for _ in range(self.model.rounds):
            following = defaultdict(lambda: defaultdict(int))
            for votes, state in by_votes.items():
                for faults, p in self.noisy(state, self.model.data_noise).items():
                    true = _xor(syndrome, self.syndrome(faults))
                    for flips in self.table:
                        q = flip ** sum(flips) * (1 - flip) ** (len(flips) - sum(flips))
                        following[tuple(map(sum, zip(votes, _xor(true, flips), strict=True)))][faults] += (
                            p * q
                        )
            by_votes = following
        outcomes = defaultdict(int)
        for votes, state in by_votes.items():
            for faults, p in state.items():
                outcomes[faults, tuple(2 * count > self.model.rounds for count in votes)] += p
        return outcomes


def _order(error):
    support = [at for at, letter in enumerate(error) if letter != "I"]
    return len(support), support, error.replace("I", "")


def _xor(first, second):
    return tuple(a != b for a, b in zip(first, second, strict=True))
