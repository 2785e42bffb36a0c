"""The general cycle by enumeration of every physical error. It shares no code with qecfit.theory, or stim."""

import itertools
from collections import defaultdict
from functools import cache

from qecfit.paulis import anticommute
from tests.theory.brute_force import times

# For a gate, the images of X and Z on each of its qubits.
GATES = {"H": ("Z", "X"), "CX": ("XX", "ZI", "IX", "ZZ"), "CZ": ("XZ", "ZI", "ZX", "IZ")}


def run(text, state, ancillas):
    """Send a distribution of errors through a circuit, and return that of (error, flipped readings)."""
    state = {(error + "I" * ancillas, ""): p for error, p in state.items()}
    for line in text.strip().splitlines():
        head, *targets = line.replace(", ", ",").split()
        name, _, arguments = head.rstrip(")").partition("(")
        chances = tuple(float(x) for x in arguments.split(",") if x)
        step = 2 if name in ("CX", "CZ", "DEPOLARIZE2") else 1
        for at in range(0, len(targets), step):
            following = defaultdict(float)
            for (error, readings), p in state.items():
                for outcome, q in _outcomes(name, chances, tuple(targets[at : at + step]), error, readings):
                    following[outcome] += p * q
            state = following
    result = defaultdict(float)
    for (error, readings), p in state.items():
        result[error[: len(error) - ancillas], readings] += p
    return result


@cache
def _outcomes(name, chances, targets, error, readings):
    def hit(qubits, letters):
        placed = dict(zip(qubits, letters, strict=True))
        return times(error, "".join(placed.get(at, "I") for at in range(len(error))))

    if targets[0].startswith("rec"):
        fired = readings[int(targets[0][4:-1])] == "1"
        return [((hit([int(targets[1])], name[1]) if fired else error, readings), 1)]
    qubits = [int(target) for target in targets]
    here = "".join(error[at] for at in qubits)
    if name in GATES:
        image = here
        for at, letter in enumerate(here):
            for part in {"I": (), "X": (0,), "Z": (1,), "Y": (0, 1)}[letter]:
                image = times(image, GATES[name][2 * at + part])
        return [((hit(qubits, image), readings), 1)]
    if name in ("R", "RX"):
        return [((hit(qubits, here), readings), 1)]
    if name in ("M", "MX"):
        flipped, p = anticommute(here, name[1:] or "Z"), sum(chances)
        # No measured qubit is used again before a reset, so its error can be forgotten.
        return [((hit(qubits, here), readings + "01"[flipped ^ w]), q) for w, q in ((0, 1 - p), (1, p)) if q]
    every = ["".join(letters) for letters in itertools.product("IXYZ", repeat=len(qubits))][1:]
    faults = [name[0]] if name.endswith("_ERROR") else every
    chances = [chances[0] / len(every)] * len(every) if name.startswith("DEPOLARIZE") else chances
    pairs = zip(["I" * len(qubits), *faults], [1 - sum(chances), *chances], strict=True)
    return [((hit(qubits, fault), readings), q) for fault, q in pairs if q]


class GeneralBruteForce:
    """A model with a circuit, `measures` and the function `correct` from a cycle's readings to a Pauli."""

    def __init__(self, model, correct, ancillas):
        self.model, self.code, self.correct, self.ancillas = model, model.code, correct, ancillas
        self.identity = "I" * self.code.data_qubits
        self.table = {}
        for error in map("".join, itertools.product("IXYZ", repeat=len(self.identity))):
            self.table[self.noiseless(error)] = correct(self.noiseless(error))
        self.steps = {}

    def noiseless(self, error):
        return "".join("01"[anticommute(error, pauli)] for pauli in self.model.measures) * self.model.rounds

    def final(self, error):
        return self.table[self.noiseless(error)]

    def observable(self, pauli):
        observable = self.identity
        for letter, x, z in zip(pauli, self.code.logical_x, self.code.logical_z, strict=True):
            observable = times(observable, {"I": self.identity, "X": x, "Y": times(x, z), "Z": z}[letter])
        return observable

    def noisy(self, text, state):
        following = defaultdict(float)
        for (error, _), p in run(text, state, self.ancillas).items():
            following[error] += p
        return following

    def cycle(self, state):
        following = defaultdict(float)
        for error, p in state.items():
            for change, q in self.step(self.final(error)).items():
                following[times(error, change)] += p * q
        return following

    def step(self, start):
        """Return the distribution of the Pauli that a cycle multiplies the error `start` by."""
        if start not in self.steps:
            changes = self.steps[start] = defaultdict(float)
            randoms = list(self.table.values()) if self.model.randomize_syndrome else [self.identity]
            for random in randoms:
                text = "\n".join([self.model.circuit.strip()] * self.model.rounds)
                for (error, read), p in run(text, {times(start, random): 1}, self.ancillas).items():
                    correction = self.correct(read)
                    if self.model.randomize_syndrome:
                        undone = "".join(
                            "01"[a != b] for a, b in zip(read, self.noiseless(random), strict=True)
                        )
                        flagged = times(self.correct(undone), self.final(self.correct(undone)))
                        correction = times(times(random, self.final(times(correction, random))), flagged)
                    changes[times(times(error, start), correction)] += p / len(randoms)
        return self.steps[start]

    def benchmarking_cycle(self, state, gate_noise):
        """Average over the six ways in which a logical Clifford of one qubit permutes X, Y and Z."""
        following = defaultdict(float)
        for order in itertools.permutations("XYZ"):
            forth = dict(zip("XYZ", order, strict=True))
            after = self.cycle(self.noisy(gate_noise, self._permuted(state, forth)))
            for error, p in self._permuted(after, {b: a for a, b in forth.items()}).items():
                following[error] += p / 6
        return following

    def _permuted(self, state, images):
        following = defaultdict(float)
        for error, p in state.items():
            left = times(error, self.final(error))
            letter = "IZXY"[
                anticommute(left, self.observable("X")) + 2 * anticommute(left, self.observable("Z"))
            ]
            following[times(self.final(error), self.observable(images.get(letter, "I")))] += p
        return following

    def failure(self, state, pauli):
        """Return the probability that `pauli` is flipped after a perfect final correction."""
        observable = self.observable(pauli)
        return sum(
            p for error, p in state.items() if anticommute(times(error, self.final(error)), observable)
        )
