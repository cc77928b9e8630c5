import fcntl
import logging
import os
import socket
import subprocess
import sys
from time import monotonic

import numpy as np
import pytest

from bandlq_controller.core.gateway import Reading
from bandlq_controller.monitoring.timing import Histogram, Timing
from bandlq_controller.system.spool import spooled_logging
from bandlq_controller.system.systemd import Notifier
from bandlq_controller.transport import waiting


def test_percentiles_are_within_a_bucket_of_numpys():
    seconds, histogram = np.random.default_rng(0).lognormal(-8, 1, 5000), Histogram()
    assert histogram.summary()["p50"] is None
    for value in seconds:
        histogram.add(value)
    summary = histogram.summary()
    ratios = [summary[key] for key in ("p50", "p99", "max")] / np.percentile(seconds, [50, 99, 100])
    assert ((ratios > 0.995e6) & (ratios < 1.095e6)).all()
    assert sum(count for _, count in summary["buckets"]) == summary["count"] == 5000


def test_skipped_steps_and_late_commands_are_overruns():
    timing = Timing()
    for step, began, ended in [(5, 0.5, 0.51), (6, 0.62, 0.71), (9, 0.9, 0.99)]:
        timing.note(Reading(step, np.empty(0), 0.1, due=0.1 * step), began, ended)
    assert timing.overruns == 3  # step 6 ended late, and 7 and 8 never ran
    assert (timing.jitter.summary()["max"], timing.latency.summary()["max"]) == (20_000, 90_000)


def test_a_deadline_is_not_rounded_to_a_millisecond(monkeypatch):
    waits, clock = [], iter([10.0, 10.002])
    monkeypatch.setattr(waiting, "monotonic", lambda: next(clock))
    monkeypatch.setattr(waiting.zmq, "zmq_poll", lambda _, ms: waits.append(ms / 1000) or [])
    monkeypatch.setattr(waiting.select, "select", lambda *arguments: waits.append(arguments[3]))
    for _ in range(2):
        waiting.Waiter(0).until(10.0023)
    assert sum(waits) == pytest.approx(0.0023)


def test_a_log_that_nobody_reads_drops_lines_and_says_so(monkeypatch):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    with os.fdopen(reader) as log, spooled_logging(writer):
        for number in range(2000):  # a blocking handler would never get through this
            logging.warning("line %d %s", number, 100 * ".")
        for line in log:
            if "lines were dropped" in line:
                break
            logging.warning("more")
    os.close(writer)
    assert int(line[1:].split()[0]) > 0


@pytest.mark.parametrize("abstract", [False, True])
def test_the_watchdog_is_pinged_at_half_its_time(monkeypatch, tmp_path, abstract):
    monkeypatch.chdir(tmp_path)
    address = f"@bandlq-{os.getpid()}-{monotonic()}" if abstract else "notify"
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setenv("WATCHDOG_USEC", "2000000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address.replace("@", "\0"))
        notifier = Notifier()
        for now in (5.0, 5.9, 6.0, 6.5):
            notifier.ping(now)
        notifier.send("STOPPING=1")
        assert [systemd.recv(99) for _ in range(3)] == 2 * [b"WATCHDOG=1"] + [b"STOPPING=1"]
        for _ in range(2000):  # nor does a manager that has stopped reading block it
            notifier.send("WATCHDOG=1")


_ASK = """
import os, resource, sys
from bandlq_controller.config.sections import RealTime
from bandlq_controller.system.realtime import lock_memory, schedule
cpu = min(os.sched_getaffinity(0))
if sys.argv[1] == "forbidden":
    for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_MEMLOCK):
        resource.setrlimit(limit, (0, 0))
    if os.geteuid() == 0:
        os.setuid(65534)
    cpu = 1000
settings = RealTime(priority=1, cpus=[cpu], lock_memory=True)
print(*schedule(settings), *lock_memory(settings))
locked = next(line for line in open("/proc/self/status") if line.startswith("VmLck")).split()[1]
print(os.sched_getscheduler(0) == os.SCHED_FIFO, os.sched_getaffinity(0) == {cpu}, locked != "0")
"""


@pytest.mark.parametrize("rights", ["as they are", "forbidden"])
def test_each_real_time_setting_takes_effect_or_gives_a_warning(rights):
    output = subprocess.check_output([sys.executable, "-c", _ASK, rights], text=True)
    warnings, effects = output.splitlines()
    warned = [words in warnings for words in ("CAP_SYS_NICE", "Cannot pin", "CAP_IPC_LOCK")]
    assert warned == [effect == "False" for effect in effects.split()]
    assert all(warned) or rights != "forbidden"
