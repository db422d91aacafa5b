"""What Tobii's tables need beyond `read_table`."""

import re

from .._cells import headers
from .._recording import Options, Recording
from .._table import read_table

_PAIR = re.compile(r"(left|right).?gaze.?point.?on.?display.?area", re.IGNORECASE)
_TUPLE = re.compile(rb'"?[(\[]([^()\[\],\n]{1,40}), ?([^()\[\],\n]{1,40})[)\]]"?')


def has_tuples(data: bytes) -> bool:
    """Tell whether gaze is written as ``(x, y)``, as the Pro SDK hands it over."""
    return bool(re.search(rb"(?i)on.?display.?area\b", data[: 2**16]))


def read_tuples(data: bytes, options: Options) -> Recording:
    """Give x and y a column each, and parse the table."""
    for number, delimiter, names in headers(data):
        if any(map(_PAIR.fullmatch, names)):
            wide = (
                f"{n}_x{delimiter}{n}_y" if _PAIR.fullmatch(n) else n for n in names
            )
            *title, _, body = data.split(b"\n", number + 1)
            body = _TUPLE.sub(rb"\1" + delimiter.encode() + rb"\2", body)
            data = b"\n".join([*title, delimiter.join(wide).encode(), body])
            break
    return read_table(data, options)
