"""Stamps that are absent, zero, skewed, foreign, late or looping."""

import numpy as np
import pytest
from traffic import (
    EPOCH,
    MS,
    PERIOD,
    SECOND,
    assert_same_rows,
    join,
    make_sampler,
    merge,
    misalignment,
    play,
    stream,
    ticks,
)

N = 600
COUNT = np.arange(N)
SIMULATED = ticks(N, start=50 * SECOND)
STAMPED = pytest.mark.parametrize("source", ["auto", "header"])


def latency(seed, mean=MS):
    """Receive times in order, each some random time after its tick."""
    delays = np.random.default_rng(seed).exponential(mean, N).astype(int)
    return np.maximum.accumulate(ticks(N) + delays) + COUNT


def in_bursts(streams, chunk, seed):
    """The streams sent far faster than real time, in runs of up to `chunk` from one stream."""
    rng, queues, sent = np.random.default_rng(seed), [list(one) for one in streams], []
    while any(queues):
        until = min(queue[0].stamp for queue in queues if queue) + rng.integers(chunk) * PERIOD
        for at in rng.permutation(len(queues)):
            while queues[at] and queues[at][0].stamp <= until:
                sent.append(queues[at].pop(0)._replace(received=EPOCH + len(sent) * 100_000))
    return sent


@STAMPED
@pytest.mark.parametrize("given", [None, 0.05])
@pytest.mark.parametrize(("chunk", "poll_every"), [(7, 5000), (400, 3)])
def test_rows_do_not_depend_on_the_order_of_topics_or_on_polling(source, given, chunk, poll_every):
    rng = np.random.default_rng(1)
    uneven = SIMULATED + rng.integers(-5 * MS, 5 * MS, N)
    streams = [
        stream(name, stamps, values=rng.normal(size=len(stamps)))
        for name, stamps in [
            ("u", SIMULATED[rng.random(N) < 0.3] + 7 * MS),
            ("y", uneven[rng.random(N) < 0.9]),
            ("z", ticks(3 * N, 7 * MS, SIMULATED[0])),
        ]
    ]
    expected = play(make_sampler("header", given, ("y", "z")), merge(*streams))
    sampler = make_sampler(source, given, ("y", "z"))
    assert_same_rows(play(sampler, in_bursts(streams, chunk, chunk), poll_every), expected)


def test_a_row_waits_for_a_stamped_command_only_until_max_wait():
    sampler = make_sampler("header")
    rows = play(sampler, merge(stream("u", ticks(50)), stream("y", ticks(51))), flush=False)
    assert len(rows.time) == 50
    assert sampler.poll(int(ticks(51)[-1]) + 499 * MS) is None
    assert sampler.poll(int(ticks(51)[-1]) + 500 * MS).held.tolist() == [[49.0]]


