"""A circuit's noise: its sources and elements, putting it in from a calibration, and fitting it to detections."""
