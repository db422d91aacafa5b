"""Writing the eye events that a cleaning uses into its recording."""

from typing import NamedTuple

import mne
import numpy as np

from .._utils import timeline
from .._utils.spans import overlaps
from ._events import Descriptions, select
from .detect._annotate import annotate_eye_movements


class Settled(NamedTuple):
    """Where a recording's eye events came from, and what was done to them."""

    origins: dict[str, str]  # of saccades and blinks: annotations, tracker, gaze or eeg
    notes: tuple[str, ...]  # sentences for the log, the report and the methods


def settle_events(
    given: mne.io.BaseRaw, raw: mne.io.BaseRaw, descriptions: Descriptions
) -> Settled:
    """Detect what is not annotated, and tell where saccades and blinks came from."""
    origins = {}
    for kind in ("saccade", "blink"):
        present = select(raw, kind, descriptions)
        if present.any():
            # Only a tracker's events can have come in since `given`.
            own = np.isin(
                given.annotations.description, raw.annotations.description[present]
            )
            origins[kind] = "tracker" if own.sum() < present.sum() else "annotations"
    has_saccades = "saccade" in origins
    blinks = timeline.locate(raw, select(raw, "blink", descriptions)).spans
    if has_saccades and len(blinks):
        return Settled(origins, ())
    found = annotate_eye_movements(raw)
    sources = (extra["source"] for extra in found.extras if "source" in extra)
    source = next(sources, "gaze" if "eyegaze" in raw else "eeg")
    is_blink = np.array(found.description.tolist(), str) == "blink"
    if has_saccades:
        found = found[is_blink]
    elif len(blinks):
        first = 0.0 if raw.info["meas_date"] is None else raw.first_time
        times = np.c_[found.onset, found.onset + found.duration] - first
        spans = timeline.to_samples(times, raw.info["sfreq"])
        found = found[~(is_blink & overlaps(spans, blinks))]
    timeline.add_annotations(raw, found)
    if len(blinks) and (found.description == "blink").any():
        origins["blink"] += f"+{source}"
    return Settled({"saccade": source, "blink": source} | origins, ())
