"""Responses to events."""

from typing import NamedTuple

import numpy as np
from mne.stats import permutation_t_test
from numpy.typing import ArrayLike

from .._utils.checks import check_number
from .._utils.timeline import to_samples
from ._series import as_series

_GROUPS = 12  # few enough to try every flip of their signs
_FEWEST = 6  # with 5, no p could fall under 0.05


class Response(NamedTuple):
    """The result of `event_locking` and `compare_stimuli`."""

    pvalue: float
    times: np.ndarray
    average: np.ndarray
    pvalues: np.ndarray
    n_trials: int


def event_locking(
    signal: ArrayLike,
    onsets: ArrayLike,
    sfreq: float,
    *,
    tmin: float = -0.1,
    tmax: float = 0.4,
) -> Response:
    """Test whether a signal changes in a way that is locked to events.

    Parameters
    ----------
    signal : array, shape (n_times,)
        A time course.
    onsets : array, shape (n_events,)
        The events, in seconds from the signal's first sample.
    sfreq : float
        The sampling rate in Hz.
    tmin, tmax : float
        The window around each event, in seconds. Events whose window is not wholly
        in the signal are left out; at least 6 must remain.

    Returns
    -------
    result : named tuple
        The ``pvalue`` for the whole window; ``times`` and the ``average`` of the
        trials, each without its own mean; ``pvalues`` at each time, corrected for
        their number; and ``n_trials``.

    Examples
    --------
    >>> import numpy as np
    >>> signal, onsets = np.random.default_rng(0).normal(size=4000), np.arange(1, 39)
    >>> signal[100 * onsets + 10] += 2
    >>> event_locking(signal, onsets, 100).pvalue < 0.01
    True
    """
    onsets = np.sort(_as_onsets("onsets", onsets))
    times, trials = _cut(signal, onsets[None], sfreq, tmin, tmax)
    return _test(times, trials[0] - trials[0].mean(axis=1, keepdims=True))


def compare_stimuli(
    signal: ArrayLike,
    onsets_a: ArrayLike,
    onsets_b: ArrayLike,
    sfreq: float,
    *,
    tmin: float = -0.1,
    tmax: float = 0.4,
) -> Response:
    """Test whether the responses to two stimuli, shown in pairs, differ.

    Parameters
    ----------
    signal : array, shape (n_times,)
        A time course.
    onsets_a, onsets_b : array, shape (n_pairs,)
        The stimuli, in seconds from the signal's first sample. Items with the same
        index form a pair.
    sfreq : float
        The sampling rate in Hz.
    tmin, tmax : float
        The window around each stimulus, in seconds. Any part before 0 is the trial's
        baseline. Pairs not wholly in the signal are left out; at least 6 must remain.

    Returns
    -------
    result : named tuple
        As for `event_locking`, with ``average`` being A minus B and ``n_trials``
        counting pairs.

    Examples
    --------
    >>> import numpy as np
    >>> signal, a = np.random.default_rng(0).normal(size=8000), np.arange(1, 78, 2)
    >>> signal[100 * a + 10] += 3
    >>> compare_stimuli(signal, a, a + 1, 100).pvalue < 0.01
    True
    """
    a, b = _as_onsets("onsets_a", onsets_a), _as_onsets("onsets_b", onsets_b)
    if len(a) != len(b) or np.array_equal(a, b):
        raise ValueError(
            "onsets_a and onsets_b must list two different stimuli, pair by pair; got "
            f"{len(a)} and {len(b)} onsets."
        )
    times, trials = _cut(signal, np.array([a, b])[:, a.argsort()], sfreq, tmin, tmax)
    differences = trials[0] - trials[1]
    if times[0] < 0:
        differences -= differences[:, times < 0].mean(axis=1, keepdims=True)
    return _test(times, differences)


def _as_onsets(name: str, onsets: ArrayLike) -> np.ndarray:
    values = np.asarray(onsets, float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be finite times in seconds, got an array of shape "
            f"{values.shape}. For MNE events, pass (events[:, 0] - raw.first_samp) / "
            "sfreq."
        )
    return values


def _cut(
    signal: ArrayLike, onsets: np.ndarray, sfreq: float, tmin: float, tmax: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times, and trials of shape (n_conditions, n_trials, n_times)."""
    series, sfreq = as_series("signal", signal), check_number("sfreq", sfreq)
    if not 0 < (tmax - tmin) * sfreq < len(series) or (tmax - tmin) * sfreq < 2:
        raise ValueError(
            f"tmin={tmin} to tmax={tmax} must hold 3 samples and fit into the signal."
        )
    first, last = to_samples([tmin, tmax], sfreq)
    offsets = np.arange(first, last + 1)
    samples = to_samples(onsets, sfreq)
    whole = (samples + offsets[0] >= 0) & (samples + offsets[-1] < len(series))
    samples = samples[:, whole.all(axis=0)]
    if samples.shape[1] < _FEWEST:
        raise ValueError(
            f"Only {samples.shape[1]} of {onsets.shape[1]} trials lie in the signal's "
            f"{len(series) / sfreq:g} s, and the test needs {_FEWEST}. Give onsets in "
            "seconds from the first sample."
        )
    return offsets / sfreq, series[samples[..., None] + offsets]


def _test(times: np.ndarray, trials: np.ndarray) -> Response:
    """Flip the signs of groups of consecutive trials, which may be correlated."""
    count = min(_GROUPS, len(trials))
    groups = np.array([part.sum(axis=0) for part in np.array_split(trials, count)])
    varies = np.ptp(groups, axis=0) > 1e-9 * np.abs(groups).max()
    # Where all groups agree exactly, t is undefined but the answer is plain.
    agreed = np.abs(groups[0]) > 1e-9 * np.abs(groups).max()
    pvalues = np.where(agreed, 2.0 ** (1 - count), 1.0)
    if varies.any():
        with np.errstate(invalid="ignore", divide="ignore"):
            found = permutation_t_test(groups[:, varies], 2**count, verbose=False)[1]
        pvalues[varies] = found.clip(2.0 ** (1 - count))
    return Response(
        float(pvalues.min()), times, trials.mean(axis=0), pvalues, len(trials)
    )
