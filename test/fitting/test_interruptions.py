"""A stop or a few pushes that no alarm has caught stay out of the model, and a note says so."""

import numpy as np
import pytest
from actuators import Motor, channel_of, learn, levels, settings_with

from rls_ident import identify

COUNT = 1500
U, T = levels(COUNT, seed=3), np.arange(COUNT)
OFF = (T >= 500) & (T < 900)


def assert_right(model):
    channel = model.channel()
    assert model.trusted and channel.effects == {}
    assert (channel.gain, channel.time_constant) == pytest.approx((2, 0.12), rel=0.03)


@pytest.mark.parametrize("fault", ["emergency stop", "frozen sensor"])
def test_a_stop_in_a_recording_is_left_out(fault):
    y = Motor(gain=np.where(OFF & (fault == "emergency stop"), 0.0, 2.0)).run(U)
    if fault == "frozen sensor":
        y[OFF] = y[499]
    model = identify(settings_with(), [(U, y)])
    assert_right(model)
    (note,) = model.notes
    assert "did not always answer" in note
    assert float(note.split(" %")[0].split()[-1]) == pytest.approx(100 * OFF.mean(), abs=5)


def test_a_plant_that_rests_in_its_dead_band_has_not_stopped():
    u = np.where(OFF, U / 10, U)
    model = identify(settings_with(), [(u, Motor(band=(-0.15, 0.15)).run(u))])
    assert model.trusted and list(model.channel().effects) == ["dead_band"] and not model.notes


def test_hard_pushes_in_a_recording_are_left_out():
    load = 8.0 * np.isin(T // 12, [30, 71, 104])
    model = identify(settings_with(), [(U, Motor(load=load).run(U))])
    assert_right(model)
    assert "thrown off its course" in " ".join(model.notes)


def test_a_machine_that_is_switched_on_late_gets_its_model():
    identifier, estimates = learn(U[:1100], Motor(gain=2.0 * (T >= 400)).run(U)[:1100])
    assert not estimates.trusted[:400].any() and estimates.trusted[-100:].all()
    assert channel_of(identifier)["gain"] == pytest.approx(2, rel=0.02)


def test_a_stop_before_any_trust_is_called_a_stop():
    y = Motor(gain=2.0 * (T < 75)).run(U)
    identifier, estimates = learn(U[:500], y[:500])
    assert "'y' does not answer" in identifier.document()["reasons"][0]
    assert identifier.document()["events"]["changes"] == 0 and not estimates.trusted[150:].any()
