"""Arithmetic of spans: rows ``[start, stop)``, in samples or in seconds."""

from collections.abc import Callable

import numpy as np


def spans_to_mask(spans: np.ndarray, length: int) -> np.ndarray:
    """Return a mask that is True inside any of the spans."""
    steps = np.zeros(length + 1, np.int32)
    spans = np.asarray(spans, np.int64).reshape(-1, 2).clip(0, length)
    np.add.at(steps, spans[:, 0], 1)
    np.add.at(steps, spans[:, 1], -1)
    return np.cumsum(steps[:-1], dtype=np.int32) > 0


def mask_to_spans(mask: np.ndarray) -> np.ndarray:
    """Return the spans of consecutive True values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ``arange(start, start + count)`` for each pair, end to end."""
    shifts = starts - np.cumsum(counts) + counts
    return np.repeat(shifts, counts) + np.arange(counts.sum())


def tile(spans: np.ndarray, length: int) -> np.ndarray:
    """Cut spans of samples into pieces of one length, leaving out the remainders."""
    counts = np.diff(spans)[:, 0] // length
    starts = np.repeat(spans[:, 0], counts) + length * ranges(0 * counts, counts)
    return np.c_[starts, starts + length]


def merge(spans: np.ndarray, gap: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Join spans less than ``gap`` apart; also return each result's first input row."""
    order = np.argsort(spans[:, 0], kind="stable")
    if not len(order):
        return spans, order
    starts, reach = spans[order, 0], np.maximum.accumulate(spans[order, 1])
    first = np.flatnonzero(np.r_[True, starts[1:] >= reach[:-1] + gap])
    return np.c_[starts[first], reach[np.r_[first[1:], len(order)] - 1]], order[first]


def intersect(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the parts of the spans that lie in the sorted, disjoint others."""
    first = np.searchsorted(others[:, 1], spans[:, 0], "right")
    counts = (np.searchsorted(others[:, 0], spans[:, 1]) - first).clip(0)
    limits = others[ranges(first, counts)]
    parts = np.repeat(spans, counts, axis=0).clip(limits[:, :1], limits[:, 1:])
    return parts[parts[:, 1] > parts[:, 0]]


def cover(spans: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Return the union of spans of samples, broken wherever a stretch ends."""
    return intersect(merge(spans, 1)[0], stretches)


def split_mask(mask: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Return the spans of True values, broken wherever a stretch ends."""
    return intersect(mask_to_spans(mask), stretches)


def gaps(taken: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Return the parts of the stretches that none of the spans covers."""
    edges = merge(taken[taken[:, 1] > taken[:, 0]])[0].ravel()
    ends = np.r_[edges, stretches.ravel(), 0]
    return intersect(stretches, np.r_[ends.min(), edges, ends.max()].reshape(-1, 2))


def overlaps(spans: np.ndarray, others: np.ndarray, gap: float = 0) -> np.ndarray:
    """Mark the spans that are less than ``gap`` from any of the others."""
    others = others[others[:, 1] > others[:, 0]]
    started = np.searchsorted(np.sort(others[:, 0]), spans[:, 1] + gap)
    return started > np.searchsorted(np.sort(others[:, 1]), spans[:, 0] - gap, "right")


def within(spans: np.ndarray, containers: np.ndarray) -> np.ndarray:
    """Tell for each span whether one of the sorted, disjoint containers holds it."""
    if not len(containers):
        return np.zeros(len(spans), bool)
    home = enclosing(spans[:, 0], containers)
    return (spans[:, 0] >= home[:, 0]) & (spans[:, 1] <= home[:, 1])


def enclosing(samples: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return, for each sample, the last of the sorted spans to start by then."""
    return spans[np.searchsorted(spans[:, 0], samples, "right") - 1]


def widen(spans: np.ndarray, margin: int, runs: np.ndarray) -> np.ndarray:
    """Lengthen spans at both ends, without leaving their runs."""
    limits = enclosing(spans[:, 0], runs)
    return (spans + [-margin, margin]).clip(limits[:, :1], limits[:, 1:])


def reduce_spans(ufunc: np.ufunc, values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Reduce a trace over each of the sorted, non-empty spans."""
    return ufunc.reduceat(np.append(values, values[-1:]), spans.ravel())[::2]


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
