"""What the benchmarks share."""

import os
import time
from pathlib import Path

_DEFAULT = Path(__file__).parents[2] / "shared" / "data"
DATA = Path(os.environ.get("MNE_ICAR_DATA", _DEFAULT))


def timed(function, *args, **kwargs):
    """Return a call's result and its wall time in seconds."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def print_table(rows):
    """Print a list of dicts as a Markdown table."""
    columns = list(rows[0])
    print("| " + " | ".join(columns) + " |")
    print("|" + "---|" * len(columns))
    for row in rows:
        print("| " + " | ".join(str(row[column]) for column in columns) + " |")
    print(flush=True)
