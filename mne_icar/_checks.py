"""Checks of options and recordings that several entry points share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

import mne
import numpy as np
from mne.utils import warn

from . import _timeline as timeline


def check_choice(name: str, value: Any, allowed: Iterable[str]) -> None:
    """Refuse a value that is not among the allowed strings, suggesting a near one."""
    allowed = list(allowed)
    if not isinstance(value, str) or value not in allowed:
        near = get_close_matches(str(value), allowed, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise ValueError(f"Unknown {name} {value!r}.{hint} Choose from {allowed}.")


def check_number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return a positive (or, if allowed, zero) finite number as a float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not np.isfinite(number) or number < 0 or (number == 0 and not zero):
        least = "zero or more" if zero else "above zero"
        raise ValueError(f"{name} must be finite and {least}, got {number}.")
    return number


def check_finite(data: np.ndarray, names: Sequence[str]) -> None:
    """Refuse NaN and infinity, naming the channels."""
    broken = np.array(names)[~np.isfinite(data).all(axis=1)].tolist()
    if broken:
        raise ValueError(
            f"The data contain NaN or infinite values in {broken}. Mark those "
            "stretches with mne.preprocessing.annotate_nan, or list the channels in "
            "info['bads']. If they came with a projector: MNE spreads the NaN of lost "
            "gaze when it projects, so apply projectors before adding gaze."
        )


def fitted_picks(ica: mne.preprocessing.ICA, info: mne.Info) -> np.ndarray:
    """Return where a fitted ICA's channels are in a recording, in the ICA's order."""
    if not isinstance(ica, mne.preprocessing.ICA):
        raise TypeError(f"ica must be an MNE ICA object, got {type(ica).__name__}.")
    if ica.current_fit == "unfitted":
        raise RuntimeError("The ICA is not fitted yet. Call ica.fit(raw) first.")
    missing = [name for name in ica.ch_names if name not in info["ch_names"]]
    if missing:
        raise ValueError(
            f"The ICA was fitted with channels that are missing here: {missing}. Keep "
            "them until the ICA is applied (for an average, use "
            "epochs.average(picks='all')), or fit again without them."
        )
    return np.array([info["ch_names"].index(name) for name in ica.ch_names])


def eog_filtered_apart(inst: timeline.Inst, picks: np.ndarray) -> bool:
    """Tell whether the EOG holds frequencies that were filtered out of the rest.

    MNE's ``filter`` skips EOG channels by default. Unmixing such data copies the
    EOG's drift or noise into the other channels.
    """
    info = inst.info
    eog = np.array(info.get_channel_types(picks)) == "eog"
    sfreq, highpass, lowpass = info["sfreq"], info["highpass"], info["lowpass"]
    if eog.all() or not eog.any() or (highpass <= 0 and lowpass > sfreq / 2.8):
        return False
    stretches = timeline.runs(inst)
    lengths = np.diff(stretches)[:, 0]
    wanted = sfreq * (max(12 / highpass, 4) if highpass > 0 else 4)
    length = int(min(lengths.max(), wanted, 2**18))
    starts = np.concatenate(
        [np.arange(start, stop - length + 1, length) for start, stop in stretches]
    )
    starts = starts[:: -(-len(starts) // 8)]
    # The comparison needs a few channels only, and the windows can be long.
    others = picks[~eog][:: -(-(~eog).sum() // 12)]
    freqs, window = np.fft.rfftfreq(length, 1 / sfreq), np.blackman(length)
    power = np.zeros((eog.sum() + len(others), len(freqs)))
    for start in starts:
        data = timeline.read(inst, np.r_[picks[eog], others], start, start + length)
        for row, values in zip(power, np.nan_to_num(data), strict=True):
            row += np.abs(np.fft.rfft(values * window)) ** 2
    kept = power[:, (freqs > highpass) & (freqs < lowpass)].sum(axis=1)
    is_eog, alive = np.arange(len(power)) < eog.sum(), kept > 0
    if not (is_eog & alive).any() or not (~is_eog & alive).any():
        return False
    for removed in (freqs < highpass / 8, freqs > 1.35 * lowpass):
        share = power[:, removed].sum(axis=1) / np.where(alive, kept, 1)
        if share[is_eog & alive].max() > 100 * share[~is_eog & alive].max() + 1e-6:
            return True
    return False


def warn_if_eog_filtered_apart(inst: timeline.Inst, picks: np.ndarray) -> None:
    """Warn when an ICA that spans EOG channels meets data where they are unfiltered."""
    if eog_filtered_apart(inst, picks):
        warn(
            "The ICA includes EOG channels, but they were not filtered with the other "
            "channels, so their drift and noise leak into the result. Filter them "
            "alike, as in raw.filter(0.1, 40, picks=ica.ch_names), or apply the ICA "
            "before filtering."
        )
