"""rls_ident_tuner: a PI controller that takes its gains from the published model."""

import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from rls_ident.control.common import require
from rls_ident.control.tuner import SCHEMA, Tuner
from rls_ident.ros.command import CommandPublisher, follow_model, follow_number
from rls_ident.ros.parameters import declare
from rls_ident.ros.program import LATCHED, Program, run

_WATCH_PERIOD = 0.05  # seconds; also how often the neutral command is repeated
_GAINS_PERIOD = 0.2
_DIAGNOSTICS_PERIOD = 1.0
_OLD_MODEL = 3.0  # seconds; many periods of ~/model


class TunerNode(Program):
    """Answers each measurement with a command; sends the neutral one when it cannot."""

    def __init__(self) -> None:
        super().__init__("rls_ident_tuner")
        self._settings = settings = declare(self, SCHEMA, self._reconfigure)
        require(settings, "command.topic", "command.limits", "sensor.topic", "kp", "ki")
        self._tuner = Tuner(settings)
        self._setpoint = math.nan
        self._heard = {"sensor": -math.inf, "setpoint": -math.inf}
        self._command = CommandPublisher(self, settings)
        self._inputs = {
            "sensor": follow_number(self, settings, "sensor", self._on_measurement),
            "setpoint": follow_number(self, settings, "setpoint", self._on_setpoint),
        }
        for name, follower in self._inputs.items():
            self._command.check_apart(follower.topic, f"{name}.topic")
        self._client = follow_model(self, settings, self._tuner.offer)
        self._gains = self.create_publisher(Float64MultiArray, "~/gains", LATCHED)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._said = ""
        self.every(min(_WATCH_PERIOD, settings["sensor.timeout"]), self._watch)
        self.every(_GAINS_PERIOD, self._publish_gains)
        self.every(_DIAGNOSTICS_PERIOD, self._publish_diagnostics)

    def close(self) -> None:
        self._command.close()

    def _reconfigure(self, changes: dict[str, Any]) -> None:
        self._tuner.settings.update(changes)
        if self._client.model:
            self._tuner.offer(self._client.model)

    def _on_setpoint(self, value: float) -> None:
        self._setpoint, self._heard["setpoint"] = value, time.monotonic()

    def _on_measurement(self, value: float) -> None:
        if not math.isfinite(value):
            return
        self._heard["sensor"] = time.monotonic()
        if self._can_control():
            clock = self.get_clock().now().nanoseconds / 1e9
            self._command.send(self._tuner.update(clock, self._setpoint, value))

    def _silent(self, name: str) -> bool:
        return time.monotonic() - self._heard[name] >= (
            self._settings[f"{name}.timeout"] or math.inf
        )

    def _can_control(self) -> bool:
        silent = self._silent("sensor") or self._silent("setpoint")
        return not silent and math.isfinite(self._setpoint) and not self._command.problem

    def _watch(self) -> None:
        if not self._can_control():
            self._command.send(self._tuner.halt())

    def _publish_gains(self) -> None:
        message = Float64MultiArray(data=list(self._tuner.gains))
        message.layout.dim = [MultiArrayDimension(label="kp,ki", size=2, stride=2)]
        self._gains.publish(message)

    def _state(self) -> tuple[bytes, str]:
        """Return a diagnostic level, and what the controller is doing in plain words."""
        if self._command.problem:
            return DiagnosticStatus.ERROR, self._command.problem
        if self._silent("sensor"):
            why = self._inputs["sensor"].why_silent()
            return DiagnosticStatus.ERROR, f"No finite measurement: the command is neutral. {why}"
        if not self._can_control():
            setpoint = self._inputs["setpoint"]
            remedy = setpoint.problem or f"Publish one on {setpoint.topic}."
            return DiagnosticStatus.WARN, f"No setpoint: the command is neutral. {remedy}"
        if self._tuner.refusal:
            return DiagnosticStatus.WARN, f"Keeping the last good gains. {self._tuner.refusal}"
        if not self._settings["adapt"]:
            return DiagnosticStatus.OK, "Using your own gains."
        if not self._tuner.tuned:
            waiting = f"until {self._client.topic} has a trusted model"
            return DiagnosticStatus.OK, f"Using your own gains {waiting}."
        if self._client.age > _OLD_MODEL:
            why = f"{self._client.topic} has no new trusted model."
            return DiagnosticStatus.WARN, f"Keeping the last good gains. {why}"
        return DiagnosticStatus.OK, "Using the model's gains."

    def _publish_diagnostics(self) -> None:
        level, text = self._state()
        if text != self._said:
            self._said = text
            if level == DiagnosticStatus.OK:  # rclpy ties a severity to a line of source
                self.get_logger().info(text)
            else:
                self.get_logger().warning(text)
        name = self.get_fully_qualified_name()
        values = {**self._tuner.gains._asdict(), "model age (s)": self._client.age}
        status = DiagnosticStatus(level=level, name=name, message=text, hardware_id=name)
        status.values = [KeyValue(key=key, value=f"{value:.4g}") for key, value in values.items()]
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def main() -> int:
    """Run the self-tuning controller."""
    return run(TunerNode)
