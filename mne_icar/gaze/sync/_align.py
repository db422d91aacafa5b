"""Decide how one unbroken stretch of EEG lies in one of gaze, or refuse."""

from dataclasses import dataclass, field

import numpy as np

from . import _eog as sync_eog
from ._line import Line
from ._signals import Signal
from ._triggers import Match, Pairing, Triggers, streams

_MAX_LAG = 0.1  # seconds between gaze and EOG beyond which triggers are disbelieved
_NOTABLE_LAG = 0.02
_MAX_ERROR = 0.005  # the standard error of an alignment, at its worse end
_JOIN_HINT = (
    "If a recording was paused or lost samples there, mark the place with an "
    "'EDGE boundary' annotation"
)


class Untrusted(ValueError):
    """No alignment of two stretches can be trusted."""


@dataclass
class Stretch:
    """A part of a recording in which its clock ran on."""

    start: float
    stop: float
    triggers: Triggers
    signal: Signal


@dataclass
class Segment:
    """An alignment, valid from ``start`` to ``stop`` on the EEG's clock."""

    start: float
    stop: float
    line: Line
    method: str
    points: np.ndarray  # (n, 2), the times on both clocks that the line was fitted to
    check: sync_eog.Check | None
    gaze_span: tuple[float, float]  # the tracker's stretch, on its own clock
    stream: Triggers | None = None  # the tracker's triggers that were searched
    doubts: list[str] = field(default_factory=list)

    @property
    def confirmed(self) -> bool:
        """Whether the eye movements in the EEG bear the alignment out."""
        return bool(
            self.check and self.check.related and abs(self.check.lag) < _MAX_LAG
        )

    @property
    def error(self) -> float:
        """The standard error at the worse end, in seconds."""
        return float(self.line.error(np.array([self.start, self.stop])).max())


def align(
    eeg: Stretch, gaze: Stretch, resolution: float, method: str, check: bool
) -> Segment:
    """Align by triggers, by eye movements, or by both where triggers are ambiguous."""
    if method == "eog":
        return _by_eog(eeg, gaze, "The")
    pairing, matches = _pair(eeg.triggers, gaze.triggers, resolution)
    if pairing and len(matches) == 1:
        segment = _by_triggers(eeg, gaze, pairing, matches[0])
        if pairing.by_code or method == "triggers" or not check or not _is_off(segment):
            return _judged(segment, pairing, matches[0], check)
        problem = "The triggers share no codes and their rhythm misleads"
    elif matches:
        problem = "The triggers repeat so regularly that they pair in several ways"
    else:
        problem = (
            f"The EEG's {_listed(eeg.triggers)} and the tracker's "
            f"{_listed(gaze.triggers)} do not pair up"
        )
    if method == "triggers":
        raise Untrusted(f"{problem}.")
    segment = _by_eog(eeg, gaze, f"{problem}, and the")
    if pairing and len(matches) > 1:
        # The eye movements say which pairing is meant; the triggers are more exact.
        match = pairing.grow(segment.line._replace(shift_error=_NOTABLE_LAG / 5))
        if pairing.is_real(match):
            return _judged(
                _by_triggers(eeg, gaze, pairing, match), pairing, match, check
            )
    return segment


def _listed(triggers: Triggers) -> str:
    names = list(dict.fromkeys(triggers.names))
    examples = f" (such as {', '.join(map(repr, names[:3]))})" if names else ""
    return f"{len(triggers.times)} triggers{examples}"


def _pair(
    eeg: Triggers, gaze: Triggers, resolution: float
) -> tuple[Pairing | None, list[Match]]:
    """Pair by code and time or, failing that, by time alone."""
    for by_code in (True, False) if len(eeg.times) else ():
        pairings = [Pairing(eeg, s, resolution, by_code=by_code) for s in streams(gaze)]
        found = [(p, matches) for p in pairings if (matches := p.search())]
        most = max((len(matches[0].pairs) for _, matches in found), default=0)
        # The cable comes first: it has no delay.
        found = [pair for pair in found if len(pair[1][0].pairs) >= most / 2]
        if found:
            return min(found, key=lambda pair: len(pair[1]) > 1)
    return None, []


