"""A start for Infomax with many sources: noisy steps on small batches, cooling down.

Most components of a dense cap are nearly Gaussian, so the loss is flat and has many
shallow minima. Exact steps crawl through these, at one pass over the data each. Steps
on batches cover the same way in a fraction of the passes.

The constants were chosen by the passes needed and the mutual information left on
simulated EEG of 64 to 256 channels, with other seeds than the benchmark's. Where there
are two values, the first falls geometrically to the second.
"""

from collections.abc import Callable

import numpy as np

from ._infomax_model import Curvature, Groups, Samples, n_samples, usual_variances
from ._threads import Map

# Slower cooling finds a lower loss. From about 100 sources on it costs little, since
# fewer exact steps follow.
_ROUNDS, _SOURCES_PER_ROUND = (18, 32), 4
_BATCHES = 16  # in a round, which so sees all the data unless these are long
_BATCH_SIZES = (8, 64)  # samples for each source: fewer are all noise, more gain little
_MOMENTUM = 0.9  # remembers about a round, over which the batches' errors cancel
_RATE = (0.3, 0.03)  # of a Newton step
_LEAST_CURVATURE = (0.05, 0.01)  # high at first, while the curvature is a poor guide
_LONGEST_STEP = 0.5  # radians; beyond it, the second-order update is no rotation
_REFRESH = 7  # steps between looks at curvature and signs; prime, to meet every batch
_NEW_SHARE = 0.4  # of one batch in their running means
_SEARCH_ROUNDS = 10  # in which any source may be sub-Gaussian; 7 missed uniform ones
# After that it must be clearly so (uniform noise has a peakedness of -0.2; slow
# Gaussian activity reaches -0.03 by chance), or stand out from the median source.
_CLEARLY_FLAT, _STANDS_OUT = 0.07, 5.0
_SCOUTS = 1 / 16  # of the sources may stay sub-Gaussian without that
_TANH_SLOPES = (0.71, 0.54)  # E[tanh'(y)] of a Gaussian, for the signs +1 and -1


