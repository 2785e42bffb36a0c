"""Time and memory of loading binary files at the limit on records, and of refusing those beyond it.

Run ``python -m benchmarks.record_limit [FORMAT ...]``. The simulated files go to a temporary folder.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.io import savemat

from qecfit.errors import DataError
from qecfit.io import limits, load


def with_text(columns: dict) -> dict:
    return {
        name: column.astype(str) if column.dtype.kind == "S" else column for name, column in columns.items()
    }


def plain_hdf5(path: Path, columns: dict) -> None:
    with h5py.File(path, "w") as file:
        file.update(columns)


def pandas_table(path: Path, columns: dict) -> None:
    # The key is read as a column too.
    frame = pd.DataFrame(with_text(columns)).drop(columns="discards").set_index("time")
    frame.to_hdf(path, key="df", format="table", index=False)


def matlab(path: Path, columns: dict) -> None:
    savemat(path, with_text(columns))


WRITERS = {
    "HDF5": (".h5", plain_hdf5),
    "pandas": (".h5", pandas_table),
    "MATLAB": (".mat", matlab),
    "npz": (".npz", lambda path, columns: np.savez(path, **columns)),
}


def write(name: str, path: Path, size: int) -> int:
    """Write ten columns, two of them text, which meets the limit on cells too. Return the errors."""
    row = np.arange(size, dtype=np.int32)
    cycles = 1 + row % 20
    errors = np.random.default_rng(0).integers(10, 20, size, dtype=np.int32) * cycles
    columns = {"cycles": cycles, "shots": np.full(size, 10_000, np.int32), "errors": errors}
    columns |= {"pauli": np.array([b"X", b"Z"])[row // 20 % 2], "distance": 3 + 2 * (row // 40 % 3)}
    columns |= {"patch": np.array([b"north", b"south"])[row // 120 % 2], "p": 0.001 * (1 + row // 240 % 2)}
    columns |= {"batch": row // 480, "time": np.random.default_rng(1).random(size) * 1e6, "discards": row % 7}
    WRITERS[name][1](path, columns)
    return int(errors.sum(dtype=np.int64))


def measure(path: Path) -> tuple[float, float, int | None]:
    """Return the CPU time, the peak memory in GB, and the errors in all, or None if refused."""
    start = time.process_time()
    try:
        errors = int(load(path).errors.sum())
    except DataError:
        errors = None
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - start, peak / 1e9, errors


def main() -> None:
    print(f"| format | {limits.MAX_RECORDS:,} records load in | peak memory | one more is refused in |")
    print("|---|---|---|---|")
    for name in sys.argv[1:] or WRITERS:
        cells = []
        for extra in (0, 1):
            with (
                tempfile.TemporaryDirectory() as folder,
                multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
            ):
                path = Path(folder, "data" + WRITERS[name][0])
                expected = pool.apply(write, (name, path, limits.MAX_RECORDS + extra))
                seconds, peak, errors = pool.apply(measure, (path,))
            if errors != (None if extra else expected):
                raise SystemExit(f"{name}: read {errors} errors, and {expected} were written")
            cells += [f"{seconds:.1f} s"] if extra else [f"{seconds:.0f} s", f"{peak:.1f} GB"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
