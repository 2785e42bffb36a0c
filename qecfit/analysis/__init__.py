"""Runs the fits over a dataset and holds the results."""
