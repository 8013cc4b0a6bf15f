"""From subscriptions to the sampler: in order of arrival, and with a bounded lag."""

import math
import time
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from rls_ident.config import Config
from rls_ident.ros.program import Program
from rls_ident.ros.stream import Arrival, Stream
from rls_ident.signals.rows import Rows
from rls_ident.signals.sampler import Sampler

MAX_LAG = 1_000_000_000  # ns; a message that has waited longer shows that the node is behind
GRACE = 3.0  # seconds to work off a backlog, as after a stall; beyond that it is overload
OVERLOAD_MEMORY = 10.0  # seconds without being behind that earn a new grace
KEPT_LAG = 100_000_000  # ns of the newest readings that are used under overload
CHUNK = 100  # messages between looks at the lag: few, but enough to spread the engine's overhead
POLL_PERIOD = 0.05  # seconds between looks for samples whose wait for a message has run out
# EventsExecutor keeps an event for each message that we take ahead of it. Timers and services
# queue behind those, so after this many we stand back until it has cleared them.
MAX_AHEAD = 20


class Intake:
    """Whenever a message comes, takes all that wait on every topic, and hands on the ready rows.

    So a backlog goes through the engine in batches, and no topic runs ahead of another.
    """

    def __init__(
        self, node: Program, config: Config, sampler: Sampler, on_rows: Callable[[Rows], None]
    ) -> None:
        self._node: Any = node
        self._clock: Any = node.get_clock()
        self._sampler, self._on_rows = sampler, on_rows
        self._behind_since = self._last_behind = -math.inf
        self._ahead = 0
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
        node.every(POLL_PERIOD, self._drain)

    def _drain(self) -> None:
        if self._ahead > MAX_AHEAD:
            return
        backlog: list[Arrival] = []
        cut = 0  # readings from before this are not used
        now = time.time_ns()
        for stream in self.streams:
            arrivals = stream.take()
            backlog += arrivals
            if stream.overflowed:
                cut = max(cut, arrivals[0][0])
        backlog.sort(key=itemgetter(0))
        for start in range(0, len(backlog) or 1, CHUNK):
            chunk = backlog[start : start + CHUNK]
            if chunk and chunk[0][0] >= cut and self._overloaded(chunk[0][0]):
                cut = time.time_ns() - KEPT_LAG
            self._push(chunk, cut, now if start + CHUNK >= len(backlog) else chunk[-1][0])
        self._ahead += max(len(backlog) - 1, 0)
        if self._ahead > MAX_AHEAD:
            self._node.executor.create_task(self._resume)

    def _resume(self) -> None:
        self._ahead = 0
        self._drain()

    def _overloaded(self, received: int) -> bool:
        if time.time_ns() - received <= MAX_LAG:
            return False
        now = time.monotonic()
        if now - self._last_behind > OVERLOAD_MEMORY:
            self._behind_since = now
        self._last_behind = now
        return now - self._behind_since > GRACE

    def _push(self, arrivals: list[Arrival], cut: int, now: int) -> None:
        simulated = self._clock.ros_time_is_active
        if simulated:
            now = self._clock.now().nanoseconds
        for received, stream, message in arrivals:
            # Commands cost little, and the predictor needs them to coast over the gap.
            if received < cut and stream.measured:
                stream.overload += 1
            elif reading := stream.read(message):
                self._sampler.push(stream.key, *reading, now if simulated else received)
        rows = self._sampler.poll(now)
        if rows is not None:
            self._on_rows(rows)
