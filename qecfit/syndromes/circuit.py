"""The stim circuit of a record, and the error model that stim derives from it."""

from dataclasses import asdict, dataclass
from functools import lru_cache

import stim

from qecfit.core.spelling import spell
from qecfit.errors import DataError, ModelError
from qecfit.syndromes.packing import pack, unpack

MAX_MEASUREMENTS = 2_000_000


@dataclass(frozen=True)
class Circuit:
    """A stim circuit as a dataset carries it. It is hashable, and cheap to send to another process.

    Attributes
    ----------
    name
        What messages call it: usually the name of its file.
    text
        The circuit in stim's language.
    decoder
        The name of the decoder that goes with the record, or empty if none was stated.
    custom_decoder
        That name is the class of a sinter decoder which qecfit was given, and which no file can hold.

    Examples
    --------
    >>> circuit = Circuit("one.stim", "M(0.1) 0\\nDETECTOR rec[-1]", "pymatching")
    >>> Circuit.from_text(circuit.to_text()).parsed.num_detectors
    1
    """

    name: str
    text: str
    decoder: str = ""
    custom_decoder: bool = False

    @classmethod
    def from_text(cls, text: str) -> "Circuit":
        """Read a cell of the dataset's ``packed_circuit``."""
        try:
            content = unpack(text)
            name, circuit, decoder = (str(content[key]) for key in ("name", "text", "decoder"))
            return cls(name, circuit, decoder, bool(content["custom_decoder"]))
        except (ValueError, KeyError, TypeError):
            raise DataError(
                f"A record's packed_circuit is damaged. Give the circuits again with {spell('circuit')}."
            ) from None

    def to_text(self) -> str:
        """Write the form that `from_text` reads."""
        return pack(asdict(self))

    @property
    def parsed(self) -> stim.Circuit:
        """The circuit as stim's object, which is shared: copy it before changing it."""
        return _parse(self.name, self.text)

    def detector_error_model(self, *, decompose: bool = False) -> stim.DetectorErrorModel:
        """Return stim's error model, as `detector_error_model` does."""
        return detector_error_model(self.parsed, self.name, decompose=decompose)


def detector_error_model(circuit: stim.Circuit, name: str, *, decompose: bool) -> stim.DetectorErrorModel:
    """Return a circuit's error model, with sinter's approximation of disjoint errors as independent.

    Parameters
    ----------
    name
        What messages call the circuit.
    decompose
        Split each error into parts that flip at most two detectors, as matching needs.

    Raises
    ------
    ModelError
        If a detector or observable is not deterministic, or the errors do not decompose.
    """
    try:
        return circuit.detector_error_model(decompose_errors=decompose, approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        reason = str(error).strip().splitlines()[0]
    if decompose:
        detector_error_model(circuit, name, decompose=False)  # any other fault is raised here
        raise ModelError(
            f"{name}: matching cannot decompose its errors into parts that flip at most two detectors. "
            "Check its detectors. A colour or LDPC code needs another decoder: in Python, pass any sinter "
            "decoder as decoder=."
        )
    if random := _random_parities(circuit):
        raise ModelError(
            f"{name}: {', '.join(random[:5])}{' and more' if len(random) > 5 else ''} "
            f"{'is' if len(random) == 1 else 'are'} not deterministic: random even without noise. Check the "
            "resets, the bases, and the rec targets of each DETECTOR and OBSERVABLE_INCLUDE."
        )
    raise ModelError(f"{name}: stim cannot derive an error model from it: {reason} Correct the circuit.")


def _random_parities(circuit: stim.Circuit) -> list[str]:
    """Name the detectors and observables that vary between noiseless shots."""
    try:
        sampler = circuit.without_noise().compile_detector_sampler(seed=0)
        events, flips = sampler.sample(64, separate_observables=True)
    except (ValueError, IndexError):
        return []
    return [f"detector D{at}" for at in events.any(axis=0).nonzero()[0]] + [
        f"observable L{at}" for at in flips.any(axis=0).nonzero()[0]
    ]


@lru_cache(maxsize=8)
def _parse(name: str, text: str) -> stim.Circuit:
    try:
        circuit = stim.Circuit(text)
    except (ValueError, IndexError) as error:
        reason = " ".join(str(error).split())[:200]
        raise ModelError(f"{name} is not a stim circuit: {reason} Correct it.") from None
    if max(circuit.num_measurements, circuit.num_detectors, circuit.num_observables) > MAX_MEASUREMENTS:
        raise ModelError(
            f"{name} is beyond the limit of {MAX_MEASUREMENTS:,} measurements or detectors in a shot. Check "
            "its REPEAT counts."
        )
    return circuit
