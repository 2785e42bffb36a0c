"""``python -m qecfit`` is the ``qecfit`` command."""

from qecfit.cli import main

if __name__ == "__main__":
    main()
