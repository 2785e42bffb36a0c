"""Model checks: tests of what the fitted decay assumes, each with a p-value, a size and an explanation."""

from qecfit.inference.checks.battery import run_checks
from qecfit.inference.checks.check import Check

__all__ = ["Check", "run_checks"]
