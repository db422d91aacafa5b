"""Our methods beside their peers, scored against the simulator's truth.

Eye events are detected from the noisy gaze; no method sees the true ones.
"""

import argparse
import json
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from _common import DATA, print_table
from mne_icalabel import label_components

from mne_icar import ICA, annotate_eye_movements, evaluate, find_bads_gaze
from mne_icar.simulation import simulate

KINDS = ("scenes", "reading", "real gaze", "real gaze and EEG", "MEG")
MEG_COMPONENTS = 60
COLUMNS = {
    "ocular_left": "Ocular left",
    "spike_left": "Spike left",
    "brain_change": "Brain changed",
    "lambda_kept": "Lambda kept",
}


def real_eeg():
    """The EEGLAB sample's stretches without large eye artifacts, cross-faded."""
    folder = DATA / "eeglab_sample"
    raw = mne.io.read_raw_eeglab(folder / "eeglab_data.set", preload=True)
    montage = mne.channels.read_custom_montage(folder / "eeglab_chan32.locs")
    raw.rename_channels(dict(zip(raw.ch_names, montage.ch_names, strict=True)))
    raw.set_montage(montage).set_channel_types({"EOG1": "eog", "EOG2": "eog"})
    length, fade = 192, 16
    data = raw.get_data()
    data -= data.mean(axis=1, keepdims=True)
    slow = raw.filter(None, 10, picks="all").get_data(["FPz", "EOG1", "EOG2"])
    slow -= slow.mean(axis=0)
    ramp, pieces = np.linspace(0, 1, fade), [data[:, :fade]]
    for start in range(0, raw.n_times - length - fade, length):
        span = slice(start, start + length + fade)
        if np.ptp(slow[:, span], axis=1).max() < 80e-6:
            piece = data[:, span].copy()
            piece[:, :fade] = pieces.pop() * (1 - ramp) + piece[:, :fade] * ramp
            pieces += [piece[:, :-fade], piece[:, -fade:]]
    return mne.io.RawArray(np.hstack(pieces), raw.info)


def meg_head():
    """A real helmet and head, with a vertical and a horizontal EOG."""
    folder = DATA / "meg_head"
    helmet = mne.read_evokeds(folder / "test-ave.fif.gz", 0).pick(["meg", "eog"])
    info = mne.create_info(["HEOG"], helmet.info["sfreq"], "eog")
    raw = mne.io.RawArray(helmet.data, helmet.info)
    raw.add_channels([mne.io.RawArray(raw[0][0], info)], force_update_info=True)
    return dict(
        info=raw.info,
        bem=folder / "sample-320-320-320-bem-sol.fif",
        trans=folder / "sample_audvis_trunc-trans.fif",
    )


def recording(kind, seed, duration):
    if kind in ("scenes", "reading"):
        return simulate(kind, duration=duration, rng=seed)
    if kind == "MEG":
        return simulate(duration=duration / 2, rng=seed, **meg_head())
    gaze = mne.io.read_raw_eyelink(DATA / "eyelink" / "test_eyelink.asc")
    more = dict(background=real_eeg(), sfreq=128) if "EEG" in kind else {}
    return simulate(duration=duration, gaze=gaze, rng=seed, **more)


def ours(raw, seed, method):
    count = MEG_COMPONENTS if "meg" in raw and method == "opticat" else None
    ica = ICA(count, method=method, rng=seed).fit(raw)
    ica.exclude = find_bads_gaze(ica, raw)[0]
    return ica


def infomax(raw, seed, h_freq, count=None):
    """MNE's extended Infomax, decimated as far as the low-pass allows."""
    ica = ICA(count, method="infomax", fit_params=dict(extended=True), rng=seed)
    return ica.fit(raw, decim=max(int(raw.info["sfreq"] / (2.5 * h_freq)), 1))


