"""The whole job: synchronise, detect, fit, label, apply and measure."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from .._labeling import check_thresholds, record_labels, review, variance_ratios
from .._utils import timeline
from .._utils.checks import check_raw
from .._utils.spans import overlaps
from ..evaluate._averages import collect, corrected
from ..evaluate._channels import choose_channels
from ..evaluate._excerpt import excerpt_span, make_excerpt
from ..evaluate._measures import summarize
from ..evaluate._windows import EyeWindows
from ..gaze._conventions import KINDS
from ..gaze._events import Descriptions, select
from ..gaze.detect._annotate import annotate_eye_movements
from ..gaze.sync._sync import sync_gaze
from ..ica import ICA
from .outcome import OWN_FILTER, Evidence, measured_saccades
from .result import CleanResult


@verbose
def clean(
    raw: mne.io.BaseRaw,
    gaze: mne.io.BaseRaw | str | os.PathLike[str] | None = None,
    *,
    method: str = "opticat",
    threshold: float = 1.1,
    blink_threshold: float | None = 3.0,
    fit_params: Mapping[str, Any] | None = None,
    descriptions: Descriptions = None,
    stimulus: Any = None,
    rng: Any = 0,
    verbose: bool | str | int | None = None,
) -> CleanResult:
    """Remove eye movements, blinks and the saccadic spike from a recording.

    Parameters
    ----------
    raw : mne.io.Raw
        EEG, MEG or both, best as recorded, with broken channels in ``info["bads"]``
        (those are not corrected). It is not changed and need not be preloaded.
    gaze : mne.io.Raw | path-like | None
        The eye tracker's recording, which is synchronised first. Without it, ``raw``'s
        own eye annotations or gaze channels are used, or else the EEG alone.
    method : str
        The method of :class:`ICA`. One that does not filter for itself is fitted on a
        copy high-passed at 1 Hz.
    threshold, blink_threshold : float
        The variance ratios above which `find_bads_gaze` removes a component.
    fit_params : dict | None
        The method's options.
    descriptions : dict | None
        Your own names of eye events, as for `find_bads_gaze`.
    stimulus : str | list of str | ndarray | None
        The events for measuring overcorrection, as for `mne_icar.evaluate.measure`.
    rng : int | numpy.random.Generator | None
        The ICA's seed. It is fixed by default, so that a rerun gives the same data.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    result : CleanResult
        With the cleaned, unfiltered ``raw``, the ``ica``, ``saccade_ratios``,
        ``blink_ratios``, ``quality`` and ``verdict``, and the methods ``save`` and
        ``report``.

    Examples
    --------
    >>> from mne_icar import clean, simulation
    >>> sim = simulation.simulate(duration=40, n_channels=20, rng=0)
    >>> result = clean(sim.raw)
    >>> sim.score(result.ica)["ocular_left"] < 0.25
    True
    """
    check_raw(raw, advice="For Epochs, use ICA and find_bads_gaze.")
    check_thresholds(threshold, blink_threshold)
    ica = ICA(method=method, fit_params=fit_params, rng=rng)
    settings = {
        "method": method,
        "threshold": float(threshold),
        "blink_threshold": None if blink_threshold is None else float(blink_threshold),
        "descriptions": deepcopy(descriptions),
        "stimulus": deepcopy(stimulus),
        "rng": rng,
    }
    return run(raw, gaze, ica, settings)


def run(
    raw: mne.io.BaseRaw,
    gaze: mne.io.BaseRaw | str | os.PathLike[str] | None,
    ica: mne.preprocessing.ICA,
    settings: dict[str, Any],
    chosen: Sequence[int] | None = None,
) -> CleanResult:
    """Do the job of `clean`; with ``chosen``, remove those of a fitted ICA."""
    descriptions, threshold = settings["descriptions"], settings["threshold"]
    with recorded_warnings() as messages:
        sync = None
        if gaze is None:
            cleaned = raw.copy().load_data()
        else:
            cleaned, sync = sync_gaze(raw, gaze)
        channels = choose_channels(cleaned.info, None)
        origins = _complete_annotations(raw, cleaned, descriptions)
        sensors = mne.pick_types(cleaned.info, meg=True, eeg=True, eog=True)
        names = [cleaned.ch_names[pick] for pick in sensors]
        windows = EyeWindows(cleaned, descriptions)
        averages = collect([cleaned], windows, channels, settings["stimulus"], names)
        with recorded_warnings() as fit_warnings:
            if chosen is None:
                _fit(ica, cleaned, descriptions)
        ratios = variance_ratios(ica, cleaned, descriptions)
        flagged = ratios.flagged(threshold, settings["blink_threshold"])
        record_labels(ica, flagged)
        ica.exclude = list(flagged if chosen is None else chosen)
        if chosen is None:
            for _, text in review(ratios.saccade, len(flagged)):
                warn(text)
        span = excerpt_span(windows)
        picks = np.array([cleaned.ch_names.index(name) for name in channels.names])
        before = timeline.read(cleaned, picks, *span)
        _apply(ica, cleaned)
        both = np.array([before, timeline.read(cleaned, picks, *span)])
        if averages.data:
            averages = corrected(cleaned.info, averages, ica)
    evidence = Evidence(
        removed=tuple(ica.exclude),
        flagged=tuple(flagged),
        averages=averages,
        excerpt=make_excerpt(windows, channels.names, span, both),
        saccades=measured_saccades(cleaned),
        counts={kind: len(getattr(windows.events, f"{kind}s")) for kind in KINDS},
        origins=origins,
        duration=cleaned.n_times / cleaned.info["sfreq"],
        bads=list(cleaned.info["bads"]),
        fit_warnings=fit_warnings,
    )
    return CleanResult(
        raw=cleaned,
        ica=ica,
        saccade_ratios=ratios.saccade,
        blink_ratios=ratios.blink,
        quality=summarize(averages),
        sync=sync,
        settings=settings,
        warnings=messages,
        _evidence=evidence,
    )


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect warnings for the report, even under a silenced log, and pass them on."""
    messages: list[str] = []
    caught: list[warnings.WarningMessage] = []
    level = min(logger.getEffectiveLevel(), logging.WARNING)
    try:
        with mne.use_log_level(level), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield messages
    finally:
        for text, category in dict.fromkeys(
            (str(w.message), w.category) for w in caught
        ):
            if issubclass(category, RuntimeWarning | UserWarning):
                messages.append(text)
            warn(text, category)


