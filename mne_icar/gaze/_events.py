"""What the detectors return, and the span arithmetic that they share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._timeline import spans_to_mask


class Events(NamedTuple):
    """Eye events as ``(n, 2)`` spans on the sample axis."""

    saccades: np.ndarray
    fixations: np.ndarray
    blinks: np.ndarray
    lost: np.ndarray
    measures: dict[str, np.ndarray]  # one value per saccade, NaN where unknown


def split_mask(mask: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return the spans of consecutive True values, cut at the borders of the runs."""
    changes = np.flatnonzero(mask[1:] != mask[:-1]) + 1
    edges = np.union1d(changes, runs)
    return np.c_[edges[:-1], edges[1:]][mask[edges[:-1]]]


def gaps(taken: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return the parts of the runs that none of the spans covers."""
    return split_mask(~spans_to_mask(taken, runs[-1, 1]), runs)


def enclosing(samples: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return, for each sample, the last of the sorted spans to start by then."""
    return spans[np.searchsorted(spans[:, 0], samples, "right") - 1]


def widen(spans: np.ndarray, margin: int, runs: np.ndarray) -> np.ndarray:
    """Lengthen spans at both ends, without leaving their runs."""
    limits = enclosing(spans[:, 0], runs)
    return (spans + [-margin, margin]).clip(limits[:, :1], limits[:, 1:])


def overlaps(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return a mask of the spans that share a sample with any of the others."""
    started = np.searchsorted(np.sort(others[:, 0]), spans[:, 1], "left")
    ended = np.searchsorted(np.sort(others[:, 1]), spans[:, 0], "right")
    return started > ended


def reduce_spans(ufunc: np.ufunc, values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Reduce a trace over each of the sorted, non-empty spans."""
    return ufunc.reduceat(np.append(values, values[-1:]), spans.ravel())[::2]


def merge(spans: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return the union of spans, sorted."""
    return split_mask(spans_to_mask(spans, runs[-1, 1]), runs)


def walk(
    spans: np.ndarray,
    include: Callable[[np.ndarray, np.ndarray], np.ndarray],
    limits: np.ndarray,
    reach: int,
) -> np.ndarray:
    """Grow spans at both ends, sample by sample, while ``include(rows, samples)``."""
    spans = spans.copy()
    for side, step in enumerate((-1, 1)):
        edge, rows = spans[:, side], np.arange(len(spans))
        for _ in range(reach):
            rows = rows[edge[rows] != limits[rows, side]]
            rows = rows[include(rows, edge[rows] + side - 1)]
            if not len(rows):
                break
            edge[rows] += step
    return spans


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
