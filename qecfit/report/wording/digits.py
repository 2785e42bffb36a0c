"""Moved to `qecfit.core.digits`."""

from qecfit.core.digits import *  # noqa: F403
