"""What the tests and the docstrings' examples share."""

import os
import sys

import pytest

os.environ["MPLBACKEND"] = "agg"
# It needs Qiskit, which is no dependency.
collect_ignore = ["tests/io/formats/qiskit_files/make.py"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def examples_write_into_a_scratch_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
