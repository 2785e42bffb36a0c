"""Holding an experiment against a model."""
