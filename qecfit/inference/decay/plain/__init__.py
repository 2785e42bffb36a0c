"""The fits of the exponential alone, with no transient and no scatter."""
