"""The channels' course below about 1 Hz, where electrodes drift."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from .bins import BIN, Bins

# Hertz: from the usual high-pass of ERP studies to where sweat and skin potentials end.
_LOWEST, _HIGHEST = 0.1, 0.6
_SHORTEST = 20.0  # seconds: two cycles of the slowest


class Slow(NamedTuple):
    """Some channels' levels in the bins that can be trusted."""

    names: list[str]
    levels: np.ndarray  # (n_names, n_bins), in SI units, about their medians
    spans: np.ndarray  # (n_bins, 2), in samples
    n_times: int
    centred: bool  # by a high-pass, so that every level returns to zero

    def of(self, names: np.ndarray) -> np.ndarray:
        """Return these channels' levels."""
        return self.levels[[self.names.index(name) for name in names]]

    def course(self, names: np.ndarray, used: np.ndarray, lasting: bool) -> np.ndarray:
        """Return the band of drift, or all below it too; zeros for unused channels."""
        band = (_HIGHEST, "lowpass") if lasting else ((_LOWEST, _HIGHEST), "bandpass")
        sos = signal.butter(2, *band, fs=1 / BIN, output="sos")
        course = np.zeros((len(names), len(self.spans)))
        course[used] = signal.sosfiltfilt(sos, self.of(names[used]))
        return course

    def span(self, first: int, last: int) -> tuple[int, int]:
        """Return the samples of these bins, and of what was skipped beside them."""
        stop = self.spans[last, 0] if last < len(self.spans) else self.n_times
        return self.spans[first - 1, 1] if first else 0, stop


def slow_levels(
    bins: Bins, names: np.ndarray, rows: np.ndarray, usable: np.ndarray, centred: bool
) -> Slow | None:
    """Keep some rows of a continuous recording; None if too little is usable."""
    at = np.flatnonzero(bins.stepping(usable))
    if len(at) * BIN < _SHORTEST or not len(rows):
        return None
    level = bins.level[rows]
    kept = level[:, at]
    if not centred:  # an electrode may come out of a gap at any level, and stay there
        kept = (kept - level[:, at - 1]).cumsum(axis=1)
    kept = (kept - np.median(kept, axis=1, keepdims=True)).astype(np.float32)
    return Slow(names[rows].tolist(), kept, bins.spans[at], bins.spans[-1, 1], centred)
