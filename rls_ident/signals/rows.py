"""Samples on the grid: what the sampler hands to the engine."""

from typing import NamedTuple

from rls_ident.arrays import Array


class Rows(NamedTuple):
    """N consecutive grid points. NaN marks a value that is not known; it is never filled in."""

    time: Array  # (N,) seconds
    held: Array  # (N, commands): the command in force at the grid point
    applied: Array  # (N, commands): the command over the interval that ends there, u(t−1)
    sensors: Array  # (N, sensors)
    restart: Array  # (N,) bool: this row does not follow the one before it
