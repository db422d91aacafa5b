"""Where the eyes look during a task, and what a tracker makes of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from .._utils.spans import spans_to_mask
from .._utils.timeline import to_samples
from ._signals import Clock

_PROFILE = (2.4, 3.0)  # a beta curve: saccades speed up faster than they slow down
_PEAK_OVER_MEAN = 1.80  # of that curve's velocity
# People differ: these give 0.5 to 1.4 microsaccades a second, 5 to 28 blinks a minute.
_ERP_PAUSE, _ERP_BLINK_SHARE = (0.4, 1.1), (0.1, 0.3)
_ERP_INTERVAL = (1.2, 1.8)  # s between stimuli
# Saccades (start, stop, dx, dy), blinks (start, stop) and stimuli, in seconds.
_Plan = tuple[list[list[float]], list[list[float]], list[float]]


@dataclass(frozen=True)
class Behaviour:
    """Eye movements in degrees (x right, y up), and spans of samples."""

    eyes: np.ndarray  # (2 eyes, 2 axes, n_times), the true rotation
    tracked: np.ndarray  # the same as the tracker reports it, NaN where lost
    closure: np.ndarray  # (n_times,), 1 where a typical blink has shut the lids
    saccades: np.ndarray  # (n, 2)
    steps: np.ndarray  # (n, 2), each saccade's displacement
    peak_velocities: np.ndarray  # (n,)
    blinks: np.ndarray  # (n, 2)
    lost: np.ndarray  # (n, 2), dropouts other than blinks
    stimuli: np.ndarray  # (n,)


def behave(task: str, clock: Clock) -> Behaviour:
    """Simulate trials that start from a steady fixation."""
    n_times, sfreq, rng = clock
    duration = n_times / sfreq
    plan = _fixate(duration, rng) if task == "erp" else _explore(task, duration, rng)
    moves, closings = np.reshape(plan[0], (-1, 4)), np.reshape(plan[1], (-1, 2))
    end, shown = duration - 0.02, np.array(plan[2])
    moves, closings = moves[moves[:, 1] < end], closings[closings[:, 1] < end]
    saccades = to_samples(moves[:, :2], sfreq)
    steps = moves[:, 2:]
    path, wobble = _path(saccades, steps, clock)
    blinks = to_samples(closings, sfreq)
    closure = lid_closure(blinks, clock)

    drift = 0.07 * clock.wander(2, 0.5) + 0.015 * clock.wander(2, 0.06)
    vergence = 0.08 * clock.wander(2, 1.0) * [[1.0], [0.3]]
    eyes = np.stack([path + drift + vergence, path + drift - vergence])

    starts = rng.uniform(0, n_times / sfreq, rng.poisson(n_times / sfreq / 25))
    lengths = rng.lognormal(np.log(0.04), 0.8, len(starts)) + 1 / sfreq
    lost = to_samples(np.c_[starts, starts + lengths], sfreq).clip(0, n_times)
    tracked = eyes + wobble + 0.15 * clock.wander(4, 30.0).reshape(2, 2, -1)
    tracked += rng.uniform(0.01, 0.025) * rng.standard_normal(tracked.shape)
    # A half-covered pupil seems to plunge before it is lost.
    tracked[:, 1] -= 25 * np.maximum(closure - 0.15, 0)
    tracked[..., (closure > 0.4) | spans_to_mask(lost, n_times)] = np.nan
    peaks = _PEAK_OVER_MEAN * np.hypot(*steps.T) * sfreq / np.diff(saccades)[:, 0]
    stimuli = to_samples(shown[shown < end], sfreq)
    return Behaviour(
        eyes, tracked, closure, saccades, steps, peaks, blinks, lost, stimuli
    )


def lid_closure(blinks: np.ndarray, clock: Clock) -> np.ndarray:
    """Return blinks of varying depth that close fast and open slowly."""
    closure = np.zeros(clock.n_times)
    for start, stop in blinks:
        phase = np.linspace(0, 1, stop - start)
        skew = clock.rng.uniform(4.0, 5.5)
        shape = phase**2 * (1 - phase) ** skew
        depth = np.clip(clock.rng.normal(1, 0.18), 0.6, 1.4)
        closure[start:stop] = depth * shape / max(shape.max(), 1e-12)
    return closure


def _saccade_seconds(step: np.ndarray, rng: np.random.Generator) -> float:
    """Draw a duration from the main sequence: 21 ms, and 2.2 ms for each degree."""
    return (0.021 + 0.0022 * np.hypot(*step)) * rng.lognormal(0, 0.08)


def _blink_seconds(rng: np.random.Generator) -> float:
    return rng.lognormal(np.log(0.33), 0.15)


def _fixate(duration: float, rng: np.random.Generator) -> _Plan:
    """Hold the gaze on a cross, while stimuli come at their own pace."""
    saccades, blinks = [], []
    now, gaze = 0.0, np.zeros(2)
    pause, blink_share = rng.uniform(*_ERP_PAUSE), rng.uniform(*_ERP_BLINK_SHARE)
    while now < duration:
        now += 0.15 + rng.exponential(pause)
        if rng.random() < blink_share:
            blinks.append([now, now + _blink_seconds(rng)])
            now = blinks[-1][1]
        else:  # a microsaccade, which tends back to the cross
            step = rng.lognormal(np.log(0.4), 0.4) * _heading(rng) - gaze / 2
            saccades.append([now, now + _saccade_seconds(step, rng), *step])
            now, gaze = saccades[-1][1], gaze + step
    intervals = rng.uniform(*_ERP_INTERVAL, int(duration / _ERP_INTERVAL[0]) + 1)
    return saccades, blinks, list(intervals.cumsum() - _ERP_INTERVAL[0] / 2)


def _explore(task: str, duration: float, rng: np.random.Generator) -> _Plan:
    """Look at a picture or a text in each trial."""
    trial, home, dwell = {
        "scenes": (_scene, np.zeros(2), 0.25),
        "reading": (_text, np.array([-11.0, 1.0]), 0.2),
    }[task]
    saccades, blinks, stimuli = [], [], []
    now, gaze = 0.0, home

    def look(target: np.ndarray) -> None:
        nonlocal now, gaze
        step = target - gaze
        length = _saccade_seconds(step, rng)
        saccades.append([now, now + length, *step])
        now, gaze = now + length, target

    def rest(seconds: float, blink_chance: float = 0.0) -> None:
        nonlocal now
        now += max(seconds, 0.08)
        if rng.random() < blink_chance:
            blinks.append([now, now + _blink_seconds(rng)])
            now = blinks[-1][1] + rng.uniform(0.06, 0.2)
        elif seconds > 0.35 and rng.random() < 0.4:  # a microsaccade
            look(gaze + rng.lognormal(np.log(0.45), 0.35) * _heading(rng))
            now += rng.uniform(0.12, 0.3)

    while now < duration:
        rest(rng.uniform(0.3, 0.5))
        now += 0.3
        stimuli.append(now)
        now += rng.lognormal(np.log(0.27), 0.25)
        for target in trial(home, rng):
            look(target)
            rest(rng.lognormal(np.log(dwell), 0.38), 0.035)
        rest(0.1, 0.65)  # people save their blinks for the end of a trial
        look(home + rng.normal(0, 0.35, 2))
    return saccades, blinks, stimuli


def _heading(rng: np.random.Generator) -> np.ndarray:
    """Draw a direction: mostly horizontal, else vertical or anything."""
    axis, spread = ((0, 8.0), (0, 8.0), (np.pi / 2, 5.0), (0, 0.0))[rng.integers(4)]
    angle = rng.vonmises(axis, spread) + np.pi * rng.integers(2)
    return np.array([np.cos(angle), np.sin(angle)])


def _scene(gaze: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Explore a picture of 28 by 21 degrees."""
    for _ in range(rng.integers(8, 16)):
        target = np.full(2, np.inf)
        while (np.abs(target) > (14, 10.5)).any():
            target = gaze + (0.5 + rng.gamma(1.7, 2.9)) * _heading(rng)
        gaze = target
        yield gaze


