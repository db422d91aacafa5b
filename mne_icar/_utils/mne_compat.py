"""The only module that touches MNE's private names or depends on its version."""

from copy import deepcopy
from inspect import signature
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF


def event_sfreq(epochs: mne.BaseEpochs) -> float:
    """Return the rate that ``epochs.events`` counts in, even after resampling."""
    return float(np.ravel(epochs._raw_sfreq)[0])  # an array after read_epochs


def epoch_starts(epochs: mne.BaseEpochs) -> np.ndarray:
    """Return when each epoch starts on its annotations' clock, in seconds."""
    # shift_time relabels `times` and moves no sample; `_raw_times` stays as it was.
    times = epochs._raw_times if epochs.preload else epochs.times
    return epochs.events[:, 0] / event_sfreq(epochs) + times[0]


def seed_arguments(rng: Any, random_state: Any) -> dict[str, Any]:
    """Return the seed as the installed ``ICA`` takes it: ``rng`` is new in 1.13."""
    if rng is not None and random_state is not None:
        raise TypeError("Specify only one of rng and random_state.")
    if rng is None:
        return {} if random_state is None else {"random_state": random_state}
    if "rng" in signature(mne.preprocessing.ICA.__init__).parameters:
        return {"rng": rng}
    if isinstance(rng, np.random.Generator):
        rng = int(rng.integers(2**31))
    return {"random_state": rng}


def mne_ica_methods() -> tuple[str, ...]:
    """Return the names of MNE's own ICA methods."""
    return (*mne.preprocessing.ica._KNOWN_ICA_METHODS, "imported_eeglab")


def ica_picks(info: mne.Info, picks: Any, allow_ref_meg: bool) -> np.ndarray:
    """Resolve and check ``picks`` as ``ICA.fit`` does."""
    module = mne.preprocessing.ica
    found = module._picks_to_idx(info, picks, with_ref_meg=allow_ref_meg)
    if picks is None:  # MNE 1.10 counts gaze as data, and then refuses it
        found = np.setdiff1d(found, mne.pick_types(info, eyetrack=True, exclude=[]))
        if not len(found):
            raise ValueError("The recording has no EEG or MEG channels to decompose.")
    module._check_for_unsupported_ica_channels(found, info, allow_ref_meg)
    return found


def ica_info(info: mne.Info, picks: np.ndarray) -> mne.Info:
    """Return a copy of the picked channels' info, as ``ICA.fit`` keeps it."""
    picked = mne.pick_info(info, picks, verbose=False)
    with picked._unlock():
        picked["comps"] = []
    return picked


def active_projector(info: mne.Info) -> np.ndarray:
    """Return the projection that an ICA with this info puts before its unmixing."""
    active = [proj for proj in info["projs"] if proj["active"]]
    # Its warning about partial projectors is moot: the caller drops those.
    with mne.use_log_level("ERROR"):
        return mne.preprocessing.ica.make_projector(active, info["ch_names"])[0]


def drop_projectors(info: mne.Info) -> None:
    """Remove all projectors from an info, applied ones too."""
    with info._unlock():
        if is_rereferenced(info):
            info["custom_ref_applied"] = FIFF.FIFFV_MNE_CUSTOM_REF_ON
        info["projs"] = []


def is_rereferenced(info: mne.Info) -> bool:
    """Tell whether the EEG's reference was changed, directly or by a projector."""
    average = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    return bool(info["custom_ref_applied"]) or any(
        proj["active"] and proj["kind"] == average for proj in info["projs"]
    )


def finish_ica(ica: mne.preprocessing.ICA) -> None:
    """Derive the component names and the mixing matrix of a filled-in ICA."""
    ica._update_ica_names()
    ica._update_mixing_matrix()


def source_filters(ica: mne.preprocessing.ICA) -> np.ndarray:
    """Return the matrix from channels to sources, (n_components, n_channels)."""
    with mne.use_log_level("WARNING"):
        scaling = ica._pre_whiten(np.eye(len(ica.ch_names)))
    return ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_] @ scaling


def with_channels(
    raw: mne.io.BaseRaw, channels: list[dict[str, Any]], data: np.ndarray
) -> mne.io.BaseRaw:
    """Return a copy of a Raw with more channels, whose samples are ``data`` itself.

    ``raw.copy().add_channels`` would hold the recording three times over.
    """
    # A RawArray also keeps the array that it was made from.
    arrays = [v for v in (raw._init_kwargs or {}).values() if isinstance(v, np.ndarray)]
    arrays += [raw._data] if raw.preload else []
    new = deepcopy(raw, {id(array): data for array in arrays if array.ndim == 2})
    new._data, new.preload, new._comp = data, True, None
    with new.info._unlock():
        new.info["chs"].extend(deepcopy(channels))
        new.info._update_redundant()
    new._cals = np.r_[new._cals, [ch["cal"] * ch["range"] for ch in channels]]
    unread = np.full(len(channels), 2**31 - 1)
    new._read_picks = [np.r_[picks, unread] for picks in new._read_picks]
    return new


def sharing_data(twin: Any) -> Any:
    """Keep a shallow copy from deleting the file behind memory-mapped data."""
    if twin.preload:
        twin._data = np.asarray(twin._data)
    return twin
