from types import SimpleNamespace

import pytest

from qecfit.analysis.campaign.grouping import group_by_setting


def averaged(distances, sweep=None, **columns):
    rows = zip(distances, *columns.values(), strict=True)
    results = [SimpleNamespace(labels=dict(zip(["distance", *columns], row, strict=True))) for row in rows]
    return group_by_setting(results, sweep)[0].averaged_over


@pytest.mark.parametrize(
    "columns",
    [
        {"patch": [1, 2, 1, 2]},
        {"center_data_qubit_row": [3, 5, 5, 5]},
        {"name": ["north", "south", "east", "west"]},
        {"qubits": [17, 17, 49, 49]},
    ],
)
def test_places_and_sizes_are_averaged_over(columns):
    assert averaged([3, 3, 5, 5], **columns) == tuple(columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"p": [0.001, 0.002, 0.003, 0.004]},
        {"knob": [0.1, 0.1, 0.2, 0.2]},
        {"knob": [1, 2, 3, 4]},
        {"knob": ["1e-3", "2e-3", "3e-3", "4e-3"]},
        {"fridge_mK": [10, 10, 20, 20]},
        {"noise_model": ["uniform", "uniform", "si1000", "si1000"]},
        {"decoder": ["a", "a", "b", "b"]},
        {"chip": ["a", "b", "a", "b"]},
    ],
)
def test_parameters_never_are(columns):
    assert averaged([3, 3, 5, 5], **columns) == ()


def test_a_size_may_depend_on_the_family_of_codes():
    assert averaged([3, 5, 3, 5], code=["a", "a", "b", "b"], q=[17, 49, 49, 81]) == ("q",)


def test_the_swept_label_is_kept():
    assert averaged([3, 5], sweep="knob", knob=[1, 2]) == ()


@pytest.mark.parametrize(
    ("label", "values", "together"),
    [
        ("code", ["steane", "surface", "bacon_shor"], [[3], [5], [7]]),
        ("Code name", ["alpha", "beta", "gamma"], [[3], [5], [7]]),
        ("code", ["surface-17", "surface-49", "color-37"], [[3, 5], [7]]),
        ("type", ["surface_code_memory", "surface_code_memory", "repetition_code_memory"], [[3, 5], [7]]),
        ("patch", ["surface_north", "surface_all", "rep_code"], [[3, 5], [7]]),
        ("code", ["own_d3", "own_d5", "own_d7"], [[3, 5, 7]]),
        ("code", ["[[9,1,3]]", "[[25,1,5]]", "[[49,1,7]]"], [[3, 5, 7]]),
        ("circuit", ["surface_code_a", "surface_code_b", "surface_code_c"], [[3, 5, 7]]),
    ],
)
def test_different_codes_are_never_one_setting(label, values, together):
    results = [
        SimpleNamespace(labels={"distance": d, label: v}) for d, v in zip((3, 5, 7), values, strict=True)
    ]
    assert [list(setting.by_distance) for setting in group_by_setting(results)] == together
