"""Tables with a sample a row: Tobii, SMI, Pupil Labs, or any with named columns."""

import numpy as np
from mne.utils import logger, warn

from ._cells import Cells, headers
from ._columns import EYES, Column, Layout, find_layout
from ._recording import SECONDS, Event, Options, Recording, Trace, ttl_events

_MIN_CONFIDENCE = 0.6  # as Pupil Labs advises
_FLAGS = {
    "valid": 1.0,
    "true": 1.0,
    "yes": 1.0,
    "invalid": 0.0,
    "false": 0.0,
    "no": 0.0,
}
_MOVEMENTS = {"visual intake": "fixation"} | {
    kind: kind for kind in ("saccade", "fixation", "blink")
}


def read_table(data: bytes, options: Options) -> Recording:
    """Find the header of a table and parse the rows below it."""
    widest: list[str] = []
    for number, delimiter, names in headers(data):
        if layout := find_layout(names, options.columns):
            used = [column.position for column in layout.values()]
            cells = Cells(data, number + 1, delimiter, names, used)
            return read_cells(cells, layout, options.time_unit)
        widest = max(widest, names, key=len)
    wanted = f"{dict(options.columns)}" if options.columns else "time, x and y"
    raise ValueError(
        f"Found no header with columns for {wanted}; the likeliest one has "
        f"{[name[:40] for name in widest[:40]]}. If this is a table of gaze samples, "
        "name them with columns={'time': ..., 'x': ..., 'y': ...}."
    )


def read_cells(cells: Cells, layout: Layout, time_unit: str | None) -> Recording:
    """Turn recognised columns into a recording."""
    eyes = [eye for eye in EYES if ("x", eye) in layout and ("y", eye) in layout]
    gaze = layout["x", eyes[0]]
    stamps, time_unit = _stamps(cells, layout["time", ""], gaze, time_unit)
    timed = np.isfinite(stamps)
    _check_one_recording(cells, layout, timed)
    is_sample = timed & _is_sample(cells, layout, gaze)
    tick = SECONDS[time_unit or _guess_time_unit(stamps[is_sample])]
    times = stamps * tick
    unit = {"media": None, "mm": "au", "cm": "au"}.get(gaze.unit or "", gaze.unit)
    recording = Recording("table", {}, None if unit in SECONDS else unit, tick=tick)
    for eye in eyes:
        for name, rows in _rows_by_eye(cells, layout, eye, is_sample).items():
            recording.eyes[name] = _trace(cells, layout, eye, times, rows)
        if column := _of_eye(layout, "movement", eye):
            labels = cells.words(column.position)[is_sample]
            recording.events += _movements(times[is_sample], labels)
    pupil = _of_eye(layout, "pupil", eyes[0])
    if pupil and (pupil.unit == "mm" or (not pupil.unit and _is_tobii(gaze))):
        recording.pupil_unit = "mm"
    recording.events += _messages(cells, layout, times, timed)
    return recording


def _of_eye(layout: Layout, role: str, eye: str) -> Column | None:
    return layout.get((role, eye)) or layout.get((role, ""))


def _is_tobii(gaze: Column) -> bool:
    return gaze.stem.startswith(("gazepos2d", "gazepoint"))


def _stamps(
    cells: Cells, column: Column, gaze: Column, unit: str | None
) -> tuple[np.ndarray, str | None]:
    """Return the time column, NaN in rows without a time, and its unit if known."""
    stamps, wrong = cells.parse(column.position)
    unit = unit or (column.unit if column.unit in SECONDS else None)
    if wrong.sum() > np.isfinite(stamps).sum():
        stamps, unit = _clock_times(cells.words(column.position)), "s"
        wrong &= np.isnan(stamps)
    if np.isfinite(stamps).sum() < 2:
        example = next(filter(None, cells.words(column.position)), "")[:40]
        raise ValueError(
            f"The column {column.name!r} has fewer than two times; it begins with "
            f"{example!r}. Write numbers or ISO dates (2024-01-31 10:00:00.002), or "
            "name another column with columns={'time': ...}."
        )
    # Units, repeated headers and footers have no time, and no gaze either.
    if (
        wrong.any()
        and (wrong := wrong & ~np.isnan(cells.parse(gaze.position)[0])).any()
    ):
        warn(
            f"Skipped {wrong.sum()} rows whose time is not a number, the first on line "
            f"{cells.line(int(wrong.argmax()))}."
        )
    return np.where(np.abs(stamps) < 1e20, stamps, np.nan), unit


def _clock_times(words: np.ndarray) -> np.ndarray:
    """Return ISO dates or times of day as seconds."""
    import pandas as pd

    text = pd.Series(words, dtype=object).str.replace(",", ".")
    text = text.mask(text.str.match(r"\d\d:\d\d:"), "2000-01-01T" + text)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    return (dates - dates.min()).dt.total_seconds().to_numpy(float, copy=True)


def _guess_time_unit(stamps: np.ndarray) -> str:
    """Return the one unit that gives a rate at which eye trackers work."""
    steps = np.diff(stamps)
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    for unit, seconds in SECONDS.items():
        if 1 / 5000 <= step * seconds <= 1 / 15:
            logger.info(f"Timestamps are {step:g} apart: taking their unit as {unit}.")
            return unit
    raise ValueError(
        f"The timestamps are {step:g} apart, which is 15 to 5000 Hz in no unit. If a "
        "spreadsheet rounded them, export them again; otherwise pass time_unit= as "
        f"one of {list(SECONDS)}."
    )


