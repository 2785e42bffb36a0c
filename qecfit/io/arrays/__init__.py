"""From trees of arrays to tables."""
