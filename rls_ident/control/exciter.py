"""One bounded excitation run, and every reason to end it. It never reads a clock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rls_ident.config.parameter import Parameter as P
from rls_ident.config.parameter import validate
from rls_ident.control import waveforms
from rls_ident.control.common import COMMAND, FIELD, command_limits, interval, require
from rls_ident.errors import InputError

# Fewer commands than this per cycle no longer resemble a sine.
COMMANDS_PER_CYCLE = 4
# The watch on the command that passes through. No user's watch can have a dot for a name.
PASSTHROUGH = "."

# fmt: off
SCHEMA = (
    *COMMAND,
    P("command.limits", "real", None, "The lowest and the highest command during a run.",
      many=True, infinite=True),
    P("amplitude", "real", None, "The signal's largest distance from its centre.", above=0,
      live=True, unset="required"),
    P("duration", "real", None, "Seconds that a run lasts at most.", above=0, live=True,
      unset="required"),
    P("signal", "text", "prbs", "The waveform.", words=("prbs", "chirp", "multisine", "steps"),
      live=True),
    P("offset", "real", 0.0,
      "The signal's centre, measured from command.neutral or from the command passing through.",
      live=True),
    P("hold", "real", None,
      "prbs: seconds between possible switches, about the plant's time constant. "
      "steps: seconds per step.", above=0, live=True, unset="prbs: 0.5; steps: 2"),
    P("frequencies", "real", (0.1, 2.0), "chirp and multisine: the lowest and the highest, in Hz.",
      many=True, above=0, live=True),
    P("seed", "integer", 0, "prbs: give each of several exciters its own.", low=0),
    P("rate", "real", 50.0, "Commands per second.", low=1, high=1000),
    P("passthrough.topic", "text", None,
      "Messages here are forwarded to command.topic, with the signal added during a run."),
    P("watch.NAME.topic", "text", None, "A signal that ends the run if it strays or goes silent.",
      unset="required"),
    P("watch.NAME.field", "text", "data", FIELD),
    P("watch.NAME.type", "text", None, "Message type.", unset="discovered"),
    P("watch.NAME.bounds", "real", None, "Its lowest and highest allowed value.", many=True,
      infinite=True),
    P("timeout", "real", 0.5,
      "Seconds after which a watched signal, the passing command or the clock counts as silent.",
      above=0),
    P("stop_when_trusted", "flag", False, "End the run once the identifier trusts its model."),
)
# fmt: on

DEFAULT_HOLD = {"prbs": 0.5, "steps": 2.0}


@dataclass
class _Watch:
    label: str
    low: float = -math.inf
    high: float = math.inf
    value: float = math.nan
    heard: float = -math.inf

    def fault(self, now: float, timeout: float) -> str | None:
        if now - self.heard > timeout:
            return f"{self.label} is silent"
        if not math.isfinite(self.value):
            return f"{self.label} is {self.value}"
        if not self.low <= self.value <= self.high:
            return f"{self.label} is {self.value:g}, outside [{self.low:g}, {self.high:g}]"
        return None


class Exciter:
    """Gives commands from `start` until any reason to stop, and never resumes by itself.

    `now` is steady time, which judges silence. `clock` is the plant's time, which paces the
    signal and may be simulated. Both are in seconds.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = values = validate(SCHEMA, settings)
        require(values, "amplitude", "duration")
        self._limits = command_limits(values)
        self._waveform = _waveform(values)
        keys = [key[len("watch.") :] for key in values if key.startswith("watch.")]
        self.watched = tuple(dict.fromkeys(key.rpartition(".")[0] for key in keys))
        self._watches = {
            name: _Watch(name, *interval(values, f"watch.{name}.bounds")) for name in self.watched
        }
        if values["passthrough.topic"]:
            self._watches[PASSTHROUGH] = _Watch(f"the command on {values['passthrough.topic']}")
        self.running = False
        self.status = "idle"
        self._started = self._clock = self._ticked = 0.0

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change the signal between runs. On InputError nothing has changed."""
        if self.running:
            raise InputError("A run is under way. Stop it before changing the signal.")
        values = validate(SCHEMA, self.settings | dict(changes))
        self._waveform, self.settings = _waveform(values), values

    def start(self, now: float, clock: float) -> None:
        """Begin a run. InputError if one is under way, or if it would have to stop at once."""
        if self.running:
            raise InputError("Not started: a run is under way.")
        if fault := self._fault(now):
            raise InputError(f"Not started: {fault}. Check that signal, then start again.")
        self.running, self.status = True, "running"
        self._started, self._clock, self._ticked = clock, clock, now

    def stop(self, reason: str) -> None:
        """End the run, if there is one."""
        if self.running:
            self.running, self.status = False, f"stopped: {reason}"

    def observe(self, name: str, value: float, now: float) -> None:
        """Take a watched signal's value. One value out of bounds is enough to end the run."""
        watch = self._watches[name]
        watch.value, watch.heard = value, now
        if fault := watch.fault(now, self.settings["timeout"]):
            self.stop(fault)

    def command(self, now: float, clock: float) -> float:
        """Return the command to send: the neutral one unless the run goes on."""
        values = self.settings
        if fault := self._fault(now) or self._clock_fault(now, clock):
            self.stop(fault)
        if clock - self._started >= values["duration"]:
            self.stop("the duration is over")
        if not self.running:
            return values["command.neutral"]
        passing = self._watches.get(PASSTHROUGH)
        centre = (passing.value if passing else values["command.neutral"]) + values["offset"]
        value = centre + values["amplitude"] * self._waveform(clock - self._started)
        return min(max(value, self._limits[0]), self._limits[1])

    def _fault(self, now: float) -> str | None:
        faults = (watch.fault(now, self.settings["timeout"]) for watch in self._watches.values())
        return next(filter(None, faults), None)

    def _clock_fault(self, now: float, clock: float) -> str | None:
        """A clock that stands still or goes back would let the run outlast its duration."""
        if clock < self._clock:
            return "the clock jumped back"
        if clock > self._clock:
            self._clock, self._ticked = clock, now
        return "the clock stands still" if now - self._ticked > self.settings["timeout"] else None


def _waveform(values: Mapping[str, Any]) -> waveforms.Waveform:
    kind, rate, duration = values["signal"], values["rate"], values["duration"]
    if kind in DEFAULT_HOLD:
        hold = values["hold"] or DEFAULT_HOLD[kind]
        if hold * rate < 1:
            raise InputError(f"hold ({hold:g} s) is shorter than one command. Raise it, or rate.")
        if kind == "steps":
            return waveforms.steps(hold)
        return waveforms.prbs(hold, duration, values["seed"])
    low, high = interval(values, "frequencies")
    if not 1 < high / low <= waveforms.MAX_FREQUENCY_RATIO:
        raise InputError(
            f"frequencies must differ, by at most {waveforms.MAX_FREQUENCY_RATIO} times; "
            f"got [{low:g}, {high:g}]."
        )
    if high * COMMANDS_PER_CYCLE > rate:
        raise InputError(
            f"frequencies reach {high:g} Hz, which needs a rate of {high * COMMANDS_PER_CYCLE:g} "
            "or more. Raise rate, or lower them."
        )
    if kind == "chirp":
        return waveforms.chirp(low, high, duration)
    return waveforms.multisine(low, high)
