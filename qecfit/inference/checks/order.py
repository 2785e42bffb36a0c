"""The name under which `rank_values` is still imported."""

from qecfit.data.order import rank_values

__all__ = ["rank_values"]
