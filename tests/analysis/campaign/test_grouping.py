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
