"""Extended Infomax with sample weights, by preconditioned L-BFGS.

The model is that of Lee et al. (1999): each source has the score ``y + tanh(y)``
(super-Gaussian) or ``y - tanh(y)`` (sub-Gaussian). The optimiser follows Ablin et al.
(2018): relative updates, and L-BFGS started from a block-diagonal Hessian.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .threads import Map, serial

Groups: TypeAlias = Sequence[tuple[np.ndarray, float]]

P = dict(
    mem=15,
    floor=0.01,
    refresh=8,
    tol=0.15,
    sub=0.7,
    first=6,
    ratio=4,
    cap=1.0,
    hyst=0.0,
    block=2**16,
)


class Result(NamedTuple):
    """The solver's outcome; it converged if ``gradient <= tol``."""

    unmixing: np.ndarray
    n_iter: int
    gradient: float
    tol: float


def _logistic(x: np.ndarray) -> np.ndarray:
    """Overwrite x with ``(1 - tanh(x / 2)) / 2``; exp is about twice as fast as tanh."""
    with np.errstate(over="ignore", under="ignore"):
        np.exp(x, out=x)
        x += 1
        return np.divide(1, x, out=x)


class _Samples:
    """Weighted samples in cache-sized blocks, and the averages taken over them."""

    def __init__(self, groups: Groups, map: Map) -> None:
        self.map, self.size = map, len(groups[0][0])
        self.count = sum(x.shape[1] for x, _ in groups)
        total = sum(weight * x.shape[1] for x, weight in groups)
        self.effective = total**2 / sum(w**2 * x.shape[1] for x, w in groups)
        width = max(P["block"] // self.size, 512) // 16 * 16
        blocks = [
            (x[:, start : start + width], weight / total)
            for x, weight in groups
            for start in range(0, x.shape[1], width)
        ]
        # The split is fixed, so sums are the same with any number of threads.
        n_tasks = min(max(len(blocks) // 16 * 2, 2), 32, len(blocks))
        self.tasks = [blocks[first::n_tasks] for first in range(n_tasks)]
        self.cov = self._average(lambda x: x @ x.T)
        self.mean = self._average(lambda x: x.sum(axis=1))

    def _average(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        def run(blocks: Groups) -> np.ndarray:
            return sum(np.float64(weight) * function(x) for x, weight in blocks)

        return sum(self.map(run, self.tasks))

    def score(self, unmixing: np.ndarray) -> np.ndarray:
        """Return ``E[tanh(y) y']``."""
        doubled = (2 * unmixing).astype(np.float32)
        logistic = self._average(lambda x: _logistic(doubled @ x) @ x.T)
        return (self.mean - 2 * logistic) @ unmixing.T

    def curvature(self, unmixing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``E[tanh(y)² y²']`` and ``E[tanh(y)²]``."""
        single = unmixing.astype(np.float32)

        def block(x: np.ndarray) -> np.ndarray:
            y = np.empty((self.size + 1, x.shape[1]), np.float32)
            np.matmul(single, x, out=y[:-1])
            y[-1] = 1
            t = np.tanh(y[:-1])
            return np.square(t, out=t) @ np.square(y, out=y).T

        both = self._average(block)
        return both[:, :-1], both[:, -1]


def infomax(
    groups, *, rng, max_iter=1000, tol=None, map=serial, progress=lambda g: None
):
    full = _Samples(groups, map)
    size = full.size
    tol = P["tol"] / np.sqrt(full.count) if tol is None else float(tol)
    unmixing = np.linalg.qr(rng.standard_normal((size, size)))[0]
    signs = np.ones(size)
    n_iter = 0
    counts = []
    count = full.count // P["ratio"]
    while count >= max(P["first"] * size**2 / 2, 2000):
        counts.insert(0, count)
        count //= P["ratio"]
    total = sum(w * x.shape[1] for x, w in groups)
    for count in counts:
        sub = []
        for x, w in groups:
            n = int(np.clip(count * w * x.shape[1] / total, 1, x.shape[1]))
            sub.append(
                (
                    x.take(np.sort(rng.choice(x.shape[1], n, replace=False)), axis=1),
                    w * x.shape[1] / n,
                )
            )
        s = _Samples(sub, map)
        unmixing, signs, used, g = _descend(
            s,
            unmixing,
            signs,
            P["sub"] / np.sqrt(s.count),
            min(200, (max_iter - n_iter) // 3),
            progress,
        )
        n_iter += used
        P.setdefault("log", []).append((s.count, used))
    unmixing, signs, used, g = _descend(
        full, unmixing, signs, tol, max_iter - n_iter, progress
    )
    P.setdefault("log", []).append((full.count, used))
    return Result(unmixing, n_iter + used, g, tol)


def _descend(samples, unmixing, signs, tol, max_iter, progress):
    eye = np.eye(samples.size)
    memory = deque(maxlen=P["mem"])
    score = samples.score(unmixing)

    def gradient_of(unmixing, score):
        return signs[:, None] * score + unmixing @ samples.cov @ unmixing.T - eye

    gradient = gradient_of(unmixing, score)
    for step in range(max_iter + 1):
        norm = float(np.abs(gradient).max())
        if step % P["refresh"] == 0 or step in (2, 4) or norm <= tol:
            cross, saturation = samples.curvature(unmixing)
            var = np.einsum("ij,jk,ik->i", unmixing, samples.cov, unmixing)
            kurt = (1 - saturation) * var - np.diag(score)
            flip = kurt * signs < -P["hyst"] / np.sqrt(samples.effective)
            if flip.any():
                signs = np.where(flip, -signs, signs)
                P["flips"] = P.get("flips", 0) + 1
                target = np.where(signs > 0, 0.59, 1.55)
                unmixing = unmixing * np.where(flip, np.sqrt(target / var), 1)[:, None]
                score = samples.score(unmixing)
                cross, saturation = samples.curvature(unmixing)
                var = np.einsum("ij,jk,ik->i", unmixing, samples.cov, unmixing)
                gradient = gradient_of(unmixing, score)
                norm = float(np.abs(gradient).max())
                memory.clear()
            h = var + signs[:, None] * (var - cross)
            diag = np.diag(h) + 1
            smallest = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
            # Regularise in units of the sources' variances.
            r = var[None, :] / var[:, None]
            hs = h / r
            smallest = (hs + hs.T - np.sqrt((hs - hs.T) ** 2 + 4)) / 2
            h = (hs + np.maximum(P["floor"] - smallest, 0)) * r
            det = h * h.T - 1
        if norm <= tol or step == max_iter:
            break
        progress(norm)
        q = gradient.copy()
        alphas = []
        for s, y, rho in reversed(memory):
            a = rho * np.vdot(s, q)
            alphas.append(a)
            q -= a * y
        z = (h.T * q - q.T) / det
        np.fill_diagonal(z, np.diag(q) / diag)
        for (s, y, rho), a in zip(memory, reversed(alphas)):
            z += (a - rho * np.vdot(y, z)) * s
        d = -z
        d *= min(1, P["cap"] * 0.5 / np.sqrt((d**2).sum(1).max()))
        for attempt in range(8):
            half = np.linalg.solve(eye - d / 2, eye + d / 2)
            trial = half @ unmixing
            tscore = samples.score(trial)
            tgrad = gradient_of(trial, tscore)
            before, after = np.vdot(gradient, d), np.vdot(tgrad, d)
            P["ev"] = P.get("ev", 0) + samples.count
            if after < -0.9 * before:
                break
            d = d * np.clip(before / (before - after), 0.1, 0.6)
        y = tgrad - gradient
        sy = np.vdot(d, y)
        if sy > 0:
            memory.append((d, y, 1 / sy))
        unmixing, score, gradient = trial, tscore, tgrad
    return unmixing, signs, step, norm
