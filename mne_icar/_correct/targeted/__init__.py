"""The targeted correction: subtract the eyes' share of a component, not all of it."""

from .correction import correct, remove_eyes

__all__ = ["correct", "remove_eyes"]
