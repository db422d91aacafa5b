"""Eye events from EEG, EOG or MEG alone.

Filters are learned on an excerpt and then run over the whole recording, so that only
four traces are ever held at full length.
"""

import re
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger
from scipy.signal import find_peaks

from ..._utils import timeline
from ..._utils.spans import (
    cover,
    gaps,
    mask_to_spans,
    reduce_spans,
    spans_to_mask,
    within,
)
from ._blinks import find_blinks, learn_blinks
from ._detected import Events
from ._filters import robust_sd, smooth, thinned, whitener
from ._sensors import Sensors
from ._spike import SpikeFilter, learn_spike
from ._steps import find_steps, learn_steps, step_score

THRESHOLD = 5.0  # in standard deviations of the background
_TOGETHER = 0.65  # a spike and a step at once each need only this share of it
_CONVINCING = 1.4  # at least one saccade must reach this multiple of it
_EXCERPT = (24, 10.0)  # the number of pieces to learn from, and their seconds
_GUARD = 0.03  # no filter that finds saccades reaches further from a join
_REFRACTORY = 0.08  # saccades do not follow one another sooner
_RISE = 0.05  # the longest that a saccade takes to reach its peak velocity
_SHORTEST = 0.02
_LONGEST_FIXATION = 1.0
_BAD = re.compile(r"bad(?!.*(blink|sacc|eye|eog))", re.IGNORECASE)


class _Filters(NamedTuple):
    white: np.ndarray  # (rank, n_channels)
    blink: np.ndarray  # (n_channels,)
    steps: np.ndarray  # (n_axes, n_channels)
    patterns: np.ndarray  # (n_axes, n_channels)
    spike: SpikeFilter | None


