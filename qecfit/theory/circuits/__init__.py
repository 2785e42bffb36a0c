"""Noisy stim circuits with a decoder: their noise sources, and how failures respond to each."""
