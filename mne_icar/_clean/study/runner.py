"""A whole study: its jobs, and its table."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from ..._utils.checks import check_number
from ..._utils.parallel import parallel_map
from ..tables import with_added_columns, write_table
from .inputs import Options, read_montage
from .recording import Job, process
from .state import claim_names, clear_scratch, load_states, scratch_folder

TABLE = "study.tsv"
_FIRST_COLUMNS = ("recording", "verdict", "reasons")
_ORDER = ("failed", "unfinished", "poor", "check", "good")


class Processed(NamedTuple):
    """What became of one input."""

    action: str
    row: dict[str, Any]  # of the study's table


def run_study(
    files: Sequence[str],
    gazes: Sequence[str] | None,
    out: str,
    options: Options,
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> list[Processed]:
    """Clean what is not yet done, and write the table of the whole folder."""
    check_number("--threshold", options.threshold)
    if options.method == "picard" and not scheduler and not find_spec("picard"):
        raise ValueError("--method picard needs Picard: pip install python-picard")
    if options.montage:
        read_montage(options.montage)
        if Path(options.montage).is_file():
            options = replace(options, montage=str(_absolute(options.montage)))
    folder, pairs = _absolute(out), _pairs(files, gazes)
    _check_folder(folder, list(pairs), overwrite)
    absent = [
        {
            "recording": path.name,
            "verdict": "failed",
            "reasons": "There is no such file.",
        }
        | {"input": str(path)}
        for path in pairs
        if not path.exists()
    ]
    present = [path for path in pairs if path.exists()]
    with ExitStack() as stack:
        client = stack.enter_context(_connect(scheduler)) if scheduler else None
        folder.mkdir(parents=True, exist_ok=True)
        names = claim_names(folder, present)
        jobs = [Job(n, p, pairs[p]) for n, p in zip(names, present, strict=True)]
        try:
            actions = parallel_map(
                _process,
                [(job, folder, options, overwrite) for job in jobs],
                n_jobs=n_jobs,
                client=client,
                description="Recordings",
            )
        finally:
            for name in names:  # of workers that were stopped
                clear_scratch(folder, name)
            rows = _write_table(folder, absent, names[0] if names else TABLE)
    done = [Processed(a, rows[name]) for a, name in zip(actions, names, strict=True)]
    return done + [Processed("failed", row) for row in absent]


def _process(arguments: tuple[Job, Path, Options, bool]) -> str:
    return process(*arguments)


def _absolute(path: str) -> Path:
    # Links are not followed: DataLad's point to files that are named by a hash.
    return Path(os.path.abspath(os.path.expanduser(path)))


def _pairs(
    files: Sequence[str], gazes: Sequence[str] | None
) -> dict[Path, Path | None]:
    """Return each recording once, with its gaze."""
    if gazes and len(gazes) != len(files):
        raise ValueError(
            f"--gaze takes one file for each recording, in the same order, but there "
            f"are {len(gazes)} for {len(files)}."
        )
    pairs: dict[Path, Path | None] = {}
    for number, file in enumerate(files):
        gaze = _absolute(gazes[number]) if gazes else None
        if pairs.setdefault(_absolute(file), gaze) != gaze:
            raise ValueError(f"{file} is given twice, with different gaze files.")
    return pairs


def _check_folder(folder: Path, inputs: list[Path], overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must be a folder, but {folder} is a file.")
    states, table = load_states(folder), folder / TABLE
    if table.exists() and not states and not overwrite:
        with table.open("rb") as file:
            if not file.read(100).startswith("\t".join(_FIRST_COLUMNS).encode()):
                raise FileExistsError(
                    f"{table} exists, and was not written by mne-icar. Choose another "
                    "--out, or pass --overwrite."
                )
    written = {folder / name for state in states.values() for name in state.files}
    if again := written.intersection(inputs):
        raise ValueError(
            f"{min(again)} is an output of this study. Give the originals only."
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install dask[distributed].") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address}: {error}") from None


def _write_table(
    folder: Path, absent: list[dict[str, str]], owner: str
) -> dict[str, dict[str, Any]]:
    """Write a row for every recording of the folder, the worst first."""
    rows: dict[str, dict[str, Any]] = {}
    states = load_states(folder)
    for name, state in states.items():
        row = state.row if state.finished else {"verdict": "unfinished"}
        if state.error:
            row = {"verdict": "failed", "reasons": state.error}
        rows[name] = {"recording": name, **row, "input": state.input}
    listed = sorted([*rows.values(), *absent], key=lambda r: _ORDER.index(r["verdict"]))
    columns = dict.fromkeys([*_FIRST_COLUMNS, *max(listed, key=len)])
    ours = {*columns, *(key for state in states.values() for key in state.row)}
    listed = with_added_columns(folder / TABLE, [columns | r for r in listed], ours)
    with scratch_folder(folder, owner) as scratch:
        write_table(Path(scratch, TABLE), listed)
        os.replace(Path(scratch, TABLE), folder / TABLE)
    return rows
