"""Time and memory of loading simulated tables at the stated limits, and of refusing those just beyond.

python -m benchmarks.tables [CASE ...] [--share 0.1]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import openpyxl

from qecfit.io import limits

_LOAD = """
import json, resource, sys, time
import qecfit
try:
    outcome = qecfit.load(sys.argv[1]).sizes["record"]
except qecfit.QecfitError as error:
    outcome = str(error)
print(json.dumps([outcome, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024]))
"""
_SINTER = (
    "{n:>10},{e:>10},         0,    1.25,pymatching,{task:064x},"
    '"{{""basis"":""{p}"",""d"":{d},""r"":{k},""s"":{s}}}",'
)
# The header and the form of a row. In "wide", the time and both decimal columns differ in every row.
_TEXT = {
    "counts": ("distance,pauli,cycles,batch,shots,errors", "{d},{p},{k},{b},{n},{e}"),
    "wide": (
        "time;patch;distance;pauli;cycles;batch;shots;errors;rate;fridge",
        "2026-01-01T00:00:00.{i:07};north;{d};{p};{k};{b};{n};{e};0,{e:06}{i};1{d},{i}",
    ),
    "sinter": ("shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts", _SINTER),
}


def _rows(count: int) -> Iterator[dict[str, object]]:
    rng = np.random.default_rng(0)
    for start in range(0, count, 100_000):
        index = np.arange(start, min(start + 100_000, count))
        cycles, shots = 1 + index % 50, rng.integers(50_000, 100_000, len(index))
        errors = rng.binomial(shots, (1 - 0.99**cycles) / 2)
        for i, k, n, e in zip(index.tolist(), cycles.tolist(), shots.tolist(), errors.tolist(), strict=True):
            setting = {"d": 3 + 2 * (i // 100 % 3), "p": "XZ"[i // 50 % 2], "s": i % 90_000 // 300}
            yield {"i": i, "k": k, "n": n, "e": e, "b": i // 300, "task": i % 90_000} | setting


def _write_text(case: str, path: Path, share: float) -> None:
    header, row = _TEXT[case]
    columns = max(header.count(","), header.count(";")) + 1
    longest = len(row.format(**next(_rows(1)) | {"i": 10**6, "e": 10**4, "k": 10, "s": 100, "b": 10**4})) + 1
    count = min(limits.MAX_TEXT_ROWS, limits.MAX_TEXT_CELLS // columns, limits.MAX_TEXT_BYTES // longest)
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(row.format_map(values) + "\n" for values in _rows(int(count * share)))


def _write_json(path: Path, share: float) -> None:
    row = '{{"distance":{d},"pauli":"{p}","cycles":{k},"shots":{n},"errors":{e}}}'
    path.write_text(f"[{','.join(map(row.format_map, _rows(int(limits.MAX_JSON_VALUES / 5 * share))))}]")


def _write_workbook(path: Path, share: float) -> None:
    """Fill an empty workbook's sheet with the shortest cells there are, so that it holds the most."""
    book, empty = openpyxl.Workbook(), path.with_name("empty.xlsx")
    book.active.append(["distance", "state", "cycles", "shots", "errors"])
    book.save(empty)
    row = "<row><c><v>{d}</v></c><c><v>0</v></c><c><v>{k}</v></c><c><v>{n}</v></c><c><v>{e}</v></c></row>"
    count = limits.MAX_WORKBOOK_CELLS // 5 - 1
    rows = "".join(map(row.format_map, _rows(int(count * share)))).encode()
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))


CASES: dict[str, tuple[str, Callable[[Path, float], None]]] = {
    **{case: (".csv", lambda path, share, case=case: _write_text(case, path, share)) for case in _TEXT},
    "json": (".json", _write_json),
    "workbook": (".xlsx", _write_workbook),
}


def _exceed(path: Path, write: Callable[[Path, float], None], share: float) -> None:
    """Make a file 1% to 2% longer."""
    if path.suffix != ".csv":
        write(path, share * 1.01)
        return
    with path.open("rb+") as file:
        file.readline()
        more = file.readlines(path.stat().st_size // 50)
        file.seek(0, 2)
        file.writelines(more)


def _load(path: Path) -> tuple[int | str, float, int]:
    result = subprocess.run([sys.executable, "-c", _LOAD, path], capture_output=True, check=True, text=True)
    return json.loads(result.stdout)


def main() -> None:
    """Print a row for each case. Each load is a process of its own, and its start counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--share", type=float, default=1.0, help="of the limit, for a quick trial")
    arguments = parser.parse_args()
    print("| table | size | records | CPU time | peak memory | just beyond: refused in |")
    print("|---" * 6 + "|")
    for case in arguments.cases:
        suffix, write = CASES[case]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, case + suffix)
            write(path, arguments.share)
            size = path.stat().st_size
            records, seconds, memory = _load(path)
            if isinstance(records, str):
                raise SystemExit(records)
            refusal = "not tried"
            if arguments.share == 1:
                _exceed(path, write, arguments.share)
                message, spent, _ = _load(path)
                refusal = f"{spent:.1f} s" if "limit" in str(message) else "NOT REFUSED"
        cells = (case, f"{size / 1e6:.0f} MB", f"{records:,}", f"{seconds:.0f} s", f"{memory / 1e9:.1f} GB")
        print(f"| {' | '.join(cells)} | {refusal} |", flush=True)


if __name__ == "__main__":
    main()
