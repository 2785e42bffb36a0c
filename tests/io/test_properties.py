import contextlib
import json

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from qecfit.data.experiments import label_names
from qecfit.errors import QecfitError
from qecfit.io import from_arrays, inspect, load, save
from tests.io.formats.test_sinter import STATS, as_csv
from tests.io.support import EXPECTED, frame, totals, write

TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\ufeff"), max_size=6) | st.text(
    "01.,'\"=-+e%#; \n\t", max_size=5
)
LABELS = [TEXT, st.integers(-(10**15), 10**15), st.floats(allow_infinity=False), st.booleans()]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@st.composite
def datasets(draw):
    size = draw(st.integers(1, 5))

    def column(values):
        return draw(st.lists(values, min_size=size, max_size=size))

    shots = column(st.integers(1, 10**15))
    names = draw(st.sets(st.sampled_from(["chip", "a/b", "Größe", "k", "note", "=x", "p (%)"]), max_size=3))
    data = from_arrays(
        cycles=column(st.integers(0, 10**6)),
        pauli=column(st.sampled_from("XYZ")),
        shots=shots,
        errors=[draw(st.integers(0, n)) for n in shots],
        prep=column(TEXT),
    )
    for name in sorted(names):
        role = draw(st.sampled_from([{}, {"role": "annotation"}]))
        data[name] = (
            "record",
            pd.Series(column(draw(st.sampled_from(LABELS))), dtype=object).to_numpy(),
            role,
        )
    return load(data)


@pytest.mark.parametrize(("suffix", "examples"), [(".h5", 30), (".csv", 120)])
def test_save_then_load_is_the_identity(folder, suffix, examples):
    @settings(max_examples=examples)
    @given(datasets())
    def check(data):
        save(data, folder / f"data{suffix}")
        again = load(folder / f"data{suffix}")
        xr.testing.assert_equal(again, data)
        assert label_names(again) == label_names(data)

    check()


@settings(max_examples=40)
@given(st.randoms(use_true_random=False))
def test_order_and_splitting_change_no_total(folder, random):
    rows = []
    for row in frame().to_dict("records"):
        errors = random.randint(0, row["errors"])
        shots = errors + random.randint(0, row["shots"] - row["errors"])
        rows += [row | {"shots": shots, "errors": errors}]
        rows += [row | {"shots": row["shots"] - shots, "errors": row["errors"] - errors}]
    random.shuffle(rows)
    assert totals(load(write(folder, pd.DataFrame(rows).to_csv(), "split.csv"))) == EXPECTED


SAMPLES = {
    "table.csv": frame().assign(note="a b", p=0.5).to_csv(sep=";"),
    "sinter.csv": as_csv(STATS),
    "patterns.csv": "cycles,basis,pattern,count\n1,ZZ,00,90\n1,ZZ,01,7\n2,ZZ,00,80\n2,ZZ,11,3\n",
    "records.json": json.dumps({"data": frame()[:4].to_dict("records")}),
}
DAMAGE = st.binary(max_size=3) | st.sampled_from(
    [
        s.encode()
        for s in ('"', ",", ";", "\n", "-", ".", "e999", "9" * 30, "[]", "{}", "null", "#", "'", "%", "²")
    ]
)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=100)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), DAMAGE), min_size=1, max_size=3))
def test_damaged_tables_raise_only_our_error(folder, name, edits):
    raw = SAMPLES[name].encode()
    for where, length, insert in edits:
        at = int(where * len(raw))
        raw = raw[:at] + insert + raw[at + length :]
    (folder / name).write_bytes(raw)
    with contextlib.suppress(QecfitError):
        assert inspect(folder / name).to_dict()["source"].endswith(name)
        data = load(folder / name)
        assert ((data.errors >= 0) & (data.errors <= data.shots)).all()
