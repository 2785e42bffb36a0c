"""From a code and its noise to transfer matrices, the Markovian model and simulated data."""

from qecfit.theory.exact.derivation import derive
from qecfit.theory.exact.result import PredictedDecay, TheoryResult
from qecfit.theory.model.code import StabilizerCode
from qecfit.theory.model.model_file import load_model
from qecfit.theory.model.noise_model import NoiseModel
from qecfit.theory.simulation.experiments import simulate

__all__ = [
    "NoiseModel",
    "PredictedDecay",
    "StabilizerCode",
    "TheoryResult",
    "derive",
    "load_model",
    "simulate",
]
