"""What the engine gives back."""

from typing import NamedTuple

from rls_ident.arrays import Array


class Event(NamedTuple):
    """Something that happened at one sample. An outlier may be reported some samples later."""

    time: float
    kind: str  # outlier, change, reset, structure or restart
    text: str  # for a reset, its cause
    output: str | None = None


class Estimates(NamedTuple):
    """One entry per row that was fed."""

    time: Array  # (N,) seconds
    theta: Array  # (N, columns), after the update; 0 in columns that are not in use
    std: Array  # like theta; refreshed every few samples, and NaN while unknown
    error: Array  # (N, outputs): y − ŷ before the update, or NaN
    trusted: Array  # (N,) bool
    events: list[Event]
