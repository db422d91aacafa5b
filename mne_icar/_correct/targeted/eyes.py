"""The eyes' part of a source: what can be predicted, and how large the rest can be."""

import numpy as np
from scipy import signal

from ..._utils.spans import mask_to_spans, ranges, reduce_spans
from .evidence import EYE_AXES, STEP_TIME, trailing
from .smoother import Rhythms
from .states import EyeStates

# Time constants in seconds of what follows a movement: the lid catches up within a
# tenth of a second, and an AC-coupled amplifier returns to zero within seconds.
_AFTERMATH = (0.03, 0.1, 0.3, 1.5)
# Only directions with so many times the variance at rest predict it, or the brain's
# signal would predict itself.
_STRONG = 4.0
_BY_CHANCE = 2.0  # F ratio up to which a prediction is dropped, as in James-Stein
_LEAST_SACCADES = 30  # five for each term of the regression on gaze
# Variance of the eyes at rest, over the brain's diffusion: ocular drift is tiny.
_CREEP = 0.01
# After a movement, this share of its squared reach is still open, for so many seconds:
# eye and lid settle by 3 to 5%.
_SETTLING = {"saccade": (0.002, 0.03), "blink": (0.001, 0.2)}
_FLOOR = 0.05  # of the brain's variance: the least that any movement is granted
_OUTLIER = 9.0  # a step beyond three SDs of the brain's is judged by itself
_SMALL = 0.2  # of the median squared step: what a saccade of no size is granted
# A burst is modelled as white but is smooth, so its variance counts for each sample of
# the seconds that it lasts. Shrinking it instead would leave much of the spike.
_BURST_TIME = {"saccade": 0.05, "spike": 0.05, "blink": 0.2}


