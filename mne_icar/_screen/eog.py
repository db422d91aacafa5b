"""EOG that was filtered or coupled apart from the other channels.

MNE's ``filter``, ``notch_filter`` and ``detrend`` skip the EOG, amplifiers often have
other settings for it, and files forget both. Unmixing such data copies the EOG's drift
or noise into the other channels. Natural signals differ in size, but leave no band
empty and reach all sensors at once. So the signs are a band that one group has and all
of the other lack, and slow eye movements that differ between the groups.
"""

from itertools import pairwise

import numpy as np
from scipy.signal import get_window

from .._utils import timeline
from .._utils.spans import tile
from .hum import MAINS

_MOST_OTHERS = 24  # channels, evenly spread, so that some lie near the eyes
_FEWEST_SAMPLES = 16  # in a window
_COMMON = (1.0, 30.0)  # Hz that nearly every filter passes; powers are relative to it
_SLOW_RATE = 64.0  # Hz, the least that holds that band
_EDGE = 4.0  # Hz; high-passes are looked for below it, and low-passes above
_LONG = 240.0  # seconds read for the first, which resolve a high-pass at 0.03 Hz
_SHORT, _SHORT_IN_ALL = 8.0, 48.0  # seconds in a window, to resolve a notch, and in all
# A group has a band above the first level, and lacks it below the second.
_SLOW, _FAST = (0.03, 0.1), (0.003, 0.01)
# Between those that have it and those that lack it. Tidy recordings, real and
# simulated, reach 40 as recorded; the last is for under 10 s of data, which vary more.
_FACTOR, _LITTLE_DATA, _LITTLE_FACTOR = 100.0, 10.0, 1000.0
_NOTCH, _BESIDE = 0.25, (2.0, 6.0)  # Hz from the line: MNE's notch, and the background
_LINE, _NO_LINE, _DIP = 10.0, 2.0, 0.7  # times the background
_SHARED = (2.0, 12.0)  # Hz, where filters agree and the EOG is predicted from the rest
_SHIFTED = (0.04, 0.12, 0.35, 1.0)  # Hz, bands in which a capacitor shifts the phase
# A shift counts above both an angle and a number of standard errors, in a coherent
# band. Tidy recordings reach 12 degrees at 7 errors, and 50 degrees at 3.
_SHIFT, _SHIFT_ERRORS, _COHERENT = np.radians(15), 5.0, 0.6
_BINS_PER_CHANNEL, _FEWEST_BINS = 10, 5  # of a spectrum: to predict, and for an angle


