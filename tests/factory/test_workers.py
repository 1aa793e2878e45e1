import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Timer

import psutil
import pytest

from softshadow import InputError
from softshadow.factory import workers

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.slow


def test_results_come_in_order_and_few_jobs_are_held(tmp_path):
    taken = []
    items = (taken.append(number) or number for number in range(50))
    with workers.local_workers(2, tmp_path) as pool:
        for index, (item, result) in enumerate(pool.map(lambda n: time.sleep(n % 3 / 500) or -n, items, ahead=3)):
            assert (item, result) == (index, -index)
            assert len(taken) <= index + 6


def test_dask_gives_the_same_bytes_though_a_worker_is_killed(order, tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "memory_limit": 0, "silence_logs": 50}
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(**options, **quiet) as cluster, ThreadPoolExecutor() as background:
        run = background.submit(order.place, tmp_path, scheduler=cluster.scheduler_address)
        victim = psutil.Process(cluster.workers[0].pid)
        while not (run.done() or any(map(is_simulating, victim.children()))):
            time.sleep(0.01)
        assert not run.done()
        victim.kill()
        run.result()
        assert not any(map(is_simulating, psutil.Process().children(recursive=True)))
    assert order.is_repeated_in(tmp_path)


def is_simulating(process):
    try:
        return "softshadow.physics.transport" in process.cmdline()
    except psutil.Error:
        return False


def test_a_scheduler_that_does_not_answer_is_named(order, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address}: no Dask scheduler answers"):
            order.place(tmp_path, scheduler=address)


def test_a_scheduler_that_dies_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 2)
    options = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", *options.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            address = next(line.split()[-1] for line in scheduler.stderr if "Scheduler at:" in line)
            with (
                pytest.raises(InputError, match="the cluster was lost"),
                workers.dask_workers(address, tmp_path) as pool,
            ):
                Timer(0.3, scheduler.kill).start()
                list(pool.map(abs, [1], ahead=1))  # with no worker, it waits
        finally:
            scheduler.kill()
