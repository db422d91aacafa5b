"""From samples as a tracker wrote them to even ones, with NaN where gaze was lost."""

from collections.abc import Sequence

import numpy as np
from mne.utils import warn

from .._conventions import mark_lost
from ._recording import Trace

MAX_SAMPLES = 10**8
_LONGEST_STEP_BACK = 0.25  # seconds; a longer one is a clock that started again


def tidy(trace: Trace) -> Trace:
    """Return a trace whose times rise and whose lost samples are NaN."""
    times, x, y, pupil = trace
    x, y = x.astype(float), y.astype(float)
    mark_lost(x, y)
    if pupil is not None:
        pupil = np.where((pupil > 0) & (pupil < 1e7), pupil, np.nan)
    rows = _in_order(times)
    times = _spread_ties(times[rows])
    single = np.diff(times, prepend=-np.inf) > 0
    rows = rows[single]
    return Trace(
        times[single], x[rows], y[rows], None if pupil is None else pupil[rows]
    )


def _in_order(times: np.ndarray) -> np.ndarray:
    """Return the rows to keep: not those whose timestamps are out of order."""
    rows = np.flatnonzero(np.isfinite(times))
    times = times[rows]
    back = np.diff(times) < 0
    if not back.any():
        return rows
    beside = np.r_[back, False] | np.r_[False, back]
    stray = np.r_[True, times[:-2] <= times[2:], True]  # its neighbours are in order
    keep = ~(beside & stray)
    kept = times[keep]
    behind = np.maximum.accumulate(kept) - kept
    if (behind > _LONGEST_STEP_BACK).any():
        at = np.argmax(behind > _LONGEST_STEP_BACK)
        raise ValueError(
            f"The timestamps step backward by {behind[at]:.6g} s at sample "
            f"{rows[keep][at] + 1}, from {kept[at - 1]:.3f} s to {kept[at]:.3f} s. "
            "Split the file there, sort its rows, or choose a clock that runs on with "
            "columns={'time': ...}."
        )
    result = rows[keep][behind == 0]
    warn(
        f"The timestamps step backward {back.sum()} times, first at sample "
        f"{rows[back.argmax() + 1] + 1}. Left out the {len(rows) - len(result)} "
        "samples that were out of order."
    )
    return result


def _spread_ties(times: np.ndarray) -> np.ndarray:
    """Part samples that share a stamp, as at 2000 Hz with whole milliseconds."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > 0)
    if len(starts) < 2 or len(starts) > 0.9 * len(times):
        return times
    counts = np.diff(starts, append=len(times))
    tick = np.median(np.diff(times[starts]))
    if tick > 0.02 or np.median(counts) > 20:
        raise ValueError(
            f"About {np.median(counts):g} samples share each timestamp, and these are "
            f"{tick:.3g} s apart. Export the times with more digits."
        )
    if tick > 0.0025:
        warn(
            f"Samples share timestamps that are {1e3 * tick:.3g} ms apart, so times "
            "can be off by that much. Export them with more digits."
        )
    room = np.minimum(np.diff(times[starts], append=np.inf), tick)
    place = np.arange(len(times)) - np.repeat(starts, counts)
    return times + place * np.repeat(room / counts, counts)


def find_rate(times: np.ndarray) -> float:
    """Return the rate at which a tracker sampled between its gaps."""
    steps = np.diff(times)
    middle = np.median(steps)
    usual = np.abs(steps - middle) < 0.25 * middle
    if usual.mean() < 0.8:
        usual = steps <= _longest_step(steps)
    rate = 1 / max(steps[usual].mean(), 1e-12)
    if not 1 <= rate <= 20_000:
        raise ValueError(
            f"The timestamps give a rate of {rate:.3g} Hz. Pass their unit as "
            "time_unit='s', 'ms', 'us' or 'ns'."
        )
    return float(round(rate) if abs(rate - round(rate)) < 5e-4 * rate else rate)


def _longest_step(steps: np.ndarray) -> float:
    """Return the longest step between samples that is unevenness and not a gap."""
    middle, high = np.percentile(steps[:: 1 + 2 * (len(steps) // 200_000)], [50, 90])
    if high < 1.15 * middle:
        return float(1.6 * middle)
    return float(min(2.5 * high, max(2.5 * middle, 0.025)))


def even_times(traces: Sequence[Trace], sfreq: float) -> tuple[float, np.ndarray]:
    """Return the first sample's time, and the even times from there to the last."""
    start = min(trace.times[0] for trace in traces)
    seconds = max(trace.times[-1] for trace in traces) - start
    given = max(len(trace.times) for trace in traces)
    if seconds * sfreq > min(MAX_SAMPLES, 1000 * given + 10**6):
        raise ValueError(
            f"Its {given} samples span {seconds:.6g} s at {sfreq:g} Hz. The limits are "
            f"{MAX_SAMPLES:,} samples, and 1000 times as much pause as data. Look for "
            "a wrong timestamp, or split the file."
        )
    return float(start), np.arange(int(seconds * sfreq + 0.5) + 1) / sfreq


def positions(times: np.ndarray, wanted: np.ndarray, sfreq: float) -> np.ndarray:
    """Return where times lie among the samples, as fractional rows; NaN in gaps."""
    at = np.interp(wanted, times, np.arange(len(times)))
    steps = np.diff(times, append=times[-1])
    wide = np.flatnonzero((steps > _longest_step(steps[:-1]))[at.astype(int)])
    rows = np.r_[wide, np.flatnonzero((wanted < times[0]) | (wanted > times[-1]))]
    nearest = np.rint(at[rows]).astype(int)
    close = np.abs(times[nearest] - wanted[rows]) < 0.501 / sfreq
    at[rows] = np.where(close, nearest, np.nan)
    return at


class Interpolator:
    """Linear interpolation at fractional rows, which never bridges a NaN."""

    def __init__(self, at: np.ndarray) -> None:
        unknown = np.isnan(at)
        at = np.where(unknown, 0, at)
        # Rounding error must not give weight to a lost neighbour.
        self._low = (at + 1e-3).astype(np.intp)
        self._weight = at - self._low
        between = self._weight > 1e-3
        self._high = self._low + between
        self._weight[unknown] = np.nan

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return one channel at the rows."""
        low = values.take(self._low, mode="clip")
        return low + self._weight * (values.take(self._high, mode="clip") - low)
