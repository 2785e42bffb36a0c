"""Results as tables, which the terminal, the page, LaTeX and CSV each render."""
