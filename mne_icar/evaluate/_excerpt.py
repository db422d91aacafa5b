"""What the report shows of a recording and of its removed components."""

from typing import NamedTuple

import mne
import numpy as np

from .._utils import timeline
from .._utils.mne_compat import source_filters
from .._utils.spans import within
from ._survey import Plan, Survey, frequencies, mean_power
from ._windows import EyeWindows

_EXCERPT = (-2.0, 4.0)  # seconds around a blink
_MOST_CHANGED, _OTHERS = 5, 3  # channels; more would crowd the figure
_MOST_COMPONENTS = 8


class Excerpt(NamedTuple):
    """A few seconds of a few channels."""

    names: list[str]
    times: np.ndarray
    data: np.ndarray  # (2, n_channels, n_times): before and after
    events: dict[str, np.ndarray]  # the saccades and blinks, (n, 2) in seconds


class Activity(NamedTuple):
    """Components' spectra and time courses, in the ICA's arbitrary unit."""

    numbers: list[int]
    freqs: np.ndarray
    power: np.ndarray  # (n_components, n_freqs)
    excerpt: np.ndarray  # (n_components, n_times), at the times of the `Excerpt`
    times: np.ndarray
    course: np.ndarray  # (n_components, n_times), smoothed; NaN where left out


def excerpt_span(windows: EyeWindows) -> tuple[int, int]:
    """Choose a stretch by the eye events alone, so that it flatters no cleaning."""
    window = timeline.to_samples(_EXCERPT, windows.sfreq)
    for events in (windows.events.blinks, windows.events.saccades):
        spans = events[:, :1] + window
        spans = spans[within(spans, windows.stretches)]
        if len(spans):
            return tuple(spans[len(spans) // 2])
    start, stop = max(windows.stretches, key=np.ptp, default=(0, windows.raw.n_times))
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


def component_activity(
    ica: mne.preprocessing.ICA,
    raw: mne.io.BaseRaw,
    plan: Plan,
    seen: Survey,
    span: tuple[int, int],
) -> Activity:
    """Unmix the excluded components of an uncorrected recording and of its survey."""
    numbers = sorted(ica.exclude)[:_MOST_COMPONENTS]
    # The others are broken, and have no weight.
    names = [name for name in ica.ch_names if name in seen.names]
    filters = source_filters(ica)[numbers][:, np.isin(ica.ch_names, names)]
    picks = np.array([raw.ch_names.index(name) for name in names])

    def sources(start: int, stop: int) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return filters @ timeline.read(raw, picks, start, stop)

    sound = [w for w in plan.windows if plan.trusted[slice(*w // plan.block)].all()]
    freqs, pieces = frequencies(plan), (sources(*window) for window in sound)
    power = mean_power(pieces, (len(numbers), len(freqs)), plan.sfreq)
    levels = seen.levels[[seen.names.index(name) for name in names]]
    course = filters @ np.where(plan.trusted, levels, np.nan)
    times = (np.arange(course.shape[1]) + 0.5) * plan.block / plan.sfreq
    return Activity(numbers, freqs, power, sources(*span), times, course)
