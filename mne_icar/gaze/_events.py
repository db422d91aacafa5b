"""From eye-movement annotations to sample spans: the one place that does it."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import mne
import numpy as np
from mne.utils import logger, warn

from .._screen.findings import findings
from .._utils import timeline
from .._utils.checks import check_choice
from .._utils.spans import cover, gaps, merge, overlaps, spans_to_mask, within
from ._conventions import EVENT_NAME, KINDS, LOST, with_lids
from .detect._annotate import annotate_eye_movements

Descriptions: TypeAlias = Mapping[str, str | Sequence[str]] | None

# Anything longer is a tracker that lost the eye, in seconds.
_LONGEST = {"saccade": 0.5, "fixation": np.inf, "blink": 2.0}
_TYPICAL_SACCADE = 0.04
_AROUND_BLINK_MARK = (-0.1, 0.2)


@dataclass(frozen=True)
class EyeEvents:
    """Sorted, disjoint eye events on the sample axis of `mne_icar._utils.timeline`.

    Both eyes' events are merged, and a saccade that wraps a blink counts as part of
    that blink. Saccades and fixations that cross a join or an epoch border are gone.
    """

    saccades: np.ndarray  # (n, 2)
    fixations: np.ndarray  # (n, 2)
    blinks: np.ndarray  # (n, 2)
    directions: np.ndarray  # (n_saccades,), degrees from rightward; NaN if unknown
    amplitudes: np.ndarray  # (n_saccades,), in the annotations' unit; NaN if unknown
    n_guessed: int  # saccades and blinks that came without a duration
    steady: np.ndarray  # (n, 2), all parts of fixations, however cut or long
    from_eeg: bool  # the saccades were found in the EEG, which biases ratios upward


def select(inst: timeline.Inst, kind: str, descriptions: Descriptions) -> np.ndarray:
    """Return a mask of the annotations of one kind."""
    if descriptions is not None and not isinstance(descriptions, Mapping):
        raise TypeError(
            "descriptions must be a dict such as {'saccade': 'my_name'}, got "
            f"{descriptions!r}."
        )
    for key in descriptions or ():
        check_choice("key of descriptions", key, KINDS)
    if not descriptions or kind not in descriptions:
        name = f"{EVENT_NAME.format(kind)}(/.*)?$"
        return timeline.matches(inst, re.compile(name, re.IGNORECASE))
    given = descriptions[kind]
    names = [given] if isinstance(given, str) else list(given)
    mask = timeline.matches(inst, re.compile(f"({'|'.join(map(re.escape, names))})$"))
    if not mask.any():
        present = sorted(set(map(str, getattr(inst.annotations, "description", ()))))
        raise ValueError(
            f"No annotation is called {given!r}, the {kind} name in descriptions. "
            f"The recording has {present[:20]}."
        )
    return mask


def bad_mask(inst: timeline.Inst, descriptions: Descriptions = None) -> np.ndarray:
    """Mark what was screened out or is in ``BAD_`` spans, but for the eyes' own."""
    bad = timeline.matches(inst, timeline.BAD)
    for kind in KINDS:
        bad &= ~select(inst, kind, descriptions)
    tracker = {
        inst.ch_names[pick]
        for pick in mne.pick_types(inst.info, eyetrack=True, exclude=[])
    }
    for row in np.flatnonzero(bad):
        names = inst.annotations.ch_names[row]
        bad[row] = not (names and tracker.issuperset(names))
    spans = np.r_[timeline.locate(inst, bad).spans, findings(inst).skipped]
    return spans_to_mask(spans, timeline.n_samples(inst))


def eye_events(inst: timeline.Inst, descriptions: Descriptions = None) -> EyeEvents:
    """Return the annotated eye events, or detect them if no saccade is annotated."""
    if select(inst, "saccade", descriptions).any():
        return _from_annotations(inst, descriptions)
    logger.info("No saccade annotations: detecting eye movements")
    return _detect(inst, descriptions)


def unmarked_blinks(inst: timeline.Inst, descriptions: Descriptions) -> np.ndarray:
    """Detect the blinks of a recording whose annotations have only saccades."""
    if not select(inst, "saccade", descriptions).any():  # `eye_events` has looked
        return np.empty((0, 2), int)
    logger.info("No blink annotations: detecting blinks")
    # The detector's complaints are about saccades, which the caller already has.
    with mne.use_log_level("ERROR"), warnings.catch_warnings(action="ignore"):
        try:
            return _detect(inst, descriptions).blinks
        except ValueError as error:
            reason = error
    logger.info(f"Blinks could not be detected. {reason}")
    return np.empty((0, 2), int)


