"""From arrays of bits and stim circuits to detection events, decoded flips and their statistics."""
