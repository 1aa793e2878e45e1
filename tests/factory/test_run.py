import json
import os
import shutil
import time
from collections import defaultdict

import numpy as np
import pytest
import trimesh
import webdataset

from softshadow import InputError, Mesh, make_shards, simulate
from softshadow.factory.primitives import normalised
from softshadow.geometry.posing import turned
from softshadow.io.meshes import read_mesh
from softshadow.io.photos import write_png
from softshadow.io.shards import SPLITS, read_manifest, read_samples, read_shard
from softshadow.physics.outline import cast_outline
from softshadow.runtime import children

pytestmark = pytest.mark.slow


def posed_again(order, sample):
    """The occluder, from its file and the sample's pose, as docs/shards.md tells a reader to."""
    mesh, pose = read_mesh(order.meshes / sample.meta["shape"]), sample.meta["pose"]
    vertices = mesh.vertices if sample.meta["shape"].endswith(".off") else mesh.vertices[:, [0, 2, 1]] * (1, -1, 1)
    unit = normalised(Mesh(vertices, mesh.faces)).vertices
    return Mesh(pose["scale"] * turned(unit, pose["yaw"]) + pose["shift"], mesh.faces)


def test_stock_webdataset_reads_the_exact_count(order):
    shards = sorted(map(str, order.out.glob("*/*.tar")))
    samples = list(webdataset.WebDataset(shards, shardshuffle=False).decode())
    assert len({sample["__key__"] for sample in samples}) == len(samples) == 40
    assert [order.manifest.splits[split].count for split in SPLITS] == [36, 2, 2]
    shapes = {"photo": (32, 32, 3), "emitter": (8, 8, 3), "points": (2048, 3), "sdf": (4096, 4), "outline": (128, 128)}
    for sample in samples:
        assert {name: sample[f"{name}.npy"].shape for name in shapes} == shapes
        assert 0 <= sample["emitter.npy"].min() < sample["emitter.npy"].max() <= 1


def test_a_samples_arrays_describe_one_scene(order, small_rig):
    for split in SPLITS:
        for sample in list(read_samples(order.out, split))[:4]:
            occluder = posed_again(order, sample)
            clean = simulate(occluder, sample.emitter, small_rig)
            assert np.linalg.norm(sample.photo - clean) < 1e-4 * np.linalg.norm(clean)

            assert sample.outline.any() and (sample.outline != cast_outline(small_rig, occluder)).sum() <= 2
            assert sample.rig is None

            triangles = occluder.vertices[occluder.faces]
            for point, (*place, distance) in zip(sample.points[:5], sample.sdf[sample.sdf[:, 3] > 0], strict=False):
                assert distance_to(triangles, point) < 1e-6
                assert distance == pytest.approx(
                    distance_to(triangles, place), abs=0.011 * sample.meta["pose"]["scale"]
                )
            offsets = (sample.sdf[:, :3] - occluder.centre) / occluder.size
            assert np.histogramdd(offsets, 3, [(-0.6, 0.6)] * 3)[0].min() > 15
            assert 0.02 < (sample.sdf[:, 3] < 0).mean() < 0.6


def distance_to(triangles, point):
    nearest = trimesh.triangles.closest_point(1000 * triangles, np.tile(point, (len(triangles), 1)) * 1000.0)
    return np.nanmin(np.linalg.norm(nearest / 1000 - point, axis=1))


def test_points_are_not_in_farthest_point_order(order):
    first = next(read_samples(order.out, "train")).points
    gaps = [
        np.linalg.norm(part[:, None] - part, axis=2)[np.triu_indices(200, 1)].min()
        for part in (first[:200], first[-200:])
    ]
    assert gaps[0] < 1.5 * gaps[1]


def test_a_geometry_and_its_views_stay_in_one_split(order):
    homes = defaultdict(set)
    for split in SPLITS:
        for sample in read_samples(order.out, split):
            for shape in sample.meta["shape"], sample.meta["emitter"].get("shape"):
                homes["chair/a.obj" if shape == "chair/copy.stl" else shape].add(split)
    homes.pop(None)
    assert len(homes) == 5
    assert all(len(splits) == 1 for splits in homes.values())


