"""Screening a recording, once, before anything learns from it."""

from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy.ndimage import binary_dilation

from .._utils import timeline
from .._utils.checks import scale_types
from .._utils.spans import gaps, mask_to_spans
from .background import learn_background
from .bins import Bins, read_bins
from .channels import by_type, loud, stuck, worst_channel
from .eog import eog_filtered_apart
from .episodes import find_episodes, stepped
from .findings import Fault, Screening, view
from .hum import find_hum
from .slow import slow_levels

_MARGIN = 2  # bins on each side of a fault, for its onset and its tail
# A channel is given up if it fails for more than the first share of the time, or
# while the channels together would cost more than the second.
_BRIEF, _ALL_BRIEF = 0.1, 0.2
_MOST_BROKEN = 0.25  # of the channels; beyond that, no majority says what is sound
_FEWEST_BINS, _FEWEST_CHANNELS = 50, 4  # to learn what is usual
_AT_THE_RAIL = 30.0  # usual ranges of a bin, from the channel's sound level


def screened(inst: timeline.Inst) -> Any:
    """Return a `view` of Raw or Epochs with its findings; a view stays as it is."""
    if hasattr(inst, "_screening"):
        return inst
    inst = timeline.loaded(inst)
    screening = screen(inst)
    for note in screening.notes:
        logger.info(note)
    return view(inst, screening)


def screen(inst: timeline.Inst) -> Screening:
    """Find what cannot be trusted in the good EEG, MEG and EOG channels."""
    picks = mne.pick_types(inst.info, meg=True, eeg=True, eog=True, ref_meg=False)
    if not len(picks) or (bins := read_bins(inst, picks)).marked.all():
        return Screening(sfreq=inst.info["sfreq"])
    search = _Search(bins, scale_types(inst.info, picks))
    search.find_extremes()
    while search.find_unusual():
        pass

    broken: dict[str, Fault] = {}
    brief: dict[str, Fault] = {}
    for row, kind in sorted(search.kinds.items()):
        faults = broken if search.broken[row] else brief
        faults[inst.ch_names[picks[row]]] = Fault(kind, bins.samples(search.bad[row]))
    sound, skipped = picks[~search.broken], search.skipped()
    stretches = gaps(bins.samples(skipped), timeline.runs(inst))
    names, slow = np.array(inst.ch_names)[picks], None
    if isinstance(inst, mne.io.BaseRaw):
        rows = np.flatnonzero(~search.broken)
        slow = slow_levels(bins, names, rows, ~skipped, inst.info["highpass"] > 0)
    return Screening(
        sfreq=inst.info["sfreq"],
        movement=bins.samples(search.movement),
        silence=bins.samples(search.silence),
        broken=broken,
        brief=brief,
        hum=find_hum(inst, sound, stretches),
        eog_apart=bool(len(sound)) and eog_filtered_apart(inst, sound, stretches),
        slow=slow,
    )


class _Search:
    """The faults found so far, as masks of bins."""

    def __init__(self, bins: Bins, types: np.ndarray) -> None:
        self.bins, self.types = bins, types
        self.movement, self.silence = np.zeros((2, len(bins.spans)), bool)
        self.bad = np.zeros(bins.level.shape, bool)
        self.broken = np.zeros(len(types), bool)
        self.kinds: dict[int, str] = {}

    def skipped(self) -> np.ndarray:
        """Mark the bins that nothing may learn from."""
        faulty = self.bad[~self.broken].any(axis=0)
        return self.bins.marked | self.movement | self.silence | faulty

    def find_extremes(self) -> None:
        """Find where channels are flat, at the rail, not finite or far too large."""
        level, spread, marked = self.bins.level, self.bins.spread, self.bins.marked
        missing = np.isnan(spread)
        dead = stuck(spread, self.types, marked) | missing
        alive = ~dead[:, ~marked].all(axis=1)
        silent = dead[alive].sum(axis=0) > alive.sum() / 2
        self.silence = _widen(silent & ~marked)
        dead[alive] &= ~_widen(silent)
        for row in np.flatnonzero(dead.any(axis=1)).tolist():
            kind, sound = "flat", ~dead[row] & ~silent & ~missing[row]
            if missing[row, dead[row]].any():
                kind = "missing"
            elif sound.any():
                away = level[row, dead[row]] - np.median(level[row, sound])
                if np.abs(away).max() > _AT_THE_RAIL * np.median(spread[row, sound]):
                    kind = "rail"
            self._record(row, kind, dead[row])
        noisy = loud(spread, self.types, marked)
        for row in np.flatnonzero(noisy.any(axis=1)).tolist():
            self._record(row, "noise", noisy[row])
        self._give_up()

    def find_unusual(self) -> bool:
        """Find episodes; tell whether a channel was given up, which asks for more."""
        rows, usable = np.flatnonzero(~self.broken), ~self.skipped()
        at = np.flatnonzero(self.bins.stepping(usable))
        if len(at) < _FEWEST_BINS or len(rows) < _FEWEST_CHANNELS:
            return False
        level = self.bins.level[rows]
        steps = level[:, at] - level[:, at - 1]
        usual = by_type(np.median(np.abs(steps), axis=1), self.types[rows])
        if not usual.all():
            return False
        steps /= usual[:, None]
        background = learn_background(steps)
        found = find_episodes(steps, background)
        calm = ~_widen(found.movement)
        spread = np.median(self.bins.spread[rows][:, at], axis=1)
        worst = worst_channel(steps[:, calm], spread, background, self.types[rows])
        if worst and self.broken.mean() < _MOST_BROKEN:
            row, kind = rows[worst[0]], worst[1]
            self.broken[row], self.kinds[row], self.bad[row] = True, kind, True
            return True
        for row in np.flatnonzero(found.jumps.any(axis=1)):
            self._record(rows[row], "jump", at[found.jumps[row]])
        if self._give_up():
            return True
        self.movement[at[found.movement]] = True
        self.movement = _widen(self.movement)
        for start, stop in mask_to_spans(self.movement | self.bins.marked):
            if stop < level.shape[1] and self.bins.follows[start : stop + 1].all():
                change = np.nan_to_num(level[:, stop] - level[:, start - 1]) / usual
                for row in stepped(change, background):
                    self._record(rows[row], "jump", np.arange(start, stop))
        return False

    def _record(self, row: int, kind: str, where: np.ndarray) -> None:
        mask = np.zeros(len(self.movement), bool)
        mask[where] = True
        marked = self.bins.marked
        self.bad[row] |= _widen(mask & ~marked) | _widen(mask) & marked
        self.kinds.setdefault(row, kind)

    def _give_up(self) -> bool:
        """Give up the channels that would cost too much time, if there are any."""
        bad = self.bad[:, ~self.bins.marked]
        shares, before = bad.mean(axis=1), self.broken.sum()
        for row in np.argsort(-shares, kind="stable"):
            costly = bad[~self.broken].any(axis=0).mean() > _ALL_BRIEF
            if shares[row] <= _BRIEF and not costly:
                break
            self.broken[row] = True
        return bool(self.broken.sum() > before)


def _widen(mask: np.ndarray) -> np.ndarray:
    return binary_dilation(mask, iterations=_MARGIN)
