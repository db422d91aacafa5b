"""EEG that was interpolated or re-referenced since an ICA was fitted.

Both steps are linear and leave a weighted sum of the channels at zero, so the data
tell what was done. The ICA's maps go through the same step.
"""

from collections.abc import Iterator

import mne
import numpy as np
from mne.utils import logger, warn
from scipy.linalg import qr

from .._utils import timeline
from .._utils.mne_compat import artifact_projector, is_rereferenced, spline_weights
from .unmixing import Mixture, mixture

_PIECE, _PIECES = 0.5, 100  # seconds, too short for drift to count; how many are read
_MOST_VALUES = 2**21  # in all pieces, which are held at once
_LARGEST = (
    5.0  # times the median piece: blinks reach it, and what exceeds it counts less
)
_SAMPLES_PER_CHANNEL = 2  # with fewer, sums of channels vanish by chance
_ZERO = 1e-7  # of a channel's variance: rounding in a file of single precision
_CLIFF = 1e-3  # between that and the next variance; smooth data fall off gradually
_SAME = 0.02  # of the maps' size: a smaller shift of the reference is none
_LIKE_A_SPLINE = 0.35  # relative distance of weights; the head's origin is not known


def relinked(
    ica: mne.preprocessing.ICA,
    inst: timeline.Inst,
    picks: np.ndarray,
    part: Mixture,
    stretches: np.ndarray,
) -> Mixture:
    """Return the mixture in these channels, as sound stretches show them to be now."""
    eeg = np.array(inst.get_channel_types(picks)) == "eeg"
    rows = np.flatnonzero(eeg & ~part.lone)
    if len(rows) < 3:
        return part
    cov, ample = _covariance(inst, picks[rows], stretches)
    if not cov.any():
        return part
    if ample:
        filled, weights = _interpolated(cov, inst.info, picks[rows])
        operator = np.eye(len(picks))
        operator[np.ix_(rows[filled], rows)] = weights
        if not _is_same(operator @ part.maps - part.maps, part.maps[rows]):
            names = [inst.ch_names[pick] for pick in picks[rows[filled]]]
            logger.info(f"    Unmixing without {names}, which were interpolated")
            part = part.changed(operator, np.eye(len(picks))[:, rows[filled]])
            rows = np.delete(rows, filled)
            cov = np.delete(np.delete(cov, filled, axis=0), filled, axis=1)
    before, now = is_rereferenced(ica.info), is_rereferenced(inst.info)
    if not (before or now):
        return part

    names, maps = [inst.ch_names[pick] for pick in picks], part.maps[rows]
    patterns = _patterns(names, eeg, ica.info, inst.info)
    old, was_among = _reference(maps @ maps.T, patterns[rows])
    if was_among and np.trace(old @ cov @ old.T) < _ZERO:
        return part
    new, is_among = _reference(cov, patterns[rows])
    # In few samples anything sums to zero, but an average does not by accident.
    known = ample or (is_among and np.ptp(new[0]) < _SAME * np.abs(new[0]).max())
    if before and now and not (known and (is_among or _was_among(ica))):
        return part  # nothing speaks against the same reference
    if not known:
        warn(
            "The EEG has another reference than when the ICA was fitted, and these "
            "data are too short to tell which, so some artifact may stay in all "
            "channels alike. Apply the ICA before averaging or re-referencing."
        )
        new = np.linalg.pinv(patterns[rows])
    elif is_among and _is_same(new @ maps, maps):
        return part
    logger.info("    Following the EEG's reference, which may differ from the fit's")
    operator = np.eye(len(picks))
    operator[:, rows] -= patterns @ new
    return part.changed(operator, patterns)