def _text(home: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Read two lines, with regressions and a return sweep that falls short."""
    x = home[0]
    for y in (home[1], -home[1]):
        end = rng.uniform(6, 11)
        while x < end:
            back = rng.random() < 0.13 and x > home[0] + 3
            x += -rng.uniform(0.6, 3) if back else 0.6 + rng.gamma(5, 0.42)
            yield np.array([x, y + rng.normal(0, 0.12)])
        x = home[0] + rng.uniform(0.5, 2)
        if y > 0:
            yield np.array([x, -y])


def _path(
    saccades: np.ndarray, steps: np.ndarray, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eye's path about its mean, and the pupil's wobble after saccades."""
    moved, wobble = np.zeros((2, 2, clock.n_times))
    after = np.arange(int(0.06 * clock.sfreq)) / clock.sfreq
    for (start, stop), step in zip(saccades, steps, strict=True):
        phase = np.linspace(0, 1, stop - start + 1)
        done = betainc(*_PROFILE, phase)
        bend = clock.rng.normal(0, 0.04) * np.array([-step[1], step[0]])
        curve = np.outer(step, done) + np.outer(bend, 4 * done * (1 - done))
        moved[:, start + 1 : stop + 1] = np.diff(curve)
        size = np.hypot(*step)
        ring = np.sin(2 * np.pi * clock.rng.uniform(35, 55) * after)
        ring *= np.exp(-after / 0.012) * clock.rng.gamma(2, 0.2) / (size + 2)
        wobble[:, stop : stop + len(ring)] -= np.outer(
            step, ring[: clock.n_times - stop]
        )
    path = moved.cumsum(axis=1)
    return path - path.mean(axis=1, keepdims=True), wobble
