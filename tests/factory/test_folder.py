"""Interrupted runs, and folders that are in use."""

import resource
import shutil
import subprocess
import time

import psutil
import pytest

from softshadow import InputError
from softshadow.io.shards import check_shard


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_a_killed_run_leaves_whole_shards_and_no_child_and_resumes(order, tmp_path):
    with subprocess.Popen(order.command(tmp_path), stderr=subprocess.PIPE, text=True) as process:
        run = psutil.Process(process.pid)
        try:
            wait_for(lambda: (tmp_path / "val/000000.tar").exists() and any(tmp_path.glob("train/.*.partial")))
            run.suspend()
            family = run.children(recursive=True)
            with pytest.raises(InputError, match="another run is writing there"):
                order.place(tmp_path)
        finally:
            run.kill()
        assert "40 samples of 10 models need 4." in process.stderr.read()
    assert family
    wait_for(lambda: not any(map(is_alive, family)))

    assert not (tmp_path / "manifest.json").exists()
    listed = {shard.path: shard for split in order.manifest.splits.values() for shard in split.shards}
    early = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*.tar")}
    assert not any(check_shard(tmp_path, listed[str(path.relative_to(tmp_path))]) for path in early)

    order.place(tmp_path)
    assert order.is_repeated_in(tmp_path)
    assert all(path.stat().st_mtime_ns == written for path, written in early.items())
    assert not [child for child in psutil.Process().children() if "runtime.children" in " ".join(child.cmdline())]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_failed_write_ends_with_one_message_and_resumes(order, tmp_path):
    with subprocess.Popen([*order.command(tmp_path), "--quiet"], stderr=subprocess.PIPE, text=True) as process:
        # Room for the two samples of a test shard, but not for the three of a training shard.
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (280_000, 280_000))
        message = process.stderr.read()
    assert process.returncode == 1
    assert message.endswith(".tar: File too large\n") and message.count("\n") == 1
    assert not list(tmp_path.glob("train/*"))
    order.place(tmp_path)
    assert order.is_repeated_in(tmp_path)


def test_other_options_are_refused_with_the_difference(order, small_rig, tmp_path):
    out = shutil.copytree(order.out, tmp_path / "out")
    for changes, reason in (
        ({"seed": 7}, "--seed: 0 against 7"),
        ({"count": 41}, "--count: 40 against 41"),
        ({"rig": small_rig.replace(distance=1.2)}, "rig distance: 1.076 against 1.2"),
        ({"meshes": f"{order.meshes}:z", "cache": tmp_path / "cache"}, "the meshes were different"),
    ):
        with pytest.raises(InputError, match=reason):
            order.place(out, **changes)
    assert order.is_repeated_in(out)


def test_someone_elses_shards_are_not_overwritten(order, tmp_path):
    (tmp_path / "train").mkdir()
    (tmp_path / "train/precious.tar").touch()
    with pytest.raises(InputError, match=r"holds shards or a manifest but no run\.json"):
        order.place(tmp_path)
