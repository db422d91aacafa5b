"""Pupil Labs exports: a folder with a table of gaze and tables of events."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._recording import Event, Options, Recording, check_event_count
from .._text import Text
from ..tables._cells import Cells
from ..tables._columns import find_layout
from ..tables._rows import headers
from ..tables._table import read_table

_GAZE = re.compile(
    rb"(?i)gaze x \[px\]|norm_pos_x|gaze_timestamp|gaze position (on|in) "
)
_BESIDE = re.compile(rb"(?i)start[ _]timestamp|pupil_timestamp|timestamp \[ns\]\W+name")
_EVENT_FILES = {
    "blinks.csv": "blink",
    "fixations.csv": "fixation",
    "saccades.csv": "saccade",
    "annotations.csv": None,
    "events.csv": None,
}
_ONSETS = ("start timestamp [ns]", "start_timestamp", "timestamp [ns]", "timestamp")
_READ = {*_ONSETS, "end timestamp [ns]", "end_timestamp", "duration", "amplitude [deg]"}
_READ |= {"name", "label", "recording id"}
# Bytes at a file's start that hold the names of gaze, of other tables, and the header.
_GAZE_REACH, _BESIDE_REACH, _HEADER = 2000, 300, 4000


def is_pupil_labs(text: Text) -> bool:
    """Tell whether a text is one of the tables of an export."""
    return bool(
        _GAZE.search(text.head, 0, _GAZE_REACH)
        or _BESIDE.search(text.head, 0, _BESIDE_REACH)
    )


def gaze_file(folder: Path) -> Path:
    """Return the table of gaze samples in an export."""
    for name in ("gaze.csv", "gaze_positions.csv"):
        if (folder / name).is_file():
            return folder / name
    raise ValueError(
        "It has no gaze samples, and there is no gaze.csv or gaze_positions.csv in "
        f"{folder}. Pass the file that holds the samples."
    )


def read_pupil_labs(path: Path, text: Text, options: Options) -> Recording:
    """Parse the gaze of an export, given any of its tables, with its events."""
    head = text.head[:_HEADER]
    has_gaze = (find_layout(names, None) for _, _, names in headers(head))
    if (
        _BESIDE.search(head, 0, _BESIDE_REACH)
        and not options.columns
        and not any(has_gaze)
    ):
        text = Text(gaze_file(path.parent), options.encoding)
    recording = read_table(text.head, text, options)
    recording.format = "Pupil Labs"
    folder = path.absolute().parent
    folder = folder.parent if folder.name == "surfaces" else folder  # Pupil Player's
    for name, kind in _EVENT_FILES.items():
        if (file := folder / name).is_file():
            try:
                table = Text(file, options.encoding)
                recording.events += _events(table, kind, recording.name)
            except ValueError as error:
                raise ValueError(f"{name} beside it: {error}") from None
    return recording


def _events(text: Text, kind: str | None, recording: str | None) -> Iterator[Event]:
    for number, delimiter, names in headers(text.head):
        at = {name.lower(): p for p, name in enumerate(names) if name.lower() in _READ}
        if onset := next((name for name in _ONSETS if name in at), None):
            cells = Cells(text, number + 1, delimiter, names, at.values())
            break
    else:
        return
    rows = np.arange(len(cells))
    if recording and "recording id" in at:
        rows = rows[cells.words(at["recording id"]) == recording]
    check_event_count(len(rows))

    def numbers(name: str) -> np.ndarray:
        if name not in at:
            return np.full(len(rows), np.nan)
        return cells.numbers(at[name], rows) * (1e-9 if "[ns]" in name else 1)

    onsets = numbers(onset)
    if kind is None:
        if (label := at.get("name", at.get("label"))) is not None:
            for time, words in zip(onsets, cells.words(label)[rows], strict=True):
                yield Event(time, 0.0, words)
        return
    ends = np.fmax(numbers("end timestamp [ns]"), numbers("end_timestamp"))
    # Pupil Core gives fixations no end, and their duration in milliseconds.
    durations = np.where(np.isnan(ends), numbers("duration") / 1e3, ends - onsets)
    for time, duration, size in zip(
        onsets, durations, numbers("amplitude [deg]").tolist(), strict=True
    ):
        extras = dict(amplitude=size, unit="deg") if kind == "saccade" else None
        yield Event(time, duration, kind, extras)
