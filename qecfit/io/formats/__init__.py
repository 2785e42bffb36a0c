"""One module for each format that qecfit reads."""
