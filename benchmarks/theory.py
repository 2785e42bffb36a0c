"""Time and memory of the theory: ``python -m benchmarks.theory``. Each case runs in a process of its own."""

import multiprocessing
import resource
import time
from dataclasses import replace

from qecfit import example_path
from qecfit.theory import NoiseModel, StabilizerCode, derive, load_model, simulate
from tests.theory.models import MODELS

FIVE, FLAGGED = (load_model(example_path(name)) for name in ("five-qubit.toml", "steane-flag.toml"))
CASES = {
    "Steane, 3 circuit-level rounds": replace(MODELS["steane-circuit"], rounds=3),
    "Steane, until two of up to 3 rounds agree": replace(MODELS["steane-circuit"], rounds=3, stop="agree"),
    "Steane, a flagged round and if it reads anything a plain one": replace(
        FLAGGED, circuit=[FLAGGED.circuit, MODELS["steane-circuit"].circuit], stop="trivial"
    ),
    "surface, until two of up to 3 rounds agree": replace(
        MODELS["surface17-circuit"], rounds=3, stop="agree"
    ),
    "surface, until one of up to 2 rounds reads 0": replace(
        MODELS["surface17-circuit"], rounds=2, stop="trivial"
    ),
    "surface, 3 circuit-level rounds": replace(MODELS["surface17-circuit"], rounds=3),
    "surface, 5 circuit-level rounds": replace(MODELS["surface17-circuit"], rounds=5),
    "repetition of 13 qubits, 1 round": NoiseModel(
        code=StabilizerCode.from_name("repetition", distance=13),
        data_noise=(0.01, 0, 0),
        measurement_noise=0.01,
        decoder="css",
    ),
}


def solve(name: str) -> str:
    start = time.process_time()
    theory = derive(CASES[name])
    seconds, decay = time.process_time() - start, theory.paulis["Z"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    method = f"sampled, ± {decay.standard_errors['error_per_cycle']:.1e}" if theory.samples else "exact"
    return f"| {name} | {decay.error_per_cycle:.4e} | {method} | {seconds:.2f} s | {peak:.2f} GB |"


def against_simulation() -> str:
    """Time the theory, and a simulation that sees the 10,000 cycle failures that fix one rate to 1%."""
    weaker = {
        name: [p / 10 for p in getattr(FIVE, name)] for name in ("data_noise", "prep_noise", "readout_noise")
    }
    model, cycles = replace(FIVE, measurement_noise=FIVE.measurement_noise / 10, **weaker), 1000
    start = time.process_time()
    error = derive(model).paulis["Z"].error_per_cycle
    derived = time.process_time()
    shots = round(1e4 / (error * cycles))
    failures = int(simulate(model, cycles=[cycles], shots=shots, bases="Z").errors.sum())
    theory, simulation = derived - start, time.process_time() - derived
    return (
        f"Five-qubit model with noise/10: theory {theory * 1e3:.0f} ms for all Paulis; simulation of Z alone "
        f"{simulation:.0f} s for {failures} failures; {simulation / theory:.0f} times faster."
    )


def main() -> None:
    print("| model | error per cycle of Z | method | CPU time | peak memory |\n|---|---|---|---|---|")
    for name in CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(solve, [name]), flush=True)
    print(f"\n{against_simulation()}")


if __name__ == "__main__":
    main()
