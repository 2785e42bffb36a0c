"""The one statistical model, a linear mixed model of y = -ln(lambda), and its solver.

`points` turns counts into y. Each class in `terms` and `transients` adds one thing to y, with its prior.
`solver.solve` weighs every combination of the terms' cases, and the `Solution` answers questions: draws for
estimates, effects for checks. `qecfit.core.tuning` holds the numbers. docs/statistics.md has the method.
"""
