"""Locking onto a sensor's own rate: one slot for each sample, and one for each that was lost."""

import math
from bisect import bisect_left
from itertools import pairwise
from operator import itemgetter

from rls_ident.signals.journal import DUPLICATE, LATE, LOST, PAUSED, SECOND, Journal
from rls_ident.signals.period import SEARCHED, Period, estimate_period
from rls_ident.signals.rate_watch import OVERLAP, RateWatch, same_rate

Sample = tuple[int, int, float]  # time, receive time, value
Slot = tuple[int, int, int, float, bool]  # grid time, then a Sample, then "follows a break"

# A longer gap is not worth coasting through.
MAX_GAP = 200
# An uneven sensor has a gap where it is silent for this many mean intervals.
UNEVEN_GAP = 5

# The period is taken from a few intervals if they agree this well, and else from a full batch.
STEADY, STEADY_SAMPLES = 0.03, 5
BATCH_SAMPLES, BATCH_SPAN, MAX_BATCH = 24, SECOND, 4096
# A backlog also arrives at even intervals, but not for this long.
STEADY_SPAN = SECOND // 4
# A batch that stops growing for this long is all there will be.
BATCH_PATIENCE = 2 * SECOND
# A batch that fits worse than this is extended to a full search before it is believed.
DOUBTFUL = 0.25

# A sample is lost, not late, once this many later ones have come without catching up.
WITNESSES = 3
# The samples over which the phase and the period are averaged.
MEMORY = 100
# Further ahead of its slot than this part of a period, a sample starts a new phase.
EARLY = 0.6
# An early copy of the last sample, within this part of a period, is a duplicate.
COPY = 0.1

_time = itemgetter(0)


