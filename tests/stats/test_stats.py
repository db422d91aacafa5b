"""Each test finds what is there, and little where nothing is."""

import numpy as np
import pytest
from scipy.signal import coherence, lfilter

from mne_icar import stats

SFREQ, ONSETS = 100, np.arange(1, 29, 0.7)


def sluggish(rng):
    return lfilter([0.3], [1, -0.95], rng.normal(size=3000))


def responses(onsets, wave):
    train = np.bincount(np.round(onsets * SFREQ).astype(int), minlength=3000)
    return np.convolve(train, wave)[:3000]


@pytest.mark.parametrize(("slope", "expected"), [(0, 0.5), (1, 1.0), (2, 1.5)])
def test_dfa(slope, expected):
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=2**16))
    noise = np.fft.irfft(spectrum / np.arange(1, 2**15 + 2) ** (slope / 2))
    result = stats.dfa(1e-6 * noise + 0.02, 1000)
    assert result.exponent == pytest.approx(expected, abs=0.04)
    assert result.scales[0] == 0.016


def test_event_locking_finds_the_response_and_its_time():
    signal = sluggish(np.random.default_rng(0)) + responses(
        ONSETS + 0.1, 2 * np.hanning(11)
    )
    result = stats.event_locking(signal, np.r_[-5, ONSETS[::-1], 29.9], SFREQ)
    assert result.n_trials == len(ONSETS)
    assert result.pvalue < 0.005
    assert result.times[result.average.argmax()] == pytest.approx(0.15, abs=0.011)


def test_noise_free_responses():
    signal = responses(ONSETS, np.hanning(11))
    assert stats.event_locking(signal, ONSETS, SFREQ).pvalue < 0.001
    assert stats.compare_stimuli(signal, ONSETS[::2], ONSETS[1::2], SFREQ).pvalue == 1


def test_compare_stimuli_sees_the_difference_not_the_shared_response():
    a, b = ONSETS[::2], ONSETS[1::2]
    shared = sluggish(np.random.default_rng(1)) + responses(ONSETS, 5 * np.hanning(21))
    same = stats.compare_stimuli(shared, a, b, SFREQ)
    assert same.pvalue > 0.05
    result = stats.compare_stimuli(
        shared + responses(a, 2 * np.hanning(11)), a, b, SFREQ
    )
    assert result.pvalue < 0.01
    assert (result.average - same.average)[10:21] == pytest.approx(2 * np.hanning(11))


def test_lag_and_sign():
    rng = np.random.default_rng(0)
    reference = sluggish(rng)
    signal = 0.3 * rng.normal(size=3000) - np.roll(reference, 12)
    result = stats.lagged_correlation(signal, reference, SFREQ)
    assert result.lag == 0.12
    assert result.r == pytest.approx(
        np.corrcoef(signal[12:], reference[:-12])[0, 1], abs=0.02
    )
    assert result.pvalue < 0.001


def test_periodic_coupling():
    rng, phase = np.random.default_rng(0), 2 * np.pi * 4 * np.arange(3000) / SFREQ
    signal, reference = (
        sluggish(rng) + 0.6 * np.cos(phase),
        np.sign(np.sin(phase + 0.1)),
    )
    result = stats.coherence(signal, reference, SFREQ, fmin=1, fmax=10, window=1)
    assert abs(result.freq - 4) <= 1
    assert result.pvalue < 0.001
    assert (result.coherence[result.freqs > 6] < result.threshold).all()
    assert stats.lagged_correlation(signal, reference, SFREQ).pvalue < 0.001


def test_coherence_of_steady_signals_is_scipys_and_agrees_with_its_threshold():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 3000))
    for gain in np.linspace(0, 1, 8):
        y = gain * x + noise
        result = stats.coherence(x, y, SFREQ, window=1)
        expected = coherence(x, y, nperseg=100, noverlap=0, detrend="linear")[1]
        assert result.coherence == pytest.approx(expected[1:-1], abs=1e-6)
        assert (result.pvalue < 0.05) == (result.coherence.max() > result.threshold)


def test_one_burst_does_not_hide_coherence():
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    noise[1000:1200] *= 100
    assert stats.coherence(x, x + 0.5 * noise, SFREQ).pvalue < 0.01


def test_a_slope_is_no_difference_between_stimuli():
    signal = np.random.default_rng(0).normal(size=3000) + np.arange(3000) / 20
    a, b = ONSETS[::2], ONSETS[1::2]
    assert stats.compare_stimuli(signal, a, b, SFREQ, tmin=0).pvalue > 0.05
    signal += responses(a, np.full(45, 2))
    assert stats.compare_stimuli(signal, a, b, SFREQ, tmin=0).pvalue < 0.01


def test_a_single_step_has_a_lag_but_no_pvalue():
    step = 1.0 * (np.arange(3000) > 1000)
    result = stats.lagged_correlation(step, step, SFREQ)
    assert result.lag == 0
    assert np.isnan(result.pvalue)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: stats.dfa(0 * x), "flat"),
        (lambda x: stats.dfa(np.r_[x, np.nan]), "NaN"),
        (lambda x: stats.dfa([x, x]), "one time course"),
        (lambda x: stats.dfa(x[:100]), "longer signal"),
        (lambda x: stats.coherence(x, x[1:], SFREQ), "differ in length"),
        (lambda x: stats.coherence(x, x, SFREQ, fmax=60), "Nyquist"),
        (lambda x: stats.coherence(x, x, SFREQ, window=10), "8 times"),
        (lambda x: stats.lagged_correlation(x, x, SFREQ, max_lag=9), "eighth"),
        (lambda x: stats.event_locking(x, ONSETS * SFREQ, SFREQ), "in seconds"),
        (lambda x: stats.event_locking(x, ONSETS, SFREQ, tmin=1, tmax=0), "tmin"),
        (lambda x: stats.event_locking(x, 5 + ONSETS / 50, SFREQ), "overlap"),
        (lambda x: stats.compare_stimuli(x, ONSETS, ONSETS[1:], SFREQ), "pair by pair"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(sluggish(np.random.default_rng(0)))
