"""Paths to numbers inside messages, for rclpy's message classes and rosbags' alike."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from rls_ident.errors import InputError, suggestion

# The lists that name the entries of a message's other arrays.
NAME_LISTS = ("name", "joint_names", "names", "dof_names", "interface_names")
# Longer arrays are covariances, scans and images; they can be read, but are not listed.
MAX_LISTED_ARRAY = 32
# Enough for every path of an Odometry or an Imu, and still readable.
MAX_PATHS_SHOWN = 40

_STEP = re.compile(r"\s*([A-Za-z]\w*)\s*(?:\[([^\[\]]+)\]\s*)?(\.(?=.)|$)", re.ASCII)
_Reader = Callable[[Any], Any]


class Step(NamedTuple):
    """A field, and the index or name of an entry if it is an array."""

    field: str
    key: int | str | None


class _Unresolved(Exception):
    """A path does not fit a message type; the argument says where."""


class FieldPath:
    """A path such as `twist.twist.linear.x`, `data[2]` or `velocity[left_wheel]`.

    A path into `X` also resolves in `XStamped`, and the other way round.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._steps = _parse(path)
        self._readers: dict[type, _Reader] = {}

    def check(self, message: Any) -> None:
        """Raise InputError if no message of this type could ever resolve the path."""
        self.steps(message)

    def steps(self, message: Any) -> list[Step]:
        """Return the path as it is spelt for this message's type. Raise as `check` does."""
        problems = []
        for steps in _spellings(self._steps, message):
            try:
                self._readers[type(message)] = _compile(steps, message)
                return steps
            except _Unresolved as problem:
                problems.append(str(problem))
        known = [path for path, _ in _leaves(message, "", None)]
        shown = ", ".join(known[:MAX_PATHS_SHOWN]) + (", …" if known[MAX_PATHS_SHOWN:] else "")
        raise InputError(
            f"Cannot read the field '{self.path}' of {_type_name(message)}: {problems[0]}."
            f"{suggestion(self.path, known)} "
            + (f"Its numeric fields are: {shown}." if known else "It has no numeric field.")
        )

    def read(self, message: Any) -> float | None:
        """Return the number, or None if this message lacks it (a short array, another joint)."""
        reader = self._readers.get(type(message))
        if reader is None:
            self.check(message)
            reader = self._readers[type(message)]
        try:
            return float(reader(message))
        except (IndexError, ValueError, AttributeError, TypeError):
            return None


def numeric_fields(message: Any) -> dict[str, float]:
    """Return every numeric path and its value, with joints by name and long arrays left out."""
    return {path: value for path, value in _leaves(message, "", None) if value is not None}


def stamp_of(message: Any) -> int | None:
    """Return the header's stamp in nanoseconds, or None if there is no header."""
    try:
        stamp = message.header.stamp
        return stamp.sec * 1_000_000_000 + stamp.nanosec  # type: ignore[no-any-return]
    except AttributeError:
        return None


def name_list(message: Any) -> str | None:
    """Return the field that names the entries of a message's arrays, if it has one."""
    return next((name for name in NAME_LISTS if isinstance(getattr(message, name, 0), list)), None)


def _parse(path: str) -> list[Step]:
    steps: list[Step] = []
    at = 0
    while at < len(path) or not steps:
        match = _STEP.match(path, at)
        if not match:
            raise InputError(
                f"'{path}' is not a field path (see character {at + 1}). Write it like "
                "twist.twist.linear.x, data[2] or velocity[left_wheel]."
            )
        key = match[2] and match[2].strip()
        if key and re.fullmatch(r"-?[0-9]{1,9}", key):
            steps.append(Step(match[1], int(key)))
        else:
            steps.append(Step(match[1], key and key.strip("'\"")))
        at = match.end()
    return steps


def _spellings(steps: list[Step], message: Any) -> Iterator[list[Step]]:
    """Yield the path as written, then as it would be with and without a Stamped wrapper."""
    yield steps
    fields = _fields(message)
    if "header" in fields:
        inner = [name for name in fields if name != "header" and _fields(getattr(message, name))]
        if len(inner) == 1:
            yield [Step(inner[0], None), *steps]
    elif steps[1:] and _type_name(message).lower().startswith(steps[0].field):
        yield steps[1:]


