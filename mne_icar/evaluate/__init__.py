"""Evidence that a correction removed the eyes' artifacts and kept the brain."""

from ._measures import Measures, measure
from ._msec import MSEC, msec
from ._stability import Stability, stability
from ._sweep import Sweep, sweep, threshold_curve

__all__ = [
    "MSEC",
    "Measures",
    "Stability",
    "Sweep",
    "measure",
    "msec",
    "stability",
    "sweep",
    "threshold_curve",
]
