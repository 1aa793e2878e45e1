import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from softshadow.errors import InputError
from softshadow.runtime.outputs import LEDGER, Outputs, check_file, check_folder, writing_all

NAMES = ["a.txt", "b.txt", "report.txt"]


def save(folder, text, names=NAMES, command="try", **options):
    with Outputs(command, folder, names, **options).writing() as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LEDGER)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_command_replaces_its_own_files_and_clears_its_stale_ones(tmp_path):
    save(tmp_path, "old", [*NAMES, "case/extra.txt"])
    (tmp_path / "mine.txt").write_text("mine")
    save(tmp_path, "new", stale=["**/*.txt"])
    assert held(tmp_path) == dict.fromkeys(NAMES, "new") | {"mine.txt": "mine"}
    assert not (tmp_path / "case").exists()


@pytest.mark.parametrize("history", ["never ours", "changed", "another command's", "a link", "a broken link"])
def test_what_is_not_ours_is_refused_by_name_until_forced(tmp_path, history):
    out, target = tmp_path / "out", tmp_path / "target.txt"
    out.mkdir()
    if history != "never ours":
        save(out, "old", command="other" if history == "another command's" else "try")
    if history == "a link":
        target.write_text("old")
    if "link" in history:
        (out / "a.txt").unlink()
        (out / "a.txt").symlink_to(target)
    elif history != "another command's":
        (out / "a.txt").write_text("mine")
    before = held(tmp_path)
    with pytest.raises(InputError, match=r"a\.txt.*--force"):
        save(out, "new")
    assert held(tmp_path) == before
    save(out, "new", force=True)
    assert held(out) == dict.fromkeys(NAMES, "new")
    assert held(tmp_path).get("target.txt") == before.get("target.txt")


def test_an_input_is_never_replaced_however_it_is_spelt(tmp_path):
    out = tmp_path / "out"
    save(out, "old")
    (tmp_path / "link").symlink_to(out)
    (tmp_path / "soft.txt").symlink_to(out / "a.txt")
    (tmp_path / "hard.txt").hardlink_to(out / "a.txt")
    for source in "soft.txt", "hard.txt", "link/a.txt", "out/../out/a.txt":
        for folder in "out", "link", "absent/../out":
            with pytest.raises(InputError, match="is an input"):
                save(tmp_path / folder, "new", inputs=[None, tmp_path / source], force=True)
            with pytest.raises(InputError, match="is an input"):
                check_file(tmp_path / folder / "a.txt", [str(tmp_path / source)])
    save(out, "new", NAMES[1:], inputs=[out / "a.txt"], stale=["a.txt"])
    assert held(out)["a.txt"] == "old"


def test_a_named_file_is_replaced_and_leaves_no_ledger(tmp_path):
    (tmp_path / "a.txt").write_text("mine")
    save(tmp_path, "new", ["a.txt"], named=["a.txt"])
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "new")]


def test_a_file_saved_during_the_work_survives(tmp_path):
    with pytest.raises(InputError, match="--force"), Outputs("try", tmp_path, ["a.txt"]).writing() as stage:
        (stage / "a.txt").write_text("new")
        (tmp_path / "a.txt").write_text("mine")
    assert held(tmp_path) == {"a.txt": "mine"}


@pytest.mark.parametrize("fault", ["signal", "error"])
def test_a_fault_at_any_move_leaves_one_whole_result(tmp_path, monkeypatch, fault):
    replace = Path.replace
    for fatal in range(9):  # the ledger is written, then four files leave and four arrive
        save(tmp_path, "old")
        moves = iter(range(99))

        def faulty(source, target, moves=moves, fatal=fatal):
            if next(moves) == fatal:
                if fault == "error":
                    raise OSError(errno.EIO, "broken")
                signal.raise_signal(signal.SIGINT)
            return replace(source, target)

        with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, OSError)):
            patch.setattr(Path, "replace", faulty)
            save(tmp_path, "new")
        assert held(tmp_path) == dict.fromkeys(NAMES, "new" if fault == "signal" and fatal else "old")


@pytest.mark.parametrize("fatal", [2, 5, 7])
def test_a_killed_run_mixes_nothing_and_the_next_needs_no_flag(tmp_path, fatal):
    save(tmp_path, "old")
    program = f"""
import os, pathlib
from softshadow.runtime.outputs import Outputs, writing_all
moves, replace = iter(range(99)), pathlib.Path.replace
pathlib.Path.replace = lambda source, target: os._exit(9) if next(moves) == {fatal} else replace(source, target)
with Outputs("try", {str(tmp_path)!r}, {NAMES}).writing() as stage:
    for name in {NAMES}:
        (stage / name).write_text("new")
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 9
    left = {path.name: path.read_text() for path in tmp_path.glob("*.txt")}
    assert len(set(left.values())) <= 1
    assert "report.txt" not in left
    save(tmp_path, "newer")
    assert held(tmp_path) == dict.fromkeys(NAMES, "newer")


def test_a_live_run_keeps_its_stage_while_another_writes(tmp_path):
    with Outputs("try", tmp_path, ["slow.txt"]).writing() as stage:
        (stage / "slow.txt").write_text("slow")
        save(tmp_path, "quick")
    save(tmp_path, "again", [*NAMES, "slow.txt"])


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "broken").symlink_to("absent")
    for name, cause in ("file/out", "is a file"), ("broken/out", "is a broken link"):
        with pytest.raises(InputError, match=cause):
            check_folder(tmp_path / name)
    with pytest.raises(InputError, match="is a folder"):
        check_file(tmp_path)


@pytest.mark.skipif(os.geteuid() == 0, reason="root can write anywhere")
def test_a_read_only_folder_is_refused(tmp_path):
    tmp_path.chmod(0o555)
    with pytest.raises(InputError, match="cannot be written"):
        check_folder(tmp_path / "out")
    tmp_path.chmod(0o755)


def test_results_that_belong_together_are_replaced_together(tmp_path, monkeypatch):
    results = [Outputs("test", tmp_path / name, ["result"]) for name in "ab"]

    def write(text, then=lambda: None):
        with writing_all(results) as stages:
            for stage in stages:
                (stage / "result").write_text(text)
            then()

    def interrupt():
        signal.raise_signal(signal.SIGINT)

    write("old")
    with pytest.raises(KeyboardInterrupt):
        write("lost", interrupt)
    assert [path.read_text() for path in tmp_path.glob("*/result")] == ["old", "old"]
    commit = Outputs._commit
    monkeypatch.setattr(Outputs, "_commit", lambda *arguments: (commit(*arguments), interrupt()))
    with pytest.raises(KeyboardInterrupt):
        write("new")
    assert [path.read_text() for path in tmp_path.glob("*/result")] == ["new", "new"]
