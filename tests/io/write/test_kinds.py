"""An output replaces only an empty file, or an earlier output of its kind."""

import csv
import io

import h5py
import pytest
from matplotlib.figure import Figure

import qecfit
from qecfit.cli import run
from tests.simulated import experiments

DATA = experiments({}, cycles=[1, 10, 30])
MODEL = str(qecfit.example_path("five-qubit.toml"))
WRITERS = {
    "data.h5": lambda a, path, **how: qecfit.save(DATA, path, **how),
    "data.csv": lambda a, path, **how: qecfit.convert(DATA, path, **how),
    "shots.h5": lambda a, path, **how: qecfit.simulate(MODEL, cycles=[1], shots=9, syndromes=path, **how),
    "results.h5": qecfit.save_results,
    "results.csv": qecfit.save_results,
    "results.json": qecfit.save_results,
    "page.html": qecfit.write_report,
    "rows.csv": lambda a, path, **how: qecfit.io.write_table([{"=a": 1}], path, **how),
    "decays.csv": lambda a, path, **how: qecfit.export_tables(a, path.parent, names="decays", **how),
    "decays.tex": lambda a, path, **how: qecfit.export_tables(a, path.parent, names="decays", **how),
}


@pytest.fixture(scope="module")
def analysis():
    return qecfit.analyze(experiments({}, cycles=[5]), method="ml").with_other_fits()


def own_file(path):
    """Write what a lab might have under this name. Its table has qecfit's own columns and line ends."""
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["errors"] = [1, 2]
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([["cycles", "pauli", "shots", "errors"], [1, "Z", 100, 2]])
    return path.read_bytes()


@pytest.mark.parametrize("name", WRITERS)
def test_only_an_earlier_output_is_replaced(name, analysis, tmp_path):
    write, path = WRITERS[name], tmp_path / name
    before = own_file(path)
    with pytest.raises(qecfit.OutputError, match="overwrite=True"):
        write(analysis, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
    write(analysis, path, overwrite=True)
    assert path.read_bytes() != before
    write(analysis, path)
    path.write_bytes(b"")
    write(analysis, path)
    assert path.stat().st_size


@pytest.mark.parametrize("suffix", ["pdf", "svg", "png"])
def test_a_users_own_figure_is_kept(suffix, analysis, tmp_path):
    for _ in range(2):
        (path,) = qecfit.export_figures(analysis, tmp_path, formats=suffix)
    Figure().savefig(own := io.BytesIO(), format=suffix)
    path.write_bytes(own.getvalue())
    with pytest.raises(qecfit.OutputError, match="is not a figure that qecfit wrote"):
        qecfit.export_figures(analysis, tmp_path, formats=suffix)


@pytest.mark.parametrize("suffix", [".h5", ".csv"])
def test_one_kind_of_output_does_not_replace_another(suffix, tmp_path, capsys):
    source, path = str(tmp_path / "source.h5"), str(tmp_path / f"converted{suffix}")
    qecfit.save(DATA, source)
    assert run(["convert", source, "-o", path]) == 0
    fit = ["fit", source, "--method", "ml", "--residual", "none", "-o", path]
    simulate = ["simulate", MODEL, "--cycles", "1", "--shots", "9", "-o", path]
    assert (run(fit), run(simulate)) == (2, 2)
    assert capsys.readouterr().err.count("pass --overwrite") == 2
    assert qecfit.load(path).equals(DATA)
    assert (run([*simulate, "--overwrite"]), run(simulate), run([*fit, "--overwrite"])) == (0, 0, 0)
    assert run(["convert", source, "-o", path]) == 2
    assert run(["convert", source, "-o", source, "--overwrite"]) == 2


def test_results_to_which_the_user_added_a_column_are_kept(analysis, tmp_path):
    qecfit.save_results(analysis, path := tmp_path / "results.csv")
    header, *rows = path.read_text(encoding="utf-8").splitlines()
    path.write_text("\n".join([f"{header},remark", *(f"{row},redo" for row in rows)]), encoding="utf-8")
    with pytest.raises(qecfit.OutputError, match="overwrite=True"):
        qecfit.save_results(analysis, path)
