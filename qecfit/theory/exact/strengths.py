"""A model with its noise strengths as adjustable factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qecfit.errors import ModelError, OptionError, did_you_mean
from qecfit.theory.exact.builder import TransferBuilder
from qecfit.theory.exact.faults import FaultChannel, Floats
from qecfit.theory.exact.transfer import Transfer
from qecfit.theory.model.noise_model import NoiseModel

_PARTS = ("cycle", "prep", "readout", "gates")
# Three strengths may share a channel, and must leave it a valid one.
_MAX_PROBABILITY = 0.3


@dataclass(frozen=True)
class Strength:
    """The faults that one factor scales: those of a part, or of one instruction or Pauli in it."""

    part: str
    instruction: str | None = None
    letter: int | None = None

    def scales(self, part: str) -> bool:
        """Say whether the factor acts in `part`. That of ``"prep"`` acts in every ``"prep:NAME"``."""
        return self.part in (part, part.partition(":")[0])

    def picks(self, channel: FaultChannel) -> Floats:
        """Return 1 for each of the channel's faults that the factor scales."""
        picked = np.full(len(channel.probabilities), float(self.instruction in (None, channel.name)))
        return picked if self.letter is None else picked * (np.arange(len(picked)) == self.letter)


class AdjustableModel:
    """Gives a model's transfer arrays for any factors on the strengths `names`.

    The default is every strength that no other includes, and ``"gates"`` only if `gates` is set.

    Attributes
    ----------
    nominal, limits
        Each strength's probability in the model (the mean, where its uses differ), and its largest factor.
    """

    def __init__(self, model: NoiseModel, names: Sequence[str] | None, *, gates: bool = False) -> None:
        self.builder = TransferBuilder(model)
        if not self.builder.fits_exactly():
            raise ModelError(
                f"The model {model.name!r} is too large to solve exactly, which a fit of its noise needs. "
                "Use fewer rounds, or compare with it as it stands."
            )
        known = self._known(model)
        usual = [
            name
            for name, strength in known.items()
            if strength.letter is None
            and name != "cycle"
            and strength.part in self.builder.channels
            and (gates or name != "gates")
        ]
        self.names = (
            usual if names is None else list(dict.fromkeys([names] if isinstance(names, str) else names))
        )
        if not self.names:
            raise OptionError("There is no noise strength to fit. Give the model some noise to start from.")
        for name in self.names:
            if name not in known:
                raise OptionError(
                    f"The model has no noise strength {name!r}, or it is 0 there. Choose from "
                    f"{', '.join(known)}, or give it a starting value." + did_you_mean(str(name), known)
                )
        self._strengths = [known[name] for name in self.names]
        self._refuse_overlap()
        totals = [self._totals(strength) for strength in self._strengths]
        self.nominal = np.array([np.mean(total) for total in totals])
        self.limits = np.array([max(_MAX_PROBABILITY / max(total), 1) for total in totals])
        self._part = lru_cache(maxsize=5 * len(self.builder.channels))(self._build_part)

    def transfer(self, factors: Floats) -> Transfer:
        """Return the transfer arrays. A part whose factors have not changed is not built again."""
        pairs = list(zip(self._strengths, factors.tolist(), strict=True))
        return self.builder.assemble(
            {
                part: self._part(part, tuple(p for p in pairs if p[0].scales(part)))
                for part in self.builder.channels
            }
        )

    def _build_part(self, part: str, factors: tuple[tuple[Strength, float], ...]) -> Floats:
        channels = []
        for channel in self.builder.channels[part]:
            scaled = channel.probabilities.copy()
            for strength, factor in factors:
                scaled *= np.where(strength.picks(channel), factor, 1)
            channels.append(replace(channel, probabilities=scaled / max(scaled.sum(), 1)))
        return self.builder.build(part, channels)

    def _known(self, model: NoiseModel) -> dict[str, Strength]:
        known = {part: Strength(part) for part in (*_PARTS, *self.builder.channels) if part != "cycle"}
        if model.circuit is None:
            known = {"data_noise": Strength("cycle", "PAULI_CHANNEL_1")} | known
        for name, whole in list(known.items()):
            known |= {
                f"{name}.{c}": Strength(whole.part, "PAULI_CHANNEL_1", at) for at, c in enumerate("xyz")
            }
        if model.circuit is None:
            known["measurement_noise"] = Strength("cycle", "MPP")
        else:
            known |= {
                channel.name: Strength("cycle", channel.name) for channel in self.builder.channels["cycle"]
            }
        known["cycle"] = Strength("cycle")
        ordered = sorted(known.items(), key=lambda item: _PARTS.index(item[1].part.partition(":")[0]))
        return {name: strength for name, strength in ordered if self._totals(strength)}

    def _totals(self, strength: Strength) -> list[float]:
        channels = [
            c for part, faults in self.builder.channels.items() if strength.scales(part) for c in faults
        ]
        return [
            total for channel in channels if (total := float(strength.picks(channel) @ channel.probabilities))
        ]

    def _refuse_overlap(self) -> None:
        for name, strength in zip(self.names, self._strengths, strict=True):
            kind, letter = strength.part.partition(":")[0], "" if strength.letter is None else name[-2:]
            for whole in (name.removesuffix(letter), strength.part, kind, kind + letter):
                if whole != name and whole in self.names:
                    raise OptionError(f"The noise strength {whole!r} includes {name!r}. Fit one of the two.")
