"""The eyes change a component only while they move; the rest of it is kept."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.stats import chi2

from ..._utils.spans import mask_to_spans, ranges
from .smoother import Rhythms, learn, smooth
from .states import EyeStates

_RATE = 125.0
_ORDER = 0.08
_LEAK = 0.2
_CREEP = 0.01
_LID_SHARE, _LID_TIME = 0.01, 0.03
_FLOOR = 0.05
_OUTLIER = 9.0
_BURST = {"blink": 90.0, "spike": 6.0, "saccade": 6.0}
_STEP_TIME = 0.04
_FOLLOWS = 2.0
_SURPRISE = 1e-6
_TOO_LARGE = 4.0
_SLOW = 0.2
_TOP = 35.0
_HP = 0.0
_FREE = 1e3


class _Bins(NamedTuple):
    rate: float
    spike: np.ndarray
    saccade: np.ndarray
    blink: np.ndarray
    unsure: np.ndarray


def _width(states: EyeStates) -> int:
    return max(round(states.sfreq / _RATE), 1)


def _binned(values: np.ndarray, width: int) -> np.ndarray:
    starts = np.arange(0, values.shape[-1], width)
    sums = np.add.reduceat(values, starts, axis=-1, dtype=float)
    return sums / np.diff(starts, append=values.shape[-1])


def _bin_changes(changes: np.ndarray, width: int) -> np.ndarray:
    return np.array([np.diff(_binned(row.cumsum(), width), prepend=0) for row in changes])


def _and_next(mask: np.ndarray) -> np.ndarray:
    return mask | np.r_[False, mask[:-1]]


def follows_eyes(changes: np.ndarray, states: EyeStates) -> np.ndarray:
    width = round(_STEP_TIME * states.sfreq)
    follows = np.zeros(len(changes), bool)
    rest = minimum_filter1d(states.rest, width)
    for row, trace in enumerate(changes if rest.any() else ()):
        quick = uniform_filter1d(trace, _width(states)) ** 2
        slow = uniform_filter1d(trace, width) ** 2
        tests = (quick, states.spike), (slow, states.saccade), (slow, states.blink)
        follows[row] = any(
            power[mask].mean() > _FOLLOWS * power[rest].mean()
            for power, mask in tests
            if mask.any()
        )
    return follows


def between_movements(changes: np.ndarray, states: EyeStates) -> np.ndarray:
    width, length = _width(states), changes.shape[1]
    rate = states.sfreq / width
    masks = states.spike, states.saccade, states.blink, states.unsure
    spike, saccade, blink, unsure = (_binned(mask, width) > 0 for mask in masks)
    d = _bin_changes(changes, width)
    order, leak = round(_ORDER * rate), 2 * np.pi * _LEAK / rate
    def usable(rest):
        return minimum_filter1d(rest, order + 1, origin=order // 2, mode="constant")
    rest = ~_and_next(saccade | blink | unsure)
    n = round(_STEP_TIME * rate)
    slow = uniform_filter1d(d, n, axis=1)
    calm, closing = slow[:, minimum_filter1d(rest, n)], slow[:, blink]
    ce = closing @ closing.T
    ce = ce + _ROT * slow[:, saccade] @ slow[:, saccade].T
    rotation = linalg.eigh(ce, calm @ calm.T / calm.shape[1])[1].T
    d = rotation @ d
    ok = usable(rest)
    models = [learn(row, ok, order, leak) for row in d]
    z = np.array([signal.lfilter(m.whitener, 1, row) for m, row in zip(models, d)])
    z = np.linalg.solve(np.linalg.cholesky(np.atleast_2d(np.cov(z[:, ok]))), z)
    surprise = (z**2).sum(axis=0)
    surprise *= chi2.median(len(z)) / np.median(surprise[ok])
    odd = (surprise > chi2.isf(_SURPRISE, len(z))) & rest & (ok | _ANY)
    odd = maximum_filter1d(odd, 2 * _W1 + 1)
    spike = spike | odd
    odd = np.convolve(odd, np.ones(_W2))[:len(odd)] > 0
    saccade = saccade | odd
    rest = ~_and_next(saccade | blink | unsure)
    ok = usable(rest)
    models = [learn(row, ok, order, leak) for row in d]
    win = mask_to_spans(_and_next(saccade | blink))
    L = np.diff(win)[:, 0]
    idx = ranges(win[:, 0], L)
    def sums(x):
        return np.diff(np.c_[np.zeros(len(x)), x.cumsum(axis=1)][:, win])[..., 0]
    isb, cut = sums(np.array([blink, _and_next(unsure)])) > 0
    J0 = sums(d)
    size = (J0**2).sum(axis=0)
    fit = ~isb & ~cut
    if states.gaze is not None and fit.sum() > 30:
        g = _binned(states.gaze, width)
        g = np.r_[g, g**2, g[:1] * g[1:]]
        g = np.diff(g, prepend=g[:, :1])
        G = sums(g)
        X = np.r_[G, np.ones((1, len(win)))]
        w = 1 / np.sqrt(size[fit] + _WT * np.median(size[fit]))
        be = np.linalg.lstsq((X[:, fit] * w).T, (J0[:, fit] * w).T, rcond=None)[0][:-1]
        shape = np.repeat(G / L, L, axis=1)
        if _TRACE:
            shape = np.where(np.repeat(isb, L), shape, g[:, idx])
        d[:, idx] -= be.T @ shape
    J = sums(d)
    ph = idx - np.repeat(win[:, 0], L) + 1
    LL = np.repeat(L, L); t = ph / LL
    N = d.shape[1]
    QR = []
    for j, (x, model) in enumerate(zip(d, models)):
        vg = model.variogram(np.arange(L.max(initial=0) + 1)); gam = vg[L]
        dev = np.zeros(N); dev[idx] = x[idx] - np.repeat(J[j] / L, L); dev = dev.cumsum()
        ex = np.zeros(N); ex[idx] = (1 - t) * vg[ph] + t * vg[LL - ph] - t * (1 - t) * vg[LL]
        q = np.maximum(J[j] ** 2 - _OUTLIER * gam, _FLOOR * gam)
        for m, wt in ((isb, np.ones(len(win))), (~isb, size)):
            if m.any():
                wt = wt[m] + 0.2 * np.median(wt[m])
                q[m] = np.maximum(q[m], (J[j, m] ** 2 - gam[m]).sum() / wt.sum() * wt)
        R = np.zeros(N)
        for name, m in (("saccade", saccade & ~spike & ~blink), ("spike", spike & ~blink), ("blink", blink)):
            if m.any():
                R[m] = _BURST[name] * max((dev[m] ** 2 - ex[m]).mean(), _FLOOR * ex[m].mean())
        Q = np.full(N, _CREEP * model.diffusion)
        Q[idx] += np.repeat(q / L, L)
        imp = np.zeros(N); imp[win[:, 1] - 1] = _LID_SHARE * J0[j] ** 2
        k = np.exp(-1 / rate / _LID_TIME)
        Q += signal.lfilter([1 - k], [1, -k], imp)
        QR.append((Q, R))
    free = _and_next(unsure)
    for last in (False, True):
        kept = np.array([smooth(x, m, Q + _FREE * m.diffusion * free, R) for x, m, (Q, R) in zip(d, models, QR)])
        if last: break
        level = np.abs(uniform_filter1d(kept, round(_SLOW * rate), axis=1))
        large = (level > _TOO_LARGE * 1.48 * np.median(level[:, rest], axis=1, keepdims=True)).any(axis=0)
        large = maximum_filter1d(large, round(_GROW * rate))
        DBG.update(odd=odd.mean(), large=large.mean(), unsure=unsure.mean())
        free = free | large
    kept = np.linalg.solve(rotation, kept)
    if _HP:
        kept = signal.sosfiltfilt(signal.butter(1, _HP, "high", fs=rate, output="sos"), kept)
    half = round(0.05 * states.sfreq)
    taps = signal.firwin(2 * half + width % 2 + 0, min(_TOP, 0.45 * rate), fs=states.sfreq)
    first = (len(taps) - width) // 2
    return signal.upfirdn(width * taps, kept, up=width)[:, first : first + length]

_ROT, _ANY, _W1, _W2, _WT, _TRACE, _GROW, DBG = 0.2, False, 1, 3, 1e3, False, 0.6, {}
