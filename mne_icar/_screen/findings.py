"""What the screening found, and the view of a recording that carries it."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._utils import timeline
from .._utils.mne_compat import sharing_data
from .._utils.spans import merge


class Fault(NamedTuple):
    """What is wrong with one channel, and when."""

    kind: str  # flat, rail, missing, jump, drift, noise or foreign
    spans: np.ndarray  # (n, 2) on the sample axis


@dataclass(frozen=True)
class Screening:
    """What cannot be trusted in one recording."""

    spans: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.int64))
    broken: dict[str, Fault] = field(default_factory=dict)  # never used
    brief: dict[str, Fault] = field(default_factory=dict)  # used outside their spans
    hum: tuple[float, ...] = ()  # Hz, as they appear after any aliasing
    notes: tuple[str, ...] = ()  # a sentence for each finding, for log and report

    @property
    def skipped(self) -> np.ndarray:
        """The spans that nothing may learn from."""
        spans = [self.spans, *(fault.spans for fault in self.brief.values())]
        return merge(np.concatenate(spans), 1)[0]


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
