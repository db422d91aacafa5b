"""From a recording to annotations of its eye movements."""

from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ..._utils import timeline
from ..._utils.checks import check_choice, check_number, check_raw
from .._traces import find_eyes, gaze_unit, read_eyes
from . import _adaptive as adaptive
from . import _eeg as eeg
from . import _engbert as engbert
from ._detected import Events
from ._sensors import usable_picks

_GAZE_DETECTORS = {
    "adaptive": (adaptive.detect_adaptive, adaptive.THRESHOLD),
    "engbert": (engbert.detect_engbert, engbert.THRESHOLD),
}
_METHODS = ("auto", *_GAZE_DETECTORS, "eeg")
_MIN_TRACKED = 0.1  # the share of the recording below which "auto" ignores the gaze


@verbose
def annotate_eye_movements(
    raw: mne.io.BaseRaw,
    *,
    method: str = "auto",
    threshold: float | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Annotations:
    """Find saccades, fixations and blinks, from gaze or from the EEG itself.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is not changed and need not be preloaded.
    method : "auto" | "adaptive" | "engbert" | "eeg"
        ``"adaptive"`` detects in the gaze channels, with thresholds that follow the
        noise and smooth pursuit. ``"engbert"`` is the detector of Engbert and Kliegl
        (2003) with the settings of Dimigen (2020). ``"eeg"`` uses the EEG, EOG or MEG
        alone. ``"auto"`` is ``"adaptive"`` if gaze was tracked for at least a tenth
        of the recording, and otherwise ``"eeg"``.
    threshold : float | None
        How far a saccade must stand out, in robust standard deviations of the noise.
        Lower values find smaller saccades and more false ones. None is 6 for
        ``"adaptive"`` and 5 for the others.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    annotations : mne.Annotations
        ``saccade``, ``fixation``, ``blink`` and ``lost_gaze``. They do not overlap or
        cross a join. Each saccade's ``extras`` hold its ``source`` (``"gaze"`` or
        ``"eeg"``). From gaze they also hold ``amplitude``, ``direction`` (degrees,
        0 is right and 90 is up), ``peak_velocity`` (per second) and, where it is
        known, the ``unit`` (``"deg"`` or ``"px"``). From EEG, those with a clear step
        hold a rough ``direction`` if the cap covers the forehead.

    Notes
    -----
    Saccades found in the EEG are chosen for being large there, which biases the
    variance ratios of `find_bads_gaze` upward.

    Examples
    --------
    >>> from mne_icar import annotate_eye_movements, simulation
    >>> raw = simulation.simulate("reading", duration=20, rng=0).raw
    >>> found = annotate_eye_movements(raw, verbose=False)
    >>> raw = raw.set_annotations(found)
    """
    _check(raw, method, threshold)
    runs = timeline.runs(raw)
    eyes = [] if method == "eeg" else _tracked_eyes(raw, method)
    if eyes:
        detect, default = _GAZE_DETECTORS["adaptive" if method == "auto" else method]
        events = detect(eyes, raw.info["sfreq"], runs, float(threshold or default))
        unit = gaze_unit(raw.info)
        common = {"source": "gaze"} | ({"unit": unit} if unit else {})
    else:
        events = eeg.detect_eeg(raw, runs, float(threshold or eeg.THRESHOLD))
        common = {"source": "eeg"}
    where = "gaze channels" if eyes else "EEG, EOG or MEG"
    logger.info(
        f"Found {len(events.saccades)} saccades and {len(events.blinks)} blinks in "
        f"the {where}."
    )
    if not len(events.saccades):
        warn(
            f"Found no saccades in the {where}. Check that these channels show eye "
            "movements, or lower the threshold of annotate_eye_movements."
        )
    return _to_annotations(raw, events, common)


def _check(raw: mne.io.BaseRaw, method: object, threshold: object) -> None:
    check_raw(raw, advice="Annotate the recording before cutting it into epochs.")
    check_choice("method", method, _METHODS)
    if threshold is not None:
        check_number("threshold", threshold)
    if method == "eeg" and not _has_sensors(raw):
        raise ValueError("method='eeg' was given no good EEG, EOG or MEG channel.")


def _has_sensors(raw: mne.io.BaseRaw) -> bool:
    eog, others, _ = usable_picks(raw.info)
    return bool(len(eog) or len(others))


def _tracked_eyes(raw: mne.io.BaseRaw, method: str) -> list[np.ndarray]:
    """Return the eyes to detect in; none means that the EEG has to do."""
    eyes = [eye for eye in read_eyes(raw) if _moves(eye)]
    tracked = np.any([np.isfinite(eye[0]) for eye in eyes], axis=0).mean()
    if not find_eyes(raw.info):
        problem = (
            "The recording has no pair of x and y channels of type 'eyegaze' that is "
            "not marked bad (see sync_gaze and "
            "mne.preprocessing.eyetracking.set_channel_types_eyetrack)"
        )
    elif not eyes:
        problem = "The gaze channels are flat or lost throughout"
    else:
        problem = f"Gaze was tracked for only {tracked:.1%} of the recording"
    if method != "auto":
        if not eyes:
            raise ValueError(f"{problem}. Use method='eeg' to do without gaze.")
        return eyes
    has_sensors = _has_sensors(raw)
    if tracked >= _MIN_TRACKED or (eyes and not has_sensors):
        return eyes
    if not has_sensors:
        raise ValueError(f"{problem}, and there is no EEG, EOG or MEG to use instead.")
    if "eyegaze" in raw.get_channel_types():
        warn(f"{problem}, so eye movements are detected without gaze.")
    return []


def _moves(eye: np.ndarray) -> bool:
    return bool((np.fmax.reduce(eye, axis=1) > np.fmin.reduce(eye, axis=1)).any())


def _to_annotations(
    raw: mne.io.BaseRaw, events: Events, common: dict[str, str]
) -> mne.Annotations:
    kinds = {
        "saccade": events.saccades,
        "fixation": events.fixations,
        "blink": events.blinks,
        "lost_gaze": events.lost,
    }
    descriptions = [name for name, spans in kinds.items() for _ in spans]
    extras: list[dict[str, Any]] = [dict(common) for _ in events.saccades]
    for name, values in events.measures.items():
        known = np.flatnonzero(np.isfinite(values))
        for row, value in zip(known.tolist(), values[known].tolist(), strict=True):
            extras[row][name] = value
    extras += [{}] * (len(descriptions) - len(extras))
    spans = np.concatenate(list(kinds.values()))
    return timeline.make_annotations(raw, spans, descriptions, extras)
