"""Several decays at once: the scatter that they share, joint draws of their rates, and their mean curve."""
