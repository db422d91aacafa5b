"""When the eyes moved, on the EEG's clock: the one answer that every step shares.

Annotations come first, less those that are only named like eye events. What they lack
is detected, and a constant lag behind the EEG is taken out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger, warn

from .._screen.findings import findings
from .._screen.screen import screened
from .._utils import timeline
from .._utils.spans import cover, gaps, merge, overlaps, spans_to_mask, within
from ._annotated import Descriptions, Marks, read_marks, select
from ._conventions import KINDS
from ._cues import without_cues
from ._lag import move_earlier
from ._traces import read_eyes
from ._witness import Witness
from .detect._detected import Events

__all__ = ["Descriptions", "EyeEvents", "bad_mask", "eye_events", "select"]

_FEW_SACCADES = 10  # the average of fewer is mostly noise
_FEWEST_MISNAMED = 3


@dataclass(frozen=True)
class EyeEvents:
    """Sorted, disjoint eye events on the sample axis of `mne_icar._utils.timeline`.

    Both eyes' events are merged, and a saccade that wraps a blink counts as part of
    that blink. Saccades and fixations that cross a join or an epoch border are gone.
    As published, annotated ``fixations`` keep the blinks that no one marked; ``steady``
    does not. Callers share the arrays, and must not change them.
    """

    saccades: np.ndarray  # (n, 2)
    fixations: np.ndarray  # (n, 2)
    blinks: np.ndarray  # (n, 2)
    directions: np.ndarray  # (n_saccades,), degrees from rightward; NaN if unknown
    amplitudes: np.ndarray  # (n_saccades,), in the annotations' unit; NaN if unknown
    n_guessed: int  # saccades and blinks that came without a duration
    steady: np.ndarray  # (n, 2), all parts of fixations, however cut or long
    from_eeg: bool  # the saccades were found in the EEG, which biases ratios upward
    notes: tuple[str, ...] = ()  # a sentence for each thing corrected or ignored


class Account(NamedTuple):
    """The eye events, and how they follow from the recording."""

    events: EyeEvents
    used: dict[str, np.ndarray]  # for each kind, a mask of the annotations
    annotation_lag: int  # samples by which those trail the EEG
    gaze_lag: int
    added: Events  # what no annotation had
    sources: dict[str, list[str]]  # of saccades and blinks: annotations, gaze or eeg


def eye_events(inst: timeline.Inst, descriptions: Descriptions = None) -> EyeEvents:
    """Return the eye events of Raw or Epochs; those of a view are found only once."""
    return account(screened(inst), descriptions).events


def aligned_eyes(
    inst: timeline.Inst, descriptions: Descriptions = None
) -> list[np.ndarray]:
    """Return `read_eyes` on the EEG's clock, with NaN in blinks that gaze missed."""
    view = screened(inst)
    found, eyes = account(view, descriptions), read_eyes(view)
    for eye in eyes:
        move_earlier(eye, found.gaze_lag, timeline.runs(view))
        if "eeg" in found.sources["blink"]:
            eye[:, spans_to_mask(found.events.blinks, eye.shape[1])] = np.nan
    return eyes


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


def require_saccades(count: int, purpose: str) -> None:
    """Refuse to go on without saccades, and warn when there are few."""
    if not count:
        raise ValueError(
            f"No usable saccades were found for {purpose}. Add gaze with "
            "mne_icar.sync_gaze, check that they do not all lie in BAD_ spans, or "
            "name your own annotations with descriptions={'saccade': ...}."
        )
    if count < _FEW_SACCADES:
        warn(
            f"Only {count} usable saccades were found, too few for {purpose} to be "
            "reliable. Use a longer recording."
        )


def account(view: timeline.Inst, descriptions: Descriptions) -> Account:
    """Work out the eye events of a screened view, or recall them."""
    key, known = getattr(view, "_eye_account", (None, None))
    if known is None or key != _key(view, descriptions):
        known = _work_out(view, descriptions)
        for note in known.events.notes:
            logger.info(note)
        remember(view, descriptions, known)
    return known


def remember(view: timeline.Inst, descriptions: Descriptions, known: Account) -> None:
    """Keep an account with its view, for as long as the annotations stay the same."""
    view._eye_account = _key(view, descriptions), known


