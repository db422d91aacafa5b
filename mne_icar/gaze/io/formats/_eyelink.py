"""EyeLink ASC files.

``mne.io.read_raw_eyelink`` leaves out the INPUT lines, which hold the triggers that
synchronisation needs, and fails on several kinds of block. Tests compare the two.
"""

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
from mne.utils import warn

from .._recording import TTL, Event, Recording, Trace, ttl_events

_SIGN = re.compile(
    rb"^(\*\* (CONVERTED FROM|TYPE: EDF|VERSION: EYELINK)"
    rb"|START[ \t]+[\d.]+[ \t]+(LEFT|RIGHT))",
    re.MULTILINE,
)
_NOT_A_SAMPLE = re.compile(rb"\n(?!\d)[^\n]*")
_SETUP = re.compile(
    r"!CAL|!MODE|!CMD|VALIDATE|RECCFG|ELCL|GAZE_COORDS|DISPLAY_COORDS|THRESHOLDS"
    r"|DRIFTCORRECT|PUPIL_DATA_TYPE|CAMERA_LENS|RETRACE_INTERVAL|FRAMERATE"
)
_KINDS = {"ESACC": "saccade", "EFIX": "fixation", "EBLINK": "blink"}
_HREF_DISTANCE = 15000.0  # head-referenced positions lie on a plane this far away


@dataclass
class _Block:
    """The samples from one START line on, and the words that describe them."""

    words: list[str]
    pieces: list[memoryview] = field(default_factory=list)
    prescaler: float = 1.0

    @property
    def eyes(self) -> list[str]:
        return [eye for eye in ("left", "right") if eye.upper() in self.words]

    @property
    def rate(self) -> float:
        after = self.words[self.words.index("RATE") :] if "RATE" in self.words else []
        return _number(after[1]) if len(after) > 1 else np.nan

    @property
    def unit(self) -> str:
        kinds = (word for word in self.words if word in ("HREF", "PUPIL"))
        return next(kinds, "GAZE")


def is_eyelink(data: bytes) -> bool:
    """Tell whether a text is an ASC file."""
    return bool(_SIGN.search(data, 0, 2**20))


def read_eyelink(data: bytes) -> Recording:
    """Parse an ASC file."""
    recording = Recording("EyeLink ASC", {})
    blocks = [block for block in _scan(b"\n" + data, recording) if block.pieces]
    if not blocks:
        raise ValueError(
            "The ASC file has no samples after a START line. Convert the EDF file "
            "again with both samples and events (edf2asc without -e or -s)."
        )
    units = {block.unit for block in blocks}
    if len(units) > 1:
        raise ValueError(f"The blocks mix sample types: {sorted(units)}.")
    recording.unit = {"GAZE": "px", "HREF": "rad", "PUPIL": "au"}[units.pop()]
    rates = {block.rate for block in blocks if 1 <= block.rate <= 10_000}
    recording.sfreq = max(rates, default=None)
    has_ttl = any(event.text.startswith(TTL) for event in recording.events)
    parts: dict[str, list[np.ndarray]] = {"left": [], "right": []}
    for block in blocks:
        table = _samples(block)
        for number, eye in enumerate(block.eyes):
            parts[eye].append(table[[0, *range(1 + 3 * number, 4 + 3 * number)]])
        if "INPUT" in block.words and not has_ttl:
            recording.events += ttl_events(table[0], table[-1])
    for eye, tables in parts.items():
        if tables:
            times, x, y, pupil = np.hstack(tables)
            x[np.isnan(pupil)] = np.nan  # the line was cut short
            if recording.unit == "rad":
                x, y = np.arctan(x / _HREF_DISTANCE), np.arctan(y / _HREF_DISTANCE)
            recording.eyes[eye] = Trace(times, x, y, pupil)
    return recording