def filtered(raw, l_freq, h_freq):
    kinds = [kind for kind in ("meg", "eeg", "eog") if kind in raw]
    h_freq = h_freq if h_freq < raw.info["sfreq"] / 2 else None
    return raw.copy().pick(kinds).filter(l_freq, h_freq, picks="all")


def usual(raw, seed):
    train = filtered(raw, 1, 40)
    ica = infomax(train, seed, 40, MEG_COMPONENTS if "meg" in raw else None)
    # The EEGLAB sample has no EOG electrode above the eyes.
    eog = ["FPz", "EOG1", "EOG2"] if "FPz" in raw.ch_names else None
    ica.exclude = ica.find_bads_eog(train, eog)[0]
    return ica


def iclabel(raw, seed):
    train = filtered(raw, 1, 100).pick("eeg").set_eeg_reference()
    ica = infomax(train, seed, 100, train.info["nchan"] - 1)
    labels = label_components(train, ica, method="iclabel")["labels"]
    ica.exclude = [i for i, label in enumerate(labels) if label == "eye blink"]
    return lambda raw: ica.apply(raw.set_eeg_reference())


def regression(raw, seed):
    """Regress on bipolar EOG where it can be derived: that holds the least brain."""
    pairs = {"h": ("LO2", "LO1"), "v1": ("Fp1", "IO1"), "v2": ("Fp2", "IO2")}
    if "FPz" in raw.ch_names:
        pairs = {"h": ("EOG1", "EOG2"), "v": ("FPz", "EOG1")}

    def prepare(raw):
        if "eeg" in raw:
            steps = np.vstack([raw[a][0] - raw[b][0] for a, b in pairs.values()])
            info = mne.create_info(list(pairs), raw.info["sfreq"], "eog")
            raw.add_channels([mne.io.RawArray(steps, info)], force_update_info=True)
            raw.set_eeg_reference()
        return raw

    eog = list(pairs) if "eeg" in raw else "eog"
    model = mne.preprocessing.EOGRegression(picks_artifact=eog)
    model.fit(prepare(filtered(raw, 0.3, 40)))
    return lambda raw: model.apply(prepare(raw))


METHODS = {
    '`"opticat"`': lambda raw, seed: ours(raw, seed, "opticat"),
    '`"gaze-icar"`': lambda raw, seed: ours(raw, seed, "gaze-icar"),
    "`find_bads_eog`": usual,
    "EOG regression": regression,
    "ICLabel": iclabel,
    "MSEC": lambda raw, seed: evaluate.msec(raw).apply,
}


def scores(kind, seed, duration, cache):
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    sim, rows = None, []
    for name, method in METHODS.items():
        if (kind, name) == ("MEG", "ICLabel"):
            continue
        key = f"{kind}, {duration:g} s, seed {seed}, {name}"
        if key not in known:
            if sim is None:
                sim = recording(kind, seed, duration)
                sim.raw.set_annotations(annotate_eye_movements(sim.raw))
            known[key] = sim.score(method(sim.raw, seed))
            if cache:
                cache.write_text(json.dumps(known, indent=1))
        rows.append({"Data": kind, "Method": name} | known[key])
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--duration", type=float, default=324, help="MEG gets half")
    parser.add_argument("--cache", type=Path, help="a JSON file to resume from")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    table = pd.DataFrame(
        row
        for kind in args.kinds
        for seed in range(args.seeds)
        for row in scores(kind, seed, args.duration, args.cache)
    )
    rows = []
    for (kind, name), group in table.groupby(["Data", "Method"], sort=False):
        rows.append({"Data": kind, "Method": name})
        for column, title in COLUMNS.items():
            mean, least, most = 100 * group[column].agg(["mean", "min", "max"])
            rows[-1][title] = f"{mean:.1f} ({least:.0f}-{most:.0f})"
    print("Per cent: mean (least-most) over the seeds.\n")
    print_table(rows)


if __name__ == "__main__":
    main()