class Lock:
    """Turns a sensor's samples into evenly spaced `slots`, with NaN in those of lost samples.

    A sample that is over half a period late waits until later ones show whether it was delayed
    or follows a loss. Times are in nanoseconds.
    """

    def __init__(self, journal: Journal, max_wait: int) -> None:
        self._journal = journal
        self._max_wait = max_wait
        self.slots: list[Slot] = []
        self.period = 0.0  # 0 until it is known
        self.nominal = 0.0  # the period as last taken from a batch, not yet refined
        self.uneven = False  # no grid fits, so the slots are at the samples' own times
        self.former = 0.0  # the first established period, once the rate has changed
        self.doubtful = False
        self.stamped = False
        self.waiting: list[Sample] = []
        self.due = 0  # the receive time at which the waiting samples stop waiting
        self.latest: int | None = None
        self.broken = False
        self.started = False
        self.grid = 0  # the last slot's time
        self.anchor = 0  # its sample's time, had that not been delayed
        self.lag = 0.0  # of the anchor behind a steady grid
        self.scatter = self.wander = 0.0  # see Period
        self.weight = 0  # the slots behind the period
        self.coasted = 0  # slots since the last sample that told the phase
        self.value = 0.0
        self.span = self.steps = 0
        self.watch = RateWatch()

    @property
    def mean_period(self) -> float:
        """The period over all the time that the sensor has kept its rate."""
        return self.span / self.steps if self.steps > BATCH_SAMPLES else self.period

    def add(self, time: int, received: int, value: float) -> None:
        """Take the next sample."""
        if self.latest is not None and time < self.latest:
            self._insert((time, received, value))
            return
        self.latest = time
        if self.started and not self.waiting and not self.uneven:
            error = time - self.anchor - self.period
            if 2 * (error if self.wander < self.scatter else error + self.lag) < self.period:
                self._take(time, received, value)
                return
        self.waiting.append((time, received, value))
        if self.period:
            self.due = received + self._max_wait + round(WITNESSES * self.period)
            self._resolve(final=False)
        elif self._batch_is_ready() and self._acquire(final=False):
            self._resolve(final=False)
        else:
            span = received - self.waiting[0][1]
            self.due = received + self._max_wait + BATCH_PATIENCE + span

    def settle(self, final: bool, given: float | None) -> None:
        """Stop waiting. At the record's end, even one sample counts if the period is given."""
        if not self.period:
            if len(self.waiting) >= (2 if final else 3) and self.waiting[0][0] != self.latest:
                self._acquire(final=True)
            elif final and given:
                self.period, self.nominal, self.weight = given, given, 1
            else:
                return
        self._resolve(final=True)

    def restart(self) -> None:
        """Forget the phase and the samples, but not the period."""
        self.broken = self.broken or self.started
        self.started, self.latest, self.lag = False, None, 0.0
        self.waiting, self.watch.times = [], []

    def _insert(self, sample: Sample) -> None:
        """Put a sample back in order, if its slot is still open."""
        at = bisect_left(self.waiting, sample[0], key=_time)
        if at < len(self.waiting) and self.waiting[at][0] == sample[0]:
            self._journal.drop(DUPLICATE)
        elif self.waiting and (not self.started or sample[0] > self.anchor):
            self.waiting.insert(at, sample)
            if self.period:
                self._resolve(final=False)
        else:
            self._journal.drop(DUPLICATE if sample[0] in self.watch.times else LATE)

    def _batch_is_ready(self) -> bool:
        count, span = len(self.waiting), self.waiting[-1][0] - self.waiting[0][0]
        if count >= MAX_BATCH and not span:
            self._journal.drop(DUPLICATE)
            self.waiting.pop()
            return False
        if count >= MAX_BATCH or (count >= BATCH_SAMPLES and span >= BATCH_SPAN):
            return count >= SEARCHED or not self.doubtful
        if count < STEADY_SAMPLES or span < (1 if self.stamped else STEADY_SPAN):
            return False
        mean = span / (count - 1)
        return all(abs(b[0] - a[0] - mean) <= STEADY * mean for a, b in pairwise(self.waiting))

    def _acquire(self, final: bool) -> bool:
        """Take the period from the waiting samples, unless more are needed."""
        count = len(self.waiting)
        found = estimate_period([sample[0] for sample in self.waiting])
        self.doubtful = found.misfit > DOUBTFUL and count < SEARCHED and not final
        if not self.doubtful:
            self.period, self.lag, self.scatter, self.wander, _ = found
            self.nominal, self.uneven, self.weight = found.length, found.uneven, min(count, MEMORY)
        return not self.doubtful

    def _resolve(self, final: bool) -> None:
        """Give slots to the waiting samples, as far as the later ones allow."""
        done = 0
        while done < len(self.waiting):
            if self.uneven or not self.started:
                (self._pass if self.uneven else self._start)(*self.waiting[done])
                done += 1
                continue
            lost, last, sure = self._look_ahead(done)
            if not (sure or final):
                break
            if lost > MAX_GAP:
                self._journal.drop(LOST, lost)
                self.started, self.broken, self.lag = False, True, 0.0
                continue
            if lost:
                self._skip(lost, self.waiting[done][1])
            for sample in self.waiting[done : last + 1]:
                (self._pass if self.uneven else self._take)(*sample)
            done = last + 1
        del self.waiting[:done]

    def _look_ahead(self, first: int) -> tuple[int, int, bool]:
        """Return the count lost before a waiting sample, the last one that this settles, and
        whether enough have come to be sure."""
        waiting, period = self.waiting, self.period
        lag = 0.0 if self.wander < self.scatter else self.lag
        fewest, last, witnesses = math.inf, first, 0
        for at in range(first, len(waiting)):
            time = waiting[at][0]
            lost = math.floor((time - self.anchor + lag) / period - (at - first) - 0.5)
            if lost <= 0:
                return 0, at, True
            if lost < fewest:
                fewest, last, witnesses = lost, at, 0
            elif 2 * (time - waiting[at - 1][0]) > period:
                witnesses += 1
                if witnesses == WITNESSES:
                    return int(fewest), last, True
        return int(fewest), last, len(waiting) - first >= MAX_BATCH

    def _start(self, time: int, received: int, value: float) -> None:
        self.grid = time - round(self.lag)
        if 2 * self.lag > self.period:
            self.lag = 0.0
        self.anchor = self.grid + round(self.lag)
        self.started, self.coasted = True, 0
        self._emit(time, received, value)

    def _skip(self, lost: int, received: int) -> None:
        self._journal.drop(LOST, lost)
        self.watch.upsets += 1
        for _ in range(lost):
            self._coast()
            self.slots.append((self.grid, self.grid, received, math.nan, False))

    def _coast(self) -> None:
        step = round(self.period)
        self.grid += step
        self.anchor += step
        self.span += step
        self.steps += 1
        self.coasted += 1

    def _take(self, time: int, received: int, value: float) -> None:
        """Give a sample the next slot."""
        period = self.period
        error = time - self.anchor - period
        off = error if self.wander < self.scatter else error + self.lag
        if not (error or self.lag or self.coasted):
            self._move(time, time)
        elif 2 * off >= period:
            self._coast()
        elif off >= -EARLY * period:
            self._follow(time, error)
        elif value == self.value and time - self.anchor < COPY * period:
            self._journal.drop(DUPLICATE)
            return
        elif self.watch.times[-OVERLAP:] == [time] * OVERLAP and self.grid > time:
            self._journal.drop(PAUSED)
            self.broken = True
            return
        else:
            self._jump_ahead(time, off)
        self._emit(time, received, value)

    def _emit(self, time: int, received: int, value: float) -> None:
        self.slots.append((self.grid, time, received, value, self.broken))
        self.value, self.broken, watch = value, False, self.watch
        watch.times.append(time)
        if len(watch.times) >= SEARCHED and (found := watch.check(self.period, self.mean_period)):
            self._adopt(found)

    def _follow(self, time: int, error: float) -> None:
        """Pull the phase and the period towards a sample, with the gains of a line fit."""
        period, slots, self.coasted = self.period, self.coasted + 1, 0
        weight = self.weight + slots
        weight = self.weight = weight if weight < MEMORY * slots else MEMORY * slots
        share, off, walks = slots / weight, error + self.lag, self.wander < self.scatter
        lag = off * (1 - 4 * share) if share < 0.25 else 0.0
        self.period += (error if walks else off - lag) / weight
        self.lag = lag if -period < 2 * lag < period else math.copysign(period / 2, lag)
        self.scatter += (off * off - self.scatter) * share
        self.wander += (error * error - self.wander) * share
        self._move(time, time if walks else time - int(self.lag))

    def _jump_ahead(self, time: int, off: float) -> None:
        self.watch.upsets += 1
        self.lag, self.coasted = 0.0, 0
        self.period = max(self.period + max(off, -self.period) / (4 * MEMORY), 1.0)
        self._move(time, time)

    def _move(self, time: int, grid: int) -> None:
        # A thousandth of a period keeps the slots apart even as floats of epoch seconds.
        step = grid - self.grid
        if 1000 * step <= self.period:
            step = 1 + int(self.period / 1000)
        self.span += step
        self.steps += 1
        self.grid, self.anchor = self.grid + step, time

    def _adopt(self, found: Period) -> None:
        """Act on the watch's finding."""
        if found.uneven:
            # Any step serves a resampled sensor, so the model's is kept.
            self.nominal, self.uneven, self.broken = self.mean_period, True, True
            return
        if not same_rate(found.length, self.mean_period):
            rates = f"{SECOND / self.mean_period:.4g} Hz to {SECOND / found.length:.4g} Hz"
            self._journal.warn("rate", f"the rate has changed from {rates}.")
            self.broken = True
            if self.watch.established and not self.former:
                self.former = self.mean_period
        self.period = self.nominal = found.length
        self.weight, self.span, self.steps = SEARCHED, 0, 0

    def _pass(self, time: int, received: int, value: float) -> None:
        """Give an uneven sensor's sample a slot at its own time."""
        if self.started:
            if time <= self.grid:
                self._journal.drop(DUPLICATE)
                return
            longest = UNEVEN_GAP * self.period
            self.broken = self.broken or time - self.grid > longest
            self.period += (min(time - self.grid, longest) - self.period) / MEMORY
        self.slots.append((time, time, received, value, self.broken))
        self.grid, self.started, self.broken = time, True, False
