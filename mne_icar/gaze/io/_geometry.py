"""From gaze in the file's unit to radians or pixels, as far as the screen is known."""

import numpy as np
from mne.utils import logger

from ._recording import METRES, Recording, Screen

UNITS = ("px", "fraction", "deg", "rad")
_WIDEST_ANGLE = 90  # degrees; larger values must be pixels


def guess_unit(recording: Recording) -> str:
    """Recognise pixels and fractions by their range; the rest could be anything."""
    rows = [row for trace in recording.eyes.values() for row in trace.gaze]
    values = np.concatenate([row[:: len(row) // 10**5 + 1] for row in rows])
    values, unit = values[~np.isnan(values)], "au"
    if values.size:
        low, middle, high = np.percentile(values, [5, 50, 95])
        if max(-low, high) > _WIDEST_ANGLE:
            unit = "px"
        elif low > -0.1 and high < 1.1 and middle > 0.2:  # radians centre on zero
            unit = "fraction"
    taken = "leaving it open" if unit == "au" else f"taking it as {unit!r}"
    logger.info(f"The file states no unit of gaze: {taken}. Pass unit= to set it.")
    return unit


def convert(recording: Recording, given: Screen) -> None:
    """Convert gaze in place. Pixels count from the top left, and y points down."""
    unit, stated = recording.unit or "au", recording.screen
    resolution, size = given.resolution or stated.resolution, given.size or stated.size
    extent = {"px": resolution, "fraction": (1.0, 1.0)}.get(unit)
    if unit in METRES and size:
        extent = (size[0] / METRES[unit], size[1] / METRES[unit])
    if given.distance and unit == "au":
        raise ValueError(f"Angles need the unit of gaze: pass unit= as one of {UNITS}.")
    if given.distance and unit == "px" and not extent:
        raise ValueError("Angles from pixels need screen_resolution=(width, height).")
    pixels = {"px": None, "fraction": resolution}.get(unit, given.resolution)
    for trace in recording.eyes.values():
        for axis, row in enumerate(trace.gaze):
            origin = stated.origin[axis]
            # A position that counts from the screen's middle goes up, as in PsychoPy;
            # an angle is MNE's, whose y points down.
            if origin == 1 or (origin and axis and unit in ("px", "fraction", *METRES)):
                row *= -1
            if extent:
                row += origin * extent[axis]
            if unit == "deg":
                row[:], recording.unit = np.radians(row), "rad"
            elif extent and size and given.distance:
                offset = (row / extent[axis] - 0.5) * size[axis]
                row[:], recording.unit = np.arctan(offset / given.distance), "rad"
            elif extent and pixels:
                row[:], recording.unit = row * (pixels[axis] / extent[axis]), "px"
