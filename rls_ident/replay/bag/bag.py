"""A bag as a recording."""

import re
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from rls_ident.config import Config, Signal
from rls_ident.errors import InputError, suggestion
from rls_ident.replay.bag.decoding import Types, Undecodable, uncompressed
from rls_ident.replay.bag.files import find_files, storage_kind
from rls_ident.replay.bag.indexed import IndexedPart
from rls_ident.replay.bag.part import NO_LIMIT, Part, Raw, Topic
from rls_ident.replay.bag.salvage import unpacked
from rls_ident.replay.bag.sqlite import SqlitePart
from rls_ident.replay.grid import Message, onto_grid
from rls_ident.replay.recording import Record, Spec, counted, stretch
from rls_ident.replay.request import Progress, Reading
from rls_ident.signals.fields import FieldPath, stamp_of

_PROGRESS_EVERY = 4096

# From a message's bytes to its signals' values and its stamp.
_Extract = Callable[[bytes], tuple[Sequence[float | None], int | None]]


@contextmanager
def open_bag(path: Path, reading: Reading) -> Iterator["Bag"]:
    """Open a bag's folder, or one of its files."""
    files = find_files(path)
    warnings, parts = list(files.warnings), []
    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="rls_ident_"))
        for file in files.paths:
            try:
                parts.append(_open_part(file, Path(mkdtemp(dir=scratch))))
                stack.callback(parts[-1].close)
            except InputError as error:
                warnings.append(str(error))
        if not parts:
            raise InputError(" ".join(warnings))
        bag = Bag(path, reading, parts, Types(reading.message_folders, files.distro), warnings)
        if bag.warnings and (files.message_count or 0) > bag.count:
            warnings.append(
                f"{bag.count:,} of {counted(files.message_count or 0, 'message')} remain."
            )
        yield bag


def _open_part(file: Path, scratch: Path) -> Part:
    path, kind = file, storage_kind(file)
    if kind == "zstd":
        path = scratch / "unpacked"
        with file.open("rb") as packed, path.open("wb") as plain:
            plain.writelines(unpacked("zstd", packed))
        kind = storage_kind(path)
    if kind in ("mcap", "ros1"):
        return IndexedPart(path, file.name, kind)
    if kind != "sqlite3":
        fault = "is damaged at its start, or is no bag" if file.stat().st_size else "is empty"
        raise InputError(f"{file.name} {fault}.")
    try:
        return SqlitePart(path, file.name, scratch)
    except sqlite3.Error as error:
        raise InputError(f"{file.name} cannot be read as a bag ({error}).") from None


