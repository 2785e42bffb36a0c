"""The full channel of one cycle on one logical qubit, with its rotation and damping."""
