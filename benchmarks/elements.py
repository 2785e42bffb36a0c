"""The fit by elements, and p_ij: ``python -m benchmarks.elements NAME [ARGUMENT]``, which prints a table.

NAME is ``found``, ``misfit`` or ``edges`` with the trials; ``sycamore`` or ``lab`` with the data's folder,
and for ``lab`` any further flags; ``peer`` with a Python that has qec-util; or ``scale``.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qecfit
from qecfit.analysis.detection.edges import find_edges, pair_probabilities
from qecfit.analysis.noise_fit.circuit_fit import fit_to_detections
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import count_detections
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.noise.sources import Element, SourcedCircuit
from tests.analysis.circuits.labs import surface_code
from tests.analysis.noise_fit.devices import correlated, counted_lab, fit_elements, leaky, sample, scaled

SHOTS, CYCLES, FACTOR = 50_000, (4, 12), 5
TYPICAL = {"gates": 0.002, "idle": 0.002, "readout": 0.005, "reset": 0.002}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    print("|" + "---|" * len(cells))


def circuits_of(distance, paulis="XZ"):
    return {(p, k): surface_code(k, distance=distance, pauli=p) for p in paulis for k in CYCLES}


def key(element):
    return Element(element.role, element.qubits).key


def raised(fit, code):
    return any(notice.code == code for notice in fit.warnings)


def found(trials=100, first_row=0):
    """One element, chosen at random, is off; or none is. The others may scatter about their calibration."""
    header(
        *(
            "d",
            "bases",
            "5 times its calibration",
            "the rest scatter by",
            "trials",
            "first",
            "or in its `same_as`",
        ),
        *("its interval holds", "the others' hold", "`element-off`", "`noise-misfit`"),
    )
    cases = [(d, "XZ", role, 0) for d in (3, 5) for role in ("two_qubit_gate", "readout", None)]
    cases += [(3, "Z", "two_qubit_gate", 0.3), (3, "Z", "readout", 0.3)]
    for number, (distance, paulis, role, scatter) in list(enumerate(cases))[int(first_row) :]:
        circuits, tallies = circuits_of(distance, paulis), []
        elements = SourcedCircuit(circuits["Z", CYCLES[0]], by_element=True).elements
        for trial in range(int(trials)):
            rng = np.random.default_rng([1, number, trial])
            truth = dict(zip(elements, rng.lognormal(0, scatter, len(elements)), strict=True))
            bad = role and rng.choice([name for name, one in elements.items() if one.role == role])
            truth |= {bad: FACTOR} if bad else {}
            fit = fit_elements(circuits, scaled(truth), SHOTS, [2, number, trial])
            first, own = fit.elements[0], next((one for one in fit.elements if key(one) == bad), None)
            hits = (
                (own is first, own is first or own.source in first.same_as, own.factor.holds(FACTOR))
                if own
                else (0, 0, 0)
            )
            held = np.mean(
                [one.factor.holds(truth.get(key(one), 1)) for one in fit.elements if one is not own]
            )
            tallies.append((*hits, held, raised(fit, "element-off"), raised(fit, "noise-misfit")))
        sums = np.sum(tallies, axis=0)
        named = {"two_qubit_gate": "a coupler", "readout": "a readout", None: "nothing"}[role]
        row(
            *(distance, paulis, named, f"{scatter:.0%}", trials),
            *(f"{count:.0f}" if role else "" for count in sums[:3]),
            f"{sums[3] / len(tallies):.1%}",
            *(f"{count:.0f}" for count in sums[4:]),
        )


def misfit(trials=20):
    """Widths are those of the couplers' factors, over those on a device that follows its circuits."""
    header(
        "device, d = 3", "trials", "`noise-misfit`", "reduced χ²", "width of the intervals", "`element-off`"
    )
    circuits = circuits_of(3)

    def width(fit):
        return np.median([one.factor.high - one.factor.low for one in fit.elements if len(one.qubits) == 2])

    usual = width(fit_elements(circuits, sample, SHOTS, 0))
    devices = {
        "check qubits leak, 0.2% a cycle": leaky(leak=0.002),
        "check qubits leak, 0.05% a cycle": leaky(leak=0.0005),
        "XX on two data qubits that share no check, 0.5% a cycle": correlated(0.005, "X1 X19"),
        "ZZ on two data qubits that share a check, 0.5% a cycle": correlated(0.005, "Z8 Z10"),
        "two readouts flip together, 0.5% a cycle": correlated(0.005, "X9 X11"),
    }
    for number, (name, device) in enumerate(devices.items()):
        fits = [fit_elements(circuits, device, SHOTS, [3, number, trial]) for trial in range(int(trials))]
        row(
            *(name, trials, sum(raised(fit, "noise-misfit") for fit in fits)),
            f"{np.median([fit.dispersion for fit in fits]):.1f}",
            f"{np.median([width(fit) for fit in fits]) / usual:.2f}",
            sum(raised(fit, "element-off") for fit in fits),
        )


