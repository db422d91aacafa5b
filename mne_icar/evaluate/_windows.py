"""The windows around eye events in which a correction is judged."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import mne
import numpy as np

from .._utils import timeline
from .._utils.spans import mask_to_spans, overlaps, split_mask, within
from ..gaze._conventions import LOST
from ..gaze._events import Descriptions, bad_mask, eye_events
from ..gaze._traces import gaze_unit, read_eyes

Window = tuple[float, float]

STEP = (-0.05, 0.13)  # from before a saccade until all but the longest have landed
_STIMULUS = re.compile("stimulus", re.IGNORECASE)
_SPIKE_LEAD = 0.01  # seconds by which the spike precedes the movement
_STILL, _JUMP = 0.5, 0.2  # degrees: the range of steady gaze, and its largest step


class EyeWindows:
    """Eye events of a Raw, and the windows around them that can be used."""

    def __init__(self, raw: mne.io.BaseRaw, descriptions: Descriptions) -> None:
        self.raw, self.sfreq = raw, raw.info["sfreq"]
        self.events = eye_events(raw, descriptions)
        self.stretches = split_mask(~bad_mask(raw, descriptions), timeline.runs(raw))
        self._eyes = read_eyes(raw)
        self.tracked = any(np.isfinite(eye[0]).mean() > 0.1 for eye in self._eyes)
        self.directions = self._directions()

    def lags(self, window: Window) -> np.ndarray:
        """Return the sample offsets of a window in seconds, both ends included."""
        first, last = timeline.to_samples(window, self.sfreq)
        return np.arange(first, last + 1)

    def whole(
        self, onsets: np.ndarray, window: Window, *, blinks: bool = False
    ) -> np.ndarray:
        """Mark the onsets whose window has no BAD span, join or unwanted blink."""
        spans = self._spans(onsets, window)
        inside = within(spans, self.stretches)
        return inside if blinks else inside & ~overlaps(spans, self.events.blinks)

    def heading(self, direction: float) -> np.ndarray:
        """Mark the saccades within 30 degrees of a direction."""
        return np.abs((self.directions - direction + 180) % 360 - 180) <= 30

    def steady(self, onsets: np.ndarray, window: Window) -> np.ndarray:
        """Mark the onsets whose window holds no eye event and no loss of gaze."""
        lead = timeline.to_samples(_SPIKE_LEAD, self.sfreq)
        lost = timeline.locate(self.raw, timeline.matches(self.raw, LOST)).spans
        moving = np.r_[self.events.saccades - [lead, 0], lost]
        if self.tracked:
            unseen = np.logical_and.reduce([np.isnan(eye[0]) for eye in self._eyes])
            moving = np.r_[moving, mask_to_spans(unseen)]
        spans = self._spans(onsets, window)
        return self.whole(onsets, window) & ~overlaps(spans, moving)

    def still(self, onsets: np.ndarray, window: Window) -> np.ndarray:
        """Mark the `steady` onsets at which gaze in degrees, if any, barely moves."""
        keep = self.steady(onsets, window)
        if gaze_unit(self.raw.info) == "deg":
            for eye in self._eyes:
                traces = eye[:, onsets[keep, None] + self.lags(window)]
                moves = np.ptp(traces, axis=2) > _STILL
                moves |= (np.abs(np.diff(traces)) > _JUMP).any(axis=2)
                keep[keep] = ~moves.any(axis=0)
        return keep

    def stimuli(self, stimulus: Any) -> np.ndarray:
        """Return the samples of the stimuli that `measure` is given."""
        raw, pattern = self.raw, _STIMULUS
        if stimulus is not None:
            given = np.atleast_1d(stimulus)
            if given.dtype.kind in "iu" and given.shape[1:] == (3,):
                return np.unique(given[:, 0].astype(np.int64)) - raw.first_samp
            if given.dtype.kind not in "UTO" or given.ndim != 1:
                raise TypeError(
                    "stimulus must be annotation names or MNE events, integers of "
                    f"shape (n, 3), got {given.dtype} of shape {given.shape}."
                )
            names = "|".join(re.escape(str(name)) for name in given)
            pattern = re.compile(f"({names})(/|$)")
        chosen = timeline.matches(raw, pattern)
        if stimulus is not None and not chosen.any():
            present = sorted(set(map(str, raw.annotations.description)))
            raise ValueError(
                f"No annotation is called {stimulus!r}. There are {present[:20]}."
            )
        return np.unique(timeline.locate(raw, chosen).spans[:, 0])

    def epochs(
        self,
        raws: Sequence[mne.io.BaseRaw],
        names: list[str],
        onsets: np.ndarray,
        window: Window,
        baseline: Window,
    ) -> Iterator[np.ndarray]:
        """Yield (n_raws, n_channels, n_lags) at each onset, less its baseline."""
        lags = self.lags(window)
        before = np.isin(lags, self.lags(baseline))
        rows = [np.array([raw.ch_names.index(name) for name in names]) for raw in raws]
        for start, stop in self._spans(onsets, window):
            data = np.array(
                [
                    timeline.read(raw, picks, start, stop)
                    for raw, picks in zip(raws, rows, strict=True)
                ]
            )
            with np.errstate(invalid="ignore"):
                data -= data[..., before].mean(axis=2, keepdims=True)
            yield data

    def steps(
        self, names: list[str], onsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the usable onsets' rows, and each channel's change across them."""
        rows = np.flatnonzero(self.whole(onsets, STEP))
        late = self.lags(STEP) >= 0.08 * self.sfreq
        epochs = self.epochs([self.raw], names, onsets[rows], STEP, (-0.05, -0.01))
        steps = np.reshape([e[0][:, late].mean(1) for e in epochs], (-1, len(names)))
        finite = np.isfinite(steps).all(axis=1)
        return rows[finite], steps[finite]

    def _spans(self, onsets: np.ndarray, window: Window) -> np.ndarray:
        return onsets[:, None] + self.lags(window)[[0, -1]] + [0, 1]

    def _directions(self) -> np.ndarray:
        """Take directions from the annotations, and the missing ones from gaze."""
        directions = self.events.directions.copy()
        ends = self.events.saccades.clip(0, self.raw.n_times - 1)
        for eye in self._eyes:
            x, y = eye[:, ends[:, 1]] - eye[:, ends[:, 0]]
            measured = np.where(
                np.hypot(x, y) > 0, np.degrees(np.arctan2(-y, x)), np.nan
            )
            directions = np.where(np.isnan(directions), measured, directions)
        return directions
