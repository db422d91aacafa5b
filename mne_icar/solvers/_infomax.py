"""Extended Infomax with sample weights, by preconditioned L-BFGS.

The model is that of Lee et al. (1999): each source has the score ``y + tanh(y)``
(super-Gaussian, sign +1) or ``y - tanh(y)`` (sub-Gaussian, sign -1). The optimiser
follows Ablin et al. (2018): relative updates, and L-BFGS started from a
block-diagonal approximation of the Hessian.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ._threads import Map, serial, total

Groups: TypeAlias = Sequence[tuple[np.ndarray, float]]

TOL = 1e-4
_BLOCK = 2**16  # float32 values: a block and its sources fit in an L2 cache
_MEMORY = 30
_LEAST_CURVATURE = 0.01
_LONGEST_STEP = 0.5
_MOST_FLIPS = 4  # a source on the border between the two models would flip for ever
_VARIANCES = (0.59, 1.55)  # where each model settles for a Gaussian source


class Result(NamedTuple):
    """The solver's outcome."""

    unmixing: np.ndarray
    n_iter: int
    gradient: float  # the largest entry; it converged if this is at most tol


def infomax(
    groups: Groups,
    *,
    rng: np.random.Generator,
    max_iter: int = 1000,
    tol: float = TOL,
    map: Map = serial,
    progress: Callable[[float], None] = lambda gradient: None,
) -> Result:
    """Unmix white float32 data, given as groups of ``(samples, weight)``.

    The samples are (n_sources, n_samples). A weight of 2 acts as two copies would.
    """
    size = len(groups[0][0])
    unmixing = np.linalg.qr(rng.standard_normal((size, size)))[0]
    signs, n_iter, gradient = np.ones(size), 0, np.inf
    for part in _growing(groups, rng):
        state = _State(_Samples(part, map), unmixing, signs)
        budget, goal = max_iter - n_iter, tol
        if part is not groups:  # more precision would only fit the subsample's noise
            budget, goal = min(budget // 3, 200), max(tol, 0.15 / _count(part) ** 0.5)
        n_iter += _descend(state, goal, budget, progress)
        unmixing, signs, gradient = state.unmixing, state.signs, state.largest
    return Result(unmixing, n_iter, gradient)


def _count(groups: Groups) -> int:
    return sum(x.shape[1] for x, _ in groups)


def _growing(groups: Groups, rng: np.random.Generator) -> Iterator[Groups]:
    """Yield random subsamples, each four times the last, and then all the data."""
    least = max(3 * len(groups[0][0]) ** 2, 2000)
    masses = np.array([weight * x.shape[1] for x, weight in groups])
    for power in range(int(np.log(_count(groups) / least) / np.log(4)), 0, -1):
        wanted = masses / masses.sum() * _count(groups) / 4**power
        part = []
        for (x, _), mass, count in zip(groups, masses, wanted, strict=True):
            # One sample from each of many equal stretches: quick, and evenly spread.
            edges = np.linspace(0, x.shape[1], int(np.clip(count, 1, x.shape[1])) + 1)
            index = rng.integers(edges[:-1].astype(int), edges[1:].astype(int))
            part.append((np.array([row[index] for row in x]), mass / len(index)))
        yield part
    yield groups


class _Samples:
    """Weighted samples in cache-sized blocks, and the averages taken over them."""

    def __init__(self, groups: Groups, map: Map) -> None:
        mass = sum(weight * x.shape[1] for x, weight in groups)
        width = max(_BLOCK // len(groups[0][0]), 512) // 16 * 16
        blocks = [
            (x[:, start : start + width], np.float64(weight / mass))
            for x, weight in groups
            for start in range(0, x.shape[1], width)
        ]
        # The split is fixed, so sums are the same with any number of threads.
        n_tasks = min(max(len(blocks) // 16 * 2, 2), 32, len(blocks))
        self.tasks = [blocks[first::n_tasks] for first in range(n_tasks)]
        self.map = map
        self.mean = self._average(lambda x: x.sum(axis=1))
        self.cov = self._average(lambda x: x @ x.T)

    def _average(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        def run(blocks: Groups) -> np.ndarray | int:
            # A float64 array, unlike a scalar, widens the product on every NumPy.
            return sum(np.full(1, weight) * function(x) for x, weight in blocks)

        return total(self.map, run, self.tasks)

    def score(self, unmixing: np.ndarray) -> np.ndarray:
        """Return ``E[tanh(y) y']``: nearly all of the solver's time is spent here."""
        doubled = _padded(2 * unmixing)
        logistic = self._average(lambda x: _logistic(doubled @ x) @ x.T)
        return (self.mean - 2 * logistic[: len(unmixing)]) @ unmixing.T

    def slope(self, unmixing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``E[tanh'(y) y²']`` and ``E[tanh'(y)]``."""
        doubled = _padded(2 * unmixing)

        def block(x: np.ndarray) -> np.ndarray:
            y = doubled @ x
            quarter = _logistic(y.copy())
            quarter *= 1 - quarter
            return np.c_[quarter @ np.square(y, out=y).T, 4 * quarter.sum(axis=1)]

        both = self._average(block)[: len(unmixing)]
        return both[:, : len(unmixing)], both[:, -1]


def _padded(matrix: np.ndarray) -> np.ndarray:
    """Add rows of zeros up to a multiple of eight, which BLAS multiplies faster."""
    return np.pad(matrix.astype(np.float32), [(0, -len(matrix) % 8), (0, 0)])


def _logistic(x: np.ndarray) -> np.ndarray:
    """Overwrite x with ``(1 - tanh(x / 2)) / 2``, in half the time of NumPy's tanh."""
    with np.errstate(over="ignore", under="ignore"):
        np.exp(x, out=x)
        x += 1
        return np.divide(1, x, out=x)


class _State:
    """An unmixing matrix with its relative gradient and approximate Hessian."""

    def __init__(
        self, samples: _Samples, unmixing: np.ndarray, signs: np.ndarray
    ) -> None:
        self.samples, self.signs = samples, signs
        self.flips = np.zeros(len(signs), int)
        self.hessian = np.empty(0)
        self.move_to(unmixing)

    def move_to(self, unmixing: np.ndarray) -> None:
        self.unmixing, self.score = unmixing, self.samples.score(unmixing)
        self.cov = unmixing @ self.samples.cov @ unmixing.T
        identity = np.eye(len(unmixing))
        self.gradient = self.signs[:, None] * self.score + self.cov - identity
        self.largest = float(np.abs(self.gradient).max())

    def refresh(self) -> bool:
        """Update the signs and the Hessian; tell whether a sign has changed."""
        cross, slope = self.samples.slope(self.unmixing)
        variances = np.diag(self.cov)
        wrong = self.signs * (slope * variances - np.diag(self.score)) < 0
        wrong &= self.flips < _MOST_FLIPS
        if wrong.any():
            self.signs = np.where(wrong, -self.signs, self.signs)
            self.flips += wrong
            scales = np.sqrt(np.where(self.signs > 0, *_VARIANCES) / variances)
            self.move_to(self.unmixing * np.where(wrong, scales, 1)[:, None])
            cross, variances = self.samples.slope(self.unmixing)[0], np.diag(self.cov)
        # Each pair of sources has the block [[h_ij, 1], [1, h_ji]]. Lift its smaller
        # eigenvalue, in units where the sources have equal variance.
        units = variances / variances[:, None]
        h = (variances + self.signs[:, None] * cross) / units
        smallest = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
        self.hessian = (h + np.maximum(_LEAST_CURVATURE - smallest, 0)) * units
        return bool(wrong.any())

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        h = self.hessian
        solved = (h.T * gradient - gradient.T) / (h * h.T - 1)
        np.fill_diagonal(solved, np.diag(gradient) / (np.diag(h) + 1))
        return solved


def _descend(
    state: _State, tol: float, max_iter: int, progress: Callable[[float], None]
) -> int:
    """Iterate until the gradient is at most tol; return the number of steps."""
    memory: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    for count in range(max_iter):
        # The Hessian costs as much as a step, and soon changes little.
        due = count % 8 == 0 or count in (2, 4) or state.largest <= tol
        if due and state.refresh():
            memory.clear()
        if state.largest <= tol:
            return count
        progress(state.largest)
        before = state.gradient
        step = _line_search(state, -_two_loops(state, memory))
        change = state.gradient - before
        if (curvature := float(np.vdot(step, change))) > 0:
            memory.append((step, change, curvature))
    return max_iter


def _two_loops(
    state: _State, memory: Sequence[tuple[np.ndarray, np.ndarray, float]]
) -> np.ndarray:
    """Multiply the gradient by L-BFGS's inverse Hessian."""
    vector, shares = state.gradient.copy(), []
    for step, change, curvature in reversed(memory):
        shares.append(np.vdot(step, vector) / curvature)
        vector -= shares[-1] * change
    vector = state.precondition(vector)
    for step, change, curvature in memory:
        vector += (shares.pop() - np.vdot(change, vector) / curvature) * step
    return vector


def _line_search(state: _State, direction: np.ndarray) -> np.ndarray:
    """Move along a direction, and return the step taken.

    The slopes at both ends give the change in the loss by the trapezoid rule. That
    saves a logarithm per sample, and stays exact where float32 losses would not.
    """
    origin, gradient = state.unmixing, state.gradient
    identity = np.eye(len(origin))
    step = direction * min(1, _LONGEST_STEP / np.linalg.norm(direction, axis=1).max())
    for attempt in range(8):
        # Cayley's approximation of the matrix exponential.
        state.move_to(np.linalg.solve(identity - step / 2, origin + step @ origin / 2))
        before, after = np.vdot(gradient, step), np.vdot(state.gradient, step)
        if after < -0.9 * before or attempt == 7:
            break
        step = step * np.clip(before / (before - after), 0.1, 0.6)
    return step