def sycamore(folder):
    """Fit the even shots of one run at a time, and predict the failures of the odd ones."""
    header("run", "reduced χ²", "measured over predicted failures: Google's noise", "fitted noise")
    for path in sorted(Path(folder).glob("sycamore-*/surface_code_*_r05_*")):
        circuit = Circuit("circuit", (path / "circuit_noisy.stim").read_text())
        parsed, rng = circuit.parsed, np.random.default_rng(4)

        def read(name, width, path=path):
            return np.fromfile(path / name, np.uint8).reshape(-1, -(-width // 8))

        if (path / "detection_events.b8").exists():
            events = read("detection_events.b8", parsed.num_detectors)
        else:
            events, _ = parsed.compile_m2d_converter().convert(
                measurements=read("measurements.b8", parsed.num_measurements),
                sweep_bits=read("sweep.b8", parsed.num_sweep_bits),
                separate_observables=True,
                bit_packed=True,
            )
        flips = np.loadtxt(path / "obs_flips_actual.01", np.uint8)[:, None]
        even = counted_lab({("Z", 5): parsed}, lambda *_, half=events[::2]: [half], len(events) // 2, rng)
        noise, decode = (
            fit_to_detections(even, qecfit.Options(), elements=True),
            Decoder.of("pymatching").compile(circuit),
        )
        measured, ratios = np.mean(decode(events[1::2]) != flips[1::2]), []
        for model in (circuit, noise.apply(circuit)):
            simulated, truth = sample(model.parsed, 400_000, rng)
            ratio = measured / np.mean(decode(simulated) != truth)
            error = ratio * np.sqrt((1 - measured) / measured * (2 / len(events) + ratio / len(truth)))
            ratios.append(f"{ratio:.3f}({1000 * error:.0f})")
        row(path.name.removeprefix("surface_code_b"), f"{noise.result.dispersion:.1f}", *ratios)


def lab(folder, *flags):
    """Analyse a folder like the example ``raw-lab``, by one command."""
    command = [sys.executable, "-m", "qecfit", "fit", "shots.h5", "--map", "measurements=ancilla,data"]
    command += ["--circuit", "ideal/{pauli}_r{cycles:02}.stim", "--calibration", "calibration.toml"]
    command += ["--leaked", "1", "--decoder", "pymatching", "--elements", "--budget", "--json", "--jobs", "1"]
    output = subprocess.run([*command, *flags], cwd=folder, capture_output=True, text=True, check=True).stdout
    (result,) = json.loads(output)["experiments"]
    fit = result["noise_fit"]
    element, top = fit["elements"][0], fit["budget"][0]
    header("quantity", "value")
    row("first element", f"{element['source']}: {qecfit.Estimate(**element['factor'])}")
    row(
        "first in the budget; gain if halved",
        f"{top['source']}: {qecfit.Estimate(**top['halving_gain']):.1%}",
    )
    for name, comparison in (("calibrated", result["comparison"]), ("fitted", fit["refitted"])):
        for pauli, one in comparison["paulis"].items():
            row(f"measured over predicted rate, {pauli}, {name} noise", qecfit.Estimate(**one["rate_ratio"]))


def measure_edges(circuit, events):
    layout, model = layout_of(circuit), error_model_of(circuit)
    return find_edges(count_detections(events, layout.grid, model.edges()), layout.positions, model, 0.95)


def edges(trials=100):
    header("d", "cycles", "shots", "noise", "trials", "95% intervals that hold p_ij")
    for distance, cycles, shots, times in (
        (3, 10, 10_000, 1),
        (3, 25, 2000, 3),
        (5, 5, 1000, 0.25),
        (3, 2, 500, 1),
    ):
        noise = dict.fromkeys(TYPICAL, times)
        circuit, rng = (
            Circuit("c", str(surface_code(cycles, distance=distance, **noise))),
            np.random.default_rng(5),
        )
        held = [
            edge.probability.holds(edge.predicted)
            for _ in range(int(trials))
            for edge in measure_edges(circuit, sample(circuit.parsed, shots, rng)[0])
        ]
        row(distance, cycles, f"{shots:,}", f"× {times}", trials, f"{np.mean(held):.1%}")


_PEER = """
import sys, time, numpy as np
from qec_util.data_processing import get_pij_matrix
events = np.load(sys.argv[1])
start = time.process_time()
matrix = get_pij_matrix(events)
print(time.process_time() - start)
np.save(sys.argv[1], matrix)
"""


def peer(python):
    """qecfit's time includes packing the bits, and deriving the circuit's edges and predictions."""
    header("d", "cycles", "shots", "largest difference", "qecfit", "qec-util")
    for distance, cycles, shots in ((3, 5, 10_000), (3, 10, 50_000), (5, 15, 50_000)):
        circuit = Circuit("c", str(surface_code(cycles, distance=distance)))
        bits = circuit.parsed.compile_detector_sampler(seed=6).sample(shots)
        start = time.process_time()
        measure_edges(circuit, events := np.packbits(bits, axis=1, bitorder="little"))
        own = time.process_time() - start
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder) / "events.npy", bits.astype(np.uint8))
            theirs = float(
                subprocess.run([python, "-c", _PEER, path], capture_output=True, check=True).stdout
            )
            matrix = np.load(path)
        counts = count_detections(events, layout_of(circuit).grid, error_model_of(circuit).edges())
        found = pair_probabilities(counts.fractions(), counts.pairs, counts.covariances())
        difference = np.abs(found - matrix[tuple(counts.pairs.T)]).max()
        row(distance, cycles, f"{shots:,}", f"{difference:.0e}", f"{own:.3f} s", f"{theirs:.3f} s")


def scale():
    header("d", "rounds", "shots", "reading and decoding", "analysis", "peak memory")
    for size in ((15, 15, 500), (15, 15, 5000), (15, 150, 500)):
        subprocess.run([sys.executable, "-m", "benchmarks.elements", "one_size", *map(str, size)], check=True)


def one_size(distance, rounds, shots):
    circuit = surface_code(int(rounds), distance=int(distance), noise=TYPICAL)
    events, flips = sample(circuit, int(shots), np.random.default_rng(7))
    start = time.process_time()
    data = qecfit.from_raw(
        detections=events,
        outcome=flips[:, 0],
        circuit=circuit,
        decoder="pymatching",
        cycles=int(rounds),
        pauli="Z",
    )
    read = time.process_time()
    (result,) = qecfit.analyze(data, elements=True).experiments
    assert result.noise_fit.elements, result.warnings
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    row(
        distance,
        rounds,
        f"{int(shots):,}",
        f"{read - start:.0f} s",
        f"{time.process_time() - read:.0f} s",
        f"{memory:.2f} GB",
    )


if __name__ == "__main__":
    benchmarks = (found, misfit, sycamore, lab, edges, peer, scale, one_size)
    {one.__name__: one for one in benchmarks}[sys.argv[1]](*sys.argv[2:])