def _scan(data: bytes, recording: Recording) -> list[_Block]:
    """Collect each block's sample lines, and put all else into the recording."""
    blocks: list[_Block] = []
    view, position, inside = memoryview(data), 0, False
    for match in _NOT_A_SAMPLE.finditer(data):
        if inside and match.start() > position:
            blocks[-1].pieces.append(view[position : match.start()])
        position = match.end()
        line = match[0].decode()
        key, *words = line.split() or [""]
        if key == "START":
            blocks.append(_Block(words))
            inside = True
        elif key == "END":
            inside = False
        elif key == "SAMPLES" and inside:
            blocks[-1].words = words
        elif key == "PRESCALER" and inside and words and _number(words[0]) >= 1:
            blocks[-1].prescaler = _number(words[0])
        elif key in _KINDS and len(words) >= 4:
            recording.events.append(_movement(_KINDS[key], words))
        elif key in ("MSG", "INPUT", "BUTTON") and len(words) >= 2:
            _add_message(recording, key, words)
        elif key == "**" and words[:1] == ["DATE:"]:
            with suppress(ValueError):
                date = datetime.strptime(" ".join(words[2:]), "%b %d %H:%M:%S %Y")
                recording.date = date.replace(tzinfo=UTC)
    return blocks


def _add_message(recording: Recording, key: str, words: list[str]) -> None:
    text = " ".join(words[1:])
    if words[1] in ("GAZE_COORDS", "DISPLAY_COORDS") and len(words) >= 6:
        left, top, right, bottom = map(_number, words[-4:])
        if left == top == 0 and right > 0 and bottom > 0:
            recording.resolution = (right + 1, bottom + 1)
    if not _SETUP.match(text) and (key, text) != ("INPUT", "0"):
        text = text if key == "MSG" else f"{key} {text}"
        recording.events.append(Event(_number(words[0]) / 1e3, 0.0, text))


def _movement(kind: str, words: list[str]) -> Event:
    onset, _, duration, *rest = map(_number, words[1:])
    extras = None
    if kind == "saccade" and len(rest) >= 6:
        x0, y0, x1, y1, amplitude, velocity = rest[:6]
        direction = float(np.degrees(np.arctan2(y0 - y1, x1 - x0)))
        extras = dict(
            amplitude=amplitude, direction=direction, peak_velocity=velocity, unit="deg"
        )
    return Event(onset / 1e3, duration / 1e3, kind, extras)


def _samples(block: _Block) -> np.ndarray:
    """Return the rows time, then x, y and pupil of each eye, then maybe the port."""
    n_eyes = len(block.eyes)
    if not n_eyes:
        raise ValueError(f"A block names neither LEFT nor RIGHT: {block.words[:9]}.")
    used = list(range(1 + 3 * n_eyes))
    if "INPUT" in block.words:
        between = 2 * n_eyes * ("VEL" in block.words) + 2 * ("RES" in block.words)
        used.append(len(used) + between)
    body = b"".join(block.pieces)
    try:
        rows = _parse(body, used)
    except ValueError:
        sound = re.compile(
            rb"\d+(?:\.\d*)?(?:[ \t]+(?:-?\d+(?:\.\d*)?|\.)){%d}(?![^ \t])" % used[-1]
        )
        lines = body.split(b"\n")[1:]
        good = [m[0] for line in lines if (m := sound.match(line))]
        first = next((line for line in lines if not sound.match(line)), b"")
        warn(
            f"Skipped {len(lines) - len(good)} damaged sample lines, such as "
            f"{first[:60].decode(errors='replace')!r}."
        )
        rows = _parse(b"\n".join([b"", *good]), used)
    rows[0] /= 1e3
    for x in range(1, 3 * n_eyes, 3):
        rows[x : x + 2] /= block.prescaler
    return rows


def _parse(body: bytes, used: list[int]) -> np.ndarray:
    import pandas as pd

    # A header of our own lets the first line be as short as any other.
    header = " ".join(map(str, range(used[-1] + 1))).encode()
    table = pd.read_csv(
        io.BytesIO(header + body),
        sep=r"\s+",
        usecols=used,
        index_col=False,
        na_values=["."],
        dtype=float,
        quoting=csv.QUOTE_NONE,
    )
    return table.to_numpy(copy=True).T


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        return np.nan
    return number if abs(number) < 1e15 else np.nan
