"""Choosing the ocular components: over a threshold, and with evidence."""

from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np

from .._screen.findings import findings
from .._utils import timeline
from .._utils.checks import check_number
from .._utils.spans import gaps
from ..gaze._events import Descriptions
from ..methods._eye_training import FEW_SACCADES
from .eog import eog_episodes
from .evidence import beyond_chance, without_largest
from .ratios import Activity, Ratios

PUBLISHED = 1.1  # Plöchl et al. (2012); it leaves a tenth for chance
_BLINK = 3.0  # the default of blink_threshold
_STRICTER = 2.0  # times that, for ratios whose events are chosen or trimmed
# Of a threshold, what must remain without the largest events: saccades of many sizes
# lose a tenth by that, and brain signal falls to 0.7 of it or less.
_REMAINS = 0.8
_PLAUSIBLE = 6  # components: two axes, the lids and the spike, with one to spare
_VISIBLE = 1.0  # degrees: smaller saccades need not show in any component
_OWN = 0.99  # of a component's map in one broken channel


class Decision(NamedTuple):
    """Which components are the eyes', and why."""

    ratios: Ratios
    reasons: dict[int, str]  # for each flagged component, the most saccadic first
    spared: dict[int, str]  # why a component above a threshold was not flagged
    rule: str  # for a methods section
    findings: list[tuple[str, str]]  # "note", "check" or "poor", with a reason


def check_thresholds(threshold: float, blink_threshold: float | None) -> None:
    """Refuse thresholds that are not positive numbers."""
    for name, value in (("threshold", threshold), ("blink_threshold", blink_threshold)):
        if value != np.inf and (value is not None or name == "threshold"):
            check_number(name, value, zero=True)


