"""Patches and windows on a Dask scheduler and two workers, each a process on loopback."""

import json
import sys
from contextlib import ExitStack

import distributed
import pytest

from bandlq import Problem, load_design, lqr, make_design, save_plant
from tests.support import processes
from tests.support.oracle import relative_error
from tests.support.plants import padded_strip, rod

QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """A client, and the workers' processes."""
    with ExitStack() as stack:

        def start(role, *arguments):
            program = [sys.executable, "-m", f"distributed.cli.dask_{role}"]
            return stack.enter_context(processes.started(*arguments, *QUIET, program=program))

        scheduler = start("scheduler", "--port", 0)
        address = processes.read_until(scheduler.stderr, "Scheduler at").split()[-1]
        options = "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path
        workers = [start("worker", address, *options) for _ in range(2)]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=processes.PATIENCE_S)
        yield client, workers


@pytest.mark.system
def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(cluster, tmp_path):
    (client, workers), plant = cluster, rod(4000, every=2)
    local = lqr(plant, method="patches", hops=8)

    def kill_a_worker(message):
        if message.startswith("Patch 20 of"):
            workers[0].kill()

    remote = lqr(plant, hops=8, client=client, progress=kill_a_worker)
    assert workers[0].wait() == -9
    assert remote.method == "patches"
    assert relative_error(remote.F, local.F) < 1e-12
    assert relative_error(remote.Z.data, local.Z.data) < 1e-12

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before, plant = tasks_done(), rod(200, every=2)
    save_plant(plant, tmp_path / "rod.npz")
    (tmp_path / "rod.toml").write_text('[model]\nfile = "rod.npz"\n')
    options = "-o", tmp_path / "out", "--scheduler", client.scheduler.address, "--json"
    ran = processes.bandlq("design", tmp_path / "rod.toml", *options)
    assert json.loads(ran.stdout)["solver"]["method"] == "patches"
    assert tasks_done() == before + 4
    assert relative_error(load_design(tmp_path / "out").F, lqr(plant, method="patches").F) < 1e-12


@pytest.mark.system
def test_a_cluster_solves_the_windows_of_an_observer(cluster, monkeypatch):
    monkeypatch.setattr("bandlq_design.observer.design._WHOLE", 30)
    client, said = cluster[0], []
    problem = Problem(padded_strip(36, 4), Q=25, period=1.0, law="observer")
    with distributed.get_task_stream(client) as tasks:
        remote = make_design(problem, client=client, progress=said.append)
    windows = next(each for each in said if each.startswith("Solving the observer on")).split()[4]
    assert sum(task["key"].startswith("core_rows") for task in tasks.data) == int(windows)
    assert relative_error(remote.observer.F, make_design(problem).observer.F) < 0.01