def detect_eeg(raw: mne.io.BaseRaw, runs: np.ndarray, threshold: float) -> Events:
    """Detect saccades by their spike and step, and blinks by their shape."""
    sensors = Sensors(raw, runs)
    sfreq, factor = sensors.sfreq, sensors.factor
    filters = _learn(sensors, runs)
    if filters is None:
        return Events(runs[:0], runs[:0], runs[:0], runs[:0], {})
    spike = filters.spike
    logger.info(
        f"Using {len(sensors.picks)} channels. "
        + ("They show the" if spike else "Small saccades are missed: they show no")
        + " spike potential."
    )
    rows = np.vstack(
        [filters.blink, filters.steps, *([spike.weights] if spike else [])]
    )
    pieces = [
        np.vstack([rows @ piece, _size(filters.white, piece)], dtype=np.float32)
        for piece in sensors.read(0, sensors.length)
    ]
    traces, size = np.split(np.hstack(pieces), [-1])
    del pieces
    breaks = np.r_[
        _dead(traces, sfreq), _cut_jumps(traces, size[0], len(filters.white))
    ]
    usable = _interior(np.r_[breaks, runs[:, [0, 0]] // factor], sensors.length, sfreq)
    velocity = smooth(traces[: 1 + len(filters.steps)], sfreq)
    blinks = find_blinks(velocity[0], usable, sfreq)[:, ::2]
    usable &= ~spans_to_mask(blinks, len(usable))
    spikes = spike.score(traces[-1], usable, sfreq) if spike else np.zeros(len(usable))
    saccades, moves = _saccades(velocity[1:], spikes, usable, sfreq, threshold)

    measures = {}
    axes = sensors.axes
    if axes is not None and len(filters.patterns) == 2 and filters.patterns.any():
        right, up = axes @ filters.patterns.T @ moves
        measures["direction"] = np.degrees(np.arctan2(up, right)) % 360
    saccades, blinks = saccades * factor + factor // 2, blinks * factor + factor // 2
    blinks = cover(blinks, runs)
    fixations = gaps(np.r_[saccades, blinks, breaks * factor], runs)
    # Long stretches hide small saccades, and their drift lowers the variance ratio.
    longest = round(_LONGEST_FIXATION * raw.info["sfreq"])
    fixations[:, 1] = np.minimum(fixations[:, 1], fixations[:, 0] + longest)
    return Events(saccades, fixations, blinks, runs[:0], measures)


def _dead(differences: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the spans in which nothing was recorded: all is NaN or constant."""
    spans = mask_to_spans(np.count_nonzero(differences, axis=0) == 0)
    return spans[spans[:, 1] - spans[:, 0] > _GUARD * sfreq]


def _size(white: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """Return how far the channels move at each sample; noise gives about 1."""
    whitened = white.astype(np.float32) @ differences
    return np.sqrt(np.einsum("cn,cn->n", whitened, whitened) / len(white))


def _cut_jumps(differences: np.ndarray, size: np.ndarray, rank: int) -> np.ndarray:
    """Zero and return the unmarked joins and electrode pops, which look like steps.

    They take a single sample, and no eye is that fast.
    """
    # With few channels, noise alone varies too much to tell a small jump.
    least = 1 + 5 / np.sqrt(rank)
    at = (
        np.flatnonzero(size[1:-1] > least * np.maximum(size[:-2], size[2:]).clip(1)) + 1
    )
    differences[:, at] = 0
    return np.c_[at - 1, at + 1]


def _interior(breaks: np.ndarray, length: int, sfreq: float) -> np.ndarray:
    """Mark the samples that are clear of some spans and of both ends."""
    guard = round(_GUARD * sfreq)
    spans = np.r_[breaks, [[0, 0], [length, length]]] + [-guard, guard]
    return ~spans_to_mask(spans, length)


def _excerpt(sensors: Sensors, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Read pieces from all over the recording, and mark what is fit to learn from."""
    count, size = _EXCERPT[0], round(_EXCERPT[1] * sensors.sfreq)
    starts = np.linspace(0, sensors.length - size, count).astype(int)
    if sensors.length <= count * size:
        starts, size = np.zeros(1, int), sensors.length
    differences = np.hstack(
        [piece for start in starts for piece in sensors.read(start, start + size)]
    )
    samples = (starts[:, None] + np.arange(size)).ravel()
    seams = np.arange(0, len(samples), size)[:, None] + [0, 0]
    breaks = np.r_[seams, _dead(differences, sensors.sfreq)]
    usable = _interior(breaks, len(samples), sensors.sfreq)
    joins = runs[:, [0, 0]] // sensors.factor
    usable &= _interior(joins, sensors.length, sensors.sfreq)[samples]
    bad = timeline.locate(sensors.raw, timeline.matches(sensors.raw, _BAD)).spans
    good = (
        usable
        & _interior(bad // sensors.factor, sensors.length, sensors.sfreq)[samples]
    )
    return differences, good if good.sum() > usable.sum() / 10 else usable


def _learn(sensors: Sensors, runs: np.ndarray) -> _Filters | None:
    sfreq = sensors.sfreq
    if sensors.length < sfreq:
        return None
    differences, usable = _excerpt(sensors, runs)
    if usable.sum() < sfreq / 2:
        return None
    white = whitener(differences[:, thinned(usable)])
    if not len(white):
        return None
    jumps = _cut_jumps(differences, _size(white, differences), len(white))
    usable &= _interior(jumps, len(usable), sfreq)
    velocity = smooth(differences, sfreq)
    seeds = sensors.seeds(robust_sd(velocity[:, thinned(usable)]))
    if not len(seeds):
        return None
    blink = learn_blinks(velocity, seeds, usable, sfreq)
    blinks = find_blinks(blink.astype(np.float32) @ velocity, usable, sfreq)
    usable &= ~spans_to_mask(blinks[:, ::2], len(usable))
    steps, patterns = learn_steps(velocity, seeds, sensors.axes, usable, sfreq)
    traces = steps.astype(np.float32) @ velocity
    del velocity
    score = step_score(traces, usable, sfreq)
    onsets = find_steps(traces, score, sfreq, THRESHOLD).spans[:, 0]
    spike = learn_spike(differences, onsets, usable, sfreq)
    return _Filters(white, blink, steps, patterns, spike)


def _saccades(
    velocity: np.ndarray,
    spikes: np.ndarray,
    usable: np.ndarray,
    sfreq: float,
    threshold: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the saccades and their steps, NaN where none shows."""
    score = step_score(velocity, usable, sfreq)
    steps = find_steps(velocity, score, sfreq, threshold).spans
    onsets = find_peaks(spikes, _TOGETHER * threshold, distance=_REFRACTORY * sfreq)[0]
    after = score.take(onsets[:, None] + np.arange(round(_RISE * sfreq)), mode="clip")
    stepping = after.max(axis=1) > _TOGETHER * threshold
    duration = np.maximum(2 * after.argmax(axis=1) * stepping, round(_SHORTEST * sfreq))
    sharp = np.c_[onsets, onsets + duration][stepping | (spikes[onsets] > threshold)]

    guard = round(_GUARD * sfreq)
    whole = np.array([[0, len(score)]])
    spans = cover(np.r_[steps, sharp] + [0, guard], whole) - [0, guard]
    # The spike times a saccade better than its step does.
    first = np.r_[sharp[:, 0], len(score)][np.searchsorted(sharp[:, 0], spans[:, 0])]
    early = first < np.minimum(spans[:, 0] + guard, spans[:, 1] - 2)
    spans[early, 0] = first[early]
    spans = spans[spans[:, 1] - spans[:, 0] > 1]
    spans = spans[within(spans, mask_to_spans(usable))]
    around = spans + [-guard, guard]  # the level at onset is the spike's peak
    moves = np.array([reduce_spans(np.add, axis, around) for axis in velocity])
    clear = reduce_spans(np.maximum, score, spans) > threshold
    # Filters that were fitted to mere noise lift some of it just over the threshold.
    size = reduce_spans(np.maximum, np.maximum(score, spikes), spans)
    count = len(spans) if (size > _CONVINCING * threshold).any() else 0
    return spans[:count], np.where(clear, moves, np.nan)[:, :count]
