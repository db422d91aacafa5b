"""The channels in which to look for eye movements, read a piece at a time."""

import re
from collections.abc import Iterator
from functools import cache

import mne
import numpy as np

from ..._utils import timeline
from ..._utils.head import positions

_EOG_NAME = re.compile(r".*eog|(io|lo|so)[12z]?$", re.IGNORECASE)
_MAX_CHANNELS = 64  # more add little but time
_RATE = 500.0  # faster recordings are averaged down to between this and twice this
_FRONTAL = {"eeg": 0.055, "meg": 0.080}  # metres behind the foremost sensor


class Sensors:
    """EOG with EEG or else MEG, as differences between successive samples.

    Differences have no offset, fit in float32, and can be set to 0 at a join or a NaN,
    so that no filter sees a jump there.
    """

    def __init__(self, raw: mne.io.BaseRaw, runs: np.ndarray) -> None:
        self.raw = raw
        self.factor = max(1, int(raw.info["sfreq"] // _RATE))
        self.sfreq = raw.info["sfreq"] / self.factor
        self.length = raw.n_times // self.factor
        joins = runs[:, 0]
        self._joins = np.union1d(joins // self.factor, -(-joins // self.factor))

        eog, main, kind = usable_picks(raw.info)
        position = _positions(raw.info, main, kind)
        front = position[:, 1]
        if np.isfinite(front).sum() > len(main) / 2:
            near = front >= np.nanmax(front) - _FRONTAL[kind]
        else:
            near, position = np.ones(len(main), bool), np.full_like(position, np.nan)
        far = _spread(np.flatnonzero(~near), max(16, _MAX_CHANNELS - near.sum()))
        keep = np.r_[_spread(np.flatnonzero(near), _MAX_CHANNELS - len(far)), far]
        self.picks = np.r_[main[keep], eog]
        self.near = np.r_[near[keep], np.ones(len(eog), bool)]
        types = raw.get_channel_types(self.picks)[: len(keep)]
        self.types = np.array(types + ["eog"] * len(eog))
        self.position = np.r_[position[keep], np.full((len(eog), 3), np.nan)]
        self.axes = self._gaze_axes()

    def read(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Yield the channels' differences over a span, in small pieces."""
        for first, last in timeline.chunks(start, stop, len(self.picks) * self.factor):
            before = max(first - 1, 0)
            data = timeline.read(
                self.raw, self.picks, before * self.factor, last * self.factor
            )
            with np.errstate(invalid="ignore"):
                if self.factor > 1:
                    data = data.reshape(len(data), -1, self.factor).mean(axis=2)
                steps = np.diff(data if first else np.c_[data[:, :1], data])
            steps[~np.isfinite(steps)] = 0
            joins = self._joins[(self._joins >= first) & (self._joins < last)]
            steps[:, joins - first] = 0
            yield steps.astype(np.float32)

    def seeds(self, noise: np.ndarray) -> np.ndarray:
        """Return derivations of the channels near the eyes, on a common scale."""
        matrix = np.eye(len(noise))
        for kind in np.unique(self.types):
            rows = np.flatnonzero((self.types == kind) & (noise > 0))
            if not len(rows):
                continue
            usual = np.median(noise[rows])
            sound = rows[noise[rows] < 5 * usual]
            if kind == "eeg" and len(sound) >= 8:  # undo whichever reference it has
                matrix[np.ix_(rows, sound)] -= 1 / len(sound)
            matrix[rows] /= np.maximum(usual, noise[rows, None] ** 2 / (25 * usual))
        return matrix[self.near & (noise > 0)]

    def _gaze_axes(self) -> np.ndarray | None:
        """Return rough rightward and upward EEG derivations, if the cap allows."""
        x, y, z = self.position.T
        placed = (self.types == "eeg") & np.isfinite(y)
        if not placed.any():
            return None
        foremost = np.nanargmax(y)
        placed &= z > z[foremost] - 0.03  # below the eyes, the vertical field reverses
        frontal = placed & self.near
        if placed.sum() < 6 or x[frontal].min() > -0.04 or x[frontal].max() < 0.04:
            return None
        up = np.exp((y[placed] - y[foremost]) / 0.045)
        fields = np.c_[up * x[placed] / 0.04, up, np.ones(len(up))]
        axes = np.zeros((2, len(y)))
        axes[:, placed] = np.linalg.pinv(fields)[:2]
        return axes


def usable_picks(info: mne.Info) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the good EOG channels, the EEG or MEG channels, and which of the two."""
    good = mne.pick_types(info, eeg=True, eog=True, misc=True)
    types = np.array(info.get_channel_types())[good]
    named = [bool(_EOG_NAME.match(info["ch_names"][pick])) for pick in good]
    is_eog = (types == "eog") | np.array(named, bool)
    eeg = good[(types == "eeg") & ~is_eog]
    # Magnetometers see further than planar gradiometers, and the eyes are far away.
    meg = mne.pick_types(info, meg="mag", ref_meg=False)
    meg = meg if len(meg) else mne.pick_types(info, meg=True, ref_meg=False)
    if len(meg) and len(eeg) < 16:
        return good[is_eog], meg, "meg"
    return good[is_eog], eeg, "eeg"


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


@cache
def _standard_positions() -> dict[str, np.ndarray]:
    named = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    return {name.lower(): xyz for name, xyz in named.items()}


def _positions(info: mne.Info, picks: np.ndarray, kind: str) -> np.ndarray:
    """Return positions with y to the front, from the montage or the 10-10 names."""
    position = positions(info, picks)
    if kind == "eeg" and np.isfinite(position[:, 1]).sum() <= len(picks) / 2:
        for row, pick in enumerate(picks):
            name = re.sub(r"^eeg\W*", "", info["ch_names"][pick].lower())
            position[row] = _standard_positions().get(re.split(r"\W", name)[0], np.nan)
    return position
