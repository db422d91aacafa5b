"""A spatial filter for each band: drift, rhythms and muscle have different maps."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from .states import EyeStates

# Hertz. Each has its own filter, and the frequencies between two blend theirs.
_CENTRES = np.array([0.25, 1, 2.5, 5, 10, 20, 40, 80, 160])
_FRAME = 8.0  # seconds: two cycles of the lowest centre
_GATE = 0.04  # seconds; a sharper gate spreads muscle noise into the low bands
# Added to the channels' correlations, times channels over degrees of freedom.
_RIDGE = 0.1


def predicted_changes(
    sources: np.ndarray, read: Callable[[int, int], np.ndarray], states: EyeStates
) -> np.ndarray:
    """Predict the excluded sources from the data that their subtraction left.

    ``sources`` and ``read(start, stop)`` are differences between samples. Those hold no
    trace of the eyes while the eyes rest, wherever they point, so a regression that is
    learned there cannot learn to put the artifact back.
    """
    count, length = sources.shape
    hop = fft.next_fast_len(round(_FRAME * states.sfreq / 2), real=True)
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
    freqs = fft.rfftfreq(2 * hop, 1 / states.sfreq)
    centres = _CENTRES[states.sfreq / 2 > _CENTRES]
    blends = np.array([np.interp(freqs, centres, row) for row in np.eye(len(centres))])

    def frames() -> Iterator[tuple[slice, slice]]:
        for first in range(-hop, length, hop):
            start, stop = max(first, 0), min(first + 2 * hop, length)
            yield slice(start, stop), slice(start - first, stop - first)

    def spectrum(values: np.ndarray, inside: slice, weights: np.ndarray) -> np.ndarray:
        frame = np.zeros((len(values), 2 * hop))
        np.multiply(values, weights, out=frame[:, inside])
        return fft.rfft(frame)

    gate = states.away_from(~states.rest, _GATE)
    bands = [slice(*np.flatnonzero(blend >= 0.5)[[0, -1]] + [0, 1]) for blend in blends]
    moments: np.ndarray | float = 0.0
    for span, inside in frames():
        both = np.r_[sources[:, span], read(span.start, span.stop)]
        waves = spectrum(both, inside, window[inside] * gate[span])
        parts = (waves[:, band].view(float) for band in bands)
        moments += np.array([part @ part.T for part in parts])
    filters = [
        _regress(moment, count, (band.stop - band.start) * gate.sum() / hop)
        for moment, band in zip(moments, bands, strict=True)
    ]
    predicted = np.zeros_like(sources)
    reaches = [slice(*np.flatnonzero(blend)[[0, -1]] + [0, 1]) for blend in blends]
    for span, inside in frames():
        waves = spectrum(read(span.start, span.stop), inside, window[inside])
        mixed = np.zeros((count, len(freqs)), complex)
        for weights, blend, reach in zip(filters, blends, reaches, strict=True):
            part = (weights @ waves[:, reach].view(float)).view(complex)
            mixed[:, reach] += blend[reach] * part
        predicted[:, span] += (fft.irfft(mixed) * window)[:, inside]
    return predicted


def _regress(moments: np.ndarray, count: int, freedom: float) -> np.ndarray:
    """Regress the first ``count`` rows on the others, with a ridge."""
    gram, cross = moments[count:, count:], moments[count:, :count]
    sizes = np.sqrt(np.diag(gram))[:, None]
    sizes[sizes == 0] = 1
    ridge = _RIDGE * len(gram) / freedom * np.eye(len(gram))
    return (np.linalg.solve(gram / sizes / sizes.T + ridge, cross / sizes) / sizes).T
