"""The replay's speed and memory, each beside its peer in the same run.

    python benchmarks/replay.py [table] [bag] [memory] [scaling] [first] [--size 1.0] [--repeat 3]

Every time is that of a whole process, the best of several. --size shrinks the records.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from rls_ident.replay.compiler import WORTH_COMPILING

STEP = 0.01
GAIN = 2.0
REPLAY = [sys.executable, "-m", "rls_ident", "replay", "--json"]
TABLE_SIGNALS = ["-u", "u", "-y", "y"]
BAG_SIGNALS = ["-u", "/cmd_vel:linear.x", "-y", "/odom:twist.twist.linear.x"]

PADASIP = """
import sys, numpy as np, padasip
_, u, y = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1).T
regressors = np.column_stack([-y[:-1], u[:-1], np.ones(len(y) - 1)])
rls = padasip.filters.FilterRLS(3, mu=1.0, w="zeros")
for target, regressor in zip(y[1:], regressors):
    rls.adapt(target, regressor)
"""
ROSBAGS = """
import sys, pathlib
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    wanted = [x for x in reader.connections if x.topic in ("/cmd_vel", "/odom")]
    for connection, _, data in reader.messages(wanted):
        reader.deserialize(data, connection.msgtype)
"""
# A child starts with its parent's peak, so the measuring is left to a small process in between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def motor(count):
    from scipy.signal import lfilter

    rng = np.random.default_rng(1)
    u = np.repeat(rng.uniform(-1, 1, count // 60 + 1), 60)[:count]
    return u, lfilter([0, 0.05 * GAIN], [1, -0.95], u) + 0.02 * rng.normal(size=count)


def write_table(path, count):
    table = np.column_stack([np.arange(count) * STEP, *motor(count)])
    np.savetxt(path, table, "%.10g", ",", header="time,u,y", comments="")
    return path


def write_bag(path, count, storage="MCAP", image_bytes=0):
    """Odometry at 100 Hz, commands at 50 Hz, jitter on arrival, and images at 10 Hz."""
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    store, rng = get_typestore(Stores.ROS2_JAZZY), np.random.default_rng(2)

    def new(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def twist():
        return new("geometry_msgs/Twist", *(new("geometry_msgs/Vector3", 0, 0, 0) for _ in "la"))

    header = new("std_msgs/Header", new("builtin_interfaces/Time", 0, 0), "odom")
    place = new("geometry_msgs/Point", 0, 0, 0), new("geometry_msgs/Quaternion", 0, 0, 0, 1)
    pose = new("geometry_msgs/PoseWithCovariance", new("geometry_msgs/Pose", *place), np.zeros(36))
    speed = new("geometry_msgs/TwistWithCovariance", twist(), np.zeros(36))
    pixels = rng.integers(0, 256, image_bytes, np.uint8)
    messages = {
        "/cmd_vel": twist(),
        "/odom": new("nav_msgs/Odometry", header, "base", pose, speed),
        "/camera": new(
            "sensor_msgs/Image", header, 1, image_bytes, "mono8", 0, image_bytes, pixels
        ),
    }
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as writer:
        topics = {
            topic: writer.add_connection(topic, message.__msgtype__, typestore=store)
            for topic, message in messages.items()
        }
        jitter = rng.integers(0, 500_000, count).tolist()
        for index, (u, y) in enumerate(zip(*motor(count), strict=True)):
            now = 1_700_000_000 * 10**9 + index * round(STEP * 1e9)
            header.stamp.sec, header.stamp.nanosec = divmod(now, 10**9)
            messages["/cmd_vel"].linear.x, speed.twist.linear.x = u, y
            due = {"/cmd_vel": index % 2 == 0, "/odom": True}
            due["/camera"] = image_bytes and index % 10 == 0
            for topic in filter(due.get, messages):
                data = store.serialize_cdr(messages[topic], messages[topic].__msgtype__)
                writer.write(topics[topic], now + jitter[index], data)
    return path


def seconds(command, repeat):
    """Return the best time, and the output."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        done = subprocess.run(command, check=True, stdout=subprocess.PIPE)
        times.append(time.perf_counter() - start)
    return min(times), done.stdout


