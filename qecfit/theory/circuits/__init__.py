"""Noisy stim circuits with a decoder: sampling them, and how failures respond to each noise source."""
