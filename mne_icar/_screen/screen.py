"""Screening a recording, once, before anything learns from it."""

from typing import Any

from .._utils import timeline
from .findings import Screening, view


def screened(inst: timeline.Inst) -> Any:
    """Return a `view` of Raw or Epochs with its findings; a view stays as it is."""
    if hasattr(inst, "_screening"):
        return inst
    return view(timeline.loaded(inst), Screening())
