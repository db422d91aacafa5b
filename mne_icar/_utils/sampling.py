"""Taking no more samples than a statistic needs."""

import numpy as np


def subsample(values: np.ndarray, most: int) -> np.ndarray:
    """Return a view of at most so many values, spread evenly along the last axis."""
    return values[..., :: 1 + values.shape[-1] // most]
