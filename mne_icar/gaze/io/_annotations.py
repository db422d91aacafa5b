"""A tracker's events as annotations: once for both eyes, and never marking data bad."""

import re
import unicodedata
from collections.abc import Container, Iterable

import mne
import numpy as np

from ..._utils.spans import gaps, merge, overlaps
from .._conventions import EVENT_NAME, KINDS, with_lids
from ._recording import Event

MAX_EVENTS = 10**6
MAX_TEXT = 200
PREFIX = "tracker: "
_ROUNDING = 1e-6  # seconds by which touching events may seem to overlap
_KINDS = "|".join(KINDS)
_MOVEMENT = re.compile(f"{EVENT_NAME.format(_KINDS)}$", re.IGNORECASE)
# Text that MNE or this package would act on, such as the message "fixation".
_RESERVED = re.compile(
    rf"bad|edge|boundary|new segment|lost_gaze|({_KINDS})s?/", re.IGNORECASE
)


def movement(text: str, duration: float) -> str | None:
    """Return which eye movement an event is, if it is one."""
    match = _MOVEMENT.match(text) if duration > 0 else None
    return match[1].lower() if match else None


def tidy_events(events: Iterable[Event], taken: Container[str] = ()) -> list[Event]:
    """Merge the eyes' movements, and rename messages that are reserved or taken."""
    groups: dict[str | None, list[Event]] = {
        kind: [] for kind in (None, "saccade", "fixation", "blink")
    }
    for count, event in enumerate(events):
        if count == MAX_EVENTS:
            raise ValueError(f"It has more than the limit of {MAX_EVENTS:,} events.")
        if event.text and abs(event.onset) < 1e15 and 0 <= event.duration < 1e15:
            groups[movement(event.text, event.duration)].append(event)
    saccades, rows = merge(_edges(groups["saccade"]), -_ROUNDING)
    blinks = with_lids(_edges(groups["blink"]), saccades, -_ROUNDING)
    blinks = merge(blinks, -_ROUNDING)[0]
    fixations = merge(_edges(groups["fixation"]), -_ROUNDING)[0]
    fixations = gaps(np.r_[saccades, blinks], fixations)
    result = [Event(a, b - a, "blink") for a, b in blinks.tolist()]
    result += [Event(a, b - a, "fixation") for a, b in fixations if b - a > _ROUNDING]
    free = ~overlaps(saccades, blinks, -_ROUNDING)
    for (start, stop), row in zip(saccades[free].tolist(), rows[free], strict=True):
        known = {
            k: v for k, v in (groups["saccade"][row].extras or {}).items() if v == v
        }
        result.append(Event(start, stop - start, "saccade", {"source": "gaze"} | known))
    messages = {event[:3]: event for event in groups[None]}  # each eye's file has them
    for event in messages.values():
        text = unicodedata.normalize("NFC", " ".join(event.text[:MAX_TEXT].split()))
        if text in taken or _RESERVED.match(text) or _MOVEMENT.match(text):
            text = PREFIX + text
        result.append(event._replace(text=text))
    return result


def to_annotations(
    events: Iterable[Event], start: float, stop: float
) -> mne.Annotations:
    """Return the events in a stretch of time, cut to it and timed from its start."""
    inside = [
        event
        for event in events
        if event.onset < stop
        and (event.onset >= start - 1e-7 or event.onset + event.duration > start + 1e-6)
    ]
    onsets, ends = (_edges(inside).clip(start, stop) - start).round(7).T
    return mne.Annotations(
        onsets,
        ends - onsets,
        [event.text for event in inside],
        extras=[event.extras for event in inside],
    )


def _edges(events: list[Event]) -> np.ndarray:
    return np.array([(e.onset, e.onset + e.duration) for e in events]).reshape(-1, 2)
