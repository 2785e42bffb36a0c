"""What a term of the model must say of itself, so that the solver needs to know no term."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qecfit.inference.decay.series import Floats
from qecfit.inference.model.points import Indices

if TYPE_CHECKING:
    from qecfit.inference.model.solution import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Form:
    """What a term adds to y in each of its cases: independent noise, or columns with normal coefficients.

    Attributes
    ----------
    log_prior
        Of each case. The weights sum to 1.
    variance
        Shape (case, point).
    columns, used
        Shape (column, point), and for each case the columns that it takes, as (case, slot). By default each
        case takes all.
    mean, width
        The prior of each slot's coefficient; they broadcast to (case, slot). A width of 0 switches it off.
    own
        Whether each group of points has coefficients of its own.
    stand_in
        The case that serves while the solver weighs earlier terms. It should allow much.
    """

    log_prior: Floats = field(default_factory=lambda: np.zeros(1))
    variance: Floats | None = None
    columns: Floats | None = None
    used: Indices | None = None
    mean: Floats | float = 0.0
    width: Floats | float = 1.0
    own: bool = False
    stand_in: int = 0

    def __len__(self) -> int:
        return len(self.log_prior)

    @property
    def slots(self) -> int:
        """The number of coefficients in one case."""
        return 0 if self.columns is None else len(self.columns) if self.used is None else self.used.shape[1]

    @property
    def weighs_points(self) -> bool:
        """Whether its case changes what is left of a group once the group's own columns are eliminated."""
        return self.own or self.variance is not None

    def in_cases(self, cases: Indices) -> tuple[Indices, Floats, Floats]:
        """Return the columns, their widths, and their means in units of those, each as (case, slot)."""
        shape = (len(self), self.slots)
        used = np.zeros(shape, dtype=np.int64) + (np.arange(self.slots) if self.used is None else self.used)
        width = np.zeros(shape) + self.width
        return used[cases], width[cases], (self.mean / np.where(width > 0, width, np.inf))[cases]


class Term(ABC):
    """One thing that adds to y, with its prior. A `Solution` knows it by its `name`."""

    name: str

    @abstractmethod
    def form(self) -> Form:
        """Return its cases."""

    def refined(self, solution: "Solution") -> "Term":
        """Return the term on a finer grid of cases if the data resolves this one, and otherwise itself."""
        return self

    def log_weight(self, scores: Floats, cases: Indices) -> Floats | float:
        """Return the log of its true prior over the normal one, at coefficients (slot, draw) in widths."""
        return 0.0
