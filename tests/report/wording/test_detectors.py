import stim

import qecfit
from qecfit.report.wording.against_model import model_findings
from tests.analysis.circuits.labs import run_lab, surface_code


def with_a_bad_check(cycles, pauli):
    return stim.Circuit(str(surface_code(cycles, pauli=pauli)).replace("MR ", "X_ERROR(0.08) 11\nMR "))


def sentences(**lab):
    analysis = qecfit.analyze(run_lab(0, **lab), method="ml")
    return [text for one in model_findings(analysis.experiments) for text in one.sentences]


def test_a_check_that_fires_too_often_is_among_the_findings():
    (found,) = sentences(device=with_a_bad_check)
    assert "too high in Z: check at (4, 2)" in found
    assert not sentences()
