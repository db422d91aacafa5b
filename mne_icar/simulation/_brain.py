"""Everything but the eyes: the brain, the scalp's muscles and the sensors' noise."""

from functools import partial

import numpy as np

from .._utils.head import toward
from ._behaviour import Behaviour
from ._fields import outside_skull, potentials
from ._layout import Layout
from ._signals import Clock, Part, bump

_ONGOING = 80e-9  # A m per root hertz at 1 Hz, over all sources together
_N_STRONG = 24
# Degrees right and up, hertz, and A m: alpha, mu, frontal theta and beta.
_RHYTHMS = [
    (160, 10, 10.0, 36e-9),
    (-160, 10, 10.0, 36e-9),
    (180, 40, 9.5, 36e-9),
    (-85, 50, 11.0, 18e-9),
    (85, 50, 11.0, 18e-9),
    (0, 50, 6.0, 18e-9),
    (-70, 55, 20.0, 8e-9),
    (70, 55, 20.0, 8e-9),
]
_VISUAL, _LATERAL, _PARIETAL = (165, 0), (130, -10), (160, 55)
# Degrees right and up of frontalis, temporalis (twice), auricular and neck muscles.
_MUSCLES = np.array([(22, 3), (60, -5), (85, -2), (115, -18), (155, -28)])
# Per root hertz: white noise, and drift at 0.1 Hz.
_NOISE = {"mag": (3e-15, 100e-15), "grad": (3e-13, 40e-13), "electrode": (6e-8, 12e-6)}


def ongoing(outward: np.ndarray, gain: np.ndarray, clock: Clock) -> Part:
    """Return 1/f activity at every source, and rhythms that wax and wane."""
    rng, (n_channels, count, _) = clock.rng, gain.shape
    facing = outward + rng.normal(0, 0.8, (count, 3))
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    sizes = rng.lognormal(0, 0.7, count)
    fields = (gain * facing).sum(axis=2) * (_ONGOING * sizes / np.linalg.norm(sizes))
    order = np.argsort(-sizes)
    # Gaussian sources of one spectrum are fully described by their covariance, so
    # the many weak ones need no more time courses than there are channels.
    weak = np.transpose(np.linalg.qr(fields[:, order[_N_STRONG:]].T, mode="r"))
    rhythms = [size * _patch(outward, gain, (x, y), rng) for x, y, _, size in _RHYTHMS]
    slopes = np.r_[np.full(n_channels, 1.6), rng.uniform(1.3, 1.9, _N_STRONG)]
    peaks = np.array(_RHYTHMS)[:, 2] * rng.lognormal(0, 0.05)

    def density(freqs: np.ndarray, row: int) -> np.ndarray:
        if row < len(slopes):
            return (0.5 + freqs**2) ** float(-slopes[row] / 2)
        peak = float(peaks[row - len(slopes)])
        return bump(freqs, peak, 0.1 * peak) / (0.25 * peak)

    sources = clock.noise(len(slopes) + len(peaks), density)
    depth = np.r_[rng.uniform(0.15, 0.35, _N_STRONG), np.full(len(peaks), 0.45)]
    depth = depth[:, None].astype(np.float32)
    sources[n_channels:] *= np.exp(depth * clock.wander(len(depth), 0.8) - depth**2)
    return Part(
        np.c_[weak, fields[:, order[:_N_STRONG]], np.transpose(rhythms)], sources
    )


