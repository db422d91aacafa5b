"""Checks of an extracted component, with tests that suit real signals.

They hold for signals that are autocorrelated, skewed or bursty, or that drift. Each
cuts time into up to 16 blocks and flips their signs, so no p-value is under 1/4096.

A component that was fitted to a reference resembles it by construction. Test it
against that reference only on data that the fit has not seen.
"""

from ._coupling import coherence, lagged_correlation
from ._dfa import dfa
from ._events import compare_stimuli, event_locking

__all__ = [
    "coherence",
    "compare_stimuli",
    "dfa",
    "event_locking",
    "lagged_correlation",
]
