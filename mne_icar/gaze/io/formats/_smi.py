"""Text from SMI's IDF Converter. BeGaze's exports are plain tables."""

import re

from .._recording import Event, Options, Recording, Screen, check_event_count
from .._text import Text
from ..tables._table import read_table

_SAMPLE = re.compile(rb'^[" ]*\d+["\t;,| ]+SMP\b', re.MULTILINE | re.IGNORECASE)
_MESSAGE = re.compile(
    rb'^[" ]*(\d{1,20})["\t;,| ]+MSG["\t;,| ]+\d*["\t;,| ]*(?:# Message:)?([^\n]*)',
    re.MULTILINE | re.IGNORECASE,
)
_AREA = re.compile(rb"## Calibration Area:\W+([1-9]\d{1,4})\W+([1-9]\d{1,4})")
_RATE = re.compile(rb"## Sample Rate:\W+([1-9]\d{1,3})\b")
_HEADER = 2**16  # bytes


def is_smi(text: Text) -> bool:
    """Tell whether a text comes from the IDF Converter."""
    return bool(_SAMPLE.search(text.head, 0, _HEADER))


def read_smi(text: Text, options: Options) -> Recording:
    """Parse the samples, and the messages, which do not keep to the columns."""
    messages: list[tuple[bytes, bytes]] = []

    def without_messages(piece: bytes) -> bytes:
        messages.extend(found := _MESSAGE.findall(piece))
        check_event_count(len(messages))
        return _MESSAGE.sub(b"", piece) if found else piece

    rate = _RATE.search(text.head, 0, _HEADER)
    pieces = map(without_messages, text)
    recording = read_table(text.head, pieces, options, float(rate[1]) if rate else None)
    recording.format = "SMI"
    for stamp, message in messages:
        words = message.decode().strip().split("\t")[0].strip(';,|" ')
        recording.events.append(Event(int(stamp) * recording.tick, 0.0, words))
    if area := _AREA.search(text.head, 0, _HEADER):
        recording.screen = Screen((float(area[1]), float(area[2])))
    return recording
