"""The OPTICAT fit beside an earlier version, MNE's solvers and AMICA.

python benchmarks/speed.py [CASE ...] [--solvers NAME ...] [--earlier CHECKOUT]

Fits are kept in --cache, and the tables show all that it holds for the cases. So the
slow peers need run only once, and --untimed lets them run on a busy machine.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np
from _common import DATA, print_table, timed
from scipy.stats import differential_entropy

from mne_icar import ICA, annotate_eye_movements
from mne_icar.simulation import simulate
from mne_icar.solvers._infomax import infomax

SEEDS = range(3)
MNE_SOLVERS = {
    "Infomax": dict(method="infomax", fit_params=dict(extended=True)),
    "Picard": dict(method="picard", fit_params=dict(extended=True, ortho=False)),
    "Picard-O": dict(method="picard"),
}
PEERS = [*MNE_SOLVERS, "AMICA"]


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
    "16": lambda: simulate(duration=60, n_channels=16, rng=0).raw,
    "32": lambda: simulate(duration=120, n_channels=32, rng=0).raw,
    "64": lambda: simulate(duration=120, n_channels=64, rng=0).raw,
    "128": lambda: simulate(duration=180, n_channels=128, rng=0).raw,
    "256": lambda: simulate(duration=150, n_channels=256, rng=0).raw,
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


def information(filters, data):
    """Return the mutual information between components in nats, plus a constant."""
    sources = filters @ data
    entropy = sum(differential_entropy(source, method="vasicek") for source in sources)
    return entropy - np.linalg.slogdet(np.cov(sources))[1] / 2


def filters_of(ica):
    pca = ica.pca_components_[: ica.n_components_]
    return ica.unmixing_matrix_ @ pca / ica.pre_whitener_.T


def fit_ours(raw, seed):
    """Time the whole fit, and the solver within it."""
    # The module that calls the solver has had two names.
    names = ("mne_icar.methods._separation", "mne_icar.methods._blind")
    caller, seen = next(sys.modules[n] for n in names if n in sys.modules), {}

    def clocked(*args, **kwargs):
        result, seen["solver"] = timed(infomax, *args, **kwargs)
        return result

    with patch.object(caller, "infomax", clocked):
        ica, seconds = timed(ICA(method="opticat", rng=seed).fit, raw)
    return dict(seen, seconds=seconds, filters=filters_of(ica), names=ica.ch_names)


def fit_peer(name, training, count, amica_iterations):
    if name in MNE_SOLVERS:
        ica = mne.preprocessing.ICA(count, random_state=0, **MNE_SOLVERS[name])
        seconds = timed(ica.fit, training, picks=training.ch_names)[1]
    else:
        from jamica import fit_ica

        picks = np.arange(len(training.ch_names))
        options = dict(max_iter=amica_iterations, random_state=0)
        ica, seconds = timed(fit_ica, training, count, picks=picks, **options)
    return dict(seconds=seconds, filters=filters_of(ica))


class Cache:
    """Pickles in a folder, by case and name."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)

    def get(self, case, name):
        path = self.folder / f"{case}-{name}.pickle"
        return pickle.loads(path.read_bytes()) if path.exists() else None

    def put(self, case, name, value):
        (self.folder / f"{case}-{name}.pickle").write_bytes(pickle.dumps(value))
        return value

    def raw(self, case):
        known = self.get(case, "raw")
        return self.put(case, "raw", CASES[case]()) if known is None else known

    def training(self, case):
        raw = self.raw(case)
        picks = mne.pick_types(raw.info, meg=True, eeg=True, eog=True)
        return overweighted(raw, [raw.ch_names[pick] for pick in picks])


def run(cache, case, name, arguments):
    if name in PEERS:
        ours, training = cache.get(case, "ours"), cache.training(case)
        count = len(ours[0]["filters"]) if ours else None
        fits = [fit_peer(name, training, count, arguments.amica_iterations)]
    else:
        raw = cache.raw(case)
        fits = [fit_ours(raw, seed) for seed in SEEDS]
    if arguments.untimed:
        fits = [fit | dict(seconds=np.nan, solver=np.nan) for fit in fits]
    cache.put(case, name, fits)


def rows(cache, case):
    """Return the case's lines in the tables of the earlier version and of the peers."""
    found = {
        n: fits for n in ("ours", "earlier", *PEERS) if (fits := cache.get(case, n))
    }
    data = cache.training(case).get_data()
    left = {n: [information(f["filters"], data) for f in found[n]] for n in found}

    def seconds(name, key="seconds"):
        return np.mean([fit[key] for fit in found[name]])

    def excess(name):
        return np.array(left["ours"]) - np.mean(left[name])

    size = f"{len(found['ours'][0]['filters'])} x {data.shape[1] // 2}"
    versions, peers = {"Case": case, "Size": size}, {"Case": case}
    if "earlier" in found:
        for title, key in (("Solver", "solver"), ("Whole fit", "seconds")):
            old, new = seconds("earlier", key), seconds("ours", key)
            versions[title] = f"{old:.2f} to {new:.2f} s ({old / new:.2f})"
        versions["Information"] = f"{excess('earlier').mean():+.3f}"
        versions["By seed"] = np.subtract(left["ours"], left["earlier"]).round(3)
    for name in PEERS:
        peers[name] = "not run"
        if name in found:
            more, ratio = excess(name), seconds(name) / seconds("ours")
            peers[name] = f"{more.mean():+.3f} (worst seed {more.max():+.3f})"
            peers[name] += f", {seconds(name):.0f} s: {ratio:.0f} times" * int(
                ratio > 0
            )
    return versions, peers


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"from {list(CASES)}")
    parser.add_argument("--solvers", nargs="*", default=["ours", "Infomax"])
    parser.add_argument("--earlier", help="a folder with another version's mne_icar")
    parser.add_argument("--cache", help="a folder that keeps recordings and fits")
    parser.add_argument("--amica-iterations", type=int, default=2000)
    parser.add_argument("--untimed", action="store_true", help="keep no times")
    parser.add_argument("--no-tables", action="store_true")
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    cases = arguments.cases or list(CASES)
    with tempfile.TemporaryDirectory() as scratch:
        cache = Cache(arguments.cache or scratch)
        ICA(method="opticat").fit(simulate(duration=10, n_channels=8).raw)  # imports
        for case in cases:
            cache.raw(case)
            for name in arguments.solvers:
                run(cache, case, name, arguments)
        if arguments.earlier:
            words = ["--solvers", "earlier", "--no-tables", "--cache", cache.folder]
            environment = os.environ | {"PYTHONPATH": arguments.earlier}
            command = [sys.executable, __file__, *cases, *words]
            subprocess.run(command, env=environment, check=True)
        if not arguments.no_tables:
            print("Information: ours less the other's, in nats; below 0 is better.\n")
            for table in zip(*(rows(cache, case) for case in cases), strict=True):
                print_table(table)


if __name__ == "__main__":
    main()