def eog_filtered_apart(inst: timeline.Inst, picks: np.ndarray) -> bool:
    """Tell from the data whether the EOG and the other picks differ in their band."""
    eog = np.array(inst.get_channel_types(picks)) == "eog"
    sfreq, longest = inst.info["sfreq"], np.diff(timeline.runs(inst)).max()
    step = max(int(sfreq / _SLOW_RATE), 1)
    if eog.all() or not eog.any() or longest < _FEWEST_SAMPLES * step:
        return False
    picks = np.r_[picks[eog], picks[~eog][:: -(-(~eog).sum() // _MOST_OTHERS)]]
    slow = _windows(inst, picks, _LONG, _LONG, step)
    live = np.ptp(slow, axis=2).any(axis=0)
    eog = (np.arange(len(picks)) < eog.sum())[live]
    if eog.all() or not eog.any():
        return False
    slow = slow[:, live]
    steps = np.diff(_windows(inst, picks[live], _SHORT, _SHORT_IN_ALL))
    freqs, spectra = _fourier(steps - steps.mean(axis=2, keepdims=True), sfreq)
    power = _power(spectra)
    little = timeline.n_samples(inst) < _LITTLE_DATA * sfreq
    factor = _LITTLE_FACTOR if little else _FACTOR
    # The EOG's offsets would spread, but it does no harm that only the others have any.
    centred = slow - slow.mean(axis=(0, 2), keepdims=True) * ~eog[:, None]
    high = _fast_levels(freqs, power)
    return _out_of_step(slow, eog, sfreq / step) or any(
        _lacks(_slow_levels(data, sfreq / step), group, _SLOW, factor)
        or _lacks(high, group, _FAST, factor)
        or any(_notched(np.abs(freqs - hz), power, group) for hz in MAINS)
        for group, data in ((eog, centred), (~eog, slow))
    )


def _windows(
    inst: timeline.Inst, picks: np.ndarray, seconds: float, in_all: float, step: int = 1
) -> np.ndarray:
    """Read windows of one length, (n_windows, n_picks, n), as means over ``step``."""
    runs, sfreq = timeline.runs(inst), inst.info["sfreq"]
    length = int(min(np.diff(runs).max(), seconds * sfreq)) // step
    starts = tile(runs, length * step)[:, 0]
    starts = starts[:: -(-len(starts) // max(int(in_all * sfreq / step / length), 1))]
    data = np.empty((len(starts), len(picks), length))
    for window, start in zip(data, starts, strict=True):
        for a, b in timeline.chunks(0, length, len(picks) * step):
            read = timeline.read(inst, picks, start + a * step, start + b * step)
            window[:, a:b] = sum(read[:, first::step] for first in range(step)) / step
    # Gaps are bridged, since a step to zero would fill every band.
    for at in zip(*np.nonzero(~np.isfinite(data).all(axis=2)), strict=True):
        known = np.flatnonzero(np.isfinite(data[at]))
        data[at] = np.interp(range(length), known, data[at][known]) if len(known) else 0
    return data


def _fourier(
    data: np.ndarray, sfreq: float, taper: str = "blackman"
) -> tuple[np.ndarray, np.ndarray]:
    window = get_window(taper, data.shape[2])
    spectra = np.fft.rfft(data * (window / np.linalg.norm(window)))
    return np.fft.rfftfreq(data.shape[2], 1 / sfreq), spectra


def _power(spectra: np.ndarray) -> np.ndarray:
    return (np.abs(spectra) ** 2).mean(axis=0) + 1e-300


def _between(freqs: np.ndarray, low: float, high: float) -> np.ndarray:
    return (freqs > low) & (freqs <= high)


def _detrended(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each window's mean and trend, (n_windows, n_picks, 2), and the rest."""
    lines = np.linalg.qr(np.vander(np.arange(data.shape[2]), 2, increasing=True))[0]
    return data @ lines, data - data @ lines @ lines.T


def _slow_levels(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the power in the offset, in means and trends, and below each octave."""
    lines, rest = _detrended(data)
    freqs, spectra = _fourier(rest, sfreq, "hann")
    common = _power(spectra)[:, _between(freqs, *_COMMON)].sum(axis=1, keepdims=True)
    octaves = 2 ** np.arange(np.searchsorted(freqs, _EDGE).item().bit_length() - 1)
    below = _power(_fourier(data, sfreq, "hann")[1]).cumsum(axis=1)[:, octaves - 1]
    offset = data.mean(axis=(0, 2)) ** 2 / data.var(axis=(0, 2))
    return np.c_[offset, np.c_[_power(lines), below] / common]


def _fast_levels(freqs: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the median power in the top semitone and in thirds of octaves below."""
    edges = freqs[-1] / 2 ** np.r_[0, 1 / 12, np.arange(1, 36) / 3]
    bands = [_between(freqs, a, b) for b, a in pairwise(edges[edges > _EDGE])]
    levels = [np.median(power[:, band], axis=1) for band in bands if band.sum() > 1]
    common = power[:, _between(freqs, *_COMMON)].mean(axis=1)
    return (np.reshape(levels, (-1, len(power))) / common).T


def _typical(levels: np.ndarray) -> np.ndarray:
    return np.exp(np.log(levels + 1e-300).mean(axis=0))


def _lacks(
    levels: np.ndarray, group: np.ndarray, limits: tuple[float, float], factor: float
) -> bool:
    """Tell whether a whole group lacks a band (a column) that the others have."""
    most, others = levels[group].max(axis=0), _typical(levels[~group])
    return bool(
        ((most < limits[1]) & (others > np.maximum(limits[0], factor * most))).any()
    )


def _notched(distance: np.ndarray, power: np.ndarray, group: np.ndarray) -> bool:
    """Tell whether a group lacks the line at distance 0 that the others have."""
    width = np.abs(distance[1] - distance[0])
    on = distance <= max(_NOTCH, width / 2)
    beside = _between(distance - 2 * width, *_BESIDE)
    if not on.any() or not beside.any():
        return False
    line = power[:, on].mean(axis=1)
    height = line / np.median(power[:, beside], axis=1)
    # What a low-pass leaves of a line is of no account. Only long windows show a dip.
    matters = (line > _FAST[0] * power.max(axis=1))[~group].any()
    lacks = height[group].max() < (_DIP if width <= _NOTCH else _NO_LINE)
    return bool(lacks and matters and _typical(height[~group]) > _LINE)


def _out_of_step(data: np.ndarray, eog: np.ndarray, sfreq: float) -> bool:
    """Tell whether the EOG's slow waves lead or trail what the others predict of it.

    An amplifier's capacitor is too gentle a filter to empty a band, but shifts it.
    """
    steps = np.diff(data)
    steps = (steps - steps.mean(axis=2, keepdims=True)) / data.std(axis=(0, 2))[:, None]
    freqs, spectra = _fourier(steps, sfreq, "tukey")
    shared = np.hstack([*spectra[:, :, _between(freqs, *_SHARED)]])
    shared = np.c_[shared.real, shared.imag]
    if shared.shape[1] < _BINS_PER_CHANNEL * len(eog):
        return False
    weights = np.linalg.lstsq(shared[~eog].T, shared[eog].T, rcond=1e-3)[0].T
    for low, high in pairwise(_SHIFTED):
        band = np.hstack([*spectra[:, :, _between(freqs, low, high)]])
        seen, predicted = band[eog], weights @ band[~eog]
        cross = (seen * predicted.conj()).sum(axis=0)
        size, shift = np.abs(cross.sum()), np.angle(cross.sum())
        most = np.linalg.norm(seen) * np.linalg.norm(predicted)
        # In a filter's stop band, a few bins hold it all, or the recording's ends do.
        enough = np.abs(cross).sum() ** 2 > _FEWEST_BINS * (np.abs(cross) ** 2).sum()
        passed = enough and _power(seen.ravel()) > _FAST[0] * _power(
            shared[eog].ravel()
        )
        if passed and size > _COHERENT * most:
            error = np.linalg.norm((cross / np.exp(1j * shift)).imag) / size
            if abs(shift) > max(_SHIFT, _SHIFT_ERRORS * error):
                return True
    return False
