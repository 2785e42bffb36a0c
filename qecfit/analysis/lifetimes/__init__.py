"""Lifetimes, experiments in time, and the gain over the best physical qubit."""
