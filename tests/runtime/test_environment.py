"""Where nothing can be written, output is a file, and cores are shared."""

import os
import subprocess
import sys

import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from softshadow.runtime import folders, progress
from softshadow.runtime.threads import limit_spinning, single_threaded

KERNEL = """
from softshadow.runtime.jit import jit

@jit(error_model="numpy")
def ratio(a, b):
    return a / b
"""
PROGRAM = """
from softshadow.runtime.folders import settle_matplotlib
settle_matplotlib()
import kernel, matplotlib, softshadow.runtime.cache as cache
print(kernel.ratio(1.0, 0.0), cache.default_folder(), matplotlib.get_cachedir())
"""


def test_caches_go_to_the_temporary_folder_if_the_install_and_home_are_read_only(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    for name in "home", "__pycache__":  # a file in a folder's place stops root too
        (tmp_path / name).touch()
    (tmp_path / "tmp").mkdir()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("XDG", "SOFT", "NUMBA", "MPL"))}
    environment = kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    run = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, capture_output=True, text=True)
    ours = tmp_path / f"tmp/softshadow-{os.getuid()}"
    assert (run.stdout.split(), run.stderr) == (["inf", str(ours), str(ours / "matplotlib")], "")
    assert list(ours.rglob("*.nbc"))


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
