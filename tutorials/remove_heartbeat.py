"""Remove the heartbeat from EEG, with an ECG channel or with the beats' times."""

# %%
# We add a heartbeat to simulated EEG. The ECG lead sees the same heart, but also
# noise and a wandering baseline of its own.
import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_icar import ICA, references, simulation

mne.set_log_level("WARNING")
rng = np.random.default_rng(0)
raw = simulation.simulate(duration=60, sfreq=250, n_channels=32, rng=0).raw
raw.pick("eeg").filter(1, None)
without_heart = raw.get_data()

lags = raw.times - np.cumsum(rng.uniform(0.75, 0.95, 80))[:, None]
waves = [(0, 0.012, 1.0), (0.03, 0.012, -0.3), (0.25, 0.04, 0.25)]  # R, S and T
heart = sum(h * np.exp(-0.5 * ((lags - t) / w) ** 2).sum(axis=0) for t, w, h in waves)
positions = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
field = 2e-4 * (positions - positions.mean(axis=0)) @ [1, 0.5, 0]
field += 5e-6 * rng.normal(size=len(field))  # electrodes pick it up unevenly
raw.apply_function(
    lambda x: x + np.outer(field, heart - heart.mean()), channel_wise=False
)
lead = heart + 0.3 * np.sin(1.5 * raw.times) + 0.03 * rng.normal(size=len(heart))
ecg = mne.io.RawArray([1e-3 * lead], mne.create_info(["ECG"], 250, "ecg"))
raw.add_channels([ecg], force_update_info=True)

# %%
# Name the channel, and component 0 is the heartbeat: there is nothing to look for.
# `l_freq` keeps the lead's baseline out of the fit. Regression would subtract the
# lead itself, with its noise; here the lead only chooses a spatial filter.
ica = ICA(method="icar", fit_params=dict(reference="ECG", l_freq=1.0)).fit(raw)
print(f"p = {ica.reference_pvalues_[0]:.1g}")
cleaned = ica.apply(raw.copy(), exclude=[0])

# %%
# The times of the beats are enough, wherever they come from.
events = mne.preprocessing.find_ecg_events(raw)[0]
pulses = references.from_events(raw, events, delay=-0.012, duration=0.028)
timed = ICA(method="icar", fit_params=dict(reference=pulses)).fit(raw)

# %%
# A spatial filter cannot separate the heart perfectly from brain activity with a
# similar topography. If the heartbeat is faint and its field smooth, excluding the
# component can take more brain signal than heartbeat, so look at what else changed.
results = {
    "Before": raw,
    "ECG as reference": cleaned,
    "Beats as reference": timed.apply(raw.copy(), exclude=[0]),
}
fig, axes = plt.subplots(1, 3, sharey=True, figsize=(10, 3.5), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    # Only a simulation can subtract the true EEG, to show the error alone.
    error = mne.io.RawArray(
        result.get_data("eeg") - without_heart, ica.info, raw.first_samp
    )
    average = mne.Epochs(error, events, tmin=-0.2, tmax=0.45, baseline=None).average()
    ax.plot(average.times, 1e6 * average.data.T, color="C0", lw=0.6)
    rms = 1e6 * error.get_data().std()
    ax.set(
        title=f"{name}\nerror over all samples: {rms:.1f} µV",
        xlabel="Time from beat (s)",
    )
axes[0].set_ylabel("Mean error (µV)")
ica.plot_components(0, show=False)
plt.show()
