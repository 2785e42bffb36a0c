"""The single-cycle logical channel Lambda_1 and its fidelity f1."""
