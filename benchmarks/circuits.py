"""Simulated labs against their circuits: ``python -m benchmarks.circuits [verdicts|factors] [TRIALS]``.

Each trial samples a device with stim, decodes it with the lab's circuits, and analyses it with its own seed.
"""

import functools
import re
import sys
from collections import Counter

import numpy as np
import stim

import qecfit
from qecfit.analysis.noise_fit.circuit_fit import fit_to_detections
from qecfit.data.experiments import split_experiments
from qecfit.syndromes.noise.sources import SourcedCircuit
from tests.analysis.circuits.labs import run_lab, surface_code

SWEEP = {"cycles": (3, 5, 8, 12, 16), "shots": 5000}
SHORT = {"cycles": (3, 6, 9), "shots": 1000, "paulis": "XZ"}
WORSE = {"device": functools.partial(surface_code, readout=1.6)}


def verdicts(trials):
    larger = SWEEP | {"cycles": (5, 10, 15, 20), "build": functools.partial(surface_code, distance=5)}
    worse = {"device": functools.partial(surface_code, distance=5, readout=1.6)}
    # The plain method is given the logical counts alone.
    cases = {
        "true, ml": (SWEEP, 1, "ml"),
        "readout 1.6, ml": (SWEEP | WORSE, 1 / 4, "ml"),
        "true, short, X and Z": (SHORT, 1 / 2, "bayes"),
        "true, d = 5": (larger, 1 / 4, "bayes"),
        "readout 1.6": (SWEEP | WORSE, 1 / 4, "bayes"),
        "readout 1.6, d = 5": (larger | worse, 1 / 8, "bayes"),
    }
    for number, (name, (lab, part, method)) in enumerate(cases.items()):
        found = Counter()
        for seed in range(count := round(trials * part)):
            data = run_lab([number, seed], **lab)
            data = data.drop_vars("packed_syndromes") if method == "ml" else data
            analysis = qecfit.analyze(data, model="circuits", method=method, seed=seed)
            found[analysis.experiments[0].comparison.cause] += 1
        print(f"{name}: rejected in {count - found.pop(None, 0)} of {count}", dict(found), flush=True)


def uneven(seed):
    """Return a lab whose readout errors vary by 30% about 1.6 times the model's, and their mean factor."""
    factors = 1.6 * np.random.default_rng([99, seed]).lognormal(-0.045, 0.3, 64)

    def spread(line):
        return "\n".join(
            f"{line[1]}({float(line[2]) * factors[int(qubit)]}) {qubit}" for qubit in line[3].split()
        )

    def device(cycles, pauli):
        text = SourcedCircuit(surface_code(cycles, pauli=pauli)).to_text({})
        return stim.Circuit(re.sub(r"(\w+)\[readout\]\((.*)\) (.*)", spread, text))

    uses = np.zeros(len(factors))
    for cycles in SHORT["cycles"]:
        sourced = SourcedCircuit(surface_code(cycles), by_element=True)
        for name, element in sourced.elements.items():
            if element.role == "readout":
                uses[element.qubits] += len(sourced.probabilities[name])
    return SHORT | {"shots": 10_000, "device": device}, np.average(factors, weights=uses)


def factors(trials):
    cases = {
        "true": lambda seed: (SHORT, 1),
        "readout 1.6": lambda seed: (SWEEP | WORSE, 1.6),
        "readout 1.6, 200 shots": lambda seed: (SHORT | WORSE | {"shots": 200}, 1.6),
        "readout 1.6, uneven": lambda seed: uneven(100 + seed),
    }
    for number, (name, case) in enumerate(cases.items()):
        held, named, misfit, widths = Counter(), 0, 0, []
        for seed in range(trials):
            lab, readout = case(seed)
            (experiment,) = split_experiments(run_lab([10 + number, seed], **lab))
            fit = fit_to_detections(experiment, qecfit.Options()).result
            found = {source: one.factor for source, one in fit.strengths.items()}
            held.update(s for s, factor in found.items() if factor.holds(readout if s == "readout" else 1))
            named += found["readout"].low > 1
            misfit += any(notice.code == "noise-misfit" for notice in fit.warnings)
            widths.append((found["readout"].high - found["readout"].low) / 2)
        print(
            f"{name}, of {trials}: held {dict(held)}; readout above 1 in {named}, to within "
            f"{np.median(widths):.2f}; misfit in {misfit}",
            flush=True,
        )


if __name__ == "__main__":
    {"verdicts": verdicts, "factors": factors}[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 200)
