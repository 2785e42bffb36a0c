"""Several decays at once: the scatter that they share, and their mean curve."""
