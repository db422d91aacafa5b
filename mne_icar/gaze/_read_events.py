"""A tracker's events as annotations: once for both eyes, and never marking data bad."""

import re
import unicodedata
from collections.abc import Container, Iterable

import mne
import numpy as np

from .formats._recording import Event

MAX_EVENTS = 10**6
MAX_TEXT = 200
PREFIX = "tracker: "
_KINDS = "saccade|fixation|blink"
_MOVEMENT = re.compile(
    rf"(?:bad[_ ])?(?:(?:l|r|left|right)[_ ])?({_KINDS})s?(?:[_ ](?:l|r|left|right))?$",
    re.IGNORECASE,
)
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
    saccades, blinks = _merged(groups["saccade"]), _merged(groups["blink"])
    # EyeLink wraps each blink in a saccade, which is the lid's movement.
    wrapping = _overlapping(saccades, blinks)
    blinks = _merged(blinks + [s for s, w in zip(saccades, wrapping, strict=True) if w])
    saccades = [s for s, w in zip(saccades, wrapping, strict=True) if not w]
    fixations = _without(_merged(groups["fixation"]), _merged(saccades + blinks))
    result = [Event(*event[:2], "blink") for event in blinks]
    result += [Event(*event[:2], "fixation") for event in fixations]
    for onset, duration, _, extras in saccades:
        known = {k: v for k, v in (extras or {}).items() if v == v}
        result.append(Event(onset, duration, "saccade", {"source": "gaze"} | known))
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


def _merged(events: list[Event]) -> list[Event]:
    """Join events that overlap, keeping the extras of the first."""
    result: list[Event] = []
    for event in sorted(events, key=lambda event: event.onset):
        last = result[-1] if result else None
        if last and event.onset < last.onset + last.duration - 1e-6:
            duration = max(last.duration, event.onset + event.duration - last.onset)
            result[-1] = last._replace(duration=duration)
        else:
            result.append(event)
    return result


def _ranges(events: list[Event], others: list[Event]) -> np.ndarray:
    """Return which of the sorted, disjoint others each event overlaps, as a range."""
    (starts, stops), (begins, ends) = _edges(events).T, _edges(others).T
    return np.c_[
        np.searchsorted(ends, starts + 1e-6), np.searchsorted(begins, stops - 1e-6)
    ]


def _overlapping(events: list[Event], others: list[Event]) -> np.ndarray:
    return np.diff(_ranges(events, others))[:, 0] > 0


def _without(events: list[Event], holes: list[Event]) -> list[Event]:
    """Cut the sorted, disjoint holes out of the events."""
    result, edges = [], _edges(holes)
    for event, (first, last) in zip(events, _ranges(events, holes), strict=True):
        cuts = [event.onset, *edges[first:last].flat, event.onset + event.duration]
        result += [
            Event(start, stop - start, event.text)
            for start, stop in zip(cuts[::2], cuts[1::2], strict=True)
            if stop - start > 1e-6
        ]
    return result
