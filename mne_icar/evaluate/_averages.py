"""The averages behind the quality measures, read one short window at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from mne.utils import warn

from .._utils.checks import check_raw
from ..gaze._events import Descriptions
from ._channels import Channels, Picks, choose_channels
from ._windows import STEP, EyeWindows, Window

SACCADE, _SACCADE_BASELINE = (-0.1, 0.2), (-0.05, -0.01)
_STIMULUS, _STIMULUS_BASELINE = (-0.1, 0.2), (-0.1, 0.0)
_BLINK, _BLINK_BASELINE = (-0.2, 0.2), (-0.2, -0.1)
_FIXATION = (0.0, 0.15)
_FEWEST = 5  # epochs in an average
_FEWEST_VERTICAL = 10  # each way, since their difference doubles the noise
_MOST = {"blink": 200, "fixation": 400}  # more add only time
_EEG_LIMIT = 120e-6


@dataclass
class Averages:
    """Arrays (n_raws, n_channels, n_samples), of which a correction is judged.

    The keys of ``data`` are ``right``, ``left`` and ``any`` (saccades), ``vertical``
    (up less down), ``blink``, and ``quiet`` (no eye movement). Each may be missing.
    """

    channels: Channels
    names: list[str]  # the rows: the measured channels, then any others
    times: np.ndarray  # of the saccade averages
    data: dict[str, np.ndarray] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # why a key is missing
    notes: list[str] = field(default_factory=list)
    quiet_source: str | None = None

    def add(self, key: str, epochs: Iterable[np.ndarray], what: str) -> None:
        """Store the mean of the finite epochs, or the reason that there is none."""
        total, count = np.zeros(()), 0
        for epoch in epochs:
            if np.isfinite(epoch).all():
                total, count = total + epoch, count + 1
        self.counts[key] = count
        if count >= _FEWEST:
            self.data[key] = total / count
        else:
            self.reasons[key] = f"Only {count} {what} are usable; {_FEWEST} are needed."


def compare(
    before: mne.io.BaseRaw,
    after: mne.io.BaseRaw,
    stimulus: Any,
    picks: Picks,
    descriptions: Descriptions,
) -> Averages:
    """Average a recording and its corrected copy at the same moments."""
    check_raw(before, "before")
    check_raw(after, "after")
    shapes = [(int(raw.n_times), raw.info["sfreq"]) for raw in (before, after)]
    if shapes[0][0] != shapes[1][0] or not np.isclose(shapes[0][1], shapes[1][1]):
        raise ValueError(
            "before and after must hold the same samples, but their lengths and rates "
            f"are {shapes[0]} and {shapes[1]}. Crop and resample both alike."
        )
    if before is after:
        warn(
            "before and after are the same object. ica.apply works in place, so pass "
            "ica.apply(raw.copy()) as after."
        )
    elif after.first_samp not in (0, before.first_samp):  # 0: the clock was not kept
        warn(
            f"before starts at {before.first_time:g} s and after at "
            f"{after.first_time:g} s, but they are compared sample by sample. Crop "
            "both alike."
        )
    channels = choose_channels(before.info, picks, after.info["bads"])
    if missing := [name for name in channels.names if name not in after.ch_names]:
        raise ValueError(
            f"after lacks the channels {missing}. Leave them out by picks."
        )
    return collect(
        [before, after], EyeWindows(before, descriptions), channels, stimulus
    )


def collect(
    raws: Sequence[mne.io.BaseRaw],
    windows: EyeWindows,
    channels: Channels,
    stimulus: Any,
    others: Sequence[str] = (),
) -> Averages:
    """Average the raws at moments that the first one's eyes and data decide."""
    names = channels.names + [name for name in others if name not in channels.names]
    result = Averages(channels, names, windows.lags(SACCADE) / windows.sfreq)
    stimuli = windows.stimuli(stimulus)

    def cut(onsets: np.ndarray, window: Window, base: Window) -> Iterable[np.ndarray]:
        return windows.epochs(raws, names, onsets, window, base)

    onsets = windows.events.saccades[:, 0]
    usable = windows.whole(onsets, SACCADE)
    for key, chosen in _by_direction(windows, result).items():
        epochs = cut(onsets[usable & chosen], SACCADE, _SACCADE_BASELINE)
        result.add(key, epochs, f"{key}ward saccades")
    if sizes := {key: result.counts[key] for key in result.data}:
        both = list(result.data.values())
        result.data["any"] = np.average(both, axis=0, weights=list(sizes.values()))
    counts = [result.counts.get(key, 0) for key in ("up", "down")]
    if min(counts) >= _FEWEST_VERTICAL:
        result.data["vertical"] = (result.data.pop("up") - result.data.pop("down")) / 2
    else:
        result.reasons["vertical"] = (
            f"Only {counts[0]} saccades are known to be upward and {counts[1]} "
            f"downward; {_FEWEST_VERTICAL} of each are needed."
        )

    blinks = windows.events.blinks[:, 0]
    blinks = _thinned(blinks[windows.whole(blinks, _BLINK, blinks=True)], "blink")
    late = windows.lags(_BLINK) >= 0
    epochs = (epoch[..., late] for epoch in cut(blinks, _BLINK, _BLINK_BASELINE))
    result.add("blink", epochs, "blinks")

    def calm(epochs: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
        limit = _EEG_LIMIT if channels.kind == "eeg" else np.inf
        for epoch in epochs:
            if np.isfinite(epoch).all():
                measured = channels.referenced(epoch[0, : len(channels.names)])
                if np.abs(measured).max() <= limit:
                    yield epoch

    if len(stimuli):
        free = stimuli[windows.still(stimuli, _STIMULUS)]
        after_onset = windows.lags(_STIMULUS) >= 0
        epochs = calm(cut(free, _STIMULUS, _STIMULUS_BASELINE))
        what = f"of {len(stimuli)} stimuli, those free of eye movements and artifacts,"
        result.add("quiet", (epoch[..., after_onset] for epoch in epochs), what)
    if "quiet" in result.data:
        result.quiet_source = "stimulus"
    elif stimulus is None:
        starts = _fixation_windows(windows)
        _add_fixations(result, calm(cut(starts, _FIXATION, _FIXATION)))
    else:
        result.reasons.setdefault("quiet", "The stimulus events are empty.")
    if "quiet" in result.data and not windows.tracked:
        result.notes.append(
            "Without gaze, small eye movements pass as steady fixation, and removing "
            "them counts as overcorrection."
        )
    return result


def corrected(
    info: mne.Info, averages: Averages, ica: mne.preprocessing.ICA
) -> Averages:
    """Correct the averages, which for a linear correction is to average its output."""
    rows = np.array([info["ch_names"].index(name) for name in averages.names])
    stacked = np.hstack([values[0] for values in averages.data.values()])
    # The last column stays zero, and so shows the offset that the ICA adds.
    probe = np.zeros((info["nchan"], stacked.shape[1] + 1))
    probe[rows, :-1] = stacked
    output = mne.preprocessing.ICA.apply(
        ica, mne.EvokedArray(probe, info, verbose=False), verbose=False
    ).data
    ends = np.cumsum([values.shape[2] for values in averages.data.values()])
    pieces = np.split(output[rows] - output[rows, -1:], ends, axis=1)
    data = {
        key: np.array([values[0], piece])
        for (key, values), piece in zip(averages.data.items(), pieces, strict=False)
    }
    return replace(averages, data=data)


def _by_direction(windows: EyeWindows, result: Averages) -> dict[str, np.ndarray]:
    """Mark the saccades of each direction; the EEG stands in for unknown ones."""
    known = np.isfinite(windows.directions)
    if known.sum() >= len(known) / 4:
        angles = {"right": 0, "up": 90, "left": 180, "down": -90}
        return {key: windows.heading(angle) for key, angle in angles.items()}
    rows, steps = windows.steps(result.channels.names, windows.events.saccades[:, 0])
    right, left = np.zeros((2, len(known)), bool)
    if len(rows):
        size = _rightward(windows, result.channels, steps)
        right[rows] = size > np.quantile(size, 2 / 3)
        left[rows] = size < np.quantile(size, 1 / 3)
    result.notes.append(
        "The saccades' directions are unknown, so the third with the largest "
        "frontal step count as rightward. That biases the corneoretinal residue upward."
    )
    return {"right": right, "left": left}


def _rightward(
    windows: EyeWindows, channels: Channels, steps: np.ndarray
) -> np.ndarray:
    """Estimate how far right each saccade went, with little of the brain in it."""
    steps = channels.referenced(steps.T).T
    weights = channels.lateral
    if weights is None:
        weights = np.linalg.svd(steps * channels.frontal, full_matrices=False)[2][0]
    calm = _fixation_windows(windows) + int(0.05 * windows.sfreq)
    noise = windows.steps(channels.names, calm[windows.steady(calm, STEP)])[1]
    if len(noise) >= 20 and noise.any():
        noise = channels.referenced(noise.T).T
        brain, both = (x.T @ x / len(x) for x in (noise, steps))
        ridge = 0.05 * np.trace(brain) / len(brain) * np.eye(len(brain))
        weights = np.linalg.solve(brain + ridge, (both - brain) @ weights)
    return steps @ weights


def _fixation_windows(windows: EyeWindows) -> np.ndarray:
    length, settle = len(windows.lags(_FIXATION)), int(0.03 * windows.sfreq)
    starts = [
        np.arange(start + settle, stop - length, length)
        for start, stop in windows.events.fixations
    ]
    onsets = np.concatenate([np.empty(0, np.int64), *starts])
    return _thinned(onsets[windows.steady(onsets, _FIXATION)], "fixation")


def _add_fixations(result: Averages, epochs: Iterable[np.ndarray]) -> None:
    """Keep single windows: without an event to lock to, their average would vanish."""
    kept = [epoch[..., :: max(epoch.shape[-1] // 15, 1)].copy() for epoch in epochs]
    result.counts["quiet"] = len(kept)
    if len(kept) < _FEWEST:
        result.reasons["quiet"] = (
            f"There are too few stimuli, and only {len(kept)} stretches of steady "
            f"fixation; {_FEWEST} are needed."
        )
        return
    if result.reasons.pop("quiet", None):
        result.notes.append("Too few stimuli were free of eye movements to be used.")
    result.data["quiet"], result.quiet_source = np.concatenate(kept, -1), "fixation"


def _thinned(onsets: np.ndarray, kind: str) -> np.ndarray:
    return onsets[:: max(-(-len(onsets) // _MOST[kind]), 1)]
