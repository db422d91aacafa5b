"""ICA with reference beside FastICA, regression and DSS.

Usage: python benchmarks/reference.py [PART ...]
Parts: paper weak negentropy real heartbeat speed
"""

import sys
import warnings

import mne
import numpy as np
from _common import DATA, print_table, timed
from scipy import signal
from scipy.io import loadmat
from sklearn.decomposition import FastICA

from mne_icar import ICA, references

SFREQ, N = 250.0, 5000
TIMES = np.arange(N) / SFREQ


def coloured(rng, count, exponent=1.0, n=N):
    """Cut from a longer signal, so that the end does not join the start."""
    spectrum = np.fft.rfft(rng.standard_normal((count, 2 * n)))
    spectrum /= np.r_[np.inf, 1 : n + 1] ** (exponent / 2)
    noise = np.fft.irfft(spectrum)[:, :n]
    return (noise - noise.mean(axis=1, keepdims=True)) / noise.std(
        axis=1, keepdims=True
    )


def rhythm(rng, band=(9, 11), n=N):
    sos = signal.butter(4, band, "bandpass", fs=SFREQ, output="sos")
    wave = signal.sosfiltfilt(sos, rng.standard_normal(3 * n))[n:-n]
    return wave / wave.std()


def as_raw(data, sfreq=SFREQ):
    return mne.io.RawArray(data * 1e-5, mne.create_info(len(data), sfreq, "eeg"))


def icar(data, **params):
    ica = ICA(method="icar", fit_params=params).fit(raw := as_raw(data))
    return ica.get_sources(raw).get_data(), ica.reference_pvalues_


def r(a, b):
    return abs(np.corrcoef(a, b)[0, 1])


def regress(data, target):
    centred = data - data.mean(axis=1, keepdims=True)
    return np.linalg.lstsq(centred.T, target, rcond=None)[0] @ centred


def fastica(data, source):
    """The best component, chosen with knowledge of the truth."""
    found = FastICA(random_state=0).fit_transform(data.T).T
    return max(found, key=lambda component: r(component, source))


def dss(data, biased):
    from meegkit.dss import dss0

    filters = dss0(np.cov(data), np.cov(biased), keep2=1e-12)[0]
    return filters[:, 0] @ data


def summarise(runs, **columns):
    print_table(
        [
            {"Method": name}
            | {
                title: f"{reduce(np.array([run[name] for run in runs])):.3f}"
                for title, reduce in (
                    columns or {"Median r": np.median, "Worst r": min}
                ).items()
            }
            for name in runs[0]
        ]
    )


def paper():
    print("One strong source and two 40 dB weaker, 3 channels, 20 seeds")
    runs = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        weak = np.array([np.sin(2 * np.pi * 7 * TIMES), signal.sawtooth(19 * TIMES)])
        data = rng.normal(size=(3, 3)) @ np.r_[rng.laplace(size=(1, N)), 0.01 * weak]
        spectra = [signal.welch(source, SFREQ, nperseg=1000) for source in weak]
        found = {
            "icar, spectra": icar(data, spectrum=spectra)[0],
            "icar, square waves": icar(data, reference=np.sign(weak))[0],
            "FastICA": [fastica(data, source) for source in weak],
        }
        runs.append({name: min(map(r, y, weak)) for name, y in found.items()})
    summarise(runs)


def weak():
    sos = signal.butter(4, (8, 12), "bandpass", fs=SFREQ, output="sos")
    for noise in (0.001, 0.01):
        runs = []
        for seed in range(40):
            rng = np.random.default_rng(seed)
            source = rhythm(rng)
            sources = np.r_[[source * 10 ** (-30 / 20)], coloured(rng, 15)]
            data = rng.normal(size=(16, 16)) @ sources + noise * rng.normal(
                size=(16, N)
            )
            if r(regress(data, source), source) <= 0.7:
                continue
            square, prior = np.sign(source), signal.welch(source, SFREQ, nperseg=500)
            found = {
                "Best linear filter": regress(data, source),
                "icar, square wave": icar(data, reference=square)[0][0],
                "icar, band": icar(data, band=(8, 12))[0][0],
                "icar, spectrum": icar(data, spectrum=prior)[0][0],
                "Regression on the square wave": regress(data, square),
                "DSS, band": dss(data, signal.sosfiltfilt(sos, data)),
                "FastICA": fastica(data, source),
            }
            runs.append({name: r(y, source) for name, y in found.items()})
        best = np.array([run["Best linear filter"] for run in runs])
        print(f"Weak rhythm, sensor noise {noise}, {len(runs)} of 40 seeds")
        shares = {
            "Median r": np.median,
            "Worst share of the best": lambda x, b=best: min(x / b),
        }
        summarise(runs, **shares)


def negentropy():
    print("12 Laplacian sources and channels, 20 seeds: median r")
    rows = []
    for name, leak, noise in [
        ("source + 0.5 x another + noise of SD 1", 0.5, 1),
        ("source + noise of SD 12", 0, 12),
        ("the source itself", 0, 0),
    ]:
        runs = []
        for seed in range(20):
            rng = np.random.default_rng(seed)
            sources = rng.laplace(size=(12, N)) / np.sqrt(2)
            data = rng.normal(size=(12, 12)) @ sources + 0.01 * rng.normal(size=(12, N))
            reference = sources[0] + leak * sources[1] + noise * rng.normal(size=N)
            found = icar(data, reference=reference)[0][0], regress(data, reference)
            runs.append([r(y, sources[0]) for y in (*found, fastica(data, sources[0]))])
        medians = np.median(runs, axis=0).round(3)
        names = ["icar", "Regression", "FastICA"]
        rows.append({"Reference": name} | dict(zip(names, medians, strict=True)))
    print_table(rows)


