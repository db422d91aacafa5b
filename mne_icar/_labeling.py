"""Labelling components by their variance during saccades, blinks and fixations."""

from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ._correct.mismatch import warn_if_changed
from ._screen.eog import warn_if_eog_filtered_apart
from ._utils import timeline
from ._utils.checks import check_finite, check_inst, check_number, fitted_picks
from ._utils.mne_compat import source_filters
from ._utils.spans import overlaps, ranges, split_mask, within
from .gaze._events import (
    Descriptions,
    bad_mask,
    eye_events,
    require_saccades,
    unmarked_blinks,
)

# The spike starts before the eyes move, so this much of a fixation's end, in
# seconds, counts to the saccade.
_LEAD = 0.01
PUBLISHED = 1.1  # plausibility is judged at this threshold, not at the user's
_PLAUSIBLE = 6  # components: two axes, the lids and the spike, with one to spare


class Ratios(NamedTuple):
    """Each component's variance during saccades and blinks, over that in fixations."""

    saccade: np.ndarray
    blink: np.ndarray  # NaN if there are no blinks

    def flagged(self, threshold: float, blink_threshold: float | None) -> list[int]:
        """Return the components above either threshold, the most saccadic first."""
        above = self.saccade > threshold
        if blink_threshold is not None:
            above |= self.blink > blink_threshold
        return [int(i) for i in np.argsort(-self.saccade, kind="stable") if above[i]]


class Decision(NamedTuple):
    """Which components are the eyes', and why."""

    ratios: Ratios
    reasons: dict[int, str]  # for each flagged component, the most saccadic first
    spared: dict[int, str]  # why a component above a threshold was not flagged
    rule: str  # for a methods section
    findings: list[tuple[str, str]]  # "note", "check" or "poor", with a reason


def decide(
    ica: mne.preprocessing.ICA,
    inst: timeline.Inst,
    threshold: float,
    blink_threshold: float | None,
    descriptions: Descriptions,
) -> Decision:
    """Choose the ocular components, without touching the ICA."""
    ratios = variance_ratios(ica, inst, descriptions, blink_threshold is not None)
    reasons = {}
    for number in ratios.flagged(threshold, blink_threshold):
        kinds = ["saccade"] * bool(ratios.saccade[number] > threshold)
        kinds += ["blink"] * bool(ratios.blink[number] > (blink_threshold or np.inf))
        reasons[number] = f"Eye artifact ({' and '.join(kinds)} ratio above threshold)"
    rule = (
        "Components were flagged if their variance during saccades exceeded "
        f"{threshold:g} times that during fixations (Plöchl et al., 2012)"
    )
    if np.isfinite(ratios.blink).any() and blink_threshold is not None:
        rule += (
            f", or if their variance during blinks exceeded {blink_threshold:g} times "
            "that during fixations"
        )
    findings = list(review(ratios.saccade, len(reasons)))
    return Decision(ratios, reasons, {}, f"{rule}.", findings)


@verbose
def find_bads_gaze(
    ica: mne.preprocessing.ICA,
    inst: timeline.Inst,
    threshold: float = 1.1,
    *,
    blink_threshold: float | None = 3.0,
    descriptions: Descriptions = None,
    verbose: bool | str | int | None = None,
) -> tuple[list[int], np.ndarray]:
    """Find the components that are more active in saccades or blinks than fixations.

    This is the variance ratio of Plöchl et al. (2012). The components found are
    merged into ``ica.labels_["eog"]``; ``ica.exclude`` is left to you.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        Any fitted ICA.
    inst : mne.io.Raw | mne.Epochs
        The recording, best unfiltered. Its ``saccade``, ``fixation`` and ``blink``
        annotations are used. Saccades or blinks without any are detected.
    threshold : float
        Flag saccade/fixation variance ratios strictly above this.
    blink_threshold : float | None
        Also flag blink/fixation variance ratios above this, since the blink
        component can be quiet during saccades. None is the published rule.
    descriptions : dict | None
        Your own annotation names, such as ``{"saccade": ["sacL", "sacR"]}``. The
        keys are ``"saccade"``, ``"fixation"`` and ``"blink"``.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    indices : list of int
        The flagged components, by falling saccade ratio.
    saccade_ratios : ndarray, shape (n_components,)
        Every component's saccade ratio.

    See Also
    --------
    mne_icar.viz.plot_ratios : Both ratios against their thresholds.

    Examples
    --------
    >>> from mne_icar import ICA, find_bads_gaze, simulation
    >>> raw = simulation.simulate(duration=40, n_channels=20, rng=0).raw
    >>> ica = ICA(method="opticat", rng=0).fit(raw)
    >>> ica.exclude, ratios = find_bads_gaze(ica, raw, threshold=1.1)
    """
    check_thresholds(threshold, blink_threshold)
    ratios = variance_ratios(ica, inst, descriptions, blink_threshold is not None)
    indices = ratios.flagged(threshold, blink_threshold)
    count = len(ratios.flagged(max(threshold, PUBLISHED), blink_threshold))
    for _, text in review(ratios.saccade, count):
        warn(text)
    record_labels(ica, indices)
    logger.info(f"Found {len(indices)} ocular components: {indices}")
    return indices, ratios.saccade


