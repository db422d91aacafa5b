"""Unrelated signals get uniform p-values, whatever they are like."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from mne_icar import stats
from mne_icar.solvers._significance import match_pvalue

SFREQ, N, ROWS = 50, 1500, 5
BAND = butter(8, (9, 11), "bandpass", fs=SFREQ, output="sos")


def white(rng):
    return rng.normal(size=(ROWS, N))


def heartbeats(rng):
    beats = np.cumsum(rng.integers(20, 50, (ROWS, 80)), axis=1) - 50
    return 1.0 * np.array([np.isin(np.arange(N), row) for row in beats])


KINDS = {
    "sluggish": lambda rng: lfilter([1], [1, -0.95], white(rng)),
    "narrow": lambda rng: sosfilt(BAND, rng.normal(size=(ROWS, 2 * N)))[:, N:],
    "skewed": heartbeats,
    "shared bursts": lambda rng: white(rng) * np.exp(rng.normal(size=15)).repeat(100),
    "walks": lambda rng: white(rng).cumsum(axis=1),
    "shared trend": lambda rng: white(rng) + 100 * np.exp(-np.arange(N) / 1000),
}


@pytest.mark.parametrize("kind", KINDS)
def test_false_alarms(kind):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(40):
        *data, y = KINDS[kind](rng)
        x, onsets = data[0], np.sort(rng.uniform(1, 29, 30))
        pvalues.append(
            [
                stats.event_locking(x, onsets, SFREQ, tmax=0.2).pvalue,
                stats.compare_stimuli(x, onsets[::2], onsets[1::2], SFREQ).pvalue,
                stats.lagged_correlation(x, y, SFREQ, max_lag=0.1).pvalue,
                stats.coherence(x, y, SFREQ, window=1).pvalue,
                match_pvalue(np.array(data), y, np.eye(ROWS - 1), np.arange(2)),
            ]
        )
    # A right test passes each of the two limits in 999 runs of 1000.
    assert (np.sum(np.array(pvalues) < 0.05, axis=0) <= 7).all()
    assert (np.sum(np.array(pvalues) < 0.5, axis=0) >= 10).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_match_is_found_among_many_channels(kind):
    rng = np.random.default_rng(0)
    *data, y = np.vstack([KINDS[kind](rng) for _ in range(8)])
    data = np.array([data[0] + 3 * y, *data[1:]])
    data = np.linalg.qr(data.T - data.mean(axis=1))[0].T
    assert match_pvalue(data, y, np.eye(len(data)), np.arange(1)) < 0.01
