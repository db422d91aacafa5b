"""The whole job: synchronise, detect, fit, label, apply and measure."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import mne
from mne.utils import logger, verbose, warn

from .._correct.subtract import subtract
from .._labeling import announce, check_thresholds, decide, record_labels
from .._screen.screen import screened
from .._utils.checks import check_raw
from ..gaze._events import Descriptions
from ..gaze._settle import settle_events
from ..gaze.sync._sync import sync_gaze
from ..ica import ICA
from .observe import gather, observe
from .outcome import OWN_FILTER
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
    return run([raw], [gaze], ica, settings)[0]


def run(
    raws: Sequence[mne.io.BaseRaw],
    gazes: Sequence[mne.io.BaseRaw | str | os.PathLike[str] | None],
    ica: mne.preprocessing.ICA,
    settings: dict[str, Any],
    chosen: Sequence[int] | None = None,
) -> list[CleanResult]:
    """Do the job of `clean`; with ``chosen``, remove those of a fitted ICA."""
    (raw,), (gaze,) = raws, gazes
    descriptions = settings["descriptions"]
    with recorded_warnings() as messages:
        sync = None
        if gaze is None:
            cleaned = raw.copy().load_data()
        else:
            cleaned, sync = sync_gaze(raw, gaze)
        view = screened(cleaned)
        settled = settle_events(raw, view, descriptions)
        before = observe(raw, view, settings)
        with recorded_warnings() as fit_warnings:
            if chosen is None:
                _fit(ica, view, descriptions)
        limits = settings["threshold"], settings["blink_threshold"]
        decision = decide(ica, view, *limits, descriptions)
        record_labels(ica, list(decision.reasons))
        ica.exclude = list(decision.reasons if chosen is None else chosen)
        if chosen is None:
            announce(decision)
        subtract(ica, view)
        evidence, quality = gather(before, view, ica, decision, settled, fit_warnings)
    result = CleanResult(
        raw=cleaned,
        ica=ica,
        saccade_ratios=decision.ratios.saccade,
        blink_ratios=decision.ratios.blink,
        quality=quality,
        sync=sync,
        settings=settings,
        warnings=messages,
        _evidence=evidence,
    )
    return [result]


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


def _fit(ica: ICA, raw: mne.io.BaseRaw, descriptions: Descriptions) -> None:
    if descriptions and ica.method in ("opticat", "gaze-icar"):
        ica.fit_params.setdefault("descriptions", descriptions)
    if ica.method not in OWN_FILTER and raw.info["highpass"] < 1:
        raw = raw.copy().filter(1.0, None)
    ica.fit(raw)
