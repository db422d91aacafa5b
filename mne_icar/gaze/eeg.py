"""Eye events from EEG and EOG alone."""

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from .._timeline import spans_to_mask
from .events import Events, gaps, overlaps, split_mask, widen

THRESHOLD = 5.0


def detect_eeg(raw: mne.io.BaseRaw, runs: np.ndarray, threshold: float) -> Events:
    """Detect steps and blinks in the two strongest slow directions of the data."""
    sfreq = raw.info["sfreq"]
    picks = mne.pick_types(raw.info, eeg=True, eog=True)
    if not len(picks):
        picks = mne.pick_types(raw.info, meg="mag")
    steps = np.diff(raw.get_data(picks), prepend=0.0)
    steps[:, runs[:, 0]] = 0
    velocity = gaussian_filter1d(np.nan_to_num(steps), 0.008 * sfreq)
    velocity -= velocity.mean(axis=0)
    velocity = np.linalg.eigh(velocity @ velocity.T)[1][:, -2:].T @ velocity
    velocity /= np.median(np.abs(velocity), axis=1, keepdims=True) * 1.48 + 1e-30
    lid = np.cumsum(velocity[np.argmax(np.abs(velocity).max(axis=1))])
    lid *= np.sign(np.mean((lid - gaussian_filter1d(lid, 0.2 * sfreq)) ** 3))
    peaks = find_peaks(lid, prominence=1.5 * sfreq, wlen=int(0.6 * sfreq))[0]
    blinks = widen(np.c_[peaks, peaks + 1], int(0.15 * sfreq), runs)
    blinks = split_mask(spans_to_mask(blinks, raw.n_times), runs)
    saccades = split_mask(np.hypot(*velocity) > threshold, runs)
    saccades = saccades[~overlaps(saccades, blinks)]
    fixations = gaps(np.r_[saccades, blinks], runs)
    return Events(saccades, fixations, blinks, blinks[:0], {})
