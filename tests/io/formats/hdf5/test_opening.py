"""Sound files are not called damaged."""

import subprocess
import sys

import h5py
import pytest

from qecfit.errors import DataError
from qecfit.io import load
from tests.io.binary import CYCLES, ERRORS, PLAIN, SHOTS, counts, doubts
from tests.io.formats.hdf5.test_written import sweep


@pytest.mark.parametrize("size", [512, 8192, 1 << 20])
def test_any_user_block(tmp_path, size):
    with sweep(tmp_path / "a.dat", userblock_size=size) as file:
        file["errors"] = ERRORS
    with (tmp_path / "a.dat").open("r+b") as file:
        file.write(b'{"written by": "the lab"}')
    assert counts(load(tmp_path / "a.dat")) == PLAIN


COMPRESS = f"""
import sys, h5py, hdf5plugin
with h5py.File(sys.argv[1], "w") as file:
    file.update(pauli="Z", shots={SHOTS})
    file.create_dataset("cycles", data={CYCLES} * 100, **hdf5plugin.Blosc())
    file.create_dataset("errors", data={ERRORS} * 100, **hdf5plugin.Zstd())
"""
READ = "import sys, qecfit; data = qecfit.load(sys.argv[1]); print(int((data.errors * data.cycles).sum()))"


def test_zstd_and_blosc_in_a_process_that_has_not_loaded_them(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delenv("HDF5_PLUGIN_PATH", raising=False)  # importing netCDF4 sets it
        subprocess.run([sys.executable, "-c", COMPRESS, tmp_path / "a.h5"], check=True)
        printed = subprocess.check_output([sys.executable, "-c", READ, tmp_path / "a.h5"])
    assert int(printed) == 100 * sum(cycles * errors for cycles, _, errors in PLAIN)
    assert counts(load(tmp_path / "a.h5")) == sorted(PLAIN * 100)


def test_an_unknown_filter_is_named(tmp_path):
    with sweep(tmp_path / "a.h5") as file:
        dataset = file.create_dataset("errors", (6,), "i8", compression=305, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(DataError, match=r"/errors is compressed with filter 305.*HDF5_PLUGIN_PATH"):
        load(tmp_path / "a.h5")


def test_odd_datasets_beside_the_counts(tmp_path):
    with sweep(tmp_path / "a.h5") as file:
        file.update({"errors": ERRORS, "iq": [1j] * 6, "none": h5py.Empty("f")})
        file.create_dataset(b"gr\xf6\xdfe", data=[1])
        h5py.h5d.create(file.id, b"clock", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((6,))).close()
    assert counts(load(tmp_path / "a.h5")) == PLAIN


WRITER = f"""
import sys, h5py
file = h5py.File(sys.argv[1], "w", libver="latest")
file.attrs.update(pauli="Z", shots={SHOTS})
datasets = [file.create_dataset(name, (0,), "i8", maxshape=(None,)) for name in ("cycles", "errors")]
file.swmr_mode = True
for dataset, values in zip(datasets, ({CYCLES[:5]}, {ERRORS[:4]})):
    dataset.resize((len(values),))
    dataset[:] = values
    dataset.flush()
print(flush=True)
input()
"""


def test_a_file_being_written_in_swmr_mode(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path / "a.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        try:
            writer.stdout.readline()
            live = load(tmp_path / "a.h5")
        finally:
            writer.kill()
    for data in (live, load(tmp_path / "a.h5")):
        assert counts(data) == PLAIN[:4]
        assert "still being written" in doubts(data)
