"""EOG that was filtered apart from the other channels."""

import mne
import numpy as np
from mne.utils import warn

from .._utils import timeline

_MAINS = (50.0, 60.0)


def eog_filtered_apart(inst: timeline.Inst, picks: np.ndarray) -> bool:
    """Tell whether the EOG holds frequencies that were taken out of the rest.

    MNE's ``filter``, ``notch_filter`` and ``detrend`` skip EOG channels by default.
    Unmixing such data copies the EOG's drift or noise into the other channels.
    """
    info = inst.info
    eog = np.array(info.get_channel_types(picks)) == "eog"
    if eog.all() or not eog.any():
        return False
    detrend = getattr(inst, "detrend", None)
    if detrend == 1 or (detrend == 0 and inst.baseline is None):
        return True
    highpass, lowpass = info["highpass"], info["lowpass"]
    # The comparison needs a few channels only, and the windows can be long.
    others = picks[~eog][:: -(-(~eog).sum() // 12)]
    seconds = max(12 / highpass, 8) if highpass > 0 else 8
    freqs, power = _spectra(inst, np.r_[picks[eog], others], seconds)
    kept = power[:, (freqs > highpass) & (freqs < lowpass)].sum(axis=1)
    is_eog = (np.arange(len(power)) < eog.sum())[kept > 0]
    if is_eog.all() or not is_eog.any():
        return False
    power = power[kept > 0] / kept[kept > 0, None]
    for removed in (freqs < highpass / 8, freqs > 1.35 * lowpass):
        share = power[:, removed].sum(axis=1)
        if share[is_eog].max() > 100 * share[~is_eog].max() + 1e-6:
            return True
    return any(_hums_alone(np.abs(freqs - hz), power, is_eog) for hz in _MAINS)


def _spectra(
    inst: timeline.Inst, picks: np.ndarray, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies, and the power summed over up to eight windows."""
    sfreq, stretches = inst.info["sfreq"], timeline.runs(inst)
    length = int(min(np.diff(stretches).max(), seconds * sfreq, 2**18))
    starts = np.concatenate(
        [np.arange(start, stop - length + 1, length) for start, stop in stretches]
    )
    freqs, window = np.fft.rfftfreq(length, 1 / sfreq), np.blackman(length)
    power = np.zeros((len(picks), len(freqs)))
    for start in starts[:: -(-len(starts) // 8)]:
        data = timeline.read(inst, picks, start, start + length)
        for row, values in zip(power, np.nan_to_num(data), strict=True):
            row += np.abs(np.fft.rfft(values * window)) ** 2
    return freqs, power


def _hums_alone(distance: np.ndarray, power: np.ndarray, is_eog: np.ndarray) -> bool:
    """Tell whether the EOG has a peak at distance 0 where the others have a dip."""
    on, beside = distance <= 0.25, (distance > 2) & (distance < 6)
    if not on.any() or not beside.any():
        return False
    peak, level = power[:, on].mean(axis=1), power[:, beside].mean(axis=1)
    return bool((peak > 10 * level)[is_eog].any() and (peak < level)[~is_eog].all())


def warn_if_eog_filtered_apart(
    inst: timeline.Inst | mne.Evoked, picks: np.ndarray
) -> None:
    """Warn when an ICA that spans EOG channels meets data where they are unfiltered."""
    if isinstance(inst, mne.Evoked):
        inst = mne.io.RawArray(inst.data, inst.info.copy(), verbose=False)
    if eog_filtered_apart(inst, picks):
        warn(
            "The ICA includes EOG channels, but they were not filtered with the other "
            "channels, so their drift and noise leak into the result. Apply the ICA "
            "before any filter, notch or detrending, or filter all its channels alike, "
            "as in raw.filter(0.1, 40, picks=ica.ch_names)."
        )
