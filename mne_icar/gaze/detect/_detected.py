"""What the detectors return."""

from typing import NamedTuple

import numpy as np


class Events(NamedTuple):
    """Eye events as ``(n, 2)`` spans on the sample axis."""

    saccades: np.ndarray
    fixations: np.ndarray
    blinks: np.ndarray
    lost: np.ndarray
    measures: dict[str, np.ndarray]  # one value per saccade, NaN where unknown
