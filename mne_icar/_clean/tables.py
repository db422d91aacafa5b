"""Tab-separated tables, and the table of components that users edit."""

import csv
import hashlib
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..gaze.io._text import read_text
from .outcome import Outcome

_MAX_BYTES = 2**22
_NUMBER = re.compile(r"(?:ica?)?\s*(\d{1,6})(?:[.,]0*)?")


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows with the columns of the first; what is missing is ``n/a``."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(_cell, rows[0]))
        writer.writerows([_cell(row.get(key)) for key in rows[0]] for row in rows)


def _cell(value: Any) -> str:
    if value is None or value == "":
        return "n/a"
    if isinstance(value, float):
        return f"{value:.5g}" if np.isfinite(value) else "n/a"
    text = " ".join(str(value).split())
    # A spreadsheet would run it as a formula.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def with_added_columns(
    path: Path, rows: Sequence[dict[str, Any]], ours: set[str]
) -> list[dict[str, Any]]:
    """Extend rows by the columns that a user added to the table they will replace."""
    key = next(iter(rows[0]))
    try:
        with mne.use_log_level("ERROR"):
            text = read_text(path).decode()
        header = text.partition("\n")[0]
        reader = csv.DictReader(
            io.StringIO(text), delimiter=max("\t;,", key=header.count)
        )
        # A spreadsheet may drop the apostrophe that `_cell` wrote.
        old = {_cell(row[key]): row for row in reader}
    except (OSError, ValueError, KeyError, csv.Error):  # no table of ours
        return list(rows)
    added = [name for name in reader.fieldnames or () if name and name not in ours]
    return [
        row | {name: old.get(_cell(row[key]), {}).get(name) for name in added}
        for row in rows
    ]


def ica_id(ica: mne.preprocessing.ICA) -> str:
    """Return a mark of this very fit, after the version of the table's format."""
    matrix = ica.unmixing_matrix_ / np.abs(ica.unmixing_matrix_).max()
    rounded = np.rint(1000 * matrix).astype("<i2")
    return f"v1-{hashlib.sha256(rounded.tobytes()).hexdigest()[:8]}"


def component_rows(result: Outcome) -> list[dict[str, Any]]:
    """Describe each component: mne-bids-pipeline's columns, then ours."""
    evidence, ica, mark = result._evidence, result.ica, ica_id(result.ica)
    peaks = np.abs(ica.get_components()).argmax(axis=0)
    rows = []
    for number, saccade in enumerate(result.saccade_ratios.tolist()):
        removed, why = number in evidence.removed, None
        if removed != (number in evidence.flagged):
            why = "Removed by hand" if removed else "Kept by hand"
        elif removed:
            limit = result.settings["blink_threshold"]
            is_blink = limit is not None and result.blink_ratios[number] > limit
            kind = "saccade" if saccade > result.settings["threshold"] else "blink"
            kind += " and blink" * bool(is_blink and kind == "saccade")
            why = f"Eye artifact ({kind} ratio above threshold)"
        rows.append(
            {
                "component": number,
                "type": "ica",
                "description": "Independent Component",
                "status": "bad" if removed else "good",
                "status_description": why,
                "saccade_ratio": saccade,
                "blink_ratio": float(result.blink_ratios[number]),
                "peak_channel": ica.ch_names[peaks[number]],
                "ica_id": mark,
            }
        )
    return rows


def write_components(path: Path, result: Outcome) -> None:
    """Write the table of components."""
    write_table(path, component_rows(result))


def read_components(path: Path, ica: mne.preprocessing.ICA) -> list[int]:
    """Return the bad components of a table as an editor or a spreadsheet saved it."""
    count, mark = ica.n_components_, ica_id(ica)
    statuses: dict[int, str] = {}
    try:
        for line, row in _rows(path):
            given, status = row.get("component", ""), row.get("status", "")
            match = _NUMBER.fullmatch(given)
            if not match or (number := int(match[1])) >= count:
                raise ValueError(
                    f"Line {line} has the component {given!r}; use 0 to {count - 1}."
                )
            if status not in ("good", "bad"):
                raise ValueError(
                    f"Line {line} has the status {status!r}; write good or bad."
                )
            if statuses.setdefault(number, status) != status:
                raise ValueError(
                    f"Line {line} contradicts an earlier one about component {number}."
                )
            if row.get("ica_id", "") not in ("", "n/a", mark):
                raise ValueError(
                    f"Line {line} is about another ICA ({row['ica_id']}, not {mark}), "
                    "whose components have other numbers. Move the table away to get "
                    "a fresh one."
                )
        if missing := sorted(set(range(count)) - set(statuses)):
            raise ValueError(
                f"The components {missing} have no row. To keep one, write good."
            )
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot use {path.name}. {error}") from None
    return sorted(number for number in statuses if statuses[number] == "bad")


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the number and the tidied cells of each filled line below the header."""
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"It is larger than the limit of {_MAX_BYTES // 2**20} MiB.")
    with mne.use_log_level("ERROR"):  # the code page matters only to remarks
        text = read_text(path).decode()
    for delimiter in "\t;,|":
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True
        )
        lines = ([cell.strip().strip("'").lower() for cell in row] for row in reader)
        header = next((row for row in lines if {"component", "status"} <= {*row}), [])
        if header.count("status") > 1:
            raise ValueError("It has two columns called status. Keep one.")
        if header:
            for cells in lines:
                if any(cells) and cells != header and not cells[0].startswith("#"):
                    yield reader.line_num, dict(zip(header, cells, strict=False))
            return
    raise ValueError(
        "No header has the columns component and status, separated by tabs, "
        "semicolons or commas."
    )
