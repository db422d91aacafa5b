"""Numerical solvers: arrays in, arrays out, and no MNE. Internal."""
