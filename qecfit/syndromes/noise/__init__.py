"""A circuit's noise: its sources and elements, its calibration, and its fit to the detection events."""