def test_samples_that_share_a_mask_are_in_different_shards(order):
    shards = order.manifest.splits["train"].shards
    scenes = [[sample.meta["scene"] for sample in read_shard(order.out, shard)] for shard in shards]
    assert all(len(set(shard)) == len(shard) for shard in scenes)
    assert np.bincount(np.ravel(scenes)).tolist() == [4] * 9


def test_bad_models_are_listed_with_their_reasons(order):
    reasons = {
        model["shape"]: model["reason"] for model in json.loads((order.out / "manifest.json").read_text())["skipped"]
    }
    expected = {"empty.obj": "empty", "flat.obj": "zero area", "cut.ply": "cut short", "broken.zip": "damaged zip"}
    assert reasons.keys() == expected.keys()
    assert all(word in reasons[name] for name, word in expected.items())


def test_bytes_depend_on_neither_workers_nor_cache_nor_place(order, tmp_path):
    moved = shutil.copytree(order.meshes, tmp_path / "elsewhere" / "meshes")
    order.place(tmp_path / "out", meshes=moved, workers=2, cache=tmp_path / "cold")
    assert order.is_repeated_in(tmp_path / "out")


def test_a_shorter_run_is_the_start_of_a_longer_one_and_mends_the_cache(order, tmp_path):
    cache = shutil.copytree(order.cache, tmp_path / "cache")
    entries = {path: path.read_bytes() for path in cache.rglob("*.npz")}
    for path in cache.rglob("*.mesh.npz"):
        path.write_bytes(entries[path][:-100])
    dear = {path: path.stat().st_mtime_ns for path in entries if "mesh" not in path.name}

    order.place(tmp_path / "out", count=9, cache=cache)
    for split in SPLITS:
        for short, long in zip(read_samples(tmp_path / "out", split), read_samples(order.out, split), strict=False):
            assert (short.photo.tobytes(), short.sdf.tobytes(), short.meta) == (
                long.photo.tobytes(),
                long.sdf.tobytes(),
                long.meta,
            )
    assert all(path.stat().st_mtime_ns == written for path, written in dear.items())


