import json
import os
import shutil
import tarfile
import zipfile

import numpy as np
import pytest
from PIL import Image

from softshadow import InputError, save_rig
from softshadow.cli.main import main
from softshadow.factory import bundles
from softshadow.factory.sources import TO_UPRIGHT, find_models, resolve_categories

TRIANGLE = "mtllib paint.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"
V2 = "03001627/abc/models/model_normalized.obj"


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def described(models):
    return [(model.name, model.category, model.axes) for model in models]


def test_each_layout_gives_names_categories_and_axes(tmp_path):
    names = V2, "04379243/def/model.obj", "night_stand/test/night_stand_0201.off", "kit/Tree.GLB"
    fill(tmp_path, dict.fromkeys((*names, "kit/._Tree.glb", "__MACOSX/x.obj", "kit/notes.txt"), TRIANGLE))
    assert described(find_models([tmp_path])) == [
        ("03001627/abc", "chair", "y"),
        ("04379243/def", "table", "shapenet_v1"),
        ("kit/Tree.GLB", "kit", "y"),
        ("night_stand/test/night_stand_0201.off", "night_stand", "z"),
    ]
    assert described(find_models([tmp_path / "03001627/abc", f"{tmp_path / 'kit'}:z"])) == [
        ("03001627/abc", "chair", "y"),
        ("Tree.GLB", "kit", "z"),
    ]
    assert resolve_categories(["03001627", "kit"], find_models([tmp_path])) == {"chair", "kit"}


def test_both_shapenet_versions_stand_and_face_alike():
    x, y, z = v1 = np.array([1.0, 2, 3])
    assert np.array_equal(TO_UPRIGHT["shapenet_v1"] @ v1, TO_UPRIGHT["y"] @ (z, y, -x))
    assert np.array_equal(TO_UPRIGHT["shapenet_v1"] @ (1, 0, 0), (0, 1, 0))  # its front, +x, faces the wall
    assert np.array_equal(TO_UPRIGHT["y"] @ (0, 1, 0), (0, 0, 1))
    assert np.allclose([np.linalg.det(turn) for turn in TO_UPRIGHT.values()], 1)


def test_a_zip_file_is_the_same_model_as_its_unpacked_copy(tmp_path):
    files = {
        V2: TRIANGLE,
        "03001627/abc/models/paint.mtl": "newmtl a\nmap_Kd -s 1 1 1 ..\\images\\my wood.jpg\nmap_d gone.png\n",
        "03001627/abc/images/my wood.jpg": "grain",
    }
    unpacked = fill(tmp_path / "unpacked", files)
    shutil.make_archive(str(tmp_path / "zipped/03001627"), "zip", unpacked)
    (plain,), (member,) = find_models([unpacked]), find_models([tmp_path / "zipped"])
    assert described([plain]) == described([member])
    bundle = bundles.gather(member.path, member.member)
    assert bundle == bundles.gather(plain.path)
    assert bundle["texture0"] == b"grain" and bundle["model.mtl"].split() == b"newmtl a map_Kd texture0".split()

    fill(unpacked, {"03001627/abc/images/my wood.jpg": "paint"})
    assert bundles.digest(bundles.gather(plain.path)) != bundles.digest(bundle)
    shutil.copy(member.path, unpacked)
    assert len(find_models([unpacked])) == 1


def test_an_oversized_member_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "MAX_FILE_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.obj", bytes(2**21))
    with pytest.raises(InputError, match="over 1 MB"):
        bundles.gather(str(tmp_path / "a.zip"), "big.obj")


def test_equal_names_stay_apart_and_a_looped_link_ends(tmp_path):
    first, second = (fill(tmp_path / name, {"thing.obj": TRIANGLE}) for name in "ab")
    (first / "loop").symlink_to(first)
    assert [model.name for model in find_models([first, second, first])] == ["thing.obj", "thing.obj (2)"]


def test_a_wrong_axis_and_an_empty_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=":x: the up axis must be y or z"):
        find_models([f"{tmp_path}:x"])
    with pytest.raises(InputError, match=f"{tmp_path}: holds no meshes"):
        find_models([tmp_path])


@pytest.mark.slow
def test_names_that_are_not_utf8_do_not_end_a_batch(small_rig, tmp_path):
    odd, out = tmp_path / os.fsdecode(b"caf\xe9"), tmp_path / "out"
    name = os.fsdecode(b"\xff")
    fill(odd, {f"{name}.obj": TRIANGLE + "v 0 0 1\nf 1 2 4\n", f"{name} empty.obj": ""})
    Image.new("RGB", (8, 8), "red").save(odd / f"{name}.png")
    save_rig(tmp_path / "rig.yaml", small_rig)
    paths = {"meshes": odd, "photographs": odd, "rig": tmp_path / "rig.yaml", "out": out}
    options = paths | {"count": 6, "workers": 1, "emitters": "view,photograph"}
    main(["shards", *(f"--{flag}={value}" for flag, value in options.items())])
    manifest = json.loads((out / "manifest.json").read_text(encoding="utf-8"))
    assert sum(split["count"] for split in manifest["splits"].values()) > 0
    assert "\\xff empty.obj" in [skipped["shape"] for skipped in manifest["skipped"]]
    with tarfile.open(next(out.rglob("*.tar"))) as shard:
        metas = [json.load(shard.extractfile(one)) for one in shard if one.name.endswith(".json")]
    assert {(meta["shape"], meta["category"]) for meta in metas} == {("\\xff.obj", "caf\\xe9")}
    json.dumps([manifest, metas], ensure_ascii=False).encode()  # which fails on a lone surrogate
