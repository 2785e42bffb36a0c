import html

import qecfit
from qecfit.core.digits import format_estimate
from tests.simulated import AWKWARD


def test_results_display_in_jupyter(awkward, against_theory):
    (experiment,) = against_theory.experiments
    rate, f1 = format_estimate(experiment.decays["X"].error_per_cycle), format_estimate(experiment.f1)
    for result, words in (
        (against_theory, rate),
        (experiment, f1),
        (experiment.decays["X"], rate),
        (experiment.single_cycle, f1),
        (experiment.theorem, "syndrome-marginal-independence"),
        (experiment.comparison, rate),
        (qecfit.derive(qecfit.example_path("five-qubit.toml")), "0.9959192"),
        (awkward, AWKWARD[0]),
        *((one, one.name) for one in awkward.experiments),
    ):
        assert words in html.unescape(result._repr_html_())
        assert "<script" not in result._repr_html_()
