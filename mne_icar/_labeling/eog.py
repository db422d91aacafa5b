"""Eye activity that no event marks, as the EOG shows it."""

import mne
import numpy as np

from .._screen.bins import read_bins
from .._utils.spans import mask_to_spans, merge, within
from .ratios import Activity

# Times a channel's median change in 0.2 s. That is 5.4 standard deviations, which the
# brain's share of the EOG does not reach.
_ACTIVE = 8.0
_ONE_EPISODE = 3  # bins between the closing and the opening of the lids


def eog_episodes(seen: Activity) -> np.ndarray:
    """Return the spans in which a good EOG channel moves far more than usual."""
    picks = mne.pick_types(seen.inst.info, eog=True)
    if not len(picks):
        return seen.blinks[:0]
    bins = read_bins(seen.inst, picks)
    usable = within(bins.spans, seen.stretches) & bins.follows
    usable &= np.roll(usable, 1)
    if not usable.any():
        return seen.blinks[:0]
    change = np.abs(bins.level - np.roll(bins.level, 2, axis=1))
    usual = np.median(change[:, usable], axis=1, keepdims=True)
    active = (change > _ACTIVE * usual).any(axis=0) & usable
    first, last = merge(mask_to_spans(active), _ONE_EPISODE)[0].T
    spans = np.c_[bins.spans[first - 2, 0], bins.spans[last - 1, 1]]
    return spans[within(spans, seen.stretches)]
