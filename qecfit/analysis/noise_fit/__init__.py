"""Fitting a model's noise strengths to an experiment."""
