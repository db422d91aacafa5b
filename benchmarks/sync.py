"""Accuracy and speed of sync_gaze and read_gaze.

python benchmarks/sync.py [accuracy] [refusals] [speed] [reading] [limits]

`limits` writes files of up to 4 GiB to the temporary folder, and runs only if named.
"""

import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import mne
import numpy as np
from _common import DATA, print_table, timed

from mne_icar import annotate_eye_movements, read_gaze, sync_gaze
from mne_icar.simulation import simulate

OFFSET, DRIFT = 12.0, 80e-6
SEEDS = range(6)


@cache
def recording(seed, sfreq=1000):
    task = ("scenes", "reading")[seed % 2]
    return simulate(task, duration=240, sfreq=sfreq, n_channels=32, rng=seed).raw


def split(both, seed, *, rate=500, codes=8, interval=(1, 3), keep=("eeg", "eog")):
    """Part a recording into EEG and a tracker that starts later and runs faster."""
    rng = np.random.default_rng(seed)
    eeg, eyes = both.copy().pick(list(keep)), both.copy().pick("eyegaze")
    end = both.times[-1]
    times = OFFSET + np.arange(int((end - OFFSET) * rate)) / rate / (1 + DRIFT)
    info = mne.create_info(eyes.ch_names, rate, "eyegaze")
    gaze = mne.io.RawArray(
        [np.interp(times, both.times, x) for x in eyes.get_data()], info
    )
    for new, old in zip(gaze.info["chs"], eyes.info["chs"], strict=True):
        new.update(old)
    sent = np.cumsum(rng.uniform(*interval, int(end)))
    sent = sent[sent < end - 1]
    values = rng.integers(1, max(codes, 1) + 1, len(sent))
    for raw, name, at in (
        (eeg, "Stimulus/S {}", sent),
        (gaze, "TRIGGER {}", (sent - OFFSET) * (1 + DRIFT)),
    ):
        kept = (rng.random(len(at)) > 0.1) & (at > 0)
        extra = rng.uniform(0, raw.times[-1], len(at) // 20)
        onsets = (
            np.round(np.r_[at[kept], extra] * raw.info["sfreq"]) / raw.info["sfreq"]
        )
        names = [name.format(v) for v in np.r_[values[kept], values[: len(extra)]]]
        raw.set_annotations(mne.Annotations(onsets, 0, names) if codes else None)
    return eeg, gaze


def worst_error(report, end):
    """The largest error over the recording, in milliseconds."""
    times = np.array([OFFSET, end])
    found = report.offset + (times - OFFSET) * (1 + DRIFT) / (1 + report.drift / 1e6)
    return 1e3 * np.abs(found - times).max()


def semi_simulated(seed):
    gaze = read_gaze(DATA / "eyelink" / "test_eyelink.asc")
    return simulate(gaze=gaze, pixels_per_degree=46, n_channels=32, rng=seed).raw


def accuracy():
    cases = {
        "Triggers, 8 codes": {},
        "Triggers, one code": dict(codes=1),
        "Triggers, one code, every 2 s exactly": dict(codes=1, interval=(2, 2)),
        "Triggers, tracker at 60 Hz": dict(rate=60),
        "No triggers": dict(codes=0),
        "No triggers, no EOG channels": dict(codes=0, keep=["eeg"]),
        "No triggers, Fp1 and Fp2 only": dict(codes=0, keep=["Fp1", "Fp2"]),
        "No triggers, tracker at 60 Hz": dict(codes=0, rate=60),
        "No triggers, EEG at 128 Hz": dict(codes=0, source=lambda s: recording(s, 128)),
    }
    if DATA.is_dir():
        cases["No triggers, real gaze (60 s)"] = dict(codes=0, source=semi_simulated)
    rows = []
    for name, options in cases.items():
        source, errors = options.pop("source", recording), []
        for seed in SEEDS:
            eeg, gaze = split(source(seed), seed, **options)
            try:
                errors.append(worst_error(sync_gaze(eeg, gaze)[1], eeg.times[-1]))
            except ValueError:
                errors.append(np.nan)
        rows.append(
            {
                "Case": name,
                "Median (ms)": f"{np.nanmedian(errors):.2f}",
                "Worst (ms)": f"{np.nanmax(errors):.2f}",
                "Refused": f"{np.isnan(errors).sum()} of {len(errors)}",
            }
        )
    print_table(rows)


def refusals():
    rows = []
    for name, codes in (("The same trigger sequence", 8), ("No triggers", 0)):
        pairs = [split(recording(seed), 0, codes=codes) for seed in SEEDS]
        refused = 0
        for first, (eeg, _) in enumerate(pairs):
            for _, gaze in pairs[:first] + pairs[first + 1 :]:
                try:
                    sync_gaze(eeg, gaze)
                except ValueError:
                    refused += 1
        tried = len(pairs) * (len(pairs) - 1)
        rows.append({"Different people": name, "Refused": f"{refused} of {tried}"})
    print_table(rows)


def hour(n_channels):
    """An hour at 1000 Hz, from minutes played forward or backward at their own pace."""
    both, rng = recording(0), np.random.default_rng(0)
    eyes = mne.pick_types(both.info, eyetrack=True)
    picks = np.r_[
        np.resize(mne.pick_types(both.info, eeg=True, eog=True), n_channels), eyes
    ]
    paces = rng.uniform(0.8, 1.25, 60)
    at = np.concatenate(
        [rng.uniform(0, 160e3) + pace * np.arange(60e3) for pace in paces]
    )
    data = np.empty((len(picks), len(at)))
    for row, pick in zip(data, picks, strict=True):
        row[:] = np.interp(at, np.arange(both.n_times), both.get_data([pick])[0])
    info = mne.create_info(
        [f"E{n}" for n in range(n_channels)] + both.ch_names[-4:], 1000
    )
    raw = mne.io.RawArray(data, info)
    for new, pick in zip(raw.info["chs"], picks, strict=True):
        new.update(both.info["chs"][pick], ch_name=new["ch_name"])
    return raw


def speed():
    rows = []
    for n_channels, codes in ((32, 8), (32, 0), (128, 8)):
        eeg, gaze = split(hour(n_channels), 0, rate=1000, codes=codes)
        _, copying = timed(eeg.copy)
        del _
        tracemalloc.start() if n_channels == 128 else None
        (merged, report), seconds = timed(sync_gaze, eeg, gaze)
        peak = tracemalloc.get_traced_memory()[1] / (8 * n_channels * eeg.n_times)
        tracemalloc.stop()
        annotating = timed(annotate_eye_movements, merged)[1]
        rows.append(
            {
                "Channels": n_channels,
                "By": report.method,
                "sync_gaze (s)": f"{seconds:.1f}",
                "raw.copy (s)": f"{copying:.1f}",
                "annotate_eye_movements (s)": f"{annotating:.1f}",
                "Error (ms)": f"{worst_error(report, eeg.times[-1]):.2f}",
                "Peak memory / EEG": f"{peak:.2f}" if peak else "",
            }
        )
        del eeg, merged
    print_table(rows)


def reading():
    """Ten minutes of two eyes at 1000 Hz as ASC, beside MNE's reader."""
    values = np.random.default_rng(0).uniform(100, 900, (600_000, 6))
    kind = "GAZE\tLEFT\tRIGHT\tRATE\t1000.00\tTRACKING\tCR\tFILTER\t2"
    header = (
        "** CONVERTED FROM a.edf\nSTART\t1000\tLEFT\tRIGHT\tSAMPLES\tEVENTS\n"
        f"PRESCALER\t1\nVPRESCALER\t1\nPUPIL\tAREA\nEVENTS\t{kind}\nSAMPLES\t{kind}"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.asc")
        np.savetxt(
            path,
            np.c_[1000 + np.arange(len(values)), values],
            "%d" + "\t%7.1f" * 6 + "\t.....",
            header=header,
            footer="END\t601000\tSAMPLES\tEVENTS\tRES\t35.0\t35.0",
            comments="",
        )
        ours, theirs = (
            timed(read, path)[1] for read in (read_gaze, mne.io.read_raw_eyelink)
        )
    print_table(
        [{"read_gaze (s)": f"{ours:.2f}", "read_raw_eyelink (s)": f"{theirs:.2f}"}]
    )


READ_CAPPED = """
import resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
from mne_icar import read_gaze
start = time.process_time()
try:
    raw = read_gaze(sys.argv[1], verbose="error")
    result = f"{raw.n_times} samples, {len(raw.annotations)} events"
except ValueError as error:
    result = "Refused: " + str(error).split(". ")[1]
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"{time.process_time() - start:.0f}|{peak:.1f}|{result}")
"""


def write_rows(path, header, row, count, pause=0):
    """Write a row again and again: ``@`` are the digits of a counter, ``#`` random."""
    rng, row = np.random.default_rng(0), np.frombuffer(row.encode(), np.uint8)
    counted, random = (np.flatnonzero(row == ord(sign)) for sign in "@#")
    rows = np.tile(row, (50_000, 1))
    rows[:, random] = rng.integers(49, 58, (len(rows), len(random)))
    with open(path, "wb") as file:
        file.write(header.encode())
        for first in range(0, count, len(rows)):
            numbers = first + np.arange(len(rows)) + pause * (first >= count / 2)
            powers = 10 ** np.arange(len(counted))[::-1]
            rows[:, counted] = 48 + numbers[:, None] // powers % 10
            file.write(rows[: count - first].tobytes())


def limits():
    """Files at each limit of docs/formats.md, read with 6 GB of address space."""
    asc = "START\t1\tLEFT\tRIGHT\nSAMPLES\tGAZE\tLEFT\tRIGHT\tRATE\t1000\n"
    sample = "1@@@@@@@@" + "\t  ###.#" * 6 + "\t.....\n"
    table, numbers = "time,lx,ly,rx,ry,pupil", "1@@@@@@@@" + ",###.#" * 5
    lines = 20 * 10**6 - 2
    cases = {
        "ASC, a tenth of the lines": (asc, sample, lines // 10),
        "ASC, most lines and samples": (asc, sample, lines, 10**7),
        "Table, most lines and samples": (table + "\n", numbers + "\n", lines, 10**7),
        "Table, most bytes": (
            table + ",other" * 40 + "\n",
            numbers + ",#.########" * 40 + "\n",
            8_900_000,
        ),
        "Table, most text": ("t,x,y\n", "'1@@@@@@@@,###.#,###.#\n", 11_000_000),
        "Table, most events": ("t,x,y,msg\n", "1@@@@@@@@,###,###,m#######\n", 10**6),
        "A wrong timestamp": (table + "\n", numbers + "\n", 100_000, 9 * 10**7),
    }
    rows = []
    for name, case in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            write_rows(path := Path(folder, "gaze.txt"), *case)
            command = [sys.executable, "-c", READ_CAPPED, path]
            output = subprocess.check_output(command, text=True).strip().split("|")
            row = {"File": name, "MB": round(path.stat().st_size / 1e6)}
        rows.append(
            row | dict(zip(("CPU (s)", "Peak (GB)", "Result"), output, strict=True))
        )
    print_table(rows)


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("accuracy", "refusals", "speed", "reading"):
        globals()[part]()
