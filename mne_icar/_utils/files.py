"""Writing files so that an interruption leaves none half written."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

STAGING_PREFIX = ".mne-icar-partial-"


def check_name(argument: str, name: object) -> None:
    """Refuse what cannot begin the name of a file."""
    if not isinstance(name, str) or not name or re.search(r"[/\\\0]", name):
        raise ValueError(
            f"{argument} must begin a file name, such as 'sub-01', got {name!r}."
        )


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    """Raise if any of the paths exists and may not be replaced."""
    for path in paths:
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} already exists. Choose another place, or ask to overwrite it."
            )


@contextmanager
def staged(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` once all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=STAGING_PREFIX, dir=folder) as scratch:
        yield Path(scratch)
        written = sorted(Path(scratch).iterdir())
        refuse_existing((folder / path.name for path in written), overwrite)
        for path in written:
            os.replace(path, folder / path.name)
