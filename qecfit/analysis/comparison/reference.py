"""What data is held against: a derived model, or simulated counts."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qecfit.core.options import Options
from qecfit.core.spelling import spell
from qecfit.data.experiments import Experiment, Label, describe_labels, split_experiments
from qecfit.errors import ModelError

if TYPE_CHECKING:
    from qecfit.theory import TheoryResult


@dataclass(frozen=True, eq=False)
class Reference:
    """A model, ready to be compared with any number of experiments.

    Attributes
    ----------
    paths
        The files that were read.
    theory, experiments
        The derived model, or else the experiments of the simulated counts.
    """

    name: str
    paths: tuple[Path, ...] = ()
    theory: "TheoryResult | None" = None
    experiments: tuple[Experiment, ...] = ()

    def match(self, experiment: Experiment) -> Experiment | None:
        """Return the simulated experiment that agrees with `experiment` in every label that both have."""
        found = [simulated for simulated in self.experiments if simulated.labels == experiment.labels][
            :1
        ] or [
            simulated
            for simulated in self.experiments
            if all(_same(value, experiment.labels.get(name)) for name, value in simulated.labels.items())
        ]
        if len(found) > 1:
            differing = [name for name in found[0].labels if len({one.labels[name] for one in found}) > 1]
            name = differing[0]
            raise ModelError(
                f"{len(found)} experiments of the model {self.name!r} match "
                f"{describe_labels(experiment.labels) or 'the data'}; they differ in {', '.join(differing)}. "
                f"Say which one applies by giving the data that label, such as "
                f"{spell('set', {name: found[0].labels[name]})}, or keep only one of the model's."
            )
        return found[0] if found else None


def prepare_reference(model: Any, options: Options) -> Reference:
    """Read and solve a model once for a whole analysis.

    Parameters
    ----------
    model
        The path of a TOML model or of any data file of simulated counts, a `NoiseModel`, a `TheoryResult`, or
        a dataset.
    """
    from qecfit.io import load
    from qecfit.theory import NoiseModel, TheoryResult, derive, load_model

    if isinstance(model, Reference):
        return model
    path = Path(model) if isinstance(model, str | os.PathLike) else None
    if path and path.suffix.lower() == ".stim":
        raise ModelError(f'{path} is a circuit. Give a TOML model that names it: circuit = "{path.name}".')
    if path and path.suffix.lower() == ".toml":
        model = load_model(path)
    if isinstance(model, NoiseModel):
        return Reference(model.name, model.paths, derive(model, seed=options.seed))
    if isinstance(model, TheoryResult):
        return Reference(model.name, theory=model)
    experiments = tuple(split_experiments(load(model)))
    return Reference(path.name if path else "simulated counts", (path,) if path else (), None, experiments)


def _same(first: Label, second: Label) -> bool:
    """Compare labels across file formats, which may hold a number as text. A missing one matches any."""
    if first in (None, "") or second in (None, "") or str(first) == str(second):
        return True
    try:
        return float(str(first)) == float(str(second))
    except ValueError:
        return False
