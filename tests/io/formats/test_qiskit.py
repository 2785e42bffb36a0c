import json
from pathlib import Path

import numpy as np
import pytest
import stim

import qecfit
from qecfit.syndromes.counts import SyndromeCounts

FILES = Path(__file__).parent / "qiskit_files"


def circuit(settings):
    noise = {"after_clifford_depolarization": 0.06}
    return stim.Circuit.generated("repetition_code:memory", distance=4, rounds=settings["cycles"], **noise)


def load(source, **options):
    return qecfit.load(
        source, **{"circuit": circuit, "decoder": "pymatching", "set": {"pauli": "Z"}} | options
    )


def summary(data):
    fired = [SyndromeCounts.from_text(text).fired.tolist() for text in data.packed_syndromes.values]
    return data.cycles.values.tolist(), data.shots.values.tolist(), data.errors.values.tolist(), fired


def expected(name):
    with np.load(FILES / "bits.npz") as bits:
        arrays = [bits[f"{name}_{rounds}"] for rounds in (2, 3)]
    return summary(
        qecfit.from_raw(measurements=arrays, cycles=[2, 3], pauli="Z", circuit=circuit, decoder="pymatching")
    )


def content(name):
    return json.loads((FILES / f"{name}.json").read_text())


def written(folder, document):
    (folder / "job.json").write_text(json.dumps(document, sort_keys=True))
    return folder / "job.json"


@pytest.mark.parametrize(
    ("file", "name"), [("counts", "result"), ("result", "result"), ("runtime", "runtime")]
)
def test_what_qiskit_wrote(file, name):
    data = load(FILES / f"{file}.json")
    assert summary(data) == expected(name)
    assert data.attrs["doubts"] == []
    assert (
        qecfit.inspect(
            FILES / f"{file}.json", circuit=circuit, decoder="pymatching", set={"pauli": "Z"}
        ).experiments
        == 1
    )
    with pytest.raises(qecfit.DataError, match="decoder='pymatching'"):
        qecfit.load(FILES / f"{file}.json")


@pytest.mark.parametrize(
    ("arrange", "options"),
    [
        (lambda a, b: {"rounds": [2, 3], "counts": [a, b]}, {}),
        (lambda a, b: {"backend": "fake", "rounds_2": a, "rounds_3": b}, {}),
        (lambda a, b: {"2": {"counts": a, "shots": 300}, "3": {"counts": b}}, {"axes": "cycles"}),
        (lambda a, b: [a, b], {"set": {"pauli": "Z", "cycles": "2,3"}}),
        (
            lambda *both: [
                {"rounds": k, "counts": {s.replace(" ", ""): n for s, n in c.items()}}
                for k, c in enumerate(both, 2)
            ],
            {},
        ),
    ],
)
def test_ways_to_arrange_counts(tmp_path, arrange, options):
    document = arrange(*(run["counts"] for run in content("counts")))
    assert summary(load(written(tmp_path, document), **options)) == expected("result")
    assert summary(load(document, **options)) == expected("result")


def test_registers_by_name_and_the_samples_of_the_rest_api(tmp_path):
    with np.load(FILES / "bits.npz") as stored:
        bits = stored["runtime_3"]
    registers = {"data": bits[:, 9:], "syndrome": bits[:, :9]}
    fields = {
        name: {"num_bits": one.shape[1], "samples": [hex(n) for n in one @ 2 ** np.arange(one.shape[1])]}
        for name, one in registers.items()
    }
    path, given = written(tmp_path, {"results": [{"data": fields}]}), {"pauli": "Z", "cycles": 3}
    data = load(path, set=given, map={"measurements": "syndrome,data"})
    assert [column[0] for column in summary(data)] == [column[1] for column in expected("runtime")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"0000 000 00": 1}, "is not like"),
        ({"0000 000 000": 0.25}, "not probabilities"),
        ({"0000 000 000": 10**12}, "limit of"),
    ],
)
def test_bad_counts_are_named(tmp_path, change, message):
    run = content("counts")[0]
    with pytest.raises(qecfit.DataError, match=message):
        load(written(tmp_path, run | {"counts": run["counts"] | change}))


def test_counts_have_no_order_and_must_add_up(tmp_path):
    with pytest.raises(qecfit.OptionError, match="order of the shots"):
        load(FILES / "counts.json", batches=2)
    with pytest.raises(qecfit.DataError, match="add up to 300"):
        load(written(tmp_path, content("counts")[0] | {"shots": 400}))


def test_a_damaged_register_is_refused(tmp_path):
    text = (FILES / "runtime.json").read_text()
    for damaged in (text.replace('"num_bits": 9', '"num_bits": 7'), text.replace("eJ", "eK")):
        (tmp_path / "job.json").write_text(damaged)
        with pytest.raises(qecfit.DataError, match="not laid out as Qiskit writes"):
            load(tmp_path / "job.json")


def test_an_entry_without_shots_is_doubted():
    data = load([*content("counts"), {"rounds": 4, "counts": {}}])
    assert "for want of shots" in data.attrs["doubts"][0]


def test_keys_that_look_like_bits_are_not_shots(tmp_path):
    columns = {"cycles": {"100": 2, "102": 3}, "errors": {"100": 5, "102": 7}}
    assert load(written(tmp_path, columns), set={"pauli": "Z", "shots": 50}).errors.values.tolist() == [5, 7]