class Bag:
    """All the files of one recording. Times are in nanoseconds."""

    def __init__(
        self, path: Path, reading: Reading, parts: list[Part], types: Types, warnings: list[str]
    ) -> None:
        self.path, self.reading, self.types = path, reading, types
        self._parts, self._warnings = parts, warnings
        self.topics: dict[str, list[Topic]] = {}
        for topic in sorted((x for part in parts for x in part.topics), key=lambda x: x.name):
            self.topics.setdefault(topic.name, []).append(topic)
        self.count = sum(map(self.count_of, self.topics))
        self.start = min(part.start for part in parts) if self.count else 0
        self.end = max(part.end for part in parts) if self.count else 0
        self.duration = (self.end - self.start) * 1e-9

    @property
    def warnings(self) -> list[str]:
        """What was lost. Damage inside a file shows only once that place has been read."""
        losses = [loss for part in self._parts for loss in part.losses]
        if losses and self.count:
            losses[-1] += f" What is intact spans {self.duration:.1f} s."
        return losses + self._warnings

    def count_of(self, name: str) -> int:
        """Return the number of messages on a topic."""
        return sum(topic.count for topic in self.topics[name])

    def messages(
        self, names: Collection[str], start: int = 0, end: int = NO_LIMIT
    ) -> Iterator[Raw]:
        """Yield the named topics' messages, file after file."""
        for part in self._parts:
            yield from part.messages(names, start, end)

    def parse(self, spec: str) -> Spec:
        """Interpret [NAME=]TOPIC:FIELD."""
        name, _, source = (part.strip() for part in spec.rpartition("="))
        topic, _, field = (part.strip() for part in source.partition(":"))
        if not topic:
            raise InputError(f"'{spec}' names no topic. Write it like /cmd_vel:linear.x.")
        field = field or "data"
        places = re.findall(r"\w+", topic) or ["signal"]
        steps = list(dict.fromkeys(re.findall(r"\w+", field)))
        names = [
            places[-1],
            *("_".join([places[-1], *steps[-n:]]) for n in range(1, len(steps) + 1)),
        ]
        names[1:1] = ["_".join(places)]
        return Spec(name or None, {"topic": topic, "field": field}, tuple(names))

    def sample(self, config: Config, progress: Progress) -> Record:
        """Put the configured fields on a grid, as the node would have."""
        if not self.count:
            raise InputError(" ".join(["The bag is empty: it has no messages.", *self.warnings]))
        config.streams()  # every signal needs a topic
        streams: dict[str, list[Signal]] = {}
        for signal in config.signals.values():
            streams.setdefault(self._find(signal.topic or ""), []).append(signal)
        names = {topic: [signal.name for signal in group] for topic, group in streams.items()}
        reader = _Reader(self, streams)
        commands = [topic for topic in names if set(names[topic]) <= set(config.commands)]
        messages = reader.values(self._stretch(names, commands), progress)
        record = onto_grid(messages, names, config, config["time_source"], self.start)
        record.signals = {x.name: f"{topic}:{x.field}" for topic in streams for x in streams[topic]}
        record.warnings[:0] = self.warnings + reader.warnings()
        return record

    def _find(self, name: str) -> str:
        """A relative name, as in a node's file, also fits the one namespace that has it."""
        found = [x for x in self.topics if x == name]
        found = found or [x for x in self.topics if x.strip("/") == name.strip("/")]
        if not found and not name.startswith("/"):
            found = [x for x in self.topics if x.endswith("/" + name)]
        if len(found) > 1:
            raise InputError(f"'{name}' could be {' or '.join(found)}. Give the full name.")
        if found and self.count_of(found[0]):
            return found[0]
        live = [x for x in self.topics if self.count_of(x)]
        fault = f"{found[0]} has no messages." if found else f"There is no topic '{name}'."
        listing = f"{suggestion(name, live)} The topics with messages are: {', '.join(live)}."
        raise InputError(" ".join([fault + listing, *self.warnings]))

    def _stretch(self, names: Collection[str], commands: Collection[str]) -> Iterator[Raw]:
        start, end = (
            int(min(max(self.start + limit * 1e9, 0), NO_LIMIT // 2))
            for limit in stretch(self.reading, self.duration)
        )
        if start > self.start:
            # The last command before the stretch is still in force when it begins.
            last = {raw[0].name: raw for raw in self.messages(commands, 0, start - 1)}
            yield from sorted(last.values(), key=lambda raw: raw[1])
        yield from self.messages(names, start, end)


class _Reader:
    """Decodes the messages of the topics in use, and keeps account of those that it cannot."""

    def __init__(self, bag: Bag, streams: dict[str, list[Signal]]) -> None:
        self._bag, self._streams = bag, streams
        self._extractors = {
            x: self._extractor(x) for name in streams for x in bag.topics[name] if x.count
        }
        self._failures: Counter[str] = Counter()
        self._problems: dict[str, str] = {}

    def values(self, messages: Iterator[Raw], progress: Progress) -> Iterator[Message]:
        """Yield what the sampler takes. Raise InputError at the end if a signal never showed."""
        bag, extractors = self._bag, self._extractors
        unseen = {name: set(range(len(signals))) for name, signals in self._streams.items()}
        samples: dict[str, Raw] = {}
        for count, (topic, time, data) in enumerate(messages):
            if not count % _PROGRESS_EVERY:
                progress("Reading", (time - bag.start) / max(bag.end - bag.start, 1))
            name = topic.name
            try:
                values, stamp = extractors[topic](data)
            except Undecodable as problem:
                self._failures[name] += 1
                self._problems[name] = f"{topic.type} does not fit them ({problem})"
                continue
            if unseen[name]:
                unseen[name] -= {i for i, value in enumerate(values) if value is not None}
                samples[name] = topic, time, data
            yield name, values, stamp, time
        for name, missing in unseen.items():
            if missing:
                raise InputError(self._why_unseen(name, min(missing), samples.get(name)))

    def warnings(self) -> list[str]:
        return [
            f"{name}: {counted(count, 'message')} left out, as {self._problems[name]}."
            for name, count in self._failures.items()
        ]

    def _extractor(self, topic: Topic) -> _Extract:
        decode = self._bag.types.decoder(topic)
        readers = [FieldPath(signal.field).read for signal in self._streams[topic.name]]

        def extract(data: bytes) -> tuple[list[float | None], int | None]:
            message = decode(uncompressed(data))
            try:
                return [read(message) for read in readers], stamp_of(message)
            except InputError as error:
                raise InputError(f"{topic.name}: {error}") from None

        return extract

    def _why_unseen(self, name: str, index: int, sample: Raw | None) -> str:
        from rls_ident.signals.fields import numeric_fields

        if sample:
            message: Any = self._bag.types.decoder(sample[0])(uncompressed(sample[2]))
            field, known = self._streams[name][index].field, list(numeric_fields(message))
            listing = f" The last one has: {', '.join(known)}." if known else ""
            return f"No message on {name} has '{field}'.{suggestion(field, known)}{listing}"
        if name in self._problems:
            return (
                f"No message on {name} can be decoded: {self._problems[name]}. "
                "Give the .msg files that it was recorded with as --msg-path FOLDER."
            )
        return f"{name} has no messages between --start and --end. Choose a longer stretch."
