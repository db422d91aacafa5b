"""Filters in space and time, and noise levels, that the detectors share."""

import numpy as np
from scipy.ndimage import convolve1d, median_filter


def smooth(differences: np.ndarray, sfreq: float) -> np.ndarray:
    """Average over a period of 50 Hz and one of 60 Hz, which removes either hum."""
    kernel = np.ones(1)
    for period in (sfreq / 50, sfreq / 60):
        lags = np.arange(-np.ceil(period / 2), np.ceil(period / 2) + 1)
        kernel = np.convolve(kernel, (period / 2 + 0.5 - np.abs(lags)).clip(0, 1))
    return convolve1d(differences, kernel / kernel.sum(), mode="constant")


def robust_sd(values: np.ndarray) -> np.ndarray:
    """Return the standard deviation about 0 along the last axis, ignoring outliers."""
    return 1.4826 * np.median(np.abs(values), axis=-1)


def whitener(background: np.ndarray) -> np.ndarray:
    """Return filters that make the background white, one row for each dimension."""
    scale = robust_sd(background).astype(float)
    scale = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    scaled = background * scale[:, None]
    # A glitch must not outweigh the rest of the recording.
    size = np.linalg.norm(scaled, axis=0)
    scaled /= np.maximum(1, size / (4 * np.median(size) + 1e-30))
    power, axes = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
    live = power > 1e-9 * power[-1]
    floor = 0.05 * np.median(power[live]) if live.any() else 0.0
    return (axes[:, live] / np.sqrt(power[live] + floor)).T * scale


def best_filters(patterns: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Return the filters that pass each pattern, a row, with the least background."""
    white = whitener(background)
    return patterns @ white.T @ white


def thinned(mask: np.ndarray, most: int = 15_000) -> np.ndarray:
    """Return evenly spread samples of a mask, enough for a covariance."""
    samples = np.flatnonzero(mask)
    return samples[:: 1 + len(samples) // most]


def local_sd(
    trace: np.ndarray, usable: np.ndarray, seconds: float, sfreq: float
) -> np.ndarray:
    """Return the running standard deviation, but no less than the usual one."""
    usual = robust_sd(trace[thinned(usable)])
    local = 1.4826 * running_median(np.abs(trace), usable, seconds, sfreq)
    return np.maximum(local, usual or np.inf)


def running_median(
    values: np.ndarray, use: np.ndarray, seconds: float, sfreq: float
) -> np.ndarray:
    """Follow the median of the samples in use, on a grid of about 125 Hz."""
    stride = max(1, int(sfreq / 125))
    grid = np.flatnonzero(use[::stride])
    if not len(grid):
        return np.zeros_like(values)
    size = min(int(seconds * sfreq / stride), len(grid) - 1) | 1
    median = median_filter(values[grid * stride], size, mode="reflect")
    coarse = np.interp(np.arange(len(use[::stride])), grid, median)
    return np.repeat(coarse.astype(values.dtype), stride)[: len(values)]