class Movements:
    """The stretches in which the eyes move, and the sources' steps across them."""

    def __init__(self, changes: np.ndarray, states: EyeStates) -> None:
        self.states = states
        self.spans = mask_to_spans(states.moving)
        self.lengths = np.diff(self.spans)[:, 0]
        self.inside = ranges(self.spans[:, 0], self.lengths)
        self.is_blink = self.across(states.blink) > 0
        self.steps = self.across(changes)
        around = (self.spans - [1, 0]).clip(0)
        self.reaches = np.array(
            [
                reduce_spans(np.maximum, level, around)
                - reduce_spans(np.minimum, level, around)
                for level in changes.cumsum(axis=1)
            ]
        )

    def across(self, changes: np.ndarray) -> np.ndarray:
        """Sum changes over each movement."""
        levels = np.insert(changes.cumsum(axis=-1), 0, 0, axis=-1)
        return np.diff(levels[..., self.spans])[..., 0]

    def spread(self, steps: np.ndarray) -> np.ndarray:
        """Return the changes that make each step evenly, and are 0 elsewhere."""
        changes = np.zeros((*steps.shape[:-1], len(self.states.moving)))
        changes[..., self.inside] = np.repeat(steps / self.lengths, self.lengths, -1)
        return changes

    def predicted(self) -> np.ndarray | float:
        """Return the sources' changes that the size and direction of saccades predict.

        Only steps are used. In a fixation, a tracker shows more of its noise and of the
        pupil's size than of the eye's rotation. Without one, the sources that step most
        stand in for it: a weak source's share of each step is too small to be seen.
        """
        usable = ~self.is_blink & (self.across(self.states.blind) == 0)
        if usable.sum() < _LEAST_SACCADES:
            return 0.0

        def fitted(steps: np.ndarray, moves: np.ndarray) -> np.ndarray:
            # The constant takes the brain's response to any saccade, which stays.
            design = np.c_[moves.T, np.ones(len(usable))][usable]
            slopes = np.linalg.lstsq(design, steps.T[usable], rcond=None)[0]
            return slopes[:-1].T @ moves

        if (gaze := self.states.gaze) is not None:
            gaze = gaze / (gaze.std() or 1)
            terms = np.r_[gaze, gaze**2, gaze[:1] * gaze[1:]]  # the dipole turns
            moves = self.across(np.diff(terms, prepend=terms[:, :1]))
            return self.spread(fitted(self.steps, moves))
        steps = np.zeros_like(self.steps)
        order = np.argsort(-self.steps[:, usable].var(axis=1))
        for place, row in enumerate(order[1:], 1):
            stronger = self.steps[order[:place][:2]] * ~self.is_blink
            steps[row] = fitted(self.steps[row], stronger)
        return self.spread(steps)

    def step_variances(self, row: int, trace: np.ndarray, model: Rhythms) -> np.ndarray:
        """Return how much the eyes can add to each change of a source, for good.

        Blinks and saccades each get what their steps have beyond the brain's own,
        shared among the saccades by size.
        """
        squares, brain = self.across(trace) ** 2, model.variogram(self.lengths)
        each = np.maximum(squares - _OUTLIER * brain, _FLOOR * brain)
        sizes = np.where(self.is_blink, 1, (self.steps**2).sum(axis=0))
        for kind in (self.is_blink, ~self.is_blink):
            if sizes[kind].any():
                shares = sizes[kind] + _SMALL * np.median(sizes[kind])
                excess = (squares - brain)[kind].sum()
                each[kind] = np.maximum(each[kind], excess * shares / shares.sum())
        variances = np.full(len(trace), _CREEP * model.diffusion)
        for kind, name in ((self.is_blink, "blink"), (~self.is_blink, "saccade")):
            share, seconds = _SETTLING[name]
            unsettled = np.zeros(len(trace))
            unsettled[self.spans[kind, 1] - 1] = share * self.reaches[row, kind] ** 2
            variances += _decaying(unsettled, seconds * self.states.sfreq)
        return variances + self.spread(each)

    def burst_variances(self, trace: np.ndarray, model: Rhythms) -> np.ndarray:
        """Return how much the eyes can add to each sample of a source, in passing.

        That is how far the source strays from a straight line across a movement, less
        how far the brain's signal would.
        """
        strays = (trace * self.states.moving - self.spread(self.across(trace))).cumsum()
        whole = np.repeat(self.lengths, self.lengths)
        done = self.inside + 1 - np.repeat(self.spans[:, 0], self.lengths)
        since, until, over = model.variogram(np.array([done, whole - done, whole]))
        phase, brain = done / whole, np.zeros(len(trace))
        brain[self.inside] = (1 - phase) * (since - phase * over) + phase * until
        variances, states = np.zeros(len(trace)), self.states
        for kind, mask in (
            ("saccade", states.saccade & ~states.spike & ~states.blink),
            ("spike", states.spike & ~states.blink),
            ("blink", states.blink),
        ):
            if mask.any():
                usual = brain[mask].mean()
                excess = max(np.mean(strays[mask] ** 2) - usual, _FLOOR * usual)
                variances[mask] = excess * _BURST_TIME[kind] * states.sfreq
        return variances


def aftermath(changes: np.ndarray, states: EyeStates) -> np.ndarray | float:
    """Return what the last movements predict of sources that are white at rest."""
    count = states.samples(STEP_TIME)
    slow, rest = trailing(changes, count), states.rested(count)
    moving = slow[:, states.moving]
    powers, directions = np.linalg.eigh(moving @ moving.T)
    strong = directions.T[powers > _STRONG * moving.shape[1]][-EYE_AXES:]
    if not len(strong):
        return 0.0
    movements = strong @ changes * states.moving
    echoes = np.concatenate(
        [_decaying(movements, t * states.sfreq) for t in _AFTERMATH]
    )
    design, target = trailing(echoes, count)[:, rest], slow[:, rest]
    cross = design @ target.T
    slopes = np.linalg.lstsq(design @ design.T, cross, rcond=None)[0]
    explained = (slopes * cross).sum(axis=0)
    chance = _BY_CHANCE * len(design) * count * target.var(axis=1)
    return (slopes * (1 - chance / np.maximum(explained, chance))).T @ echoes


def _decaying(values: np.ndarray, samples: float) -> np.ndarray:
    """Spread each value over the following samples, with a time constant."""
    stays = np.exp(-1 / samples)
    return signal.lfilter([0, 1 - stays], [1, -stays], values)
