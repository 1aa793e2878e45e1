import contextlib
import csv
import json
import multiprocessing
import os
import signal
import socket
from pathlib import Path

import pytest

TINY = {
    "ssd": {
        "network.photo_size": 16,
        "network.latent": 16,
        "network.base_channels": 16,
        "network.multipliers": [1, 2],
        "network.attention_depths": 2,
        "network.backbone_options": {
            "widths": [16, 32],
            "depths": [2, 1],
            "heads": [1, 2],
            "intervals": [2, 1],
            "group_size": 3,
            "stem_kernels": [4, 8],
        },
        "points": 32,
        "validation_steps": 2,
    },
    "sdf": {"network.plane_size": 8, "network.points": 128, "queries": 128, "validation_resolution": 12},
}


@pytest.fixture(scope="session")
def shards(tmp_path_factory, small_rig):
    """Real shards: 40 training samples in shards of 16, 16 and 8, and 11 validation samples in one."""
    from softshadow.factory.run import make_shards

    folder = tmp_path_factory.mktemp("training")
    options = {"procedural": 6, "emitters": ("sign",), "shard_size": 16, "split": (40, 11, 4), "workers": 1}
    make_shards(folder / "shards", 55, rig=small_rig, cache=folder / "cache", progress=False, **options)
    return folder / "shards"


@pytest.fixture(params=["ssd", "sdf"])
def kind(request):
    return request.param


@pytest.fixture
def words(shards):
    """The command line of a tiny run. `trainer__max_steps=3` stands for `--trainer.max_steps 3`."""

    def build(kind, folder, probe=None, **options):
        flags = {f"model.{name}": value for name, value in TINY[kind].items()} | {
            "data.shards": shards,
            "data.batch_size": 6,
            "trainer.default_root_dir": folder,
            "trainer.max_steps": 2,
            "trainer.logger": False,
        }
        if probe:
            flags["trainer.callbacks"] = [{"class_path": f"probes.{probe[0]}", "init_args": probe[1]}]
        flags |= {name.replace("__", "."): value for name, value in options.items()}
        texts = {name: value if isinstance(value, str | Path) else json.dumps(value) for name, value in flags.items()}
        return ["--config", f"{kind}_cpu", *(f"--{name}={text}" for name, text in texts.items())]

    return build


@pytest.fixture
def read_metrics():
    def read(folder):
        with (folder / "metrics.csv").open() as file:
            return [{name: float(cell) for name, cell in row.items() if cell} for row in csv.DictReader(file)]

    return read


@pytest.fixture
def launch(monkeypatch, tmp_path):
    """Run `softshadow fit` as real processes, one a rank; give their exit statuses and their output.

    They are forked from a server that has done the imports, which take longer than the runs.
    """
    monkeypatch.syspath_prepend(Path(__file__).parent)
    import probes

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["softshadow.training.run", "softshadow.models.crossformer"])
    started = []

    def run(arguments, ranks=1, environment=lambda rank: {"LOCAL_RANK": str(rank)}, command="fit"):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = str(probe.getsockname()[1])
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": "lo"}
        log = tmp_path / f"launch{len(started)}.log"
        if command == "fit" and not any(word.startswith("--trainer.devices") for word in arguments):
            arguments = [*arguments, f"--trainer.devices={ranks}"]
        processes = [
            context.Process(target=probes.run_rank, args=([command, *arguments], meeting | environment(rank), log))
            for rank in range(ranks)
        ]
        for process in processes:
            process.start()
            started.append(process)
        for process in processes:
            process.join(180)
            assert process.exitcode is not None, f"a rank hangs:\n{log.read_text()}"
        return [process.exitcode for process in processes], log.read_text()

    yield run
    for process in started:
        if process.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
