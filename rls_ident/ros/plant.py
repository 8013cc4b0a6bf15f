"""rls_ident_plant: a simulated motor, for the demo and the tests."""

import math
import random
from collections import deque
from typing import Any

from rclpy.parameter import Parameter
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from rls_ident.config.parameter import Parameter as P
from rls_ident.ros.parameters import declare
from rls_ident.ros.program import LATCHED, Program, run

# fmt: off
SCHEMA = (
    P("gain", "real", 2.0, "Steady speed per unit of command.", live=True),
    P("time_constant", "real", 0.2, "Seconds.", above=0, live=True),
    P("delay", "real", 0.0, "Dead time, in seconds.", low=0, high=60),
    P("noise", "real", 0.01, "Standard deviation of the speed sensor's noise.", low=0, live=True),
    P("seed", "integer", 0, "Seed of the noise and of the steps."),
    P("rate", "real", 50.0, "Rate of joint_states, in Hz.", low=0.1, high=10_000),
    P("change.time", "real", None,
      "The payload changes this many seconds after the motor is first driven.", low=0),
    P("change.gain", "real", None, "The gain after the change.", unset="gain"),
    P("change.time_constant", "real", None, "The time constant after the change.", above=0,
      unset="time_constant"),
    P("steps.amplitude", "real", 0.0,
      "The motor publishes random steps of up to this size on its own command topic, once "
      "joint_states has a subscriber; 0 for none.", low=0, live=True),
    P("steps.period", "real", 0.5, "Seconds between those steps.", above=0),
)
# fmt: on

_LONGEST_CATCH_UP = 2.0  # seconds; beyond this the clock has jumped, and no samples are owed


class Plant(Program):
    """τ dω/dt = K u(t − delay) − ω, integrated exactly from `command` to `joint_states`."""

    def __init__(self) -> None:
        super().__init__("rls_ident_plant")
        self._settings = declare(self, SCHEMA)
        self._noise = random.Random(self._settings["seed"])
        self._steps = random.Random(self._settings["seed"] + 1)
        self._period = round(1e9 / self._settings["rate"])
        self._time = self._sampled = self._stepped = self._now()
        self._speed = self._position = self._input = self._step = 0.0
        self._pending: deque[tuple[int, float]] = deque()  # commands still in the dead time
        self._change_at: float | None = None
        self._truth: list[float] = []
        self._sensor = self.create_publisher(JointState, "joint_states", 100)
        self._truth_publisher = self.create_publisher(Float64MultiArray, "~/truth", LATCHED)
        self._driver: Any = None
        self.create_subscription(Float64, "command", self._on_command, 100)
        self.create_timer(self._period / 1e9, self._tick)

    def _now(self) -> int:
        return self.get_clock().now().nanoseconds

    def _on_command(self, message: Float64) -> None:
        if not math.isfinite(message.data):
            return
        now = self._now()
        self._pending.append((now + round(self._settings["delay"] * 1e9), message.data))
        if message.data and self._change_at is None:
            after = self._settings["change.time"]
            self._change_at = math.inf if after is None else now + after * 1e9

    def _tick(self) -> None:
        now = self._now()
        if not 0 <= now - self._sampled < _LONGEST_CATCH_UP * 1e9 + self._period:
            self._time = self._sampled = self._stepped = now
            self._pending = deque((now, value) for _, value in self._pending)
        # Samples lie on an exact grid, however late the timer is.
        while self._sampled + self._period <= now:
            self._sampled += self._period
            while self._pending and self._pending[0][0] <= self._sampled:
                start, value = self._pending.popleft()
                self._advance(start)
                self._input = value
            self._advance(self._sampled)
            self._measure()
        self._change_payload(now)
        self._drive(now)

    def _advance(self, time: int) -> None:
        seconds, tau = max(time - self._time, 0) / 1e9, self._settings["time_constant"]
        steady = self._settings["gain"] * self._input
        change = (self._speed - steady) * math.expm1(-seconds / tau)
        self._position += steady * seconds - tau * change
        self._speed += change
        self._time = max(time, self._time)

    def _measure(self) -> None:
        speed = self._speed + self._noise.gauss(0.0, self._settings["noise"])
        if math.isfinite(speed + self._position):
            message = JointState(name=["motor"], position=[self._position], velocity=[speed])
            message.header.stamp = Time(nanoseconds=self._sampled).to_msg()
            self._sensor.publish(message)

    def _change_payload(self, now: int) -> None:
        if self._change_at is not None and now >= self._change_at:
            self._change_at = math.inf
            for key in ("gain", "time_constant"):
                if (value := self._settings[f"change.{key}"]) is not None:
                    self.set_parameters([Parameter(key, value=value)])
        truth = [self._settings[key] for key in ("gain", "time_constant", "delay")]
        if truth != self._truth:
            self._truth = truth
            self._truth_publisher.publish(Float64MultiArray(data=truth))

    def _drive(self, now: int) -> None:
        amplitude = self._settings["steps.amplitude"]
        if not (amplitude or self._step) or not self._sensor.get_subscription_count():
            return
        if now - self._stepped >= self._settings["steps.period"] * 1e9 or not amplitude:
            self._stepped = now
            self._step = amplitude * self._steps.uniform(-1.0, 1.0)
        driver = self._driver = self._driver or self.create_publisher(Float64, "command", 100)
        driver.publish(Float64(data=self._step))


def main() -> int:
    """Run the simulated motor."""
    return run(Plant)
