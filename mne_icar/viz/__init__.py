"""Figures."""

from ._saccades import plot_directions, plot_main_sequence

__all__ = ["plot_directions", "plot_main_sequence"]
