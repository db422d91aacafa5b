"""``study.tsv``: a row for each recording, rewritten from the states."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ... import __version__
from ...gaze.io._text import read_text
from ..result import CleanResult
from ..tables import read_table, table_text
from ..verdict import judge
from .state import State, replace_text

TABLE = "study.tsv"
_FIRST_COLUMNS = ("recording", "verdict", "reasons")
_ORDER = ("failed", "unfinished", "poor", "check", "good")


def make_row(result: CleanResult, notes: Sequence[str]) -> dict[str, Any]:
    """Sum a run up; ``notes`` are what a reader of its files must know."""
    evidence, (level, reasons) = result._evidence, judge(result)
    screening, fractions = evidence.screening, result.quality.fractions()
    skipped = np.diff(screening.skipped).sum() / result.raw.info["sfreq"]
    return {
        "verdict": level,
        "reasons": " ".join(reasons),
        "n_removed": len(evidence.removed),
        "n_components": len(result.saccade_ratios),
        "edited": "yes" if {*evidence.removed} != {*evidence.flagged} else "no",
        **{key: v if np.isfinite(v) else None for key, v in fractions.items()},
        "n_saccades": evidence.counts["saccade"],
        "n_blinks": evidence.counts["blink"],
        "saccades_from": evidence.origins["saccade"],
        "sync_error_ms": result.sync and result.sync.to_dict()["residual_rms_ms"],
        "duration_s": float(evidence.duration),
        "method": result.settings["method"],
        "threshold": result.settings["threshold"],
        "version": __version__,
        "correction": result.settings["correction"],
        "left_out_s": float(skipped),
        "broken_channels": ", ".join(screening.broken),
        "screening": " ".join(screening.notes),
        "file_notes": " ".join(notes),
    }


def rows_of(sitting: str, state: State) -> list[dict[str, Any]]:
    """Return the rows of a sitting's runs."""
    rows = []
    for name, path in state.inputs.items():
        row = state.rows[name] if state.finished else {"verdict": "unfinished"}
        if state.error:
            row = {"verdict": "failed", "reasons": state.error}
        rows.append({"recording": name, **row, "sitting": sitting, "input": path})
    return rows


def check_table(folder: Path, overwrite: bool) -> None:
    """Refuse to replace a table that is not ours, or whose notes we cannot read."""
    if overwrite or not (folder / TABLE).exists():
        return
    try:
        with warnings.catch_warnings(action="error"), mne.use_log_level("WARNING"):
            read_text(folder / TABLE)
        read_table(folder / TABLE, _FIRST_COLUMNS[:2])
    except RuntimeWarning:  # of a code page that can only be guessed
        raise ValueError(
            f"Your notes in {folder / TABLE} would be garbled. Save it as UTF-8."
        ) from None
    except ValueError as error:
        raise FileExistsError(
            f"{folder / TABLE} was not written by mne-icar, or is damaged. {error} "
            "Move it away, or choose another --out."
        ) from None


def write_table(
    folder: Path, states: dict[str, State], absent: list[dict[str, Any]], owner: str
) -> None:
    """Write a row for every recording of the folder, the worst first."""
    rows = [row for name, state in states.items() for row in rows_of(name, state)]
    rows = sorted(rows + absent, key=lambda row: _ORDER.index(row["verdict"]))
    columns = dict.fromkeys([*_FIRST_COLUMNS, *max(rows, key=len)])
    ours = {key for s in states.values() for row in s.rows.values() for key in row}
    rewrite_table(folder / TABLE, [columns | row for row in rows], ours, owner)


def rewrite_table(
    path: Path, rows: list[dict[str, Any]], ours: set[str], owner: str
) -> None:
    """Replace a table, keeping the columns that a user added to it."""
    key, ours = next(iter(rows[0])), ours | rows[0].keys()
    try:
        earlier = list(read_table(path, [key]).values())
    except (OSError, ValueError):  # none yet, or one that we were told to replace
        earlier = []
    added = [n for n in next(iter(earlier), ()) if n and n.lower() not in ours]
    by_name = {row[key]: row for row in earlier}
    # A spreadsheet turns a recording called 007 into 7, and leaves its path alone.
    by_input = {row["input"]: row for row in earlier if row.get("input")}
    for row in rows:
        old = by_name.get(row[key]) or by_input.get(row.get("input", ""), {})
        row |= {name: old.get(name) for name in added}
    replace_text(path, table_text(rows), owner)
