"""Where electrodes change their level together, in spans that cannot be trusted.

An amplifier is reset, a recording is paused, or electrodes get new gel in a break.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from .._screen.bins import BIN
from .._utils import timeline
from .._utils.spans import enclosing
from .unmixing import Mixture

# Times the usual signal. Drift and eye movements across a fault reach about half of it.
NEW_LEVEL = 5.0
_STILL = 2.5  # the same, within which a level has not yet been left
_IN_A_FEW = 3.0  # the largest channel's ongoing change, over the median one's
# Holding the sources loses what the eyes did meanwhile. So after more than a saccade's
# seconds, it pays only for a step that is so many times larger.
_SUDDEN, _WORTH_HOLDING = 0.05, 3.0
_ABRUPT = 1.0  # seconds; a new level that takes longer is drift, as across a break


@dataclass
class Resets:
    """The search in one recording, for the sources that are subtracted from it."""

    inst: timeline.Inst
    picks: np.ndarray
    part: Mixture
    runs: np.ndarray
    maps: np.ndarray  # (n_picks, n_sources)

    def within(
        self, span: np.ndarray, faulty: Sequence[int], filters: np.ndarray
    ) -> np.ndarray:
        """Return the part of a span, or none, in which the level changes."""
        sfreq, none = self.inst.info["sfreq"], self.runs[:0]
        if self.inst.info["highpass"] or np.isin(span, self.runs).any():
            return none
        moved, run = self._measure(faulty, filters), enclosing(span[:1], self.runs)[0]
        first, last = (span + np.array([-1, 1]) * round(BIN * sfreq)).clip(*run)
        before, after = self._read(first, span[0]), self._read(span[1], last)
        with np.errstate(invalid="ignore"):
            # Hum can set two samples apart, but not the means of two bins.
            means = after.mean(axis=1) - before.mean(axis=1)
            before, after = before[:, -1:], after[:, :1]
            size = moved(np.c_[after - before, means]).min()
            if not size > NEW_LEVEL:
                return none
            chunks = timeline.chunks(span[0] - 1, span[1] + 1, len(self.picks))
            parts = (self._read(*chunk) for chunk in chunks)
            away = np.hstack([[moved(x - before), moved(x - after)] for x in parts])
        old, new = (span[0] - 1 + np.flatnonzero(row < _STILL) for row in away)
        start, stop = min(old[-1], new[0]), max(old[-1], new[0]) + 1
        if stop - start > _SUDDEN * sfreq:
            lag = min(round(_ABRUPT * sfreq), away.shape[1] - 1)
            drifts = np.abs(away[:, lag:] - away[:, :-lag]).max() < NEW_LEVEL
            if drifts or size < _WORTH_HOLDING * NEW_LEVEL:
                return none
        return np.array([[start, stop]]).clip(*span)

    def _measure(
        self, faulty: Sequence[int], filters: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that sizes steps, less the eyes and the known faults."""
        known = np.c_[self.part.faults(faulty), self.part.largest_axes]
        known, scale = orth(known) if known.size else known, self.part.scale

        def moved(steps: np.ndarray) -> np.ndarray:
            steps = np.nan_to_num(steps, posinf=0, neginf=0)
            taken = self.maps @ (filters @ steps) / scale[:, None]
            steps = steps / scale[:, None] - taken
            steps = np.abs(steps - known @ (known.T @ steps))
            # A step in a few channels counts only as far as it would spread.
            few = steps[~self.part.lone].max(axis=0, initial=0) / _IN_A_FEW
            few = np.minimum(few, np.abs(taken).max(axis=0))
            return np.maximum(np.median(steps, axis=0), few)

        return moved

    def _read(self, start: int, stop: int) -> np.ndarray:
        return timeline.read(self.inst, self.picks, start, stop)
