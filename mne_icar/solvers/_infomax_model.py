"""The model of extended Infomax: its averages over samples, and its curvature.

Each source ``y`` has the score ``y + tanh(y)`` (super-Gaussian, sign +1) or
``y - tanh(y)`` (sub-Gaussian, sign -1).
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ._threads import Map, total

Groups: TypeAlias = Sequence[tuple[np.ndarray, float]]
Slope: TypeAlias = tuple[np.ndarray, np.ndarray]

_BLOCK = 2**16  # float32 values: a block and its sources fit in an L2 cache
_NARROWEST_BLOCK = 512  # samples; with fewer, adding up the blocks' results shows
_MOST_TASKS = 32  # more than a workstation has threads for BLAS
_BLOCKS_IN_TWO_TASKS = 16  # handing a task to a thread costs about as much as a block
_VARIANCES = (0.59, 1.55)  # where signs +1 and -1 settle for a Gaussian source


def n_samples(groups: Groups) -> int:
    """Count the samples, whatever their weights."""
    return sum(x.shape[1] for x, _ in groups)


def usual_variances(signs: np.ndarray) -> np.ndarray:
    """Return the variance that each sign gives a source that is nearly Gaussian."""
    return np.where(signs > 0, *_VARIANCES)


class Samples:
    """Weighted samples in cache-sized blocks, and the averages taken over them."""

    def __init__(self, groups: Groups, map: Map) -> None:
        mass = sum(weight * x.shape[1] for x, weight in groups)
        width = max(_BLOCK // len(groups[0][0]), _NARROWEST_BLOCK) // 16 * 16
        blocks = [
            (x[:, start : start + width], np.float64(weight / mass))
            for x, weight in groups
            for start in range(0, x.shape[1], width)
        ]
        # The split is fixed, so sums are the same with any number of threads.
        n_tasks = min(
            max(len(blocks) // _BLOCKS_IN_TWO_TASKS * 2, 2), _MOST_TASKS, len(blocks)
        )
        self.tasks = [blocks[first::n_tasks] for first in range(n_tasks)]
        self.map = map
        self.mean = self._average(lambda x: x.sum(axis=1))
        self.cov = self._average(lambda x: x @ x.T)

    def _average(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        def run(blocks: Groups) -> np.ndarray:
            # Blocks of one weight add up in place; only the tasks' sums are float64.
            sums: dict[float, np.ndarray] = {}
            for x, weight in blocks:
                if weight in sums:
                    sums[weight] += function(x)
                else:
                    sums[weight] = function(x)
            parts = [weight * part.astype(float) for weight, part in sums.items()]
            return sum(parts[1:], parts[0])

        return total(self.map, run, self.tasks)

    def score(self, unmixing: np.ndarray) -> np.ndarray:
        """Return ``E[tanh(y) x']``: nearly all of the solver's time is spent here."""
        doubled = _padded(2 * unmixing)
        logistic = self._average(lambda x: _logistic(doubled @ x) @ x.T)
        return self.mean - 2 * logistic[: len(unmixing)]

    def slope(self, unmixing: np.ndarray) -> Slope:
        """Return ``E[tanh'(y) y²']`` and ``E[tanh'(y)]``."""
        return self._with_slope(unmixing, 0)[1]

    def score_and_slope(self, unmixing: np.ndarray) -> tuple[np.ndarray, Slope]:
        """Return both, from one pass that costs less than two."""
        logistic, slope = self._with_slope(unmixing, len(self.mean))
        return self.mean - 2 * logistic, slope

    def _with_slope(self, unmixing: np.ndarray, rows: int) -> tuple[np.ndarray, Slope]:
        doubled, size = _padded(2 * unmixing), len(unmixing)

        def block(x: np.ndarray) -> np.ndarray:
            y = doubled @ x
            quarter = _logistic(y.copy())
            logistic = quarter @ x[:rows].T
            quarter *= 1 - quarter
            cross = quarter @ np.square(y, out=y).T
            return np.hstack([logistic, cross, 4 * quarter.sum(axis=1, keepdims=True)])

        logistic, both = np.split(self._average(block)[:size], [rows], axis=1)
        return logistic, (both[:, :size], both[:, -1])


def _padded(matrix: np.ndarray) -> np.ndarray:
    """Add rows of zeros up to a multiple of eight, which BLAS multiplies faster."""
    padded = np.zeros((len(matrix) + -len(matrix) % 8, len(matrix)), np.float32)
    padded[: len(matrix)] = matrix
    return padded


def _logistic(x: np.ndarray) -> np.ndarray:
    """Overwrite x with ``(1 - tanh(x / 2)) / 2``: with AVX2, twice as fast as tanh."""
    with np.errstate(over="ignore", under="ignore"):
        np.exp(x, out=x)
        x += 1
        return np.divide(1, x, out=x)


class Curvature:
    """The Hessian without the terms that link different pairs of sources.

    Each pair keeps the block ``[[h_ij, 1], [1, h_ji]]``, whose smaller eigenvalue is
    lifted to ``least``, in units where the sources have equal variance.
    """

    def __init__(
        self, cross: np.ndarray, variances: np.ndarray, signs: np.ndarray, least: float
    ) -> None:
        units = variances / variances[:, None]
        h = (variances + signs[:, None] * cross) / units
        smallest = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
        h = (h + np.maximum(least - smallest, 0)) * units
        self.other = 1 / (h * h.T - 1)
        self.own = h.T * self.other
        np.fill_diagonal(self.own, 1 / (np.diag(h) + 1))
        np.fill_diagonal(self.other, 0)

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """Multiply a relative gradient by the inverse."""
        return self.own * gradient - self.other * gradient.T
