"""The stim circuit of a record, and the error model that stim derives from it."""

import re
from dataclasses import asdict, dataclass
from functools import lru_cache

import stim

from qecfit.core.spelling import spell
from qecfit.errors import DataError, ModelError
from qecfit.syndromes.packing import pack, unpack

MAX_MEASUREMENTS = 2_000_000
# With every REPEAT written out: the instructions and their targets, and the faults of the error model. Either
# takes gigabytes at its limit.
MAX_OPERATIONS = 10_000_000
MAX_FAULTS = 20_000_000

_ERROR_MODEL = re.compile(r"^\s*error[(\[]", re.MULTILINE | re.IGNORECASE)
_PAULI_OBSERVABLE = re.compile(r"^[^#\n]*OBSERVABLE_INCLUDE[^#\n]*\)[^#\n]*[XYZ]\d", re.MULTILINE)
_HYPEREDGE = re.compile(r"D\d+(?: L\d+)* D\d+(?: L\d+)* D\d")
_FAULT = re.compile(r"^error(\[[^\]]*\])?(\([^)]*\))(.*)$", re.MULTILINE)


@dataclass(frozen=True)
class Circuit:
    """A stim circuit as a dataset carries it. It is hashable, and cheap to send to another process.

    Attributes
    ----------
    name
        What messages call it: usually the name of its file.
    text
        The circuit in stim's language, or a detector error model that stands in for it.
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
        """The circuit as stim's object, which is shared: copy it before changing it.

        For an error model it is a circuit with the same faults, in which each detector has its own qubit.
        """
        return _parse(self.name, self.text)

    @property
    def is_error_model(self) -> bool:
        """Whether this is a detector error model, which knows no gates, qubits or measurements."""
        return _error_model(self.name, self.text) is not None

    @property
    def is_generic(self) -> bool:
        """Whether its name says that its noise is SI1000, as in Willow's release, and not a device's."""
        return "si1000" in self.name.lower()

    @property
    def has_pauli_observables(self) -> bool:
        """Whether an observable includes a Pauli of the qubits, which no measurement records."""
        return bool(_PAULI_OBSERVABLE.search(self.text.upper()))

    def require_size(self, limit: int = MAX_OPERATIONS) -> None:
        """Refuse a circuit that has more operations than this, once every REPEAT is written out."""
        if len(self.text) <= limit and "REPEAT" not in self.text.upper():
            return
        if (size := _operations(self.name, self.text)) > limit:
            raise ModelError(
                f"{self.name} has {size:,} instructions and targets once its loops are written out, which is "
                f"beyond the limit of {limit:,}. Check its REPEAT counts; write a long wait as one channel."
            )

    def unrolled(self) -> stim.Circuit:
        """Return the circuit without REPEAT blocks, or refuse it if that is too large to hold."""
        self.require_size()
        return self.parsed.flattened()

    def detector_error_model(self, *, decompose: bool = False) -> stim.DetectorErrorModel:
        """Return stim's error model, as `detector_error_model` does."""
        given = _error_model(self.name, self.text)
        # PyMatching would silently drop the faults of a model that are not decomposed.
        if given is not None and not (decompose and _HYPEREDGE.search(str(given))):
            return given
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
        model = circuit.detector_error_model(decompose_errors=decompose, approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        reason = str(error).strip().splitlines()[0]
    else:
        return _within_limits(model, name)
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
    if (model := _error_model(name, text)) is not None:
        return _circuit_with_faults(model)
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


@lru_cache(maxsize=8)
def _error_model(name: str, text: str) -> stim.DetectorErrorModel | None:
    if not _ERROR_MODEL.search(text):
        return None
    try:
        model = stim.DetectorErrorModel(text)
    except (ValueError, IndexError) as error:
        reason = " ".join(str(error).split())[:200]
        raise ModelError(f"{name} is not a detector error model: {reason} Correct it.") from None
    return _within_limits(model, name)


def _within_limits(model: stim.DetectorErrorModel, name: str) -> stim.DetectorErrorModel:
    if model.num_errors > MAX_FAULTS or max(model.num_detectors, model.num_observables) > MAX_MEASUREMENTS:
        raise ModelError(
            f"{name} has {model.num_errors:,} faults on {model.num_detectors:,} detectors, which is beyond "
            f"the limit of {MAX_FAULTS:,} on {MAX_MEASUREMENTS:,}. Check its REPEAT counts."
        )
    return model


def _circuit_with_faults(model: stim.DetectorErrorModel) -> stim.Circuit:
    """Write each fault as bit flips, on a qubit for each detector and then one for each observable."""
    detectors, qubits = model.num_detectors, model.num_detectors + model.num_observables
    lines = []
    for tag, probability, targets in _FAULT.findall(str(model.flattened())):
        flipped: set[int] = set()
        for target in targets.replace("^", "").split():
            flipped ^= {int(target[1:]) + (detectors if target[0] == "L" else 0)}
        if flipped:
            lines.append(f"E{tag}{probability} {' '.join(f'X{qubit}' for qubit in sorted(flipped))}")
    lines.append(f"M {' '.join(map(str, range(qubits)))}")
    for at, coordinates in sorted(model.get_detector_coordinates().items()):
        place = f"({','.join(map(repr, coordinates))})" if coordinates else ""
        lines.append(f"DETECTOR{place} rec[{at - qubits}]")
    lines += [f"OBSERVABLE_INCLUDE({at - detectors}) rec[{at - qubits}]" for at in range(detectors, qubits)]
    return stim.Circuit("\n".join(lines))


@lru_cache(maxsize=8)
def _operations(name: str, text: str) -> int:
    """Count instructions and targets from stim's own text, which has one instruction on each line."""
    total, repeats = 0, [1]
    for line in str(_parse(name, text)).splitlines():
        line = line.strip()
        if line.startswith("REPEAT"):
            repeats.append(repeats[-1] * int(line.split()[-2]))
        elif line == "}":
            repeats.pop()
        else:
            total += repeats[-1] * (1 + line.rpartition(")")[2].count(" "))
    return total
