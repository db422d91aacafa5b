"""Gaze channels as arrays, with every way of writing "lost" turned into NaN."""

import re

import mne
import numpy as np
from mne.io.constants import FIFF

from .._utils.spans import mask_to_spans, spans_to_mask, walk
from ._conventions import mark_lost

_AXES = {-1: r"x(pos)?|h(or\w*)?", 1: r"y(pos)?|v(ert?\w*)?"}
_EYES = {-1: "l(eft)?", 1: "r(ight)?"}
_BLURRED = 5  # pixels from the corner, where no one looks


def find_eyes(info: mne.Info) -> list[list[int]]:
    """Return the ``[x, y]`` channel indices of each eye that has both, not bad."""
    eyes: dict[int, dict[int, int]] = {}
    for pick in mne.pick_types(info, eyetrack="eyegaze", exclude="bads"):
        name, loc = info["ch_names"][pick], info["chs"][pick]["loc"]
        eye = eyes.setdefault(_side(loc[3], name, _EYES), {})
        eye.setdefault(_side(loc[4], name, _AXES), int(pick))
    return [[eye[-1], eye[1]] for eye in eyes.values() if -1 in eye and 1 in eye]


def gaze_unit(info: mne.Info) -> str | None:
    """Return the unit of `read_eyes`: ``"deg"``, ``"px"``, or None if unknown."""
    units = {info["chs"][pick]["unit"] for eye in find_eyes(info) for pick in eye}
    if len(units) > 1:
        raise ValueError(
            "The gaze channels have different units. Give them one with "
            "mne.preprocessing.eyetracking.convert_units, or mark one eye as bad."
        )
    names = {FIFF.FIFF_UNIT_RAD: "deg", FIFF.FIFF_UNIT_PX: "px"}
    return names.get(units.pop()) if units else None


def read_eyes(inst: mne.io.BaseRaw | mne.BaseEpochs) -> list[np.ndarray]:
    """Return one ``(2, n_samples)`` array per eye, with y down and NaN where lost."""
    unit = gaze_unit(inst.info)
    eyes = []
    for picks in find_eyes(inst.info):
        eye = inst.get_data(picks, verbose="error")
        eye = np.hstack(list(eye)) if eye.ndim == 3 else eye
        if unit != "deg" and _from_a_corner(eye):
            # Resampling blurs the zeros that stand for lost gaze.
            eye[:, _with_ramps((np.abs(eye) < _BLURRED).all(axis=0), eye)] = np.nan
        mark_lost(*eye)
        if unit == "deg":
            np.degrees(eye, out=eye)
        eyes.append(eye)
    return eyes


def _side(code: float, name: str, patterns: dict[int, str]) -> int:
    """Read the eye or axis from MNE's code or, where that is unset, from the name."""
    if code in (-1, 1):
        return int(code)
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    words += [letter for word in words if len(word) == 2 for letter in word]
    for side, pattern in patterns.items():
        if any(re.fullmatch(pattern, word.lower()) for word in words):
            return side
    return 0


def _from_a_corner(eye: np.ndarray) -> bool:
    """Tell whether gaze is in pixels from a corner of the screen."""
    some = eye[:, :: max(1, eye.shape[1] // 20_000)]
    some = some[:, np.abs(some).sum(axis=0) > 0]
    return some.shape[1] > 1 and np.percentile(some, 25, axis=1).min() > 50


def _with_ramps(zero: np.ndarray, eye: np.ndarray) -> np.ndarray:
    """Add the ramps to and from the origin that interpolating the zeros leaves."""
    spans = mask_to_spans(zero)

    def rising(rows: np.ndarray, at: np.ndarray) -> np.ndarray:
        beyond = at + np.where(at < spans[rows, 0], -1, 1)
        return (eye[:, at] < 0.98 * eye.take(beyond, axis=1, mode="clip")).all(axis=0)

    limits = np.tile([0, len(zero)], (len(spans), 1))
    return spans_to_mask(walk(spans, rising, limits, 50), len(zero))
