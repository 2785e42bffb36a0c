"""How time and memory grow with cores, experiments and records: python -m benchmarks.scaling."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

import qecfit
from benchmarks.regimes import REGIMES, draw_trials

STACK = "import numpy, scipy.optimize, xarray, h5py, matplotlib.pyplot, lmfit, emcee"


def seconds(works: list[Callable[[], object]], repeats: int) -> list[float]:
    """Return the median wall time of each work. They take turns, since a machine's speed varies."""
    times = []
    for work in works * repeats:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return np.median(np.reshape(times, (repeats, -1)), axis=0).tolist()


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(name: str, first: float, second: float, unit: str) -> None:
    print(f"| {name} | {first:.3g} {unit} | {second:.3g} {unit} | {second / first:.2f} |", flush=True)


def growth(name: str, small: Path, large: Path, repeats: int) -> None:
    works = [lambda path=path: qecfit.analyze(qecfit.load(path)) for path in (small, large)]
    row(f"{name}: time", *seconds(works, repeats), "s")
    row(f"{name}: peak memory", *map(peak_megabytes, works), "MB")


def batches(records: int) -> object:
    """Return one experiment in which each cycle count was repeated many times."""
    regime, rng = REGIMES["clean"], np.random.default_rng(0)
    repeats = records // len(regime.cycles)
    return qecfit.from_arrays(
        cycles=np.tile(regime.cycles, repeats),
        shots=100,
        errors=rng.binomial(100, np.tile(regime.probabilities(rng), repeats)),
        pauli="Z",
        batch=np.repeat(np.arange(repeats), len(regime.cycles)),
    )


def main() -> None:
    print("| what | first | second | second over first |\n|---|---|---|---|")
    commands = ([sys.executable, "-c", STACK], [sys.executable, "-m", "qecfit", "--help"])
    starts = seconds([lambda c=c: subprocess.run(c, check=True, capture_output=True) for c in commands], 5)
    row("importing the scientific stack, then `qecfit --help`", *starts, "s")
    qecfit.analyze(draw_trials("clean", 2)[0])
    dataset = draw_trials("clean", 200)[0]
    row(
        "200 experiments on two cores, then one",
        *seconds([lambda j=j: qecfit.analyze(dataset, jobs=j) for j in (2, 1)], 7),
        "s",
    )
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.h5"), Path(folder, "large.h5")
        qecfit.save(draw_trials("clean", 100)[0], small)
        qecfit.save(draw_trials("clean", 1000)[0], large)
        growth("100, then 1,000 experiments", small, large, 3)
        qecfit.save(batches(10**5), small)
        qecfit.save(batches(10**6), large)
        growth("1e5, then 1e6 records", small, large, 5)


if __name__ == "__main__":
    main()