def test_a_model_that_crashes_or_hangs_a_library_is_skipped(order, tmp_path, monkeypatch):
    crasher = next(read_samples(order.out, "val")).meta["shape"]
    hanger = next(read_samples(order.out, "train")).meta["shape"]
    real_call = children.call

    def call(role, scratch, timeout, function, *arguments):
        name = getattr(arguments[-1], "name", "")
        if (role, name) == (children.BLENDER, crasher):
            return real_call(role, scratch, timeout, os.abort)
        if (role, name) == (children.OPEN3D, hanger):
            return real_call(role, scratch, 0.2, time.sleep, 600)
        return real_call(role, scratch, timeout, function, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(children, "call", call)
        manifest = order.place(tmp_path / "out", cache=tmp_path / "cold")
    reasons = {model.shape: model.reason for model in manifest.skipped}
    assert reasons[crasher] == "crashes Blender (SIGABRT)"
    assert reasons[hanger].startswith("hangs Open3D")
    assert [manifest.splits[split].count for split in SPLITS] == [36, 2, 2]
    metas = [sample.meta for split in SPLITS for sample in read_samples(tmp_path / "out", split)]
    assert not {crasher, hanger} & {name for meta in metas for name in (meta["shape"], meta["emitter"].get("shape"))}

    # The verdicts stand, though both models would pass now; a lost and a damaged shard come back the same.
    (tmp_path / "out/val/000000.tar").unlink()
    with (tmp_path / "out/train/000001.tar").open("r+b") as shard:
        shard.seek(5000)
        shard.write(b"rust")
    assert order.place(tmp_path / "out", cache=tmp_path / "cold") == manifest


def test_no_usable_model_is_an_error_that_leaves_the_folder_free(order, tmp_path):
    with pytest.raises(InputError, match=r"(?s)no usable model.*a\.obj: has over 10 faces"):
        order.place(tmp_path, meshes=order.meshes / "chair", max_faces=10)
    with pytest.raises(InputError, match=r"(?s)no usable model.*does not fit in occluder_region"):
        make_shards(tmp_path, 5, procedural=4, size=(1, 2), emitters=["sign"], progress=False)
    assert [path.name for path in tmp_path.iterdir()] in ([], [".lock"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": 0}, "count = 0"),
        ({"workers": 0}, "workers = 0"),
        ({"sede": 1}, "sede = 1: no such option"),
        ({"split": (0, 0, 0)}, "at least one share"),
        ({"emitters": ["video"]}, "emitters"),
        ({"categories": ["sofa"]}, "no model has the category 'sofa'; there are chair"),
        ({"meshes": "nowhere"}, "nowhere: no such folder"),
        ({"photographs": "nowhere", "emitters": ["photograph"]}, "nowhere: no such folder"),
        ({"emitters": ["clipart"]}, "needs --clipart"),
        ({"clipart": "."}, "would not be used"),
        ({"drawn_rigs": 1.5}, "drawn_rigs = 1.5"),
    ],
)
def test_a_bad_option_is_named(order, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        order.place(tmp_path, **changes)


def test_a_run_too_large_for_the_disk_is_refused_at_once(order, tmp_path):
    with pytest.raises(OSError, match=r"no space on the disk: the shards need 12\.\d TB"):
        order.place(tmp_path, count=10**8)


def test_drawn_rigs_and_pictures_from_files(order, small_rig, tmp_path, capsys):
    write_png(tmp_path / "photographs/grey.png", np.full((300, 400, 3), 0.5))
    write_png(tmp_path / "clipart/bar.png", np.tile((1.0, 0, 0), (20, 200, 1)))
    write_png(tmp_path / "clipart/all_black.png", np.zeros((8, 8, 3)))
    folders = {name: tmp_path / name for name in ("photographs", "clipart")}
    order.place(tmp_path / "out", drawn_rigs=0.7, emitters=("photograph", "clipart"), progress=True, **folders)
    said = capsys.readouterr().err
    assert "all_black.png: is black" in said and "Warning: val has only" in said

    assert read_manifest(tmp_path / "out").version == 2 and order.manifest.version == 1
    samples = list(read_samples(tmp_path / "out", "train"))
    assert len({sample.rig for sample in samples}) > 3 and None in {sample.rig for sample in samples}
    assert {sample.meta["emitter"]["file"] for sample in samples} == {"grey.png", "bar.png"}
    for sample in samples:
        rig, occluder = sample.rig or small_rig, posed_again(order, sample)
        clean = simulate(occluder, sample.emitter, rig)
        assert np.linalg.norm(sample.photo - clean) < 1e-3 * np.linalg.norm(clean)
        assert (sample.outline != cast_outline(rig, occluder)).sum() <= 2
        lit = (sample.emitter.max(axis=2) > 0.05).mean()
        assert lit == 1 if sample.meta["emitter"]["kind"] == "photograph" else lit < 0.4


def test_the_blender_engine_shows_the_same_scenes(order, small_rig, tmp_path):
    order.place(tmp_path, count=4, engine="blender")
    for cycles, fast in zip(read_samples(tmp_path, "train"), read_samples(order.out, "train"), strict=False):
        assert cycles.meta == fast.meta
        exact = simulate(posed_again(order, fast), fast.emitter, small_rig, samples=12)
        assert not np.array_equal(cycles.photo, fast.photo)
        assert np.linalg.norm(cycles.photo - exact) < 0.02 * np.linalg.norm(exact)


def test_only_the_photographs_that_are_shown_are_decoded(order, tmp_path):
    for number in range(30):
        write_png(tmp_path / f"photographs/{number}.png", np.full((8, 8, 3), 0.2 + number / 50))
    options = {"count": 6, "emitters": ("photograph",), "photographs": tmp_path / "photographs"}
    order.place(tmp_path / "out", cache=tmp_path / "cache", **options)
    splits = (read_samples(tmp_path / "out", split) for split in ("train", "val", "test"))
    shown = {sample.meta["emitter"]["file"] for samples in splits for sample in samples}
    assert len(list((tmp_path / "cache").rglob("*.picture-*"))) == len(shown)

    (tmp_path / "photographs" / min(shown)).write_bytes(b"no picture")
    with pytest.raises(InputError, match=min(shown)):
        order.place(tmp_path / "again", cache=tmp_path / "cache", **options)
