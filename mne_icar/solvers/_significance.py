"""Tests of whether autocorrelated data follow a reference more than by chance."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import correlate, windows

from ._icar import block_products

_BLOCKS = 16
_SHIFTS = 2000
_SLOW = 60  # independent values in a reference, under which its ends matter


class Character(NamedTuple):
    """What decides which test suits a reference."""

    n_independent: float  # about how many independent values it holds
    n_cycles: int  # 0 unless it repeats itself


def character(reference: np.ndarray) -> Character:
    """Describe a centred reference by its autocorrelation."""
    n = len(reference)
    size = next_fast_len(n + n // 2, real=True)
    power = np.abs(rfft(reference.astype(np.float32), size)) ** 2
    power /= power.max()
    lagged = irfft(power, size)[: n // 2 + 1]
    lagged = lagged / lagged[0]
    n_independent = n / (2 * float(lagged @ lagged) - 1)
    lagged *= n / (n - np.arange(len(lagged)))
    fallen = int(np.argmax(lagged < 0))
    if not 0 < fallen < n // 8 or lagged[n // 8 :].max() < 0.7:
        return Character(n_independent, 0)
    return Character(
        n_independent, n // (fallen + int(np.argmax(lagged[fallen:] > 0.7)))
    )


def match_pvalue(white: np.ndarray, reference: np.ndarray, *, epoched: bool) -> float:
    """Test the best fit of any filter of white data to a centred reference.

    Every surrogate of the reference gets its own best filter, so the fitting is
    allowed for. Returns NaN if there are too few samples.
    """
    if len(reference) < 4 * _BLOCKS:
        return np.nan
    kind = character(reference)
    if kind.n_cycles >= 4:  # a shift by whole cycles would change nothing
        count = int(np.clip(kind.n_cycles, 8, _BLOCKS))
        pvalue = _flip_pvalue(block_products(white, reference, count)[:, :, None])
        if epoched:
            return pvalue
        # Shifts within a cycle still tell for narrow pulses. Twice, for two tries.
        return min(2 * pvalue, 2 * _shift_pvalue(white, reference), 1.0)
    if kind.n_independent < _SLOW:
        white, reference = _changes(white), _changes(reference[None])[0]
    pvalue = _shift_pvalue(white, reference)
    if epoched:  # the borders of epochs line up only without a shift
        products = block_products(white, reference, _BLOCKS)
        return max(pvalue, _flip_pvalue(products[:, :, None]))
    return pvalue


def lagged_pvalue(signal: np.ndarray, reference: np.ndarray, reach: int) -> float:
    """Test the strongest correlation within ``reach`` samples of lag, either way."""
    n_cycles = character(reference).n_cycles
    count = int(np.clip(n_cycles, 8, _BLOCKS)) if n_cycles >= 4 else _BLOCKS
    edges = np.linspace(0, len(signal), count + 1).astype(int)
    padded, products = np.pad(signal, reach, "edge"), []
    for start, stop in zip(edges[:-1], edges[1:], strict=True):
        # Tapered and without its mean, a block shares little with its neighbours.
        block, taper = reference[start:stop], windows.tukey(stop - start)
        block = (block - np.average(block, weights=taper)) * taper
        products.append(correlate(padded[start : stop + 2 * reach], block, "valid"))
    return _flip_pvalue(np.array(products)[:, None])


def _flip_pvalue(products: np.ndarray) -> float:
    """Test sums of products, (n_blocks, n_channels, n_lags), by all flips of sign.

    The statistic is the squared length of the blocks' sum, at its best lag.
    """
    count = len(products)
    signs = 1.0 - 2 * (np.arange(2 ** (count - 1))[:, None] >> np.arange(count) & 1)
    best = np.zeros(len(signs))
    for first in range(0, products.shape[2], 16):
        fits = sum(
            (channel.T @ signs.T) ** 2
            for channel in products[:, :, first : first + 16].swapaxes(0, 1)
        )
        best = np.maximum(best, np.max(fits, axis=0))
    return float(np.mean(best >= best[0] * (1 - 1e-9)))


def _shift_pvalue(white: np.ndarray, reference: np.ndarray) -> float:
    """Rank the fit among those of evenly spaced circular shifts."""
    count = _SHIFTS if len(reference) >= 20 * _SHIFTS else len(reference)
    used = len(reference) // count * count
    # Folded to (shift, phase), all shifts come from short transforms.
    folded = reference[:used].reshape(count, -1).astype(white.dtype)
    pattern = rfft(folded - folded.mean(), axis=0).conj()
    fits = np.zeros(count)
    for row in white:
        spectrum = rfft(row[:used].reshape(count, -1), axis=0)
        fits += irfft(np.einsum("ij,ij->i", spectrum, pattern), count) ** 2
    return float(np.mean(fits >= fits[0] * (1 - 1e-5)))


def _changes(data: np.ndarray) -> np.ndarray:
    """Return the whitened steps between 256 local means.

    Two unrelated drifts fit each other best unshifted, where their ends meet. Their
    steps do not.
    """
    count = min(256, data.shape[1])
    edges = np.linspace(0, data.shape[1], count + 1).astype(int)
    steps = np.diff(np.add.reduceat(data, edges[:-1], axis=1) / np.diff(edges))
    steps -= steps.mean(axis=1, keepdims=True)
    _, sizes, rows = np.linalg.svd(steps, full_matrices=False)
    return rows[sizes >= 1e-6 * sizes[0]][: count // 4]