def n_rounds(size: int) -> int:
    """Return the rounds for a number of sources; each counts as one iteration."""
    return int(np.clip(size // _SOURCES_PER_ROUND, *_ROUNDS))


def is_enough(groups: Groups) -> bool:
    """Tell whether the data fill the batches."""
    return n_samples(groups) >= _BATCHES * _BATCH_SIZES[0] * len(groups[0][0])


def shuffle(groups: Groups, rng: np.random.Generator) -> None:
    """Reorder each group's samples in place, so that any slice is a fair batch."""
    for x, _ in groups:
        order = rng.permutation(x.shape[1])
        for row in x:
            row[:] = row.take(order)


def anneal(
    groups: Groups, unmixing: np.ndarray, map: Map, progress: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Return an unmixing matrix and signs near a minimum, for shuffled white data."""
    n_steps = n_rounds(len(unmixing)) * _BATCHES
    batches, walker = _batches(groups, n_steps, map), _Walker(unmixing)
    search, warmest = _SEARCH_ROUNDS * _BATCHES, 0
    for step in range(n_steps):
        batch = batches[step % len(batches)]
        score = _single(batch.score(walker.unmixing))
        if step == search and (walker.signs < 0).any():
            warmest = step  # those that change sides have far to go
        done = (step - warmest) / (n_steps - warmest)
        if step % _REFRESH == 0 or step in (2, 4, search):
            # The first steps change too much for a running mean.
            walker.observe(batch, score, 1.0 if step <= _REFRESH else _NEW_SHARE)
            signs = _signs(walker.peakedness, walker.signs * (step > 0), step < search)
            if walker.refresh(signs, _between(_LEAST_CURVATURE, done)):
                score = _single(batch.score(walker.unmixing))
        gradient = walker.gradient(batch, score)
        walker.push(gradient, _between(_RATE, done))
        if step % _BATCHES == 0:
            progress(float(np.abs(gradient).max()))
    return walker.unmixing.astype(float), walker.signs


def _signs(peakedness: np.ndarray, signs: np.ndarray, searching: bool) -> np.ndarray:
    """Choose the sub-Gaussian sources: at first all that seem so, then the clear ones.

    Many seem so by chance, and would stay so at the cost of independence. But a true
    one is found only by a component that looks for it, so a few keep looking.
    """
    usual = float(np.median(np.abs(peakedness)))
    flat = peakedness < -usual * signs  # noise alone changes no sign
    if not searching:
        clear = peakedness < -min(_CLEARLY_FLAT, _STANDS_OUT * usual)
        rank = peakedness.argsort().argsort()
        flat &= rank < clear.sum() + len(signs) * _SCOUTS
    return np.where(flat, -1.0, 1.0)


def _batches(groups: Groups, most: int, map: Map) -> list[Samples]:
    """Deal the samples into batches, in which each group has at least its weight."""
    count = max(_BATCHES, n_samples(groups) // (_BATCH_SIZES[1] * len(groups[0][0])))
    mean_weight = sum(weight * x.shape[1] for x, weight in groups) / n_samples(groups)
    dealt = []
    for x, weight in groups:
        # Heavy samples come more often, or their noise would drown the rest. Halving
        # keeps their turns in step with the rounds.
        halvings = max(np.ceil(np.log2(weight / mean_weight)), 0)
        n_pieces = int(np.clip(count / 2**halvings, 1, x.shape[1]))
        pieces = np.array_split(x, n_pieces, axis=1)
        dealt.append([(part, weight * x.shape[1] / part.shape[1]) for part in pieces])
    return [
        Samples([pieces[number % len(pieces)] for pieces in dealt], map)
        for number in range(min(count, most))
    ]


class _Walker:
    """An unmixing matrix with momentum, in float32 to keep the steps cheap."""

    def __init__(self, rotation: np.ndarray) -> None:
        size = len(rotation)
        self.signs = np.ones(size)
        self.unmixing = _single(rotation * usual_variances(self.signs)[:, None] ** 0.5)
        self.velocity = np.zeros_like(self.unmixing)
        self.cross = np.zeros((size, size))  # E[tanh'(y_i) y_j²] / E[y_j²]
        self.straight = np.zeros(size)  # E[tanh(y) y] / E[y²]
        self.peakedness = np.zeros(size)  # negative for sub-Gaussian sources
        self.curvature: Curvature

    def gradient(self, batch: Samples, score: np.ndarray) -> np.ndarray:
        """Estimate the relative gradient of all the data from one batch."""
        unmixing = self.unmixing
        # White data fix the mean of tanh's straight part, so its noise can go.
        chance = unmixing @ _single(batch.cov) - unmixing
        score = _single(self.signs)[:, None] * (
            score - _single(self.straight)[:, None] * chance
        )
        return (score + unmixing) @ unmixing.T - np.eye(len(score), dtype=np.float32)

    def push(self, gradient: np.ndarray, rate: float) -> None:
        """Add a share of the Newton step to the velocity, and move."""
        velocity = self.velocity
        velocity *= _MOMENTUM
        velocity -= rate * self.curvature.solve(gradient)
        velocity *= min(1, _LONGEST_STEP / np.linalg.norm(velocity, axis=1).max())
        self.unmixing += velocity @ (self.unmixing + velocity @ self.unmixing / 2)

    def observe(self, batch: Samples, score: np.ndarray, share: float) -> None:
        """Give one batch a share in the running means of the sources' shapes."""
        unmixing = self.unmixing
        cross, slope = batch.slope(unmixing)
        seen = (unmixing @ _single(batch.cov) * unmixing).sum(axis=1)
        own, before = (score * unmixing).sum(axis=1), (unmixing**2).sum(axis=1)
        peakedness = slope * seen - own
        self.straight += share * (own / np.maximum(seen, before) - self.straight)
        self.peakedness += share * (peakedness - self.peakedness)
        self.cross += share * (cross / seen - self.cross)

    def refresh(self, signs: np.ndarray, least: float) -> bool:
        """Take new signs and renew the curvature; tell whether a sign has changed."""
        before = (self.unmixing**2).sum(axis=1)
        changed, self.signs = signs != self.signs, signs
        variances = np.where(changed, usual_variances(signs), before)
        self.unmixing *= np.sqrt(variances / before)[:, None]
        self.straight[changed] = np.where(signs[changed] > 0, *_TANH_SLOPES)
        self.cross[changed] = self.straight[changed, None]
        self.velocity[changed] = self.velocity[:, changed] = 0
        self.curvature = Curvature(self.cross * variances, variances, signs, least)
        return bool(changed.any())


def _between(ends: tuple[float, float], done: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** done)


def _single(array: np.ndarray) -> np.ndarray:
    return array.astype(np.float32)
