"""Slow waves that sweep many electrodes for a while, and that no filter has learned.

A high-pass turns a jump or a movement into one that lasts for seconds on both sides,
and so does an amplifier that recovers. Each keeps to a few patterns over the channels,
to which the filters can be made blind at little cost.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.ndimage import maximum_filter1d

from .._screen.bins import BIN
from .._screen.slow import Slow
from .._utils.spans import mask_to_spans, overlaps
from .unmixing import ROUNDING, Mixture

# Times the usual size of the slow activity: a surge starts above the first, and lasts
# while it is above the second.
_STARTS, _LASTS = 5.0, 2.0
_CALM = 0.25  # the quantile that is usual; surges can fill half of a short recording
_HALF_CYCLE = 5.0  # s, of the slowest wave, over which its size is taken
_MOST_PATTERNS = 0.25  # of the channels; the rest must still show the sources
_MATTERS = 2.0  # times the usual signal, in the channel that would gain most
_BEYOND_CHANCE = 0.4  # of the slow power removed; less may be a chance fit to the eyes


class Surge(NamedTuple):
    """One wave."""

    span: tuple[int, int]
    patterns: np.ndarray  # (n_channels, n), in SI units


def find_surges(
    slow: Slow, names: np.ndarray, part: Mixture, maps: np.ndarray, filters: np.ndarray
) -> list[Surge]:
    """Return the surges that subtracting these sources would spread."""
    used, scale = ~part.lone & np.isin(names, slow.names), part.scale[:, None]
    course = slow.course(names, used, lasting=slow.centred)
    # Where no filter looks, a surge does no harm, and a pattern could be evaded.
    ignored = part.ignored / scale
    seen = orth(part.space - ignored @ np.linalg.pinv(ignored) @ part.space, ROUNDING)
    course = scale * seen @ (seen.T @ (course / scale))
    taken = maps @ (filters @ course) / scale
    rest = (course / scale - taken) * used[:, None]
    rest -= part.largest_axes @ (part.largest_axes.T @ rest)
    size = maximum_filter1d(np.linalg.norm(rest, axis=0), round(_HALF_CYCLE / BIN))
    usual = np.quantile(size, _CALM)
    spans = mask_to_spans(size > _LASTS * usual)
    found = []
    for first, last in spans[overlaps(spans, mask_to_spans(size > _STARTS * usual))]:
        _, sizes, waves = np.linalg.svd(rest[:, first:last], full_matrices=False)
        large = sizes * np.abs(waves).max(axis=1) > _LASTS * usual
        waves = waves[large][: int(_MOST_PATTERNS * used.sum())]
        patterns = course[:, first:last] @ waves.T
        spread = maps @ (filters @ patterns) @ waves / scale
        share = np.sum(spread**2) / np.sum(taken[:, first:last] ** 2)
        if np.abs(spread).max() > _MATTERS and share > _BEYOND_CHANCE:
            found.append(Surge(slow.span(first, last), patterns))
    return found
