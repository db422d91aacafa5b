"""The saccadic spike potential, found by a matched filter (Keren et al. 2010).

The saccades that are large enough to show as steps teach the filter the spike's
topography and waveform in this recording. It then finds the small ones too.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.ndimage import correlate1d, gaussian_filter1d
from scipy.signal import detrend

from .ocular import best_filters, local_sd, thinned

_MIN_RATE = 200.0  # the spike lasts about 15 ms
_MIN_SACCADES = 10
_WIDTH = 0.003  # of the Gaussian whose curvature passes about 35 to 120 Hz
_JITTER = 0.012  # how far a step's onset may be from the spike
_TEMPLATE = 0.024  # on either side


class SpikeFilter(NamedTuple):
    """A filter in space and one in time, whose output peaks at saccade onset."""

    weights: np.ndarray  # (n_channels,)
    kernel: np.ndarray  # (n_lags,), for the differences between samples
    delay: int  # from the output's peak to the spike's, in samples

    def score(self, trace: np.ndarray, usable: np.ndarray, sfreq: float) -> np.ndarray:
        """Filter ``weights @ differences``, in units of the momentary muscle noise."""
        output = correlate1d(trace, self.kernel, mode="constant")
        output = np.roll(output, self.delay)
        return output / local_sd(output, usable, 0.4, sfreq) * usable


def learn_spike(
    differences: np.ndarray, onsets: np.ndarray, usable: np.ndarray, sfreq: float
) -> SpikeFilter | None:
    """Learn the filter from rough onsets; None if the recording shows no spike."""
    jitter, half = round(_JITTER * sfreq), round(_TEMPLATE * sfreq)
    margin = 5 * jitter + half
    onsets = onsets[(onsets >= margin) & (onsets < len(usable) - margin)]
    if sfreq < _MIN_RATE or len(onsets) < _MIN_SACCADES:
        return None
    sharp = gaussian_filter1d(differences, _WIDTH * sfreq, order=1)
    background = sharp[:, thinned(usable)]
    unmix = best_filters(np.eye(len(sharp)), background)

    # The spike has one sign whichever way the eyes go, so it survives averaging.
    lags = np.arange(-2 * jitter, jitter + 1)
    average = np.array([sharp[:, onsets + lag].mean(axis=1) for lag in lags])
    rough = onsets + lags[np.einsum("lc,lc->l", average @ unmix, average).argmax()]
    windows = rough[:, None] + np.arange(-jitter, jitter + 1)
    marks = rough
    for _ in range(4):
        shapes = sharp[:, marks]
        size = np.sqrt(np.einsum("cn,cn->n", unmix @ shapes, shapes))
        weights = unmix @ (shapes / np.maximum(size, np.median(size))).mean(axis=1)
        trace = weights.astype(np.float32) @ sharp
        marks = windows[:, 0] + trace[windows].argmax(axis=1)
    del sharp

    trace = weights.astype(np.float32) @ differences * usable
    template = np.median(trace[marks[:, None] + np.arange(-half, half + 1)], axis=0)
    # Whitening in time takes out what is left of hum and brain rhythms.
    covariance = np.array(
        [trace[lag:] @ trace[: len(trace) - lag] for lag in range(len(template))], float
    )
    covariance[0] *= 1.01
    kernel = solve_toeplitz(covariance, template * np.hanning(len(template)))
    waveform = np.abs(detrend(np.cumsum(template)[half - jitter : half + jitter + 1]))
    learned = SpikeFilter(
        weights, kernel / np.abs(kernel).max(), _first_peak(waveform) - jitter
    )
    # Fitting many weights to few events makes a spike of this size out of noise.
    chance = 2.0 + np.sqrt((len(weights) + len(kernel)) / len(marks))
    heights = learned.score(trace, usable, sfreq)[marks + learned.delay]
    return learned if np.median(heights) > chance else None


def _first_peak(waveform: np.ndarray) -> int:
    """Return the top of the first of the spike's phases, where the eyes set off."""
    falling = np.diff(waveform, append=0) <= 0
    return int(np.argmax(falling & (waveform >= 0.7 * waveform.max())))
