import contextlib
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from softshadow import InputError
from softshadow.runtime import children

PLAIN = children.Role("Python", "os", batch=3)


@pytest.fixture
def call():
    with children.workspace() as scratch:
        yield lambda *request, timeout=60, role=PLAIN: children.call(role, scratch, timeout, *request)


def test_a_child_serves_one_batch_and_none_outlives_its_workspace():
    with children.workspace() as scratch:
        pids = [children.call(PLAIN, scratch, 60, os.getpid) for _ in range(4)]
    assert pids[0] == pids[2] != pids[3] != os.getpid()
    assert not any(map(psutil.pid_exists, pids))
    assert not scratch.exists()


def test_a_stuck_child_dies_with_its_killed_parent(tmp_path):
    script = f"""
import pathlib, sys
from softshadow.runtime.children import Role, call, workspace
with workspace(pathlib.Path(sys.argv[1])) as scratch:
    stuck = "import os, time; os.kill(os.getppid(), {signal.SIGSTOP.value}); time.sleep(600)"
    call(Role("Python", "os"), scratch, 600, exec, stuck)
"""
    with subprocess.Popen([sys.executable, "-c", script, tmp_path]) as parent:
        os.waitpid(parent.pid, os.WUNTRACED)  # the child stops its parent once it is at work
        (child,) = psutil.Process(parent.pid).children()
        parent.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        deadline = time.monotonic() + 60
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's processor affinity")
def test_a_child_is_not_left_pinned_to_one_core(call):
    assert call(os.sched_getaffinity, 0) == os.sched_getaffinity(0)


def test_crashes_hangs_and_errors_are_faults(call):
    with pytest.raises(children.Fault, match=r"crashes Python \(SIGSEGV\)"):
        call(signal.raise_signal, signal.SIGSEGV)
    with pytest.raises(children.Fault, match="hangs Python"):
        call(time.sleep, 600, timeout=0.1)
    with pytest.raises(children.Fault, match=r"fails in Python \(ValueError"):
        call(int, "one")
    assert call(int, "1") == 1


def test_a_death_from_outside_is_not_the_inputs_fault(call):
    os.kill(call(os.getpid), signal.SIGKILL)
    assert call(abs, -2) == 2


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's always-full device")
def test_a_full_disk_is_not_the_inputs_fault(call):
    with pytest.raises(OSError) as raised:
        call(Path.write_text, Path("/dev/full"), "data")
    assert raised.value.errno == errno.ENOSPC


def test_a_library_that_cannot_load_is_not_the_inputs_fault(call):
    with pytest.raises(InputError, match="Nothing cannot start: No module named"):
        call(abs, 1, role=children.Role("Nothing", "a_module_that_is_not_there"))
