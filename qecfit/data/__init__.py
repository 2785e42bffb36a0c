"""The dataset: its names, its validation, and its grouping into experiments."""
