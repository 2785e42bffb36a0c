"""Figures of results. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from qecfit.report.plots.budget import plot_budget
from qecfit.report.plots.campaign import plot_overview, plot_suppression
from qecfit.report.plots.channel import plot_bloch, plot_channel, plot_comparison, plot_transfer_matrix
from qecfit.report.plots.decay import plot_decay, plot_residuals
from qecfit.report.plots.detection import plot_correlations, plot_detection, plot_detectors
from qecfit.report.plots.device import plot_chip, plot_edges
from qecfit.report.plots.leakage import plot_leakage
from qecfit.report.plots.lifetime import plot_lifetime
from qecfit.report.plots.rate import plot_assumptions, plot_fit_window, plot_posterior
from qecfit.report.plots.sweep import plot_sweep
from qecfit.report.plots.trend import plot_trend

__all__ = [
    "plot_assumptions",
    "plot_bloch",
    "plot_budget",
    "plot_channel",
    "plot_chip",
    "plot_comparison",
    "plot_correlations",
    "plot_decay",
    "plot_detection",
    "plot_detectors",
    "plot_edges",
    "plot_fit_window",
    "plot_leakage",
    "plot_lifetime",
    "plot_overview",
    "plot_posterior",
    "plot_residuals",
    "plot_suppression",
    "plot_sweep",
    "plot_transfer_matrix",
    "plot_trend",
]
