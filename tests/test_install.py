"""The package works away from its checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def pip(*arguments):
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "--quiet",
            *map(str, arguments),
            "--no-deps",
            "--no-build-isolation",
            "--no-index",
        ],
        check=True,
    )


def python(site, *arguments):
    environment = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=site.parent, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_demo_from_a_wheel(tmp_path):
    site = tmp_path / "site"
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("qecfit-*.whl"), "--target", site)
    assert (site / "qecfit/py.typed").is_file()
    assert python(site, "-c", "import qecfit; print(qecfit.example_path('willow.h5'))").startswith(str(site))
    python(site, site / "bin/qecfit", "demo")
    assert "d7_at_q6_7" in (tmp_path / "qecfit-demo.html").read_text(encoding="utf-8")
    assert (tmp_path / "qecfit-demo.html").stat().st_size < 5e6
    assert "simulated" in (tmp_path / "qecfit-demo-theory.html").read_text(encoding="utf-8").lower()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_a_git_url_installs_every_committed_file(tmp_path):
    site = tmp_path / "site"
    pip("install", f"git+{ROOT.as_uri()}", "--target", site)
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", "qecfit", "datasets"]
    names = subprocess.run(listing, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split()
    assert "datasets/willow.h5" in names
    assert [
        name for name in names if not (site / name.replace("datasets/", "qecfit/_bundled/")).is_file()
    ] == []
