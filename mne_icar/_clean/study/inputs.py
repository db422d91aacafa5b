"""Reading one recording as the command line describes it."""

import hashlib
import warnings
from dataclasses import dataclass
from pathlib import Path

import mne
from mne.utils import warn

from ..result import check_storable
from .state import digest


@dataclass(frozen=True)
class Options:
    """The settings that decide a result; a change in any means cleaning again."""

    method: str
    threshold: float
    montage: str | None
    eog: list[str]
    bads: list[str]


def read_montage(montage: str) -> mne.channels.DigMontage:
    """Return a montage from a file, or one of MNE's by name."""
    if not Path(montage).is_file():
        try:
            # MNE's notice of a renamed montage is nothing to judge a recording by.
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                return mne.channels.make_standard_montage(montage)
        except ValueError:
            raise ValueError(
                f"--montage {montage!r} is neither a file nor one of "
                f"{', '.join(mne.channels.get_builtin_montages())}."
            ) from None
    if montage.endswith(".fif"):
        return mne.channels.read_dig_fif(montage)
    return mne.channels.read_custom_montage(montage)


def read_recording(path: Path, options: Options) -> mne.io.BaseRaw:
    """Open a recording, and set its channel types, bad channels and positions."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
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
    check_storable(raw)
    for flag, names in (("--eog", options.eog), ("--bads", options.bads)):
        if missing := [name for name in names if name not in raw.ch_names]:
            raise ValueError(
                f"{flag} names missing channels: {missing}. It has {raw.ch_names}."
            )
    raw.set_channel_types(dict.fromkeys(options.eog, "eog"), on_unit_change="ignore")
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *options.bads]))
    if options.montage:
        montage = read_montage(options.montage)
        known = {name.lower() for name in montage.ch_names}
        eeg = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True)]
        missing = [name for name in eeg if name.lower() not in known]
        if missing == eeg:
            raise ValueError(f"--montage has none of its EEG channels, {eeg}.")
        if missing:
            warn(
                f"--montage has no position for {missing}. If they are not EEG, name "
                "them in --eog or --bads."
            )
        with warnings.catch_warnings():  # the EOG needs no positions
            warnings.filterwarnings("ignore", "Not setting positions? of .* eog chan")
            raw.set_montage(montage, match_case=False, on_missing="ignore")
    return raw


def _check_end(raw: mne.io.BaseRaw) -> None:
    try:
        raw.get_data(start=raw.n_times - 1)
    except (ValueError, AssertionError) as error:
        raise ValueError("its last samples are missing or damaged.") from error


def input_digests(
    path: Path, raw: mne.io.BaseRaw, gaze: Path | None, options: Options
) -> dict[str, str]:
    """Hash the content of everything that is read: dates and sizes can deceive."""
    parts = [Path(name) for name in raw.filenames if name is not None]
    parts = [part for part in parts if not part.samefile(path)]
    marks = raw.annotations  # some formats keep them in a file of their own
    events = repr(
        (marks.onset.tolist(), marks.duration.tolist(), [*map(str, marks.description)])
    )
    found = {
        "file": digest([path]),
        "data": digest(parts),
        "events": hashlib.sha256(events.encode(errors="replace")).hexdigest(),
    }
    if gaze is not None:
        # The sidecars of a BIDS file are read along with it.
        stem = gaze.name.split(".")[0]
        beside = [
            p
            for p in gaze.parent.iterdir()
            if p.name.startswith((f"{stem}.json", f"{stem}events."))
        ]
        found["gaze"] = digest([gaze, *sorted(beside)])
    if options.montage and Path(options.montage).is_file():
        found["montage"] = digest([Path(options.montage)])
    return found
