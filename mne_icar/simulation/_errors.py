"""How far a cleaned recording is from the truth, in the ways that studies look."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from .._utils import timeline
from .._utils.spans import overlaps

_ONGOING, _GAMMA = (0.5, 40.0), (30.0, 90.0)  # hertz
_HIGHEST = 0.45  # of the sampling rate, for a filter's edge
# Seconds: the start and end of the baseline, and the average's end. The first holds
# the spike and the lambda wave; the second is the window of Dimigen's overcorrection.
_AROUND_SACCADE, _AROUND_STIMULUS = (-0.1, -0.02, 0.3), (-0.1, 0.0, 0.2)
_AROUND_SPIKE = (-0.02, 0.02)
_MICROSACCADE = 1.0  # degrees, the usual limit


class TrueEvents(NamedTuple):
    """The samples that the scores are locked to."""

    sfreq: float
    saccades: list[np.ndarray]  # for each quarter of the directions, or steps cancel
    microsaccades: np.ndarray
    stimuli: np.ndarray  # those in steady fixation


def true_events(raw: mne.io.BaseRaw) -> TrueEvents:
    """Read a new simulation's events, but for those too near its ends."""
    sfreq = raw.info["sfreq"]
    saccades, blinks, stimuli = (
        timeline.locate(raw, raw.annotations.description == name)
        for name in ("saccade", "blink", "stimulus")
    )
    sizes, directions = (
        np.array([raw.annotations.extras[row][key] for row in saccades.rows], float)
        for key in ("amplitude", "direction")
    )
    first, _, last = timeline.to_samples(_AROUND_SACCADE, sfreq)

    def inside(onsets: np.ndarray) -> np.ndarray:
        return onsets[(onsets + first >= 0) & (onsets + last <= raw.n_times)]

    onsets, shown = saccades.spans[:, 0], stimuli.spans[:, 0]
    quarters = np.round(directions / 90) % 4
    windows = shown[:, None] + timeline.to_samples(_AROUND_STIMULUS[::2], sfreq)
    return TrueEvents(
        sfreq,
        [inside(onsets[quarters == quarter]) for quarter in range(4)],
        inside(onsets[sizes < _MICROSACCADE]),
        inside(shown[~overlaps(windows, np.r_[saccades.spans, blinks.spans])]),
    )


def powers(data: np.ndarray, events: TrueEvents) -> dict[str, float]:
    """Return the power behind each error score, and the relative gamma burst."""
    sfreq = events.sfreq
    data = data - data.mean(axis=1, keepdims=True)

    def locked(data: np.ndarray, onsets: np.ndarray, times: tuple[float, ...]) -> float:
        if not len(onsets):
            return 0.0
        first, start, stop = timeline.to_samples(times, sfreq)
        average = np.array(
            [data[:, onsets + lag].mean(1) for lag in range(first, stop)]
        )
        average -= average[: start - first].mean(axis=0)
        return float(len(onsets) * np.sum(average[start - first :] ** 2))

    low = _filtered(data, _ONGOING[1], "lowpass", sfreq)
    near, burst = _gamma(data, events)
    return {
        "total_error": np.mean(data**2),
        "ongoing_error": np.mean(_filtered(low, _ONGOING[0], "highpass", sfreq) ** 2),
        "saccade_error": sum(locked(data, s, _AROUND_SACCADE) for s in events.saccades),
        "stimulus_error": locked(low, events.stimuli, _AROUND_STIMULUS),
        "gamma_error": near,
        "gamma_burst": burst,
    }


def compare(
    data: np.ndarray, truth: np.ndarray, true: dict[str, float], events: TrueEvents
) -> dict[str, float]:
    """Return the scores of one channel type, given the truth and its `powers`."""
    wrong = powers(data - truth, events)
    scores = {k: np.sqrt(wrong[k] / true[k]) if true[k] else np.nan for k in true}
    burst = _gamma(data, events)[1]
    return scores | {"gamma_burst": burst / true["gamma_burst"] if burst else np.nan}


def _gamma(data: np.ndarray, events: TrueEvents) -> tuple[float, float]:
    """Return the gamma power around microsaccades, and that over the mean power."""
    if not len(events.microsaccades) or not data.any():
        return 0.0, 0.0
    power = np.mean(_filtered(data, _GAMMA, "bandpass", events.sfreq) ** 2, axis=0)
    lags = np.arange(*timeline.to_samples(_AROUND_SPIKE, events.sfreq))
    near = power[events.microsaccades[:, None] + lags].mean()
    return near, near / power.mean()


def _filtered(
    data: np.ndarray, edges: float | tuple[float, float], kind: str, sfreq: float
) -> np.ndarray:
    capped = np.minimum(edges, _HIGHEST * sfreq)
    return signal.sosfiltfilt(
        signal.butter(2, capped, kind, fs=sfreq, output="sos"), data
    )
