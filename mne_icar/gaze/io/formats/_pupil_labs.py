"""Pupil Labs exports: a folder with a table of gaze and tables of events."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._cells import Cells, headers
from .._columns import find_layout
from .._recording import Event, Options, Recording
from .._table import read_table
from .._text import read_text

_GAZE = re.compile(rb"(?i)gaze x \[px\]|norm_pos_x|gaze_timestamp")
_BESIDE = re.compile(rb"(?i)start[ _]timestamp|pupil_timestamp|timestamp \[ns\]\W+name")
_EVENT_FILES = {
    "blinks.csv": "blink",
    "fixations.csv": "fixation",
    "saccades.csv": "saccade",
    "annotations.csv": None,
    "events.csv": None,
}
_ONSETS = ("start timestamp [ns]", "start_timestamp", "timestamp [ns]", "timestamp")


def is_pupil_labs(data: bytes) -> bool:
    """Tell whether a text is one of the tables of an export."""
    return bool(_GAZE.search(data, 0, 2000) or _BESIDE.search(data, 0, 300))


def gaze_file(folder: Path) -> Path:
    """Return the table of gaze samples in an export."""
    for name in ("gaze.csv", "gaze_positions.csv"):
        if (folder / name).is_file():
            return folder / name
    raise ValueError(
        "It has no gaze samples, and there is no gaze.csv or gaze_positions.csv in "
        f"{folder}. Pass the file that holds the samples."
    )


def read_pupil_labs(path: Path, data: bytes, options: Options) -> Recording:
    """Parse the gaze of an export, given any of its tables, with its events."""
    has_gaze = (find_layout(names, None) for _, _, names in headers(data[:4000]))
    if _BESIDE.search(data, 0, 300) and not options.columns and not any(has_gaze):
        data = read_text(gaze_file(path.parent), options.encoding)
    recording = read_table(data, options)
    recording.format = "Pupil Labs"
    for name, kind in _EVENT_FILES.items():
        if (file := path.with_name(name)).is_file():
            try:
                recording.events += _events(read_text(file, options.encoding), kind)
            except ValueError as error:
                raise ValueError(f"{name} beside it: {error}") from None
    return recording


def _events(data: bytes, kind: str | None) -> Iterator[Event]:
    for number, delimiter, names in headers(data):
        at = {name.lower(): position for position, name in enumerate(names)}
        if onset := next((name for name in _ONSETS if name in at), None):
            if not data.split(b"\n", number + 1)[-1].strip():
                return
            cells = Cells(data, number + 1, delimiter, names, range(len(names)))
            break
    else:
        return

    def numbers(name: str) -> np.ndarray:
        if name not in at:
            return np.full(len(cells), np.nan)
        return cells.numbers(at[name], slice(None)) * (1e-9 if "[ns]" in name else 1)

    onsets = numbers(onset)
    if kind is None:
        if (label := at.get("name", at.get("label"))) is not None:
            for time, text in zip(onsets, cells.words(label), strict=True):
                yield Event(time, 0.0, text)
        return
    ends = np.fmax(numbers("end timestamp [ns]"), numbers("end_timestamp"))
    # Pupil Core gives fixations no end, and their duration in milliseconds.
    durations = np.where(np.isnan(ends), numbers("duration") / 1e3, ends - onsets)
    for time, duration, size in zip(
        onsets, durations, numbers("amplitude [deg]").tolist(), strict=True
    ):
        extras = dict(amplitude=size, unit="deg") if kind == "saccade" else None
        yield Event(time, duration, kind, extras)