def _check_one_recording(cells: Cells, layout: Layout, rows: np.ndarray) -> None:
    if column := layout.get(("recording", "")):
        names = set(cells.words(column.position)[rows]) - {""}
        if len(names) > 1 and not names <= {"0", "1", "True", "False"}:
            raise ValueError(
                f"The table holds several recordings: {column.name!r} has "
                f"{sorted(names)[:5]}. Export one recording a file."
            )


def _is_sample(cells: Cells, layout: Layout, gaze: Column) -> np.ndarray:
    """Tell samples from the rows that Tobii and SMI insert for events and the mouse."""
    rows = np.ones(len(cells), bool)
    if column := layout.get(("sensor", "")):
        sensors = cells.words(column.position)
        kinds = [kind for kind in set(sensors) if kind.lower().startswith("eye")]
        return np.isin(sensors, kinds) if kinds else rows
    flags = [column for (role, _), column in layout.items() if role == "valid"]
    if flags and _is_tobii(gaze):
        return np.any([cells.words(flag.position) != "" for flag in flags], axis=0)
    if column := layout.get(("message", "")):
        blank = np.isnan(cells.parse(gaze.position)[0])
        alone = blank & ~np.r_[False, blank[:-1]] & ~np.r_[blank[1:], False]
        rows = ~alone | (cells.words(column.position) == "")
    return rows


def _rows_by_eye(
    cells: Cells, layout: Layout, eye: str, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Split a table that gives each eye a row of its own."""
    if eye or ("eye", "") not in layout:
        return {eye: rows}
    words = cells.words(layout["eye", ""].position)
    labels = set(words[rows]) - {""}
    sides = {
        side: [s for s in labels if s.lower() in (side, side[0])] for side in EYES[:2]
    }
    if len(labels) > max(1, sum(map(len, sides.values()))):
        raise ValueError(
            f"The column 'eye' has {sorted(labels)[:5]}. Write 'left' and 'right'."
        )
    found = {side: rows & np.isin(words, s) for side, s in sides.items() if s}
    return found or {eye: rows}


def _trace(
    cells: Cells, layout: Layout, eye: str, times: np.ndarray, rows: np.ndarray
) -> Trace:
    across, down = layout["x", eye], layout["y", eye]
    x, y = (cells.numbers(column.position, rows) for column in (across, down))
    on_surface = layout["time", ""].stem == "gazetimestamp"
    if down.stem == "elevation":
        y = -y
    elif down.stem == "normposy" or (down.name == "y_norm" and on_surface):
        # Pupil Core counts from the bottom.
        y = np.where((x == 0) & (y == 0), np.nan, 1 - y)
    if flag := _of_eye(layout, "valid", eye):
        x[~_is_valid(cells, flag, across, rows)] = np.nan
    pupil = _of_eye(layout, "pupil", eye)
    return Trace(
        times[rows], x, y, cells.parse(pupil.position)[0][rows] if pupil else None
    )


def _is_valid(cells: Cells, flag: Column, gaze: Column, rows: np.ndarray) -> np.ndarray:
    """Read a confidence, a yes or no, or Tobii's code from 0 (sure) to 4 (lost)."""
    values, wrong = cells.parse(flag.position)
    if wrong[rows].any():
        words = cells.words(flag.position)
        for word in set(words[wrong & rows]):
            if word.lower() not in _FLAGS:
                raise ValueError(
                    f"The column {flag.name!r} has {word[:40]!r}. Write 1 for valid "
                    "samples and 0 for lost ones."
                )
            values[words == word] = _FLAGS[word.lower()]
        return values[rows] != 0
    values = values[rows]
    highest = np.fmax.reduce(values, initial=0)
    if flag.stem.endswith("confidence"):
        return ~(values < _MIN_CONFIDENCE * (100 if highest > 2 else 1))
    if flag.stem.startswith("validity"):
        if gaze.stem.startswith("por"):  # SMI's flag is unreliable; it writes zeros
            return np.ones(len(values), bool)
        if highest != 1 or (_is_tobii(gaze) and (values == 0).mean() > 0.5):
            return ~(values >= 2)
    return values != 0


def _movements(times: np.ndarray, labels: np.ndarray) -> list[Event]:
    """Return the runs of samples that are labelled as one eye movement."""
    if len(times) < 2:
        return []
    step = np.median(np.diff(times))
    changes = (labels[1:] != labels[:-1]) | (np.diff(times) > 10 * step)
    starts = np.flatnonzero(np.r_[True, changes])
    return [
        Event(times[start], times[stop - 1] + step - times[start], kind)
        for start, stop in zip(starts, [*starts[1:], len(times)], strict=True)
        if (kind := _MOVEMENTS.get(labels[start].lower()))
    ]


def _messages(
    cells: Cells, layout: Layout, times: np.ndarray, rows: np.ndarray
) -> list[Event]:
    events: list[Event] = []
    times = times[rows]
    for column in filter(None, map(layout.get, [("trigger", ""), ("message", "")])):
        if column is layout.get(("trigger", "")):
            values, wrong = cells.parse(column.position)
            if wrong[rows].sum() <= np.isfinite(values[rows]).sum() / 10:
                events += ttl_events(times, values[rows])
                continue
        words = cells.words(column.position)[rows]
        if {"saccade", "fixation"} <= {word.lower() for word in set(words)}:
            events += _movements(times, words)
            words = np.where([word.lower() in _MOVEMENTS for word in words], "", words)
        if detail := layout.get(("value", "")):
            words = words + " " + cells.words(detail.position)[rows]
        for row in np.flatnonzero(np.r_[True, words[1:] != words[:-1]]):
            if (text := words[row].strip()) not in ("", "0"):
                events.append(Event(times[row], 0.0, text))
    return events
