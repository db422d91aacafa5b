"""Writing the eye events that a cleaning uses into its recording."""

from typing import NamedTuple

import mne
import numpy as np

from .._utils import timeline
from ._annotated import Descriptions
from ._conventions import LOST
from ._events import account, remember
from ._lag import move_earlier
from .detect._annotate import to_annotations


class Settled(NamedTuple):
    """Where a recording's eye events came from, and what was done to them."""

    origins: dict[str, str]  # of saccades and blinks: annotations, tracker, gaze or eeg
    notes: tuple[str, ...]  # sentences for the log, the report and the methods


def settle_events(
    given: mne.io.BaseRaw, view: mne.io.BaseRaw, descriptions: Descriptions
) -> Settled:
    """Put a copy's gaze and eye annotations on its EEG's clock, and add those missing.

    ``view`` is the screened copy of ``given``, in memory, and is changed in place.
    """
    found = account(view, descriptions)
    origins = {}
    for kind, sources in found.sources.items():
        names = view.annotations.description[found.used[kind]]
        # Only a tracker's events can have come in since `given`.
        is_new = np.isin(given.annotations.description, names).sum() < len(names)
        origin = "+".join(sources)
        origins[kind] = origin.replace("annotations", "tracker") if is_new else origin
    if found.gaze_lag:
        picks = mne.pick_types(view.info, eyetrack=True, exclude=[])
        traces = view.get_data(picks)
        move_earlier(traces, found.gaze_lag, timeline.runs(view))
        view[picks] = traces
    if found.annotation_lag:
        chosen = np.any([timeline.matches(view, LOST), *found.used.values()], axis=0)
        _move_annotations(view, chosen, found.annotation_lag)
    added = to_annotations(view, found.added, found.sources["saccade"][0])
    timeline.add_annotations(view, added)
    remember(view, descriptions, found._replace(annotation_lag=0, gaze_lag=0))
    return Settled(origins, found.events.notes)


def _move_annotations(raw: mne.io.BaseRaw, chosen: np.ndarray, lag: int) -> None:
    """Move some annotations earlier, in place, without leaving their runs."""
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    old, edges = notes[chosen], timeline.runs(raw) / sfreq + raw.first_time
    run = np.searchsorted(edges[1:, 0], old.onset + 0.5 / sfreq)
    times = np.array([old.onset, old.onset + old.duration]) - lag / sfreq
    starts, stops = times.clip(*edges[run].T)
    keep = np.flatnonzero((stops > starts) | (starts == times[0]))
    notes.delete(np.flatnonzero(chosen))
    notes.append(
        starts[keep],
        (stops - starts)[keep],
        old.description[keep],
        ch_names=list(old.ch_names[keep]),
        extras=[old.extras[row] for row in keep],
    )