class Weighing:
    """What the data say about each component, whatever the thresholds."""

    def __init__(
        self,
        ica: mne.preprocessing.ICA,
        inst: timeline.Inst,
        descriptions: Descriptions,
    ) -> None:
        self.seen = seen = Activity(ica, inst, descriptions)
        groups = {"saccade": seen.saccades, "blink": seen.blinks}
        if len(seen.saccades) < FEW_SACCADES:
            groups["EOG"] = eog_episodes(seen)
            seen.steady = gaps(groups["EOG"], seen.steady)
        matched = [
            seen.parts(int(np.median(np.diff(spans)))) if len(spans) else spans
            for spans in groups.values()
        ]
        # Few fixations are whole in an epoch, and those are the short ones.
        parts = seen.parts() if isinstance(inst, mne.BaseEpochs) else matched[0][:0]
        fixations, steady, *rest = seen.variances(
            seen.fixations, parts, *groups.values(), *matched
        )
        during, beside = rest[: len(groups)], rest[len(groups) :]
        self.ratios = seen.ratios(during[0], fixations, during[1])
        against = [steady if len(steady) else fixations, *beside[1:]]
        self.counts = {kind: len(spans) for kind, spans in groups.items()}
        self.trimmed = dict(
            zip(groups, map(without_largest, during, against), strict=True)
        )
        self.certain = dict(
            zip(groups, map(beyond_chance, during, beside), strict=True)
        )
        maps = ica.get_components() ** 2
        broken = np.isin(ica.ch_names, list(findings(seen.inst).broken))
        self.faults = maps[broken].max(axis=0, initial=0) > _OWN * maps.sum(axis=0)

    def decide(self, threshold: float, blink_threshold: float | None) -> Decision:
        """Apply the thresholds; without one for blinks, the published rule alone."""
        ratios, published = self.ratios, blink_threshold is None
        reasons, spared = {}, {}
        for number in ratios.order().tolist():
            doubts = dict(self._doubts(number, threshold, blink_threshold))
            sure = [kind for kind, doubt in doubts.items() if published or not doubt]
            if sure:
                reasons[number] = (
                    f"Eye artifact ({' and '.join(sure)} ratio above threshold)"
                )
            elif doubts:
                kind, doubt = next(iter(doubts.items()))
                spared[number] = f"Kept: its {kind} ratio {doubt}"
        usual = (
            self.decide(PUBLISHED, blink_threshold) if threshold < PUBLISHED else None
        )
        notes = usual.findings if usual else list(self._review(len(reasons)))
        rule = self._rule(threshold, blink_threshold)
        return Decision(ratios, reasons, spared, rule, notes)

    def _doubts(
        self, number: int, threshold: float, blink_threshold: float | None
    ) -> Iterator[tuple[str, str]]:
        """Yield each ratio that is over its threshold, and what speaks against it."""
        limit = np.inf if blink_threshold is None else blink_threshold
        tests = {
            "saccade": (self.ratios.saccade, threshold, PUBLISHED),
            # Unmarked lid movements in a few fixations must not hide the blinks.
            "blink": (
                np.fmax(self.ratios.blink, self.trimmed["blink"] / _STRICTER),
                limit,
                _BLINK,
            ),
        }
        if "EOG" in self.trimmed:
            tests["EOG"] = (self.trimmed["EOG"], _STRICTER * limit, _BLINK)
        for kind, (values, least, usual) in tests.items():
            if not values[number] > least:
                continue
            if self.faults[number]:
                yield kind, "is that of a broken channel"
            elif least <= 1:  # the user asks for components with no excess at all
                yield kind, ""
            elif not self.trimmed[kind][number] > _REMAINS * min(least, usual):
                yield kind, "rests on a few events, or on short fixations"
            else:
                yield kind, "" if self.certain[kind][number] else "may be chance"

    def _review(self, count: int) -> Iterator[tuple[str, str]]:
        """Yield a level and a reason for what the user should know."""
        events, saccades = self.seen.events, self.counts["saccade"]
        total = len(self.ratios.saccade)
        small = (events.amplitudes < _VISIBLE).sum() > len(events.amplitudes) / 2
        expected = saccades >= FEW_SACCADES and not (small or events.from_eeg)
        if expected and not count and not (self.ratios.saccade > PUBLISHED).any():
            text = (
                "No component is more active in saccades than in fixations (the "
                f"largest ratio is {np.nanmax(self.ratios.saccade):.2f}). Unless the "
                "data are already clean, the eye events may not line up with them: "
                "check the synchronisation, and any shift of the annotations or epochs."
            )
            yield "poor", text
        elif count > max(total // 3, _PLAUSIBLE) or count == total:
            text = (
                f"{count} of {total} components are flagged, more than the eyes "
                "explain, and brain signal with them. Look at them with "
                "mne_icar.viz.plot_ratios and ica.plot_components, and raise the "
                "thresholds if they are not ocular."
            )
            yield "poor" if count >= total / 2 else "check", text
        elif not count:
            text = (
                f"No component stands out in the {saccades} saccades and "
                f"{self.counts['blink']} blinks, so there is no eye artifact to remove."
            )
            yield "note", text

    def _rule(self, threshold: float, blink_threshold: float | None) -> str:
        tests = [
            f"during saccades exceeded {threshold:g} times that during fixations "
            "(Plöchl et al., 2012)"
        ]
        if blink_threshold is None:
            return f"Components were flagged if their variance {tests[0]}."
        if self.counts["blink"]:
            tests.append(f"during blinks exceeded {blink_threshold:g} times that")
        if self.counts.get("EOG"):
            limit = _STRICTER * blink_threshold
            tests.append(f"during deflections of the EOG exceeded {limit:g} times that")
        return (
            f"Components were flagged if their variance {', or if it '.join(tests)}, "
            "provided that the excess remained without the largest events and was "
            "beyond chance (rank test against equally long pieces of fixation, "
            "p < 0.01, Bonferroni-corrected)."
        )


def decide(
    ica: mne.preprocessing.ICA,
    inst: timeline.Inst,
    threshold: float,
    blink_threshold: float | None,
    descriptions: Descriptions,
) -> Decision:
    """Choose the ocular components, without touching the ICA."""
    return Weighing(ica, inst, descriptions).decide(threshold, blink_threshold)
