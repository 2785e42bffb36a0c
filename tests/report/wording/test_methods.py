import numpy as np
import pytest

import qecfit
from qecfit.report.wording.methods import methods_paragraph
from tests.simulated import experiments


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "geometric transient", "profile"),
        ({"residual": "none", "min_cycles": 10}, "K from 10 to 120", "geometric"),
        ({"priors": qecfit.Priors(amplitude=np.zeros_like, scatter=((0, 1),))}, "our own", "scatter"),
        ({"method": "ml", "confidence": 0.9}, "at 90%", "posterior"),
    ],
)
def test_the_methods_follow_the_options(options, said, unsaid):
    text = methods_paragraph(qecfit.analyze(experiments({}), **options))
    assert said in text
    assert unsaid not in text


def test_the_methods_say_what_became_of_the_asymptote():
    data = experiments({"protocol": "rb"})
    fixed, free = (methods_paragraph(qecfit.analyze(data, method="ml", asymptote=a)) for a in (0.45, "fit"))
    assert "asymptote was fixed at 0.45" in fixed and "parameter of the fit" not in fixed
    assert "parameter of the fit" in free and "fixed at" not in free
