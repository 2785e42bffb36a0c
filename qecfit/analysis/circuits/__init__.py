"""The noise in the records' own stim circuits as the model that data is held against."""
