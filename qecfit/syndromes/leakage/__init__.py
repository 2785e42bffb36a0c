"""Readings of a leaked state: their counts, and the lifetime that follows from them."""
