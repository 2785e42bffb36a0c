"""Time and memory of reducing per-shot outcomes, beside those of only reading them with h5py.

Run ``python -m benchmarks.per_shot [OUTCOMES]``. The simulated files go to a temporary folder, one at a time.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

STEP = 1 << 22
# The type of the values, the options of the HDF5 dataset, and whether a prediction stands beside it.
LAYOUTS = {
    "0/1 as uint8": ("u1", {}, False),
    "booleans": ("?", {}, False),
    "±1 as int8": ("i1", {}, False),
    "0/1, gzip": ("u1", {"compression": "gzip", "chunks": (1 << 20,)}, False),
    "0/1 with predictions": ("u1", {}, True),
}


def write(path: Path, size: int, dtype: str, storage: dict, predicted: bool) -> int:
    """Write outcomes that repeat one random block, and return the number of failures among them."""
    random = np.random.default_rng(0)
    failed, guess = random.random(STEP) < 0.05, (random.random(STEP) < 0.3) & predicted
    blocks = {"outcomes": 1 - 2 * failed if dtype == "i1" else failed ^ guess}
    blocks |= {"predictions": guess} if predicted else {}
    with h5py.File(path, "w") as file:
        file.attrs.update(cycles=10, pauli="Z")
        for name, block in blocks.items():
            dataset, values = file.create_dataset(name, (size,), dtype, **storage), block.astype(dtype)
            for start in range(0, size, STEP):
                dataset[start : start + STEP] = values[: size - start]
    return size // STEP * int(failed.sum()) + int(failed[: size % STEP].sum())


def read(path: Path, whole: bool) -> None:
    with h5py.File(path) as file:
        for dataset in file.values():
            step = len(dataset) if whole else STEP
            for start in range(0, len(dataset), step):
                dataset[start : start + step]


def measure(job: str, path: Path) -> tuple[float, float, int | None]:
    """Return the least CPU time of three runs, this process's peak memory in MB, and the failures counted."""
    from qecfit.io import load

    times, errors = [], None
    for _ in range(3):
        start = time.process_time()
        if job == "qecfit":
            errors = int(load(path).errors.sum())
        else:
            read(path, job == "whole")
        times.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return min(times), peak / 1e6, errors


def main() -> None:
    size = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**9
    print(
        f"| {size:.0e} outcomes | h5py, whole | h5py, in blocks | qecfit | over whole | over blocks | peak "
        "memory |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, layout in LAYOUTS.items():
        # A fresh process for each job, so that the peak memory is its own.
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
        ):
            path = Path(folder, "shots.h5")
            expected = pool.apply(write, (path, size, *layout))
            (whole, *_), (blocks, *_), (ours, peak, errors) = (
                pool.apply(measure, (job, path)) for job in ("whole", "blocks", "qecfit")
            )
        if errors != expected:
            raise SystemExit(f"{name}: counted {errors} failures, and {expected} were written")
        times = " | ".join(f"{seconds:.2f} s" for seconds in (whole, blocks, ours))
        print(f"| {name} | {times} | {ours / whole:.2f} | {ours / blocks:.2f} | {peak:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
