"""Fitting to the sound channels, and letting the broken ones ride along.

A broken channel gets no weight in any other component, so it cannot spread, even
when plain MNE applies the ICA. Regression gives it a place in their maps, so it is
still corrected, and what remains of it is one more component.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import mne
import numpy as np
from scipy.linalg import block_diag

from .._screen.findings import findings
from .._utils import timeline
from .._utils.mne_compat import drop_projectors, ica_info
from .._utils.spans import spans_to_mask
from . import _training
from ._training import FitInput
from ._whiten import Solution, moments

_MAP_HIGH_PASS = 2.0  # Hz; below it, a drifting channel says nothing about its map
_SAMPLES_PER_SOURCE = 20  # the fewest sound samples for a regression
_CANCELS = 1e-3  # of the channels' spread: what rounding leaves of a zero mean


def around_broken(fit: Callable[..., Solution]) -> Callable[..., Solution]:
    """Make a method leave out the channels that the screening gave up."""

    @wraps(fit)
    def wrapper(inputs: FitInput, **options: Any) -> Solution:
        broken = np.isin(inputs.info["ch_names"], list(findings(inputs.inst).broken))
        if not broken.any():
            return fit(inputs, **options)
        if (~broken).sum() < 2:
            notes = " ".join(findings(inputs.inst).notes)
            raise ValueError(f"Fewer than two channels are left to fit. {notes}")
        drop_projectors(inputs.info)  # they would mix the broken ones in again
        count, picks = inputs.n_components, inputs.picks[~broken]
        sound = replace(
            inputs,
            picks=picks,
            info=ica_info(inputs.info, np.flatnonzero(~broken)),
            n_components=max(count - broken.sum(), 2) if type(count) is int else count,
            recentred=_averaged(inputs)[~broken],
        )
        return _extend(fit(sound, **options), inputs, sound, broken)

    return wrapper


def _averaged(inputs: FitInput) -> np.ndarray:
    """Mark the EEG if it has an average reference that includes a broken channel."""
    eeg = np.array(inputs.info.get_channel_types()) == "eeg"
    stop = min(inputs.start + int(inputs.info["sfreq"]), inputs.stop)
    steps = np.diff(timeline.read(inputs.inst, inputs.picks, inputs.start, stop)[eeg])
    cancels = eeg.any() and steps.sum(axis=0).std() < _CANCELS * steps.std()
    return eeg & cancels


def _extend(
    solution: Solution, inputs: FitInput, sound: FitInput, broken: np.ndarray
) -> Solution:
    """Add the broken channels to a solution for the sound ones."""
    old, count = solution.whitening, len(solution.unmixing)
    maps, sizes = _regress(inputs, sound, solution.unmixing @ old.matrix, broken)
    live = sizes > 0
    scale = np.where(live, np.maximum(sizes, np.abs(maps).max(axis=1)), 1.0)
    back = np.argsort(np.r_[np.flatnonzero(~broken), np.flatnonzero(broken)])
    # The components come first among the principal axes, and dead channels last.
    own = len(old.components) + np.arange(len(live))
    axes = np.r_[:count, own[live], count : len(old.components), own[~live]]
    if old.pre_whitener.shape[1] == 1:
        pre_whitener = np.r_[old.pre_whitener, scale[:, None]][back]
    else:
        pre_whitener = block_diag(old.pre_whitener, np.diag(1 / scale))[back][:, back]
    variances = np.r_[old.variances, (sizes / scale) ** 2]
    whitening = replace(
        old,
        pre_whitener=pre_whitener,
        mean=np.zeros(len(broken)),
        components=block_diag(old.components, np.eye(len(live)))[axes][:, back],
        variances=variances[axes],
    )
    unmixing = block_diag(solution.unmixing, np.eye(live.sum()))
    unmixing[count:, :count] = -(maps[live] / sizes[live, None]) @ solution.unmixing
    return replace(solution, whitening=whitening, unmixing=unmixing)


def _regress(
    inputs: FitInput, sound: FitInput, filters: np.ndarray, broken: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the broken channels' weights in each map, and the size of the rest."""
    usable = _training.usable_with_blinks(inputs, None)
    others = _training.high_passed(sound, usable, _MAP_HIGH_PASS, None)
    maps, sizes = np.zeros((broken.sum(), len(filters))), np.zeros(broken.sum())
    # About 100 samples a second: more would only cost time and memory.
    step = max(int(inputs.info["sfreq"] / 100), 1)
    enough = _SAMPLES_PER_SOURCE * len(filters) * step
    for number, row in enumerate(np.flatnonzero(broken)):
        kind, spans = findings(inputs.inst).broken[inputs.info["ch_names"][row]]
        mask = usable & ~spans_to_mask(spans, len(usable))
        if mask.sum() < enough and kind in ("drift", "noise"):
            mask = usable
        if mask.sum() < enough:
            continue
        alone = replace(
            inputs, picks=inputs.picks[[row]], info=mne.pick_info(inputs.info, [row])
        )
        own = _training.high_passed(alone, mask, _MAP_HIGH_PASS, None)
        index = np.flatnonzero(mask)[::step]
        both = np.r_[filters.astype(np.float32) @ others[:, index], own[:, index]]
        cov = moments(inputs, [(both, 1.0)])[1]
        maps[number] = np.linalg.lstsq(cov[:-1, :-1], cov[:-1, -1], rcond=None)[0]
        # An average reference or a bridge leaves nothing, which cannot be inverted.
        rest = cov[-1, -1] - maps[number] @ cov[:-1, -1]
        sizes[number] = np.sqrt(max(rest, 1e-4 * cov[-1, -1]))
    return maps, sizes
