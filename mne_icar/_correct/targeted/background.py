"""The slow activity that subtraction left: a yardstick for what may be given back."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import signal
from scipy.ndimage import median_filter

from ..._utils import timeline
from .states import bin_means

_BIN = 0.125  # seconds; the means hold what is below 4 Hz
_SEGMENT = 16.0  # seconds, which resolve a filter's edge from about 0.2 Hz
# Unfiltered EEG and MEG grow towards low frequencies. Below a filter's edge they hold
# less than this share of the power at some higher frequency.
_STOPPED = 0.5
_LINE = 9  # frequencies in a median, which hides the line of aliased hum
_LAG = 4  # bins: half a second, over which a roving eye moves far
_SHOWN = 75  # percentile over the channels: an eye shows in a quarter of them
# A filter took the eyes' steps out of its stop band too, and giving back there would
# undo that. So nothing is given back below so many times its edge.
_BEYOND_EDGE = 1.3
# Eyes that never rest, as in drowsiness, have no usual size to stand out from. They
# show as slow changes larger than the channels' own, and relatively twice as large as
# the quick ones (brain signal and drift reached 1.5).
_ROVING, _SLOWER = 1.0, 2.0
_ROVING_EDGE = 2.0  # hertz, below which nothing is then given back


class Background(NamedTuple):
    """What the subtracted recording says about slow activity."""

    edge: float  # hertz at which it was high-passed, or 0
    maps: np.ndarray  # (n_channels, n_sources)
    usual: np.ndarray  # (2, n_channels): `_usual_changes`

    def lowest(self, kept: np.ndarray, sfreq: float) -> float:
        """Return the frequency below which none of this may be given back, or 0."""
        slow = bin_means(kept, round(_BIN * sfreq))
        sizes = _usual_changes(self.maps @ slow) / self.usual
        slow_size, quick_size = np.percentile(sizes, _SHOWN, axis=1)
        roving = slow_size > max(_ROVING, _SLOWER * quick_size)
        return max(_BEYOND_EDGE * self.edge, _ROVING_EDGE * roving)


def _usual_changes(slow: np.ndarray) -> np.ndarray:
    """Return each row's typical change over half a second, and that at 2 to 4 Hz."""
    changes = slow[:, _LAG:] - slow[:, :-_LAG], np.diff(slow, 2)
    return np.array([np.median(np.abs(change), axis=1) for change in changes])


def slow_background(
    raw: mne.io.BaseRaw, picks: np.ndarray, maps: np.ndarray
) -> Background:
    """Measure a subtracted recording. Many files forget their filters; data do not."""
    width = round(_BIN * raw.info["sfreq"])
    rate = raw.info["sfreq"] / width
    rows = (timeline.read(raw, pick[None], 0, raw.n_times)[0] for pick in picks)
    slow = np.nan_to_num([bin_means(row, width) for row in rows], posinf=0, neginf=0)
    usual = _usual_changes(slow)
    alive = usual.all(axis=0)
    size = min(round(_SEGMENT * rate), slow.shape[1] // 2)
    freqs, power = signal.welch(
        slow[alive] / usual[0, alive, None], rate, nperseg=size, average="median"
    )
    power = np.median(power, axis=0)[1:]
    stopped = power < _STOPPED * median_filter(power, _LINE).max()
    edge = freqs[1:][stopped.argmin()] if stopped[0] else 0.0
    edge = max(edge, min(raw.info["highpass"], rate))  # some headers claim far more
    return Background(edge, maps[alive], usual[:, alive])
