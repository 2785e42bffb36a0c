"""A noise model: the code, its cycle, its decoder, and the file that states them."""
