"""The saccade detector of Engbert and Kliegl (2003), set as in Dimigen (2020)."""

import numpy as np

from ..._utils.spans import cover, gaps, overlaps, spans_to_mask, split_mask, widen
from ._detected import Events
from ._kinematics import mean_steps, measure, split_losses

THRESHOLD = 5.0  # in median-based standard deviations of the velocity
# Seconds, as published: the shortest saccade, the margin around lost gaze, and the time
# after a saccade in which another is its oscillation.
_MIN_DURATION, _LOSS_MARGIN, _MIN_INTERVAL = 0.010, 0.050, 0.050
_EYE_GONE = 1.0  # an eye lost for longer leaves the decision to the other


def detect_engbert(
    eyes: list[np.ndarray], sfreq: float, runs: np.ndarray, threshold: float
) -> Events:
    """Detect eye events in one ``(2, n_samples)`` array per eye."""
    length = runs[-1, 1]
    missing = [np.isnan(eye[0]) for eye in eyes]
    gone = []
    for mask in missing:
        spans = split_mask(mask, runs)
        gone.append(spans[spans[:, 1] - spans[:, 0] > _EYE_GONE * sfreq])
    lost = np.logical_and.reduce(missing)
    for mask, spans in zip(missing, gone, strict=True):
        lost |= mask & ~spans_to_mask(spans, length)
    losses = split_mask(lost, runs)
    unsafe = widen(losses, round(_LOSS_MARGIN * sfreq), runs)
    safe = ~spans_to_mask(unsafe, length)

    found = [_one_eye(eye, safe, sfreq, runs, threshold) for eye in eyes]
    saccades = cover(np.concatenate(found), runs)
    for own, absent in zip(found, gone, strict=True):
        saccades = saccades[overlaps(saccades, np.r_[own, absent])]
    saccades = saccades[~overlaps(saccades, unsafe)]
    interval = saccades[1:, 0] - (saccades[:-1, 1] - 1)
    run = np.searchsorted(runs[:, 0], saccades[:, 0], "right")
    late = (interval >= _MIN_INTERVAL * sfreq) | (np.diff(run) > 0)
    saccades = saccades[np.r_[True, late][: len(saccades)]]

    fixations = gaps(saccades, runs)
    fixations = fixations[~overlaps(fixations, unsafe)]
    blinks, dropouts = split_losses(losses, losses, sfreq, runs)
    steps = mean_steps(eyes, sfreq, runs)[0]
    speed = np.hypot(*_velocity(np.cumsum(steps, axis=1), runs)) * sfreq
    return Events(
        saccades, fixations, blinks, dropouts, measure(steps, speed, saccades)
    )


def _velocity(eye: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return the five-point velocity per sample; it narrows at each run's ends."""
    velocity = np.zeros_like(eye)
    for start, stop in runs[runs[:, 1] - runs[:, 0] > 2]:
        x, out = eye[:, start:stop], velocity[:, start:stop]
        out[:, 2:-2] = (x[:, 4:] + x[:, 3:-1] - x[:, 1:-3] - x[:, :-4]) / 6
        out[:, 1] = (x[:, 2] - x[:, 0]) / 2
        out[:, -2] = (x[:, -1] - x[:, -3]) / 2
    return velocity


def _one_eye(
    eye: np.ndarray, safe: np.ndarray, sfreq: float, runs: np.ndarray, threshold: float
) -> np.ndarray:
    radius = np.zeros(eye.shape[1])
    for velocity in _velocity(eye, runs):
        valid = velocity[safe & np.isfinite(velocity)]
        if not len(valid):
            continue
        variance = np.median(valid**2) - np.median(valid) ** 2
        if variance <= 0:  # coarsely quantised gaze: most velocities are 0
            variance = valid.var()
        if variance > 0:
            radius += velocity**2 / (threshold**2 * variance)
    spans = split_mask(radius > 1, runs)
    return spans[spans[:, 1] - spans[:, 0] >= round(_MIN_DURATION * sfreq)]