def evoked(
    outward: np.ndarray, gain: np.ndarray, seen: Behaviour, tuning: float, clock: Clock
) -> dict[str, Part]:
    """Return the lambda wave and the stimulus response, which share visual cortex."""
    rng = clock.rng
    fields = {
        place: [_patch(outward, gain, (s * place[0], place[1]), rng) for s in (-1, 1)]
        for place in (_VISUAL, _LATERAL, _PARIETAL)
    }

    def respond(samples: np.ndarray, sizes: np.ndarray, waves: list[tuple]) -> Part:
        mixing, sources = [], []
        for place, moment, peak, width in waves:
            onsets = samples / clock.sfreq + rng.normal(0, width / 4, len(samples))
            shape = partial(bump, peak=peak, width=width)
            for field, own in zip(fields[place], sizes, strict=True):
                varied = own * rng.lognormal(0, 0.3, len(own))
                mixing.append(moment * field)
                sources.append(
                    clock.events(onsets, varied, shape, (0, peak + 4 * width))
                )
        return Part(np.transpose(mixing), np.array(sources, np.float32))

    growth = (np.hypot(*seen.steps.T) / 5) ** 0.35
    rightward = np.cos(np.arctan2(seen.steps[:, 1], seen.steps[:, 0]))
    growth = growth * (1 + tuning * np.outer([-1, 1], rightward))  # left, right
    p1, n1 = (_VISUAL, 28e-9, 0.09, 0.016), (_LATERAL, -14e-9, 0.16, 0.025)
    stimulus = [
        (_VISUAL, 35e-9, 0.105, 0.018),
        (_LATERAL, -35e-9, 0.165, 0.022),
        (_PARIETAL, 35e-9, 0.36, 0.08),
    ]
    return {
        "lambda": respond(seen.saccades[:, 1], growth, [p1, n1]),
        "stimulus": respond(seen.stimuli, np.ones((2, len(seen.stimuli))), stimulus),
    }


def muscle(layout: Layout, clock: Clock) -> Part:
    """Return tonic activity above 20 Hz, with bursts, at the rim of the cap."""
    rng, sphere = clock.rng, layout.sphere
    angles = np.r_[_MUSCLES, _MUSCLES * [-1, 1]] + rng.normal(0, 4, (10, 2))
    angles[:, 1] += layout.eye_level + 30
    points = sphere.point(angles[:, 0], angles[:, 1], 0.86)
    fibres = toward(angles[:, 0], angles[:, 1] + rng.normal(70, 20, len(angles)))
    # Each is sized by the skin two centimetres along its fibres.
    skin = sphere.point(angles[:, 0], angles[:, 1] + 13)
    near = np.einsum("iij,ij->i", potentials(sphere, skin, points), fibres)
    fibres *= (rng.lognormal(np.log(5e-6), 0.5, len(near)) / near)[:, None]

    def density(freqs: np.ndarray, row: int) -> np.ndarray:
        return freqs**4 / (freqs**4 + 25.0**4) / (1 + (freqs / 130) ** 4) / 115

    sources = clock.noise(len(points), density)
    sources *= 0.8 * np.exp(0.35 * clock.wander(len(points), 8.0))
    sources *= 1 + 4 * np.maximum(clock.wander(len(points), 0.7) - 1.8, 0)
    return Part((outside_skull(layout, points) * fibres).sum(axis=2), sources)


def sensor_noise(layout: Layout, clock: Clock) -> Part:
    """Return white noise and drift in each sensor and electrode, the reference too."""
    types = layout.info.get_channel_types()
    meg = [row for row, kind in enumerate(types) if kind in _NOISE]
    kinds = [types[row] for row in meg] + ["electrode"] * len(layout.electrodes)
    levels = np.array([_NOISE[kind] for kind in kinds])
    levels *= clock.rng.lognormal(0, [0.2, 0.5], levels.shape)
    excess = ((levels[:, 1] / levels[:, 0]) ** 2).tolist()

    def density(freqs: np.ndarray, row: int) -> np.ndarray:
        return 1 + excess[row] * 0.01 / (freqs**2 + 0.02**2)

    mixing = np.c_[np.eye(len(types))[:, meg], layout.wiring] * levels[:, 0]
    return Part(mixing, clock.noise(len(kinds), density))


def _patch(
    outward: np.ndarray,
    gain: np.ndarray,
    place: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the field of a unit moment spread over the cortex around a place."""
    center = toward(*(place + rng.normal(0, 4, 2)))
    weights = np.exp((outward @ center - 1) / np.radians(10) ** 2)
    # Tilted about 35 degrees from the radius, so that MEG sees it too.
    tilt = np.cross(center, rng.standard_normal(3))
    facing = 0.82 * center + 0.57 * tilt / np.linalg.norm(tilt)
    return gain @ facing @ weights / weights.sum()
