"""What a report needs of a recording, kept small and apart from the recording."""

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from . import _timeline as timeline
from .evaluate._averages import Averages
from .evaluate._moments import Moments

# The methods that `clean` does not give a high-passed copy.
OWN_FILTER = ("opticat", "gaze-icar", "icar")
_EXCERPT = (-2.0, 4.0)  # seconds around a blink
_MOST_CHANGED, _OTHERS = 5, 3


class Excerpt(NamedTuple):
    """A few seconds of a few channels."""

    names: list[str]
    times: np.ndarray
    data: np.ndarray  # (2, n_channels, n_times): before and after
    events: dict[str, np.ndarray]  # the saccades and blinks, (n, 2) in seconds


@dataclass(frozen=True)
class Evidence:
    """The recording as it was when cleaned, whatever becomes of it later."""

    removed: tuple[int, ...]
    flagged: tuple[int, ...]  # by the thresholds; `removed` differs after an edit
    averages: Averages
    excerpt: Excerpt
    saccades: mne.Annotations  # only those that carry measures
    counts: dict[str, int]  # of saccades, fixations and blinks
    origins: dict[str, str]  # of saccades and blinks: annotations, tracker, gaze or eeg
    duration: float
    bads: list[str]
    fit_warnings: list[str]


def excerpt_span(moments: Moments) -> tuple[int, int]:
    """Choose a stretch by the eye events alone, so that it flatters no cleaning."""
    window = timeline.to_samples(_EXCERPT, moments.sfreq)
    for events in (moments.events.blinks, moments.events.saccades):
        spans = events[:, :1] + window
        spans = spans[timeline.within(spans, moments.stretches)]
        if len(spans):
            return tuple(spans[len(spans) // 2])
    start, stop = max(moments.stretches, key=np.ptp)
    return start, min(stop, start + np.ptp(window))


def make_excerpt(
    moments: Moments, names: list[str], span: tuple[int, int], both: np.ndarray
) -> Excerpt:
    """Keep the channels that changed most, and a spread of the others."""
    order = np.argsort(-np.std(both[0] - both[1], axis=1), kind="stable")
    rest = order[_MOST_CHANGED:]
    spread = np.linspace(0, len(rest), min(_OTHERS, len(rest)) + 1)[1:].astype(int) - 1
    rows = np.r_[order[:_MOST_CHANGED], rest[spread]]
    events = {"saccade": moments.events.saccades, "blink": moments.events.blinks}
    return Excerpt(
        [names[row] for row in rows],
        np.arange(*span) / moments.sfreq,
        both[:, rows],
        {
            kind: spans[(spans[:, 1] > span[0]) & (spans[:, 0] < span[1])]
            / moments.sfreq
            for kind, spans in events.items()
        },
    )


def measured_saccades(raw: mne.io.BaseRaw) -> mne.Annotations:
    """Copy the saccade annotations that have extras."""
    found = raw.annotations
    named = np.flatnonzero(found.description == "saccade").tolist()
    rows = [row for row in named if found.extras[row]]
    extras = [dict(found.extras[row]) for row in rows]
    return mne.Annotations(
        found.onset[rows], found.duration[rows], "saccade", extras=extras
    )
