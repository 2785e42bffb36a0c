import pytest

from qecfit.errors import ModelError
from qecfit.theory import NoiseModel, StabilizerCode, derive, load_model

TEXT = """name = "répétition"
[code]
stabilizers = ["ZZI", "IZZ"]
logical_x = ["XXX"]
logical_z = ["ZII"]
[cycle]
data_noise = [0.01, 0, 0]
measurement_noise = 0.05
[decoder]
kind = "css"
"""
MODEL = NoiseModel(
    name="répétition", code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05, decoder="css"
)
CIRCUIT = "R 3 4\nX_ERROR(0.01) 0 1 2\nCX 0 3 1 3 1 4 2 4\nM(0.05) 3 4\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, *, circuit=None, encoding="utf-8"):
        if circuit is not None:
            (tmp_path / "round.stim").write_bytes(circuit.encode(encoding))
            text = text.replace(
                "data_noise = [0.01, 0, 0]\nmeasurement_noise = 0.05", 'circuit = "round.stim"'
            )
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return load_model(tmp_path / "model.toml")

    return write_and_load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    assert load(TEXT.replace("\n", newline), encoding=encoding) == MODEL


def test_signs_case_and_names_give_the_same_code(load):
    assert load(TEXT.replace('"ZII"', '"-Z__"').replace('"IZZ"', '"izz"').replace('"XXX"', '"+XXX"')) == MODEL
    operators = TEXT[TEXT.index("stabilizers") : TEXT.index("[cycle]")]
    assert load(TEXT.replace(operators, 'name = "Repetition"\ndistance = 3\n')) == MODEL
    assert StabilizerCode.from_name("[[4, 2, 2]]").logical_qubits == 2


@pytest.mark.parametrize(
    "circuit", [CIRCUIT, CIRCUIT[6:], CIRCUIT[6:].replace("M(", "MR(").replace("\n", "\r\n")]
)
def test_a_circuit_of_the_same_noise_gives_the_same_theory(load, circuit):
    model = load(TEXT.replace("[cycle]", "[cycle]\nrounds = 2"), circuit=circuit, encoding="utf-16")
    plain = load(TEXT.replace("[cycle]", "[cycle]\nrounds = 2"))
    assert [path.name for path in model.paths] == ["model.toml", "round.stim"]
    assert derive(model).transfer.cycle == pytest.approx(derive(plain).transfer.cycle)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("measurement_noise", "measurment_noise", "Did you mean 'measurement_noise'"),
        ("[cycle]", "[cycles]", "Did you mean 'cycle'"),
        ('kind = "css"', "rounds = 3", r"It belongs in \[cycle\]"),
        ('logical_z = ["ZII"]', "", "lacks logical_z"),
        ('"IZZ"]', '"IZZ", "ZIZ"]', r"ZIZ, is dependent: it equals ZZI times IZZ"),
        ('"IZZ"]', '"IXX"]', r"ZZI, and stabilizers\[1\], IXX, do not commute"),
        ('"ZII"', '"ZZI"', "do not anticommute"),
        ('"XXX"', '"XXI"', r"logical_x\[0\], XXI, do not commute"),
        (', "IZZ"', "", "must add up"),
        ('"ZII"', '"iZII"', r"logical_z\[0\] is 'iZII'"),
        ('"ZII"', '"ZI"', "has 2 letters"),
        ("0.05", "1.5", "measurement_noise is 1.5"),
        ("0.05", "nan", "measurement_noise is nan"),
        ("0.05", '"5%"', r"\[cycle\] measurement_noise is '5%'"),
        ("0.05", "0,05", "not valid TOML.*line 8"),
        ("[0.01, 0, 0]", "0.01", "such as"),
        ("[0.01, 0, 0]", "[0.6, 0.6, 0]", r"\[cycle\] data_noise is .* add up to at most 1"),
        ("[cycle]", "[cycle]\nrounds = 0", "rounds is 0"),
        ("[cycle]", '[cycle]\ncircuit = "gone.stim"', "gone.stim: there is no such file"),
        ('"css"', '"min_weight"', "Did you mean 'min-weight'"),
        ('"css"', '"table"', "corrections go with"),
        ('"css"', '"table"\ncorrections = ["III", "XII", "IXI"]', "starting with 01"),
        (
            '"css"',
            '"table"\ncorrections = ["III", "XII", "IXX", "IXI"]',
            "XII and IXX have the same syndrome",
        ),
        ('"css"', '"table"\ncorrections = ["XXX", "XII", "IIX", "IXI"]', "trivial syndrome is XXX"),
        (TEXT, "", "is empty"),
    ],
)
def test_bad_models_are_refused_by_name(load, old, new, message):
    with pytest.raises(ModelError, match=message) as caught:
        load(TEXT.replace(old, new))
    assert "model.toml" in str(caught.value)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (CIRCUIT.replace("M(0.05) 3 4", "M 4 3"), "measurement 0 does not read .* It reads IZZ"),
        (CIRCUIT.replace("1 4 2 4", "2 4"), r"does not read stabilizers\[1\]"),
        (CIRCUIT + "M 3", "makes 3 measurements"),
        (CIRCUIT + "S 0", r"does not preserve logical_x\[0\]"),
        (CIRCUIT + "T 0", "only Clifford gates and Pauli noise"),
        (CIRCUIT + "AMPLITUDE_DAMP(0.1) 0", "AMPLITUDE_DAMP"),
        (CIRCUIT + "HERALDED_ERASE(0.1) 0", "HERALDED_ERASE.* non-Pauli"),
        (CIRCUIT + "CX rec[-3] 0", "earlier round"),
        (CIRCUIT + "ELSE_CORRELATED_ERROR(0.1) X0", "follows no E"),
        (CIRCUIT[6:] + "R 3 4\nX_ERROR(0.1) 3", "ancilla 3 would act in the next round"),
        (CIRCUIT + "REPEAT 1000000000 {\nX 0\n}", "the limits are"),
    ],
)
def test_bad_circuits_are_refused_by_name(load, circuit, message):
    with pytest.raises(ModelError, match=message):
        load(TEXT, circuit=circuit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code": "stean"}, "Did you mean 'steane'"),
        ({"code": "five-qubit", "decoder": "css"}, "X alone or Z alone"),
        ({"code": "repetition", "circuit": CIRCUIT, "measurement_noise": 0.1}, "Keep one kind"),
    ],
)
def test_bad_models_from_python(options, message):
    with pytest.raises(ModelError, match=message):
        NoiseModel(**options)
