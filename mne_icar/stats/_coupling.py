"""How a signal follows a reference, by lag and by frequency."""

from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from .._utils.checks import check_number
from ..solvers._significance import lagged_pvalue
from ._series import as_pair


class LaggedCorrelation(NamedTuple):
    """The result of `lagged_correlation`."""

    lag: float
    r: float
    pvalue: float
    lags: np.ndarray
    correlations: np.ndarray


class Coherence(NamedTuple):
    """The result of `coherence`."""

    freq: float
    pvalue: float
    threshold: float
    freqs: np.ndarray
    coherence: np.ndarray


def lagged_correlation(
    signal: ArrayLike, reference: ArrayLike, sfreq: float, *, max_lag: float = 0.5
) -> LaggedCorrelation:
    """Correlate a signal with a reference at every lag, and test the strongest.

    Parameters
    ----------
    signal, reference : array, shape (n_times,)
        Two time courses. Pass the same one twice for its autocorrelation.
    sfreq : float
        The sampling rate in Hz.
    max_lag : float
        The largest lag either way, in seconds; at most an eighth of the duration.

    Returns
    -------
    result : named tuple
        The ``lag`` in seconds (positive where the signal comes later) and the ``r``
        of the strongest correlation; a ``pvalue`` that allows for autocorrelation and
        for the search over lags; and all ``lags`` and ``correlations``.

    Examples
    --------
    >>> import numpy as np
    >>> reference, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> result = lagged_correlation(np.roll(reference, 5) + noise, reference, 100)
    >>> result.lag, result.pvalue < 0.001
    (0.05, True)
    """
    x, y = as_pair(signal, reference)
    sfreq = check_number("sfreq", sfreq)
    reach = round(check_number("max_lag", max_lag, zero=True) * sfreq)
    if reach > len(x) / 8:
        raise ValueError(
            f"max_lag={max_lag} s exceeds an eighth of the {len(x) / sfreq:g} s of "
            "data. Lower it, or use a longer recording."
        )
    correlations = scipy.signal.correlate(np.pad(x, reach), y, "valid") / len(x)
    lags, best = np.arange(-reach, reach + 1) / sfreq, np.abs(correlations).argmax()
    pvalue = lagged_pvalue(x, y, reach)
    return LaggedCorrelation(
        float(lags[best]), float(correlations[best]), pvalue, lags, correlations
    )


def coherence(
    signal: ArrayLike,
    reference: ArrayLike,
    sfreq: float,
    *,
    fmin: float = 0.0,
    fmax: float | None = None,
    window: float | None = None,
) -> Coherence:
    """Compute the squared coherence with a reference, and test its peak.

    Parameters
    ----------
    signal, reference : array, shape (n_times,)
        Two time courses.
    sfreq : float
        The sampling rate in Hz.
    fmin, fmax : float | None
        The range to test, in Hz; by default all of it. A narrow range that was chosen
        beforehand makes the test more sensitive.
    window : float | None
        The length of each segment in seconds; by default 4 s, or a sixteenth of the
        data if that is less. At least 8 segments must fit, and each should hold two
        cycles of the slowest rhythm of interest.

    Returns
    -------
    result : named tuple
        The peak's ``freq`` and its ``pvalue``, corrected for the number of
        frequencies; the ``threshold`` above which that p is under 0.05; and all
        ``freqs`` and their ``coherence``.

    Examples
    --------
    >>> import numpy as np
    >>> rhythm = np.sin(2 * np.pi * 5 * np.arange(6400) / 100)
    >>> noise = np.random.default_rng(0).normal(size=(2, 6400))
    >>> result = coherence(rhythm + noise[0], rhythm + noise[1], 100)
    >>> result.freq, result.pvalue < 0.001
    (5.0, True)
    """
    x, y = as_pair(signal, reference)
    sfreq = check_number("sfreq", sfreq)
    if window is None:
        size = min(round(4 * sfreq), len(x) // 16)
    else:
        size = round(check_number("window", window) * sfreq)
    if not 4 <= size <= len(x) // 8:
        raise ValueError(
            f"window={window} s must hold 4 samples and fit 8 times into the "
            f"{len(x) / sfreq:g} s of data."
        )
    # Segments do not overlap, so that each counts as one independent observation.
    with np.errstate(invalid="ignore", divide="ignore"):
        freqs, values = scipy.signal.coherence(
            x, y, sfreq, nperseg=size, noverlap=0, detrend="linear"
        )
    high = sfreq / 2 if fmax is None else check_number("fmax", fmax)
    # At 0 Hz and Nyquist the transform is real, and the null distribution differs.
    inner = (freqs > 0) & (freqs < sfreq / 2 - freqs[1] / 4)
    keep = inner & (freqs >= check_number("fmin", fmin, zero=True)) & (freqs <= high)
    if not keep.any() or high > sfreq / 2:
        raise ValueError(
            f"fmin={fmin} to fmax={fmax} must end by {sfreq / 2:g} Hz (Nyquist) and "
            f"hold a multiple of {freqs[1]:g} Hz. Widen the range, or raise window."
        )
    freqs, values = freqs[keep], np.nan_to_num(values[keep]).clip(0, 1)
    freedom = len(x) // size - 1
    pvalue = min(len(freqs) * (1 - values.max()) ** freedom, 1.0)
    threshold = 1 - (0.05 / len(freqs)) ** (1 / freedom)
    return Coherence(
        float(freqs[values.argmax()]), float(pvalue), threshold, freqs, values
    )