def _compile(steps: Sequence[Step], message: Any) -> _Reader:
    """Return a function that follows the steps, having tried them on a sample message."""
    value, names = message, None
    hops: list[tuple[_Reader, int | str, int, str]] = []
    dotted: list[str] = []
    for field, key in steps:
        # Below an empty array there is nothing to try the rest of the path on.
        if value is not None:
            if field not in _fields(value):
                raise _Unresolved(f"there is no '{field}'")
            if own := name_list(value):
                names = (len(hops), ".".join([*dotted, own]))
            value = _entry(getattr(value, field), field, key)
        dotted.append(field)
        if key is not None:
            if isinstance(key, str) and names is None:
                raise _Unresolved(f"it has no list of names to find '{key}' in, so use a number")
            hops.append((attrgetter(".".join(dotted)), key, *(names or (0, ""))))
            dotted = []
    if value is not None and _number(value) is None:
        raise _Unresolved("that is not a number")
    reader = _chain(hops, attrgetter(".".join(dotted)) if dotted else None)
    return (lambda source: ord(reader(source))) if isinstance(value, bytes) else reader


def _entry(value: Any, field: str, key: int | str | None) -> Any:
    """Return a sample of what a step leads to; None if the array is empty."""
    if key is None and _is_array(value):
        raise _Unresolved(f"'{field}' is an array, so choose an entry, as in {field}[0]")
    if key is not None and not _is_array(value):
        raise _Unresolved(f"'{field}' is not an array")
    return value if key is None else next(iter(value), None)


def _chain(hops: Sequence[tuple[_Reader, int | str, int, str]], last: _Reader | None) -> _Reader:
    """Join the hops into arrays. A name is looked up in each message, as the order may differ."""
    if last and not hops:
        return last
    plan = [
        (array, key, level, attrgetter(names) if isinstance(key, str) else None)
        for array, key, level, names in hops
    ]

    def read(message: Any) -> Any:
        levels = [message]
        for array, key, level, names in plan:
            levels.append(array(levels[-1])[names(levels[level]).index(key) if names else key])
        return last(levels[-1]) if last else levels[-1]

    return read


def _leaves(value: Any, path: str, names: Any) -> Iterator[tuple[str, float | None]]:
    """Yield each numeric path and its value. An empty array yields a pattern, with None."""
    if _is_array(value):
        if not len(value):
            yield f"{path}[{'0' if names is None else 'NAME'}]", None
        named = names is not None and len(names) == len(value)
        if named or len(value) <= MAX_LISTED_ARRAY:
            for index, item in enumerate(value):
                yield from _leaves(item, f"{path}[{_key(names, index) if named else index}]", names)
    elif (number := _number(value)) is not None:
        yield path, number
    else:
        own = name_list(value)
        for field in _fields(value):
            if field not in ("header", "layout", own):
                below = f"{path}.{field}" if path else field
                yield from _leaves(
                    getattr(value, field), below, getattr(value, own) if own else names
                )


def _key(names: Sequence[str], index: int) -> str:
    """Return what to write between the brackets so that it reads this entry back."""
    name = names[index]
    plain = re.fullmatch(r"[A-Za-z_/][\w/.:-]*", name) and names.index(name) == index
    return name if plain else str(index)


def _fields(value: Any) -> list[str]:
    if hasattr(value, "get_fields_and_field_types"):
        return list(value.get_fields_and_field_types())
    if dataclasses.is_dataclass(value):
        # rosbags keeps the type's name and its upper-case constants among the fields.
        names = (field.name for field in dataclasses.fields(value))
        return [name for name in names if not name.startswith("_") and not name.isupper()]
    return []


def _is_array(value: Any) -> bool:
    if isinstance(value, bytes):
        return len(value) != 1
    return hasattr(value, "__len__") and not isinstance(value, str)


def _number(value: Any) -> float | None:
    if isinstance(value, bytes) and len(value) == 1:  # rclpy's form of `byte`
        return float(ord(value))
    return float(value) if isinstance(value, (Real, np.bool_)) else None


def _type_name(message: Any) -> str:
    return type(message).__name__.rpartition("__")[2]
