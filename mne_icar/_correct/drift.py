"""Keeping the electrodes' own drift out of the sources that are subtracted.

An ICA learns its filters above 1 or 2 Hz, so they pass whatever an electrode does more
slowly, and the subtraction copies that into the other channels. Where it matters, the
sources' slow part comes from Wiener filters that know how much each electrode drifts.
"""

from typing import NamedTuple

import numpy as np
from mne.utils import logger
from scipy import signal
from scipy.linalg import null_space

from .._screen.bins import BIN, read_bins
from .._screen.channels import PEERS
from .._utils import timeline
from .._utils.spans import within
from .match import Match
from .unmixing import ROUNDING, Mixture

_EDGE = 0.7  # Hz; sweat and skin potentials lie below, and most of a blink above
_PADDING = 30  # bins, in which that low-pass settles
# An electrode drifts if it has so many times the median one's RMS, and those matter if
# they add this share of all that is removed. None of 120 tidy simulations reached both.
_DRIFTS, _MATTERS = 3.0, 0.25
# All drift if the median one reaches the usual signal; tidy ones have up to 0.7 of it.
_ALL_DRIFT = 1.0
# Slow power over the power at the fit, in the removed sources and in the typical one.
# Recordings have over 0.2; one part of a simulation has less, and needs a linear map.
_PRESENT = 0.1
_ROUNDS, _STEP = 40, 0.7  # of the model's updates; whole steps can oscillate


class Drift(NamedTuple):
    """What the electrodes' drift adds to some sources."""

    error: float = 0.0  # the slow error still to expect, over all that is removed
    names: tuple[str, ...] = ()  # the electrodes that drift, if enough to act
    samples: np.ndarray = np.empty(0)  # (n,)
    course: np.ndarray = np.empty((0, 0))  # (n_sources, n)

    def between(self, start: int, stop: int) -> np.ndarray:
        """Return it at each sample of a span."""
        samples = np.arange(start, stop)
        return np.array([np.interp(samples, self.samples, row) for row in self.course])


def find_drift(
    inst: timeline.Inst, found: Match, components: np.ndarray, filters: np.ndarray
) -> Drift:
    """Return the drift that these components' filters pass."""
    part, slow = found.mixture, found.slow
    if slow is None or not (calm := within(slow.spans, found.sound)).any():
        return Drift()
    names = np.array(inst.ch_names)[found.picks]
    types = np.array(inst.get_channel_types(found.picks))
    used = ~part.lone & np.isin(names, slow.names)
    electrodes, space = used & np.isin(types, ["eeg", "eog"]), _space(part, used)
    if electrodes.sum() < PEERS or (types == "eog").all() or not space.size:
        return Drift()
    course = space.T / part.scale @ slow.course(names, used, lasting=False)[:, calm]
    cov, maps = course @ course.T / calm.sum(), part.maps / part.scale[:, None]
    patterns = np.c_[space.T @ maps, space[electrodes].T]
    powers = _powers(cov, patterns)
    axes, own = np.split(powers, [maps.shape[1]])
    seen = maps[types != "eog"][:, components] * filters.any(axis=1)
    sizes = np.sum(seen**2, axis=0)

    def errors(weights: np.ndarray) -> np.ndarray:
        """Return what each axis and electrode gets wrong, over all that is removed."""
        gains, taken = weights @ patterns, seen @ weights
        gains[range(len(components)), components] -= 1
        removed = sizes.sum() + np.sum(taken @ cov * taken)
        return np.sum((seen @ gains) ** 2, axis=0) * powers / removed

    passed = errors(filters * part.scale @ space)
    drifts = _drifting(own, slow.of(names[electrodes]) / part.scale[electrodes, None])
    present = min(sizes @ axes[components] / sizes.sum(), np.median(axes[axes > 0]))
    if present < _PRESENT or passed[len(axes) :][drifts].sum() < _MATTERS**2:
        return Drift(float(np.sqrt(passed[len(axes) :].sum())))
    worst = tuple(names[electrodes][drifts].tolist())
    logger.info(f"    Keeping the drift of {', '.join(worst)} from spreading")
    model = (patterns * powers) @ patterns.T
    best = (np.linalg.solve(model, patterns[:, components]) * axes[components]).T
    wrong = (filters - best @ space.T / part.scale) * filters.any(1, keepdims=True)
    kept = _course(inst, found.picks[used], wrong[:, used], found.sound)
    return Drift(float(np.sqrt(errors(best).sum())), worst, *kept)


def _drifting(own: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Mark the electrodes that drift, by their own slow power and their levels."""
    # Data that are larger than at the fit in all bands do not drift for that.
    usual, typical = max(np.median(np.abs(np.diff(levels))), 1.0), np.median(own)
    return (own > _DRIFTS**2 * typical) | (typical > (_ALL_DRIFT * usual) ** 2)


def _space(part: Mixture, used: np.ndarray) -> np.ndarray:
    """Return a basis of the filters that are allowed, over the channels' scales."""
    space = part.space
    blind = np.c_[part.ignored / part.scale[:, None], np.eye(len(used))[:, ~used]]
    if not blind.any():
        return space
    blind /= np.linalg.norm(blind, axis=0).clip(1e-300)
    return space @ null_space(blind.T @ space, ROUNDING)


def _powers(cov: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Return the likeliest variances of independent sources with these patterns."""
    cov = cov + ROUNDING * np.eye(len(cov))
    sizes = np.linalg.norm(patterns, axis=0)
    live = sizes > ROUNDING * sizes.max()
    powers, patterns = live * np.trace(cov) / (sizes @ sizes), patterns[:, live]
    for _ in range(_ROUNDS):
        weights = np.linalg.solve((patterns * powers[live]) @ patterns.T, patterns)
        seen, expected = (np.sum(weights * x, 0) for x in (cov @ weights, patterns))
        powers[live] *= (seen / expected) ** _STEP
    return powers


def _course(
    inst: timeline.Inst, picks: np.ndarray, filters: np.ndarray, sound: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the middles of bins, and the filters' slow output there."""
    bins = read_bins(inst, picks)
    usable = within(bins.spans, sound) & ~bins.marked
    course = filters @ np.where(usable, bins.level, 0)
    if inst.info["highpass"]:  # no level lasts, so a line bridges each gap
        at = np.flatnonzero(usable)
        course = np.array([np.interp(range(len(usable)), at, x[at]) for x in course])
    else:  # an electrode may return at any level
        known = bins.stepping(usable)
        course = np.cumsum(np.diff(course, prepend=0) * known, axis=1)
    sos = signal.butter(2, _EDGE, fs=1 / BIN, output="sos")
    for run in np.split(course, np.flatnonzero(~bins.follows)[1:], axis=1):
        run[:] = signal.sosfiltfilt(sos, run, padlen=min(run.shape[1] - 1, _PADDING))
        run -= run.mean(axis=1, keepdims=True)
    return (bins.spans.sum(axis=1) - 1) / 2, course
