"""Time and memory of `clean` on tidy data, as ratios to another checkout.

git worktree add ../released d7e2525 && python benchmarks/overhead.py ../released
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import mne
import numpy as np
from _common import print_table

# Channels, seconds, Hz, and what the recording says of the eyes.
CASES = [
    (45, 324, 500, "annotations"),
    (45, 324, 500, "gaze"),
    (32, 240, 250, "nothing"),
    (64, 300, 500, "nothing"),
]
SEEDS = 4  # of the ICA: the solver's iterations vary by a third between them
REPEATS = 3  # in turn, and each seed's best counts: a shared machine's speed varies


def measure(path):
    from mne_icar import clean

    raw = mne.io.read_raw(path, preload=True)
    clean(raw.copy().crop(0, 30), method="gaze-icar" if "eyegaze" in raw else "opticat")
    seconds = []
    for seed in range(SEEDS):
        start = time.perf_counter()
        clean(raw, rng=seed)
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    clean(raw)
    print(json.dumps([*seconds, tracemalloc.get_traced_memory()[1]]))


def compare(other):
    from mne_icar.simulation import simulate

    rows = []
    for channels, seconds, sfreq, eyes in CASES:
        sim = simulate(duration=seconds, n_channels=channels, sfreq=sfreq, rng=0)
        raw = sim.raw if eyes == "annotations" else sim.raw.set_annotations(None)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "a_raw.fif")
            (raw.pick(sim.ch_names) if eyes == "nothing" else raw).save(path)
            results = []
            for checkout in (Path(__file__).parents[1], other) * REPEATS:
                output = subprocess.check_output(
                    [sys.executable, "-W", "ignore", __file__, "--measure", path],
                    env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
                )
                results.append(json.loads(output.splitlines()[-1]))
        best = (np.min(results[first::2], axis=0) for first in (0, 1))
        ours, theirs = ((row[:-1].mean(), row[-1]) for row in best)
        rows.append(
            {
                "Recording": f"{channels} channels, {seconds} s, {sfreq} Hz",
                "Eye events from": eyes.replace("nothing", "the EEG"),
                "Seconds": f"{ours[0]:.2f}",
                "Time ratio": f"{ours[0] / theirs[0]:.2f}",
                "Peak memory ratio": f"{ours[1] / theirs[1]:.2f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    measure(sys.argv[2]) if sys.argv[1] == "--measure" else compare(Path(sys.argv[1]))
