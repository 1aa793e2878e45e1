"""Results made by hand, and a real browser."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import trimesh

from softshadow.evaluation.run import Answer, Case, Evaluation
from softshadow.geometry.mesh import Mesh
from softshadow.inverse.diagnostics import Diagnostic, Misfits
from softshadow.inverse.estimate import Alternative
from softshadow.inverse.result import Reconstruction
from softshadow.io.shards import Sample


def marked(pixels, top_left, top_right, bottom_left):
    image = np.zeros((*pixels, 3), dtype=np.float32)
    rows, columns = pixels[0] // 2, pixels[1] // 2
    image[:rows, :columns], image[:rows, columns:], image[rows:, :columns] = top_left, top_right, bottom_left
    return image


@pytest.fixture(scope="session")
def odd_name():
    return '=1+1 </script><img src="x" class="injected"> {{ 7 * 7 }} é'


@pytest.fixture(scope="session")
def result(small_rig, odd_name):
    """The emitter has red, green and blue corners, and the photo yellow, cyan and magenta ones."""
    box = trimesh.creation.box((0.1, 0.04, 0.06))
    occluder = Mesh(np.array(box.vertices), np.array(box.faces)).placed(np.array([0.37, 0.4, 0.29]))
    photo = marked(small_rig.wall.pixels, (1, 1, 0), (0, 1, 1), (1, 0, 1))
    cloud = occluder.surface_points(64)
    return Reconstruction(
        method="ssd",
        rig=small_rig,
        photo=photo,
        emitter=marked(small_rig.emitter.pixels, *np.eye(3)),
        occluder=occluder,
        points=cloud,
        fit=photo / 2,
        misfits=Misfits(0.0123, 0.003, 0.05),
        uncertainty={"y": 0.021},
        warnings=[Diagnostic("poor fit", f"About {odd_name}")],
        notes=[f"Noted of {odd_name}"],
        settings={"checkpoint": odd_name, "size": None},
        alternatives=[Alternative(cloud, 0.011), Alternative(cloud + 0.05, 0.022)],
        clipped=np.eye(*small_rig.wall.pixels, dtype=bool),
    )


@pytest.fixture(scope="session")
def evaluation(result, odd_name):
    cases = []
    for number, chamfer in enumerate((0.04, 0.05, 0.01, 0.03, 0.02)):
        meta = {"shape": odd_name, "category": "@box"}
        truth = Sample(f"case{number}", result.photo, result.emitter, result.points, np.zeros((1, 4)), meta)
        scores = {"result": {"shape_chamfer": chamfer, "emitter_ssim": -0.25}, "a flat emitter": {"emitter_ssim": 0.1}}
        cases.append(Case(truth, Answer(result.points + chamfer, result.emitter), ["poor fit"] * (number < 2), scores))
    return Evaluation(result.rig, cases, {"split": "test", "cases_in_split": 9, "settings": {"shards": odd_name}})


@pytest.fixture(scope="module")
def visit():
    """Opens a file in headless Chromium, and fails on any console error, and any request for another file."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium: run scripts/system-libraries --browser")
    # WebGL with no GPU; and no look-up of any name, which Chromium would try on its own account.
    flags = ["--enable-unsafe-swiftshader", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]

    @contextmanager
    def opened(path):
        errors, requests = [], []
        with browser.new_page(viewport={"width": 900, "height": 400}, offline=True) as page:
            page.set_default_timeout(120_000)
            page.on("console", lambda message: message.type == "error" and errors.append(message.text))
            page.on("pageerror", lambda error: errors.append(error))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            yield page
        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=flags) as browser:
        yield opened
