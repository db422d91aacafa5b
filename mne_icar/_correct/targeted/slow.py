"""Movements that are slower or longer than their marks: mostly those of the lids.

A look up or down takes the lid along, for several times as long as the saccade. Events
mark its fast part at best. All here is judged on a first look at what would be kept.
"""

from dataclasses import replace

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.stats import norm

from ..._utils.spans import mask_to_spans, reduce_spans, spans_to_mask
from ..._utils.timeline import to_samples
from .evidence import EYE_AXES, STEP_TIME, directions
from .smoother import CORNER
from .states import EyeStates

_SCALES = (0.1, 0.3)  # seconds in which a lid follows the eye, and in which it sinks
# Robust SDs of the changes over those. One is the eyes' from the first size, or from
# the second if it continues a movement of the third; it lasts while over the fourth.
# With 4 and 2, twice as much of a simulated response to stimuli was lost.
_ALONE, _BESIDE, _LARGE, _LASTS = 4.5, 3.5, 10.0, 1.5
# Means over 0.2 s less those over 4 s show a lid or a gliding eye, and no drift.
_SLOW, _DRIFT = 0.2, 4.0
# They are too large beyond so many robust SDs (at 4, simulated brain signal was taken
# for eyes), for as long as they stay raised, and for some seconds to each side.
_TOO_LARGE, _RAISED, _FLANK = 5.0, 2.5, 0.3
_FAR = 15.0  # robust SDs, about 100 µV; what creeps after less is lost in the EEG
_DRAGGED = 0.12  # seconds with the margins; a saccade of 30 degrees alone takes less
_SETTLES = (-0.05, 0.3)  # seconds around such a movement, in which the lid creeps
_HELD = 5.0  # hertz: above the lid's movements, and below alpha


def with_slow(
    kept: np.ndarray, changes: np.ndarray, states: EyeStates
) -> tuple[EyeStates, np.ndarray]:
    """Add the slow movements to the states; also mark where the lids are settling."""
    unmixing = directions(changes, states)[0][-EYE_AXES:]
    moves = np.diff(unmixing @ kept, prepend=unmixing @ kept[:, :1])
    changes = unmixing @ changes
    glides = _missed(moves, changes, states)
    for seconds in _SCALES:
        glides |= _glides(moves * ~glides, changes, states, states.samples(seconds))
    unsure = states.unsure | _too_large(kept, states)
    states = replace(states, saccade=states.saccade | glides, unsure=unsure)
    return states, _settling(moves, changes, states)


def held(kept: np.ndarray, weights: np.ndarray, sfreq: float) -> np.ndarray:
    """Stop the traces' slow course where the weights are 1, in place."""
    sos = signal.butter(2, _HELD, fs=sfreq, output="sos")
    for trace in kept if weights.any() else ():
        moves = np.gradient(signal.sosfiltfilt(sos, trace)) * weights
        trace -= signal.lfilter([1], [1, 2 * np.pi * CORNER / sfreq - 1], moves)
    return kept


def _contrast(changes: np.ndarray, width: int) -> np.ndarray:
    """Return the mean level over the next samples less that over the last ones."""
    return width * uniform_filter1d(uniform_filter1d(changes, width), width)


def _usual(values: np.ndarray, states: EyeStates) -> float:
    return float(np.median(np.abs(values[states.rest])) / norm.ppf(0.75)) or np.inf


def _stretches(size: np.ndarray, lasts: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the spans above a level, and the peak of each."""
    spans = mask_to_spans(size > lasts)
    return spans, reduce_spans(np.maximum, size, spans)


def _missed(moves: np.ndarray, changes: np.ndarray, states: EyeStates) -> np.ndarray:
    """Mark the large steps that no event marks, and that the first look left out.

    As rest, they would teach the filters to predict the eyes from the other channels.
    """
    found, width = np.zeros(moves.shape[1], bool), states.samples(STEP_TIME)
    for move, change in zip(moves, changes, strict=True):
        size = np.abs(_contrast((change - move) * states.rest, width))
        spans, peaks = _stretches(size / _usual(_contrast(move, width), states), _LASTS)
        found |= spans_to_mask(spans[peaks > _LARGE], len(found))
    return found


def _glides(
    moves: np.ndarray, changes: np.ndarray, states: EyeStates, width: int
) -> np.ndarray:
    """Mark where what would be kept moves too far within so many samples."""
    found = np.zeros(moves.shape[1], bool)
    for move, change in zip(moves, changes, strict=True):
        sizes = np.array([_contrast(move, width), _contrast(change, width)])
        sizes /= _usual(sizes[0], states)
        for size, whole in (sizes, -sizes):
            spans, peaks = _stretches(size, _LASTS)
            least = np.where(
                reduce_spans(np.maximum, whole, spans) > _LARGE, _BESIDE, _ALONE
            )
            found |= spans_to_mask(spans[peaks > least], len(found))
    return found


def _too_large(kept: np.ndarray, states: EyeStates) -> np.ndarray:
    """Mark where what would be kept is several times its usual slow size."""
    score = np.zeros(kept.shape[1])
    for trace in kept:
        slow = uniform_filter1d(trace, states.samples(_SLOW))
        slow = np.abs(slow - uniform_filter1d(trace, states.samples(_DRIFT)))
        np.maximum(score, slow / _usual(slow, states), out=score)
    widened = maximum_filter1d(score, states.samples(2 * _FLANK))
    spans, peaks = _stretches(widened, _RAISED)
    return spans_to_mask(spans[peaks > _TOO_LARGE], len(score))


def _settling(moves: np.ndarray, changes: np.ndarray, states: EyeStates) -> np.ndarray:
    """Mark the long movements that end far from their start, and what follows them."""
    spans = mask_to_spans(states.moving)
    far = np.zeros(len(spans), bool)
    for move, change in zip(moves, changes, strict=True):
        usual = _usual(_contrast(move, states.samples(_SCALES[0])), states)
        far |= np.abs(reduce_spans(np.add, change, spans)) > _FAR * usual
    spans = spans[far & (np.diff(spans)[:, 0] > states.samples(_DRAGGED))]
    return spans_to_mask(spans + to_samples(_SETTLES, states.sfreq), len(states.rest))
