"""Reading a few numbers out of a message without decoding the rest.

Two messages of one type with the same strings and array lengths have every number in the same
place. The places are learnt from the real decoder, by decoding a copy in which each number has
been replaced by a serial number.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from rls_ident.replay.bag.decoding import MAX_SPARE_BYTES

# Learning costs about a hundred decodings, which a topic of ever-changing shape never repays.
MAX_SHAPES = 16
# Keeps the serial numbers within an int16, and learning quick.
MAX_BYTES = 16384
# Above any byte, so that a field too small for a serial number cannot pass for one.
FIRST_SERIAL = 1000

_LITTLE_ENDIAN_CDR = b"\0\1"
_CODES = {"float32": "f", "float64": "d", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_CODES |= {"int64": "q", "uint64": "Q"}
_BYTES = ("bool", "byte", "octet", "char", "int8", "uint8")

Extracted = tuple[Sequence[float | None], int | None]  # the signals' values, and the stamp
Extract = Callable[[bytes], Extracted]
_Place = tuple[int, str]  # an offset, and a struct code


def with_shortcuts(decode: Extract, definitions: Mapping[str, Any], kind: str) -> Extract:
    """Return a function that gives what `decode` does for CDR messages of this type, sooner."""
    shapes: dict[int, list[Callable[[bytes], Extracted | None]]] = {}
    attempts = 0

    def extract(data: bytes) -> Extracted:
        nonlocal attempts
        for shape in shapes.get(len(data), ()):
            if found := shape(data):
                return found
        found = decode(data)
        if attempts < MAX_SHAPES and len(data) <= MAX_BYTES and data[:2] == _LITTLE_ENDIAN_CDR:
            attempts += 1
            if learnt := _learn(bytes(data), decode, definitions, kind):
                shapes.setdefault(len(data), []).append(learnt)
        return found

    return extract


class _Walk:
    """The places of a message's numbers, and of the bytes that give it its shape."""

    def __init__(self, data: bytes, definitions: Mapping[str, Any], kind: str) -> None:
        self._data, self._definitions = data, definitions
        self.numbers: list[_Place] = []
        self.shape: list[_Place] = [(0, "2s")]
        self.end = 4
        self._message(kind)

    def _message(self, kind: str) -> None:
        for _, field in self._definitions[kind][1]:
            self._field(*field)

    def _field(self, node: Any, detail: Any) -> None:
        if node.name == "NAME":
            self._message(detail)
        elif node.name != "BASE":
            for _ in range(detail[1] if node.name == "ARRAY" else self._length()):
                self._field(*detail[0])
        elif detail[0] == "string":
            length = self._length()
            self.shape.append((self.end, f"{length}s"))
            self.end += length
        elif detail[0] in _BYTES:
            self.end += 1
        else:
            self.numbers.append(self._take(_CODES[detail[0]]))

    def _length(self) -> int:
        self.shape.append(place := self._take("I"))
        return min(struct.unpack_from("<I", self._data, place[0])[0], len(self._data))

    def _take(self, code: str) -> _Place:
        size = struct.calcsize("<" + code)
        start = self.end + -(self.end - 4) % size  # aligned from the end of the CDR header
        self.end = start + size
        return start, code


def _learn(
    data: bytes, decode: Extract, definitions: Mapping[str, Any], kind: str
) -> Callable[[bytes], Extracted | None] | None:
    try:
        walk, probe = _Walk(data, definitions, kind), bytearray(data)
        places = dict(enumerate(walk.numbers, FIRST_SERIAL))
        for serial, (offset, code) in places.items():
            struct.pack_into("<" + code, probe, offset, serial)
        values, stamp = decode(bytes(probe))
        serials = [*values, *(divmod(stamp, 1_000_000_000) if stamp is not None else ())]
        wanted = [places[int(serial or 0)] for serial in serials]
    except Exception:  # a byte-sized or absent field, or a type that the walk does not know
        return None
    if not 0 <= len(data) - walk.end < MAX_SPARE_BYTES:
        return None  # other definitions decoded it
    return _reader(data, walk.shape, wanted, len(values))


def _reader(
    data: bytes, shape: list[_Place], wanted: list[_Place], count: int
) -> Callable[[bytes], Extracted | None]:
    order = sorted({*shape, *wanted}, key=lambda place: (place[0], place[1] != "0s"))
    layout, end = "<", 0
    for offset, code in order:
        layout += f"{offset - end}x{code}"
        end = offset + struct.calcsize("<" + code)
    unpack = struct.Struct(layout).unpack_from
    shape_of = itemgetter(*map(order.index, shape))
    expected = shape_of(unpack(data))
    indices = [order.index(place) for place in wanted]
    signals, clock = indices[:count], indices[count:]

    def read(data: bytes) -> Extracted | None:
        cells = unpack(data)
        if shape_of(cells) != expected:
            return None
        stamp = cells[clock[0]] * 1_000_000_000 + cells[clock[1]] if clock else None
        return [float(cells[index]) for index in signals], stamp

    return read