def _segment(
    eeg: Stretch, gaze: Stretch, line: Line, method: str, points: np.ndarray
) -> Segment:
    start = max(eeg.start, line.to_eeg(gaze.start))
    stop = min(eeg.stop, line.to_eeg(gaze.stop))
    found = sync_eog.check(eeg.signal, gaze.signal, line)
    return Segment(start, stop, line, method, points, found, (gaze.start, gaze.stop))


def _by_triggers(
    eeg: Stretch, gaze: Stretch, pairing: Pairing, match: Match
) -> Segment:
    points = np.transpose(pairing.times(match.pairs))
    segment = _segment(eeg, gaze, match.line, "triggers", points)
    segment.stream = pairing.gaze
    return segment


def _is_off(segment: Segment) -> bool:
    found = segment.check
    if found and found.related:
        return abs(found.lag) > _NOTABLE_LAG
    return bool(found and found.expected)


def _judged(segment: Segment, pairing: Pairing, match: Match, check: bool) -> Segment:
    """Refuse what speaks against an alignment by triggers, and note lesser doubts."""
    if (time := pairing.jump(match)) is not None:
        raise Untrusted(
            f"The triggers show that a clock jumps near {time:.1f} s of the EEG. "
            f"{_JOIN_HINT}."
        )
    if segment.error > _MAX_ERROR:
        segment.doubts.append(
            f"The {len(match.pairs)} paired triggers fix the alignment only to about "
            f"{1e3 * segment.error:.0f} ms at the far end. Try method='eog'."
        )
    found = segment.check
    if not check or found is None:
        return segment
    keep = "To trust the triggers all the same, call sync_gaze with check=False."
    if not found.related and found.expected:
        raise Untrusted(
            f"{len(match.pairs)} triggers pair up, but gaze does not follow the eye "
            f"movements in the EEG (r = {found.correlation:.2f}). Are the files from "
            f"different people or sessions with the same trigger sequence? {keep}"
        )
    if found.related and (abs(found.lag) > _MAX_LAG or _is_off(segment)):
        text = (
            f"By the triggers, gaze {'leads' if found.lag > 0 else 'trails'} the eye "
            f"movements in the EEG by {1e3 * abs(found.lag):.0f} ms, so one side may "
            "get its triggers late. To align by the eye movements, pass method='eog'."
        )
        if abs(found.lag) > _MAX_LAG:
            raise Untrusted(f"{text} {keep}")
        segment.doubts += [text] if found.correlation > 0.3 else []
    broken = sync_eog.break_time(found) if found.related else None
    if broken and np.diff(np.searchsorted(segment.points[:, 0], broken))[0] < 2:
        raise Untrusted(f"{_broken(broken)} {keep}")
    return segment


def _broken(stretch: tuple[float, float]) -> str:
    return (
        f"Gaze follows the eye movements in the EEG, but not from {stretch[0]:.0f} to "
        f"{stretch[1]:.0f} s. {_JOIN_HINT}; otherwise crop that part."
    )


def _by_eog(eeg: Stretch, gaze: Stretch, lead: str) -> Segment:
    if not eeg.signal.data.size:
        raise Untrusted(f"{lead} recording has no usable EOG, EEG or MEG to align by.")
    fitted = sync_eog.align(eeg.signal, gaze.signal)
    segment = fitted and _segment(eeg, gaze, fitted[0], "eog", fitted[1])
    if not segment or not segment.check or not segment.confirmed:
        raise Untrusted(
            f"{lead} eye movements in the EEG match the gaze at no single offset. "
            "Check that both files are from one person and sitting, that they share at "
            "least 10 s, and that the eye artifacts are still in the EEG."
        )
    if broken := sync_eog.break_time(segment.check):
        raise Untrusted(_broken(broken))
    if segment.error > _MAX_ERROR:
        raise Untrusted(
            f"{lead} eye movements fix the alignment only to about "
            f"{1e3 * segment.error:.0f} ms: they are too few or too faint in the EEG, "
            f"or a clock jumps. {_JOIN_HINT}."
        )
    return segment