def review(saccade_ratios: np.ndarray, count: int) -> Iterator[tuple[str, str]]:
    """Yield a level and a reason for what eye movements are unlikely to give."""
    total = len(saccade_ratios)
    if not (saccade_ratios > PUBLISHED).any():
        text = (
            "No component is more active in saccades than in fixations (the largest "
            f"ratio is {saccade_ratios.max():.2f}). Unless the data are already clean, "
            "the eye events may not line up with them: check the synchronisation, and "
            "any shift of the annotations or epochs."
        )
        yield "poor", text
    elif count > max(total // 3, _PLAUSIBLE) or count == total:
        text = (
            f"{count} of {total} components are flagged, more than the eyes explain, "
            "and brain signal with them. Look at them with mne_icar.viz.plot_ratios "
            "and ica.plot_components, and raise the thresholds if they are not ocular."
        )
        yield "poor" if count >= total / 2 else "check", text


def check_thresholds(threshold: float, blink_threshold: float | None) -> None:
    """Refuse thresholds that are not positive numbers."""
    for name, value in (("threshold", threshold), ("blink_threshold", blink_threshold)):
        if value != np.inf and (value is not None or name == "threshold"):
            check_number(name, value, zero=True)


def variance_ratios(
    ica: mne.preprocessing.ICA,
    inst: timeline.Inst,
    descriptions: Descriptions = None,
    find_blinks: bool = True,
) -> Ratios:
    """Compute both ratios, without touching the ICA."""
    check_inst(inst)
    picks = fitted_picks(ica, inst.info)
    inst = timeline.loaded(inst)
    warn_if_changed(ica, inst.info)
    warn_if_eog_filtered_apart(inst, picks)
    events = eye_events(inst, descriptions)
    if events.n_guessed:
        warn(
            f"{events.n_guessed} saccade or blink annotations have no duration, so "
            "typical ones are assumed. For exact ratios, annotate whole events."
        )
    lead = int(timeline.to_samples(_LEAD, inst.info["sfreq"]))
    stretches = split_mask(~bad_mask(inst, descriptions), timeline.runs(inst))

    def usable(spans: np.ndarray, shortest: int) -> np.ndarray:
        long_enough = np.diff(spans)[:, 0] >= shortest
        spans = spans[long_enough & within(spans, stretches)]
        return spans[timeline.first_seen(inst, spans[:, 0])]

    saccades = usable(events.saccades - [lead, 0], 2)
    fixations = usable(events.fixations - [0, lead], 3)
    require_saccades(len(saccades), "the variance ratio")
    if not len(fixations):
        raise ValueError(
            "No whole fixation was found to compare the saccades with. Use the "
            "continuous recording or longer epochs."
        )
    blinks = events.blinks
    if find_blinks and not len(blinks):
        blinks = unmarked_blinks(inst, descriptions)
    # Unmarked blinks stay in the fixations of the published saccade ratio.
    steady = ~overlaps(fixations, blinks)
    blinks = usable(blinks, 3)
    if not len(blinks):
        logger.info("There are no blinks, so only saccades label the components")
    spans = np.r_[saccades, fixations, blinks]
    variances = _variances(inst, picks, source_filters(ica), spans)
    during = np.split(variances, np.cumsum([len(saccades), len(fixations)]))
    with np.errstate(invalid="ignore", divide="ignore"):
        saccade, fixation, blink, still = (
            part.sum(axis=0) / len(part) for part in (*during, during[1][steady])
        )
        return Ratios(saccade / fixation, blink / still)


def _variances(
    inst: timeline.Inst, picks: np.ndarray, filters: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """Return each source's variance in each span, (n_spans, n_components)."""
    names = [inst.ch_names[pick] for pick in picks]
    result = np.empty((len(spans), len(filters)))
    edges = np.array(timeline.chunks(0, timeline.n_samples(inst), len(picks)))[:, 0]
    chunk = np.searchsorted(edges, spans[:, 0], side="right")
    order = np.argsort(chunk, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1):
        first, lengths = spans[rows].min(), np.diff(spans[rows])[:, 0]
        starts = np.cumsum(lengths) - lengths
        data = timeline.read(inst, picks, first, spans[rows].max())
        data = data.take(ranges(spans[rows, 0] - first, lengths), axis=1)
        check_finite(data, names)
        sources = filters @ data
        means = np.add.reduceat(sources, starts, axis=1) / lengths
        sources -= np.repeat(means, lengths, axis=1)
        result[rows] = (np.add.reduceat(sources**2, starts, axis=1) / (lengths - 1)).T
    return result


def record_labels(ica: mne.preprocessing.ICA, indices: list[int]) -> None:
    """Merge components into ``labels_["eog"]``, in place of an earlier call's."""
    # No "eog/..." key: plot_scores and mne.Report expect a score array for each.
    labels = ica.labels_
    only_ours = set(labels.pop("gaze/added", ()))
    only_ours -= {i for key in labels if key.startswith("eog/") for i in labels[key]}
    others = [int(i) for i in labels.get("eog", ()) if i not in only_ours]
    labels["gaze"] = list(indices)
    labels["gaze/added"] = [index for index in indices if index not in others]
    labels["eog"] = others + labels["gaze/added"]
