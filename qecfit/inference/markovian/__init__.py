"""The logical Markovian model: whether Theorem 1 applies, and what the model predicts."""
