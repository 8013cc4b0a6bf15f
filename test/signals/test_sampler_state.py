"""Saving and restoring, polling and memory, under traffic with every fault in it."""

import json

import numpy as np
import pytest
from traffic import (
    MS,
    SECOND,
    assert_same_rows,
    join,
    make_sampler,
    merge,
    play,
    stream,
    ticks,
)

from rls_ident.errors import InputError
from rls_ident.signals import follower, grid, timeline, tracks

SOURCES = pytest.mark.parametrize("source", ["auto", "header", "receive"])


def faulty_traffic(seed, count=300):
    rng, streams = np.random.default_rng(seed), []
    loop = rng.integers(count // 2, count) * 20 * MS
    for name, period in [("u", 30 * MS), ("y", 20 * MS), ("z", rng.choice([7, 20, 90]) * MS)]:
        times = ticks(count * 20 * MS // period, period)
        size = len(times)
        stamps = times[0] + (times - times[0]) % loop + rng.choice([0, 0, 774 * MS])
        stamps += rng.integers(-2 * MS, 2 * MS, size) + 9 * SECOND * (rng.random(size) < 0.005)
        stamps *= rng.random(size) > 0.02
        received = times + rng.exponential(4 * MS, size).astype(int)
        values = np.where(rng.random(size) < 0.02, np.nan, rng.normal(size=size))
        messages = stream(name, stamps if rng.random() < 0.8 else None, received, values)
        streams.append([m for m in messages for _ in range(rng.choice([0, *[1] * 18, 2]))])
    return merge(*streams)


def through_json(state):
    return json.loads(json.dumps(state))


@SOURCES
@pytest.mark.parametrize("seed", range(2))
def test_polling_never_changes_the_rows(source, seed):
    messages, given = faulty_traffic(seed), [None, 0.05][seed % 2]
    often, seldom = (play(make_sampler(source, given, ("y", "z")), messages, n) for n in (1, 9999))
    assert_same_rows(often, seldom)
    assert np.isfinite(often.sensors[:, 0]).mean() > 0.6
    assert (np.diff(often.time) > 0)[~often.restart[1:]].all()


@SOURCES
@pytest.mark.parametrize("seed", range(2))
def test_restoring_and_going_on_equals_never_stopping(source, seed):
    messages, settings = faulty_traffic(seed), (source, [None, 0.05][seed % 2], ("y", "z"))
    whole, sampler, parts = make_sampler(*settings), make_sampler(*settings), []
    for start in range(0, len(messages), 61):
        parts.append(play(sampler, messages[start : start + 61], flush=False))
        state, sampler = through_json(sampler.state()), make_sampler(*settings)
        sampler.restore(state)
    assert_same_rows(join([*parts, sampler.flush()]), play(whole, messages))
    assert (sampler.sample_time, sampler.status()) == (whole.sample_time, whole.status())


@SOURCES
@pytest.mark.parametrize("given", [None, 0.04])
def test_after_downtime_the_lags_restart_and_the_old_command_is_not_assumed(source, given):
    times, sampler = ticks(400), make_sampler(source, given)
    before = merge(stream("u", times[:100], values=[1] * 100), stream("y", times[:100]))
    play(sampler, before, flush=False)
    state, sampler = sampler.state(), make_sampler(source, given)
    sampler.restore(state)
    rows = play(sampler, merge(stream("u", times[[300]], values=[1]), stream("y", times[200:])))
    new = rows.time > times[100] / SECOND
    assert rows.time[new][0] == pytest.approx(times[300] / SECOND, abs=1e-3)
    assert np.flatnonzero(rows.restart[new]).tolist() == [0]


@pytest.mark.parametrize("source", ["auto", "header"])
def test_a_restart_that_misses_no_stamp_is_no_downtime(source):
    times = ticks(400)
    messages = merge(*(stream(n, times, times + 5 * SECOND * (times > times[200])) for n in "uy"))
    sampler, restored = make_sampler(source), make_sampler(source)
    first = play(sampler, messages[:402], flush=False)
    restored.restore(sampler.state())
    expected = play(make_sampler(source), merge(*(stream(name, times) for name in "uy")))
    assert_same_rows(join([first, play(restored, messages[402:])]), expected)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.clear(),
        lambda state: state.update(make_sampler("header").state()),
        lambda state: state["parts"]["grid"].pop("points"),
        lambda state: state["parts"]["sensors"][0]["lock"].update(period="fast"),
        lambda state: state["parts"]["commands"][0].update(times=[None]),
        lambda state: state["parts"].update(commands=[]),
    ],
)
def test_a_damaged_or_foreign_state_is_refused_and_changes_nothing(damage):
    sampler = make_sampler()
    play(sampler, merge(*(stream(name, ticks(100)) for name in "uy")), flush=False)
    state, before = sampler.state(), sampler.state()
    damage(state)
    with pytest.raises(InputError, match="saved sampler state"):
        sampler.restore(state)
    assert sampler.state() == before


@SOURCES
@pytest.mark.parametrize("alive", ["u", "y", "uz"])
@pytest.mark.parametrize("period", [0, 20 * MS], ids=["frozen", "running"])
def test_buffers_are_bounded_whatever_falls_silent(monkeypatch, source, alive, period):
    for module in (follower, grid, timeline, tracks):
        monkeypatch.setattr(module, "MAX_TRACK", 60)
    monkeypatch.setattr(grid, "MAX_UNFETCHED", 200)
    sampler = make_sampler(source, sensors=("y", "z"))
    play(sampler, merge(*(stream(name, ticks(60)) for name in "uyz")), flush=False)
    later = ticks(700, period, ticks(61)[-1])
    for message in merge(*(stream(name, None if name == "u" else later, later) for name in alive)):
        sampler.push(*message)
    assert json.dumps(sampler.state()).count(",") < 1000
