"""Time in place of cycles, and expectation values with their signs."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qecfit

DELAYS = [0, 12.5, 40, 100.25]
SECONDS = pytest.approx([delay * 1e-6 for delay in DELAYS])
ERRORS = [10, 60, 160, 310]


def frame(**columns):
    return pd.DataFrame({"pauli": "Z", "shots": 1000, "errors": ERRORS, **columns})


def read(table, tmp_path, **options):
    table.to_csv(tmp_path / "lab.csv", index=False)
    return qecfit.load(tmp_path / "lab.csv", **options)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"t_us": DELAYS}, {}),
        ({"Time (µs)": DELAYS}, {}),
        ({"wait_ns": np.multiply(DELAYS, 1000)}, {}),
        ({"delay": [f"{delay} us" for delay in DELAYS]}, {}),
        ({"delay": DELAYS, "duration_unit": "microseconds"}, {}),
        ({"x": DELAYS}, {"map": {"duration": "x"}, "set": {"duration_unit": "us"}}),
        ({"time": DELAYS}, {"map": {"duration": "time"}, "set": {"duration_unit": "us"}}),
        ({"t_s": np.multiply(DELAYS, 1e-6)}, {"map": {"duration": "t_s"}}),
    ],
)
def test_a_delay_takes_its_unit_from_a_name_a_cell_a_column_or_an_option(columns, options, tmp_path):
    data = read(frame(**columns), tmp_path, **options)
    assert (data.memory_seconds.values.tolist(), data.cycles.values.tolist()) == (SECONDS, [0] * 4)
    assert "time" not in data
    assert not data.attrs.get("doubts")
    assert [e.labels for e in qecfit.analyze(data, method="ml").experiments] == [{}]


def test_a_delay_takes_its_unit_from_an_attribute_or_its_type(tmp_path):
    counts = {"errors": ("t", ERRORS), "shots": 1000, "pauli": "Z"}
    labelled = xr.Dataset(counts, coords={"t": ("t", DELAYS, {"units": "us"})})
    labelled.to_netcdf(tmp_path / "lab.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "groups.h5", "w") as file:
        for name, unit, scale in (("a", "us", 1), ("b", "ms", 1e-3)):
            file[f"{name}/errors"], file[f"{name}/delay"] = ERRORS, np.multiply(DELAYS, scale)
            file[f"{name}/delay"].attrs["units"] = unit
            file[name].attrs.update(shots=1000, pauli="Z", qubit=name)
    columns = {"delay_us": DELAYS, "errors": ERRORS, "shots": 1000, "pauli": "Z"}
    (tmp_path / "lab.json").write_text(json.dumps(columns))
    typed = frame(delay=pd.to_timedelta(DELAYS, unit="us"))
    for source in (labelled, typed, *(tmp_path / name for name in ("lab.nc", "groups.h5", "lab.json"))):
        assert qecfit.load(source).memory_seconds.values[-4:].tolist() == SECONDS
    assert qecfit.load(tmp_path / "groups.h5").memory_seconds.values[:4].tolist() == SECONDS


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"delay": DELAYS}, {}, "delay has no unit.*duration_unit"),
        ({"time_s": DELAYS}, {}, "'duration': 'time_s'.* for an experiment in time"),
        ({"t_us": DELAYS, "nr": [1, 2, 3, 4]}, {}, "'cycles': 'nr'"),
        ({"t_us": DELAYS}, {"map": {"cycles": "t_us"}}, "no count of cycles.*'duration': 't_us'"),
        ({"t_us": DELAYS}, {"set": {"duration_unit": "ms"}}, "two different units"),
        ({"delay": DELAYS}, {"set": {"duration_unit": "volts"}}, "Write ns, us, ms or s"),
        ({"t_us": [0, -1, 2, 3]}, {}, "line 3: t_us is .*0 or more"),
        ({"t_us": [0, None, 2, 3]}, {}, "line 3: t_us is empty"),
        ({"duration_ns": 25}, {}, "cannot find"),
    ],
)
def test_what_is_unclear_about_a_delay_is_asked(columns, options, message, tmp_path):
    with pytest.raises(qecfit.QecfitError, match=message):
        read(frame(**columns), tmp_path, **options)


def test_a_delay_can_be_selected_by_its_own_name(tmp_path):
    for options in ({}, {"map": {"duration": "t_us"}}):
        assert read(frame(t_us=DELAYS), tmp_path, where={"t_us": "<50"}, **options).sizes["record"] == 3


def test_beside_cycles_a_duration_stays_a_label(tmp_path):
    data = read(frame(cycles=[1, 2, 3, 4], idle_us=5), tmp_path, map={"duration": "idle_us"})
    assert "memory_seconds" not in data
    assert qecfit.analyze(data, method="ml").experiments[0].labels == {"duration": 5}


def test_a_delay_beside_cycles_still_parts_experiments_in_a_mixed_table(tmp_path):
    counted = [frame(rounds=[1, 10, 30, 80], delay_us=delay) for delay in (1, 5)]
    for last, labels in ((frame(delay_us=DELAYS), [1, 5, None]), (frame(delay_us=1, errors=[None]), [1, 5])):
        analysis = qecfit.analyze(read(pd.concat([*counted, last]), tmp_path), method="ml")
        assert [e.labels["delay_us"] for e in analysis.experiments] == labels


@pytest.mark.parametrize("suffix", [".csv", ".h5"])
def test_cycles_and_time_share_a_table_and_a_saved_file(suffix, tmp_path):
    mixed = pd.concat([frame(rounds=[1, 10, 30, 80], t_us=[2, 11, 31, 81]), frame(t_us=DELAYS)])
    qecfit.save(read(mixed, tmp_path), tmp_path / f"saved{suffix}")
    counted, timed = qecfit.analyze(tmp_path / f"saved{suffix}", method="ml").experiments
    assert (counted.labels, timed.labels) == ({"measured_in": "cycles"}, {"measured_in": "time"})
    assert counted.decays["Z"].determined
    assert timed.decays["Z"].lifetime_seconds.value == pytest.approx(105e-6, rel=0.1)


def test_a_row_for_each_shot_is_counted_by_delay(tmp_path):
    rows = [
        (t, int(shot < errors // 10)) for t, errors in zip(DELAYS, ERRORS, strict=True) for shot in range(100)
    ]
    data = read(
        pd.DataFrame(rows, columns=["t_us", "outcome"]),
        tmp_path,
        set={"pauli": "Z"},
        where={"memory_seconds": "<50e-6"},
    )
    assert data.errors.values.tolist() == [1, 6, 16]


def signed(states=("+X", "-X"), values=(0.9, 0.6, -0.9, -0.5), name="expectation"):
    return pd.DataFrame({"state": np.repeat(states, 2), "cycles": [0, 9] * 2, "shots": 1000, name: values})


@pytest.mark.parametrize("states", [("+X", "-X"), ("0", "1"), ("+i", "-i"), ("|+>", "|->")])
def test_expectation_values_as_measured_take_the_sign_of_their_state(states, tmp_path):
    assert read(signed(states), tmp_path).errors.values.tolist() == [50, 200, 50, 250]
    assert qecfit.load(signed(states)).errors.values.tolist() == [50, 200, 50, 250]
    mapped = read(signed(states, name="y"), tmp_path, map={"signed_expectation": "y"})
    assert mapped.errors.values.tolist() == [50, 200, 50, 250]


def test_values_that_were_flipped_already_stay_so_and_are_doubted_as_signed(tmp_path):
    flipped = signed(values=(0.9, 0.6, 0.9, 0.5))
    assert read(flipped, tmp_path).errors.values.tolist() == [50, 200, 50, 250]
    doubts = read(flipped, tmp_path, map={"signed_expectation": "expectation"}).attrs["doubts"]
    assert "starts positive" in doubts[0]


def test_a_sign_needs_a_known_state(tmp_path):
    options = {"map": {"signed_expectation": "expectation"}, "set": {"pauli": "X"}}
    with pytest.raises(qecfit.QecfitError, match="needs the prepared state"):
        read(signed().drop(columns="state"), tmp_path, **options)
    with pytest.raises(qecfit.DataError, match="line 4: the state 'b' has no known sign"):
        read(signed(("0", "b")).rename(columns={"state": "prep"}), tmp_path, **options)
