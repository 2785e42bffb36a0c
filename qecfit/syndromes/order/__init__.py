"""The order of raw bits: the ways in which it goes wrong, and the evidence that it has."""