def _detect(inst: timeline.Inst, descriptions: Descriptions) -> EyeEvents:
    raw = inst if isinstance(inst, mne.io.BaseRaw) else _end_to_end(inst)
    # One empty channel carries the annotations, so the user's data are not copied.
    info = mne.create_info(1, inst.info["sfreq"])
    carrier = mne.io.RawArray(
        np.zeros((1, raw.n_times)), info, first_samp=raw.first_samp, verbose=False
    ).set_meas_date(raw.info["meas_date"])
    timeline.add_annotations(carrier, annotate_eye_movements(raw))
    blinks = timeline.locate(inst, select(inst, "blink", descriptions)).spans
    for spans, name in ((blinks, "blink"), (timeline.runs(inst)[1:, [0, 0]], "EDGE")):
        marks = timeline.make_annotations(carrier, spans, [name] * len(spans))
        timeline.add_annotations(carrier, marks)
    return _from_annotations(carrier, None)


def require_saccades(count: int, purpose: str) -> None:
    """Refuse to go on without saccades, and warn when there are few."""
    if not count:
        raise ValueError(
            f"No usable saccades were found for {purpose}. Add gaze with "
            "mne_icar.sync_gaze, check that they do not all lie in BAD_ spans, or "
            "name your own annotations with descriptions={'saccade': ...}."
        )
    if count < 10:
        warn(
            f"Only {count} usable saccades were found, too few for {purpose} to be "
            "reliable. Use a longer recording."
        )


def _end_to_end(epochs: mne.BaseEpochs) -> mne.io.BaseRaw:
    picks = np.arange(len(epochs.ch_names))
    data = timeline.read(epochs, picks, 0, timeline.n_samples(epochs))
    raw = mne.io.RawArray(data, epochs.info.copy(), verbose=False)
    joins = timeline.runs(epochs)[1:, [0, 0]]
    names = ["EDGE boundary"] * len(joins)
    timeline.add_annotations(raw, timeline.make_annotations(raw, joins, names))
    return raw


def _from_annotations(inst: timeline.Inst, descriptions: Descriptions) -> EyeEvents:
    sfreq = inst.info["sfreq"]
    stretches, duration = timeline.runs(inst), inst.annotations.duration
    lost, found = timeline.matches(inst, LOST), {}
    for kind in KINDS:
        chosen = select(inst, kind, descriptions)
        too_long = chosen & (duration > _LONGEST[kind])
        lost |= too_long
        found[kind] = timeline.locate(inst, chosen & ~too_long)

    saccades, rows, whole = found["saccade"]
    # EEGLAB gives events without a duration the length of one sample.
    marks = whole & (duration[rows] < min(1.01 / sfreq, 0.005))
    saccades[marks, 1] = _saccade_ends(saccades[marks, 0], found["fixation"], sfreq)
    blinks = found["blink"].spans
    blink_marks = (np.diff(blinks)[:, 0] <= 1) & found["blink"].whole
    blinks[blink_marks] += timeline.to_samples(_AROUND_BLINK_MARK, sfreq)

    blinks = with_lids(blinks, saccades)
    moving, keep = np.r_[saccades, blinks], whole & ~overlaps(saccades, blinks)
    saccades, first = merge(saccades[keep])
    inside = within(saccades, stretches)
    extras = [inst.annotations.extras[row] for row in rows[keep][first][inside]]
    unseen = timeline.locate(inst, lost).spans
    from_eeg = any(extra.get("source") == "eeg" for extra in extras) or not extras
    fixated = found["fixation"].spans
    fixated = fixated[np.diff(fixated)[:, 0] > 1]
    seen = stretches if from_eeg or not len(fixated) else cover(fixated, stretches)
    return EyeEvents(
        saccades=saccades[inside],
        fixations=_fixations(found["fixation"], moving, unseen, stretches),
        blinks=cover(blinks, stretches),
        directions=_numbers(extras, "direction"),
        amplitudes=_numbers(extras, "amplitude"),
        n_guessed=int(marks.sum() + blink_marks.sum()),
        steady=gaps(np.r_[moving, unseen], seen),
        from_eeg=from_eeg and bool(extras),
    )


def _numbers(extras: list[Mapping[str, object]], key: str) -> np.ndarray:
    values = (extra.get(key) for extra in extras)
    return np.array(
        [v if isinstance(v, int | float) else np.nan for v in values], float
    )


def _saccade_ends(
    onsets: np.ndarray, fixations: timeline.Located, sfreq: float
) -> np.ndarray:
    """End bare saccade marks at the next fixation, if one follows soon."""
    starts = np.r_[np.sort(fixations.spans[:, 0]), np.iinfo(np.int64).max]
    following = starts[np.searchsorted(starts, onsets, side="right")]
    typical = onsets + timeline.to_samples(_TYPICAL_SACCADE, sfreq)
    return np.where(following - onsets <= 0.15 * sfreq, following, typical)


def _fixations(
    annotated: timeline.Located,
    moving: np.ndarray,
    lost: np.ndarray,
    stretches: np.ndarray,
) -> np.ndarray:
    """Return annotated fixations less any movement, or else the gaps between."""
    lasting = np.diff(annotated.spans)[:, 0] > 1
    if lasting.any():
        spans = merge(annotated.spans[lasting & annotated.whole])[0]
        return gaps(moving, spans[within(spans, stretches)])
    free = gaps(moving, stretches)
    bounded = ~np.isin(free, stretches).any(axis=1)
    return free[bounded & ~overlaps(free + [-1, 1], lost)]
