"""Both eye methods against the simulation's truth, beside MNE's usual recipe.

python benchmarks/accuracy.py [--seeds N] [--figure FILE]
"""

import argparse

import mne
import numpy as np
from _common import print_table

from mne_icar import ICA, find_bads_gaze, viz
from mne_icar.simulation import simulate


def ours(method, **fit_params):
    def fit(raw):
        ica = ICA(method=method, fit_params=fit_params, rng=0).fit(raw)
        ica.exclude, _ = find_bads_gaze(ica, raw)
        return ica

    return fit


def usual(raw):
    filtered = raw.copy().pick(["eeg", "eog"]).filter(1, 40, picks="all")
    options = dict(extended=True, ortho=False, tol=1e-4)
    ica = mne.preprocessing.ICA(method="picard", fit_params=options, random_state=0)
    ica.fit(filtered, decim=5)
    filtered = mne.set_bipolar_reference(
        filtered, ["LO2", "Fp1"], ["LO1", "IO1"], ["HEOG", "VEOG"], drop_refs=False
    )
    ica.exclude, _ = ica.find_bads_eog(filtered, ["HEOG", "VEOG"])
    return ica


FITS = {
    "MNE: 1-40 Hz, `find_bads_eog`": usual,
    '`"opticat"`': ours("opticat"),
    '`"opticat"`, `l_freq=3`': ours("opticat", l_freq=3),
    '`"opticat"`, `spike_window=(-0.02, 0.04)`': ours(
        "opticat", spike_window=(-0.02, 0.04)
    ),
    '`"gaze-icar"`': ours("gaze-icar"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="for each task")
    parser.add_argument("--figure", help="only draw the README's picture")
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    if arguments.figure:
        raw = simulate(rng=0).raw
        cleaned = ours("opticat")(raw).apply(raw.copy())
        viz.plot_saccade_average(raw, cleaned, show=False).savefig(
            arguments.figure, dpi=90
        )
        raise SystemExit
    scores = {name: [] for name in FITS}
    for task in ("scenes", "reading"):
        for seed in range(arguments.seeds):
            sim = simulate(task, rng=seed)
            for name, fit in FITS.items():
                scores[name].append(sim.score(fit(sim.raw)))
    rows = []
    for name, runs in scores.items():
        rows.append({"Method": name})
        for key in runs[0]:
            values = 100 * np.array([run[key] for run in runs])
            rows[-1][key] = (
                f"{values.mean():.1f}% ({values.min():.0f}-{values.max():.0f})"
            )
    print_table(rows)
