"""One clock for all signals: the first output's stamps if they are of use, else the receiver's."""

from collections.abc import Callable, Sequence

from rls_ident.signals.clocks import Pace, stamps_are_usable
from rls_ident.signals.follower import CONFIRMED, JUMP, LATE_RUN, Follower, Message
from rls_ident.signals.journal import DUPLICATE, LATE, OVERFLOW, SECOND, Journal
from rls_ident.signals.lock import MAX_GAP, Lock
from rls_ident.signals.tracks import MAX_TRACK, Command

# `auto` watches the clocks for this long, and this many samples, before it places any message.
WATCH_SPAN, WATCH_SAMPLES = SECOND, 3
# A first stamp of zero is a time, and not a missing stamp, if the next is below this.
YOUNG_CLOCK = 10 * SECOND
# The stamps are judged again when this share, of about this many, is zero or repeated.
SPOILT, SPOILT_MEMORY = 0.4, 32

ZERO_STAMPS = "some messages have a zero stamp; they are placed by when they arrived."


class Timeline:
    """Gives each message its time, and hands it to its signal's sink.

    Signal 0 is the first output. `finish` is called before time goes back.
    """

    def __init__(
        self,
        lock: Lock,
        others: Sequence[Command | Lock],
        journals: Sequence[Journal],
        source: str,
        max_wait: int,
        finish: Callable[[], None],
    ) -> None:
        self._lock = lock
        self._others = others
        self._journals = journals
        self._source = source
        self._finish = finish
        self.pace = Pace()
        self.followers = [
            Follower(sink, journal, self.pace, source == "header", max_wait)
            for sink, journal in zip(others, journals[1:], strict=True)
        ]
        self._clear()

    def _clear(self) -> None:
        self.watching = self._source != "receive"
        self.watched: list[tuple[int, float, int | None, int]] = []  # signal, then a Message
        self.samples = 0  # of the first output, among the watched
        self.due: int | None = None  # the receive time at which the watching ends
        self.stamped = self.young = False
        self.latest: int | None = None  # the first output's newest time
        self.arrived = 0  # and its receive time
        self.value = 0.0
        self.suspects: list[tuple[float, int, int]] = []  # far from the latest: strays, or a jump
        self.behind = 0
        self.spoilt = 0.0

    def push(self, signal: int, value: float, stamp: int | None, received: int) -> None:
        """Take one signal's value from a message."""
        if self.watching:
            self._watch(signal, value, stamp, received)
        elif not self.stamped:
            if signal:
                self.followers[signal - 1].push_received(value, stamp, received)
            elif stamp and self._source == "header":
                self.restart()
                self._watch(signal, value, stamp, received)
            else:
                self._lead(value, received, received)
        else:
            if stamp == 0 and not self._starts_at_zero(signal, received):
                self._journals[signal].warn("zero", ZERO_STAMPS)
                stamp = None
            if signal:
                self.followers[signal - 1].push(value, stamp, received, bool(self.suspects))
            elif stamp is None:
                self._lead_unstamped(value, received)
            else:
                self._lead(value, stamp, received)

    def flush(self) -> None:
        """Place every message that still waits."""
        if self.watching and self.samples:
            self.decide()
        self._journals[0].drop(LATE, len(self.suspects))
        self.suspects = []
        if self.stamped and self.latest is not None:
            last = (self.latest, self.arrived)
            for follower in self.followers:
                follower.place(None, last, final=True)

    def restart(self) -> None:
        """End the record so far, and judge the clocks anew."""
        self.flush()
        self._finish()
        self._lock.restart()
        for follower in self.followers:
            follower.reset()
        self._clear()

    def decide(self) -> None:
        """Choose the clock from the watched messages, and then place them."""
        watched, self.watched, self.watching, self.due = self.watched, [], False, None
        by_signal: list[list[Message]] = [[] for _ in self._journals]
        for signal, value, stamp, received in watched:
            by_signal[signal].append((value, stamp, received))
        self._choose(by_signal[0])
        stamps = [[(s, r) for _, s, r in messages if s] for messages in by_signal]
        if self.stamped:
            self.young = min(stamps[0])[0] < YOUNG_CLOCK
            self._judge(stamps)
        for entry in watched:
            self.push(*entry)

    def _starts_at_zero(self, signal: int, received: int) -> bool:
        """Tell whether a zero stamp is the first tick of a new clock."""
        if signal:
            follower = self.followers[signal - 1]
            return self.young and bool(follower.shared) and follower.placed is None
        if self.young and self.latest is None:
            self.pace.start(0, received)
        return self.young and self.latest is None

    def _watch(self, signal: int, value: float, stamp: int | None, received: int) -> None:
        self.watched.append((signal, value, stamp, received))
        if not signal:
            self.samples += 1
            header = self._source == "header"
            if stamp is None or (header and (stamp or self.samples > 1)):
                self.decide()
            elif self.samples == WATCH_SAMPLES:
                self.due = WATCH_SPAN + next(entry[3] for entry in self.watched if not entry[0])
        if len(self.watched) > MAX_TRACK:
            self._make_room()

    def _make_room(self) -> None:
        if self.samples >= WATCH_SAMPLES:
            self.decide()
            return
        # Of the older half, only each signal's last message can still be in force.
        old, new = self.watched[: MAX_TRACK // 2], self.watched[MAX_TRACK // 2 :]
        last = {entry[0]: entry for entry in old}
        for entry in old:
            if last[entry[0]] is not entry:
                self._journals[entry[0]].drop(OVERFLOW)
        self.watched = [*last.values(), *new]
        self.samples = sum(not entry[0] for entry in self.watched)

    def _choose(self, own: Sequence[Message]) -> None:
        present = any(stamp for _, stamp, _ in own)
        self.stamped = present and (self._source == "header" or stamps_are_usable(own))
        for sink in (self._lock, *self._others):
            sink.stamped = self.stamped
        if self.stamped or (len(own) == 1 and own[0][1] == 0):
            return
        if own[-1][1] is not None or self._source == "header":
            fault = "repeated" if present else "missing" if own[-1][1] is None else "zero"
            text = f"its stamps are {fault}, so its messages are placed by when they arrive."
            self._journals[0].warn("unusable", text)

    def _judge(self, stamps: Sequence[Sequence[tuple[int, int]]]) -> None:
        own = stamps[0]
        # What follows a jump says nothing of the clocks before it.
        end = next((i for i in range(1, len(own)) if own[i][0] < own[i - 1][0] - JUMP), len(own))
        self.pace.prime(own[:end])
        for follower, theirs in zip(self.followers, stamps[1:], strict=True):
            theirs = [m for m in theirs if end == len(own) or m[1] < own[end][1]]
            if theirs and self._source == "auto":
                recent = [message for message in theirs if message[1] >= own[0][1] - WATCH_SPAN]
                follower.judge(own[:end], recent or theirs[-1:])

    def _lead(self, value: float, time: int, received: int) -> None:
        """Take a sample of the first output."""
        step = 1 if self.latest is None else time - self.latest
        if step > JUMP and self._leaps(time, step, received):
            self._suspect(value, time, received)
        elif step > 0 or (step == 0 and not self.stamped):
            if self.suspects:
                self._journals[0].drop(LATE, len(self.suspects))
                self.suspects = []
            self._accept(value, time, received)
        elif step == 0:
            self._journals[0].drop(DUPLICATE)
            if value != self.value and received > self.arrived:
                self._journals[0].warn("repeat", "samples that repeat a stamp are dropped.")
                self._spoil()
        elif step <= -JUMP:
            self._suspect(value, time, received)
        elif self.behind < LATE_RUN:
            self.behind += 1
            self._lock.add(time, received, value)
        else:
            self._jump_back(time, received)
            self._accept(value, time, received)

    def _lead_unstamped(self, value: float, received: int) -> None:
        time = self.pace.stamp_at(received)
        if self.latest is None or time > self.latest:
            self._accept(value, time, received, guessed=True)
        else:
            self._journals[0].drop(LATE)
        self._spoil()

    def _accept(self, value: float, time: int, received: int, guessed: bool = False) -> None:
        if self.stamped and not guessed:
            self.spoilt *= 1 - 1 / SPOILT_MEMORY
            if time > self.pace.stamp:
                self.pace.update(time, received)
        for follower in self.followers:
            if follower.parked:
                before = None if self.latest is None else (self.latest, self.arrived)
                follower.place(before, (time, received))
        self.latest, self.arrived, self.value, self.behind = time, received, value, 0
        self._lock.add(time, received, value)

    def _leaps(self, time: int, step: int, received: int) -> bool:
        """Tell whether a stamp is far ahead with no such time gone by."""
        far = self.stamped and step > MAX_GAP * self._lock.period > 0
        return far and self.pace.lateness(time, received) < -JUMP

    def _suspect(self, value: float, time: int, received: int) -> None:
        if self.suspects and time <= self.suspects[-1][1]:
            self._journals[0].drop(LATE, len(self.suspects))
            self.suspects = []
        self.suspects.append((value, time, received))
        if len(self.suspects) < CONFIRMED:
            return
        suspects, self.suspects = self.suspects, []
        if self.latest is not None and time <= self.latest:
            self._jump_back(*suspects[0][1:])
        else:
            self.pace.start(*suspects[0][1:])
        self._accept(*suspects[0])
        for sample in suspects[1:]:
            self._lead(*sample)

    def _jump_back(self, time: int, received: int) -> None:
        warn_of_jump(self._journals[0], (self.latest or 0) - time)
        self._finish()
        self._lock.restart()
        for follower in self.followers:
            follower.jumped(received)
        self.pace.start(time, received)
        self.latest = None

    def _spoil(self) -> None:
        self.spoilt += (1 - self.spoilt) / SPOILT_MEMORY
        if self.spoilt > SPOILT and self._source == "auto":
            self.restart()


def warn_of_jump(journal: Journal, nanoseconds: int) -> None:
    """Say that time has gone back."""
    journal.warn(
        "jump",
        f"time jumped back by {nanoseconds / SECOND:.3f} s, as when a bag loops or a simulation "
        "restarts. The lags restart and the estimate is kept.",
    )
