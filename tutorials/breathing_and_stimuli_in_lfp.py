"""Find the breathing and checkerboard components in five LFP channels."""

# %%
# A simulated mouse: five electrodes in a row, a thermistor at the nose, and two
# checkerboards shown in turn. Three strong background sources hide two weak ones.
import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import lfilter

from mne_icar import ICA, references, stats

mne.set_log_level("WARNING")
rng = np.random.default_rng(0)
sfreq = 1000
times = np.arange(80 * sfreq) / sfreq
phase = (
    2 * np.pi * (1.8 * times + 0.8 * np.sin(0.4 * times) + 0.2 * np.sin(1.3 * times))
)
nose = (1 + 0.4 * np.sin(0.3 * times)) * np.cos(phase) + np.sin(0.1 * times)
onsets = np.cumsum(rng.uniform(0.7, 1.0, 88))
shown = np.zeros(len(times))
for number, onset in enumerate(onsets):  # pattern A drives the cortex harder than B
    shown[(times >= onset + 0.04) & (times < onset + 0.34)] = (1.0, 0.6)[number % 2]

background = lfilter([0.2], [1, -0.98], rng.normal(size=(5, len(times))))
truth = {
    "Breathing": np.cos(phase - 0.4) + 0.4 * background[3],
    "Checkerboard": lfilter([0.05], [1, -0.95], 2 * shown) + 0.3 * background[4],
}
sources = np.r_[0.2 * np.array(list(truth.values())), background[:3]]
lfp = rng.normal(size=(5, 5)) @ sources + 0.01 * rng.normal(size=sources.shape)
names = [f"LFP{i}" for i in range(1, 6)] + ["Nose"]
info = mne.create_info(names, sfreq, 5 * ["seeg"] + ["misc"])
raw = mne.io.RawArray(np.r_[1e-4 * lfp, [nose]], info)
raw.set_annotations(mne.Annotations(onsets, 0.3, 44 * ["A", "B"]))

# %%
# Only the timing of the thermistor's peaks and troughs means anything, so the first
# reference keeps nothing else. The second is on while a pattern is. We fit the first
# 30 s alone, and keep the rest for tests that the fit cannot have biased.
breath = references.from_extrema(raw, "Nose")
pattern = references.from_annotations(raw, ["A", "B"], delay=0.05)
ica = ICA(method="icar", fit_params=dict(reference=[breath, pattern]))
ica.fit(raw, stop=30.0)
print("p-values of the references:", ica.reference_pvalues_)
ours = ica.get_sources(raw).get_data()[:2]

# %%
# The tempting alternative is to append the references as channels and run Infomax.
# Components that look just like the references do come out, but they are made from
# the appended channels: they appear even when the LFP is unrelated noise.


def appended(data):
    stacked = mne.io.RawArray(
        np.r_[data, [breath, pattern]], mne.create_info(7, sfreq, "eeg")
    )
    blind = ICA(method="fast-infomax", rng=0).fit(stacked, decim=10)
    outputs = blind.get_sources(stacked).get_data()
    r = np.corrcoef([breath, pattern], outputs)[:2, 2:]
    best = np.abs(r).argmax(axis=1)
    print("Appended references, best r with them:", np.abs(r).max(axis=1).round(2))
    return outputs[best] * np.sign(r[[0, 1], best])[:, None]


theirs = appended(lfp)
appended(rng.laplace(size=lfp.shape))

# %%
# Check the components on the 50 s that the fit has not seen.
later = slice(30 * sfreq, None)
breathing, visual = ours[:, later]
peaks = references.find_extrema(raw, "Nose")[0] - 30
locking = stats.event_locking(breathing, peaks, sfreq, tmin=-0.25, tmax=0.25)
lagged = stats.lagged_correlation(breathing, breath[later], sfreq, max_lag=0.25)
coherent = stats.coherence(breathing, breath[later], sfreq, fmax=10)
paired = stats.compare_stimuli(visual, onsets[::2] - 30, onsets[1::2] - 30, sfreq)
print(f"DFA exponent of LFP1: {stats.dfa(lfp[0], sfreq).exponent:.2f}")

# %%
fig, axes = plt.subplots(2, sharex=True, figsize=(9, 5), layout="constrained")
for ax, (name, source), *outputs in zip(axes, truth.items(), ours, theirs, strict=True):
    ax.plot(times, (source - source.mean()) / source.std(), color="0.75", lw=4)
    for label, output in zip(["icar", "Appended"], outputs, strict=True):
        r = np.corrcoef(output, source)[0, 1]
        ax.plot(times, output / output.std(), lw=1, label=f"{label}: r = {r:.2f}")
    ax.set(title=f"{name} (truth in grey)", ylabel="SD", ylim=(-3, 4.5))
    ax.legend(loc="upper right", ncols=2)
axes[1].set(xlim=(40, 44), xlabel="Time (s)")

fig, axes = plt.subplots(2, 2, figsize=(9, 5), layout="constrained")
panels = [
    (
        "Locked to the peaks of breaths",
        locking,
        locking.times,
        locking.average,
        "Time (s)",
    ),
    ("Correlation with breathing", lagged, lagged.lags, lagged.correlations, "Lag (s)"),
    ("Coherence with breathing", coherent, coherent.freqs, coherent.coherence, "Hz"),
    ("Pattern A minus B", paired, paired.times, paired.average, "Time (s)"),
]
for ax, (title, result, x, y, label) in zip(axes.flat, panels, strict=True):
    ax.plot(x, y)
    ax.set(title=f"{title}: p = {result.pvalue:.1g}", xlabel=label)
plt.show()