@pytest.mark.parametrize("skew", [774 * MS, -774 * MS, 30 * MS, -100 * MS, -EPOCH + SECOND])
def test_skew_does_not_become_dead_time(skew):
    sampler = make_sampler()
    commands = stream("u", ticks(N), latency(0, MS // 10))
    rows = play(sampler, merge(commands, stream("y", ticks(N) + skew, latency(1))))
    assert np.abs(misalignment(rows)).max() < 0.1
    assert sampler.sample_time == 0.02
    (notice,) = sampler.take_notices()
    assert notice.startswith("u: its stamps are")


def test_header_keeps_a_skew_and_warns_of_it():
    sampler = make_sampler("header")
    rows = play(sampler, merge(stream("u", ticks(N) - 200 * MS, ticks(N)), stream("y", ticks(N))))
    np.testing.assert_array_equal(misalignment(rows)[:-10], 10)
    assert "0.200 s behind" in sampler.take_notices()[0]


def test_latency_on_a_shared_clock_is_not_taken_for_skew():
    sampler = make_sampler()
    messages = merge(stream("u", ticks(N), latency(0)), stream("y", ticks(N), latency(1) + 25 * MS))
    np.testing.assert_array_equal(misalignment(play(sampler, messages)), 0)
    assert not sampler.take_notices()


def test_good_stamps_take_the_jitter_out_of_arrivals():
    commands = stream("u", None, ticks(N))
    rows = play(make_sampler(), merge(commands, stream("y", SIMULATED, latency(2, PERIOD))))
    np.testing.assert_array_equal(rows.sensors[:, 0], COUNT)
    assert np.abs(misalignment(rows)).mean() < 0.15


@pytest.mark.parametrize(("after", "off"), [(20_000, 0), (-100_000, 0), (100_000, 1)])
def test_a_loop_that_sends_in_spurts_keeps_its_unstamped_commands_in_order(after, off):
    sent = EPOCH + COUNT // 10 * 10 * PERIOD + COUNT % 10 * 200_000
    messages = merge(stream("y", SIMULATED, sent), stream("u", None, sent + after))
    assert np.abs(misalignment(play(make_sampler(), messages))[30:]).max() == off


@pytest.mark.parametrize("drift", [3e-3, -3e-3])
def test_clocks_that_drift_apart_are_aligned_again(drift):
    times = ticks(3 * N)
    stamps = times + ((times - EPOCH) * drift).astype(int)
    rows = play(make_sampler(), merge(stream("u", times), stream("y", stamps, times)))
    assert np.abs(misalignment(rows)).max() < 1.5
    np.testing.assert_array_equal(misalignment(rows)[N:], 0)


@pytest.mark.parametrize("step", [-3600 * SECOND, -300 * MS, 300 * MS, 3600 * SECOND])
def test_a_step_of_the_commands_clock_is_recovered_from(step):
    commands = stream("u", ticks(N) + step * (COUNT >= 200), ticks(N))
    rows = play(make_sampler(), merge(commands, stream("y", ticks(N))))
    np.testing.assert_array_equal(misalignment(rows)[-150:], 0)


@STAMPED
@pytest.mark.parametrize("factors", [(0.3, 0.3), (1.0, 0.6), (5.0, 5.0)])
def test_simulation_time_at_any_speed_meets_unstamped_commands(source, factors):
    wall = EPOCH + np.cumsum(PERIOD / np.repeat(factors, N // 2)).astype(int)
    # Here a command counts half from one grid point and half from the next, so a shift shows.
    halfway = wall[:-1] + (0.225 * np.diff(wall)).astype(int)
    sampler = make_sampler(source)
    rows = play(sampler, merge(stream("u", None, halfway), stream("y", SIMULATED, wall)))
    assert sampler.sample_time == 0.02
    np.testing.assert_allclose(misalignment(rows)[[*range(50, 290), *range(400, 590)]], -0.5, 0.01)


@pytest.mark.parametrize("stamps", [SIMULATED // (100 * MS) * 100 * MS, 0 * COUNT, 0 * COUNT + 5])
def test_repeated_or_zero_stamps_give_way_to_arrivals(stamps):
    sampler = make_sampler()
    rows = play(sampler, merge(stream("u", None, ticks(N)), stream("y", stamps, ticks(N))))
    np.testing.assert_array_equal(rows.sensors[:, 0], COUNT)
    np.testing.assert_array_equal(misalignment(rows), 0)
    assert len(sampler.take_notices()) == 1


def test_stamps_that_freeze_give_way_to_arrivals():
    samples = stream("y", np.minimum(ticks(N), ticks(N)[200]), ticks(N))
    rows = play(make_sampler(), merge(stream("u", None, ticks(N)), samples))
    np.testing.assert_array_equal(rows.sensors[-350:, 0], COUNT[-350:])
    assert rows.restart.sum() == 1


@STAMPED
@pytest.mark.parametrize("name", ["u", "y"])
def test_a_zero_stamp_falls_back_by_itself_and_warns_once(source, name):
    stamps = {"u": SIMULATED, "y": SIMULATED, name: SIMULATED * (COUNT % 25 != 9)}
    sampler = make_sampler(source)
    rows = play(sampler, merge(*(stream(key, one, ticks(N)) for key, one in stamps.items())))
    np.testing.assert_array_equal(rows.sensors[:, 0], COUNT)
    np.testing.assert_array_equal(misalignment(rows), 0)
    assert [notice[:36] for notice in sampler.take_notices()] == [
        f"{name}: some messages have a zero stamp; "
    ]


@STAMPED
@pytest.mark.parametrize("seed", range(3))
def test_a_clock_that_starts_at_zero_is_no_missing_stamp(source, seed):
    sampler = make_sampler(source)
    streams = [stream(name, ticks(N, start=0)) for name in "uy"]
    rows = play(sampler, in_bursts(streams, 200, seed))
    np.testing.assert_array_equal(rows.time, ticks(N, start=0) / SECOND)
    np.testing.assert_array_equal(rows.held[:, 0], COUNT)
    assert not sampler.take_notices()


@STAMPED
@pytest.mark.parametrize("name", ["u", "y"])
def test_duplicates_and_swapped_messages_change_nothing(source, name):
    clean = {key: stream(key, ticks(N), ticks(N) + MS) for key in "uy"}
    faulty = list(clean[name])
    faulty += [m._replace(received=m.received + 1000) for m in faulty[::10]]
    faulty += [m._replace(received=m.received + 3 * SECOND) for m in faulty[100:N:100]]
    if name == "y":
        for at in range(55, N, 50):
            faulty[at] = faulty[at]._replace(received=faulty[at].received + 30 * MS)
    sampler = make_sampler(source)
    rows = play(sampler, merge(*(clean | {name: faulty}).values()))
    assert_same_rows(rows, play(make_sampler(source), merge(*clean.values())))
    assert sampler.status()[name].dropped == {"duplicate": N // 10, "late": 5}


@pytest.mark.parametrize("skew", [0, 774 * MS])
def test_a_late_command_does_not_override_a_newer_one(skew):
    commands = stream("u", ticks(N)[[0, 110, 100]] + skew, ticks(N)[[0, 110, 112]], [0, 2, 1])
    rows = play(make_sampler(), merge(commands, stream("y", ticks(N))))
    assert set(rows.held[110:, 0]) == {2}


@STAMPED
@pytest.mark.parametrize("wild", [-30 * SECOND, 30 * SECOND])
def test_one_wild_stamp_is_not_a_jump(source, wild):
    samples = stream("y", ticks(N) + wild * (COUNT == 300), ticks(N))
    rows = play(make_sampler(source), merge(stream("u", ticks(N)), samples))
    np.testing.assert_array_equal(rows.sensors[:, 0], np.where(COUNT == 300, np.nan, COUNT))
    assert not rows.restart.any()


@STAMPED
@pytest.mark.parametrize("ahead", [-30 * MS, 0, 30 * MS])
@pytest.mark.parametrize("simulated", [False, True], ids=["wall", "simulated"])
def test_a_looping_bag_restarts_the_lags_and_loses_nothing(source, ahead, simulated):
    stamps = np.tile(SIMULATED[:200], 3)
    delays = {"u": max(-ahead, 0), "y": max(ahead, 0)}
    once = [stream(name, SIMULATED[:200], SIMULATED[:200] + d) for name, d in delays.items()]
    messages = merge(*(stream(n, stamps, ticks(N) + d, COUNT % 200) for n, d in delays.items()))
    sampler = make_sampler(source)
    rows = play(sampler, merge(*once) * 3 if simulated else messages, poll_every=1)
    np.testing.assert_array_equal(rows.sensors[:, 0], COUNT % 200)
    assert np.flatnonzero(rows.restart).tolist() == [200, 400]
    assert np.mean(rows.held == rows.sensors) > 0.99
    assert any("jumped back" in notice for notice in sampler.take_notices())


def test_a_short_loop_is_a_jump_too():
    stamps = np.tile(ticks(300, MS), 2)
    messages = merge(*(stream(name, stamps, ticks(N, MS)) for name in "uy"))
    rows = play(make_sampler("header"), messages)
    assert rows.restart.sum() == 1
    np.testing.assert_array_equal(rows.sensors[-270:, 0], COUNT[-270:])
    np.testing.assert_array_equal(misalignment(rows)[-270:], 0)


def test_a_looping_receive_clock_restarts_unstamped_topics():
    once = merge(stream("u", None, SIMULATED), stream("y", None, SIMULATED))
    rows = play(make_sampler(), once * 2)
    np.testing.assert_array_equal(rows.sensors[:, 0], np.tile(COUNT, 2))
    assert np.flatnonzero(rows.restart).tolist() == [N]


@pytest.mark.parametrize("stamped", [True, False])
def test_a_paused_simulation_leaves_no_mark(stamped):
    wall = ticks(N) + 30 * SECOND * (COUNT >= 300)
    commands = stream("u", SIMULATED if stamped else None, wall)
    sampler = make_sampler()
    rows = play(sampler, merge(commands, stream("y", SIMULATED, wall)), poll_every=1)
    np.testing.assert_array_equal(rows.sensors[:, 0], COUNT)
    np.testing.assert_array_equal(misalignment(rows), 0)
    assert not rows.restart.any()


def test_samples_under_a_paused_receive_clock_do_not_spoil_the_period():
    clock = ticks(N)[np.minimum(COUNT, np.maximum(COUNT - 200, 200))]
    sampler = make_sampler()
    rows = play(sampler, merge(stream("u", None, clock), stream("y", None, clock)))
    assert sampler.sample_time == pytest.approx(0.02, rel=0.01)
    assert sampler.status()["y"].dropped["clock paused"] > 190
    np.testing.assert_array_equal(rows.sensors[-190:, 0], COUNT[-190:])


@pytest.mark.parametrize("tick", [25 * MS, 100 * MS])
def test_a_coarse_receive_clock_does_not_disturb_shared_stamps(tick):
    messages = merge(*(stream(name, SIMULATED) for name in "uy"))
    coarse = [message._replace(received=message.received // tick * tick) for message in messages]
    assert_same_rows(play(make_sampler(), coarse, 1), play(make_sampler(), messages))


@pytest.mark.parametrize("source", ["auto", "header", "receive"])
@pytest.mark.parametrize(("gone", "empty", "restarts"), [(100, 100, []), (300, 0, [100])])
def test_a_publisher_that_dies_and_returns_leaves_a_gap(source, gone, empty, restarts):
    samples = stream("y", ticks(N))
    del samples[100 : 100 + gone]
    rows = play(make_sampler(source), merge(stream("u", ticks(N)), samples), poll_every=1)
    assert np.isnan(rows.sensors).sum() == empty
    assert np.flatnonzero(rows.restart).tolist() == restarts
    np.testing.assert_array_equal(np.nan_to_num(misalignment(rows)), 0)


def test_the_last_samples_come_out_when_their_topic_falls_silent():
    sampler = make_sampler()
    samples = stream("y", np.delete(ticks(N), N - 2))
    rows = play(sampler, merge(stream("u", ticks(N)), samples), flush=False)
    assert len(join([rows, sampler.poll(int(ticks(N)[-1]) + SECOND)]).time) == N
