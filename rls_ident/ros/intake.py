"""From subscriptions to the sampler: in order of arrival, and with a bounded lag."""

import time
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

from rls_ident.config import Config, Signal
from rls_ident.errors import InputError
from rls_ident.ros.program import Program
from rls_ident.ros.topics import TopicFollower
from rls_ident.signals.fields import FieldPath, stamp_of
from rls_ident.signals.rows import Rows
from rls_ident.signals.sampler import Sampler

QUEUE_DEPTH = 4000  # messages a topic: seconds of a 1 kHz stream, so no refit or stall loses any
MAX_LAG = 1_000_000_000  # ns; a backlog older than this is stale
# One stale backlog is a stall, and is worked off. Another within this many seconds is overload.
OVERLOAD_MEMORY = 10.0
KEPT_LAG = 100_000_000  # ns of the newest readings that are used under overload
# How often to look for samples that only waited for a message that did not come.
_POLL_PERIOD = 0.05

Info = dict[str, Any]
Backlog = list[tuple[int, "Stream", Any]]  # receive time, stream, message


class Stream:
    """One topic, and the signals that are read from it."""

    def __init__(
        self,
        node: Program,
        signals: list[Signal],
        measured: bool,
        on_message: Callable[["Stream", Any, Info | None], None],
    ) -> None:
        self.key = str(signals[0].topic)
        self.signals, self.measured = signals, measured
        self.paths = [FieldPath(signal.field) for signal in signals]
        self.unseen = list(range(len(signals)))  # the signals that no message has held yet
        self.latest: Any = None
        self.messages = 0
        self.overload = 0  # messages dropped to keep up
        self.sequence: int | None = None  # the publisher's number for the latest message
        self.follower = TopicFollower(
            node,
            self.key,
            partial(on_message, self),
            type_name=next((signal.type for signal in signals if signal.type), None),
            on_type=self._check,
            depth=QUEUE_DEPTH,
            latched=not measured,  # a latched command is in force; a latched reading is stale
            with_info=True,
        )

    def read(self, message: Any) -> list[float | None]:
        """Return each signal's value in a message."""
        values = [path.read(message) for path in self.paths]
        if self.unseen:
            self.unseen = [index for index in self.unseen if values[index] is None]
            self.latest = message
        return values

    def count(self, items: list[tuple[Any, Info]]) -> None:
        """Count the messages taken from the queue, and those that a full queue pushed out."""
        first = items[0][1].get("publication_sequence_number")
        if len(items) >= QUEUE_DEPTH and first and self.sequence:
            self.overload += max(first - self.sequence - 1, 0)
        self.sequence = items[-1][1].get("publication_sequence_number")
        self.messages += len(items)

    def _check(self, kind: type) -> None:
        for signal, path in zip(self.signals, self.paths, strict=True):
            try:
                path.check(kind())
            except InputError as error:
                raise InputError(f"signals.{signal.name}.field: {error}") from None


class Intake:
    """Whenever a message comes, takes all that wait on every topic, and hands on the ready rows.

    So a backlog costs one pass through the engine, and no topic runs ahead of another.
    """

    def __init__(
        self, node: Program, config: Config, sampler: Sampler, on_rows: Callable[[Rows], None]
    ) -> None:
        self._sampler, self._on_rows, self._clock = sampler, on_rows, node.get_clock()
        self._wary_until = 0.0
        self.streams = [
            Stream(
                node,
                [config.signals[name] for name in names],
                any(name in config.sensors for name in names),
                self._drain,
            )
            for names in config.streams().values()
        ]
        # Commands are taken last, so that none that came before a reading is left waiting.
        self.streams.sort(key=lambda stream: not stream.measured)
        node.every(_POLL_PERIOD, lambda: self._drain(None, None, None))

    def _drain(self, source: Stream | None, message: Any, info: Info | None) -> None:
        now = time.time_ns()
        backlog: Backlog = []
        cut = 0  # readings from before this are not used
        for stream in self.streams:
            items = stream.follower.take()
            if stream is source:
                # Humble tells a callback nothing, but the message came before the next one.
                items.insert(0, (message, info or (items[0][1] if items else {})))
            if items:
                stream.count(items)
                arrived = [(i.get("received_timestamp") or now, stream, m) for m, i in items]
                backlog += arrived
                if len(items) >= QUEUE_DEPTH:  # it has lost what came earlier
                    cut = max(cut, arrived[1][0])
        backlog.sort(key=itemgetter(0))
        stale = backlog and now - backlog[0][0] > MAX_LAG
        if stale and time.monotonic() < self._wary_until:
            cut = max(cut, now - KEPT_LAG)
        self._push(backlog, cut, now)
        if stale:
            self._wary_until = time.monotonic() + OVERLOAD_MEMORY

    def _push(self, backlog: Backlog, cut: int, now: int) -> None:
        simulated = self._clock.ros_time_is_active
        if simulated:
            now = self._clock.now().nanoseconds
        push = self._sampler.push
        for received, stream, message in backlog:
            # Commands cost little, and the predictor needs them to coast over the gap.
            if received < cut and stream.measured:
                stream.overload += 1
                continue
            push(
                stream.key, stream.read(message), stamp_of(message), now if simulated else received
            )
        rows = self._sampler.poll(now)
        if rows is not None:
            self._on_rows(rows)
