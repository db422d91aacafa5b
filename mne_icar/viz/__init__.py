"""Figures."""

from ._quality import plot_saccade_average, plot_stability, plot_sweep
from ._ratios import plot_ratios
from ._saccades import plot_directions, plot_main_sequence

__all__ = [
    "plot_directions",
    "plot_main_sequence",
    "plot_ratios",
    "plot_saccade_average",
    "plot_stability",
    "plot_sweep",
]
