"""The slow activity that subtraction left: a yardstick for what may be given back."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from ..._utils import timeline
from .states import bin_means

_BIN = 0.125  # seconds; the means hold what is below 4 Hz
_SEGMENT = 16.0  # seconds, which resolve a filter's edge from about 0.2 Hz
# Unfiltered EEG and MEG grow towards low frequencies. Below a filter's edge they hold
# less than this share of the power at some higher frequency.
_STOPPED = 0.5
_LAG = 4  # bins: half a second, over which a roving eye moves far
_SHOWN = 75  # percentile over the channels: an eye shows in a quarter of them


class Background(NamedTuple):
    """What the subtracted recording says about slow activity."""

    edge: float  # hertz at which it was high-passed, or 0
    maps: np.ndarray  # (n_channels, n_sources), in each channel's usual slow change

    def relative_size(
        self, traces: np.ndarray, mixing: np.ndarray, sfreq: float
    ) -> np.ndarray:
        """Return each trace's usual slow change, over that of the channels."""
        lag = round(_LAG * _BIN * sfreq)
        usual = np.median(np.abs(traces[:, lag:] - traces[:, :-lag]), axis=1)
        return usual * np.percentile(np.abs(self.maps @ mixing), _SHOWN, axis=0)


def slow_background(
    raw: mne.io.BaseRaw, picks: np.ndarray, maps: np.ndarray
) -> Background:
    """Measure a subtracted recording. Many files forget their filters; data do not."""
    width = round(_BIN * raw.info["sfreq"])
    rate = raw.info["sfreq"] / width
    rows = (timeline.read(raw, pick[None], 0, raw.n_times)[0] for pick in picks)
    slow = np.nan_to_num([bin_means(row, width) for row in rows], posinf=0, neginf=0)
    usual = np.median(np.abs(slow[:, _LAG:] - slow[:, :-_LAG]), axis=1, keepdims=True)
    alive = usual[:, 0] > 0
    size = min(round(_SEGMENT * rate), slow.shape[1] // 2)
    freqs, power = signal.welch(
        slow[alive] / usual[alive], rate, nperseg=size, average="median"
    )
    power = np.median(power, axis=0)[1:]
    stopped = power < _STOPPED * power.max()
    edge = freqs[1:][stopped.argmin()] if stopped[0] else 0.0
    return Background(max(edge, raw.info["highpass"]), maps[alive] / usual[alive])
