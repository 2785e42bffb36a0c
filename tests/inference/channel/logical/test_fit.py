"""The logical channel of simulated devices. Counts are the expected ones unless a test draws them."""

from dataclasses import replace

import numpy as np
import pytest

import qecfit
from benchmarks.qubit_device import ALL, OWN, Device, unit
from qecfit.core.estimate import width_of
from qecfit.errors import DataError, OptionError
from tests.inference.channel.cases import codes

TOMOGRAPHY = Device(omega=tuple(0.08 * unit(1, -2, 2)), damping=0.01, settings=ALL, shots=10**5)


def analysed(table, method="ml"):
    return qecfit.analyze(qecfit.load(table), method=method).experiments[0]


def messages(result):
    return " ".join(
        [*(notice.message for notice in result.warnings), *(c.explanation for c in result.checks)]
    )


@pytest.fixture(scope="module")
def tomography():
    return TOMOGRAPHY.analyse()


def test_tomography_gives_the_matrix(tomography):
    channel = tomography.logical_channel
    assert channel.transfer_matrix == pytest.approx(TOMOGRAPHY.matrix(1), abs=5e-4)
    assert channel.f1.value == pytest.approx(np.trace(channel.transfer_matrix) / 4)
    assert tomography.f1.to_dict() == pytest.approx(channel.f1.to_dict())
    assert channel.f1.holds(TOMOGRAPHY.f1)
    assert channel.rotation.angle.holds(0.08)
    assert channel.rotation.axis == pytest.approx(unit(1, -2, 2), abs=0.01)
    assert channel.damping.value == pytest.approx(0.01, rel=0.02)
    assert (channel.undetermined, channel.p_value > 0.5) == ((), True)


def test_the_answers_agree_with_one_another(tomography):
    assert codes(tomography) == ["coherent-error", "damping"]
    assert "leakage" not in messages(tomography)
    assert tomography.markovian.reasons == ("coherent-error", "damping")
    assert (tomography.theorem.epsilon, tomography.theorem.violated) == (None, ("pauli-noise",))
    flips = [tomography.decays[pauli].error_per_cycle.value for pauli in "XYZ"]
    assert flips == pytest.approx((1 - TOMOGRAPHY.matrix(1).diagonal()[1:]) / 2, rel=0.02)


@pytest.mark.parametrize(("state", "basis"), [("+", "X"), ("-i", "Z"), ("1", "Z"), ("0", "Y")])
def test_predictions_use_the_channel(tomography, state, basis):
    prediction = tomography.markovian_model().predict(state, basis, 30)
    opposite = "0" if state in ("-i", "1") else "1"
    assert prediction.probabilities[opposite].value == pytest.approx(
        TOMOGRAPHY.failure(state, basis, 30), abs=0.004
    )
    assert prediction.bound is None


def test_a_state_vector_is_predicted_like_its_name(tomography):
    model = tomography.markovian_model()
    named, vector = (model.predict(state, "X", 12).probabilities["0"] for state in ("|+i>", unit(1, 1j)))
    assert vector.value == pytest.approx(named.value, abs=0.01)


def test_it_survives_saving_and_is_reported(tmp_path):
    analysis = qecfit.analyze(qecfit.load_example("tomography"), method="ml")
    qecfit.save_results(analysis, tmp_path / "results.h5")
    reopened = qecfit.load_results(tmp_path / "results.h5")
    assert reopened.to_dict() == analysis.to_dict()
    before, after = (
        one.experiments[0].markovian_model().predict("+", "Y", 9) for one in (analysis, reopened)
    )
    assert before == after
    page = qecfit.write_report(reopened, tmp_path / "page.html").read_text("utf-8")
    assert "Pauli transfer matrix" in page
    assert "Bloch components" in page


@pytest.mark.parametrize("omega", [(0, 0, 0.1), (0.4, 0, 0), tuple(1.3 * unit(1, 2, 0))])
def test_without_cross_terms_the_angle_is_found_and_its_sense_left_open(omega):
    device = Device(omega=omega, shots=4000)
    result = device.analyse(method="ml")
    rotation = result.logical_channel.rotation
    assert result.f1.holds(device.f1)
    assert (rotation.angle.value, rotation.axis) == (pytest.approx(np.linalg.norm(omega), rel=0.03), None)
    # A rotation of 0.4 rad flips 4% of the shots in one cycle, which is outside Theorem 1.
    may_be_outside = {"outside-theorem"} if max(omega) > 0.25 else set()
    assert [code for code in codes(result) if code not in may_be_outside] == ["coherent-error"]
    assert "Measure |" in result.warnings[0].message


def test_a_prediction_that_hangs_on_an_unknown_sense_is_a_range():
    model = Device(omega=(0, 0, 0.1)).analyse(method="ml").markovian_model()
    across = model.predict("+", "Y", 10).probabilities["0"]
    assert (across.value, across.low < 0.15, across.high > 0.85) == (None, True, True)


def test_an_angle_that_varies_is_no_fixed_channel():
    device = Device(omega=(0, 0, 0.1), spread=(0, 0, 0.06), settings=ALL, shots=10**5)
    result = device.analyse(method="ml")
    channel = result.logical_channel
    assert (channel.p_value < 1e-6, channel.rotation.spread.holds(0.06)) == (True, True)
    assert result.f1.holds(device.f1)
    assert "varies from shot to shot" in result.markovian.evidence


