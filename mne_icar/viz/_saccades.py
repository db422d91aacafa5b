"""Figures of the saccades' measures."""

from contextlib import suppress
from typing import TYPE_CHECKING

import mne
import numpy as np

from ._figure import finish

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"deg": "°", "px": "px", None: "unknown unit"}
_SECTORS = 24  # bars around the circle, with one centred on each axis


def plot_main_sequence(
    inst: mne.Annotations | mne.io.BaseRaw, *, show: bool = True
) -> "Figure":
    """Plot the saccades' peak velocity against their amplitude.

    Real saccades lie along one line. A cloud away from it is noise or blinks.

    Parameters
    ----------
    inst : mne.Annotations | mne.io.Raw
        Saccades that `annotate_eye_movements` found in gaze channels.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, with logarithmic axes.

    Examples
    --------
    >>> from mne_icar import annotate_eye_movements, simulation, viz
    >>> raw = simulation.simulate("reading", duration=20, rng=0).raw
    >>> found = annotate_eye_movements(raw, verbose=False)
    >>> figure = viz.plot_main_sequence(found, show=False)
    """
    import matplotlib.pyplot as plt
    from matplotlib.ticker import LogLocator, NullFormatter

    extras = _measured(inst, "amplitude", "peak_velocity")
    units = {extra.get("unit") for extra in extras}
    if len(units) > 1:
        raise ValueError(
            f"The saccades are in different units, {sorted(map(str, units))}. Plot "
            "each set of annotations on its own."
        )
    unit = _UNITS.get(units.pop(), _UNITS[None])
    figure, axes = plt.subplots(figsize=(5, 4), layout="constrained")
    amplitude = [extra["amplitude"] for extra in extras]
    velocity = [extra["peak_velocity"] for extra in extras]
    axes.loglog(amplitude, velocity, ".", markersize=4, alpha=0.5)
    for axis in (axes.xaxis, axes.yaxis):  # the default labels collide on a short axis
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.set(
        xlabel=f"Amplitude ({unit})",
        ylabel=f"Peak velocity ({unit}/s)",
        title=f"Main sequence of {len(extras)} saccades",
    )
    return finish(figure, show)


def plot_directions(
    inst: mne.Annotations | mne.io.BaseRaw, *, show: bool = True
) -> "Figure":
    """Plot how many saccades go in each direction, in sectors of 15 degrees.

    Parameters
    ----------
    inst : mne.Annotations | mne.io.Raw
        Saccades from `annotate_eye_movements`. Those without a direction are left out.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, with a polar histogram.

    Examples
    --------
    >>> from mne_icar import annotate_eye_movements, simulation, viz
    >>> raw = simulation.simulate("reading", duration=20, rng=0).raw
    >>> found = annotate_eye_movements(raw, verbose=False)
    >>> figure = viz.plot_directions(found, show=False)
    """
    import matplotlib.pyplot as plt
    from matplotlib.ticker import MaxNLocator

    directions = np.array([e["direction"] for e in _measured(inst, "direction")])
    width = 360 / _SECTORS
    sectors = np.round(directions / width).astype(int) % _SECTORS
    counts = np.bincount(sectors, minlength=_SECTORS)
    figure, axes = plt.subplots(
        figsize=(4.5, 4.5), layout="constrained", subplot_kw={"projection": "polar"}
    )
    middles = np.radians(np.arange(_SECTORS) * width)
    axes.bar(middles, counts, np.radians(width), edgecolor="white")
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["right", "up", "left", "down"])
    axes.set_yticks(MaxNLocator(4, integer=True).tick_values(0, counts.max())[1:])
    axes.set(title=f"Directions of {len(directions)} saccades")
    return finish(figure, show)


def _measured(inst: mne.Annotations | mne.io.BaseRaw, *keys: str) -> list[dict]:
    """Return the extras of the saccades that have all of these measures."""
    annotations = inst.annotations if isinstance(inst, mne.io.BaseRaw) else inst
    if not isinstance(annotations, mne.Annotations):
        raise TypeError(
            f"inst must be MNE Annotations or a Raw, got {type(inst).__name__}."
        )
    rows = np.flatnonzero(annotations.description == "saccade")
    extras = []
    for extra in (annotations.extras[row] for row in rows.tolist()):
        with suppress(TypeError, ValueError):  # BIDS gives numbers as text, or "n/a"
            numbers = {key: float(extra.get(key)) for key in keys}
            if np.isfinite(list(numbers.values())).all():
                extras.append(dict(extra) | numbers)
    if not extras:
        raise ValueError(
            f"None of the {len(rows)} 'saccade' annotations has {' and '.join(keys)} "
            "in its extras. Get them from annotate_eye_movements on a recording with "
            "gaze channels."
        )
    return extras
