"""Spike-overweighted ICA, ICA with reference and gaze-guided labelling for MNE."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import evaluate, references, simulation, stats, viz
    from ._labeling import find_bads_gaze
    from ._pipeline import clean
    from .gaze._annotate import annotate_eye_movements
    from .gaze._read import read_gaze
    from .gaze._reject import reject_by_gaze
    from .gaze._sync import sync_gaze
    from .ica import ICA, register

__version__ = "0.1.0"

__all__ = [
    "ICA",
    "annotate_eye_movements",
    "clean",
    "evaluate",
    "find_bads_gaze",
    "read_gaze",
    "references",
    "register",
    "reject_by_gaze",
    "simulation",
    "stats",
    "sync_gaze",
    "viz",
]

# Names load on first use, so that `mne-icar --help` does not wait for MNE.
_HOMES = {
    "ICA": "ica",
    "annotate_eye_movements": "gaze._annotate",
    "clean": "_pipeline",
    "find_bads_gaze": "_labeling",
    "read_gaze": "gaze._read",
    "register": "ica",
    "reject_by_gaze": "gaze._reject",
    "sync_gaze": "gaze._sync",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
