"""The manual's commands and examples, run as written on a small scene, with flags added that shorten them."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import softshadow
from softshadow.cli.main import build_parser, main
from softshadow.io.meshes import write_mesh
from softshadow.io.photos import write_png

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = "--quick --points 128 --steps 2"
SHORTER = {
    "reconstruct.* voxel": "--grid 6 1 6",
    "reconstruct(?!.*--occluder)": QUICK,
    "benchmark": "--tracks desk --cases 1",
    "rig.*--rehearse": "--rehearse 1 --quick",
    "evaluate": f"{QUICK} --cases 1",
    "experiments": "--rig rig.yaml --cases 1 --points 128 --steps 2 --refine none",
    "shards": "--count 3 --procedural 3 --emitters sign --rig rig.yaml --workers 1",
    "fit": "--trainer.max_steps 1 --trainer.limit_val_batches 0 --trainer.logger false --data.batch_size 2",
}
# These need a server, a GPU, other people's data or minutes. Their own tests run them on stand-ins.
ONLY_PARSED = "--corners|dashboard|ssd_paper|ShapeNet|data/shapenet|--capture|--engine blender|adapt|DIR"


def blocks(language):
    found = ((page, re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)) for page in PAGES)
    return [(page, block) for page, texts in found for block in texts]


LINES = [shlex.split(line, comments=True) for _, text in blocks("sh") for line in text.replace("\\\n", "").splitlines()]
COMMANDS = [words[1:] for words in LINES if words[:1] == ["softshadow"]]
COMMANDS += [["fit", *words[3:]] for words in LINES if words[:3] == ["python", "-m", "src.fit"]]


def made_by(words):
    """What `make` would run."""
    command = ["make", "--dry-run", "--old-file=install", "-C", ROOT, *words[1:]]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.replace("\\\n", "").splitlines()


def shortened(words):
    return words + next((flags for start, flags in SHORTER.items() if re.match(start, " ".join(words))), "").split()


@pytest.fixture(scope="module")
def files(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    softshadow.save_rig(folder / "rig.yaml", scene.rig.replace(wall={"pixels": (12, 12)}, emitter={"pixels": (3, 3)}))
    for name in "gate.ply", "chair.obj":
        write_mesh(folder / name, scene.occluder)
    write_png(folder / "sign.png", scene.emitter)
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    np.save(folder / "photo.npy", softshadow.simulate(scene.occluder, folder / "sign.png", samples=1, snr=50))
    line = next(line for line in made_by(["make", "shards"]) if "softshadow shards" in line)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        main(shortened(shlex.split(line)[1:]))
    return folder


@pytest.fixture
def here(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    return Path.cwd()


@pytest.mark.slow
@pytest.mark.parametrize("words", sorted({tuple(words) for words in COMMANDS}), ids=" ".join)
def test_each_command_runs(words, here, capsys):
    words = list(words)
    if not re.search(ONLY_PARSED, " ".join(words)):
        if words[0] == "rig" and "--out" in words:
            (here / "rig.yaml").unlink()
        before = {path: path.stat().st_mtime_ns for path in here.rglob("*")}
        main(shortened(words))
        assert {path: path.stat().st_mtime_ns for path in here.rglob("*")} != before
    elif words[0] == "fit":
        with pytest.raises(SystemExit, match="0"):
            main([*words, "--print_config"])
    else:
        assert build_parser().parse_args(words).run


def test_each_make_target_exists_and_its_commands_parse():
    lines = [line for words in LINES if words[:1] == ["make"] for line in made_by(words)]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith(".venv/bin/softshadow")]
    assert len(commands) > 2 and all(build_parser().parse_args(words).run for words in commands)


@pytest.mark.slow
@pytest.mark.parametrize("code", [code for _, code in blocks("python") if "SLURMCluster" not in code])
def test_each_example_runs(code, here):
    names = {}
    exec(code, names)
    assert len(names) > 2


def test_the_api_page_lists_the_public_names_and_no_others():
    table = (ROOT / "docs/api.md").read_text().split("| Name | Does |")[1].split("\n\n")[0]
    listed = {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert listed == set(softshadow.__all__)
    assert set(re.findall(r" as (\w+)", Path(softshadow.__file__).read_text())) == listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}, anchor
