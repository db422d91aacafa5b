"""How the channels move together below about 1 Hz, where electrodes drift."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from .bins import BIN, Bins

# Hertz: from the usual high-pass of ERP studies to where sweat and skin potentials end.
_BAND = (0.1, 0.6)
_SHORTEST = 20.0  # seconds: two cycles of the slowest


class Slow(NamedTuple):
    """The channels' covariance in the band of drift, in SI units."""

    names: list[str]
    cov: np.ndarray


def slow_covariance(
    bins: Bins, names: np.ndarray, rows: np.ndarray, usable: np.ndarray
) -> Slow | None:
    """Measure some rows of a continuous recording; None if too little is usable."""
    at = np.flatnonzero(bins.stepping(usable))
    if len(at) * BIN < _SHORTEST or not len(rows):
        return None
    # Closing the gaps by their differences leaves no step at their edges.
    level = bins.level[rows]
    course = (level[:, at] - level[:, at - 1]).cumsum(axis=1)
    sos = signal.butter(2, _BAND, "bandpass", fs=1 / BIN, output="sos")
    course = signal.sosfiltfilt(sos, course)
    return Slow(names[rows].tolist(), course @ course.T / len(at))
