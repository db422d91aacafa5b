"""Recordings of free viewing and reading whose true parts are known."""

from ._result import Simulation
from ._simulate import simulate

__all__ = ["Simulation", "simulate"]
