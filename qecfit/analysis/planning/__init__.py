"""Choosing the cycle counts and shots of a memory experiment, and predicting its precision."""

from qecfit.analysis.planning.request import Plan, plan

__all__ = ["Plan", "plan"]
