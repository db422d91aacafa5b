"""Text from SMI's IDF Converter. BeGaze's exports are plain tables."""

import re

from .._recording import Event, Options, Recording
from .._table import read_table

_SAMPLE = re.compile(rb'^"?\d+"?[\t;, ]+"?SMP\b', re.MULTILINE | re.IGNORECASE)
_MESSAGE = re.compile(
    rb'\n"?(\d{1,20})"?[\t;, ]+"?MSG"?[\t;, ]+"?\d*"?[\t;, ]*([^\n]*)', re.IGNORECASE
)
_AREA = re.compile(rb"## Calibration Area:\W+([1-9]\d{1,4})\W+([1-9]\d{1,4})")


def is_smi(data: bytes) -> bool:
    """Tell whether a text comes from the IDF Converter."""
    return bool(_SAMPLE.search(data, 0, 2**16))


def read_smi(data: bytes, options: Options) -> Recording:
    """Parse the samples, and the messages, which do not keep to the columns."""
    recording = read_table(_MESSAGE.sub(b"\n", data), options)
    recording.format = "SMI"
    for stamp, message in _MESSAGE.findall(data):
        text = (
            message.decode()
            .split("\t")[0]
            .strip(';," ')
            .removeprefix("# Message:")
            .strip()
        )
        recording.events.append(Event(int(stamp) * recording.tick, 0.0, text))
    if area := _AREA.search(data, 0, 2**16):
        recording.resolution = (float(area[1]), float(area[2]))
    return recording
