"""Which of a recording's channels an ICA can use, when, and how it appears in them."""

from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger
from scipy.signal import detrend

from .._screen.findings import Fault, findings
from .._screen.screen import screened
from .._screen.slow import Slow
from .._utils import timeline
from .._utils.checks import fitted_picks
from .._utils.mne_compat import artifact_projector
from .._utils.spans import gaps, mask_to_spans, merge
from .relinked import pieces, relinked
from .unmixing import Mixture, mixture

# In an ICA's info["description"], which is saved with it.
EOG_APART_AT_FIT = "The EOG was filtered apart at the fit."
# What the other channels do not predict of one, over what the ICA expects. Simulated
# recordings have 0.5 to 1.3. Their eyes or muscles alone, in which the screening finds
# channels flat or loose, have under 0.2, and under 3 in those channels.
_ONGOING, _GROSS = 0.3, 5.0
_SCREENED = ("opticat", "gaze-icar")  # the methods that fit around broken channels
_SHORT, _MOST_EPOCHS = 10.0, 200  # seconds too few to show a high-pass; epochs read
_VISIBLE_LOW_PASS = 0.35  # of the rate: MNE's filter then leaves the top band empty
# The share of slope in what is unexplained of the EOG, over that in other channels.
# Real and simulated epochs gave under 3.7 if filtered alike, and over 4.3 if a
# high-pass at 1 Hz had skipped the EOG. Lower ones did little harm in an epoch.
_STEEPER = 4.0


class Match(NamedTuple):
    """An ICA, as it applies to one recording."""

    picks: np.ndarray  # the recording's channels that are used and corrected
    mixture: Mixture  # in those channels
    faults: dict[int, np.ndarray]  # rows of picks, and the spans in which they fail
    sound: np.ndarray  # the spans with no movement, and no fault that could spread
    hum: tuple[float, ...]  # Hz
    slow: Slow | None  # None if the method is one of MNE's, whose map stays as it is


def match(ica: mne.preprocessing.ICA, inst: timeline.Inst) -> Match:
    """Compare Raw or loaded Epochs with what the ICA was fitted to, and log changes."""
    check_shared_channels(ica, inst.ch_names)
    if "csd" in inst and "csd" not in ica:
        raise ValueError(
            "The ICA was fitted to voltages, but these data are current source "
            "densities. Apply the ICA first."
        )
    with mne.use_log_level("WARNING"):
        view = screened(inst)
    whole, found = _projected(ica, mixture(ica), inst.info), findings(view)
    lone = np.array(ica.ch_names)[whole.lone].tolist()

    def among(names: list[str]) -> tuple[np.ndarray, Mixture]:
        check_shared_channels(ica, names)
        picks = np.array([inst.ch_names.index(name) for name in names])
        return picks, whole.cut(np.array([ica.ch_names.index(n) for n in names]))

    _log("missing", [name for name in ica.ch_names if name not in inst.ch_names])
    names = [name for name in inst.ch_names if name in ica.ch_names]
    bad = set(view.info["bads"]) - {*ica.info["bads"], *found.broken}
    names = _without("marked bad", bad, names)
    eog = {inst.ch_names[pick] for pick in mne.pick_types(inst.info, eog=True)}
    if (
        eog.intersection(names)
        and EOG_APART_AT_FIT not in (ica.info["description"] or "")
        and (found.eog_apart or _skipped_by_high_pass(ica, inst, *among(names)))
    ):
        names = _without("not filtered like the other channels", eog, names)
    suspects = found.brief | found.broken
    suspects = {n: suspects[n] for n in names if n in suspects and n not in lone}
    faulty = _confirmed(inst, *among(names), suspects, ica.method in _SCREENED)
    names = _without("broken", set(faulty) & set(found.broken), names)

    picks, part = among(names)
    faults = _with_gaps(inst, picks, faulty)
    for row, spans in faults.items():
        seconds = np.diff(spans).sum() / inst.info["sfreq"]
        _log(f"faulty for {seconds:.1f} s", [names[row]])
    shared = [spans for row, spans in faults.items() if not part.lone[row]]
    sound = gaps(np.concatenate([found.spans, *shared]), timeline.runs(inst))
    part = relinked(ica, inst, picks, part, sound)
    slow = found.slow if ica.method in _SCREENED else None
    return Match(picks, part, faults, sound, found.hum, slow)


def _log(reason: str, names: list[str]) -> None:
    if names:
        logger.info(f"    Unmixing without {', '.join(names)}: {reason}")


def _without(reason: str, unused: set[str], names: list[str]) -> list[str]:
    _log(reason, [name for name in names if name in unused])
    return [name for name in names if name not in unused]


