"""What the components themselves show of the eyes, whatever the events say."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d
from scipy.stats import chi2

from ..._utils.spans import mask_to_spans, spans_to_mask
from .smoother import Rhythms, learnable
from .states import EyeStates

EYE_AXES = 3  # horizontal, vertical and the lid
STEP_TIME = 0.04  # seconds: a typical saccade, over which muscle noise averages out
_SPIKE_TIME = 0.008  # seconds: the spike's first phase
# Power in some kind of eye event over that at rest. Eye components have ten times more.
_FOLLOWS = 2.0
# Events grow, up to so many seconds, while this much more power than at rest is beside
# them. Filters smear a spike that far, and trackers lag less.
_GROWTH, _SPILL = 0.1, 1.25
_FEW = 10  # events, below which their median says little
_CHANCE = 1e-6  # per sample: one false find in two hours of Gaussian noise
_AFTER_FIND = 0.024  # seconds, for the rest of a small saccade


def trailing(changes: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of each change and those before it, ``count`` in all."""
    return uniform_filter1d(changes, count, origin=(count - 1) // 2)


def directions(changes: np.ndarray, states: EyeStates) -> tuple[np.ndarray, np.ndarray]:
    """Return the unmixing and mixing that make rest white and set the movements apart.

    A blink then costs the brain's signal in one or two directions, not in all sources.
    The direction that the eyes move most comes last.
    """
    count = states.samples(STEP_TIME)
    slow = trailing(changes, count)
    rest, moving = slow[:, states.rested(count)], slow[:, states.moving]
    axes, sizes, _ = np.linalg.svd(rest @ rest.T / rest.shape[1], hermitian=True)
    present = sizes > len(sizes) * np.finfo(float).eps * sizes[0]
    axes, sizes = axes[:, present], np.sqrt(sizes[present])
    white = (axes / sizes).T @ moving
    turn = np.linalg.eigh(white @ white.T)[1]
    return (axes / sizes @ turn).T, axes * sizes @ turn


def follows_eyes(changes: np.ndarray, states: EyeStates) -> np.ndarray:
    """Tell for each source whether it changes more in eye events than at rest."""
    follows = np.zeros(len(changes), bool)
    for seconds, mask in (
        (_SPIKE_TIME, states.spike),
        (STEP_TIME, states.saccade),
        (STEP_TIME, states.blink),
    ):
        count = states.samples(seconds)
        rest, mask = states.rested(count), mask & ~states.blind
        for row, trace in enumerate(changes if mask.any() and rest.any() else ()):
            power = trailing(trace, count) ** 2
            follows[row] |= power[mask].mean() > _FOLLOWS * power[rest].mean()
    return follows


def with_spill(changes: np.ndarray, states: EyeStates) -> EyeStates:
    """Lengthen all saccades for as long as the typical one is still under way."""
    power = (changes**2 / changes[:, states.rest].var(axis=1, keepdims=True)).sum(
        axis=0
    )
    limit = _SPILL * np.median(power[states.rest])
    spans = mask_to_spans(states.saccade & ~states.blink)
    for side, outward in enumerate((-1, 1)):
        for _ in range(states.samples(_GROWTH)):
            beside = (spans[:, side] + outward).clip(0, len(power) - 1)
            beside = beside[states.rest[beside]]
            if len(beside) < _FEW or np.median(power[beside]) < limit:
                break
            spans[:, side] += outward
    return replace(states, saccade=states.saccade | spans_to_mask(spans, len(power)))


def with_unmarked(
    changes: np.ndarray, models: list[Rhythms], states: EyeStates
) -> EyeStates:
    """Add a saccade wherever the sources jump at rest: a spike or a step was missed."""
    usable = learnable(states)
    surprise: Any = sum(
        signal.lfilter(model.whitener, 1, trace) ** 2 / model.variance
        for model, trace in zip(models, changes, strict=True)
    )
    limit = chi2.isf(_CHANCE, len(models)) / chi2.median(len(models))
    found = usable & (surprise > limit * np.median(surprise[usable]))
    spikes = mask_to_spans(found) + [-1, 1]
    saccades = spikes + [0, states.samples(_AFTER_FIND)]
    return replace(
        states,
        spike=states.spike | spans_to_mask(spikes, len(found)),
        saccade=states.saccade | spans_to_mask(saccades, len(found)),
    )
