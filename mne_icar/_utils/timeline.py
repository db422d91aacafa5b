"""Sample positions in Raw and Epochs.

Epochs are laid end to end, so both kinds have one sample axis that starts at 0.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np

from .mne_compat import epoch_starts, event_sfreq, loaded_samples

Inst: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

BAD = re.compile(r"bad", re.IGNORECASE)
# How MNE, EEGLAB and BrainVision mark a break in time.
_JOIN = re.compile(r"edge( boundary)?$|(bad )?boundary$|new segment/", re.IGNORECASE)


class Located(NamedTuple):
    """Annotations on the sample axis; overlapping epochs repeat an annotation."""

    spans: np.ndarray  # (n, 2), cut to the recording or the epoch
    rows: np.ndarray  # (n,), the row in ``inst.annotations``
    whole: np.ndarray  # (n,), False where the span was cut


def n_samples(inst: Inst) -> int:
    """Return the length of the sample axis."""
    if isinstance(inst, mne.BaseEpochs):
        return len(inst.events) * len(inst.times)
    return int(inst.n_times)


def to_samples(seconds: Any, sfreq: float) -> np.ndarray:
    """Round times to samples, with ties going the same way after a crop or a save."""
    return np.floor(np.asarray(seconds, float) * sfreq + 0.5137).astype(np.int64)


def locate(inst: Inst, selected: np.ndarray) -> Located:
    """Place the annotations picked by a boolean mask on the sample axis."""
    index = np.flatnonzero(selected)
    if not len(index):
        return Located(np.empty((0, 2), np.int64), index, np.empty(0, bool))
    onset = inst.annotations.onset[index]
    times = np.c_[onset, onset + inst.annotations.duration[index]]
    if isinstance(inst, mne.BaseEpochs):
        starts, length = epoch_starts(inst), len(inst.times)
    else:
        starts, length = np.array([inst.first_time]), inst.n_times
    sfreq = inst.info["sfreq"]
    parts = []
    for number, start in enumerate(starts):
        near = (times[:, 1] > start - 1) & (times[:, 0] < start + length / sfreq + 1)
        spans = to_samples(times[near] - start, sfreq)
        inside = (spans[:, 0] < length) & ((spans[:, 1] > 0) | (spans[:, 0] >= 0))
        spans = spans[inside]
        cut = spans.clip(0, length)
        whole = (cut == spans).all(axis=1)
        parts.append((cut + number * length, index[near][inside], whole))
    return Located(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def matches(inst: Inst, pattern: re.Pattern[str]) -> np.ndarray:
    """Return a mask of the annotations whose description starts with a pattern."""
    if inst.annotations is None:
        return np.zeros(0, bool)
    descriptions = inst.annotations.description.tolist()
    hits = {text for text in set(descriptions) if pattern.match(text)}
    return np.array([text in hits for text in descriptions], bool)


def runs(inst: Inst) -> np.ndarray:
    """Return the spans that are continuous in time: between joins, within epochs."""
    total = n_samples(inst)
    step = len(inst.times) if isinstance(inst, mne.BaseEpochs) else total
    joins = locate(inst, matches(inst, _JOIN)).spans[:, 0]
    edges = np.union1d(np.arange(0, total + 1, step), joins)
    return np.c_[edges[:-1], edges[1:]]


def make_annotations(
    raw: mne.io.BaseRaw,
    spans: np.ndarray,
    descriptions: Sequence[str],
    extras: Sequence[dict[str, Any] | None] | None = None,
) -> mne.Annotations:
    """Build annotations for ``raw.set_annotations``, as MNE's ``annotate_*`` do."""
    spans = np.asarray(spans).reshape(-1, 2) / raw.info["sfreq"]
    date = raw.info["meas_date"]
    return mne.Annotations(
        spans[:, 0] + (0.0 if date is None else raw.first_time),
        spans[:, 1] - spans[:, 0],
        list(descriptions),
        orig_time=date,
        extras=None if extras is None else list(extras),
    )


def add_annotations(raw: mne.io.BaseRaw, new: mne.Annotations) -> None:
    """Add the result of `make_annotations` in place, leaving the old ones unmoved.

    ``raw.set_annotations(raw.annotations + new)`` shifts the old annotations of a
    cropped recording that has no date.
    """
    if len(new):
        shift = raw.first_time if raw.info["meas_date"] is None else 0.0
        raw.annotations.append(
            new.onset + shift,
            new.duration,
            new.description,
            ch_names=list(new.ch_names),
            extras=list(new.extras),
        )


def loaded(inst: Inst) -> Inst:
    """Return Epochs in memory (as a copy), since loading may drop some of them."""
    if not isinstance(inst, mne.BaseEpochs):
        return inst
    if not inst.preload:
        inst = inst.copy().load_data()
    if not len(inst.events):
        raise ValueError("The Epochs are empty: see their drop_log for the reason.")
    return inst


def read(inst: Inst, picks: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a copy of one span of Raw or `loaded` Epochs, as (channels, samples)."""
    if isinstance(inst, mne.io.BaseRaw):
        if inst.preload:  # get_data costs a tenth of a millisecond a call
            return loaded_samples(inst)[np.asarray(picks), start:stop]
        return inst.get_data(picks, int(start), int(stop), verbose=False)
    length = len(inst.times)
    first, last = start // length, -(-stop // length)
    epochs = inst.get_data(copy=False, verbose=False)[first:last, picks]
    flat = epochs.transpose(1, 0, 2).reshape(len(picks), -1)
    return flat[:, start - first * length : stop - first * length]


def chunks(start: int, stop: int, n_channels: int) -> list[tuple[int, int]]:
    """Split a span into pieces of about 2 MB, so that no step copies everything."""
    step = max(2**18 // n_channels, 1024)
    return [(first, min(first + step, stop)) for first in range(start, stop, step)]


def first_seen(inst: Inst, samples: np.ndarray) -> np.ndarray:
    """Return a mask that is False where overlapping epochs repeat a moment."""
    # Without annotations, event times are often placeholders (EpochsArray).
    if isinstance(inst, mne.io.BaseRaw) or not len(inst.annotations or ()):
        return np.ones(len(samples), bool)
    epoch, offset = np.divmod(samples, len(inst.times))
    starts = to_samples(inst.events[:, 0] / event_sfreq(inst), inst.info["sfreq"])
    mask = np.zeros(len(samples), bool)
    mask[np.unique(starts[epoch] + offset, return_index=True)[1]] = True
    return mask
