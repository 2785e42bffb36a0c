"""Results that are tables, as plain rows and as pandas frames."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from qecfit.core.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd


class Tabular(ABC):
    """A result that is a table."""

    @abstractmethod
    def to_rows(self) -> list[dict[str, Any]]:
        """Return the table as one flat dict for each row."""

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the rows of `to_rows` as a pandas frame.

        Returns
        -------
        pandas.DataFrame
            An estimate takes three columns: ``NAME``, ``NAME_low`` and ``NAME_high``.

        Examples
        --------
        >>> import qecfit
        >>> qecfit.analyze(qecfit.load_example("willow"), method="log-linear").to_dataframe().pauli.size
        28
        """
        import pandas as pd

        return pd.DataFrame(self.to_rows())


def flat_row(cells: dict[str, Any]) -> dict[str, Any]:
    """Give each `Estimate` among the cells its three columns.

    >>> flat_row({"pauli": "Z", "ratio": Estimate(2, 1, 3)})
    {'pauli': 'Z', 'ratio': 2.0, 'ratio_low': 1.0, 'ratio_high': 3.0}
    """
    row: dict[str, Any] = {}
    for name, cell in cells.items():
        if isinstance(cell, Estimate):
            row |= {name: cell.value, f"{name}_low": cell.low, f"{name}_high": cell.high}
        else:
            row[name] = cell
    return row
