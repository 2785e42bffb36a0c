import numpy as np
import pandas as pd
import pytest

from qecfit.data.experiments import label_names
from qecfit.errors import DataError, OptionError
from qecfit.io import load
from tests.io.support import (
    EXPECTED,
    experiments,
    flags_in_messages,  # noqa: F401
    frame,
    notices,
    totals,
    write,
)

BASE = frame()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Notes", ["recalibrated", "recalibrated"] + [""] * 10),
        ("Hinweis", ["", "neu", "neu", "neu"] + [""] * 8),
        ("Hinweis", ["ok"] * 11 + ["warm"]),
        ("Lfd", np.arange(1, 13)),
        ("file", [f"run{n}.dat" for n in range(12)]),
        ("eps", (BASE.errors / BASE.shots).round(4)),
        ("p", BASE.errors / BASE.shots),
        ("length_us", BASE.cycles * 1.1),
        ("total_gates", BASE.cycles * 24),
        ("fridge_mK", np.linspace(10, 12, 12)),
        ("date", ["Mon"] * 2 + ["Tue"] * 10),
    ],
)
def test_annotations_split_nothing(name, values):
    data = load(BASE.assign(**{name: values}))
    assert totals(data) == EXPECTED
    assert data[name].attrs["role"] == "annotation"
    assert name in notices(data)


@pytest.mark.parametrize("name", ["echo", "id", "date"])
@pytest.mark.parametrize("values", [("on", "off"), ("", "XY4"), (0.5, 0.25)])
def test_a_column_that_separates_whole_sweeps_is_a_label(name, values):
    table = pd.concat([BASE.assign(**{name: value}) for value in values])
    data = load(table.assign(row=range(24), Hinweis=["x", "x"] + [""] * 22))
    assert label_names(data) == ["distance", name]


def test_notes_that_separate_whole_sweeps_are_merged_with_a_warning():
    table = pd.concat([BASE.assign(note="before"), BASE.assign(note="after")])
    assert "pass --label note" in notices(load(table))
    assert len(experiments(load(table))) == 2
    assert len(experiments(load(table, label="note"))) == 4


def test_a_size_that_sets_the_cycle_count_is_never_merged_unasked():
    table = pd.DataFrame({"cycles": [12, 20, 28], "pauli": "Z", "shots": 1000, "errors": [30, 31, 35]})
    assert len(experiments(load(table.assign(d=[3, 5, 7])))) == 3
    with pytest.raises(DataError, match=r"--label Groesse.*--note Groesse"):
        load(table.assign(Groesse=[3, 5, 7]))
    assert len(experiments(load(table.assign(Groesse=[3, 5, 7]), note="Groesse"))) == 1


def test_a_scan_at_one_cycle_count_keeps_its_label():
    table = pd.DataFrame(
        {"cycles": 5, "pauli": "Z", "shots": 1000, "errors": [3, 9, 4], "amp": [0.1, 0.2, 0.3]}
    )
    assert len(experiments(load(table))) == 3


def test_repeats_with_a_measured_column_stay_one_experiment():
    table = pd.concat([BASE, BASE]).assign(fridge_mK=np.linspace(10, 12, 24))
    data = load(table)
    assert label_names(data) == ["distance"]
    assert "pass --label fridge_mK" in notices(data)


def test_single_cycle_bases_are_not_split_by_a_measured_column():
    table = pd.DataFrame(
        {"cycles": 1, "pauli": list("XYZ"), "shots": 1000, "errors": [3, 9, 4], "mK": [9.1, 9.3, 9.2]}
    )
    assert label_names(load(table)) == []


def test_a_run_number_over_a_sweep_is_not_shared_shots():
    table = pd.concat([BASE.assign(run=1), BASE.assign(run=2)])
    assert label_names(load(table)) == ["distance", "run_name"]
    assert load(table, map={"batch": "run"}).batch.values.tolist() == [1] * 12 + [2] * 12


def test_pool_where_and_prep():
    table = pd.concat([BASE.assign(state="0", tag="a"), BASE.assign(state="1", tag="b")])
    assert len(experiments(load(table, pool=["d", "state", "tag"]))) == 1
    assert set(load(table.drop(columns="tag"), map={"prep": "state"}).prep.values) == {"0", "1"}
    chosen = load(BASE, where={"d": "5.0", "basis": "z", "rounds": ["1,10"]})
    assert chosen.errors.values.tolist() == [377, 3902]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"distance": 9}}, "values left to choose from are 3, 5"),
        ({"where": {"distanse": 3}}, "Did you mean 'distance'"),
        ({"pool": "patch"}, "has no 'patch'"),
        ({"pool": "cycles"}, "is no label"),
        ({"set": {"distance": "3"}}, "--where distance=3"),
        ({"map": {"erors": "x"}}, "Did you mean 'errors'"),
        ({"wehre": {}}, "Did you mean 'where'"),
        ({"batches": 0}, "whole number"),
        ({"batches": 2}, "no per-shot data"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        load(BASE, **options)


def test_the_same_file_counts_once_under_any_name(tmp_path):
    path = write(tmp_path, BASE.to_csv(index=False))
    (tmp_path / "link.csv").symlink_to(path)
    data = load([path, str(path), tmp_path / "link.csv", write(tmp_path, path.read_text(), "copy.csv")])
    assert totals(data) == EXPECTED
    assert len(data.attrs["sources"]) == 1


def test_files_with_other_spellings_join(tmp_path):
    first = write(tmp_path, BASE[:6].assign(Chip="A").to_csv(index=False), "a.csv")
    second = write(tmp_path, BASE[6:].rename(columns={"errors": "bad"}).assign(chip="A").to_json(), "b.json")
    data = load([first, second], map={"errors": "bad"})
    assert totals(data) == {(d, "A", p, k): counts for (d, p, k), counts in EXPECTED.items()}
    assert "Warning" not in notices(data)


def test_files_that_repeat_settings_are_not_merged_silently(tmp_path):
    paths = [write(tmp_path, BASE.assign(errors=BASE.errors + n).to_csv(), f"{n}.csv") for n in (0, 1)]
    assert "--label source_file" in notices(load(paths))
    assert len(experiments(load(paths, label="source_file"))) == 4


def test_runs_of_different_files_do_not_collide(tmp_path):
    paths = [write(tmp_path, f"cycles,flip_counts\n{k},ZZ 00:9 01:1\n", f"{k}.csv") for k in (1, 2)]
    assert len(set(load(paths).run.values)) == 2


def test_mapping_file_under_the_arguments(tmp_path):
    text = 'pool = ["distance"]\n[map]\nerrors = "bad"\n[set]\nshots = 1\npauli = "X"\n'
    table = BASE.drop(columns=["shots", "pauli"]).rename(columns={"errors": "bad"})
    data = load(table, mapping=write(tmp_path, text, "lab.toml", "utf-16"), set={"shots": 9000})
    assert totals(data)["X", 1] == (36_000, 794 + 819 + 402 + 377)
    with pytest.raises(OptionError, match=r"lab.toml: follow_links cannot"):
        load(table, mapping=write(tmp_path, "follow_links = true", "lab.toml"))


def test_accents_in_two_encodings_are_one_label():
    table = frame().assign(site=["Z\u00fcrich", "Zu\u0308rich"] * 6)
    assert experiments(load(table)) == [{"distance": d, "site": "Z\u00fcrich"} for d in (3, 5)]