def replay_seconds(path, signals, repeat):
    """A fast wrong answer must not count."""
    best, output = seconds([*REPLAY, path, *signals], repeat)
    gain = json.loads(output)["channels"][0]["gain"]
    if gain is None or abs(gain / GAIN - 1) > 0.05:
        sys.exit(f"{path}: the gain came out as {gain}, not {GAIN}")
    return best


def table(folder, size, repeat):
    count = round(1e6 * size)
    path = write_table(folder / "long.csv", count)
    rounds = [  # in turns, since a shared machine's speed drifts
        (
            replay_seconds(path, TABLE_SIGNALS, 1),
            seconds([sys.executable, "-c", PADASIP, path], 1)[0],
        )
        for _ in range(repeat)
    ]
    ours, peer = np.median(rounds, axis=0)
    print(f"table, {count:,} rows: {ours:.2f} s; padasip {peer:.2f} s", end="; ")
    print(f"{peer / ours:.2f}x as fast (target 3)")


def bag(folder, size, repeat):
    count = round(720_000 * size)  # two hours
    for storage in ("MCAP", "SQLITE3"):
        path = write_bag(folder / storage, count, storage)
        ours = replay_seconds(path, BAG_SIGNALS, repeat)
        peer, _ = seconds([sys.executable, "-c", ROSBAGS, path], repeat)
        print(f"{storage.lower()} bag, {count * 3 // 2:,} messages: {ours:.2f} s", end="; ")
        print(f"rosbags {peer:.2f} s; {ours / peer:.2f}x its time (target 1.5)")


def memory(folder, size, repeat):
    for storage in ("MCAP", "SQLITE3"):
        path = write_bag(folder / storage, 12_000, storage, round(900_000 * size))
        file = next(x for x in path.iterdir() if x.suffix != ".yaml")
        replay = [*REPLAY, path, *BAG_SIGNALS]
        runs = {"replay": replay, "inspect": [*REPLAY[:3], "inspect", path], "cut short": replay}
        print(f"{storage.lower()} bag of {file.stat().st_size / 1e6:,.0f} MB, peak:", end="")
        for name, command in runs.items():
            if name == "cut short":
                os.truncate(file, file.stat().st_size * 9 // 10)
            _, peak = seconds([sys.executable, "-c", MEASURE, *command], 1)
            print(f" {name} {int(peak) * 1024 / 1e6:.0f} MB;", end="", flush=True)
        print(" (target 500)")
        file.unlink()


def scaling(folder, size, repeat):
    kinds = {
        "table": (write_table, TABLE_SIGNALS, 200_000),
        "table --batch": (write_table, [*TABLE_SIGNALS, "--batch"], 50_000),
        "bag": (write_bag, BAG_SIGNALS, 40_000),
    }
    for kind, (write, signals, count) in kinds.items():
        counts = [round(count * size * factor) for factor in (1, 10)]
        paths = [write(folder / f"{kind}{n}", n) for n in counts]
        short, long = (replay_seconds(path, signals, repeat) for path in paths)
        print(f"{kind}, {counts[0]:,} samples {short:.2f} s; {counts[1]:,} {long:.2f} s", end="; ")
        print(f"{long / short:.1f}x the time (target about 10)")


def first(folder, size, repeat):
    """A small table just after an install, when Numba has no cache, and later."""
    command = [*REPLAY, write_table(folder / "small.csv", 1000), *TABLE_SIGNALS]
    fresh, _ = seconds(["env", f"NUMBA_CACHE_DIR={folder / 'empty'}", *command], 1)
    later, _ = seconds(command, repeat)
    print(f"1,000 rows: {fresh:.2f} s the first time, {later:.2f} s later (target about equal)")


def main():
    parts = {part.__name__: part for part in (table, bag, memory, scaling, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: {' '.join(parts)}")
    parser.add_argument("--size", type=float, default=1.0)
    parser.add_argument("--repeat", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as folder:  # fills Numba's cache
        replay_seconds(write_table(Path(folder, "filling.csv"), WORTH_COMPILING), TABLE_SIGNALS, 1)
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), options.size, options.repeat)


if __name__ == "__main__":
    main()
