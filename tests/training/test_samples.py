import itertools
import json
import shlex
import shutil
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import torch

from softshadow.errors import InputError
from softshadow.io.shards import ARRAYS, read_samples
from softshadow.training import remote
from softshadow.training.batches import TrainingBatches, TrainingStream
from softshadow.training.module import random_points
from softshadow.training.samples import ShardSet


@pytest.fixture
def copied(shards, tmp_path):
    return shutil.copytree(shards, tmp_path / "my shards")


@pytest.fixture
def served(copied):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=copied)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_every_kind_of_location_gives_the_samples_that_streaming_does(copied, served, tmp_path):
    streamed = list(read_samples(copied, "train"))
    quoted = shlex.quote(str(copied))
    locations = [str(copied), copied.as_uri(), served, f"pipe:cat {quoted}", f"pipe:cat {quoted}/{{}} | cat"]
    for index, location in enumerate(locations):
        samples = ShardSet(location, tmp_path / f"cache{index}").open("train")
        arrays = samples.read(range(len(samples)), ARRAYS)
        for name in ARRAYS:
            np.testing.assert_array_equal(arrays[name], [getattr(sample, name) for sample in streamed])


def test_a_remote_shard_is_fetched_once_and_a_bad_copy_is_not_kept(copied, served, tmp_path):
    shard = copied / "train" / "000001.tar"
    whole = shard.read_bytes()
    for content, cause in [(whole[::-1], "checksum"), (whole * 2, "longer"), (None, "cannot be fetched")]:
        shard.write_bytes(content) if content else shard.unlink()
        with pytest.raises(InputError, match=f"{served}/train/000001.tar: .*{cause}"):
            ShardSet(served, tmp_path / "cache").open("train")
    shard.write_bytes(whole)
    count = len(ShardSet(served, tmp_path / "cache").open("train"))
    shutil.rmtree(copied / "train")
    assert len(ShardSet(served, tmp_path / "cache").open("train")) == count


@pytest.mark.parametrize("fault", ["cut", "stalled"])
def test_a_broken_transfer_is_tried_again_and_at_last_named(fault, monkeypatch, tmp_path):
    monkeypatch.setattr(remote, "PAUSES", (0, 0))
    monkeypatch.setattr(remote, "STALL_SECONDS", 0.3)
    content, works = bytes(range(256)) * 100, []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            is_whole = works.pop(0) if works else False
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content if is_whole else content[:9000])
            if fault == "stalled" and not is_whole:
                time.sleep(30)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.tar"
        with pytest.raises(InputError, match=r"a\.tar: cannot be fetched whole, in 3 tries"):
            remote.download(url, tmp_path / "a.tar", len(content))
        assert not list(tmp_path.iterdir())
        monkeypatch.setattr(remote, "PAUSES", (0,) * 20)  # a busy machine may stall a good try too
        works += [False] + [True] * 20
        remote.download(url, tmp_path / "a.tar", len(content))
        server.shutdown()
    assert (tmp_path / "a.tar").read_bytes() == content


def test_a_manifest_cannot_put_words_in_a_pipes_shell(copied, tmp_path):
    manifest = json.loads((copied / "manifest.json").read_text())
    manifest["splits"]["train"]["shards"][0]["path"] = f"a.tar; touch {tmp_path}/ran"
    (copied / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="may hold only letters"):
        ShardSet(f"pipe:cat {shlex.quote(str(copied))}", tmp_path / "cache").open("train")
    assert not (tmp_path / "ran").exists()


def test_damage_after_the_first_check_is_found(copied, tmp_path):
    samples = ShardSet(str(copied), tmp_path).open("train")
    shard = copied / "train" / "000000.tar"
    shard.write_bytes(bytes(shard.stat().st_size))
    with pytest.raises(InputError, match="checksum"):
        ShardSet(str(copied), tmp_path).open("train")
    with pytest.raises(InputError, match=r"^[^\n]*000000.tar: is damaged, or has changed[^\n]*$"):
        next(iter(TrainingStream(TrainingBatches(samples, ["photo"], 40, seed=0), lambda: 0, workers=1)))


def test_the_order_depends_on_the_seed_and_the_position_alone(shards, tmp_path):
    samples = ShardSet(str(shards), tmp_path).open("train")

    def order(size, seed=0, start=0, workers=0):
        stream = TrainingStream(TrainingBatches(samples, ["points"], size, seed), lambda: start, workers)
        numbers = list(itertools.islice((number for batch in stream for number in batch["numbers"]), 100 - start))
        stream.close()
        return numbers

    assert order(7) == order(64, workers=2) != order(7, seed=1)
    assert order(5, start=33) == order(7)[33:]
    # Samples that share an occluder lie side by side, so a pass must mix across the shards.
    assert len({samples.shard_of[number] for number in order(7)[:12]}) == len(samples.paths)


def test_points_are_shuffled_afresh_for_each_cloud():
    torch.manual_seed(0)
    clouds = torch.arange(64.0)[None, :, None].expand(2, 64, 3)
    first, second = random_points(clouds, 100)[..., 0]
    assert sorted(first.tolist()) == list(range(64)) and not torch.equal(first, second)
    assert len(random_points(clouds, 10)[0].unique()) == 10
