"""Blinks and the steps of the corneoretinal potential, in EEG, EOG or MEG.

Each is first found in plain derivations near the eyes. Those events give its
topography, and so the spatial filter that passes it with the least background.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import find_peaks, peak_prominences, peak_widths

from .. import _timeline as timeline
from ._events import running_median

_BLINK_WIDTH = (0.06, 0.5)  # at half height
_BLINK_HEIGHT = 8.0  # in standard deviations of the background
_BLINK_SHARE = 0.3  # of this person's large blinks
_STEP_DURATION = (0.025, 0.15)
_STEP_THRESHOLDS = (3, 3, 3.5, 3.5, 4, 4)  # lenient while the filters are still poor
_BLUR = 0.021  # the width of `smooth` at half height


class Steps(NamedTuple):
    """Saccades seen as steps."""

    spans: np.ndarray  # (n, 2)
    peaks: np.ndarray  # (n,), the sample of highest velocity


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


def find_blinks(velocity: np.ndarray, usable: np.ndarray, sfreq: float) -> np.ndarray:
    """Return ``[start, peak, stop]`` of the blinks, which point upward in the trace."""
    level = np.cumsum(velocity, dtype=float)
    noise = robust_sd(_transients(level, usable, sfreq)[usable])
    peaks = find_peaks(level, distance=max(1, 0.15 * sfreq))[0]
    prominence = peak_prominences(level, peaks, wlen=int(sfreq))
    high = prominence[0] > _BLINK_HEIGHT * noise
    peaks, prominence = peaks[high], tuple(part[high] for part in prominence)
    top, half, low, foot = (
        peak_widths(level, peaks, depth, prominence) for depth in (0.2, 0.5, 0.7, 0.9)
    )
    keep = (half[0] > _BLINK_WIDTH[0] * sfreq) & (half[0] < _BLINK_WIDTH[1] * sfreq)
    # A glance up and back is flat on top, and ends faster than a lid can open.
    keep &= (top[0] < 0.65 * low[0]) | (low[3] - top[3] > 0.03 * sfreq)
    if keep.any():
        count = max(3, round(3 * usable.sum() / sfreq / 60))
        large = np.median(np.sort(prominence[0][keep])[-count:])
        keep &= prominence[0] > _BLINK_SHARE * large
    start = np.maximum(foot[2], half[2] - 0.1 * sfreq) - 0.03 * sfreq
    stop = np.minimum(foot[3], half[3] + 0.25 * sfreq) + 0.05 * sfreq
    return np.c_[start, peaks, stop][keep].astype(np.int64).clip(0, len(level))


def learn_blinks(
    velocity: np.ndarray, seeds: np.ndarray, usable: np.ndarray, sfreq: float
) -> np.ndarray:
    """Return the spatial filter for blinks; zeros if there are none."""
    stride = max(1, int(sfreq / 100))
    velocity, usable, sfreq = velocity[:, ::stride], usable[::stride], sfreq / stride
    slow = np.array(
        [
            _transients(np.cumsum(row, dtype=float), usable, sfreq)
            for row in seeds @ velocity
        ]
    )
    # Blinks go one way only. The median of three derivations ignores a loose electrode.
    skew = np.percentile(slow[:, usable], [0.3, 99.7], axis=1).sum(axis=0)
    best = np.argsort(-np.abs(skew))[: 3 if len(velocity) >= 8 else 1]
    seed = np.median(slow[best] * np.sign(skew[best, None]), axis=0)
    trace = np.diff(seed, prepend=seed[0])

    rise = convolve1d(velocity, np.ones(round(0.1 * sfreq)), origin=0, mode="constant")
    level = np.cumsum(velocity, axis=1)
    weights = np.zeros(len(velocity))
    for _ in range(2):
        blinks = find_blinks(trace, usable, sfreq)
        blinks = blinks[usable[blinks[:, 1]]]
        calm = usable & ~timeline.spans_to_mask(blinks[:, ::2], len(usable))
        if not len(blinks) or not calm.any():
            break
        start, peak, stop = (level.take(at, axis=1, mode="clip") for at in blinks.T)
        shapes = peak - (start + stop) / 2
        pattern = (shapes / np.linalg.norm(seeds @ shapes, axis=0)).mean(axis=1)
        weights = best_filters(pattern, rise[:, thinned(calm)])
        trace = weights @ velocity
    return weights


def step_score(velocity: np.ndarray, usable: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the speed in units of the noise, which muscle can raise for a while."""
    score = np.zeros(velocity.shape[1], np.float32)
    for axis in velocity:
        score += (axis / local_sd(axis, usable, 2.0, sfreq)) ** 2
    return np.sqrt(score) * usable


