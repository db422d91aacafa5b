"""What a study's folder remembers about each recording, and the names it gives."""

import hashlib
import json
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..._utils.files import STAGING_PREFIX
from ..result import output_paths

FORMAT_VERSION = 1
_ENDING = "_state.json"
_FORMAT = "mne-icar state"


@dataclass
class State:
    """The content of ``<name>_state.json``."""

    input: str
    finished: bool = False
    error: str | None = None  # of the latest attempt
    options: dict[str, Any] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)  # of the inputs' content
    files: list[str] = field(default_factory=list)  # those that we may replace
    outputs: dict[str, str] = field(default_factory=dict)  # digests, but the table's
    table_digest: str = ""  # of the components as we wrote them
    removed: list[int] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # of the CleanResult
    fit_warnings: list[str] = field(default_factory=list)
    row: dict[str, Any] = field(default_factory=dict)  # of the study's table

    def dumps(self) -> str:
        """Return the file's text."""
        head = {"format": _FORMAT, "format_version": FORMAT_VERSION}
        return json.dumps(head | asdict(self), indent=1) + "\n"

    def save(self, folder: Path, name: str) -> None:
        """Replace the file in one step."""
        with scratch_folder(folder, name) as scratch:
            path = Path(scratch, "state")
            path.write_text(self.dumps())
            os.replace(path, state_path(folder, name))


def state_path(folder: Path, name: str) -> Path:
    """Return where a recording's state is kept."""
    return folder / f"{name}{_ENDING}"


def load_state(folder: Path, name: str) -> State:
    """Read a state, refusing one that is damaged or of another version."""
    path = state_path(folder, name)
    try:
        content = json.loads(path.read_bytes())
        del content["format"]
        if (found := content.pop("format_version")) == FORMAT_VERSION:
            return State(**content)
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} is damaged, or was not written by mne-icar. Move it away, and "
            "clean that recording again with --overwrite."
        ) from None
    raise ValueError(
        f"{path} has format version {found!r}, and this mne-icar reads version "
        f"{FORMAT_VERSION}. Upgrade mne-icar, or choose another --out."
    )


def load_states(folder: Path) -> dict[str, State]:
    """Read all of a folder's states, by name."""
    names = sorted(p.name.removesuffix(_ENDING) for p in folder.glob(f"*{_ENDING}"))
    return {name: load_state(folder, name) for name in names}


def _scratch_prefix(name: str) -> str:
    return f"{STAGING_PREFIX}{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}-"


def scratch_folder(folder: Path, name: str) -> "TemporaryDirectory[str]":
    """Return a hidden folder, from which finished files can move in one step."""
    return TemporaryDirectory(prefix=_scratch_prefix(name), dir=folder)


def clear_scratch(folder: Path, name: str) -> None:
    """Remove what a kill left of one recording; other commands may be at work here."""
    for left_over in folder.glob(f"{_scratch_prefix(name)}*"):
        shutil.rmtree(left_over, ignore_errors=True)


def digest(paths: Iterable[Path]) -> str:
    """Return a hash of the content of files and folders."""
    total = hashlib.sha256()
    for path in dict.fromkeys(paths):
        inside = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
        for member in filter(Path.is_file, inside):
            with member.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def claim_names(folder: Path, inputs: Sequence[Path]) -> list[str]:
    """Give each input the name that it had before, or else one that is free."""
    states = load_states(folder)
    known = {state.input: name for name, state in states.items()}
    taken = {name.casefold() for name in states}
    stems = Counter(_stem(path).casefold() for path in inputs)
    names = []
    for path in inputs:
        name = known.get(str(path)) or _moved(path, states)
        candidates = _candidates(path, stems[_stem(path).casefold()] > 1)
        while name is None:
            name = next(candidates)
            clashes = set(output_paths(folder, name).values()).intersection(inputs)
            if name.casefold() in taken or clashes or not _claim(folder, name, path):
                name = None
        taken.add(name.casefold())
        states.pop(name, None)
        names.append(name)
    return names


def _claim(folder: Path, name: str, path: Path) -> bool:
    """Create the state, unless a command that runs beside this one just did."""
    try:
        with state_path(folder, name).open("x") as file:
            file.write(State(str(path)).dumps())
    except FileExistsError:
        return False
    return True


def _moved(path: Path, states: dict[str, State]) -> str | None:
    """Recognise a recording that has moved since it was cleaned."""
    for name, state in states.items():
        old = Path(state.input)
        gone = old.name == path.name and (not old.exists() or old.samefile(path))
        if gone and state.digests.get("file") == digest([path]):
            return name
    return None


def _stem(path: Path) -> str:
    stem = Path(path.name.removesuffix(".gz")).stem
    return re.sub(r"(?<=.)[-_]raw$", "", stem)


def _candidates(path: Path, shared: bool) -> Iterator[str]:
    name = _stem(path)
    if not shared:
        yield name
    # The folder that tells recordings apart is not always the nearest: sub-01/eeg/.
    folders = [part for part in path.parent.parts[1:] if part not in ("eeg", "meg")]
    for part in folders[:-3:-1]:
        yield (name := f"{part}_{name}")
    yield from (f"{name}_{number}" for number in count(2))
