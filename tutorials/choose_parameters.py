"""Choose the filter, the overweighting and the threshold for your own data."""

# %% The defaults come from one study. The quality measures need no truth, so they can
# test other settings on any recording. This one is simulated, which lets us check
# their advice at the end.
import matplotlib.pyplot as plt

from mne_icar import ICA, evaluate, find_bads_gaze, simulation, viz

sim = simulation.simulate("reading", duration=80, sfreq=250, n_channels=20, rng=0)
raw = sim.raw

# %% Start with the settings of an ordinary ICA: 1 to 40 Hz, no overweighting.
ordinary = dict(l_freq=1, h_freq=40, proportion=0)
ica = ICA(method="opticat", fit_params=ordinary, rng=0).fit(raw)
ica.exclude, _ = find_bads_gaze(ica, raw)
cleaned = ica.apply(raw.copy())
viz.plot_saccade_average(raw, cleaned, show=False)

# %% A good correction has a corneoretinal residue near zero, a spike residue at its
# noise floor, and little overcorrection.
measures = evaluate.measure(raw, cleaned, stimulus="stimulus")
for name in ("corneoretinal", "spike", "spike_floor", "overcorrection"):
    print(f"{name}: {1e6 * getattr(measures, name):.2f} µV")

# %% The threshold needs no new fit. A low one removes more artifact, and more brain.
curve = evaluate.threshold_curve(ica, raw)
viz.plot_sweep(curve, show=False)

# %% The other settings do. Add n_jobs=-1 to use every core, or client= for Dask.
result = evaluate.sweep(raw, l_freqs=[0.5, 2, 4], h_freqs=[None], rng=0)
viz.plot_sweep(result, show=False)
columns = ["l_freq", "proportion", "threshold", "undercorrection", "signal_change"]
print(result.table.nsmallest(5, "cost")[columns])
print("Recommended:", result.best)

# %% The result holds the recommended ICA, ready to apply. In a study, sweep a few
# participants and then use one setting for all: result.best["fit_params"].
for name, fitted in (("ordinary", ica), ("recommended", result.ica)):
    print(name, {key: f"{value:.0%}" for key, value in sim.score(fitted).items()})

# %% Last, ask whether the removed components come out again in each half of the
# recording. Near-Gaussian brain components often do not, and that does no harm.
stable = evaluate.stability(result.ica, raw, rng=0)
print(
    "The removed components repeat with r =", stable.score[result.ica.exclude].round(2)
)
viz.plot_stability(stable, show=False)
plt.show()
