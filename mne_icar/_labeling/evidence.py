"""Whether a component's excess in some events is more than a few of them, or chance."""

import numpy as np
from scipy.special import gammaincc

_ALPHA = 0.01  # for all components together: a brain component is a costly mistake
# The largest events are set aside: this share, but at least so many, and at most a
# quarter. Return sweeps, the rarest real saccades, are about 8% of those in reading.
_FEW_SHARE, _FEW, _AT_MOST = 0.02, 3, 0.25
_FEWEST_PIECES = 10  # of fixation, to compare with
_OCULAR = 4  # components: two axes, the lids and the spike
# Times the usual variance, in the mean of the other components. With 32 channels, true
# saccades stay under it, and the unmarked joins of the EEGLAB sample give 2.5 to 7.
_STIRRED = 2.0


def without_largest(events: np.ndarray, steady: np.ndarray) -> np.ndarray:
    """Return the ratio of mean variances, each less the same share of its largest."""
    if len(events) < 2 or len(steady) < _FEWEST_PIECES:
        return np.full(events.shape[1], np.nan)
    count = np.ceil(min(max(_FEW, _FEW_SHARE * len(events)), _AT_MOST * len(events)))
    above, below = (
        np.sort(group, axis=0)[: round(len(group) * (1 - count / len(events)))].mean(0)
        for group in (events, steady)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return above / below


def disturbed(events: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Mark the events that stir all components, which the eyes never do.

    Unmarked joins, an amplifier's reset and twitches look like saccades in the EEG.
    """
    calmest = events.shape[1] - _OCULAR
    if len(matched) < _FEWEST_PIECES or calmest < _OCULAR:
        return np.zeros(len(events), bool)
    usual = np.median(matched, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        during, beside = (
            np.log(np.sort(group / usual)[:, :calmest]).mean(axis=1)
            for group in (events, matched)
        )
        return during - np.median(beside) > np.log(_STIRRED)


def beyond_chance(events: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Test the events' variances against those in equally long pieces of fixation.

    Each event's rank among the pieces is a p-value, and Fisher's method joins them.
    Ranks cap what any one event can add.
    """
    count, pieces = len(events), len(matched)
    if not count or pieces < _FEWEST_PIECES:
        return np.zeros(events.shape[1], bool)
    below = [
        np.searchsorted(np.sort(null), seen)
        for seen, null in zip(events.T, matched.T, strict=True)
    ]
    surprise = -np.log(1 - np.array(below) / (pieces + 1)).sum(axis=1)
    # All events are ranked among the same pieces, which makes the sum vary more.
    spread = 1 + count / pieces
    return gammaincc(count / spread, surprise / spread) < _ALPHA / events.shape[1]
