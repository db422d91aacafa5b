"""The straight line from the EEG's clock to the tracker's."""

from typing import Any, NamedTuple

import numpy as np

MAX_DRIFT = 1e-3  # quartz clocks stay within a tenth of this
_USUAL_DRIFT = 2e-4  # the SD of our prior: two clocks, each within 100 ppm
_OUTLIER = 4  # robust SDs
_ROUNDS = 3  # of leaving out the outliers and fitting again
SD_PER_MAD = 1.48  # for a normal distribution
SURE = 5  # standard errors within which the true line is sought


class Line(NamedTuple):
    """At the EEG's time ``pivot`` the tracker is ``shift`` ahead, gaining ``drift``."""

    pivot: float
    shift: float
    drift: float = 0.0
    shift_error: float = 0.0  # standard errors
    drift_error: float = _USUAL_DRIFT

    def to_gaze(self, eeg: Any) -> Any:
        """Return the tracker's times for the EEG's."""
        return eeg + self.shift + self.drift * (eeg - self.pivot)

    def to_eeg(self, gaze: Any) -> Any:
        """Return the EEG's times for the tracker's."""
        return self.pivot + (gaze - self.shift - self.pivot) / (1 + self.drift)

    def error(self, eeg: Any) -> Any:
        """Return the standard error at the EEG's times."""
        return np.hypot(self.shift_error, self.drift_error * (eeg - self.pivot))


def fit_line(
    eeg: np.ndarray, gaze: np.ndarray, noise: float
) -> tuple[Line, np.ndarray]:
    """Fit paired times robustly, and return the line with a mask of the pairs it fits.

    ``noise`` is the least scatter to expect, in seconds. Pairs that are too close in
    time to tell the drift leave it near zero.
    """
    shifts = gaze - eeg
    half = len(eeg) // 2
    apart = eeg[-half:] - eeg[:half] if half else np.zeros(0)
    slopes = (shifts[-half:] - shifts[:half]) / np.maximum(apart, 1e-9) if half else [0]
    rough = np.clip(np.median(slopes), -MAX_DRIFT, MAX_DRIFT)
    residuals = shifts - rough * eeg
    residuals -= np.median(residuals)
    for _ in range(_ROUNDS):
        good = np.abs(residuals) <= _OUTLIER * max(
            SD_PER_MAD * np.median(np.abs(residuals)), noise
        )
        count, pivot, shift = good.sum(), eeg[good].mean(), shifts[good].mean()
        scatter = max(np.sqrt(np.sum(residuals[good] ** 2) / max(count - 2, 1)), noise)
        centred = eeg[good] - pivot
        leverage = centred @ centred + (scatter / _USUAL_DRIFT) ** 2
        drift = centred @ (shifts[good] - shift) / leverage
        residuals = shifts - shift - drift * (eeg - pivot)
    errors = scatter / np.sqrt([count, leverage])
    return Line(*map(float, (pivot, shift, drift, *errors))), good
