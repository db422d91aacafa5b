"""Blinks in EEG, EOG or MEG.

They are first found in plain derivations near the eyes. Those give their topography,
and so the spatial filter that passes it with the least background.
"""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import find_peaks, peak_prominences, peak_widths

from ..._screen.findings import findings
from ..._utils import timeline
from ..._utils.spans import cover, gaps, spans_to_mask
from ._filters import (
    best_filters,
    cut_jumps,
    robust_sd,
    running_median,
    smooth,
    thinned,
    whitened_size,
    whitener,
)
from ._sensors import MANY_CHANNELS, Sensors

MARGINS = (-0.03, 0.05)  # seconds that the lid moves beyond the foot of the wave
_RATE = 100.0  # Hz; enough for the lid
_CLOSING, _OPENING = 0.1, 0.25  # seconds that the lid takes at most, beyond half height
_REFRACTORY = 0.15  # seconds; no one blinks again sooner
_BLINK_WIDTH = (0.06, 0.5)  # seconds at half height, from a flicker to a sleepy lid
# In standard deviations of the background. Blinks reach 20 to 60 at the forehead, in
# real and simulated EEG; without any, noise reaches 11 once in a few minutes.
_BLINK_HEIGHT, _CONVINCING = 8.0, 14.0
_BLINK_SHARE = 0.3  # of this person's large blinks; less is a twitch of the lid
_FEWEST_BLINKS = 3  # a minute, with open eyes: so many of the largest are blinks
_POINTED = 0.65  # a blink's width at 80% of its height over that at 30%; a box has 1
_SLOWER_THAN_SACCADE = 0.03  # seconds from 80% to 30%
_TAILS = (0.3, 99.7)  # percentiles; the peaks of a few blinks a minute fill such a tail


def detect_blinks(inst: timeline.Inst, runs: np.ndarray) -> np.ndarray:
    """Return the spans of the blinks' waves."""
    sensors = Sensors(inst, runs, _RATE)
    sfreq, excerpt = sensors.sfreq, sensors.excerpt()
    if excerpt is None:
        return runs[:0]
    differences, usable, _ = excerpt
    white = whitener(differences[:, thinned(usable)])
    if not len(white):
        return runs[:0]
    cut_jumps(differences, whitened_size(white, differences), len(white))
    velocity = smooth(differences, sfreq)
    seeds = sensors.seeds(robust_sd(velocity[:, thinned(usable)]))
    if not len(seeds):
        return runs[:0]
    weights = learn_blinks(velocity, seeds, usable, sfreq)
    if len(usable) == sensors.length:
        trace = weights[None] @ differences
    else:
        trace, _ = sensors.filtered(weights[None], white)
    breaks = np.r_[sensors.breaks, sensors.dead(trace)]
    usable = sensors.interior(breaks, sensors.length)
    blinks = find_blinks(smooth(trace[0], sfreq), usable, sfreq)
    blinks = blinks[:, ::2] * sensors.factor + sensors.factor // 2
    return cover(blinks, gaps(findings(inst).skipped, runs))


def find_blinks(velocity: np.ndarray, usable: np.ndarray, sfreq: float) -> np.ndarray:
    """Return ``[start, peak, stop]`` of the blinks, which point upward in the trace."""
    level = np.cumsum(velocity, dtype=float)
    noise = robust_sd(_transients(level, usable, sfreq)[usable])
    peaks = find_peaks(level, distance=max(1, _REFRACTORY * sfreq), plateau_size=(1, sfreq / 2))[0]
    prominence = peak_prominences(level, peaks, wlen=int(sfreq))
    high = prominence[0] > _BLINK_HEIGHT * noise
    peaks, prominence = peaks[high], tuple(part[high] for part in prominence)
    top, half, low, foot = (
        peak_widths(level, peaks, depth, prominence) for depth in (0.2, 0.5, 0.7, 0.9)
    )
    keep = (half[0] > _BLINK_WIDTH[0] * sfreq) & (half[0] < _BLINK_WIDTH[1] * sfreq)
    # A glance up and back is flat on top, and ends faster than a lid can open.
    keep &= (top[0] < _POINTED * low[0]) | (low[3] - top[3] > _SLOWER_THAN_SACCADE * sfreq)
    if keep.any():
        count = round(_FEWEST_BLINKS * max(1, usable.sum() / sfreq / 60))
        large = np.median(np.sort(prominence[0][keep])[-count:])
        keep &= prominence[0] > _BLINK_SHARE * large
        if keep.sum() < count:
            keep &= prominence[0] > _CONVINCING * noise
    start = np.maximum(foot[2], half[2] - _CLOSING * sfreq) + MARGINS[0] * sfreq
    stop = np.minimum(foot[3], half[3] + _OPENING * sfreq) + MARGINS[1] * sfreq
    return np.c_[start, peaks, stop][keep].astype(np.int64).clip(0, len(level))


def learn_blinks(
    velocity: np.ndarray, seeds: np.ndarray, usable: np.ndarray, sfreq: float
) -> np.ndarray:
    """Return the spatial filter for blinks; zeros if there are none."""
    slow = np.array(
        [
            _transients(np.cumsum(row, dtype=float), usable, sfreq)
            for row in seeds @ velocity
        ]
    )
    # Blinks go one way only. The median of three derivations ignores a loose electrode.
    skew = np.percentile(slow[:, usable], _TAILS, axis=1).sum(axis=0)
    best = np.argsort(-np.abs(skew))[: 3 if len(velocity) >= MANY_CHANNELS else 1]
    seed = np.median(slow[best] * np.sign(skew[best, None]), axis=0)
    trace = np.diff(seed, prepend=seed[0])

    rise = convolve1d(velocity, np.ones(round(_CLOSING * sfreq)), mode="constant")
    level = np.cumsum(velocity, axis=1)
    weights = np.zeros(len(velocity))
    for _ in range(2):
        blinks = find_blinks(trace, usable, sfreq)
        blinks = blinks[usable[blinks[:, 1]]]
        calm = usable & ~spans_to_mask(blinks[:, ::2], len(usable))
        if not len(blinks) or not calm.any():
            break
        start, peak, stop = (level.take(at, axis=1, mode="clip") for at in blinks.T)
        shapes = peak - (start + stop) / 2
        pattern = (shapes / np.linalg.norm(seeds @ shapes, axis=0)).mean(axis=1)
        weights = best_filters(pattern, rise[:, thinned(calm)])
        trace = weights @ velocity
    return weights


def _transients(level: np.ndarray, usable: np.ndarray, sfreq: float) -> np.ndarray:
    """Remove drift and steps, but not what is over within half a second."""
    return level - running_median(level, usable, 1.0, sfreq)
