"""What the screening found, and the view of a recording that carries it."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mne
import numpy as np

from .._utils import timeline
from .._utils.mne_compat import sharing_data
from .._utils.spans import merge
from .slow import Slow

_FAULTS = {
    "flat": "is flat",
    "rail": "is stuck at the amplifier's limit",
    "missing": "has NaN or infinite values",
    "marked": "is marked as bad",
    "jump": "jumps or is loose",
    "drift": "drifts far more than the others",
    "noise": "is far larger or noisier than the others",
    "foreign": "has nothing in common with the others and is probably not on the head",
}
_LISTED, _NAMED = 3, 8  # spans and electrodes in a note


class Fault(NamedTuple):
    """What is wrong with one channel, and when."""

    kind: str  # a key of `_FAULTS`
    spans: np.ndarray  # (n, 2) on the sample axis


def _no_spans() -> np.ndarray:
    return np.empty((0, 2), np.int64)


@dataclass(frozen=True)
class Screening:
    """What cannot be trusted in one recording."""

    sfreq: float = 1.0
    movement: np.ndarray = field(default_factory=_no_spans)
    silence: np.ndarray = field(default_factory=_no_spans)  # most channels are dead
    broken: dict[str, Fault] = field(default_factory=dict)  # never used
    brief: dict[str, Fault] = field(default_factory=dict)  # used outside their spans
    hum: tuple[float, ...] = ()  # Hz, as they appear after any aliasing
    eog_apart: bool = False  # filtered or coupled otherwise than the other channels
    slow: Slow | None = None  # of the channels that are not broken
    # These two are known once the components are chosen.
    drifting: tuple[str, ...] = ()
    surges: np.ndarray = field(default_factory=_no_spans)

    @property
    def spans(self) -> np.ndarray:
        """The spans in which no channel can be trusted."""
        return merge(np.r_[self.movement, self.silence], 1)[0]

    @property
    def skipped(self) -> np.ndarray:
        """The spans that nothing may learn from."""
        spans = [self.spans, *(fault.spans for fault in self.brief.values())]
        return merge(np.concatenate(spans), 1)[0]

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence for each finding, for the log and the report."""
        notes = [
            f"{what} {self._when(spans)} is left out of detection, fit and measures."
            for what, spans in (
                ("Movement or gross artifact", self.movement),
                ("Flat or missing data", self.silence),
            )
            if len(spans)
        ]
        for name, (kind, _) in self.broken.items():
            notes.append(f"{name} {_FAULTS[kind]}, so no other channel draws on it.")
        for name, (kind, spans) in self.brief.items():
            notes.append(
                f"{name} {_FAULTS[kind]} {self._when(spans)}, and is unused there."
            )
        if self.drifting:
            many = len(self.drifting) > _NAMED
            who = (
                f"{len(self.drifting)} electrodes" if many else ", ".join(self.drifting)
            )
            notes.append(
                f"The drift of {who} would spread, so the slow part of the components "
                "is taken mostly from other channels, or left in."
            )
        if len(self.surges):
            notes.append(
                f"Slow waves sweep many channels {self._when(self.surges)}, as a "
                "high-pass makes of a jump. The correction does not spread them, but "
                "they stay in: reject those spans."
            )
        if self.hum:
            lines = ", ".join(f"{line:g}" for line in self.hum)
            notes.append(f"Mains hum ({lines} Hz) is taken out of the training copy.")
        if self.eog_apart:
            notes.append(
                "The EOG was filtered or coupled otherwise than the other channels, "
                "so it is left out of the fit."
            )
        return tuple(notes)

    def _when(self, spans: np.ndarray) -> str:
        times = spans / self.sfreq
        listed = ", ".join(f"{a:.1f} to {b:.1f}" for a, b in times[:_LISTED])
        more = f" and in {len(times) - _LISTED} more places" * (len(times) > _LISTED)
        return f"for {np.diff(times).sum():.1f} s (at {listed} s{more})"


def view(inst: timeline.Inst, screening: Screening) -> Any:
    """Return ``inst`` with the broken channels bad, sharing data and annotations."""
    new = sharing_data(copy(inst))
    new.info = inst.info.copy()
    new.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *screening.broken]))
    new._screening = screening
    return new


def findings(inst: timeline.Inst) -> Screening:
    """Return what a `view` carries; nothing for an ordinary recording."""
    return getattr(inst, "_screening", None) or Screening()


def users_info(inst: timeline.Inst) -> mne.Info:
    """Return the info of a recording or its `view` with only the user's bads."""
    if not (broken := findings(inst).broken):
        return inst.info
    info = inst.info.copy()
    info["bads"] = [name for name in info["bads"] if name not in broken]
    return info
