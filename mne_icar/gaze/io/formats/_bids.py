"""BIDS eye tracking: a headerless ``_physio.tsv.gz`` an eye, described in JSON."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._cells import Cells, split
from .._columns import find_layout, unit_of
from .._recording import SECONDS, Event, Options, Recording
from .._table import read_cells
from .._text import read_text

_KINDS = ("saccade", "fixation", "blink")


def sidecar(path: Path) -> dict[str, Any]:
    """Return a table's description, with what it inherits; empty if it has none."""
    stem = _stem(path)
    files = [path.with_name(f"{stem}.json")]
    *entities, suffix = stem.split("_")
    if stem.startswith("sub-") and suffix.isalpha():
        for folder in path.absolute().parents[:4]:
            found = sorted(folder.glob(f"*{suffix}.json"), key=lambda f: -len(f.name))
            files += [f for f in found if {*f.stem.split("_")} <= {*entities, suffix}]
            if (folder / "dataset_description.json").exists():
                break
    merged: dict[str, Any] = {}
    for file in filter(Path.is_file, reversed(files)):
        try:
            content = json.loads(read_text(file))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{file.name} is not valid JSON: {error}") from None
        merged |= content if isinstance(content, dict) else {}
    return merged if isinstance(merged.get("Columns"), list) else {}


def table_file(path: Path) -> Path:
    """Return the table that a JSON file describes."""
    for ending in (".tsv.gz", ".tsv"):
        if (file := path.with_suffix(ending)).is_file():
            return file
    raise ValueError("There is no .tsv.gz file of the same name beside it.")


def read_bids(path: Path, options: Options) -> Recording:
    """Parse one eye's table together with the other's, if there is one."""
    recording = _read_eye(path, options)
    swap = {"recording-eye1": "recording-eye2", "recording-eye2": "recording-eye1"}
    other = path.with_name("_".join(swap.get(p, p) for p in path.name.split("_")))
    if other != path and other.is_file():
        second = _read_eye(other, options)
        if second.unit == recording.unit:
            recording.eyes = second.eyes | recording.eyes
            recording.events += second.events
    return recording


def _stem(path: Path) -> str:
    return re.sub(r"(\.\w+)?(\.gz)?$", "", path.name, count=1)


def _cells(path: Path, meta: dict[str, Any], options: Options) -> Cells:
    names = [str(name) for name in meta["Columns"]]
    data = read_text(path, options.encoding)
    first = split(data[: data.index(b"\n")].decode(), "\t")
    if len(first) != len(names):
        raise ValueError(
            f"The JSON file names {len(names)} columns, but {path.name} has "
            f"{len(first)}, separated by tabs."
        )
    return Cells(data, int(first == names), "\t", names, range(len(names)))


def _unit(meta: dict[str, Any], name: str) -> str | None:
    entry = meta.get(name)
    return unit_of(str(entry.get("Units"))) if isinstance(entry, dict) else None


def _read_eye(path: Path, options: Options) -> Recording:
    meta = sidecar(path)
    if not meta:
        raise ValueError(f"{path.name} needs a JSON file that lists its 'Columns'.")
    cells = _cells(path, meta, options)
    rate = meta.get("SamplingFrequency")
    rate = float(rate) if isinstance(rate, int | float) and 1 <= rate <= 1e4 else None
    layout = find_layout(cells.names, options.columns)
    time_unit = options.time_unit
    if layout is None and rate:  # older files have no timestamps
        cells.append("time", np.arange(len(cells)) / rate)
        layout, time_unit = find_layout(cells.names, options.columns), "s"
    if layout is None:
        raise ValueError(
            f"The JSON file names no gaze among its columns {cells.names}. Choose with "
            "columns={'x': ..., 'y': ...}."
        )
    layout = {
        key: column._replace(unit=_unit(meta, column.name) or column.unit)
        for key, column in layout.items()
    }
    recording = read_cells(cells, layout, time_unit)
    recording.format = "BIDS"
    side = str(meta.get("RecordedEye")).strip().lower()
    if side in ("left", "right") and "" in recording.eyes:
        recording.eyes = {side: recording.eyes[""]}
    for ending in (".tsv.gz", ".tsv"):
        if (file := path.with_name(f"{_stem(path)}events{ending}")).is_file():
            recording.events += _events(file, recording, options)
    return recording


def _events(path: Path, recording: Recording, options: Options) -> Iterator[Event]:
    meta = sidecar(path)
    if "onset" not in meta.get("Columns", ()):
        raise ValueError(f"{path.name} needs a JSON file with 'onset' in 'Columns'.")
    cells = _cells(path, meta, options)
    at = {name: position for position, name in enumerate(cells.names)}
    onsets = cells.numbers(at["onset"], slice(None))
    times = next(iter(recording.eyes.values())).times
    source = meta.get("OnsetSource", meta.get("ForeignIndexColumn", "n/a"))
    on_clock = (onsets * recording.tick >= times[0]).mean() > 0.5
    if source != "n/a" or (on_clock and np.fmax.reduce(onsets) > len(times)):
        onsets = onsets * recording.tick
    else:  # without a source column, onsets count rows
        rows = np.arange(len(times))
        onsets = np.interp(onsets, rows, times, left=np.nan, right=np.nan)
    durations = np.zeros(len(cells))
    if "duration" in at:
        scale = SECONDS.get(_unit(meta, "duration") or "s", 1.0)
        durations = cells.numbers(at["duration"], slice(None)) * scale
    kinds, messages, blinks = (
        cells.words(at[name]) if name in at else [""] * len(cells)
        for name in ("trial_type", "message", "blink")
    )
    for onset, duration, kind, message, blink in zip(
        onsets, durations, kinds, messages, blinks, strict=True
    ):
        if kind in _KINDS:
            wraps = kind == "saccade" and blink == "1"
            yield Event(onset, duration, "blink" if wraps else kind)
        if text := message or (kind not in _KINDS and kind):
            yield Event(onset, 0.0, text)
