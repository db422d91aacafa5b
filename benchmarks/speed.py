"""The whole OPTICAT fit beside MNE's solvers on the same overweighted data.

python benchmarks/speed.py [CASE ...] [--limit SECONDS]
"""

import argparse
import multiprocessing
import warnings

import mne
import numpy as np
from _common import DATA, print_table, timed
from scipy.stats import differential_entropy

from mne_icar import ICA, annotate_eye_movements
from mne_icar.simulation import simulate

PEERS = {
    "Infomax": dict(method="infomax", fit_params=dict(extended=True)),
    "Picard": dict(method="picard", fit_params=dict(extended=True, ortho=False)),
    "Picard-O": dict(method="picard"),
}


def meg():
    info = mne.io.read_info(DATA / "meg_head" / "test-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=[]))
    raw = simulate(duration=120, info=info, rng=0).raw
    return mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04))


def real():
    files = sorted((DATA / "tmsi_eye_movements").glob("*.fif"))
    raw = mne.concatenate_raws([mne.io.read_raw(file, preload=True) for file in files])
    return raw.set_annotations(raw.annotations + annotate_eye_movements(raw))


CASES = {
    "45": lambda: simulate(rng=0).raw,
    "32": lambda: simulate(duration=120, n_channels=32, rng=0).raw,
    "64": lambda: simulate(duration=120, n_channels=64, rng=0).raw,
    "128": lambda: simulate(duration=180, n_channels=128, rng=0).raw,
    "306": meg,
    "real": real,
}


def overweighted(raw, names):
    """Build the paper's training data with MNE and NumPy alone."""
    filtered = raw.copy().pick(names).filter(2, None, picks="all")
    data = filtered.get_data()
    onsets = mne.events_from_annotations(raw, {"saccade": 1})[0][:, 0] - raw.first_samp
    window = np.arange(
        *np.round(np.array([-0.02, 0.01]) * raw.info["sfreq"]), dtype=int
    )
    onsets = onsets[(onsets + window[0] >= 0) & (onsets + window[-1] < raw.n_times)]
    snippets = data[:, onsets[:, None] + window]
    snippets = (snippets - snippets.mean(axis=2, keepdims=True)).reshape(len(data), -1)
    repeated = snippets[:, np.arange(raw.n_times) % snippets.shape[1]]
    return mne.io.RawArray(np.c_[data, repeated], filtered.info)


def information(ica, training):
    """Return the mutual information between components in nats, plus a constant."""
    sources = ica.get_sources(training).get_data()
    entropy = sum(differential_entropy(source, method="vasicek") for source in sources)
    return entropy - np.linalg.slogdet(np.cov(sources))[1] / 2


def fit_peer(options, training, count):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    ica = mne.preprocessing.ICA(count, random_state=0, **options)
    seconds = timed(ica.fit, training, picks=training.ch_names)[1]
    return seconds, information(ica, training)


def compare(name, limit):
    raw = CASES[name]()
    runs = [timed(ICA(method="opticat", rng=seed).fit, raw) for seed in range(3)]
    ica, seconds = sorted(runs, key=lambda run: run[1])[1]
    training = overweighted(raw, ica.ch_names)
    ours = information(ica, training)
    row = {
        "Case": name,
        "Components x samples": f"{ica.n_components_} x {raw.n_times}",
        "Ours": f"{seconds:.2f} s",
    }
    best = limit
    for peer, options in PEERS.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            job = pool.apply_async(fit_peer, (options, training, ica.n_components_))
            try:
                # The margin covers starting the process and scoring the fit.
                taken, theirs = job.get(limit + 15)
                row[peer] = f"{taken:.0f} s ({ours - theirs:+.3f})"
                best = min(best, taken)
            except multiprocessing.TimeoutError:
                row[peer] = f"> {limit:.0f} s"
    row["Speed-up"] = f"{'> ' if best == limit else ''}{best / seconds:.0f}"
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"from {list(CASES)}")
    parser.add_argument("--limit", type=float, default=600, help="for each peer")
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    print("In brackets: our mutual information less the peer's, in nats.\n")
    print_table([compare(name, arguments.limit) for name in arguments.cases or CASES])
