"""The report's own figures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.head import positions
from ..evaluate._excerpt import Activity, Excerpt
from ._figure import SCALES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS, _MOST_BARS = 6, 10
_HIGHEST = 100.0  # Hz; the spike and the mains lie below it
_FEWEST_FOR_MAP = 4  # placed channels; with fewer, the weights are drawn as bars


def draw_excerpt(excerpt: Excerpt, kind: str) -> "Figure":
    """Draw the traces before and after on one scale, over the eye events."""
    from matplotlib.figure import Figure

    scale, unit = SCALES[kind]
    data = scale * (excerpt.data - np.median(excerpt.data, axis=2, keepdims=True))
    gap = float(f"{0.7 * np.nan_to_num(np.ptp(data, axis=2)).max() or 1:.1g}")
    levels = -gap * np.arange(len(excerpt.names))
    figure = Figure(figsize=(10.5, 4.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for panel, traces, title in zip(axes, data, ("Before", "After"), strict=True):
        _shade(panel, excerpt, labelled=title == "After")
        panel.plot(excerpt.times, traces.T + levels, color="0.15", linewidth=0.6)
        panel.set(title=title, xlabel="Time (s)", xlim=excerpt.times[[0, -1]])
    axes[0].set_yticks(levels, excerpt.names, parse_math=False)
    axes[0].set_ylabel(f"{gap:g} {unit} between traces")
    if any(map(len, excerpt.events.values())):
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _shade(panel: Any, excerpt: Excerpt, labelled: bool = False) -> None:
    for event, color in (("saccade", "C2"), ("blink", "C1")):
        spans = excerpt.events[event]
        if len(spans):
            panel.broken_barh(
                np.c_[spans[:, 0], np.diff(spans)],
                (0, 1),
                transform=panel.get_xaxis_transform(),
                color=color,
                alpha=0.25,
                lw=0,
                label=event if labelled else None,
            )


def draw_activity(activity: Activity, excerpt: Excerpt) -> "Figure":
    """Draw each component's spectrum, a few seconds of it, and its whole course."""
    from matplotlib.figure import Figure

    count = len(activity.numbers)
    height = 1.05 * count + 0.85
    figure = Figure(figsize=(10.5, height))
    margins = {"left": 0.07, "right": 0.99, "wspace": 0.06, "hspace": 0.12}
    margins |= {"bottom": 0.5 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(count, 3, width_ratios=[2, 3, 3], **margins)
    axes = grid.subplots(sharex="col", squeeze=False)
    shown = (activity.freqs > 0) & (activity.freqs <= _HIGHEST)
    for row, (spectrum, brief, whole) in enumerate(axes):
        power = activity.power[row, shown]
        if power.all():
            spectrum.semilogx(activity.freqs[shown], 10 * np.log10(power / power.max()))
        spectrum.set(ylabel=f"Comp. {activity.numbers[row]}")
        _shade(brief, excerpt)
        for panel, times, values in (
            (brief, excerpt.times, activity.excerpt[row]),
            (whole, activity.times, activity.course[row]),
        ):
            panel.plot(times, values, color="0.15", linewidth=0.6)
            panel.set(yticks=[], xlim=times[[0, -1]])
    spectrum.xaxis.set_major_formatter("{x:g}")
    titles = ("Spectrum (dB)", "At saccades (green) and blinks (orange)", "Throughout")
    labels = ("Frequency (Hz)", "Time (s)", "Time (s)")
    for column, title, label in zip(axes.T, titles, labels, strict=True):
        column[0].set_title(title, fontsize=10)
        column[-1].set_xlabel(label)
    return figure


def draw_components(ica: mne.preprocessing.ICA, titles: Mapping[int, str]) -> "Figure":
    """Draw components as scalp maps or, without positions, as their largest weights."""
    from matplotlib.figure import Figure

    types = np.array(ica.info.get_channel_types())
    placed = np.isfinite(positions(ica.info, np.arange(len(types)))).all(axis=1)
    # Gradiometers show the same field as magnetometers, less plainly.
    kinds = ("eeg", "mag" if "mag" in types else "grad")
    groups = [np.flatnonzero(placed & (types == kind)) for kind in kinds]
    groups = [rows for rows in groups if len(rows) >= _FEWEST_FOR_MAP] or [
        np.empty(0, int)
    ]
    lines = -(-len(titles) // _COLUMNS) * len(groups)
    figure = Figure(figsize=(10.5, 2.1 * lines))
    # Fixed margins: an automatic layout of so many panels is slow.
    gap = 0.08 if len(groups[0]) else 0.7
    margins: dict[str, Any] = {
        "left": 0.02 + gap / 12,
        "right": 0.99 - gap / 30,
        "wspace": gap,
    }
    margins |= {"bottom": 0.04 / lines, "top": 1 - 0.2 / lines, "hspace": 0.35}
    grid = figure.add_gridspec(lines, _COLUMNS, **margins)
    patterns = ica.get_components()
    for place, (number, title) in enumerate(titles.items()):
        line, column = divmod(place, _COLUMNS)
        for offset, rows in enumerate(groups):
            panel = figure.add_subplot(grid[line * len(groups) + offset, column])
            if not _topomap(panel, patterns[:, number], ica.info, rows):
                _bars(panel, patterns[:, number], ica.ch_names)
            panel.set_title(types[rows[0]] if offset else title, fontsize=9)
    return figure


def _topomap(panel: Any, pattern: np.ndarray, info: mne.Info, rows: np.ndarray) -> bool:
    if not len(rows):
        return False
    picked = mne.pick_info(info, rows)
    try:
        mne.viz.plot_topomap(pattern[rows], picked, axes=panel, contours=0, show=False)
    except (ValueError, RuntimeError):  # overlapping positions, unpaired gradiometers
        panel.clear()
        return False
    return True


def _bars(panel: Any, pattern: np.ndarray, names: list[str]) -> None:
    rows = np.argsort(np.abs(pattern))[-_MOST_BARS:]
    places, values = np.arange(len(rows)), pattern[rows] / np.abs(pattern).max()
    panel.barh(places, values, color=np.where(values > 0, "C3", "C0"))
    panel.set_yticks(places, [names[r][:12] for r in rows], size=7, parse_math=False)
    panel.set(xlim=(-1.05, 1.05), xticks=[])
