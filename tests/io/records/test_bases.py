import pandas as pd
import pytest

from qecfit.errors import DataError
from qecfit.io import load
from tests.io.support import experiments, notices, write


def rows(**columns):
    size = len(next(iter(columns.values())))
    parts = [pd.DataFrame(columns | {"cycles": k, "shots": 1000, "errors": [k] * size}) for k in (3, 9)]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    "states",
    [
        [0, 1, "+", "-", "+i", "-i"],
        ["|0>", "|1>", "|+>", "|->", "|i>", "|-i>"],
        ["|0⟩_L", "|1⟩_L", "|+⟩_L", "|−⟩_L", "|+i⟩_L", "|−i⟩_L"],
        ["Z0", "Z1", "X0", "X1", "Y0", "Y1"],
        ["+Z", "-Z", "+X", "-X", "+Y", "-Y"],
        ["zero", "one", "plus", "minus", "plus_i", "minus_i"],
    ],
)
@pytest.mark.parametrize("name", ["state", "Initial state", "prep"])
def test_a_state_gives_the_basis_and_the_preparation(tmp_path, name, states):
    data = load(write(tmp_path, rows(**{name: states}).to_csv(index=False)))
    assert "".join(data.pauli.values) == "ZZXXYY" * 2
    assert data.prep.values[:6].tolist() == list(map(str, states))
    assert experiments(data) == [{}]


def test_states_in_a_workbook(tmp_path):
    rows(state=[0, 1, "+", "-", "+i", "-i"]).to_excel(tmp_path / "states.xlsx", index=False)
    assert "".join(load(tmp_path / "states.xlsx").pauli.values[:6]) == "ZZXXYY"


def test_a_state_beside_a_basis_stays_a_label():
    table = rows(basis=["X", "X"], state=["X0", "X1"])
    assert experiments(load(table)) == [{"state": "X0"}, {"state": "X1"}]
    assert "map={'prep': 'state'}" in notices(load(table))
    assert experiments(load(table, map={"prep": "state"})) == [{}]


@pytest.mark.parametrize("columns", [{"state": ["done", "0"]}, {"noise": ["code_x", "code_z"]}])
def test_other_columns_give_no_basis(columns):
    with pytest.raises(DataError, match="cannot find"):
        load(rows(**columns))


def test_paulis_of_numbered_qubits_are_not_taken_for_states():
    with pytest.raises(DataError, match="pauli is 'Z0'"):
        load(rows(pauli=["Z0", "Z1"]))


@pytest.mark.parametrize("options", [{}, {"map": {"pauli": "task"}}])
@pytest.mark.parametrize("form", ["{code}:rotated_memory_{x}", "{code}_code_b{X}_v2", "{X} memory ({code})"])
def test_a_basis_inside_a_name_leaves_the_rest_a_label(options, form):
    names = [form.format(code=code, x=x, X=x.upper()) for code in ("surface", "color") for x in "xz"]
    data = load(rows(task=names), **options)
    assert "".join(data.pauli.values[:4]) == "XZXZ"
    assert ["color" in labels["task"] for labels in experiments(data)] == [True, False]


def test_names_without_a_basis_need_one():
    table = rows(task=["memory_x", "stability"])
    with pytest.raises(DataError, match="'stability' names no basis"):
        load(table, map={"pauli": "task"})
    assert "".join(load(table, map={"pauli": "task"}, set={"pauli": "Z"}).pauli.values) == "XZXZ"


def test_a_state_of_no_pauli_needs_its_basis():
    table = rows(state=["+", "T"])
    with pytest.raises(DataError, match="'T' names no basis"):
        load(table, map={"pauli": "state"})
    assert "".join(load(table, map={"pauli": "state"}, set={"pauli": "Y"}).pauli.values) == "XYXY"
