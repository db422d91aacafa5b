"""False alarms and power of every p-value.

Usage: python benchmarks/significance.py [RUNS [SEED [KIND ...]]]
"""

import sys
import warnings
from functools import cache, partial

import mne
import numpy as np
from _common import DATA, print_table
from reference import SFREQ, as_raw, coloured, rhythm
from scipy import signal
from scipy.io import loadmat

from mne_icar import ICA, stats
from mne_icar.solvers._significance import match_pvalue

N, CHANNELS = 7500, 8
TIMES = np.arange(N) / SFREQ


def heartbeat(rng, period=None):
    intervals = (period or rng.uniform(0.6, 1)) * rng.uniform(0.85, 1.15, 60)
    beats = np.cumsum(intervals) - rng.random()
    samples = (beats[(beats > 0) & (beats < TIMES[-1])] * SFREQ).astype(int)
    wave = np.convolve(np.bincount(samples, minlength=N), np.hanning(11), "same")
    return 7 * wave + 0.15 * rng.normal(size=N)


def bursts(rng):
    """Return a loudness that jumps every 0.5 to 3 s."""
    levels = np.exp(rng.normal(size=60))[
        np.searchsorted(np.cumsum(rng.uniform(0.5, 3, 60)), TIMES)
    ]
    return levels / np.sqrt(np.mean(levels**2))


def pink(rng):
    return coloured(rng, 1, n=N)[0]


def settling(rng):
    return 20 * np.exp(-TIMES / rng.uniform(10, 30)) + rng.normal(size=N)


def each(draw, reference=None, gain=lambda rng: 1):
    """Draw the channels and the reference apart, and give them one loudness."""

    def pair(rng):
        loudness = gain(rng)
        data = np.array([draw(rng) for _ in range(CHANNELS)])
        return loudness * data, loudness * (reference or draw)(rng)

    return pair


@cache
def recordings():
    """Return two people's EEG, and a third one's, with that one's EOG and ECG."""
    eeglab = mne.io.read_raw_eeglab(DATA / "eeglab_sample/eeglab_data.set").resample(
        SFREQ
    )
    runs = map(mne.io.read_raw, sorted(DATA.glob("tmsi_eye_movements/*.fif")))
    tmsi = np.hstack([run.resample(SFREQ).get_data() for run in runs])
    oset = loadmat(DATA / "oset_eeg/EEGdata.mat")["data"].T
    return {
        "eeglab": eeglab.get_data(),
        "tmsi": tmsi,
        "eog": oset[22:25],
        "ecg": oset[25:],
    }


def excerpt(rng, name, count):
    data = recordings()[name]
    start = rng.integers(data.shape[1] - N)
    part = data[rng.choice(len(data), count, replace=False), start : start + N]
    return (part - part.mean(axis=1, keepdims=True)) / np.diff(part).std() / 3


def real(eeg, reference):
    return lambda rng: (excerpt(rng, eeg, CHANNELS), excerpt(rng, reference, 1)[0])


def as_loud_as_real_eeg(rng):
    data = excerpt(rng, "eeglab", CHANNELS)
    power = np.convolve((data**2).mean(axis=0), np.hanning(125), "same")
    return data, np.sqrt(power / power.mean()) * pink(rng)


def white(rng):
    return rng.normal(size=N)


KINDS = {
    "White": each(white),
    "Pink": each(pink),
    "9 to 11 Hz": each(lambda rng: rhythm(rng, n=N)),
    "Pink, on and off": each(
        pink, lambda rng: 2.0 * ((rng.random(N) < 0.004).cumsum() % 2)
    ),
    "Pink, square wave": each(
        pink, lambda rng: signal.square(rng.uniform(2, 75) * (TIMES + rng.random()))
    ),
    "Skewed: heartbeats": each(heartbeat),
    "Skewed: equal heart rates": each(lambda rng: heartbeat(rng, 0.8)),
    "Skewed: log-normal": each(lambda rng: np.exp(pink(rng)) / 2),
    "Bursts": each(lambda rng: bursts(rng) * white(rng)),
    "Shared bursts": each(pink, gain=bursts),
    "Shared bursts, skewed": each(heartbeat, gain=bursts),
    "Both grow louder": each(white, gain=lambda rng: np.where(TIMES > 24, 2, 2 / 3)),
    "Drift: random walks": each(lambda rng: white(rng).cumsum() / 8),
    "Drift: both settle": each(settling),
    "Real: EEG, EOG": real("eeglab", "eog"),
    "Real: EEG, ECG": real("eeglab", "ecg"),
    "Real: raw EEG, EEG": real("tmsi", "eeglab"),
    "Real: EEG, as loud": as_loud_as_real_eeg,
}


def pvalues(data, reference, onsets):
    x, whitened = data[0], np.linalg.qr(data.T - data.mean(axis=1))[0].T

    def icar(lags):  # the fit's own test, without the time that the fit takes
        return match_pvalue(whitened.astype("f4"), reference, np.eye(CHANNELS), lags)

    return {
        "`event_locking`": stats.event_locking(x, onsets, SFREQ).pvalue,
        "`compare_stimuli`": stats.compare_stimuli(
            x, onsets[::2], onsets[1::2], SFREQ
        ).pvalue,
        "`lagged_correlation`": stats.lagged_correlation(
            x, reference, SFREQ, max_lag=0.2
        ).pvalue,
        "`coherence`": stats.coherence(x, reference, SFREQ).pvalue,
        "icar": icar(np.arange(1)),
        "icar, lags": icar(np.arange(-12, 13)),
    }


def run(pair, rng, related):
    data, reference = pair(rng)
    onsets = np.sort(rng.uniform(1, 29, 40))
    if related:
        train = np.bincount((onsets[::2] * SFREQ).astype(int), minlength=N)
        data[0] += 0.2 * reference + np.convolve(train, np.hanning(25))[:N]
    return pvalues(data, reference, onsets)


def two_leads(rng, related):
    """Whole fits; only if related does the second lead have a source of its own."""
    sources = rng.laplace(size=(CHANNELS, N))
    leads = sources[0] + rng.choice([0.3, 1, 3]) * rng.normal(size=(2, N))
    leads[1] += 0.2 * related * sources[1]
    ica = ICA(method="icar", fit_params={"reference": leads}).fit(as_raw(sources))
    return {"icar, second lead": ica.reference_pvalues_[1]}


def rates(trial, runs, rng):
    null = [trial(rng, False) for _ in range(runs)]
    true = [trial(rng, True) for _ in range(runs // 10)]
    return {
        test: "{:.1f} / {:.0f}".format(
            *(100 * np.mean([p[test] < 0.05 for p in found]) for found in (null, true))
        )
        for test in null[0]
    }


def main(runs=400, seed=0, *wanted):
    trials = {name: partial(run, pair) for name, pair in KINDS.items()}
    for table in (trials, {"Two leads of one source": two_leads}):
        rows = [
            {"Signals": name}
            | rates(trial, int(runs), np.random.default_rng([int(seed), number]))
            for number, (name, trial) in enumerate(table.items())
            if not wanted or any(part in name for part in wanted)
        ]
        if rows:
            print_table(rows)


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
