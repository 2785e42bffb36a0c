"""Decoders: PyMatching by name, or any object with sinter's decoder interface."""

import tempfile
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import stim

from qecfit.core.spelling import spell
from qecfit.errors import ModelError, OptionError, QecfitError, did_you_mean
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.matching import Predict, compile_matching
from qecfit.syndromes.packing import Packed

DECODERS = ("pymatching", "pymatching-correlated")

# Blocks of one circuit follow one another, so each thread keeps the decoder that it compiled last.
_compiled = threading.local()


@dataclass(frozen=True)
class Decoder:
    """A decoder that can be sent to another process. Make one with `Decoder.of`.

    Attributes
    ----------
    name
        One of `DECODERS`, or the name of the class of `custom`.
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
        if isinstance(decoder, str) and (name := decoder.strip().lower().replace("_", "-")) in DECODERS:
            return cls(name)
        methods = ("compile_decoder_for_dem", "decode_via_files")
        if not isinstance(decoder, type) and any(hasattr(decoder, method) for method in methods):
            return cls(type(decoder).__name__, decoder, uuid.uuid4().hex)
        raise OptionError(
            f"{spell('decoder')} is {decoder!r}. Give {' or '.join(DECODERS)}, or in Python an instance of "
            f"sinter.Decoder.{did_you_mean(str(decoder), DECODERS)}"
        )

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
        if getattr(_compiled, "key", None) != (self, circuit):
            _compiled.predict = self._compile(circuit)
            _compiled.key = (self, circuit)
        return _compiled.predict  # type: ignore[no-any-return]

    def _compile(self, circuit: Circuit) -> Predict:
        model = self.error_model(circuit)
        if not model.num_observables:
            raise ModelError(f"{circuit.name} has no OBSERVABLE_INCLUDE, so no shot can fail. Add one.")
        if not model.num_errors:
            raise ModelError(
                f"{circuit.name} has no noise, from which a decoder takes its weights. Give the noisy one."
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

        def predict(events: Packed) -> Packed:
            flips = np.asarray(guarded(decode, events))
            if flips.shape != (len(events), width) or flips.dtype != np.uint8:
                raise ModelError(
                    f"{self.name} returned {flips.dtype} of shape {flips.shape}. A decoder must return "
                    f"bit-packed uint8, here of shape {(len(events), width)}."
                )
            return flips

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
