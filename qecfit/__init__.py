"""Logical error rates, channels and error bars for quantum error correction memory experiments."""
