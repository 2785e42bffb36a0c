"""The decay of one logical Pauli: its curve, and the three ways to fit it."""
