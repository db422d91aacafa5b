"""What a parser returns: samples and events on the tracker's own clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
TTL = "INPUT"  # EyeLink's word for a trigger on the cable, used for every tracker


class Options(NamedTuple):
    """What the user said about the file."""

    columns: Mapping[str, str] | None = None
    time_unit: str | None = None
    encoding: str | None = None


class Trace(NamedTuple):
    """One eye's samples as they were written, with y pointing down."""

    times: np.ndarray  # seconds
    x: np.ndarray
    y: np.ndarray
    pupil: np.ndarray | None = None


class Event(NamedTuple):
    """A message or, if it lasts, maybe a ``saccade``, ``fixation`` or ``blink``."""

    onset: float
    duration: float
    text: str
    extras: dict[str, Any] | None = None


@dataclass
class Recording:
    """A parsed file."""

    format: str
    eyes: dict[str, Trace]  # by "left", "right", or "" where the file does not say
    unit: str | None = None  # "px", "fraction", "deg", "rad"; None if not stated
    events: list[Event] = field(default_factory=list)
    pupil_unit: str = "au"
    sfreq: float | None = None
    resolution: tuple[float, float] | None = None
    date: datetime | None = None
    tick: float = 1.0  # the file's time unit in seconds, for the files beside it


def ttl_events(times: np.ndarray, values: np.ndarray) -> list[Event]:
    """Return a trigger wherever a port's value changes to other than its idle one."""
    if not len(values):
        return []
    known = np.isfinite(values)
    if (
        known.sum() > len(known) / 2
    ):  # a blank is then a row of another kind, not an idle port
        times, values = times[known], values[known]
    values = np.where(np.isfinite(values), values, 0)
    before = np.r_[0, values[:-1]]
    levels, counts = np.unique(values, return_counts=True)
    # Some ports idle at 127 or 255; a port that holds its last code has no idle value.
    idle = levels[counts.argmax()]
    idle = idle if idle in (127, 255) and counts.max() > len(values) / 2 else 0
    starts = np.flatnonzero((values != before) & (values != 0) & (values != idle))
    return [Event(times[row], 0.0, f"{TTL} {values[row]:.10g}") for row in starts]