def pieces(
    inst: timeline.Inst, picks: np.ndarray, stretches: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield short pieces from all over the stretches."""
    length = max(round(_PIECE * inst.info["sfreq"]), 2)
    spans = [
        (start, min(start + length, stop))
        for first, stop in stretches
        for start in range(first, stop, length)
    ]
    most = min(_PIECES, max(_MOST_VALUES // (length * len(picks)), 1))
    for start, stop in spans[:: len(spans) // most + 1]:
        yield timeline.read(inst, picks, start, stop)


def _covariance(
    inst: timeline.Inst, picks: np.ndarray, stretches: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return a covariance with a median variance of 1, and whether data were ample."""
    cov, count = np.zeros((len(picks), len(picks))), 0
    parts = [x - x.mean(axis=1, keepdims=True) for x in pieces(inst, picks, stretches)]
    sizes = [np.linalg.norm(data) for data in parts]
    most = _LARGEST * np.median(sizes or 0) or np.inf
    for data, size in zip(parts, sizes, strict=True):
        cov += data @ data.T / max(size / most, 1) ** 4
        count += data.shape[1] - 1
    cov /= np.median(np.diag(cov)) or np.inf
    return cov, count >= _SAMPLES_PER_CHANNEL * len(picks)


def _patterns(names: list[str], eeg: np.ndarray, *infos: mne.Info) -> np.ndarray:
    """Return what a reference adds to the channels, then what projectors took."""
    taken = np.hstack([np.eye(len(eeg)) - artifact_projector(i, names) for i in infos])
    taken = eeg[:, None] * (taken - taken[eeg].mean(axis=0))
    vectors, sizes, _ = np.linalg.svd(taken, full_matrices=False)
    return np.c_[eeg, vectors[:, sizes > _SAME]]


def _reference(cov: np.ndarray, patterns: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the sums of least variance that pass the patterns, and if they are zero.

    For a reference that is not among the channels, this is its best prediction.
    """
    cov = cov / (np.median(np.diag(cov)) or 1.0)
    weights = np.linalg.solve(cov + _ZERO / 100 * np.eye(len(cov)), patterns).T
    weights = np.linalg.pinv(weights @ patterns) @ weights
    return weights, bool(np.trace(weights @ cov @ weights.T) < _ZERO)


def _was_among(ica: mne.preprocessing.ICA) -> bool:
    """Tell whether the fit's reference was made of the ICA's own channels."""
    whole = mixture(ica)
    eeg = (np.array(ica.get_channel_types()) == "eeg") & ~whole.lone
    if not eeg.any():
        return False
    maps, patterns = whole.maps[eeg], _patterns(ica.ch_names, eeg, ica.info)[eeg]
    return _reference(maps @ maps.T, patterns)[1]


def _interpolated(
    cov: np.ndarray, info: mne.Info, picks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that are spherical splines of the others, and their weights."""
    nothing = np.empty(0, int), np.empty((0, len(cov)))
    positions = np.array([info["chs"][pick]["loc"][:3] for pick in picks])
    # A spline's weights sum to 1, so it shows in any reference.
    centring = np.eye(len(cov)) - 1 / len(cov)
    values, vectors = np.linalg.eigh(centring @ cov @ centring + 1 / len(cov))
    count = np.count_nonzero(values < _ZERO)
    if not 0 < count < len(cov) / 2 or values[count - 1] > _CLIFF * values[count]:
        return nothing
    if not (np.isfinite(positions).all() and positions.any(axis=1).all()):
        return nothing
    sums = vectors[:, :count].T
    filled = qr(sums, mode="r", pivoting=True)[1][:count]
    weights = np.eye(len(cov))[filled] - np.linalg.solve(sums[:, filled], sums)
    others = np.setdiff1d(np.arange(len(cov)), filled)
    spline = spline_weights(positions[others], positions[filled])
    distance = np.linalg.norm(weights[:, others] - spline, axis=1)
    alike = distance < _LIKE_A_SPLINE * np.linalg.norm(spline, axis=1)
    return filled[alike], weights[alike]


def _is_same(change: np.ndarray, maps: np.ndarray) -> bool:
    usual = np.median(np.linalg.norm(maps, axis=1))
    return bool(np.linalg.norm(change) < _SAME * usual)
