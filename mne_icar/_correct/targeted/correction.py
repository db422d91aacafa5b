"""Subtract the components, then give back what in them was not the eyes."""

import mne
import numpy as np
from mne.utils import logger, verbose
from scipy.ndimage import uniform_filter1d

from ..._screen.screen import screened
from ..._utils import timeline
from ..._utils.checks import check_raw, fitted_picks
from ..._utils.mne_compat import source_filters
from ..._utils.spans import mask_to_spans
from ...gaze._events import Descriptions
from ..subtract import subtract
from .bands import predicted_changes
from .movements import between_movements, follows_eyes
from .states import EyeStates, eye_states

_FADE = 0.1  # seconds from subtraction to the targeted correction: one alpha cycle
_LEVEL = 1.0  # seconds over which the drift's level is taken, so that rhythms cancel


@verbose
def remove_eyes(
    ica: mne.preprocessing.ICA,
    raw: mne.io.BaseRaw,
    *,
    descriptions: Descriptions = None,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Remove the eyes' share of the excluded components, and keep the rest.

    ``ica.apply`` removes all that leaks into a component, all the time, and copies the
    noise of the electrodes around the eyes into the others. This correction, which is
    new and unpublished, subtracts the same components and gives two things back:

    1. what the other components predict of them, in each frequency band;
    2. what changes in them while the eyes are still, from about 0.2 to 40 Hz. An
       autoregressive model carries that across each saccade and blink.

    It is plain subtraction in ``BAD_`` spans, at joins, in lost gaze and in pursuit,
    with a fade at each border. Movements that no event marks are found in the
    components themselves, and removed.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        Any fitted ICA, with ``exclude`` set. An excluded component that neither follows
        the eye events nor is labelled as ocular, such as a heartbeat, goes in full.
    raw : mne.io.Raw
        The continuous recording, best unfiltered. It is not changed and need not be
        preloaded. Its eye annotations are used, or else detected. Gaze channels help.
    descriptions : dict | None
        Your own names of eye events, as for `find_bads_gaze`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    cleaned : mne.io.Raw
        A corrected copy.

    Notes
    -----
    The correction varies in time, so the saved ICA alone does not reproduce it. The
    result has the rank of ``raw``, but little variance along the excluded maps.

    References
    ----------
    Bailey et al. (2025). EEG is better when cleaning effectively targets artifacts.
    Clinical Neurophysiology 180. They show what subtraction costs, and clean eye
    components only in artifact periods; the method here is our own.

    Examples
    --------
    >>> from mne_icar import ICA, find_bads_gaze, remove_eyes, simulation
    >>> raw = simulation.simulate(duration=30, n_channels=16, sfreq=250, rng=0).raw
    >>> ica = ICA(method="opticat", rng=0).fit(raw)
    >>> ica.exclude, _ = find_bads_gaze(ica, raw)
    >>> cleaned = remove_eyes(ica, raw)
    """
    check_raw(raw, advice="Correct the continuous recording, then cut it into epochs.")
    fitted_picks(ica, raw.info)
    cleaned = raw.copy().load_data()
    correct(ica, screened(cleaned), descriptions)
    return cleaned


def correct(
    ica: mne.preprocessing.ICA, raw: mne.io.BaseRaw, descriptions: Descriptions
) -> None:
    """Do the job of `remove_eyes` on a screened, loaded Raw, in place."""
    excluded = np.unique(ica.exclude).astype(int)
    if not len(excluded):
        return
    picks, filters = fitted_picks(ica, raw.info), source_filters(ica)[excluded]
    maps = (ica.get_components() * ica.pre_whitener_)[:, excluded]
    states = eye_states(raw, descriptions)
    pieces = timeline.chunks(0, raw.n_times, len(picks))

    def changes(start: int, stop: int) -> np.ndarray:
        """Read differences between samples: free of offsets, and 0 where unsure."""
        data = timeline.read(raw, picks, max(start - 1, 0), stop)
        steps = np.diff(data) if start else np.diff(data, prepend=data[:, :1])
        steps[:, states.unsure[start:stop]] = 0
        return steps

    sources = np.hstack([filters @ changes(*piece) for piece in pieces])
    subtract(ica, raw)
    labelled = [*ica.labels_.get("gaze", ()), *ica.labels_.get("eog", ())]
    ocular = np.isin(excluded, labelled) | follows_eyes(sources, states)
    if not ocular.all():
        logger.info(
            f"Components {excluded[~ocular].tolist()} do not follow the eye events, "
            "and are subtracted in full"
        )
    if not ocular.any() or not states.enough_rest:
        logger.info("Nothing to target: the correction is plain subtraction")
        return
    sources, maps = sources[ocular], maps[:, ocular]
    predicted = predicted_changes(sources, changes, states)
    sources -= predicted
    kept = _anchored(np.cumsum(predicted, axis=1, out=predicted), states)
    kept += between_movements(sources, states)
    kept *= states.away_from(states.unsure, _FADE)
    for start, stop in pieces:
        given_back = maps @ kept[:, start:stop]
        raw[picks, start:stop] = timeline.read(raw, picks, start, stop) + given_back
    logger.info(
        f"Targeted correction; plain subtraction for {states.unsure.mean():.1%} of the "
        "recording"
    )


def _anchored(kept: np.ndarray, states: EyeStates) -> np.ndarray:
    """Tilt drifting traces to zero wherever subtraction takes over, in place.

    A fade alone would turn the drift that has built up into a ramp.
    """
    borders = (mask_to_spans(states.unsure) - [0, 1]).ravel()
    times, width = np.arange(kept.shape[1]), round(_LEVEL * states.sfreq)
    for trace in kept:
        trace -= np.interp(times, borders, uniform_filter1d(trace, width)[borders])
    return kept