def _complete_annotations(
    given: mne.io.BaseRaw, raw: mne.io.BaseRaw, descriptions: Descriptions
) -> dict[str, str]:
    """Detect what is not annotated, and tell where saccades and blinks came from."""
    origins = {}
    for kind in ("saccade", "blink"):
        present = select(raw, kind, descriptions)
        if present.any():
            # Only a tracker's events can have come in since `given`.
            own = np.isin(
                given.annotations.description, raw.annotations.description[present]
            )
            origins[kind] = "tracker" if own.sum() < present.sum() else "annotations"
    has_saccades = "saccade" in origins
    blinks = timeline.locate(raw, select(raw, "blink", descriptions)).spans
    if has_saccades and len(blinks):
        return origins
    found = annotate_eye_movements(raw)
    sources = (extra["source"] for extra in found.extras if "source" in extra)
    source = next(sources, "gaze" if "eyegaze" in raw else "eeg")
    is_blink = np.array(found.description.tolist(), str) == "blink"
    if has_saccades:
        found = found[is_blink]
    elif len(blinks):
        first = 0.0 if raw.info["meas_date"] is None else raw.first_time
        times = np.c_[found.onset, found.onset + found.duration] - first
        spans = timeline.to_samples(times, raw.info["sfreq"])
        found = found[~(is_blink & overlaps(spans, blinks))]
    timeline.add_annotations(raw, found)
    if len(blinks) and (found.description == "blink").any():
        origins["blink"] += f"+{source}"
    return {"saccade": source, "blink": source} | origins


def _fit(ica: ICA, raw: mne.io.BaseRaw, descriptions: Descriptions) -> None:
    if descriptions and ica.method in ("opticat", "gaze-icar"):
        ica.fit_params.setdefault("descriptions", descriptions)
    if ica.method not in OWN_FILTER and raw.info["highpass"] < 1:
        raw = raw.copy().filter(1.0, None)
    ica.fit(raw)


def _apply(ica: ICA, raw: mne.io.BaseRaw) -> None:
    """Apply in pieces, since MNE makes several copies of whatever it is given."""
    step = max(2**22 // len(ica.ch_names), 1)
    for start in range(0, raw.n_times, step):
        stop = min(start + step, raw.n_times)
        mne.preprocessing.ICA.apply(ica, raw, start=start, stop=stop, verbose="WARNING")
