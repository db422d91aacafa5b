"""The eyes' own signals: rotating dipoles, lids and the extraocular muscles."""

import numpy as np
from scipy.signal import lfilter

from .._utils.head import toward
from ._behaviour import Behaviour
from ._fields import outside_skull, potentials
from ._layout import PERIOCULAR, Layout
from ._signals import Clock, Part, bump

_HEOG = 13e-6  # volts per degree between the outer canthi
_BLINK = 170e-6  # volts at the forehead against the back of the head
_SPIKE = 18e-6  # volts around the eyes against Pz, for a saccade of one degree
_EYE_ANGLE, _EYE_DEPTH = 22.0, 0.78
_PULLS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])  # the four rectus muscles


def ocular_parts(layout: Layout, seen: Behaviour, clock: Clock) -> dict[str, Part]:
    """Return the corneoretinal, eyelid, blink and spike parts."""
    rng = clock.rng
    sides = np.array([-1, 1]) * _EYE_ANGLE + rng.normal(0, 0.7, 2)
    balls = np.array([layout.near_eyes(side, 0, _EYE_DEPTH) for side in sides])
    lids = balls + [0, 0.003, 0.003]
    # The recti run from the back of the orbit, near the midline, to the eyeball.
    apex = balls * [0.5, 1, 1] + [0.5 * layout.sphere.center[0], -0.04, 0.005]
    offsets = 0.011 * np.insert(_PULLS, 1, 0, axis=1)
    along = (apex[:, None] - (balls[:, None] + offsets)).reshape(8, 3)
    muscles = (balls[:, None] + offsets).reshape(8, 3) + 0.4 * along

    points = np.r_[balls, lids, muscles]
    gain = outside_skull(layout, points)
    # Sizes are set where the literature gives them, whether or not channels are there.
    sites = [layout.near_eyes(*PERIOCULAR[name]) for name in PERIOCULAR]
    sites += [layout.near_eyes(-18, 23), layout.sphere.point(180, 45)]
    probe = potentials(layout.sphere, np.array(sites), points)
    heog, forehead = probe[1] - probe[0], probe[6] - probe[7]
    radial = probe[:6].mean(axis=0) - probe[7]

    moment = _HEOG * rng.lognormal(0, 0.12) / np.radians(heog[:2, 0].sum())
    moments = moment * rng.lognormal(0, 0.05, (2, 1))
    # The face is upright, so "up" for the eyes is along the sphere's surface.
    frame = toward([90, 0, 0], [0, layout.eye_level, layout.eye_level + 90])
    turning = (gain[:, :2] @ frame.T * moments).reshape(len(gain), 6)
    axes = toward(*rng.normal([[0], [55]], 4, (2, 2))) @ frame
    axes *= _BLINK * rng.lognormal(0, 0.2) / np.sum(forehead[2:4] * axes)
    sliding = (gain[:, 2:4] * axes).sum(axis=2)
    along = along / np.linalg.norm(along, axis=1, keepdims=True)
    along += rng.normal(0, 0.08, along.shape)
    typical = _recruitment(np.array([[1.0, 0], [-1, 0]])).mean(axis=1)
    along *= -_SPIKE * rng.lognormal(0, 0.15) / (typical @ (radial[4:] * along).sum(1))
    return {
        "corneoretinal": Part(turning, _rotation(seen.eyes, clock)),
        "eyelid": Part(sliding, _lid_lag(seen.eyes[:, 1], clock.sfreq)),
        "blink": _blinks(sliding, turning, seen.closure, clock),
        "spike": Part((gain[:, 4:] * along).sum(axis=2), _spikes(seen, clock)),
    }


def _rotation(eyes: np.ndarray, clock: Clock) -> np.ndarray:
    """Return each dipole's change from straight ahead, (2 eyes x 3 axes, n_times)."""
    change = toward(eyes[:, 0], eyes[:, 1]) - [0, 1, 0]
    adaptation = 1 + 0.04 * clock.wander(1, 60.0)  # the potential follows the light
    return change.transpose(0, 2, 1).reshape(6, -1) * adaptation


def _lid_lag(height: np.ndarray, sfreq: float) -> np.ndarray:
    """Return how far the lids cover the cornea: they follow it late and not fully."""
    keep = np.exp(-1 / (0.04 * sfreq))
    lid = lfilter([1 - keep], [1, -keep], height, zi=keep * height[:, :1])[0]
    return (height - 0.85 * lid) / 40


def _blinks(
    sliding: np.ndarray, turning: np.ndarray, closure: np.ndarray, clock: Clock
) -> Part:
    """Close both lids, not quite alike, while the eyes dip towards the nose."""
    lids = closure * (1 + 0.04 * clock.wander(2, 2.0))
    dip = turning @ np.radians([1.0, 0, -2.0, -1.0, 0, -2.0])
    dipping = closure**2 * (1 + 0.3 * clock.wander(1, 2.0))
    return Part(np.c_[sliding, dip], np.r_[lids, dipping])


def _recruitment(steps: np.ndarray) -> np.ndarray:
    """Return the eight muscles' share in each saccade: the pulling ones do most."""
    heading = steps / np.maximum(np.hypot(*steps.T), 1e-9)[:, None]
    return np.tile(0.2 + np.maximum(_PULLS @ heading.T, 0), (2, 1))


def _spikes(seen: Behaviour, clock: Clock) -> np.ndarray:
    """Return a biphasic burst in each muscle that peaks as the eye starts to move."""

    def shape(times: np.ndarray) -> np.ndarray:
        return bump(times, -0.001, 0.003) - 0.5 * bump(times, 0.008, 0.0045)

    rng, count = clock.rng, len(seen.steps)
    onsets = seen.saccades[:, 0] / clock.sfreq + rng.normal(0, 0.0007, count)
    sizes = _recruitment(seen.steps) * np.hypot(*seen.steps.T) ** 0.35
    sizes *= rng.lognormal(0, 0.2, count) * rng.lognormal(0, 0.15, sizes.shape)
    return np.array(
        [
            clock.events(
                onsets + rng.normal(0, 0.0003, count), row, shape, (-0.02, 0.03)
            )
            for row in sizes
        ]
    )
