import json
import os
import signal
import subprocess
import sys

import pytest

import qecfit
from benchmarks.regimes import draw_trials
from qecfit.cli import run
from tests.simulated import experiments

MODEL = str(qecfit.example_path("five-qubit.toml"))
HEADER = "basis,rounds,shots,failures\n"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run qecfit in a folder that holds data.csv. Check the exit status, and return stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    rates = {3: 0.006, 5: 0.002}
    qecfit.save(
        experiments(*({"distance": d, "pauli": p, "error": rates[d]} for d in rates for p in "XZ")),
        "data.csv",
    )

    def call(*arguments, status=0):
        code = run(list(arguments))
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return call


def test_fit_prints_the_json_of_the_python_call_alone(command):
    printed = command("fit", "data.csv", "--json", "--seed", "3", "--confidence", "0.9", "--max-cycles", "90")
    expected = qecfit.analyze("data.csv", seed=3, confidence=0.9, max_cycles=90)
    assert json.loads(printed.out) == expected.to_dict()


def test_fit_prints_a_table_and_says_what_it_mapped(command, tmp_path):
    (tmp_path / "lab.csv").write_text(
        HEADER + "z,1,10000,105\nz,10,10000,361\nz,20,10000,634\nz,40,10000,1129\n"
    )
    printed = command("fit", "lab.csv", "--method", "ml")
    assert "per cycle" in printed.out
    assert "rounds" in printed.err


def test_ratio(command):
    printed = command(
        "fit", "data.csv", "--method", "ml", "--ratio", "distance=3", "--over", "distance=5", "--json"
    )
    assert json.loads(printed.out)["ratio"]["ratio"]["value"] == pytest.approx(3, rel=0.05)


def test_ratios_repeat_and_come_back_from_saved_results(command):
    flags = ["--ratio", "d=3", "--over", "distance=5", "--ratio", "distance=5", "--over", "distance=3"]
    printed = command("fit", "data.csv", "--method", "ml", *flags, "-o", "results.h5").out
    assert printed.index(": higher, p < 0.001") < printed.index(": lower") < printed.index("Suppression")
    assert command("fit", "results.h5").out == printed
    assert "as many of each" in command("fit", "data.csv", *flags, "--over", "d=3", status=2).err


def test_break_even_is_on_the_first_screen_and_in_the_named_table(command, tmp_path):
    flags = ["data.csv", "--method", "ml", "--cycle-time", "1e-6", "--reference", "lifetime=150e-6"]
    printed = " ".join(command("fit", *flags).out.split())
    assert "distance=5 beyond break-even" in printed
    assert "distance=3 below break-even" in printed
    command("report", *flags, "--tables", "out", "--table", "lifetimes")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["lifetimes.csv", "lifetimes.tex"]
    assert "Average fidelity" in (tmp_path / "qecfit-report.html").read_text("utf-8").split("</section>")[0]


def test_fail_on_sets_the_status_and_still_writes(command, tmp_path):
    (tmp_path / "none.csv").write_text(HEADER + "z,1,1000,0\nz,10,1000,0\nz,20,1000,0\n")
    command("fit", "none.csv", "--method", "ml", "--fail-on", "drift,outlier")
    printed = command(
        "fit", "none.csv", "--method", "ml", "--fail-on", "drift,upper-limit", "-o", "a.json", status=1
    )
    assert "Failed on upper-limit" in printed.err
    assert "upper-limit" in printed.out
    assert (tmp_path / "a.json").exists()


def test_verbose_adds_the_other_tables(command):
    assert "Model checks" not in command("fit", "data.csv", "--method", "ml").out
    assert "Model checks" in command("fit", "data.csv", "--method", "ml", "--verbose").out


def test_report_takes_a_ratio(command, tmp_path):
    command("report", "data.csv", "--method", "ml", "--ratio", "distance=3", "--over", "distance=5")
    ratio = qecfit.analyze("data.csv", method="ml").ratio({"distance": 3}, {"distance": 5}).ratio
    assert f"<b>{ratio}: higher" in (tmp_path / "qecfit-report.html").read_text("utf-8").split("<dt>Ratio")[1]


def test_saved_results_give_the_same_json_and_a_report(command, tmp_path):
    first = command("fit", "data.csv", "--where", "distance=5", "--json", "-o", "results.h5").out
    assert command("fit", "results.h5", "--json").out == first
    command("report", "results.h5", "-o", "page.html", "--tables", "tables", "--title", "Tuesday <run>")
    assert "Tuesday &lt;run&gt;" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert list((tmp_path / "tables").glob("*.tex"))
    assert "finished results" in command("fit", "results.h5", "--method", "ml", status=2).err


