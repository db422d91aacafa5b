"""The BIDS sidecars of a cleaned recording, and its gaze in files of its own."""

import json
import shutil
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF

from ... import __version__
from ...gaze._conventions import KINDS
from ...gaze._traces import find_eyes
from ..result import CleanResult
from ..storing import gaze_picks
from ..tables import read_table
from . import bids
from .inputs import Opened

_TYPES = {"stim": "TRIG", "mag": "MEGMAG", "grad": "MEGGRADPLANAR"}
_TYPES |= {kind: kind.upper() for kind in ("eeg", "eog", "ecg", "emg", "resp")}
_UNITS = {
    FIFF.FIFF_UNIT_V: "V",
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
    FIFF.FIFF_UNIT_M: "m",
    FIFF.FIFF_UNIT_RAD: "rad",
    FIFF.FIFF_UNIT_PX: "pixel",
}
_SIDES = {-1: "left", 1: "right"}  # as MNE notes the eye in a channel's loc[3]


def write_sidecars(result: CleanResult, opened: Opened, data: Path, root: Path) -> None:
    """Describe the cleaned file ``data``; the task's events are copied as they are."""
    raw, source = result.raw, bids.sidecars(opened.run.path)
    for ending in source.keys() & {"events.tsv", "events.json"}:
        shutil.copyfile(source[ending], _beside(data, ending, desc=""))
    channels = _channels(raw, source.get("channels.tsv"), opened.renamed)
    _write_tsv(_beside(data, "channels.tsv"), channels)
    if len(eye_events := _eye_events(raw)):
        _write_tsv(_beside(data, "events.tsv", desc="eyes"), eye_events)
    ending = f"{data.parent.name}.json"
    described = json.loads(source[ending].read_bytes()) if ending in source else {}
    settings = result.settings
    described |= {
        "Description": (
            f"Eye artifacts removed by mne-icar {__version__}, with the method "
            f"{settings['method']} and the correction {settings['correction']}."
        ),
        "Sources": [f"bids:raw:{opened.run.path.relative_to(root).as_posix()}"],
        "SamplingFrequency": raw.info["sfreq"],
    }
    for kind in ("EEG", "EOG"):  # --eog changes them
        if (key := f"{kind}ChannelCount") in described:
            described[key] = raw.get_channel_types().count(kind.lower())
    _write_json(_beside(data, ending), described)


def write_gaze(raw: mne.io.BaseRaw, data: Path) -> list[str]:
    """Write a table for each eye, with a row for each sample of the file ``data``.

    Returns a note if some of the tracker's channels have no place in them.
    """
    channels, left_over = raw.info["chs"], set(gaze_picks(raw))
    pupils = mne.pick_types(raw.info, eyetrack="pupil", exclude=[])
    for number, axes in enumerate(find_eyes(raw.info), start=1):
        side = _SIDES.get(channels[axes[0]]["loc"][3])
        own = [pick for pick in pupils if _SIDES.get(channels[pick]["loc"][3]) == side]
        picks = dict(zip(("x_coordinate", "y_coordinate"), axes, strict=False))
        picks |= {"pupil_size": own[0]} if own else {}
        left_over -= {*picks.values()}
        columns = {"timestamp": raw.times} | {n: raw[p][0][0] for n, p in picks.items()}
        described = {
            "PhysioType": "eyetrack",
            "SamplingFrequency": raw.info["sfreq"],
            "StartTime": 0,
            "Columns": list(columns),
            "RecordedEye": side or "cyclopean",
            "SampleCoordinateSystem": "gaze-on-screen",
            "timestamp": {"Units": "s"},
        } | {name: {"Units": _unit(channels[pick])} for name, pick in picks.items()}
        eye = {"recording": f"eye{number}", "desc": ""}  # BIDS allows it no desc
        _write_json(_beside(data, "physio.json", **eye), described)
        _write_tsv(_beside(data, "physio.tsv.gz", **eye), pd.DataFrame(columns))
    names = [raw.ch_names[pick] for pick in sorted(left_over)]
    return [f"{names} are bad or of no tracked eye, and were not saved."] * bool(names)


def _beside(data: Path, ending: str, **labels: str) -> Path:
    return data.with_name(bids.name_with(data.stem, ending, **labels))


def _unit(channel: dict[str, Any]) -> str:
    return _UNITS.get(channel["unit"], "arbitrary")


def _channels(
    raw: mne.io.BaseRaw, source: Path | None, renamed: dict[str, str]
) -> pd.DataFrame:
    """Return the source's rows, as far as they still hold."""
    listed = read_table(source, ("name", "type")).values() if source else ()
    earlier = {renamed.get(row["name"], row["name"]): row for row in listed}
    rows, kinds = [], raw.get_channel_types()
    for pick in np.setdiff1d(range(len(kinds)), gaze_picks(raw)):
        name, kind = raw.ch_names[pick], _TYPES.get(kinds[pick], "MISC")
        row = dict.fromkeys(("name", "type", "units"), "") | earlier.get(name, {})
        if not row["type"] or (kind == "EOG" and not row["type"].endswith(kind)):
            row |= {"type": kind} | dict.fromkeys(row.keys() & {"description"}, "n/a")
        unit = _UNITS.get(raw.info["chs"][pick]["unit"], row["units"])
        status = "bad" if name in raw.info["bads"] else "good"
        rows.append(row | {"name": name, "units": unit, "status": status})
    return pd.DataFrame(rows).replace("", "n/a")


def _eye_events(raw: mne.io.BaseRaw) -> pd.DataFrame:
    marks = raw.annotations
    return pd.DataFrame(
        {
            "onset": marks.onset[row] - raw.first_time,
            "duration": marks.duration[row],
            "trial_type": text,
            **marks.extras[row],
        }
        for row, text in enumerate(marks.description.tolist())
        if text in KINDS
    )


def _write_tsv(path: Path, table: pd.DataFrame) -> None:
    zipped = path.suffix == ".gz"  # BIDS names the columns of those in the JSON file
    table.to_csv(
        path,
        sep="\t",
        na_rep="n/a",
        float_format="%.10g",
        header=not zipped,
        index=False,
        lineterminator="\n",
        compression={"method": "gzip", "compresslevel": 1, "mtime": 0}
        if zipped
        else None,
    )


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=4) + "\n")
