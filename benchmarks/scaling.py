"""The solver's share of the machine, growth with length, memory, and import time.

python benchmarks/scaling.py [--hour]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import mne
import numpy as np
from _common import print_table, timed

from mne_icar import ICA, clean, find_bads_gaze
from mne_icar.simulation import simulate
from mne_icar.solvers._infomax_model import Samples
from mne_icar.solvers._threads import thread_map

METHODS = {
    "opticat": {},
    "gaze-icar": {},
    "fast-infomax": {},
    "icar": dict(reference="IO1"),
}


def fastest(function, *args, repeats=5):
    return min(timed(function, *args)[1] for _ in range(repeats))


def product_rate():
    rng = np.random.default_rng(0)
    square = rng.standard_normal((2500, 2500), np.float32)
    peak = 2 * 2500**3 / fastest(np.matmul, square, square.T.copy())
    rows = []
    for size in (32, 45, 64, 128, 306):
        data = rng.standard_normal((size, 162_000), np.float32)
        with thread_map() as map_:
            seconds = fastest(
                Samples([(data, 1.0)], map_).score, np.eye(size), repeats=9
            )
        rate = 4 * size * data.size / seconds
        rows.append(
            {
                "Components": size,
                "GFLOP/s": f"{rate / 1e9:.0f}",
                "Share": f"{rate / peak:.0%}",
            }
        )
    print(f"A large float32 product runs at {peak / 1e9:.0f} GFLOP/s.\n")
    print_table(rows)


def fit_and_label(method, raw):
    ica = ICA(method=method, fit_params=METHODS[method], rng=0).fit(raw)
    find_bads_gaze(ica, raw)


def cpu_seconds(method, raw):
    start = time.process_time()
    fit_and_label(method, raw)
    return time.process_time() - start


def growth():
    short, long = (simulate(duration=seconds, rng=0).raw for seconds in (120, 1200))
    rows = []
    for method in METHODS:
        first = min(cpu_seconds(method, short) for _ in range(2))
        second = cpu_seconds(method, long)
        tracemalloc.start()
        fit_and_label(method, short)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            {
                "Method": method,
                "120 s": f"{first:.2f} s",
                "1200 s": f"{second:.1f} s",
                "Growth": f"{second / first:.1f}",
                "Memory / recording": f"{peak / (45 * short.n_times * 8):.2f}",
            }
        )
    print_table(rows)


def imports():
    commands = {
        "import mne": ["-c", "import mne"],
        "import mne_icar": ["-c", "import mne_icar"],
        "from mne.preprocessing import ICA": [
            "-c",
            "from mne.preprocessing import ICA",
        ],
        "from mne_icar import ICA": ["-c", "from mne_icar import ICA"],
        "mne-icar --help": ["-m", "mne_icar", "--help"],
    }
    rows = []
    for name, words in commands.items():
        seconds = fastest(subprocess.check_output, [sys.executable, *words], repeats=3)
        rows.append({"Command": f"`{name}`", "Time": f"{seconds:.2f} s"})
    print_table(rows)


def clean_file(path):
    raw = mne.io.read_raw(path)
    result, seconds = timed(clean, raw)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    size = raw.info["nchan"] * raw.n_times * 8
    print(
        f"clean() took {seconds:.0f} s and {peak / 1e9:.1f} GB for a recording of "
        f"{size / 1e9:.1f} GB, and removed {len(result.ica.exclude)} components."
    )


def hour():
    # In processes of their own, so that the peak memory is that of cleaning alone.
    with tempfile.TemporaryDirectory() as folder:
        for step in ("--write", "--clean"):
            path = Path(folder) / "hour_raw.fif"
            subprocess.run([sys.executable, __file__, step, path], check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hour", action="store_true", help="128 channels at 1 kHz")
    parser.add_argument("--write", help=argparse.SUPPRESS)
    parser.add_argument("--clean", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    if arguments.write:
        raw = simulate(duration=3600, sfreq=1000, n_channels=128, rng=0).raw
        raw.set_annotations(None).save(arguments.write)
    elif arguments.clean:
        clean_file(arguments.clean)
    elif arguments.hour:
        hour()
    else:
        product_rate()
        growth()
        imports()