def local_sd(
    trace: np.ndarray, usable: np.ndarray, seconds: float, sfreq: float
) -> np.ndarray:
    """Return the running standard deviation, but no less than the usual one."""
    usual = robust_sd(trace[thinned(usable)])
    local = 1.4826 * running_median(np.abs(trace), usable, seconds, sfreq)
    return np.maximum(local, usual or np.inf)


def find_steps(
    velocity: np.ndarray, score: np.ndarray, sfreq: float, threshold: float
) -> Steps:
    """Find the fast changes of level that last, in up to two smoothed traces."""
    peaks = find_peaks(score, threshold, distance=max(1, 0.08 * sfreq))[0]
    reach = round(0.1 * sfreq)
    around = velocity.take(
        peaks[:, None] + np.arange(-reach, reach + 1), 1, mode="clip"
    )
    along = np.einsum("anl,an->nl", around, velocity[:, peaks])
    along /= along[:, [reach]]
    before, after = (
        np.cumprod(side > 0.5, axis=1).sum(axis=1)
        for side in (along[:, :reach][:, ::-1], along[:, reach + 1 :])
    )
    width = before + after + 1
    # A high-pass adds a steady backward drift on both sides, which would hide the step.
    # One value for all events: each one's own would let noise through.
    flanks = np.c_[along[:, : reach // 2], along[:, -(reach // 2) :]]
    drift = min(0.0, float(np.median(flanks))) if len(peaks) else 0.0
    # A brain rhythm or a muscle twitch is soon back where it began.
    level = np.cumsum(along - drift, axis=1)
    lasting = np.median(level[:, reach:], axis=1) - np.median(level[:, :reach], axis=1)
    keep = (lasting > 0.6 * width) & (width < _STEP_DURATION[1] * sfreq)
    # A saccade's velocity is above half its peak for about 60% of its duration.
    duration = np.sqrt((width**2 - (_BLUR * sfreq) ** 2).clip(0)) / 0.6
    duration = duration.clip(*np.multiply(_STEP_DURATION, sfreq))
    centre = peaks + (after - before - 1) / 2  # a difference lies between two samples
    spans = np.c_[centre - duration / 2, centre + duration / 2 + 1].round().astype(int)
    return Steps(spans[keep], peaks[keep])


def learn_steps(
    velocity: np.ndarray,
    seeds: np.ndarray,
    axes: np.ndarray | None,
    usable: np.ndarray,
    sfreq: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return filters for the eyes' two axes of rotation, and their patterns.

    The start is the directions in which the seeds move fastest, or the ``axes``.
    Whichever ends up finding the most steps wins.
    """
    stride = max(1, int(sfreq / 125))
    velocity, usable, sfreq = velocity[:, ::stride], usable[::stride], sfreq / stride
    velocity = np.ascontiguousarray(velocity)
    near = seeds @ velocity[:, thinned(usable)]
    size = np.linalg.norm(near, axis=0)
    fastest = near[:, size >= np.percentile(size, 98)]
    fastest /= np.linalg.norm(fastest, axis=0) + 1e-30
    directions = np.linalg.eigh(fastest @ fastest.T)[1].T[::-1] @ seeds
    starts = [directions[:2], directions[2:4], axes]
    results = [
        _refine_steps(velocity, start, usable, sfreq)
        for start in starts
        if start is not None and len(start)
    ]
    return max(results, key=lambda result: result[0])[1:]


def _refine_steps(
    velocity: np.ndarray, filters: np.ndarray, usable: np.ndarray, sfreq: float
) -> tuple[int, np.ndarray, np.ndarray]:
    """Find steps and fit filters to them in turn; also count the steps at the end."""
    patterns = np.zeros_like(filters)
    margin = round(_BLUR * sfreq)
    for threshold in _STEP_THRESHOLDS:
        traces = filters.astype(np.float32) @ velocity
        score = step_score(traces, usable, sfreq)
        spans, peaks = find_steps(traces, score, sfreq, threshold)
        moving = timeline.spans_to_mask(spans + [-margin, margin], len(usable))
        calm = velocity[:, thinned(usable & ~moving, 8000)]
        if len(peaks) < 5 or not calm.size:
            break
        # Each step counts alike, so that one large artifact cannot turn the filters.
        weight = 1 / np.linalg.norm(traces[:, peaks], axis=0)
        found = (traces[:, peaks] * weight) @ (velocity[:, peaks] * weight).T
        filters = best_filters(found, calm)
        power, turn = np.linalg.eigh(np.atleast_2d(np.cov(filters @ calm)))
        live = power > 1e-9 * power[-1]
        filters = (turn[:, live] / np.sqrt(power[live])).T @ filters
        patterns = np.linalg.pinv(found @ filters.T) @ found
    return int((score[peaks] > 5).sum()), filters, patterns


def _transients(level: np.ndarray, usable: np.ndarray, sfreq: float) -> np.ndarray:
    """Remove drift and steps, but not what is over within half a second."""
    return level - running_median(level, usable, 1.0, sfreq)
