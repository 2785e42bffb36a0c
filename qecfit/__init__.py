"""Logical error rates, channels and error bars for quantum error correction memory experiments.

Start with `load` and `analyze`. Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qecfit._version import __version__

_MODULES = {
    "analysis.campaign": ("RateRatio", "Suppression"),
    "analysis.comparison_result": ("Comparison",),
    "analysis.experiment_result": ("ExperimentResult",),
    "analysis.noise_fit": ("fit_noise",),
    "analysis.noise_fit_result": ("NoiseFit",),
    "analysis.planning": ("Plan", "plan"),
    "analysis.results": ("Analysis",),
    "analysis.run": ("analyze", "fit_decay"),
    "analysis.storage": ("load_results", "save_results"),
    "bound": ("ResidualBound",),
    "errors": ("DataError", "ModelError", "OptionError", "OutputError", "QecfitError"),
    "inference.channel_result": ("SingleCycle",),
    "inference.checks": ("Check",),
    "inference.decay_fit": ("DecayFit",),
    "inference.estimate": ("Estimate", "Notice"),
    "inference.lmfit_model": ("DecayModel",),
    "inference.markovian": ("MarkovianModel",),
    "inference.options": ("Options", "Priors"),
    "inference.theorem": ("TheoremCheck",),
    "io": (
        "convert", "example_path", "from_arrays", "from_dataframe", "from_shots", "from_sinter", "from_xarray",
        "inspect", "load", "load_example", "save",
    ),
    "theory": ("NoiseModel", "StabilizerCode", "TheoryResult", "derive", "load_model", "simulate"),
}  # fmt: skip
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'qecfit' has no attribute {name!r}")
        return getattr(importlib.import_module(f"qecfit.{_HOMES[name]}"), name)
