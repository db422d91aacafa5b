"""Noticing data that an ICA would unmix wrongly without any error."""

import mne
from mne.utils import warn

from .._utils.mne_compat import is_rereferenced


def warn_if_changed(ica: mne.preprocessing.ICA, info: mne.Info) -> None:
    """Warn about channels that have changed their meaning since the fit."""
    broken = [
        name
        for name in info["bads"]
        if name in ica.ch_names and name not in ica.info["bads"]
    ]
    if broken:
        warn(
            f"{broken} are marked bad here, but the ICA was fitted with them, so their "
            "noise spreads to the other channels. Interpolate them first, or fit again."
        )
    has_eeg = "eeg" in ica.info.get_channel_types()
    if has_eeg and is_rereferenced(info) != is_rereferenced(ica.info):
        warn(
            "The EEG seems to have another reference than when the ICA was fitted, and "
            "then the components do not match it. Set the reference before the fit, "
            "or after applying the ICA."
        )
