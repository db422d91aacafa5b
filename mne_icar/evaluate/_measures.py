"""What a correction left of the eyes' artifacts, and what it took from the brain."""

from dataclasses import asdict, dataclass, field
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose

from ..gaze._events import Descriptions
from ._averages import Averages, compare
from ._channels import UNITS, Picks

CORNEORETINAL, SPIKE = (0.01, 0.2), (-0.008, 0.004)
_BEFORE_SPIKE = (-0.022, -0.012)
_FLOOR_SHIFT = -0.058
_NEEDS = {
    "corneoretinal": "right",
    "spike": "right",
    "vertical": "vertical",
    "blink": "blink",
    "overcorrection": "quiet",
}


@dataclass(frozen=True)
class Measures:
    """The result of `measure`, in ``unit``; NaN where ``reasons`` says why.

    Attributes
    ----------
    corneoretinal, corneoretinal_before : float
        Right minus left frontal EEG, 10 to 200 ms after rightward saccades. Where
        there is no such pair, as in MEG, the field along the uncorrected one.
    spike, spike_before : float
        Global field power from -8 to 4 ms around rightward saccades.
    spike_floor, spike_floor_before : float
        The same from -66 to -54 ms: what noise alone gives.
    spike_net, spike_net_before : float
        The spike of saccades in all directions, against a baseline just before it and
        less the noise's power. It can tell smaller residues apart than ``spike``.
    vertical, vertical_before, blink, blink_before : float
        The field of vertical saccades, and of blinks, along the uncorrected one.
    overcorrection : float
        Global field power of what was removed while the eyes were still.
    signal : float
        Global field power of the uncorrected data at those moments.
    overcorrection_source : "stimulus" | "fixation" | None
        Whether those two come from the stimulus-locked average, or from unaveraged
        steady fixation, which gives larger values.
    n_saccades, n_quiet : int
        The rightward saccades used, and the stimuli or stretches of fixation.
    ch_type, unit : str
        ``"eeg"`` and ``"V"``, ``"mag"`` and ``"T"``, or ``"grad"`` and ``"T/m"``.
    reasons : dict of str
        For each measure that is NaN, why.
    notes : list of str
        Cautions about the measures that were computed.
    """

    ch_type: str
    unit: str
    corneoretinal: float = np.nan
    corneoretinal_before: float = np.nan
    spike: float = np.nan
    spike_before: float = np.nan
    spike_floor: float = np.nan
    spike_floor_before: float = np.nan
    spike_net: float = np.nan
    spike_net_before: float = np.nan
    vertical: float = np.nan
    vertical_before: float = np.nan
    blink: float = np.nan
    blink_before: float = np.nan
    overcorrection: float = np.nan
    signal: float = np.nan
    overcorrection_source: str | None = None
    n_saccades: int = 0
    n_quiet: int = 0
    reasons: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain Python values."""
        return asdict(self)

    def fractions(self) -> dict[str, float]:
        """Return each measure relative to the uncorrected data; 0 is best.

        The keys are ``corneoretinal_left``, ``vertical_left``, ``blink_left``,
        ``spike_left`` (from ``spike_net``) and ``signal_change``. A fraction is NaN
        if its measure is, or if there was no artifact to begin with.
        """
        pairs = {
            "corneoretinal_left": (self.corneoretinal, self.corneoretinal_before),
            "vertical_left": (self.vertical, self.vertical_before),
            "blink_left": (self.blink, self.blink_before),
            "spike_left": (self.spike_net, self.spike_net_before),
            "signal_change": (self.overcorrection, self.signal),
        }
        return {k: float(abs(a / b)) if b else np.nan for k, (a, b) in pairs.items()}


@verbose
def measure(
    before: mne.io.BaseRaw,
    after: mne.io.BaseRaw,
    *,
    stimulus: Any = None,
    picks: Picks = None,
    descriptions: Descriptions = None,
    verbose: bool | str | int | None = None,
) -> Measures:
    """Measure the under- and overcorrection of any eye-artifact correction.

    The measures are those of Dimigen (2020), on averages in the average reference.

    Parameters
    ----------
    before : mne.io.Raw
        The recording, best unfiltered. Its eye events are used, or else detected.
        Neither recording is changed or copied, and neither need be preloaded.
    after : mne.io.Raw
        The same samples after the correction.
    stimulus : str | list of str | ndarray, shape (n_events, 3) | None
        The stimuli for overcorrection, as annotation names or MNE events. None takes
        the annotations that start with "stimulus" and, if under five of them are free
        of eye movements, steady fixation.
    picks : "eeg" | "mag" | "grad" | list of str | None
        The channels; None is the first of those types that is there. EOG channels
        count only if named, and must then share the EEG's reference.
    descriptions : dict | None
        Your own names of eye events, as for `mne_icar.find_bads_gaze`.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    measures : Measures
        The residues before and after, and the overcorrection.

    Examples
    --------
    >>> from mne_icar import evaluate, simulation
    >>> raw = simulation.simulate(duration=40, rng=0).raw
    >>> result = evaluate.measure(raw, evaluate.msec(raw).apply(raw.copy()))
    >>> abs(result.corneoretinal) < result.corneoretinal_before / 5
    True
    """
    result = summarize(compare(before, after, stimulus, picks, descriptions))
    for name, reason in result.reasons.items():
        logger.info(f"No measure of {name}: {reason}")
    return result


def summarize(averages: Averages) -> Measures:
    """Compute the measures from averages of the data before and after."""
    channels, times = averages.channels, averages.times
    data = {
        key: channels.referenced(both[:, : len(channels.names)])
        for key, both in averages.data.items()
    }
    step = times[1] - times[0]

    def during(window: tuple[float, float]) -> np.ndarray:
        return np.flatnonzero((times > window[0] - 1e-6) & (times < window[1] + 1e-6))

    def along(fields: np.ndarray, template: np.ndarray) -> np.ndarray:
        # Frontal channels only: behind them, the lambda wave is as large.
        template = template * channels.frontal
        size = np.linalg.norm(template) * np.sqrt(channels.frontal.sum())
        return fields @ template / (size or 1.0)

    values: dict[str, Any] = {}
    pairs, notes = {}, list(averages.notes)
    plateau = {
        key: data[key][..., during(CORNEORETINAL)].mean(axis=2)
        for key in ("right", "left", "vertical")
        if key in data
    }
    if "right" in data:
        right = plateau["right"]
        if channels.lateral is not None:
            pairs["corneoretinal"] = right @ channels.lateral
        else:
            opposite = plateau["left"][0] if "left" in plateau else 0
            pairs["corneoretinal"] = along(right, right[0] - opposite)
        power = field_power(data["right"])
        pairs["spike"] = power[:, during(SPIKE)].mean(axis=1)
        earlier = during(SPIKE) + round(_FLOOR_SHIFT / step)
        pairs["spike_floor"] = power[:, earlier].mean(axis=1)
        pairs["spike_net"] = _net_spike(
            data["any"],
            during(SPIKE),
            during(_BEFORE_SPIKE),
            round(_FLOOR_SHIFT / step),
        )
        if (count := averages.counts["right"]) < 20:
            notes.append(f"With {count} rightward saccades, the residues are noisy.")
        if step > 1 / 200:
            notes.append(f"At {1 / step:.0f} Hz, much of the spike is not recorded.")
    if "vertical" in data:
        pairs["vertical"] = along(plateau["vertical"], plateau["vertical"][0])
    if "blink" in data:
        blink = data["blink"].mean(axis=2)
        pairs["blink"] = along(blink, blink[0])
    for name, (before, after) in pairs.items():
        values |= {f"{name}_before": float(before), name: float(after)}
    if "quiet" in data:
        before, after = data["quiet"]
        values["overcorrection"] = float(field_power(before - after).mean())
        values["signal"] = float(field_power(before).mean())
    return Measures(
        channels.kind,
        UNITS[channels.kind],
        **values,
        overcorrection_source=averages.quiet_source,
        n_saccades=averages.counts["right"],
        n_quiet=averages.counts.get("quiet", 0),
        reasons={k: averages.reasons[v] for k, v in _NEEDS.items() if v not in data},
        notes=notes,
    )


def _net_spike(
    data: np.ndarray, spike: np.ndarray, baseline: np.ndarray, shift: int
) -> np.ndarray:
    def power(lag: int) -> np.ndarray:
        level = data[..., baseline + lag].mean(axis=2, keepdims=True)
        return np.mean((data[..., spike + lag] - level) ** 2, axis=(1, 2))

    floor = np.mean([power(lag) for lag in range(shift, shift // 2)], axis=0)
    return np.sqrt(np.maximum(power(0) - floor, 0))


def field_power(data: np.ndarray) -> np.ndarray:
    """Return the RMS across channels, which is the SD in the average reference."""
    return np.sqrt(np.mean(data**2, axis=-2))
