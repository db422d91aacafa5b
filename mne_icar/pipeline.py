"""The whole job: synchronise, detect, fit, label, apply and measure."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from . import _timeline as timeline
from .evaluate._averages import collect
from .evaluate._channels import choose_channels
from .evaluate._measures import summarize
from .evaluate._moments import Moments
from .evaluate._sweep import _corrected
from .gaze.annotate import annotate_eye_movements
from .gaze.intervals import Descriptions, select
from .gaze.sync import sync_gaze
from .ica import ICA
from .labeling import check_thresholds, record_labels, variance_ratios
from .result import CleanResult

_OWN_FILTER = ("opticat", "gaze-icar", "icar")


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
        ``blink_ratios`` and ``quality``, and the methods ``save`` and ``report``.

    Examples
    --------
    >>> from mne_icar import clean, simulation
    >>> sim = simulation.simulate(duration=40, n_channels=20, rng=0)
    >>> result = clean(sim.raw)
    >>> sim.score(result.ica)["ocular_left"] < 0.25
    True
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be an MNE Raw object, got {type(raw).__name__}. Read a file with "
            "mne.io.read_raw; for Epochs, use ICA and find_bads_gaze."
        )
    check_thresholds(threshold, blink_threshold)
    ica = ICA(method=method, fit_params=fit_params, rng=rng)
    with _recorded_warnings() as messages:
        sync = None
        if gaze is None:
            cleaned = raw.copy().load_data()
        else:
            cleaned, sync = sync_gaze(raw, gaze)
        _complete_annotations(cleaned, descriptions)
        sensors = mne.pick_types(cleaned.info, meg=True, eeg=True, eog=True)
        names = [cleaned.ch_names[pick] for pick in sensors]
        channels = choose_channels(cleaned.info, None)
        moments = Moments(cleaned, descriptions)
        averages = collect([cleaned], moments, channels, stimulus, names)
        _fit(ica, cleaned, descriptions)
        ratios = variance_ratios(ica, cleaned, descriptions)
        ica.exclude = ratios.flagged(threshold, blink_threshold)
        record_labels(ica, ica.exclude)
        _review(ica, threshold)
        _apply(ica, cleaned)
        if averages.data:
            averages = _corrected(cleaned.info, averages, ica)
    return CleanResult(
        raw=cleaned,
        ica=ica,
        saccade_ratios=ratios.saccade,
        blink_ratios=ratios.blink,
        quality=summarize(averages),
        sync=sync,
        settings={
            "method": method,
            "threshold": threshold,
            "blink_threshold": blink_threshold,
            "rng": rng,
        },
        warnings=messages,
        _averages=averages,
    )


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Collect warnings for the report, also when the log is silenced, and pass them on."""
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


def _complete_annotations(raw: mne.io.BaseRaw, descriptions: Descriptions) -> None:
    """Detect the saccades, or just the blinks, where none are annotated."""
    has_saccades = select(raw, "saccade", descriptions).any()
    blinks = timeline.locate(raw, select(raw, "blink", descriptions)).spans
    if has_saccades and len(blinks):
        return
    found = annotate_eye_movements(raw)
    is_blink = np.array(found.description.tolist(), str) == "blink"
    if has_saccades:
        found = found[is_blink]
    elif len(blinks):
        first = 0.0 if raw.info["meas_date"] is None else raw.first_time
        times = np.c_[found.onset, found.onset + found.duration] - first
        known = timeline.spans_to_mask(blinks, raw.n_times)
        spans = timeline.to_samples(times, raw.info["sfreq"])
        found = found[~(is_blink & timeline.overlaps(spans, known))]
    timeline.add_annotations(raw, found)


def _fit(ica: ICA, raw: mne.io.BaseRaw, descriptions: Descriptions) -> None:
    if descriptions and ica.method in ("opticat", "gaze-icar"):
        ica.fit_params.setdefault("descriptions", descriptions)
    if ica.method not in _OWN_FILTER and raw.info["highpass"] < 1:
        raw = raw.copy().filter(1.0, None)
    ica.fit(raw)


def _review(ica: ICA, threshold: float) -> None:
    """Warn about an outcome that is unlikely to be right."""
    count = len(ica.exclude)
    logger.info(f"Removing {count} of {ica.n_components_} components: {ica.exclude}")
    if not count:
        warn(
            f"No component exceeds threshold={threshold:g}, so nothing was removed. "
            "Check that the eye events line up with the EEG, or lower the threshold."
        )
    elif count > max(ica.n_components_ // 3, 6) or count == ica.n_components_:
        warn(
            f"{count} of {ica.n_components_} components were removed, more than the "
            "eyes explain. Look at them in the report, and raise the threshold."
        )


def _apply(ica: ICA, raw: mne.io.BaseRaw) -> None:
    """Apply in pieces, since MNE makes several copies of whatever it is given."""
    step = max(2**22 // len(ica.ch_names), 1)
    for start in range(0, raw.n_times, step):
        stop = min(start + step, raw.n_times)
        mne.preprocessing.ICA.apply(ica, raw, start=start, stop=stop, verbose="WARNING")
