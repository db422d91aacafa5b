"""From an eye tracker's file to a Raw."""

import codecs
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.preprocessing.eyetracking import set_channel_types_eyetrack
from mne.utils import logger, verbose, warn

from ..._utils.checks import check_choice, check_number
from . import _samples as read_samples
from . import _table as table
from ._annotations import tidy_events, to_annotations
from ._columns import USER_ROLES
from ._recording import SECONDS, Options, Recording, Trace
from ._text import read_text
from .formats import _bids as bids
from .formats import _eyelink as eyelink
from .formats import _lund as lund
from .formats import _pupil_labs as pupil_labs
from .formats import _smi as smi
from .formats import _tobii as tobii

_UNITS = ("px", "fraction", "deg", "rad")


@verbose
def read_gaze(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    unit: str | None = None,
    screen_size: Sequence[float] | None = None,
    screen_distance: float | None = None,
    screen_resolution: Sequence[float] | None = None,
    encoding: str | None = None,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Read an eye tracker's file, whose format is recognised by its content.

    Reads EyeLink ASC, Tobii, Pupil Labs, SMI and BIDS files, and any table with named
    time, x and y columns.

    Parameters
    ----------
    path : path-like
        The file, which may be gzipped, or the folder of a Pupil Labs export.
    columns : dict | None
        A table's column names, where they are not recognised. The keys are ``"time"``,
        ``"trigger"``, ``"message"``, ``"x"``, ``"y"``, ``"pupil"`` and ``"valid"``.
        For two eyes, add ``"_left"`` and ``"_right"`` to the last four.
    time_unit : "s" | "ms" | "us" | "ns" | None
        The unit of a table's timestamps. None takes it from the column's name, or else
        the one that gives a rate between 15 and 5000 Hz.
    unit : "px" | "fraction" | "deg" | "rad" | None
        The unit of gaze in the file; ``"fraction"`` runs from 0 to 1 across the screen.
        None takes it from the file.
    screen_size : (float, float) | None
        The screen's width and height in metres. With ``screen_distance``, this turns
        pixels and fractions into angles from the screen's centre.
    screen_distance : float | None
        The distance from the eyes to the screen in metres.
    screen_resolution : (int, int) | None
        The screen's width and height in pixels, if the file does not give them. Alone,
        this turns fractions into pixels.
    encoding : str | None
        The text encoding, if it is not Unicode or Windows-1252.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    gaze : mne.io.Raw
        Evenly sampled ``eyegaze`` channels (``xpos_left``, ``ypos_left`` and so on, or
        ``xpos`` and ``ypos`` where the file names no eye) and ``pupil`` channels. Lost
        gaze and pauses are NaN, y points down, and angles are in radians. The
        annotations hold the tracker's messages, its triggers (``INPUT 11``) and its
        ``saccade``, ``fixation`` and ``blink`` events, once for both eyes.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from mne_icar import read_gaze
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gaze.csv")
    ...     rows = [f"{2 * n},{500 + n},400" for n in range(100)]
    ...     _ = path.write_text(chr(10).join(["time,x,y", *rows]))
    ...     gaze = read_gaze(path, verbose=False)
    >>> gaze.ch_names, gaze.info["sfreq"]
    (['xpos', 'ypos'], 500.0)
    """
    options = _check_options(columns, time_unit, encoding)
    if unit is not None:
        check_choice("unit", unit, _UNITS)
    half_view = _half_view(screen_size, screen_distance)
    resolution = _pair("screen_resolution", screen_resolution)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, got {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file() and not file.is_dir():
        raise FileNotFoundError(f"There is no gaze file at {file}.")
    try:
        recording = _parse(file, options)
        _tidy_eyes(recording)
        recording.unit = unit or recording.unit or _guess_unit(recording)
        _convert(recording, half_view, resolution or recording.resolution)
        return _to_raw(recording)
    except ValueError as error:
        raise ValueError(f"Cannot read gaze from {file}. {error}") from error


def _check_options(columns: Any, time_unit: str | None, encoding: Any) -> Options:
    if columns is not None:
        if not isinstance(columns, Mapping) or not all(
            isinstance(name, str) for name in columns.values()
        ):
            raise TypeError(
                "columns must be a dict of names such as {'time': 'T', 'x': 'GX', "
                f"'y': 'GY'}}, got {columns!r}."
            )
        for key in columns:
            check_choice("key of columns", key, USER_ROLES)
    if time_unit is not None:
        check_choice("time_unit", time_unit, SECONDS)
    if encoding is not None:
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}; try 'cp1250'.") from None
    return Options(columns, time_unit, encoding)


def _pair(name: str, value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be (width, height), got {value!r}.")
    return check_number(name, value[0]), check_number(name, value[1])


def _half_view(size: Any, distance: Any) -> np.ndarray | None:
    """Return the tangents of the angles from the screen's centre to its edges."""
    if size is None and distance is None:
        return None
    if size is None or distance is None:
        raise ValueError("Angles need both screen_size and screen_distance.")
    size = np.array(_pair("screen_size", size))
    distance = check_number("screen_distance", distance)
    if max(*size, distance) > 15:
        raise ValueError(
            f"screen_size and screen_distance are in metres, got {size.tolist()} and "
            f"{distance}."
        )
    return size / 2 / distance


def _parse(path: Path, options: Options) -> Recording:
    if path.is_dir():
        path = pupil_labs.gaze_file(path)
    elif path.suffix.lower() == ".json":
        path = bids.table_file(path)
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 5.0":
            return lund.read_lund(path)
    if "_physio." in path.name or bids.sidecar(path):
        return bids.read_bids(path, options)
    data = read_text(path, options.encoding)
    if eyelink.is_eyelink(data):
        return eyelink.read_eyelink(data)
    if smi.is_smi(data):
        return smi.read_smi(data, options)
    if pupil_labs.is_pupil_labs(data):
        return pupil_labs.read_pupil_labs(path, data, options)
    if tobii.has_tuples(data):
        return tobii.read_tuples(data, options)
    return table.read_table(data, options)


def _tidy_eyes(recording: Recording) -> None:
    """Repair each eye's samples, and drop an eye that has none."""
    eyes = {
        eye: read_samples.tidy(recording.eyes[eye]) for eye in sorted(recording.eyes)
    }
    eyes = {eye: trace for eye, trace in eyes.items() if len(trace.times) > 1}
    if not eyes:
        raise ValueError("It has fewer than two samples with different timestamps.")
    seen = {eye: trace for eye, trace in eyes.items() if not np.isnan(trace.x).all()}
    if not seen:
        warn("Gaze is lost in every sample of the file.")
    recording.eyes = seen or eyes


def _guess_unit(recording: Recording) -> str:
    """Recognise pixels and fractions by their range; the rest could be anything."""
    values = np.concatenate([trace[1:3] for trace in recording.eyes.values()], axis=1)
    values = values[:, ~np.isnan(values[0])]
    unit = "au"
    if values.size:
        low, middle, high = np.percentile(
            values[:, :: len(values.T) // 10**5 + 1], [5, 50, 95]
        )
        if max(-low, high) > 90:
            unit = "px"
        elif low > -0.1 and high < 1.1 and middle > 0.2:
            unit = "fraction"
    taken = "leaving it open" if unit == "au" else f"taking it as {unit!r}"
    logger.info(f"The file states no unit of gaze: {taken}. Pass unit= to set it.")
    return unit


def _convert(
    recording: Recording,
    half_view: np.ndarray | None,
    resolution: tuple[float, float] | None,
) -> None:
    """Bring gaze to radians or pixels, as far as the screen is known."""
    unit = recording.unit
    if half_view is not None and unit == "au":
        raise ValueError(
            f"Angles need the unit of gaze: pass unit= as one of {_UNITS}."
        )
    if half_view is not None and unit == "px" and resolution is None:
        raise ValueError("Angles from pixels need screen_resolution=(width, height).")
    pixels = np.reshape(resolution or (1, 1), (2, 1))
    for eye, trace in recording.eyes.items():
        if unit == "deg":
            gaze, recording.unit = np.radians(trace[1:3]), "rad"
        elif half_view is not None and unit != "rad":
            fractions = np.array(trace[1:3]) / (pixels if unit == "px" else 1)
            gaze = np.arctan((2 * fractions - 1) * half_view[:, None])
            recording.unit = "rad"
        elif unit == "fraction" and resolution:
            gaze, recording.unit = pixels * trace[1:3], "px"
        else:
            return
        recording.eyes[eye] = trace._replace(x=gaze[0], y=gaze[1])


def _to_raw(recording: Recording) -> mne.io.BaseRaw:
    traces: list[Trace] = list(recording.eyes.values())
    longest = max(traces, key=lambda trace: len(trace.times))
    sfreq = recording.sfreq or read_samples.find_rate(longest.times)
    start, times = read_samples.even_times(traces, sfreq)
    unit = recording.unit if recording.unit in ("px", "rad") else "au"
    rows, kinds = [], {}
    for eye, trace in recording.eyes.items():
        at = read_samples.positions(trace.times - start, times, sfreq)
        resample = read_samples.Interpolator(at)
        suffix, side = (f"_{eye}", eye) if eye else ("", "left")
        for axis, values in zip("xy", trace[1:3], strict=True):
            rows.append(resample(values))
            kinds[f"{axis}pos{suffix}"] = ("eyegaze", unit, side, axis)
        if trace.pupil is not None and not np.isnan(trace.pupil).all():
            metric = recording.pupil_unit == "mm"
            rows.append(resample(trace.pupil) * (1e-3 if metric else 1))
            kinds[f"pupil{suffix}"] = ("pupil", "m" if metric else "au", side, "")
    info = mne.create_info(list(kinds), sfreq, [kind[0] for kind in kinds.values()])
    raw = mne.io.RawArray(np.array(rows), info, verbose=False)
    set_channel_types_eyetrack(raw, kinds)
    for channel in raw.info["chs"]:
        if "_" not in channel["ch_name"]:  # MNE insists on an eye; we do not know it
            channel["loc"][3] = np.nan
    if recording.date and 1971 < recording.date.year < 2038:  # what FIF can store
        raw.set_meas_date(recording.date)
    stop = start + len(times) / sfreq
    events = to_annotations(tidy_events(recording.events), start, stop)
    raw.set_annotations(events, emit_warning=False, verbose=False)
    logger.info(
        f"Read {len(times) / sfreq:.1f} s of gaze at {sfreq:g} Hz with {len(events)} "
        f"events ({recording.format})."
    )
    return raw
