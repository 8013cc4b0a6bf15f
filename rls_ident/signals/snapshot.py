"""Copying the sampler's parts to and from plain data.

A part's state is its public attributes; the private ones are settings and links to other parts.
"""

from collections import deque
from typing import Any

import numpy as np

_PLAIN = (bool, int, float, str, type(None))


def dump(part: Any) -> Any:
    """Return a fresh copy of a part's state, made of dicts, lists and scalars."""
    if isinstance(part, np.generic):
        return part.item()
    if isinstance(part, _PLAIN):
        return part
    if isinstance(part, (list, tuple, deque)):
        return [dump(item) for item in part]
    items = part if isinstance(part, dict) else vars(part)
    return {key: dump(value) for key, value in items.items() if not key.startswith("_")}


def load(part: Any, state: Any) -> None:
    """Fill a newly built part from its dump. Raise ValueError if that does not fit."""
    names = [name for name in vars(part) if not name.startswith("_")]
    if not isinstance(state, dict) or set(state) != set(names):
        raise ValueError(f"the entries of {type(part).__name__} differ")
    for name in names:
        old, new = getattr(part, name), state[name]
        if hasattr(old, "__dict__"):
            load(old, new)
        elif isinstance(old, list) and old and hasattr(old[0], "__dict__"):
            for item, saved in zip(old, new, strict=True):
                load(item, saved)
        elif isinstance(old, (list, deque)) and isinstance(new, list):
            setattr(part, name, type(old)(_entries(name, new)))
        elif isinstance(old, dict) and isinstance(new, dict):
            setattr(part, name, {str(key): int(count) for key, count in new.items()})
        elif _is_number(new) and (old is None or isinstance(old, (int, float))):
            setattr(part, name, new)
        elif new is None and old is None:
            setattr(part, name, None)
        else:
            raise ValueError(f"{name} is of the wrong kind")


def _entries(name: str, saved: list[Any]) -> list[Any]:
    entries = [tuple(entry) if isinstance(entry, list) else entry for entry in saved]
    shapes = {len(entry) if isinstance(entry, tuple) else type(entry) is str for entry in entries}
    fields = [field for entry in entries if isinstance(entry, tuple) for field in entry]
    numeric = all(field is None or _is_number(field) for field in fields)
    if (
        len(shapes) > 1
        or not numeric
        or not all(isinstance(e, (tuple, str, int, float)) for e in entries)
    ):
        raise ValueError(f"{name} is malformed")
    return entries


def _is_number(value: Any) -> bool:
    return isinstance(value, (int, float))
