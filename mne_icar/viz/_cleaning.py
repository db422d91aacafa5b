"""The report's own figures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.head import positions
from ..evaluate._excerpt import Excerpt
from ._figure import SCALES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS, _MOST_BARS = 6, 10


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
        for event, color in (("saccade", "C2"), ("blink", "C1")):
            for number, span in enumerate(excerpt.events[event]):
                label = event if number == 0 and title == "After" else None
                panel.axvspan(*span, color=color, alpha=0.25, lw=0, label=label)
        panel.plot(excerpt.times, traces.T + levels, color="0.15", linewidth=0.6)
        panel.set(title=title, xlabel="Time (s)", xlim=excerpt.times[[0, -1]])
    axes[0].set_yticks(levels, excerpt.names, parse_math=False)
    axes[0].set_ylabel(f"{gap:g} {unit} between traces")
    if any(map(len, excerpt.events.values())):
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_components(ica: mne.preprocessing.ICA, titles: Mapping[int, str]) -> "Figure":
    """Draw components as scalp maps or, without positions, as their largest weights."""
    from matplotlib.figure import Figure

    types = np.array(ica.info.get_channel_types())
    placed = np.isfinite(positions(ica.info, np.arange(len(types)))).all(axis=1)
    # Gradiometers show the same field as magnetometers, less plainly.
    kinds = ("eeg", "mag" if "mag" in types else "grad")
    groups = [np.flatnonzero(placed & (types == kind)) for kind in kinds]
    groups = [rows for rows in groups if len(rows) > 3] or [np.empty(0, int)]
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
