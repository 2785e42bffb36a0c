"""From a code and its noise to transfer matrices, the Markovian model and simulated data."""