def test_convert_and_inspect(command):
    command("convert", "data.csv", "-o", "data.h5")
    assert qecfit.load("data.h5").equals(qecfit.load("data.csv"))
    assert "distance" in command("inspect", "data.h5").out
    assert json.loads(command("inspect", "data.h5", "--json").out) == qecfit.inspect("data.h5").to_dict()


def test_simulated_data_agrees_with_its_theory(command):
    command("simulate", MODEL, "--cycles", "0,1,5,10,20", "--shots", "2e4", "--bases", "Z", "-o", "sim.h5")
    (found,) = json.loads(command("fit", "sim.h5", "--model", MODEL, "--json").out)["experiments"]
    theory = json.loads(command("theory", MODEL, "--cycles", "0,1,5", "--json").out)
    assert theory["cycles"] == [0, 1, 5]
    assert found["comparison"]["verdict"] == "consistent"
    assert found["decays"]["Z"]["chi"]["value"] == pytest.approx(theory["paulis"]["Z"]["chi"], abs=1e-3)
    assert "f1" in command("theory", MODEL).out


def test_noise_fit(command):
    data = str(qecfit.example_path("five-qubit.h5"))
    printed = command("fit", data, "--model", MODEL, "--fit-noise", "--method", "ml", "--json")
    expected = qecfit.fit_noise(qecfit.load(data), MODEL).to_dict()
    assert json.loads(printed.out)["noise_fit"] == expected


def test_plan_from_pilot_data(command):
    printed = command(
        "plan", "--pilot", "data.csv", "--where", "distance=5", "--total-shots", "1.2e5", "--json"
    )
    assert json.loads(printed.out)["error_per_cycle"] == pytest.approx(0.002, rel=0.1)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit bad.csv -o out.json", ("bad.csv", "3", "1200", "shots")),
        ("convert bad.csv -o out.h5", ("bad.csv", "1200")),
        ("report missing.h5", ("missing.h5",)),
        ("fit data.csv --method lm", ("'lm'", "bayes, ml, log-linear")),
        ("fit data.csv --map errors", ("NAME=VALUE",)),
        ("fit data.csv -o data.csv", ("overwrite the input",)),
        ("fit data.csv -o out.txt", (".json, .csv or .h5",)),
        ("fit data.csv -o nowhere/out.json", ("folder does not exist",)),
        ("fit data.csv --ratio distance=3", ("--over",)),
        ("fit data.csv --fail-on dirft", ("--fail-on", "'drift'")),
        ("fit data.csv --fit-noise", ("--model",)),
        ("fit data.csv --scheduler nonsense://x", ("nonsense://x",)),
        ("report data.csv -o bad.csv", (".html",)),
        ("theory missing.toml", ("missing.toml",)),
        ("theory MODEL --cycles 1;2", ("1;2", "0,1,5")),
        ("simulate MODEL --cycles 1 --shots 0.5 -o out.h5", ("shots is 0.5",)),
        ("plan --pilot data.csv --total-shots 1000", ("2 experiments", "--where")),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, tmp_path, line, words):
    (tmp_path / "bad.csv").write_text(HEADER + "Z,1,1000,12\nZ,5,1000,1200\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = command(*(MODEL if word == "MODEL" else word for word in line.split()), status=2)
    assert not printed.out
    assert printed.err.count("Error") == 1
    assert all(word in printed.err for word in words), printed.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_imports_no_scientific_library():
    code = "import sys; from qecfit.cli import run; run(['fit', '--help']); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--residual" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs process groups")
def test_ctrl_c_leaves_no_process_and_the_earlier_file(tmp_path):
    qecfit.save(draw_trials("rare", 3000)[0], tmp_path / "many.h5")
    (tmp_path / "out.json").write_text("earlier")
    with subprocess.Popen(
        [sys.executable, "-m", "qecfit", "fit", "many.h5", "--jobs", "2", "--overwrite", "-o", "out.json"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner in the background may have been told to ignore Ctrl-C, and would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("of 3000" in line for line in process.stderr)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["many.h5", "out.json"]
    assert (tmp_path / "out.json").read_text() == "earlier"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_to_a_full_device_is_one_message():
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "qecfit", "--version"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2
    assert done.stderr == "Error: Cannot write the output: No space left on device. Send it elsewhere.\n"


@pytest.mark.parametrize("library", ["typer", "numpy"])
def test_ctrl_c_while_a_library_loads_gives_no_traceback(library):
    code = f"""
import signal, sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == {library!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as compiled modules report it")
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
from qecfit.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", code, "fit", "data.csv"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")