def _key(view: timeline.Inst, descriptions: Descriptions) -> tuple[object, ...]:
    onsets = np.array(getattr(view.annotations, "onset", ())).tobytes()
    return repr(descriptions or None), timeline.n_samples(view), onsets


def _work_out(view: timeline.Inst, descriptions: Descriptions) -> Account:
    witness = Witness(view)
    runs = witness.runs
    used = without_cues(witness, descriptions)
    marks, gaze_lag = read_marks(view, used, runs), witness.gaze_lag
    annotated = used["saccade"].any()
    lag = witness.annotation_lag(marks.saccades) if annotated else gaze_lag
    marks = read_marks(view, used, runs, lag) if lag else marks
    sources = {"blink": ["annotations"] * bool(len(marks.blinks))}
    if annotated:
        blinks = witness.missed_blinks(marks.blinks)
        # A tracker that takes blinks for saccades does so as a rule. A lone case is
        # rather a glance up and back that passed for a blink in the EEG.
        misnamed = blinks[overlaps(blinks, marks.saccades)]
        if len(misnamed) >= max(_FEWEST_MISNAMED, len(blinks) / 2):
            marks = read_marks(view, used, runs, lag, misnamed)
        events = _from_marks(view, marks, blinks, runs)
        added = Events(runs[:0], runs[:0], blinks, runs[:0], {})
    else:
        detected = witness.detect(marks.blinks).with_blinks(marks.blinks, runs)
        events = _from_detected(detected, marks, witness)
        added = detected._replace(
            fixations=gaps(marks.fixations.spans, detected.fixations),
            blinks=detected.blinks[~overlaps(detected.blinks, marks.blinks)],
            lost=gaps(marks.lost, detected.lost),
        )
    sources["saccade"] = ["annotations" if annotated else witness.source]
    if len(added.blinks) or not sources["blink"]:
        sources["blink"] += witness.blink_sources or [witness.source]
    events = replace(events, notes=tuple(witness.notes))
    return Account(events, used, lag, gaze_lag, added, sources)


def _from_marks(
    view: timeline.Inst, marks: Marks, unmarked: np.ndarray, runs: np.ndarray
) -> EyeEvents:
    extras = [view.annotations.extras[row] for row in marks.rows]
    from_eeg = any(extra.get("source") == "eeg" for extra in extras)
    spans, _, whole = marks.fixations
    if len(spans):
        fixations = merge(spans[whole])[0]
        fixations = gaps(marks.moving, fixations[within(fixations, runs)])
    else:
        free = gaps(marks.moving, runs)
        bounded = ~np.isin(free, runs).any(axis=1)
        fixations = free[bounded & ~overlaps(free + [-1, 1], marks.lost)]
    seen = cover(spans, runs) if len(spans) and not from_eeg else runs
    return EyeEvents(
        saccades=marks.saccades,
        fixations=fixations,
        blinks=cover(np.r_[marks.blinks, unmarked], runs),
        directions=_numbers(extras, "direction"),
        amplitudes=_numbers(extras, "amplitude"),
        n_guessed=marks.n_guessed,
        steady=gaps(np.r_[marks.moving, marks.lost, unmarked], seen),
        from_eeg=from_eeg,
    )


def _from_detected(found: Events, marks: Marks, witness: Witness) -> EyeEvents:
    from_eeg = witness.source == "eeg"
    unknown = np.full(len(found.saccades), np.nan)
    unsteady = np.r_[found.saccades, found.blinks, findings(witness.view).skipped]
    return EyeEvents(
        saccades=found.saccades,
        fixations=found.fixations[np.diff(found.fixations)[:, 0] > 1],
        blinks=found.blinks,
        directions=found.measures.get("direction", unknown),
        amplitudes=found.measures.get("amplitude", unknown),
        n_guessed=marks.n_guessed,
        steady=gaps(unsteady, witness.runs) if from_eeg else found.fixations,
        from_eeg=from_eeg,
    )


def _numbers(extras: list[Mapping[str, object]], key: str) -> np.ndarray:
    values = (extra.get(key) for extra in extras)
    return np.array(
        [v if isinstance(v, int | float) else np.nan for v in values], float
    )
