"""The time of the Willow report, and the length of its summary: python -m benchmarks.reporting."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import qecfit
from benchmarks.scaling import seconds


def command(*arguments: object) -> str:
    words = [sys.executable, "-m", "qecfit", *map(str, arguments)]
    done = subprocess.run(
        words, check=True, capture_output=True, text=True, env=os.environ | {"COLUMNS": "80"}
    )
    return done.stdout + done.stderr


def main() -> None:
    willow = qecfit.example_path("willow.h5")
    lines = command("fit", willow).splitlines()
    print(f"qecfit fit prints {len(lines)} lines, the longest of {max(map(len, lines))} columns.")
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "willow.html")
        fit, report = seconds(
            [lambda: command("fit", willow), lambda: command("report", willow, "-o", page)], 5
        )
        print(
            f"fit {fit:.2f} s, report {report:.2f} s: {report / fit:.2f} times; "
            f"{page.stat().st_size / 1e6:.2f} MB."
        )


if __name__ == "__main__":
    main()
