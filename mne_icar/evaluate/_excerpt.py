"""A few seconds of a recording before and after, for the report."""

from typing import NamedTuple

import numpy as np

from .._utils import timeline
from .._utils.spans import within
from ._windows import EyeWindows

_EXCERPT = (-2.0, 4.0)  # seconds around a blink
_MOST_CHANGED, _OTHERS = 5, 3


class Excerpt(NamedTuple):
    """A few seconds of a few channels."""

    names: list[str]
    times: np.ndarray
    data: np.ndarray  # (2, n_channels, n_times): before and after
    events: dict[str, np.ndarray]  # the saccades and blinks, (n, 2) in seconds


def excerpt_span(windows: EyeWindows) -> tuple[int, int]:
    """Choose a stretch by the eye events alone, so that it flatters no cleaning."""
    window = timeline.to_samples(_EXCERPT, windows.sfreq)
    for events in (windows.events.blinks, windows.events.saccades):
        spans = events[:, :1] + window
        spans = spans[within(spans, windows.stretches)]
        if len(spans):
            return tuple(spans[len(spans) // 2])
    start, stop = max(windows.stretches, key=np.ptp)
    return start, min(stop, start + np.ptp(window))


def make_excerpt(
    windows: EyeWindows, names: list[str], span: tuple[int, int], both: np.ndarray
) -> Excerpt:
    """Keep the channels that changed most, and a spread of the others."""
    order = np.argsort(-np.std(both[0] - both[1], axis=1), kind="stable")
    rest = order[_MOST_CHANGED:]
    spread = np.linspace(0, len(rest), min(_OTHERS, len(rest)) + 1)[1:].astype(int) - 1
    rows = np.r_[order[:_MOST_CHANGED], rest[spread]]
    events = {"saccade": windows.events.saccades, "blink": windows.events.blinks}
    return Excerpt(
        [names[row] for row in rows],
        np.arange(*span) / windows.sfreq,
        both[:, rows],
        {
            kind: spans[(spans[:, 1] > span[0]) & (spans[:, 0] < span[1])]
            / windows.sfreq
            for kind, spans in events.items()
        },
    )
