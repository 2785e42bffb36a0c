"""The series of an experiment, under the name that their importers use."""

from qecfit.inference.decay.selection import rb_series, series_by_pauli

__all__ = ["rb_series", "series_by_pauli"]
