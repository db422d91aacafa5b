"""The only module that touches MNE's private names or depends on its version."""

import mne


def event_sfreq(epochs: mne.BaseEpochs) -> float:
    """Return the rate that ``epochs.events`` counts in, even after resampling."""
    return float(epochs._raw_sfreq)
