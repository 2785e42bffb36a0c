"""Decoders: PyMatching and sinter's by name, or any object with sinter's decoder interface."""

import tempfile
import threading
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from qecfit.core.spelling import spell
from qecfit.errors import ModelError, OptionError, QecfitError, did_you_mean
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.matching import Predict, compile_matching
from qecfit.syndromes.packing import Packed

DECODERS = ("pymatching", "pymatching-correlated")
# sinter's other built-in decoders, and the package that each needs.
_IN_SINTER = {
    "vacuous": "sinter",
    "fusion_blossom": "fusion_blossom",
    "hypergraph_union_find": "mwpf",
    "mw_parity_factor": "mwpf",
}
# Decoders whose graph has one edge for each pair of detectors. The last two are the classes of sinter's.
MATCHING = (*DECODERS, "fusion_blossom", "PyMatchingDecoder", "FusionBlossomDecoder")

# From detection events to predicted flips, and a mask of the shots that the decoder discards, if it does so.
Decode = Callable[[Packed], tuple[Packed, NDArray[np.bool_] | None]]

# Blocks of one circuit follow one another, so each thread keeps the decoders of its last circuit.
_compiled = threading.local()


@dataclass(frozen=True)
class Decoder:
    """A decoder that can be sent to another process. Make one with `Decoder.of`.

    Attributes
    ----------
    name
        One of `DECODERS` or of sinter's built-in decoders, or else the name of the class of `custom`.
    custom
        A sinter decoder, or None for PyMatching.

    Examples
    --------
    >>> circuit = Circuit("one", "M(0.1) 0\\nDETECTOR rec[-1]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> Decoder.of("pymatching").compile(circuit)(np.array([[0], [1]], dtype=np.uint8)).tolist()
    [[0], [1]]
    """

    name: str
    custom: Any = field(default=None, compare=False)
    _identity: str = ""  # tells two sinter decoders of one class apart, and survives pickling

    @classmethod
    def of(cls, decoder: Any) -> "Decoder":
        """Check what a user gave: a name, a sinter decoder, or a `Decoder`."""
        if isinstance(decoder, Decoder):
            return decoder
        if isinstance(decoder, str) and (name := known_name(decoder)):
            if lacking := lacking_packages(name):
                raise OptionError(
                    f"{spell('decoder', name)} needs {' and '.join(lacking)}. Install it with: pip install "
                    f"{' '.join(lacking)}"
                )
            return (
                cls(name) if name in DECODERS else cls(name, import_module("sinter").BUILT_IN_DECODERS[name])
            )
        methods = ("compile_decoder_for_dem", "decode_via_files")
        if not isinstance(decoder, type) and any(hasattr(decoder, method) for method in methods):
            return cls(type(decoder).__name__, decoder, uuid.uuid4().hex)
        raise OptionError(
            f"{spell('decoder')} is {decoder!r}. Give {' or '.join(DECODERS)}, one of sinter's "
            f"({', '.join(_IN_SINTER)}), or in Python an instance of sinter.Decoder."
            + did_you_mean(str(decoder), [*DECODERS, *_IN_SINTER])
        )

    @classmethod
    def several(cls, given: Any) -> tuple["Decoder", ...]:
        """Check one decoder or several: a list, names joined by commas, or a dict from names to decoders.

        >>> [one.name for one in Decoder.several("pymatching, pymatching_correlated")]
        ['pymatching', 'pymatching-correlated']
        """
        if given is None:
            return ()
        if isinstance(given, Mapping):
            decoders = [cls.of(one).named(str(name)) for name, one in given.items()]
        else:
            listed = given.split(",") if isinstance(given, str) else given
            decoders = [cls.of(one) for one in (listed if isinstance(listed, list | tuple) else [listed])]
        names = [one.name for one in decoders]
        if not names or len(set(names)) < len(names):
            raise OptionError(
                f"{spell('decoder')} names {' and '.join(names) or 'nothing'}. Give each decoder once. In "
                "Python, a dict gives sinter decoders of one class their own names."
            )
        return tuple(decoders)

    def named(self, name: str) -> "Decoder":
        """Return this decoder under the user's name for it, which only a sinter decoder can take."""
        if name == self.name:
            return self
        if self.custom is None:
            raise OptionError(f"{spell('decoder')} calls {self.name} {name!r}. It must keep its own name.")
        return Decoder(name, self.custom, uuid.uuid4().hex)

    @property
    def is_built_in(self) -> bool:
        """Whether its name is enough to make it again."""
        return not self._identity

    def error_model(self, circuit: Circuit) -> stim.DetectorErrorModel:
        """Return the model that this decoder is given. As in sinter, it is decomposed if it can be."""
        try:
            return circuit.detector_error_model(decompose=True)
        except ModelError:
            if self.custom is None:
                raise
        return circuit.detector_error_model()

    def compile(self, circuit: Circuit) -> Predict:
        """Return a function from detection events to predicted observable flips.

        Both are bit-packed as stim packs them, with a row for each shot. Calling this again with the same
        circuit costs nothing.

        Raises
        ------
        ModelError
            If the circuit has no observable or no noise, is not deterministic, or does not suit the decoder.
        """
        decode = self.compile_with_discards(circuit)

        def predict(events: Packed) -> Packed:
            flips, discarded = decode(events)
            if discarded is not None and discarded.any():
                raise ModelError(
                    f"{self.name} discards shots, which a simulation of the circuits cannot allow for. "
                    f"Simulate with sinter, and give its counts as {spell('model')}."
                )
            return flips

        return predict

    def compile_with_discards(self, circuit: Circuit) -> Decode:
        """Do as `compile` does, for a caller that can leave out the shots which the decoder discards."""
        if getattr(_compiled, "circuit", None) != circuit:
            _compiled.circuit, _compiled.decoders = circuit, {}
        if self not in _compiled.decoders:
            # Each call with a sinter decoder makes a new one, so old ones must go.
            _compiled.decoders = dict(list(_compiled.decoders.items())[-7:]) | {self: self._compile(circuit)}
        return _compiled.decoders[self]  # type: ignore[no-any-return]

    def _compile(self, circuit: Circuit) -> Decode:
        model = self.error_model(circuit)
        if not model.num_observables:
            raise ModelError(f"{circuit.name} has no OBSERVABLE_INCLUDE, so no shot can fail. Add one.")
        if not model.num_errors:
            raise ModelError(
                f"{circuit.name} has no noise, from which a decoder takes its weights. Give the noisy one, "
                f"or add {spell('calibration', 'FILE.toml')} or {spell('calibration', 'learn')}."
            )
        width = -(-model.num_observables // 8)

        def guarded(step: Callable[..., Any], *arguments: Any) -> Any:
            try:
                return step(*arguments)
            except QecfitError:
                raise
            except (ValueError, ImportError, NotImplementedError) as error:
                raise ModelError(
                    f"{self.name} cannot decode with {circuit.name}: {' '.join(str(error).split())[:200]} "
                    "Check that the circuit suits the decoder, and that its noise can fire every detector."
                ) from error

        decode = guarded(self._matching if self.custom is None else self._sinter, model)

        def predict(events: Packed) -> tuple[Packed, NDArray[np.bool_] | None]:
            flips = np.asarray(guarded(decode, events))
            if flips.shape not in ((len(events), width), (len(events), width + 1)) or flips.dtype != np.uint8:
                raise ModelError(
                    f"{self.name} returned {flips.dtype} of shape {flips.shape}. A decoder must return "
                    f"bit-packed uint8, here of shape {(len(events), width)}, or with one more byte that is "
                    "not 0 for a shot to discard."
                )
            return flips[:, :width], flips[:, width] != 0 if flips.shape[1] > width else None

        return predict

    def _matching(self, model: stim.DetectorErrorModel) -> Predict:
        return compile_matching(model, correlated=self.name == "pymatching-correlated")

    def _sinter(self, model: stim.DetectorErrorModel) -> Predict:
        if hasattr(self.custom, "compile_decoder_for_dem"):
            try:
                compiled = self.custom.compile_decoder_for_dem(dem=model)
            except NotImplementedError:
                pass  # sinter's way of saying that the decoder works through files
            else:
                return lambda events: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)
        return lambda events: _decode_via_files(self.custom, model, events)


def known_name(text: str) -> str | None:
    """Return the name of the built-in decoder that this spells, if there is one."""
    folded = text.strip().lower().replace("_", "-")
    return next((name for name in (*DECODERS, *_IN_SINTER) if name.replace("_", "-") == folded), None)


def lacking_packages(name: str) -> list[str]:
    """List what a built-in decoder needs that is not installed."""
    needed = dict.fromkeys(("sinter", _IN_SINTER[name])) if name in _IN_SINTER else ()
    return [package for package in needed if find_spec(package) is None]


def _decode_via_files(decoder: Any, model: stim.DetectorErrorModel, events: Packed) -> Packed:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.to_file(folder / "model.dem")
        events.tofile(folder / "events.b8")
        decoder.decode_via_files(
            num_shots=len(events),
            num_dets=model.num_detectors,
            num_obs=model.num_observables,
            dem_path=folder / "model.dem",
            dets_b8_in_path=folder / "events.b8",
            obs_predictions_b8_out_path=folder / "flips.b8",
            tmp_dir=folder,
        )
        return np.fromfile(folder / "flips.b8", np.uint8).reshape(len(events), -1)