def test_pauli_data_keeps_its_bound_and_says_what_could_hide():
    own, full = (Device(settings=settings).analyse(method="ml") for settings in (OWN, ALL))
    for result in (own, full):
        assert (codes(result), result.theorem.verdict) == ([], "holds")
        assert result.decays["X"].error_per_cycle.value == pytest.approx(0.002, rel=0.05)
        assert result.logical_channel.rotation.angle.low == 0
        assert "could hide" in result.theorem.summary
    assert full.theorem.hidden_rotation < 0.005 < 0.015 < own.theorem.hidden_rotation < 0.04


def test_unnamed_states_limit_the_rotation_by_the_bend():
    table = Device(shots=10**5).table().drop(columns="prep")
    result = analysed(table)
    assert result.logical_channel is None
    assert 0.003 < result.theorem.hidden_rotation < 0.03


@pytest.mark.parametrize(
    "flaw", [{"lean": (0, 0.02, 0.04)}, {"leakage": (0.4, 4)}, {"offset": (0.008, 0, 0.005)}]
)
def test_flaws_of_the_ends_and_leakage_are_no_rotation(flaw):
    result = Device(settings=ALL, shots=10**5, **flaw).analyse(method="ml")
    assert result.logical_channel.departures == ()


def test_small_rotations_are_covered_and_pauli_data_raises_no_alarm():
    rng, device = np.random.default_rng(0), Device(omega=(0.03, 0, 0), settings=ALL[3:])
    results = [device.analyse(rng, method="ml") for _ in range(6)]
    assert all("coherent-error" in codes(result) for result in results)
    assert sum(result.f1.holds(device.f1) for result in results) >= 4
    assert np.median([width_of(result.f1) for result in results]) < 2 * device.told_width()
    assert sum(bool(Device().analyse(rng, method="ml").logical_channel.departures) for _ in range(6)) <= 1


class TestBadInput:
    def test_cross_terms_with_the_wrong_sign_convention_are_left_out(self):
        device = Device(omega=(0, 0, 0.1), settings=ALL)
        table = device.table()
        wrong = table.prep.isin(["-", "-i"]) & (table.pauli != table.prep.map(dict(OWN)))
        table.loc[wrong, "errors"] = table.shots - table.errors
        result = analysed(table)
        assert "No physical channel explains the cross terms" in messages(result)
        assert (result.logical_channel.rotation.axis, result.f1.holds(device.f1)) == (None, True)

    def test_cross_terms_beyond_the_bloch_sphere_void_the_bound(self):
        table = Device(settings=ALL).table()
        table.loc[(table.prep == "+") & (table.pauli == "Y"), "errors"] = 20
        result = analysed(table)
        assert "|+> measured in Y" in result.warnings[0].message
        assert (result.logical_channel.departures, result.theorem.epsilon) == ((), None)

    def test_a_ramsey_experiment_gives_one_component(self):
        result = Device(omega=(0, 0, 0.1), settings=(("+", "X"), ("+", "Y"))).analyse(method="ml")
        channel = result.logical_channel
        assert channel.rotation.angle.value == pytest.approx(0.1, rel=0.1)
        assert (channel.rotation.angle.high, channel.f1.value, result.f1.value) == (None, None, None)
        assert "A rotation about X is undetermined" in " ".join(channel.undetermined)
        with pytest.raises(DataError, match="needs the decay of Z"):
            result.markovian_model().predict("0", "Z", 5)

    @pytest.mark.parametrize(
        "change",
        [
            {"cycles": (1,)},
            {"pauli": (0.25,) * 3, "cycles": (2, 4, 8)},
            {"settings": (("+", "Y"), ("0", "X"))},
        ],
    )
    def test_cross_terms_that_cannot_be_fitted_say_what_would_do(self, change):
        result = replace(Device(settings=ALL), **change).analyse(method="ml")
        assert result.logical_channel is None
        assert "rotation and damping are undetermined" in messages(result)

    def test_states_whose_prepared_value_was_not_allowed_for_are_no_damping(self):
        table = Device().table()
        table.loc[table.prep == "1", "errors"] = table.shots - table.errors
        result = analysed(table)
        assert ("not-a-decay" in codes(result), result.logical_channel.departures) == (True, ())

    def test_even_cycle_counts_leave_the_angle_aliased(self):
        channel = Device(cycles=(0, 4, 8, 12), settings=ALL).analyse(method="ml").logical_channel
        assert "multiples of 4" in channel.undetermined[-1]


class TestNames:
    @pytest.mark.parametrize("names", [("0", "1"), ("+", "-")])
    def test_two_names_in_every_basis_are_eigenvalues(self, names):
        table = Device(damping=0.02).table()
        table["prep"] = np.where(table.prep.isin(["0", "+", "+i"]), *names)
        result = analysed(table)
        assert (list(result.decays), codes(result)) == (["X", "Y", "Z"], ["damping"])

    def test_a_state_column_with_cross_terms_is_the_preparation(self):
        table = Device(settings=ALL).table().rename(columns={"prep": "state", "pauli": "basis"})
        data = qecfit.load(table)
        assert set(data.prep.values) == set(table.state)
        assert not data.attrs.get("doubts")

    def test_predict_takes_every_spelling(self):
        model = (
            Device(settings=OWN[4:], offset=(0, 0.008, 0), shots=10**6).analyse(method="ml").markovian_model()
        )
        found = {
            name: model.predict(name, "Y", 5).probabilities["0"].value for name in ("l", "-i", "|−i⟩_L", "Y1")
        }
        assert len(set(found.values())) == 1
        assert found["l"] == pytest.approx(Device(offset=(0, 0.008, 0)).failure("-i", "Y", 5), abs=2e-4)
        with pytest.raises(OptionError, match="north"):
            model.predict("north", "Y", 5)
