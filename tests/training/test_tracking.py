import json
import struct
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import torch
from wandb.proto.wandb_internal_pb2 import Record

from softshadow.training.dashboard import CHARTS, EXAMPLES, STEP
from softshadow.training.loggers import MetricsFile


def read_records(path):
    """A .wandb file is a LevelDB log of protobuf records: blocks of 32 kB, each a run of chunks with 7-byte headers."""
    data, place, pending = path.read_bytes(), 7, b""
    while place + 7 <= len(data):
        if (room := -place % 32768) and room < 7:
            place += room
            continue
        _, length, part = struct.unpack_from("<IHB", data, place)
        pending += data[place + 7 : place + 7 + length]
        place += 7 + length
        if part in (1, 4):  # whole, or last
            yield Record.FromString(pending)
            pending = b""


def without_a_key(home):
    # Were the client to go online, it would find nothing at this address.
    blank = dict.fromkeys(["WANDB_API_KEY", "WANDB_MODE", "WANDB_IDENTITY_TOKEN_FILE"])
    places = {"HOME": str(home), "NETRC": str(home / "netrc"), "WANDB_CONFIG_DIR": str(home)}
    return blank | places | {"WANDB_BASE_URL": "http://127.0.0.1:9"}


@pytest.mark.slow
def test_wandb_gets_every_figure_offline_and_a_resumed_run_keeps_its_id(kind, words, launch, read_metrics, tmp_path):
    folder = tmp_path / "run"
    for steps, ranks in ((4, 2), (8, 1)):
        options = {"trainer__logger": True, "trainer__log_every_n_steps": 4, "data__validation_samples": 2}
        arguments = words(kind, folder, trainer__max_steps=steps, ckpt_path="last", **options)
        statuses, output = launch(arguments, ranks, lambda rank: without_a_key(tmp_path) | {"LOCAL_RANK": str(rank)})
        assert statuses == [0] * ranks, output

    logs = sorted(folder.glob("wandb/offline-run-*/*.wandb"))
    records = [record for log in logs for record in read_records(log)]
    runs = [record.run for record in records if record.HasField("run")]
    header = torch.load(folder / "last.ckpt", weights_only=True)["softshadow"]
    assert len(logs) == 2 and {run.run_id for run in runs} == {header["run_id"]}
    config = {item.key: json.loads(item.value_json) for item in runs[0].config.update}
    assert config["rig"] == header["rig"] and config["chamfer_backend"] in ("pytorch3d", "softshadow")

    history = [
        {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in record.history.item}
        for record in records
        if record.HasField("history")
    ]
    rows = read_metrics(folder)
    assert [row["step"] for row in rows] == [4, 4, 8, 8]
    for row in rows:
        figures = {STEP if name == "step" else name: value for name, value in row.items()}
        assert any(figures.items() <= entry.items() for entry in history)
    charted = {name for charts in CHARTS.values() for names in charts.values() for name in names}
    of_the_other = {"ssd": ("distance", "divergence"), "sdf": ("noise_3", "noise_4")}[kind]
    assert charted - set().union(*rows) == {f"train/loss_{name}" for name in of_the_other}
    assert rows[0]["train/loss_noise_1"] != rows[0]["train/loss_noise_2"]
    assert 0 < rows[0]["speed/data_wait_share"] < 1

    assert any(name.startswith(EXAMPLES) for entry in history for name in entry)
    artifact = [record.artifact for record in records if record.HasField("artifact")][-1]
    files = {entry.path: Path(entry.local_path) for entry in artifact.manifest.contents}
    table = json.loads(next(file for name, file in files.items() if name.endswith(".table.json")).read_text())
    assert table["columns"] == ["photo", "true cloud", "sampled cloud"] and len(table["data"]) == 2
    photo, truth, _ = table["data"][0]
    assert files[photo["path"]].read_bytes().startswith(b"\x89PNG")
    assert len(json.loads(files[truth["path"]].read_text())) == 2048


def test_the_csv_drops_steps_that_are_taken_again_and_half_a_line(tmp_path):
    (tmp_path / "metrics.csv").write_text("step,a\r\n10,1.0\r\n20,2.0\r\n3")
    MetricsFile(tmp_path, resumed_step=10).log_metrics({"b": 4.0}, 20)
    assert (tmp_path / "metrics.csv").read_text().split() == ["step,a,b", "10,1.0,", "20,,4.0"]


@pytest.fixture
def wandb_server():
    """A stand-in for W&B's GraphQL endpoint, which keeps the views that it is sent."""
    views = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            data = {"viewer": {"id": "1", "entity": "lab", "username": "lab", "teams": {"edges": []}}}
            if b"upsertView" in body:
                views.append(json.loads(body)["variables"])
                data = {"upsertView": {"view": {"id": "1", "name": views[-1]["name"]}, "inserted": True}}
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps({"data": data}).encode())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", views
        server.shutdown()


@pytest.mark.slow
def test_the_dashboard_command_saves_the_layout_or_asks_for_a_key(wandb_server, launch, tmp_path):
    url, views = wandb_server
    environment = without_a_key(tmp_path) | {"WANDB_BASE_URL": url}
    statuses, output = launch(["--project", "shadows"], environment=lambda _: environment, command="dashboard")
    assert statuses == [1] and "wandb login" in output and not views

    environment["WANDB_API_KEY"] = "0" * 40
    statuses, output = launch(["--project", "shadows"], environment=lambda _: environment, command="dashboard")
    assert statuses == [0] and "/lab/shadows?nw=" in output, output
    assert (views[0]["entityName"], views[0]["projectName"]) == ("lab", "shadows")
    assert all(name in views[0]["spec"] for name in ("val/chamfer_baseline", "speed/data_wait_share", EXAMPLES))
