"""rls_ident_tuner setting the gains of another process, through its parameter services."""

import itertools
import json
import signal
import sys
from pathlib import Path
from types import SimpleNamespace as Message

import pytest

pytest.importorskip("rclpy")

from documents import motor_document
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, String

from rls_ident.ros.shipped import shipped_config
from rls_ident.ros.tuner.remote_gains import joint_state

NAME = "/rls_ident_tuner"
SETTINGS = {
    "controller": {"node": "/pid", "joint": "motor", "trial_time": 0.6},
    "sensor": {"topic": "/joint_states", "field": "velocity[motor]", "timeout": 5.0},
    "setpoint.topic": "/setpoint",
    "closed_loop_time": 0.24,
}


class Rig:
    def __init__(self, ros, settings):
        self.ros, self.tuner = ros, ros.start("tuner", SETTINGS | settings)
        self.gains = ros.collect(
            Float64MultiArray, f"{NAME}/gains", lambda m: tuple(m.data), latched=True
        )
        # Made now: after a kill, a new client would wait until DDS has given up the old server.
        self.getter = ros.node.create_client(GetParameters, "/pid/get_parameters")
        self.diagnostics = ros.diagnostics()
        self.setpoint = ros.publisher(Float64, "/setpoint")

    def controller(self, p, i):
        script = Path(__file__).parents[2] / "support" / "stand_in_controller.py"
        values = ["-p", f"gains.motor.p:={p}", "-p", f"gains.motor.i:={i}"]
        return self.ros.spawn([sys.executable, str(script), "--ros-args", *values])

    def says(self, text):
        self.ros.wait(
            lambda: NAME in self.diagnostics and text in self.diagnostics[NAME].message, text
        )

    def controllers_gains(self):
        names = ["gains.motor.p", "gains.motor.i"]
        self.ros.wait(self.getter.service_is_ready)
        future = self.getter.call_async(GetParameters.Request(names=names))
        self.ros.wait(future.done)
        return tuple(value.double_value for value in future.result().values)


def test_it_tunes_from_the_real_identifier_and_outlives_it_and_the_controller(ros):
    identifier = ros.start("node", shipped_config("adaptive.yaml"), env={"RLS_IDENT_NUMBA": "0"})
    ros.start("plant", {"gain": 2.0, "time_constant": 0.15, "delay": 0.04})
    rig = Rig(ros, {})
    controller, levels = rig.controller(0.1, 0.5), itertools.cycle([1.0, -0.5, 0.5, -1.0, 0.0])
    ros.node.create_timer(0.6, lambda: rig.setpoint.publish(Float64(data=next(levels))))
    ros.wait(lambda: rig.gains and rig.gains[-1][0] > 0.1, "a first step")

    assert controller.stop(signal.SIGKILL) == -signal.SIGKILL
    rig.says("/pid does not answer")
    rig.controller(0.11, 0.6)
    ros.wait(lambda: (0.11, 0.6) in rig.gains, "the new controller's own gains")
    ros.wait(lambda: rig.gains[-1][0] > 0.11, "a step from those")

    assert identifier.stop(signal.SIGKILL) == -signal.SIGKILL
    rig.says("no new trusted model")
    ros.wait(lambda: rig.controllers_gains() == rig.gains[-1], "the same gains on both sides")
    assert 0.11 <= rig.gains[-1][0] < 0.35  # the rule gives 0.25 at most
    senders = {p.node_name for p in ros.node.get_publishers_info_by_topic("/command")}
    assert "pid" in senders and NAME[1:] not in senders
    assert rig.tuner.stop() == 0 and "Traceback" not in rig.tuner.output()


def test_a_refusal_is_reported_and_a_trial_is_undone_at_shutdown(ros):
    rig = Rig(ros, {"controller": SETTINGS["controller"] | {"trial_time": 2.0}})
    lost = ros.start(
        "tuner", {"controller": {"node": "pid", "joint": "wheel"}}, "-r", "__node:=lost"
    )
    rig.controller(0.2, 0.4)
    assert ros.set_parameters("/pid", {"locked": True}).successful
    rig.says("No gains are changed without a setpoint and a measurement")
    sensor, models = (
        ros.publisher(JointState, "/joint_states"),
        ros.publisher(String, "/rls_ident/model", latched=True),
    )
    plant, counts = {"gain": 2.0}, itertools.count()

    def feed():
        rig.setpoint.publish(Float64(data=0.0))
        sensor.publish(JointState(name=["motor"], velocity=[0.0]))
        if plant:
            models.publish(String(data=json.dumps(motor_document(**plant, samples=next(counts)))))

    ros.node.create_timer(0.1, feed)
    rig.says("The controller refused new gains: the gains are locked")
    plant.clear()  # the refusal must not hide that the identifier has fallen silent
    rig.says("no new trusted model")
    assert rig.controllers_gains() == (0.2, 0.4)
    ros.wait(lambda: rig.gains)
    ros.wait_for_log(lost, "no gains.wheel.p")

    assert ros.set_parameters("/pid", {"locked": False}).successful
    plant["gain"] = 2 / 0.2 / 1.4**3  # for which the rule's gains are three steps of 1.4 away
    ros.wait(lambda: rig.gains[-1] != (0.2, 0.4), "a trial")
    assert rig.tuner.stop(signal.SIGTERM) == 0
    assert rig.gains[-1] == pytest.approx((0.28, 0.56))
    ros.wait(lambda: rig.controllers_gains() == (0.2, 0.4), "the last good gains")


def test_both_controllers_state_messages_give_the_setpoint_and_the_measurement():
    """control_msgs cannot be installed from PyPI, so these have only its fields."""
    states = [Message(name="a", reference=1, error=0), Message(name="b", reference=2, error=0.5)]
    reference, error = Message(positions=[1, 2]), Message(positions=[0, 0.5])
    trajectory = Message(joint_names=["a", "b"], reference=reference, error=error)
    for message in (Message(dof_states=states), trajectory):
        assert joint_state(message, "b") == (2, 1.5)
        assert joint_state(message, "c") is None
