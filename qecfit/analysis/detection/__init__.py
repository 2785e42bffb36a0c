"""Detection statistics beside those of the circuits, and the test of syndrome memory."""
