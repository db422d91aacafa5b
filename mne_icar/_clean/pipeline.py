"""The whole job: synchronise, detect, fit, label, apply and measure."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, NamedTuple, TypeAlias

import mne
from mne.utils import logger, verbose, warn

from .._correct.subtract import removal
from .._correct.targeted import correct
from .._labeling import announce, check_thresholds, decide, record_labels
from .._screen.findings import Screening, findings
from .._screen.screen import screened
from .._utils import timeline
from .._utils.checks import check_choice, check_raw
from ..gaze._events import Descriptions
from ..gaze._settle import Settled, settle_events
from ..gaze.sync._report import SyncReport
from ..gaze.sync._sync import sync_gaze
from ..ica import ICA
from .observe import Before, gather, observe
from .outcome import OWN_FILTER
from .result import CleanResult
from .runs import check_runs, joined

Gaze: TypeAlias = mne.io.BaseRaw | str | os.PathLike[str] | None

_HIGH_PASS = 1.0  # Hz, as MNE advises for its own methods
_SKIP = "BAD_ACQ_SKIP"  # MNE's name for what neither a filter nor a fit may touch


@verbose
def clean(
    raw: mne.io.BaseRaw | Sequence[mne.io.BaseRaw],
    gaze: Gaze | Sequence[Gaze] = None,
    *,
    method: str = "opticat",
    threshold: float = 1.1,
    blink_threshold: float | None = 3.0,
    correction: str = "subtract",
    fit_params: Mapping[str, Any] | None = None,
    descriptions: Descriptions = None,
    stimulus: Any = None,
    rng: Any = 0,
    verbose: bool | str | int | None = None,
) -> Any:
    """Remove eye movements, blinks and the saccadic spike from a recording.

    The recording is screened for movement, broken channels and hum, which no later
    step learns from. The eye events are found and put on its clock, an ICA is fitted,
    `find_bads_gaze` chooses the components, and they are removed. The outcome is
    judged against the recording's noise.

    Parameters
    ----------
    raw : mne.io.Raw | list of mne.io.Raw
        EEG, MEG or both, best as recorded, with broken channels in ``info["bads"]``
        (those are not corrected). It is not changed and need not be preloaded. A
        list holds the runs of one sitting, which share one ICA. They may differ in
        offsets and bad channels.
    gaze : mne.io.Raw | path-like | list | None
        The eye tracker's recording, which is synchronised first. Without it, ``raw``'s
        own eye annotations or gaze channels are used, or else the EEG alone. For a
        list of runs, a list as long.
    method : str
        The method of :class:`ICA`. One that does not filter for itself is fitted on a
        copy high-passed at 1 Hz.
    threshold, blink_threshold : float
        The variance ratios above which `find_bads_gaze` removes a component.
    correction : "subtract" | "targeted"
        Subtract the components, as published, or use `remove_eyes`.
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
    result : CleanResult | list of CleanResult
        With the cleaned, unfiltered ``raw``, the ``ica``, ``saccade_ratios``,
        ``blink_ratios``, ``quality`` and ``verdict``, and the methods ``save`` and
        ``report``. A list of runs gives a result for each.

    References
    ----------
    The fit is that of Dimigen (2020, NeuroImage), and the ratio that of Plöchl et al.
    (2012).

    Examples
    --------
    >>> from mne_icar import clean, simulation
    >>> sim = simulation.simulate(duration=40, n_channels=20, rng=0)
    >>> result = clean(sim.raw)
    >>> sim.score(result.ica)["ocular_left"] < 0.25
    True
    """
    several = isinstance(raw, list | tuple)
    raws, gazes = _paired(raw, gaze) if several else ([raw], [gaze])
    for one in raws:
        check_raw(one, advice="For Epochs, use ICA and find_bads_gaze.")
    check_choice("correction", correction, ("subtract", "targeted"))
    check_thresholds(threshold, blink_threshold)
    ica = ICA(method=method, fit_params=fit_params, rng=rng)
    settings = {
        "method": method,
        "threshold": float(threshold),
        "blink_threshold": None if blink_threshold is None else float(blink_threshold),
        "correction": correction,
        "descriptions": deepcopy(descriptions),
        "stimulus": deepcopy(stimulus),
        "rng": rng,
    }
    results = run(raws, gazes, ica, settings)
    return results if several else results[0]


def _paired(raws: Any, gazes: Any) -> tuple[list[Any], list[Any]]:
    if not raws:
        raise ValueError("raw is an empty list. Give at least one run.")
    gazes = [None] * len(raws) if gazes is None else gazes
    if not isinstance(gazes, list | tuple) or len(gazes) != len(raws):
        raise ValueError(
            f"With {len(raws)} runs, gaze must be None or a list as long, got "
            f"{gazes!r}. One recording of gaze that spans them all can be repeated."
        )
    return list(raws), list(gazes)


class _Run(NamedTuple):
    """One run, ready to be corrected."""

    cleaned: mne.io.BaseRaw  # the copy that the user gets
    view: mne.io.BaseRaw  # the same samples, screened
    sync: SyncReport | None
    settled: Settled
    before: Before
    warnings: list[str]


def run(
    raws: Sequence[mne.io.BaseRaw],
    gazes: Sequence[Gaze],
    ica: mne.preprocessing.ICA,
    settings: dict[str, Any],
    chosen: Sequence[int] | None = None,
) -> list[CleanResult]:
    """Do the job of `clean`; with ``chosen``, remove those of a fitted ICA."""
    descriptions = settings["descriptions"]
    if len(raws) > 1:
        settings = settings | {"n_runs": len(raws)}
    with recorded_warnings() as unlike:
        check_runs(raws)
    runs = [_prepare(*pair, settings) for pair in zip(raws, gazes, strict=True)]
    with recorded_warnings() as shared:
        whole = joined([one.view for one in runs])
        with recorded_warnings() as fit_warnings:
            if chosen is None:
                _fit(ica, whole, descriptions)
        limits = settings["threshold"], settings["blink_threshold"]
        decision = decide(ica, whole, *limits, descriptions)
        if len(runs) > 1:
            lost = Screening(broken=findings(whole).broken).notes
            decision.findings.extend(("note", f"In one run or more, {t}") for t in lost)
        del whole
        record_labels(ica, list(decision.reasons))
        ica.exclude = list(decision.reasons if chosen is None else chosen)
        if chosen is None:
            announce(decision)
    results = []
    for cleaned, view, sync, settled, before, early in runs:
        with recorded_warnings() as late:
            removed = removal(ica, view)
            if settings.get("correction") == "targeted":
                correct(ica, removed, descriptions)
            else:
                removed.subtract()
            evidence, quality = gather(
                before, removed, ica, decision, settled, fit_warnings
            )
        result = CleanResult(
            raw=cleaned,
            ica=ica,
            saccade_ratios=decision.ratios.saccade,
            blink_ratios=decision.ratios.blink,
            quality=quality,
            sync=sync,
            settings=dict(settings),
            warnings=list(dict.fromkeys(unlike + early + shared + late)),
            _evidence=evidence,
        )
        results.append(result)
    return results


def _prepare(raw: mne.io.BaseRaw, gaze: Gaze, settings: dict[str, Any]) -> _Run:
    """Copy a run, screen it, settle its eye events, and look at it."""
    with recorded_warnings() as messages:
        if gaze is None:
            cleaned, sync = raw.copy().load_data(), None
        else:
            cleaned, sync = sync_gaze(raw, gaze)
        view = screened(cleaned)
        settled = settle_events(raw, view, settings["descriptions"])
        before = observe(raw, view, settings)
    return _Run(cleaned, view, sync, settled, before, messages)


def _fit(ica: ICA, view: mne.io.BaseRaw, descriptions: Descriptions) -> None:
    if descriptions and ica.method in ("opticat", "gaze-icar"):
        ica.fit_params.setdefault("descriptions", descriptions)
    if ica.method not in OWN_FILTER:
        # These methods know nothing of the screening, but they skip BAD_ spans.
        skipped, view = findings(view).skipped, view.copy()
        marks = timeline.make_annotations(view, skipped, [_SKIP] * len(skipped))
        timeline.add_annotations(view, marks)
        if view.info["highpass"] < _HIGH_PASS:
            view.filter(_HIGH_PASS, None)
    ica.fit(view)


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
