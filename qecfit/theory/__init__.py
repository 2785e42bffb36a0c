"""From a code and its noise to transfer matrices, the Markovian model and simulated data."""

from qecfit.theory.code import StabilizerCode
from qecfit.theory.derivation import derive
from qecfit.theory.model import NoiseModel
from qecfit.theory.model_file import load_model
from qecfit.theory.result import PredictedDecay, TheoryResult
from qecfit.theory.simulation import simulate

__all__ = [
    "NoiseModel",
    "PredictedDecay",
    "StabilizerCode",
    "TheoryResult",
    "derive",
    "load_model",
    "simulate",
]
