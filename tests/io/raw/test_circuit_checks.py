import pytest
import stim

import qecfit


def generated(rounds, code="repetition_code:memory"):
    return stim.Circuit.generated(code, distance=3, rounds=rounds, before_round_data_depolarization=0.02)


@pytest.fixture
def counts(tmp_path):
    def load(rows, pattern, code="repetition_code:memory", rounds=lambda cycles: cycles):
        lines = ["d,cycles,basis,shots,errors", *(f"{d},{k},Z,1000,{10 * k}" for d, k in rows)]
        (tmp_path / "counts.csv").write_text("\n".join(lines))
        for _, cycles in rows:
            generated(rounds(cycles), code).to_file(tmp_path / f"r{cycles:02}.stim")
        return doubts(qecfit.load(tmp_path / "counts.csv", circuit=pattern))

    return load


def doubts(data):
    analysis = qecfit.analyze(data, method="ml")
    notices = [*analysis.warnings, *(one for result in analysis.experiments for one in result.warnings)]
    return " ".join(notice.message for notice in notices if notice.code == "doubtful-input")


@pytest.mark.parametrize(
    "code", ["repetition_code:memory", "surface_code:rotated_memory_x", "color_code:memory_xyz"]
)
@pytest.mark.parametrize("each", [1, 2])
def test_circuits_of_the_right_length_are_not_doubted(counts, code, each):
    assert not counts([(3, 2), (3, 5), (3, 20)], "r{cycles:02}.stim", code, lambda cycles: each * cycles)


def test_a_circuit_of_another_length_is_doubted(counts):
    found = counts([(3, 10), (3, 20)], "r{cycles:02}.stim", rounds=lambda cycles: cycles // 2)
    assert "cycles is 10, but r10.stim has about 5 rounds" in found


def test_so_are_raw_bits_with_a_wrong_cycle_count():
    circuits = [generated(4), generated(8)]
    bits = [circuit.compile_sampler(seed=0).sample(500) for circuit in circuits]
    data = qecfit.from_raw(
        measurements=bits, circuit=circuits, decoder="pymatching", cycles=[4, 80], pauli="Z"
    )
    assert "cycles is 80" in doubts(data)


def test_one_circuit_cannot_serve_two_distances(counts):
    with pytest.raises(qecfit.OptionError, match=r"both the distances 3 and 5.*\{distance\}"):
        counts([(3, 4), (5, 4)], "r{cycles:02}.stim")


def test_a_missing_circuit_gets_the_pattern_of_those_that_are_there(counts, tmp_path):
    with pytest.raises(qecfit.DataError, match=r"named as r\{cycles:02\}\.stim"):
        counts([(3, 2), (3, 12)], tmp_path / "r{cycles}.stim")
