"""The counts that the channel is fitted to, and which of its terms they can show."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qecfit.core.options import Options
from qecfit.core.serialization import stored_as
from qecfit.data.experiments import Records
from qecfit.data.states import AXES, Eigenstate, eigenstate
from qecfit.inference.decay.prep_meas import eigenstate_signs
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import in_window
from qecfit.inference.decay.series import Floats, Series

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
# For each axis, the two others in cyclic order. A rotation about it carries the first toward the second.
FIRST, SECOND = [1, 2, 0], [2, 0, 1]


@stored_as("BlochPoints")
@dataclass(frozen=True, eq=False)
class BlochPoints:
    """One point for each prepared state, measured basis and cycle count. Batches are summed.

    Attributes
    ----------
    axis, sign
        The prepared state: its Pauli, as 0 to 2 for X to Z, and its eigenvalue.
    basis
        The measured Pauli, as 0 to 2.
    errors
        The outcomes opposite to the state's sign.
    """

    axis: Indices
    sign: Indices
    basis: Indices
    cycles: Indices
    shots: Floats
    errors: Floats

    def __len__(self) -> int:
        return len(self.cycles)

    def select(self, keep: Mask) -> "BlochPoints":
        """Return the points picked by a mask."""
        columns = self.axis, self.sign, self.basis, self.cycles
        axis, sign, basis, cycles = (column[keep] for column in columns)
        return BlochPoints(axis, sign, basis, cycles, self.shots[keep], self.errors[keep])

    def state(self, at: int) -> Eigenstate:
        """Return the state of one point."""
        return Eigenstate(AXES[self.axis[at]], int(self.sign[at]))

    def of_state(self, state: Eigenstate) -> Mask:
        """Return the mask of one state's points."""
        return np.asarray((self.axis == AXES.index(state.pauli)) & (self.sign == state.sign))

    @property
    def expectation(self) -> Floats:
        """The measured Bloch component <P>."""
        return np.asarray(self.sign * (1 - 2 * self.errors / self.shots))

    def variance(self, expectation: Floats) -> Floats:
        """Return the shot noise of <P> near these values. It stays positive where no shot would fail."""
        rarer = (1 - np.minimum(np.abs(expectation), 1)) / 2
        return np.asarray(4 * (rarer * (1 - rarer) + 0.5 / self.shots) / self.shots)

    @property
    def crossed(self) -> Mask:
        """Which points are cross terms."""
        return np.asarray(self.axis != self.basis)

    @property
    def longest(self) -> int:
        """The largest cycle count."""
        return int(self.cycles.max(initial=1))

    @property
    def step(self) -> int:
        """The spacing that all cycle counts share. Angles that differ by 2 pi over it look the same."""
        return max(int(np.gcd.reduce(self.cycles)), 1)

    @cached_property
    def counts(self) -> Indices:
        """The number of cycle counts, by axis, sign (plus first) and basis."""
        counts = np.zeros((3, 2, 3), dtype=np.int64)
        np.add.at(counts, (self.axis, (self.sign < 0).astype(int), self.basis), 1)
        return counts

    @property
    def own_counts(self) -> Indices:
        """For each basis, the most cycle counts at which one of its own eigenstates was measured."""
        return np.asarray(self.counts.max(axis=1).diagonal())

    @property
    def shows_rate(self) -> Mask:
        """For each axis, whether its decay was followed."""
        return self.own_counts > 1

    @property
    def shows_sense(self) -> Mask:
        """For each axis, whether a cross term follows a rotation about it in first order, with its sign."""
        followed = self.counts.max(axis=1) > 1
        return np.asarray(followed[FIRST, SECOND] | followed[SECOND, FIRST])

    @property
    def shows_angle(self) -> Mask:
        """For each axis, whether a rotation about it shows at all: in a cross term, or as a bend."""
        bends = self.own_counts > 2
        return np.asarray(self.shows_sense | bends[FIRST] | bends[SECOND])

    @property
    def shows_shift(self) -> Mask:
        """For each axis, whether a shift along it differs from a decay: by a second state measured there."""
        followed = self.counts > 1
        states = followed.sum(axis=(0, 1))
        return np.asarray((states > 1) | (states > followed.sum(axis=1).diagonal()))


def signs_of_settings(series: Series, pauli: str) -> list[float]:
    """Return each setting's eigenvalue, or 0. A name such as 0 or g stands for one in any basis."""
    return [
        state.sign if (state := eigenstate(prep)) and state.pauli == pauli else label
        for (prep, _), label in zip(series.settings, eigenstate_signs(series).tolist(), strict=True)
    ]


def gather_points(decays: Mapping[str, DecayFit], crossed: Records | None, options: Options) -> BlochPoints:
    """Collect the decays' points whose state is named, and the cross terms of the memory protocol."""
    rows: list[tuple[float, ...]] = []
    for pauli in (pauli for pauli in AXES if pauli in decays):
        series, at = decays[pauli].series, AXES.index(pauli)
        signs = signs_of_settings(series, pauli)
        points = zip(series.setting, series.cycles, series.shots, series.errors, strict=True)
        rows += [(at, signs[setting], at, *counts) for setting, *counts in points if signs[setting]]
    if crossed is not None:
        used = crossed.select(
            (crossed.protocol == "memory") & (crossed.shots > 0) & in_window(crossed.cycles, options)
        )
        states = {prep: state for prep in set(used.prep) if (state := eigenstate(prep))}
        rows += [
            (AXES.index(states[prep].pauli), states[prep].sign, AXES.index(pauli), *counts)
            for prep, pauli, *counts in zip(
                used.prep, used.pauli, used.cycles, used.shots, used.errors, strict=True
            )
        ]
    table = np.array(rows, dtype=float).reshape(-1, 6)
    keys, point = np.unique(table[:, :4].astype(np.int64), axis=0, return_inverse=True)
    shots, errors = (np.bincount(point.ravel(), column).astype(float) for column in table[:, 4:].T)
    axis, sign, basis, cycles = keys.T
    return BlochPoints(axis, sign, basis, cycles, shots, errors)
