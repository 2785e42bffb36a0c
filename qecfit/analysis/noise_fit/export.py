"""Writing the circuits and their error models at the fitted noise."""

import re
from collections.abc import Sequence
from pathlib import Path

from qecfit.analysis.noise_fit.circuit_fit import FittedNoise
from qecfit.data.experiments import Experiment, describe_labels
from qecfit.errors import ModelError, OutputError
from qecfit.io.write.atomic import PathLike, atomic_write, check_output
from qecfit.io.write.kinds import Kind
from qecfit.syndromes.circuit import Circuit, detector_error_model
from qecfit.syndromes.records import circuits_of

_HEADER = "# Noise fitted to detection events by qecfit.\n"
_KIND = Kind.marked("fitted noise", re.escape(_HEADER.strip()))
_SUFFIXES = (".stim", ".dem")


class NoiseExport:
    """The files that ``export_noise`` will write. Making this refuses them before any time is spent.

    A file has the name of its circuit, after the experiment's labels if there are several experiments.
    """

    def __init__(
        self,
        folder: PathLike,
        experiments: Sequence[Experiment],
        inputs: Sequence[Path],
        *,
        overwrite: bool = False,
    ) -> None:
        self._folder, self._overwrite = Path(folder).expanduser(), overwrite
        self._stems: dict[int, dict[Circuit, str]] = {}
        taken: set[str] = set()
        for experiment in experiments:
            own = self._stems[id(experiment)] = {}
            labels = describe_labels(experiment.labels) if len(experiments) > 1 else ""
            for circuit in filter(None, dict.fromkeys(circuits_of(experiment.records))):
                name = re.sub(r"\.(stim|dem)$", "", circuit.name)
                stem = plain = re.sub(r"[^\w.=+-]+", "_", f"{labels} {name}").strip("_.")[-200:] or "circuit"
                while stem.lower() in taken:
                    stem = f"{plain}_{len(taken)}{'_' * (stem != plain)}"
                taken.add(stem.lower())
                own[circuit] = stem
        if not self._folder.exists():
            check_output(self._folder)
        elif not self._folder.is_dir():
            raise OutputError(f"{folder} is a file. Name a folder for the fitted circuits.")
        else:
            for stem in (stem for own in self._stems.values() for stem in own.values()):
                for suffix in _SUFFIXES:
                    check_output(self._folder / f"{stem}{suffix}", inputs, kind=_KIND, overwrite=overwrite)

    def write(self, fits: Sequence[tuple[Experiment, FittedNoise]]) -> None:
        """Write a ``.stim`` and a ``.dem`` file for each circuit of these experiments."""
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise OutputError(f"Cannot make the folder {self._folder}: {error.strerror}.") from error
        for experiment, noise in fits:
            for circuit, stem in self._stems[id(experiment)].items():
                fitted = noise.apply(circuit)
                texts = {} if circuit.is_error_model else {".stim": fitted.text}
                for suffix, text in (texts | {".dem": _error_model(fitted)}).items():
                    path = self._folder / f"{stem}{suffix}"
                    with atomic_write(path, kind=_KIND, overwrite=self._overwrite) as temporary:
                        temporary.write_text(f"{_HEADER}{text}\n", encoding="utf-8")


def _error_model(circuit: Circuit) -> str:
    """Write the error model with like faults merged, and decomposed for matching if it can be."""
    plain = circuit.parsed.without_tags()
    try:
        return str(detector_error_model(plain, circuit.name, decompose=True))
    except ModelError:
        return str(detector_error_model(plain, circuit.name, decompose=False))
