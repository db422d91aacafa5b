"""What `mne_icar.clean` returns."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .evaluate import Measures
from .evaluate._averages import Averages
from .gaze.sync_report import SyncReport


@dataclass(repr=False, eq=False)
class CleanResult:
    """A cleaned recording, with the evidence for the cleaning.

    Attributes
    ----------
    raw : mne.io.Raw
        The cleaned copy, with the gaze channels and the eye events that were used.
    ica : mne_icar.ICA
        The fitted ICA; ``exclude`` holds the removed components.
    saccade_ratios, blink_ratios : ndarray, shape (n_components,)
        Each component's variance in saccades and in blinks, over that in fixations.
    quality : mne_icar.evaluate.Measures
        What is left of the artifacts, and the overcorrection.
    sync : SyncReport | None
        The synchronisation, if gaze was given.
    settings : dict
        The options that were used.
    warnings : list of str
        The warnings that were raised.
    """

    raw: mne.io.BaseRaw
    ica: mne.preprocessing.ICA
    saccade_ratios: np.ndarray
    blink_ratios: np.ndarray
    quality: Measures
    sync: SyncReport | None
    settings: dict[str, Any]
    warnings: list[str]
    _averages: Averages
