"""Which of a recording's channels an ICA can use, when, and how it appears in them."""

from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger

from .._screen.eog import eog_filtered_apart
from .._screen.findings import findings
from .._screen.screen import screened
from .._utils import timeline
from .._utils.checks import fitted_picks
from .._utils.mne_compat import artifact_projector
from .._utils.spans import gaps, mask_to_spans, merge
from .relinked import relinked
from .unmixing import Mixture, lone_channels, mixture

# In an ICA's info["description"], which is saved with it.
EOG_APART_AT_FIT = "The EOG was filtered apart at the fit."


class Match(NamedTuple):
    """An ICA, as it applies to one recording."""

    picks: np.ndarray  # the recording's channels that are used and corrected
    mixture: Mixture  # in those channels
    faults: dict[int, np.ndarray]  # rows of picks, and the spans in which they fail


def match(ica: mne.preprocessing.ICA, inst: timeline.Inst) -> Match:
    """Compare Raw or loaded Epochs with what the ICA was fitted to, and log changes."""
    fitted_picks(ica, ica.info or inst.info)
    with mne.use_log_level("WARNING"):
        view = screened(inst)
    whole = _projected(ica, mixture(ica), inst.info)
    where = {name: pick for pick, name in enumerate(inst.ch_names)}
    unused = _unusable(ica, view, where)
    if unused or whole.fitted is None:
        for row in np.flatnonzero(lone_channels(mixture(ica))):
            unused.setdefault(ica.ch_names[row], "broken at the fit")
    for reason in dict.fromkeys(unused.values()):
        names = [name for name in unused if unused[name] == reason]
        logger.info(f"    Unmixing without {names}: {reason}")

    names = sorted(set(ica.ch_names) - set(unused), key=where.__getitem__)
    if len(names) < 2:
        raise ValueError(
            "Under two of the channels that the ICA was fitted with can be used here: "
            f"{unused}. If they were renamed, restore the names in ica.ch_names."
        )
    picks = np.array([where[name] for name in names])
    if "csd" in inst.get_channel_types(picks) and "csd" not in ica.get_channel_types():
        raise ValueError(
            "The ICA was fitted to voltages, but these data are current source "
            "densities. Apply the ICA first."
        )
    spans = _faults(view, picks)
    for row, own in spans.items():
        seconds = np.diff(own).sum() / inst.info["sfreq"]
        logger.info(f"    Unmixing without {names[row]} for {seconds:.1f} s of faults")
    part = whole.cut(np.array([ica.ch_names.index(name) for name in names]))
    taken = np.concatenate([findings(view).spans, *spans.values()])
    sound = gaps(taken, timeline.runs(inst))
    return Match(picks, relinked(ica, inst, picks, part, sound), spans)


def _projected(ica: mne.preprocessing.ICA, whole: Mixture, info: mne.Info) -> Mixture:
    """Allow for projectors that were applied to only one of the fit and the data."""
    then, now = (artifact_projector(i, ica.ch_names) for i in (ica.info, info))
    if np.allclose(then, now, atol=1e-4):  # files keep them in single precision
        return whole
    logger.info("    Allowing for projectors that differ from those at the fit")
    values, vectors = np.linalg.eigh(then + now)
    return whole.changed(now, vectors[:, values < 2 - 1e-4])


def _unusable(
    ica: mne.preprocessing.ICA, view: timeline.Inst, where: dict[str, int]
) -> dict[str, str]:
    """Return the ICA's channels that are of no use here, with the reasons."""
    unused, broken = {}, findings(view).broken
    for name in ica.ch_names:
        if name not in where:
            unused[name] = "missing"
        elif name in broken:
            unused[name] = "broken"
        elif name in view.info["bads"] and name not in ica.info["bads"]:
            unused[name] = "marked bad"
    picks = np.array([where[name] for name in ica.ch_names if name not in unused], int)
    if EOG_APART_AT_FIT not in (ica.info["description"] or "") and len(picks):
        if eog_filtered_apart(view, picks):
            for pick in np.intersect1d(picks, mne.pick_types(view.info, eog=True)):
                unused[view.ch_names[pick]] = "not filtered like the other channels"
    return unused


def _faults(view: timeline.Inst, picks: np.ndarray) -> dict[int, np.ndarray]:
    """Return the spans of the screening's brief faults, and of any NaN besides."""
    brief, names = findings(view).brief, [view.ch_names[pick] for pick in picks]
    found = {row: [brief[n].spans] for row, n in enumerate(names) if n in brief}
    for start, stop in timeline.chunks(0, timeline.n_samples(view), len(picks)):
        lost = ~np.isfinite(timeline.read(view, picks, start, stop))
        for row in np.flatnonzero(lost.any(axis=1)).tolist():
            found.setdefault(row, []).append(mask_to_spans(lost[row]) + start)
    return {row: merge(np.concatenate(spans), 1)[0] for row, spans in found.items()}
