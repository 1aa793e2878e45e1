"""Interrupted runs, and folders that are in use."""

import resource
import shutil
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from softshadow import InputError, make_shards
from softshadow.io.shards import check_shard, read_manifest, read_samples

pytestmark = pytest.mark.slow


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
        assert "40 samples of 10 models need 5." in process.stderr.read()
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
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (310_000, 310_000))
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
    with pytest.raises(InputError, match=r"holds train/precious\.tar but no run\.json"):
        order.place(tmp_path)


@pytest.mark.parametrize("name", ["run.json", "manifest.json", ".lock"])
def test_a_users_file_with_one_of_our_names_is_refused_before_any_work(order, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"{name}: was not written by.*--force"):
        order.place(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "{}"}


def test_force_replaces_another_run_and_nothing_else(order, tmp_path):
    out = shutil.copytree(order.out, tmp_path / "out")
    kept = [out / name for name in ("train/mine.tar", ".notes.partial", ".scratch-pad/notes.txt")]
    for path in kept:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    manifest = order.place(out, count=5, seed=1, force=True)
    listed = {out / shard.path for split in manifest.splits.values() for shard in split.shards}
    assert set(out.glob("*/*.tar")) == listed | {kept[0]}
    assert all(path.exists() for path in kept)


def test_the_first_releases_shards_open_and_its_finished_run_is_kept(tmp_path):
    stored = Path(__file__).parents[1] / "releases/0.1.0"
    out = shutil.copytree(stored / "shards", tmp_path / "out")
    options = {"procedural": 3, "split": (1, 1, 1), "emitters": ["sign"], "emitters_per_mask": 1}
    assert make_shards(out, 3, rig=stored / "rig.yaml", progress=False, **options) == read_manifest(stored / "shards")
    sample = next(read_samples(out, "test"))
    assert sample.outline is None and sample.rig is None

    (out / "val/000000.tar").unlink()
    with pytest.raises(InputError, match="begun by another release"):
        make_shards(out, 3, rig=stored / "rig.yaml", progress=False, **options)