def real():
    data = np.loadtxt(DATA / "daisy_fetal_ecg" / "FOETAL_ECG.dat")[:, 1:].T
    phase, freqs = (
        (np.arange(data.shape[1]) - 87 + 56) % 112 - 56,
        np.arange(0, 40, 0.05),
    )
    pulses = 1.0 * (np.abs(phase) <= 5)
    events = references.from_events(
        as_raw(data), np.outer(87 + 112 * np.arange(22), [1, 0, 0])
    )
    comb = sum(np.exp(-0.5 * ((freqs - k * 2.23) / 0.15) ** 2) for k in range(1, 16))
    found = {
        "icar, pulse train": icar(data, reference=pulses)[0][0],
        "icar, from_events every 112 samples": icar(data, reference=events)[0][0],
        "icar, 15 harmonics of 2.23 Hz": icar(data, spectrum=(freqs, comb))[0][0],
        "icar, band of 15 to 40 Hz": icar(data, band=(15, 40))[0][0],
        "Regression on the pulse train": regress(data, pulses),
    }
    rows = []
    for name, y in found.items():
        y = (y - y.mean()) / y.std() * np.sign(np.mean((y - y.mean()) ** 3))
        beats = signal.find_peaks(y, height=2.5, distance=40)[0]
        spacing = f"{np.diff(beats).min()} to {np.diff(beats).max()}"
        rows.append({"Method": name, "Peaks": len(beats), "Samples apart": spacing})
    print_table(rows)

    data = loadmat(DATA / "oset_eeg" / "EEGdata.mat")["data"].T
    rows = []
    for name, row in {"EOG 1": 22, "EOG 2": 23, "EOG 3": 24, "ECG": 25}.items():
        y, p = icar(data[:22], reference=data[row])
        blind, ceiling = fastica(data[:22], data[row]), regress(data[:22], data[row])
        values = [f"{r(x, data[row]):.3f}" for x in (y[0], ceiling, blind)]
        columns = dict(zip(["icar", "Regression", "FastICA"], values, strict=True))
        alike = {"icar with regression": f"{r(y[0], ceiling):.3f}", "p": f"{p[0]:.1g}"}
        rows.append({"Reference": name} | columns | alike)
    print_table(rows)

    raw = as_raw(data[:22]).add_channels([as_ecg(data[25])]).filter(1, None)
    rows = []
    for lags in (None, "auto"):
        ica = ICA(method="icar", fit_params={"reference": "ECG", "lags": lags}).fit(raw)
        figures = ica.reference_closeness_, ica.reference_costs_, ica.reference_pvalues_
        names = ["Closeness", "Cost", "p"]
        rows.append(
            {"lags": lags}
            | {n: f"{x[0]:.2g}" for n, x in zip(names, figures, strict=True)}
        )
    print_table(rows)


def as_ecg(lead):
    return mne.io.RawArray([1e-5 * lead], mne.create_info(["ECG"], SFREQ, "ecg"))


def heartbeat():
    """Real EEG plus another person's real ECG, turned in phase and delayed."""
    eeg = mne.io.read_raw_eeglab(DATA / "eeglab_sample/eeglab_data.set", preload=True)
    eeg = 1e5 * eeg.resample(SFREQ).filter(1, None).get_data()
    lead = loadmat(DATA / "oset_eeg" / "EEGdata.mat")["data"][:, 25]
    analytic = signal.hilbert(mne.filter.filter_data(lead.astype(float), SFREQ, 1, 40))
    rows = []
    for size in (0.5, 0.2, 0.05, 0.02):
        runs = []
        for seed in range(8):
            rng = np.random.default_rng(seed)
            brain = eeg[:, (start := rng.integers(40_000)) : start + len(lead)]
            wave = np.roll(
                analytic * np.exp(2j * np.pi * rng.random()), rng.integers(12)
            )
            heart = np.outer(rng.normal(size=len(eeg)), wave.real)
            heart *= size * brain.std() / heart.std()
            raw, run = as_raw(brain + heart).add_channels([as_ecg(lead)]), []
            for lags in ("auto", None):
                ica = ICA(method="icar", fit_params={"reference": "ECG", "lags": lags})
                after = 1e5 * ica.fit(raw).apply(raw.copy(), exclude=[0]).get_data(
                    "eeg"
                )
                run += [(after - brain).std() / heart.std(), bool(ica.labels_)]
            runs.append(run)
        error, warned, unlagged, _ = np.transpose(runs)
        rows.append(
            {
                "Heart over EEG": size,
                "Error left": f"{np.median(error):.2f}",
                "With lags=None": f"{np.median(unlagged):.2f}",
                "Made worse": (error > 1).sum(),
                "Warned": int(warned.sum()),
            }
        )
    print_table(rows)


def speed():
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(64, 150_000))
    raw = as_raw(rng.normal(size=(64, 64)) @ sources)
    ica = ICA(method="icar", fit_params={"reference": np.sign(sources[0])})
    ours = min(timed(ica.fit, raw)[1] for _ in range(3))
    theirs = timed(mne.preprocessing.ICA(64, random_state=0).fit, raw)[1]
    print(f"icar {ours:.2f} s, MNE's FastICA {theirs:.1f} s, ratio {theirs / ours:.0f}")


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    parts = (paper, weak, negentropy, real, heartbeat, speed)
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
