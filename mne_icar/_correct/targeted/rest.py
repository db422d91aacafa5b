"""The eyes change a source only while they move; the rest of it can be kept."""

import numpy as np
from scipy import signal

from .evidence import directions, with_spill, with_unmarked
from .eyes import Movements, aftermath
from .smoother import learn, learnable, smooth
from .states import EyeStates, bin_means

_RATE = 125.0  # hertz, roughly, of the model: its cost does not grow with the data's
# Hertz above which all is subtracted, so that neither a missed spike nor the switching
# of the correction can show as gamma activity; and half that filter's seconds.
_TOP, _TOP_REACH = 40.0, 0.05
_BELOW_NYQUIST = 0.4  # of the model's rate, which leaves the filter room to fall
_LEAST_LEARNABLE = 2.0  # seconds: over twenty samples for each coefficient
_UNKNOWN = 1e3  # the eyes' diffusion over the brain's, where they may do anything


def at_rest(changes: np.ndarray, states: EyeStates) -> np.ndarray:
    """Return the part of the sources with these changes that is not the eyes'."""
    nothing = np.broadcast_to(0.0, changes.shape)
    length, width = changes.shape[1], states.samples(1 / _RATE)
    levels = np.array([bin_means(trace.cumsum(), width) for trace in changes])
    changes, bins = np.diff(levels, prepend=0), states.binned(width)
    if not _can_learn(bins):
        return nothing
    unmixing, mixing = directions(changes, bins)
    changes = unmixing @ changes
    changes -= aftermath(changes, bins)
    bins = with_spill(changes, bins)
    if _can_learn(bins):
        bins = with_unmarked(changes, [learn(c, bins) for c in changes], bins)
    if not _can_learn(bins):
        return nothing
    kept, top = _brain(changes, bins), min(_TOP, _BELOW_NYQUIST * bins.sfreq)
    size = 2 * states.samples(_TOP_REACH) + width
    taps = signal.firwin(size, top, fs=states.sfreq)
    kept = signal.upfirdn(width * taps, mixing @ kept, up=width)
    return kept[:, (size - width) // 2 :][:, :length]


def _can_learn(states: EyeStates) -> bool:
    return bool(learnable(states).sum() >= states.samples(_LEAST_LEARNABLE))


def _brain(changes: np.ndarray, states: EyeStates) -> np.ndarray:
    """Smooth each source, with the eyes set free wherever nothing is known."""
    movements, kept = Movements(changes, states), []
    for row, trace in enumerate(changes - movements.predicted()):
        model = learn(trace, states)
        steps = movements.step_variances(row, trace, model)
        steps += _UNKNOWN * model.diffusion * states.blind
        kept.append(
            smooth(trace, model, steps, movements.burst_variances(trace, model))
        )
    return np.array(kept)
