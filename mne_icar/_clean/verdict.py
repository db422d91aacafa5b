"""Whether a cleaning can be trusted. docs/report.md lists these criteria."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .outcome import Outcome


class Criterion(NamedTuple):
    """Limits on one of `Measures.fractions`."""

    field: str  # of Measures
    label: str
    check: float
    poor: float


CRITERIA = {
    "corneoretinal_left": Criterion(
        "corneoretinal", "horizontal eye movements", 0.25, 0.5
    ),
    "vertical_left": Criterion("vertical", "vertical eye movements", 0.25, 0.5),
    "blink_left": Criterion("blink", "blinks", 0.25, 0.5),
    "spike_left": Criterion("spike_net", "saccadic spike", 0.35, 0.75),
    "signal_change": Criterion(
        "overcorrection", "signal without eye movements", 0.4, 0.8
    ),
}
_FEWEST_SACCADES = 20
_SPIKE_OVER_FLOOR = 1.2


class Verdict(NamedTuple):
    """The worst level among the findings, and the findings, worst first."""

    level: str
    reasons: list[str]


def judge(result: Outcome) -> Verdict:
    """Apply the criteria."""
    findings = [
        *result._evidence.decision.findings,
        *_measures(result),
        *_events(result),
    ]
    if not result._evidence.removed:
        findings += [("poor", "No component was removed: the data are as they were.")]
    said = {text for _, text in findings}
    findings += [("check", f"Warning: {t}") for t in result.warnings if t not in said]
    findings.sort(key=lambda finding: finding[0] != "poor")
    return Verdict(findings[0][0] if findings else "good", [t for _, t in findings])


def _measures(result: Outcome) -> Iterator[tuple[str, str]]:
    quality = result.quality
    for key, value in quality.fractions().items():
        field, label, check, poor = CRITERIA[key]
        if value > check:
            text = (
                f"The {label} changed by {value:.0%}."
                if key == "signal_change"
                else f"{value:.0%} of the artifact of the {label} is left."
            )
            yield "poor" if value > poor else "check", text
        # Many tasks, such as reading, have no vertical saccades to measure.
        elif np.isnan(value) and key != "vertical_left":
            why = quality.reasons.get(
                field.removesuffix("_net"), "Nothing stood out before the cleaning."
            )
            yield "check", f"No measure of the {label}. {why}"


def _events(result: Outcome) -> Iterator[tuple[str, str]]:
    quality = result.quality
    if result.sync is not None and result.sync.eog_check == "failed":
        yield "poor", "The eye movements in the data contradict the synchronisation."
    if quality.spike_before < _SPIKE_OVER_FLOOR * quality.spike_floor_before:
        text = "No spike stands out at the saccades' onsets"
        yield "check", f"{text}: they may be imprecise, or the data slow or low-passed."
    if np.isfinite(quality.spike) and quality.n_saccades < _FEWEST_SACCADES:
        count = quality.n_saccades
        yield "check", f"The measures rest on {count} rightward saccades only."