def check_shared_channels(ica: mne.preprocessing.ICA, names: list[str]) -> None:
    """Refuse anything but a fitted ICA that has at least two of these channels."""
    fitted_picks(ica, getattr(ica, "info", None))
    if (count := len(set(names) & set(ica.ch_names))) < 2:
        raise ValueError(
            f"Only {count} of the {len(ica.ch_names)} channels that the ICA was "
            "fitted with are here and sound. Apply it before dropping channels, and "
            "if they were renamed, restore the names in ica.ch_names."
        )


def _projected(ica: mne.preprocessing.ICA, whole: Mixture, info: mne.Info) -> Mixture:
    """Allow for projectors that were applied to only one of the fit and the data."""
    then, now = (artifact_projector(i, ica.ch_names) for i in (ica.info, info))
    rounding = 1e-4  # files keep projectors in single precision
    if np.allclose(then, now, atol=rounding):
        return whole
    logger.info("    Allowing for projectors that differ from those at the fit")
    values, vectors = np.linalg.eigh(then + now)
    return whole.changed(now, vectors[:, values < 2 - rounding])


def _unexplained(part: Mixture) -> np.ndarray:
    """Return filters for what the others miss of each channel, over its usual size."""
    # A direction that a reference emptied would outweigh all the others.
    filters = part.estimates() * part.scale @ part.space @ part.space.T / part.scale
    precision = filters.T @ filters
    return precision / np.sqrt(np.diag(precision).clip(1e-300))[:, None]


def _skipped_by_high_pass(
    ica: mne.preprocessing.ICA, inst: timeline.Inst, picks: np.ndarray, part: Mixture
) -> bool:
    """Tell whether the EOG missed a high-pass that these epochs are too short to show.

    The screening sees any low-pass, which would have come with the same call.
    """
    now, then, runs = inst.info, ica.info, timeline.runs(inst)
    eog = np.array(inst.get_channel_types(picks)) == "eog"
    if (
        now["highpass"] <= then["highpass"]
        or now["lowpass"] < min(then["lowpass"], _VISIBLE_LOW_PASS * now["sfreq"])
        or not 2 < np.diff(runs).max() < _SHORT * now["sfreq"]
        or eog.all()
    ):
        return False
    unexplained, slow, fast = _unexplained(part), 1e-300, 1e-300
    for start, stop in runs[:: len(runs) // _MOST_EPOCHS + 1]:
        data = unexplained @ timeline.read(inst, picks, start, stop)
        if np.isfinite(data).all():
            rest = detrend(data).var(axis=1)
            slow, fast = slow + data.var(axis=1) - rest, fast + rest
    slopes = np.broadcast_to(slow / fast, eog.shape)
    return bool(np.median(slopes[eog]) > _STEEPER * np.median(slopes[~eog]))


def _confirmed(
    inst: timeline.Inst,
    picks: np.ndarray,
    part: Mixture,
    suspects: dict[str, Fault],
    fit_screened: bool,
) -> dict[str, Fault]:
    """Return the faults to act on: all in a recording, only gross ones in other data.

    People also apply an ICA to one part of a simulation, and need it linear there.
    And a fit that was not screened has learned its odd channels, such as a reference.
    """
    if not suspects:
        return {}
    unexplained = _unexplained(part)

    def sizes(spans: np.ndarray) -> np.ndarray:
        parts = (
            np.nan_to_num(x, posinf=0, neginf=0) for x in pieces(inst, picks, spans)
        )
        return np.array([(unexplained @ data).std(axis=1) for data in parts])

    if fit_screened and np.median(sizes(timeline.runs(inst))) > _ONGOING:
        return suspects
    names = [inst.ch_names[pick] for pick in picks]
    return {
        name: fault
        for name, fault in suspects.items()
        if sizes(fault.spans)[:, names.index(name)].max() > _GROSS
    }


def _with_gaps(
    inst: timeline.Inst, picks: np.ndarray, faults: dict[str, Fault]
) -> dict[int, np.ndarray]:
    """Return each row's faulty spans, and those with NaN, which may be marked BAD."""
    names = [inst.ch_names[pick] for pick in picks]
    found = {row: [faults[n].spans] for row, n in enumerate(names) if n in faults}
    for start, stop in timeline.chunks(0, timeline.n_samples(inst), len(picks)):
        lost = ~np.isfinite(timeline.read(inst, picks, start, stop))
        for row in np.flatnonzero(lost.any(axis=1)).tolist():
            found.setdefault(row, []).append(mask_to_spans(lost[row]) + start)
    return {row: merge(np.concatenate(spans), 1)[0] for row, spans in found.items()}
