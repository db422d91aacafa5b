"""Reading one recording as the command line and its sidecars describe it."""

import hashlib
import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import mne
from mne.utils import warn

from ...gaze._traces import find_eyes
from ...gaze.sync._sync import sync_gaze
from ..pipeline import recorded_warnings
from ..storing import ascii_name
from . import bids
from .montage import read_montage, set_positions
from .sittings import Run
from .state import digest


@dataclass(frozen=True)
class Options:
    """The settings that decide a result; a change in any means cleaning again."""

    method: str
    threshold: float
    montage: str | None
    eog: list[str]
    bads: list[str]
    correction: str
    save_gaze: str


class Opened(NamedTuple):
    """A run, ready to be cleaned."""

    run: Run
    raw: mne.io.BaseRaw
    gaze: Path | None  # the run's, or that of its data set
    digests: dict[str, str]  # of the content of all that is read: dates can deceive
    warnings: list[str]
    renamed: dict[str, str]  # channels


def open_run(run: Run, options: Options, with_sidecars: bool) -> Opened:
    """Open a recording, and set its channel types, bad channels and positions."""
    for what, path in (("file", run.path), ("gaze file", run.gaze)):
        if path is not None and not path.exists():
            raise FileNotFoundError(f"There is no {what} at {path}.")
    gaze, digests = _with_sidecars(run.gaze), {}
    with recorded_warnings() as notes, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        raw = _read(run.path)
        if with_sidecars and has_sidecars(run):
            raw = bids.read(run.path, raw)
            digests["channels"] = _hash(_described(raw))
            digests["sidecars"] = digest(bids.sidecars(run.path).values())
            if not gaze and not find_eyes(raw.info):
                gaze = bids.gaze_files(run.path)
        elif with_sidecars and bids.root_of(run.path):
            warn(f"Its BIDS sidecars were not read, which {bids.NEEDS_MNE_BIDS}")
        renamed = _apply(options, raw)
    parts = [Path(name) for name in raw.filenames if name is not None]
    marks = raw.annotations  # some formats keep them in a file of their own
    events = (
        marks.onset.tolist(),
        marks.duration.tolist(),
        [*map(str, marks.description)],
    )
    digests |= {
        "file": digest([run.path]),
        "data": digest(part for part in parts if not part.samefile(run.path)),
        "events": _hash(events),
    }
    if gaze:
        digests["gaze"] = digest(gaze)
    if options.montage and Path(options.montage).is_file():
        digests["montage"] = digest([Path(options.montage)])
    return Opened(run, raw, gaze[0] if gaze else None, digests, notes, renamed)


def has_sidecars(run: Run) -> bool:
    """Tell whether a recording is part of a BIDS data set that we can read."""
    return bool(bids.root_of(run.path) and find_spec("mne_bids"))


def with_usable_gaze(opened: Opened) -> Opened:
    """Do without gaze that nobody asked for, if it cannot be read or aligned."""
    if opened.gaze is not None and opened.run.gaze is None:
        try:
            with warnings.catch_warnings(action="ignore"):  # the cleaning repeats them
                sync_gaze(opened.raw, opened.gaze)
        except ValueError as error:
            note = f"{opened.gaze.name} was not used or saved. {error}"
            return opened._replace(gaze=None, warnings=[*opened.warnings, note])
    return opened


def _read(path: Path) -> mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw(path)
        _check_end(raw)
    except Exception as error:  # MNE's readers raise every kind
        plain = isinstance(
            error, ValueError | OSError | RuntimeError | ImportError | TypeError
        )
        reason = str(error) if plain else "it is damaged, or not what its name says."
        raise ValueError(
            f"MNE cannot read it as a continuous recording: {reason}"
        ) from error
    return raw


def _check_end(raw: mne.io.BaseRaw) -> None:
    try:
        raw.get_data(start=raw.n_times - 1)
    except (ValueError, AssertionError) as error:
        raise ValueError("its last samples are missing or damaged.") from error


def _apply(options: Options, raw: mne.io.BaseRaw) -> dict[str, str]:
    """Follow the options, and return the channels that FIF makes us rename."""
    stored = {name: ascii_name(name) for name in raw.ch_names}
    if twins := [n for n in stored if [*stored.values()].count(stored[n]) > 1]:
        raise ValueError(
            f"FIF holds no accents in channel names, and {twins} differ only by them. "
            "Rename one in the recording."
        )
    if renamed := {name: new for name, new in stored.items() if new != name}:
        raw.rename_channels(renamed)
    eog, bads = ([*map(ascii_name, names)] for names in (options.eog, options.bads))
    for flag, names in (("--eog", eog), ("--bads", bads)):
        if missing := [name for name in names if name not in raw.ch_names]:
            raise ValueError(
                f"{flag} names missing channels: {missing}. It has {raw.ch_names}."
            )
    raw.set_channel_types(dict.fromkeys(eog, "eog"), on_unit_change="ignore")
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    if options.montage:
        set_positions(raw, read_montage(options.montage))
    return renamed


def _with_sidecars(gaze: Path | None) -> list[Path]:
    """Return a gaze file with the sidecars that are read along with it."""
    if gaze is None:
        return []
    stem = gaze.name.split(".")[0]
    starts = f"{stem}.json", f"{stem}events."
    return [
        gaze,
        *sorted(p for p in gaze.parent.iterdir() if p.name.startswith(starts)),
    ]


def _described(raw: mne.io.BaseRaw) -> Any:
    """Return what sidecars say of the channels, with positions to the micrometre."""
    places = [channel["loc"][:3].round(6).tolist() for channel in raw.info["chs"]]
    return raw.get_channel_types(), sorted(map(str, raw.info["bads"])), places


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
