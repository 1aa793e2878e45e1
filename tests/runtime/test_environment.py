"""Where nothing can be written, output is a file, and cores are shared."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import softshadow
from softshadow.runtime import folders, progress
from softshadow.runtime.threads import limit_spinning, single_threaded

PROGRAM = """
import importlib, os, pathlib, softshadow
from softshadow.cli.main import main

package = pathlib.Path(softshadow.__file__).parent
assert package.parent.name == "install" and not any(os.access(path, os.W_OK) for path in (package, pathlib.Path.home()))
main("rig rig.yaml".split())
for path in package.rglob("*.py"):
    if "jit" in path.read_text():
        importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
main("simulate --rig rig.yaml --emitter white.npy --out photo.npy".split())
print(importlib.import_module("softshadow.runtime.cache").default_folder())
"""


@pytest.mark.slow
def test_commands_run_with_a_read_only_install_and_home(small_rig, tmp_path):
    install, home, scratch = (tmp_path / name for name in ("install", "home", "tmp"))
    shutil.copytree(Path(softshadow.__file__).parent, install / "softshadow", ignore=shutil.ignore_patterns("__pyc*"))
    home.mkdir(0o555)
    scratch.mkdir()
    for folder, _, _ in os.walk(install):
        Path(folder).chmod(0o555)
    softshadow.save_rig(tmp_path / "rig.yaml", small_rig)
    np.save(tmp_path / "white.npy", np.ones((8, 8, 3)))

    kept = {name: value for name, value in os.environ.items() if not name.startswith(("XDG", "SOFT", "NUMBA", "MPL"))}
    environment = kept | {"HOME": str(home), "TMPDIR": str(scratch), "PYTHONPATH": str(install)}
    # Without this capability, root obeys permissions as any user does.
    humbled = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    command = [*humbled, sys.executable, "-c", PROGRAM]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    ours = scratch / f"softshadow-{os.getuid()}"
    assert (run.stderr, run.stdout.splitlines()[-1:]) == ("", [str(ours)])
    assert np.load(tmp_path / "photo.npy").min() > 0
    assert list(ours.rglob("*.nbc")) and list(ours.glob("matplotlib/fontlist*"))


def test_a_temporary_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folders.temporary_folder().chmod(0o777)
    with pytest.raises(PermissionError):
        folders.temporary_folder()


def test_redirected_output_gets_plain_lines_and_only_for_long_work(monkeypatch, capsys):
    assert list(progress.Progress(True).over("abc", "counting", "letter")) == ["a", "b", "c"]
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 1e-9)
    list(progress.Progress(True).over("abc", "counting", "letter"))
    log = capsys.readouterr().err
    assert "counting: 2 of 3" in log and all(line.isprintable() for line in log.split("\n"))


def test_single_threaded_restores_the_callers_settings():
    def threads():
        return {
            torch.get_num_threads(),
            *(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"),
        }

    before = torch.get_num_threads()
    with threadpool_limits(2, "blas"):
        torch.set_num_threads(2)
        with pytest.raises(KeyError), single_threaded():
            assert threads() == {1}
            raise KeyError
        after = threads()
    torch.set_num_threads(before)
    assert after == {2}


def test_the_users_own_wait_policy_stands(monkeypatch):
    monkeypatch.setattr(os, "environ", {"OMP_WAIT_POLICY": "ACTIVE", "OPENBLAS_THREAD_TIMEOUT": "26"})
    limit_spinning()
    assert os.environ == {"OMP_WAIT_POLICY": "ACTIVE", "OPENBLAS_THREAD_TIMEOUT": "26"}
