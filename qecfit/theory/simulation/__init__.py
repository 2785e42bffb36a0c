"""Simulated experiments. Nothing here uses a transfer matrix, so it and the theory check each other."""
