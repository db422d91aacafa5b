"""One recording of a study: skip it, clean it, or apply its edited table."""

import os
import threading
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ... import __version__
from ..pipeline import clean, recorded_warnings, run
from ..result import CleanResult, continuations, output_paths, write_files
from ..tables import read_components
from ..verdict import judge
from .inputs import Options, input_digests, read_recording
from .state import State, clear_scratch, digest, load_state, scratch_folder

# What an editor makes of components.tsv when it saves under a name of its own.
_RENAMED = (".txt", ".csv", ".xlsx", ".tsv.txt")


class Job(NamedTuple):
    """A recording, with the name of its files in the study's folder."""

    name: str
    path: Path
    gaze: Path | None


def process(job: Job, folder: Path, options: Options, overwrite: bool) -> str:
    """Bring a recording's files up to date, and say what that took.

    An error goes into the recording's state instead of stopping the study.
    """
    if threading.current_thread() is not threading.main_thread():
        import matplotlib

        matplotlib.use("Agg")  # a Dask worker's thread may open no window
    clear_scratch(folder, job.name)
    try:
        with warnings.catch_warnings(action="ignore"):  # they go into the report
            return _update(job, folder, options, overwrite)
    except Exception as error:
        plain = isinstance(error, ValueError | OSError | RuntimeError)
        message = str(error) if plain else f"{type(error).__name__}: {error}"
        message = message.replace("in info['bads']", "in --bads")
        replace(load_state(folder, job.name), error=message).save(folder, job.name)
        return "failed"


def _update(job: Job, folder: Path, options: Options, overwrite: bool) -> str:
    old, paths = load_state(folder, job.name), output_paths(folder, job.name)
    table = paths["components"]
    _refuse_foreign(paths, old, overwrite)
    if job.gaze is not None and not job.gaze.exists():
        raise FileNotFoundError(f"There is no gaze file at {job.gaze}.")
    with recorded_warnings() as notes:
        raw = read_recording(job.path, options)
    new = replace(
        old,
        input=str(job.path),
        error=None,
        options=asdict(options),
        digests=input_digests(job.path, raw, job.gaze, options),
    )
    changes = _changes(old, new)
    seen = digest([table])
    edited = table.exists() and seen != old.table_digest
    if edited and (changes or not old.files or not paths["ica"].exists()):
        cause = f"{paths['ica'].name} is missing or not its own"
        if changes:
            cause = f"{' and '.join(changes)} changed"
        raise ValueError(
            f"{table.name} was edited or written elsewhere, and {cause}. A new ICA "
            "would number the components differently. Go back to the earlier "
            "settings and files, or move that table away to clean afresh."
        )
    chosen = None
    if edited:
        ica = mne.preprocessing.read_ica(paths["ica"])
        chosen = read_components(table, ica)
    complete = old.finished and all((folder / name).exists() for name in old.files)
    # An edit that was undone leaves our own table beside data that do not follow it.
    followed = chosen == old.removed if edited else old.row.get("edited") == "no"
    if complete and followed and not changes and not overwrite:
        if new != old:
            new.save(folder, job.name)
        return "already done"
    if edited:
        (result,) = run([raw], [job.gaze], ica, dict(old.settings), chosen)
        notes += old.fit_warnings
    else:
        result = clean(
            raw, job.gaze, method=options.method, threshold=options.threshold
        )
        new.settings, new.fit_warnings = (
            dict(result.settings),
            result._evidence.fit_warnings,
        )
    result.warnings = list(dict.fromkeys(notes + result.warnings))
    result.settings |= {"file": job.path, "gaze": job.gaze, "montage": options.montage}
    new.removed, new.row = sorted(result._evidence.removed), _row(result)
    _commit(result, folder, job.name, new, None if edited else seen)
    if edited:
        return "edited components applied"
    return (
        f"cleaned again, as {' and '.join(changes)} changed" if changes else "cleaned"
    )


def _refuse_foreign(paths: dict[str, Path], state: State, overwrite: bool) -> None:
    """Protect files that this study did not write, and notice a misplaced edit."""
    for path in paths.values():
        if path.exists() and path.name not in state.files and not overwrite:
            raise FileExistsError(
                f"{path} exists, and was not written by this study. Choose another "
                "--out, or pass --overwrite."
            )
    table = paths["components"]
    for name, expected in state.outputs.items() if state.finished else ():
        path = table.with_name(name)
        if not overwrite and path.exists() and digest([path]) != expected:
            raise FileExistsError(
                f"{name} was changed or damaged after this study wrote it. Move it "
                "away, or pass --overwrite to replace it. To choose other components, "
                f"edit {table.name}."
            )
    for copy in map(table.with_suffix, _RENAMED):
        both = copy.exists() and table.exists()
        if both and copy.stat().st_mtime > table.stat().st_mtime:
            raise ValueError(
                f"{copy.name} is newer than {table.name}, the only table that is read. "
                "Save your edits as text under that name, or move the other file away."
            )


def _changes(old: State, new: State) -> list[str]:
    """Name the settings and inputs that differ from those of the earlier cleaning."""
    if not old.files:
        return []
    found = [
        f"--{key}" for key in new.options if new.options[key] != old.options.get(key)
    ]
    labels = {"gaze": "the gaze", "montage": "--montage"}
    for key in sorted({*old.digests, *new.digests}):
        if old.digests.get(key) != new.digests.get(key):
            found.append(labels.get(key, "the recording"))
    return list(dict.fromkeys(found))


def _commit(
    result: CleanResult, folder: Path, name: str, state: State, seen: str | None
) -> None:
    """Move the files in, so that a kill at any point leaves something to resume.

    ``seen`` is the digest of the table to be replaced; None keeps the user's table.
    """
    paths = output_paths(folder, name)
    table = paths["components"]
    with scratch_folder(folder, name) as scratch:
        write_files(result, Path(scratch), name)
        fresh = Path(scratch, table.name)
        others = [path for path in Path(scratch).iterdir() if path != fresh]
        state.files = sorted([table.name, *(path.name for path in others)])
        state.outputs = {path.name: digest([path]) for path in sorted(others)}
        if seen is not None:
            if digest([table]) != seen:
                raise ValueError(f"{table.name} was edited meanwhile. Run this again.")
            state.table_digest = digest([fresh])
            # It goes first and comes last, so it never stands beside another ICA.
            table.unlink(missing_ok=True)
        replace(state, finished=False).save(folder, name)
        for path in [paths["raw"], *continuations(paths["raw"])]:
            path.unlink(missing_ok=True)
        # The first part of a split recording follows its continuations.
        for path in sorted(others) + [fresh] * (seen is not None):
            os.replace(path, folder / path.name)
    replace(state, finished=True).save(folder, name)


def _row(result: CleanResult) -> dict[str, Any]:
    evidence, (level, reasons) = result._evidence, judge(result)
    fractions = result.quality.fractions()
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
    }
