import subprocess
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest
from PIL import Image

from softshadow import InputError
from softshadow.cli.main import main
from softshadow.factory.folder import ShardWriter
from softshadow.io.shards import Manifest, Sample, Split, encode_sample, read_manifest, read_samples, sample_bytes
from softshadow.runtime.atomic import write_json

SHAPES = (32, 32, 3), (8, 8, 3), (2048, 3), (4096, 4)
SAMPLES = [
    Sample(
        f"train_{number}",
        *(np.random.default_rng(number).random(shape, np.float32) for shape in SHAPES),
        {"shape": "$\\x{ <é>.v2\n", "category": "chair"},
        np.eye(128, dtype=bool),
    )
    for number in range(3)
]


@pytest.fixture
def folder(tmp_path, small_rig):
    with ShardWriter(tmp_path, "train/000000.tar", 3) as writer:
        shard = [writer.add(encode_sample(sample)) for sample in SAMPLES][-1]
    split = Split(count=3, shards=[shard], shapes=1, categories={"chair": 3})
    write_json(tmp_path / "manifest.json", Manifest(rig=small_rig, splits={"train": split}).model_dump(mode="json"))
    return tmp_path


def test_samples_come_back_from_a_folder_and_a_url(folder, small_rig):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        for place in folder, f"http://127.0.0.1:{server.server_port}/":
            assert read_manifest(place).rig == small_rig
            assert list(map(encode_sample, read_samples(place, "train"))) == list(map(encode_sample, SAMPLES))
        server.shutdown()
    assert sample_bytes(small_rig) == len(encode_sample(SAMPLES[0]))


def test_the_format_needs_no_torch():
    subprocess.run(
        [sys.executable, "-c", "import sys, softshadow.io.shards; sys.exit('torch' in sys.modules)"], check=True
    )


def test_a_shard_cut_anywhere_is_named(folder):
    path = folder / "train/000000.tar"
    whole = path.read_bytes()
    for length in 0, len(encode_sample(SAMPLES[0])), *np.random.default_rng(0).integers(len(whole) - 2000, size=20):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"000000\.tar: (damaged|holds)"):
            list(read_samples(folder, "train"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{", "", "not JSON"),
        ("softshadow-shards", "other", "not a manifest"),
        ('"version": 1', '"version": 3', "format version 3"),
        ("train/0", "../0", "must lie inside the folder"),
        ('"distance"', '"distanse"', "rig.dist"),
    ],
)
def test_a_bad_manifest_is_named(folder, old, new, message):
    path = folder / "manifest.json"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"manifest.json: .*{message}"):
        read_manifest(folder)


def test_inspect_counts_and_draws(folder, capsys):
    main(["inspect", str(folder)])
    assert ["chair", "3"] in [line.split() for line in capsys.readouterr().out.splitlines()]
    with Image.open(folder / "contact_sheet.png") as sheet:
        assert sheet.width > 9 * 128 and np.asarray(sheet).std() > 20


def test_inspect_names_a_flipped_bit_and_a_stray_shard(folder, capsys):
    content = bytearray((folder / "train/000000.tar").read_bytes())
    content[9000] ^= 1
    for name in "000000", "stray":
        (folder / f"train/{name}.tar").write_bytes(content)
    with pytest.raises(SystemExit, match="1"):
        main(["inspect", str(folder)])
    message = capsys.readouterr().err
    assert "train/000000.tar: its checksum differs" in message and "stray.tar: is not in the manifest" in message
