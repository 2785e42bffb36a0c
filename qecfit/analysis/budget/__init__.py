"""The error budget: how the error per cycle responds to each noise source of a model."""
